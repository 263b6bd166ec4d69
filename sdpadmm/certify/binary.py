"""Proofs for cuts, binary quadratic problems and stable sets, from the multipliers of their relaxations."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exact.rationals import Rationals, Table
from ..linalg import packing
from ..result import Result
from ..result.record import inequality_multipliers
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from .leaves import ROOM, Leaf, least_eigenvalue, one_leaf
from .quadratic_program import ExactQuadratic, View
from .relaxed import Relaxed
from .subject import Discrete, within_order


class InSpins(Discrete):
    """A model that the checker treats as a quadratic program."""

    @cached_property
    def program(self) -> ExactQuadratic:
        """The model as a quadratic program, with the checker's numbering of variables and rows."""
        return self._program()

    @abstractmethod
    def _program(self) -> ExactQuadratic:
        """Return the model as a quadratic program."""

    def statement(self) -> dict[str, Any]:
        """Return the model as a proof file states it."""
        return self.program.statement()

    def _leaf(self, result: Result, *, in_bits: bool) -> tuple[View, Leaf]:
        """Return the model's view in spins, and a leaf for its root.

        A relaxation that is `in_bits` is made definite by a multiple of 1 + Σ x². Here that becomes one of 1 + Σ (x² +
        (1 - x)²), which is no smaller, costs the same, and is diagonal in spins.
        """
        within_order(n := len(self.program.kinds) + 1)
        view, weights = View(self.program), np.append([(n + 1) / 2], np.full(n - 1, 0.5)) if in_bits else np.ones(n)
        return view, Leaf(view.F.toarray(), view.factors, weights, ROOM * abs(np.nan_to_num(result.bound or 0.0)))


def _finished(leaf: Leaf, diagonal: Array) -> dict[str, Any]:
    """Return the evidence for the bound of a model with no equalities, whose slack in spins has this diagonal."""
    return one_leaf(leaf.of_spins(diagonal, np.zeros(0, int), np.zeros(0, int)))


@dataclass(frozen=True, eq=False)
class Cuts(InSpins, Relaxed):
    """The heaviest cut of a graph on `n` vertices. `edges()` gives their ends and weights, in any order.

    `triangles` gives the packed rows of the triangle inequalities with some numbers, which the relaxation may have.
    """

    n: int
    edges: Callable[[], tuple[Array, Array, Any]]
    triangles: Callable[[Array], tuple[Sparse, Array]]

    @cached_property
    def _edges(self) -> Table:
        """The weight of each edge (i, j) with i < j."""
        i, j, weights = self.edges()
        edges = Table.of((np.minimum(i, j), np.maximum(i, j), self.exact(weights)))
        return edges.taken(edges.indices[0] != edges.indices[1])

    def statement(self) -> dict[str, Any]:
        """Return the graph as a proof file states it."""
        return {"kind": "cut", "maximize": 1, "vertices": self.n, "edges": self._edges.listed()}

    def _program(self) -> ExactQuadratic:
        """Return the problem in the sides of the vertices, where vertex 0 is on side 1."""
        i, j, w = self._edges.terms
        return ExactQuadratic.of("b" * (self.n - 1), [(0, i, w), (0, j, w), (i, j, w * -2)], [], maximize=True)

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms w (X_ii + X_jj - 2 X_ij) / 4 of the edges."""
        i, j, w = self._edges.terms
        return [(i, i, w * 0.25), (j, j, w * 0.25), (i, j, w * -0.5)]

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for a cut, which says whether each later vertex is on the side of vertex 0."""
        return {"x": Rationals.of(solution[1:] == solution[0]).listed()}

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound, whose slack has the diagonal -degree / 4 - y."""
        _, leaf = self._leaf(result, in_bits=False)
        if len((y := inequality_multipliers(result, "y_ineq")).places):
            G = self.triangles(y.places)[0]  # the entries of a row are at (i, j), (i, k) and (j, k)
            (i, j), signs = packing.entry_at(self.n, G.indices.reshape(-1, 3)), np.sign(G.data).reshape(-1, 3)
            leaf.subtract_cuts(
                np.column_stack([i[:, 0], j[:, :2]]), np.column_stack([0 * i[:, 0] + 1, signs[:, :2]]), y.values / 2
            )
        degrees = sum(np.bincount(ends, self._edges.values.floats(), self.n) for ends in self._edges.indices)
        return _finished(leaf, -degrees / 4 - result.y_eq)


@dataclass(frozen=True, eq=False)
class Bits(InSpins, Relaxed):
    """The least x'Qx over binary x. Its relaxation is that of `models.biq` or of `models.biq_plus`."""

    Q: Array

    def _program(self) -> ExactQuadratic:
        """Return the problem with its exact coefficients."""
        i, j = self.Q.nonzero()
        return ExactQuadratic.of("b" * len(self.Q), [(i + 1, j + 1, self.exact(self.Q[i, j]))], [], maximize=False)

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms of <Q, X>."""
        i, j = self.Q.nonzero()
        return [(i, j, self.exact(self.Q[i, j]))]

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for a binary vector."""
        return {"x": Rationals.of(solution).listed()}

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound. Its X >= 0 and its inequalities are products of literals."""
        (view, leaf), n = self._leaf(result, in_bits=True), len(self.Q)
        Z, y, y_ineq = np.maximum(result.Z, 0.0), result.y_eq, np.maximum(result.y_ineq, 0.0)
        i, j = np.nonzero(np.triu(Z))  # the relaxation has its constant last
        leaf.subtract_products(
            view.literal((i + 1) % (n + 1)), view.literal((j + 1) % (n + 1)), Z[i, j] * (1 + (i != j))
        )
        if len(y_ineq):  # x_i (1 - x_j), then (1 - x_i) x_j, and then (1 - x_i)(1 - x_j)
            i, j = (index + 1 for index in np.triu_indices(n, 1))
            first, second = view.literal(i, np.array([[0], [1], [1]])), view.literal(j, np.array([[1], [0], [1]]))
            leaf.subtract_products(first.ravel(), second.ravel(), y_ineq)
        # In spins, the slack's first entry is its value at x = 1/2, and the rest of its diagonal is a quarter as large.
        rest, middle = np.pad(self.Q.astype(float), (0, 1)) - Z, np.append(np.full(n, 0.5), [1.0])
        first_entry = middle @ rest @ middle + (y[:n].sum() - y_ineq.sum()) / 4 - y[n] + y_ineq.reshape(3, -1)[2].sum()
        return _finished(leaf, np.append([first_entry], (rest.diagonal() - y)[:n] / 4))


@dataclass(frozen=True, eq=False)
class StableSets(InSpins, Relaxed):
    """The largest stable set of the graph with this boolean adjacency matrix. Its relaxation is θ or θ+."""

    adjacent: Array

    def statement(self) -> dict[str, Any]:
        """Return the graph as a proof file states it."""
        edges = [ends.tolist() for ends in np.nonzero(np.triu(self.adjacent))]
        return {
            "kind": "stable set",
            "maximize": 1,
            "weights": Rationals.of(np.ones(len(self.adjacent))).listed(),
            "edges": edges,
        }

    def _program(self) -> ExactQuadratic:
        """Return the problem with the row 1 - x_i - x_j >= 0 for each edge."""
        (i, j), n = np.nonzero(np.triu(self.adjacent)), len(self.adjacent)
        k = np.arange(len(i))
        rows = [(k, 0, 0, 1), (k, 0, i + 1, -1), (k, 0, j + 1, -1)]
        return ExactQuadratic.of("b" * n, [(0, 1 + np.arange(n), 1)], rows, len(i), maximize=True)

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms of the sum of X's entries."""
        i, j = np.indices(self.adjacent.shape)
        return [(i, j, 1)]

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for a list of vertices."""
        return {"x": Rationals.of(np.isin(np.arange(len(self.adjacent)), solution)).listed()}

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound.

        Let Z have the multipliers of the edges and of X >= 0, and let t be the largest eigenvalue of J + Z, where J is
        all ones. Then t - 2 Σ x + x'(I - Z / t) x is never negative, and for binary x it is t - Σ x - x'Zx / t.
        """
        (view, leaf), edges = self._leaf(result, in_bits=True), np.nonzero(np.triu(self.adjacent))
        Z = np.triu(np.maximum(result.Z, 0.0), 1)
        Z[edges] += result.y_eq[1:]
        t, (i, j) = -least_eigenvalue(-1.0 - Z - Z.T), np.nonzero(Z > 0)
        leaf.subtract_products(view.literal(i + 1), view.literal(j + 1), 2 * Z[i, j] / t)
        # On an edge, -x_i x_j is x_i (1 - x_i - x_j).
        leaf.subtract_products(np.arange(len(edges[0])), view.literal(edges[0] + 1), np.maximum(-2 * Z[edges] / t, 0.0))
        return _finished(leaf, np.append([t - 0.75 * len(Z) - Z.sum() / (2 * t)], np.full(len(Z), 0.25)))
