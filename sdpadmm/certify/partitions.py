"""Proofs for frequency assignment and for clustering, from the multipliers of their relaxations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..exact.rationals import Rationals, Table
from ..result import Result
from ..support.arrays import Array
from .conic_program import ExactProgram
from .leaves import EIGENVALUE, bits_for, grid_under, integers, least_eigenvalue
from .relaxed import Relaxed
from .subject import Discrete, within_order


def _definite(S: Array, head: Array) -> dict[str, Any]:
    """Return the `bits` and the `values` for a form z'Sz that is nearly PSD, after a shift that makes it definite.

    The values are a vector of rationals: the numbers in `head`, and then the form's coefficients for i >= j.
    """
    margin = EIGENVALUE * float(np.linalg.norm(S)) or EIGENVALUE
    step = grid_under(margin / len(S))
    steps = np.rint((2 * np.tril(S, -1) + np.diag(S.diagonal())) / step)
    shift = np.ceil((margin - min(least_eigenvalue((steps + steps.T) * (step / 2)), 0.0)) / step)
    steps += shift * np.eye(len(S))
    values = integers(np.append(np.rint(head / step), steps[np.tril_indices(len(S))]))
    return {"values": [[round(1 / step), *values]], "bits": bits_for(len(S), steps.diagonal().max() * step, margin / 2)}


@dataclass(frozen=True, eq=False)
class Frequencies(Discrete, Relaxed):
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
        bounds = Rationals(np.sign(values.numerators[is_bound]), self.k - 1)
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

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for the vertices' frequencies."""
        return {"x": solution.tolist()}

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound, or for its ray. The relaxation's X is (k Y - 1) / (k - 1)."""
        within_order(len(self.apart))
        answer = result.certificate or result
        slack = (0.0 if result.certificate else self.cost()) - np.diag(answer.y_eq) - answer.Z
        return _definite(slack / (self.k - 1), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Clusters(Discrete, Relaxed):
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

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for the points' labels."""
        return {"x": solution.tolist()}

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound.

        X has trace k and no eigenvalue over 1. So a slack S is best made definite by a shift λ, its k-th eigenvalue,
        and by the part U of S - λI that is still negative, which costs tr U. As <U, I - X> is the sum of the terms
        X_ij (U_ii + U_jj - 2 U_ij) / 2, which are not negative, the multiplier of row i can pay for that with U_ii.
        """
        within_order(n := len(self.points))
        D, y, t = self._centred().floats(), result.y_eq[:n], result.y_eq[n]
        S = -D @ D.T - (y[:, None] + y) / 2 - t * np.eye(n) - np.maximum(result.Z, 0.0)
        values, vectors = np.linalg.eigh(S)
        shift = values[self.k - 1]
        U = (vectors * np.maximum(shift - values, 0.0)) @ vectors.T
        return _definite(S - shift * np.eye(n) + U, np.append([t + shift], y + np.vecdot(D, D) - U.diagonal()))
