"""The approximate projection on a node's cutting planes, by a few warm-started steps on their multipliers."""

import math

import numpy as np

from ..extensions import kernels
from ..linalg import csr
from ..support.arrays import Array, Sparse, reciprocal

_PASSES = 2  # the passes over the cuts that the compiled projection makes in each sweep
_STEPS = 8  # the steps that the projection in NumPy, `onto_rows`, takes in their place


def onto_cuts(x: Array, A: Sparse, b: Array, y: Array, floor: float = -math.inf, effort: int = 1) -> None:
    """Add A'y to x in place, so that max(x, floor) is about its projection on {x: A x >= b, x >= floor}.

    The rows of A have norm 1. The multipliers y >= 0 are a warm start, and are improved in place. `effort` multiplies
    the number of steps.
    """
    if kernels.ON:
        kernels.cuts.onto_rows(x, A.indptr, A.indices, A.data, b, y, effort * _PASSES, floor)
    elif A.nnz:
        onto_rows(x, A, b, y, effort * _STEPS, floor)


def onto_rows(x: Array, A: Sparse, b: Array, y: Array, steps: int, floor: float) -> None:
    """Do what `onto_cuts` does in NumPy, with so many `steps`.

    NumPy cannot take the rows in turn, as the compiled kernel does. So these are Nesterov's steps on all rows at once.
    """
    columns, ahead = A.T, y.copy()
    step = 1.5 * reciprocal(np.maximum(csr.row_sums(A, A.data**2 * np.bincount(A.indices)[A.indices]), 1.5))
    for k in range(steps):
        new = np.maximum(ahead + step * (b - A @ np.maximum(x + columns @ ahead, floor)), 0.0)
        ahead, y[:] = new + k / (k + 3) * (new - y), new
    x += columns @ y
