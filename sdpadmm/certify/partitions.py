"""Proofs for frequency assignment, max-k-cut and clustering, from the multipliers of their relaxations."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..exact.rationals import Rationals, Table
from ..linalg import csr
from ..result import Result
from ..support.arrays import Array, Sparse
from .conic_program import ExactProgram
from .leaves import EIGENVALUE, bits_for, grid_under, integers, least_eigenvalue
from .relaxed import Relaxed
from .subject import Discrete, within_order

_MARGINS = 16.0  # the room that a bound may lose has so many margins of definiteness for each row


class Partitioning(Discrete, Relaxed):
    """A model that divides items into at most k parts, and whose relaxation is in the matrix Y of those parts."""

    k: int

    @abstractmethod
    def _split(self, M: Array, sizes: Array) -> tuple[Array, Array]:
        """Return a nearly PSD matrix S, and the multipliers of the equalities, that bound <M, Y> from below."""

    def leaf(self, M: Array, sizes: Array, room: float = 0.0, cuts: tuple[Sparse, Array] | None = None) -> Any:
        """Return the checker's evidence for a node whose groups have these `sizes`. Its bound may lose `room`.

        M is the cost less the multiples of the `cuts` and of the limits on Y's entries. The cuts are the vectors b as
        the rows of a matrix, and their multipliers. All multipliers are rounded to one grid, and S is then shifted to
        be definite.
        """
        within_order(n := len(M))
        (S, of_equalities), (B, y) = self._split(M, sizes), cuts or (csr.from_entries([], [], [], (0, n)), np.zeros(0))
        margin = max(room / (_MARGINS * sizes.sum()), EIGENVALUE * float(np.linalg.norm(S))) or EIGENVALUE
        step = grid_under(margin / n)
        steps = np.rint((2 * np.tril(S, -1) + np.diag(S.diagonal())) / step)
        if steps.any():
            steps += np.eye(n) * np.ceil((margin - min(least_eigenvalue((steps + steps.T) * (step / 2)), 0.0)) / step)
        values = np.concatenate([np.rint(of_equalities / step), np.rint(y / step), steps[np.tril_indices(n)]])
        # The checker takes a cut as signed groups that count from 1. One with an entry of 2 is listed twice.
        signed = (np.sign(B.data) * (B.indices + 1)).astype(int).repeat(np.abs(B.data).astype(int))
        listed = np.split(signed, csr.row_sums(B, np.abs(B.data)).astype(int).cumsum())[:-1]
        bits = bits_for(n, steps.diagonal().max() * step, margin / 2)
        return {"values": [[round(1 / step), *integers(values)]], "cuts": [b.tolist() for b in listed], "bits": bits}

    def _at_the_root(self, M: Array) -> dict[str, Any]:
        """Return the evidence for the bound of the whole model's relaxation. With one part there is just one way."""
        step = ["all", 0] if self.k == 1 else ["leaf", self.leaf(M, np.ones(len(M)))]
        return {"round": 0, "parts": [[list(range(len(M))), [step]]]}

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for the items' labels."""
        return {"x": solution.tolist()}


@dataclass(frozen=True, eq=False)
class Frequencies(Partitioning):
    """The assignment of k frequencies with the least interference. Its relaxation is that of `models.fap`.

    `soft()` gives the ends and the weights of the soft edges, and `apart` is the mask of the hard ones. `cost` is the
    relaxation's.
    """

    soft: Callable[[], tuple[Array, Array, Any]]
    apart: Array
    k: int
    cost: Callable[[], Array]

    def _soft_edges(self) -> Table:
        """Return the weight of each edge (i, j) with i < j that is soft and not hard."""
        i, j, weights = self.soft()
        soft = Table.of((np.minimum(i, j), np.maximum(i, j), self.exact(weights)))
        return soft.taken((soft.indices[0] != soft.indices[1]) & ~self.apart[soft.indices])

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms w ((X_ii + X_jj) / 2 + (k - 1) X_ij) / k of the soft edges."""
        i, j, w = self._soft_edges().terms
        on_diagonal = w * Rationals.of(Fraction(1, 2 * self.k))
        return [(i, i, on_diagonal), (j, j, on_diagonal), (i, j, on_diagonal * (2 * self.k - 2))]

    def relaxation(self, packed: ExactProgram) -> ExactProgram:
        """Return the exact relaxation. The rows after the diagonal's are the bounds ±(X_ij + 1 / (k - 1)) >= 0."""
        rows, columns, values = packed.rows.terms
        is_bound = (rows >= len(self.apart)) & (columns == 0)
        bounds = Rationals(np.sign(values.numerators[is_bound]), max(self.k - 1, 1))
        exact = Table.of(packed.rows.taken(~is_bound).terms, (rows[is_bound], 0, bounds))
        return replace(super().relaxation(packed), rows=exact)

    def statement(self) -> dict[str, Any]:
        """Return the two graphs as a proof file states them."""
        hard = [ends.tolist() for ends in np.nonzero(np.triu(self.apart))]
        return {
            "kind": "frequencies",
            "maximize": 0,
            "vertices": len(self.apart),
            "frequencies": self.k,
            "soft": self._soft_edges().listed(),
            "hard": hard,
        }

    def _split(self, M: Array, sizes: Array) -> tuple[Array, Array]:
        """Return M itself, which must be nearly PSD. The checker needs no multipliers for the unit diagonal."""
        return M, np.zeros(0)

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound, or for its ray. The relaxation's X is (k Y - 1) / (k - 1)."""
        within_order(len(self.apart))
        answer = result.certificate or result
        slack = (0.0 if result.certificate else self.cost()) - np.diag(answer.y_eq) - answer.Z
        return self._at_the_root(slack * (self.k / max(self.k - 1, 1)))


class Parts(Frequencies):
    """The heaviest cut into at most k parts, where no edge is hard. Its relaxation is that of `models.max_k_cut`."""

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms w (k - 1) (X_ii + X_jj - 2 X_ij) / (2k) of the edges."""
        i, j, w = self._soft_edges().terms
        on_diagonal = w * Rationals.of(Fraction(self.k - 1, 2 * self.k))
        return [(i, i, on_diagonal), (j, j, on_diagonal), (i, j, on_diagonal * -2)]

    def statement(self) -> dict[str, Any]:
        """Return the graph as a proof file states it."""
        edges = self._soft_edges().listed()
        return {"kind": "k-cut", "maximize": 1, "vertices": len(self.apart), "parts": self.k, "edges": edges}


@dataclass(frozen=True, eq=False)
class Clusters(Partitioning):
    """The k-means problem for the rows of `points`. Its relaxation is that of `models.kmeans`."""

    points: Array
    k: int

    def statement(self) -> dict[str, Any]:
        """Return the points as a proof file states them."""
        return {
            "kind": "clusters",
            "maximize": 0,
            "count": len(self.points),
            "clusters": self.k,
            "points": self.exact(self.points).listed(),
        }

    def _centred(self) -> Rationals:
        """Return the points less their mean, with a row for each. That is exact, as they may be far from the origin."""
        exact, n = self.exact(self.points), len(self.points)
        D = exact.numerators.reshape(n, -1)
        return Rationals(D * n - D.sum(axis=0), n * exact.over)

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms of <D D', I - X>, for the centred points D."""
        gram, (i, j) = (D := self._centred()).numerators @ D.numerators.T, np.indices((len(D), len(D)))
        return [(i, j, Rationals(-gram.ravel(), D.over**2)), (-1, -1, Rationals(gram.diagonal(), D.over**2))]

    def _split(self, M: Array, sizes: Array) -> tuple[Array, Array]:
        """Return S and the multipliers (t, y) of the trace and the rows, with M >= S + t Diag(w) + (y w' + w y') / 2.

        The `sizes` w scale Y to a matrix Z of trace k with no eigenvalue over 1, and with the eigenvector u = √(w / n).
        The rows' multipliers take M's part along u. On the rest, M is best made PSD by a shift t, its (k - 1)-th
        eigenvalue, and by the part U that is then still negative, which costs tr U. As <U, I - Z> is a sum of terms in
        Y's entries that are not negative, the multiplier of row i can pay for that with U_ii.
        """
        d = np.sqrt(sizes)
        M, u = M / np.outer(d, d), d / np.linalg.norm(d)
        basis = np.linalg.qr(u[:, None], mode="complete")[0][:, 1:]
        values, vectors = np.linalg.eigh(basis.T @ M @ basis)
        t, vectors = values[self.k - 2] if self.k > 1 else 0.0, basis @ vectors
        along = 2 * M @ u - (u @ M @ u + t) * u
        y = d * along / np.linalg.norm(d) - np.square(vectors) @ np.maximum(t - values, 0.0)
        return (vectors * np.maximum(values - t, 0.0)) @ vectors.T * np.outer(d, d), np.append([t], y)

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound, from the multipliers of X >= 0."""
        within_order(len(self.points))
        squares = np.vecdot(D := self._centred().floats(), D)
        return self._at_the_root((squares[:, None] + squares) / 2 - D @ D.T - np.maximum(result.Z, 0.0))
