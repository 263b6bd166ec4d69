"""Proofs for frequency assignment and for clustering, from the multipliers of their relaxations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exact.rationals import Table
from ..result import Result
from ..support.arrays import Array
from .leaves import EIGENVALUE, bits_for, grid_under, integers, least_eigenvalue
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
class Frequencies(Discrete):
    """The assignment of k frequencies with the least interference. Its relaxation is that of `models.fap`.

    `soft()` gives the ends and the weights of the soft edges, and `apart` is the mask of the hard ones. `cost` is the
    relaxation's.
    """

    soft: Callable[[], tuple[Array, Array, Any]]
    apart: Array
    k: int
    cost: Callable[[], Array]

    def statement(self) -> dict[str, Any]:
        """Return the two graphs as a proof file states them."""
        i, j, weights = self.soft()
        soft = Table.of((np.minimum(i, j), np.maximum(i, j), self.exact(weights)))
        soft = soft.taken((soft.indices[0] != soft.indices[1]) & ~self.apart[soft.indices])
        hard = [ends.tolist() for ends in np.nonzero(np.triu(self.apart))]
        return {
            "kind": "frequencies",
            "maximize": 0,
            "vertices": len(self.apart),
            "frequencies": self.k,
            "soft": soft.listed(),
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
class Clusters(Discrete):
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
        exact = self.exact(self.points)  # the mean is taken off exactly, as the points may be far from the origin
        centred = exact.numerators.reshape(n, -1) * n - exact.numerators.reshape(n, -1).sum(axis=0)
        D, y, t = (centred / (n * exact.over)).astype(float), result.y_eq[:n], result.y_eq[n]
        S = -D @ D.T - (y[:, None] + y) / 2 - t * np.eye(n) - np.maximum(result.Z, 0.0)
        values, vectors = np.linalg.eigh(S)
        shift = values[self.k - 1]
        U = (vectors * np.maximum(shift - values, 0.0)) @ vectors.T
        return _definite(S - shift * np.eye(n) + U, np.append([t + shift], y + np.vecdot(D, D) - U.diagonal()))
