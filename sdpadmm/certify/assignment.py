"""Proofs for the quadratic assignment problem, from the multipliers of its doubly non-negative relaxation."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from ..result import Result
from ..support.arrays import Array
from .leaves import EIGENVALUE, ROOM, bits_for, grid_under, integers, least_eigenvalue
from .relaxed import Relaxed
from .subject import Discrete, within_order


@dataclass(frozen=True, eq=False)
class Assignments(Discrete, Relaxed):
    """The least Σ A[i, k] B[p(i), p(k)] over the permutations p. Its relaxation is that of `models.qap`."""

    A: Array
    B: Array

    def statement(self) -> dict[str, Any]:
        """Return the two matrices as a proof file states them."""
        within_order(self.A.size)
        return {
            "kind": "assignment",
            "maximize": 0,
            "size": len(self.A),
            "A": self.exact(self.A).listed(),
            "B": self.exact(self.B).listed(),
        }

    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms A[i, k] B[j, h] X[j n + i, h n + k]."""
        (A, B), n = map(self.exact, (self.A, self.B)), len(self.A)
        flow, distance = (at.ravel() for at in np.meshgrid(A.numerators.nonzero()[0], B.numerators.nonzero()[0]))
        (i, k), (j, h) = np.divmod(flow, n), np.divmod(distance, n)
        return [(j * n + i, h * n + k, A[flow] * B[distance])]

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for a permutation."""
        return {"x": solution.tolist()}

    def bound(self, result: Result) -> dict[str, Any]:
        """Return the evidence for the relaxation's bound.

        The checker has multipliers only for X's entries and its trace, so those of the equalities have to become such.
        Where all rows and columns of x have one sum s, each equality's form is s², or 0, up to products x_a x_b of two
        entries in one row or column. So is x'x / n.
        """
        if (n := len(self.A)) == 1:
            return {"round": 0, "tree": "all"}
        by_facilities, by_places = np.zeros((2, n, n))
        by_facilities[np.triu_indices(n)], by_places[np.triu_indices(n)], sums = result.y_eq.reshape(3, -1)
        # Off its diagonal, each matrix has the multipliers of the pairs in one place, or of one facility.
        total, eye = np.trace(by_facilities) + np.trace(by_places) + sums.sum(), np.eye(n)
        Z = (
            np.maximum(result.Z, 0.0)
            + np.kron(eye, (by_facilities + by_facilities.T) / 2)
            + np.kron((by_places + by_places.T) / 2, eye)
        )
        Z += np.kron(1 - eye, np.diag(total / n - by_facilities.diagonal())) - np.kron(
            np.diag(by_places.diagonal()), 1 - eye
        )
        A, B = self.A.astype(float), self.B.astype(float)
        return {"round": 0, "tree": leaf(A, B, 0 * A, Z, ROOM * abs(np.nan_to_num(result.bound or 0.0)))}


@lru_cache(32)
def _face(n: int) -> Array:
    """Return an orthonormal basis of the flattened matrices of order n whose rows and columns all have one sum."""
    H = scipy.linalg.helmert(n).T
    return np.column_stack([np.kron(H, H), np.full(n * n, 1 / n)])


def leaf(A: Array, B: Array, linear: Array, Z: Array, room: float) -> dict[str, Any]:
    """Return the checker's multipliers for a node with the flows A, the distances B, and these `linear` costs.

    Z has the multipliers of X's entries, where the index j n + i stands for facility i at place j. Its diagonal is not
    used. The bound may lose `room` to the rounding.
    """
    n, K = len(A), np.kron(A, B)
    K, Z = (K + K.T) / 2 + np.diag(linear.ravel()), Z.reshape(n, n, n, n).transpose(1, 0, 3, 2).reshape(n * n, n * n)
    size = float(np.linalg.norm(K) + np.linalg.norm(Z))
    margin = max(room / (4 * n), EIGENVALUE * size) or EIGENVALUE
    step, V = grid_under(4 * margin / n**2), _face(n)
    steps = np.tril(np.rint(2 * Z / step), -1)
    t = math.floor((least_eigenvalue(V.T @ (K - (steps + steps.T) * (step / 2)) @ V) - margin) / step)
    triangle = integers(steps[np.tri(n * n, k=-1, dtype=bool)])
    return {"over": round(1 / step), "bits": bits_for(n * n, 8 * size, margin), "t": t, "Z": triangle}
