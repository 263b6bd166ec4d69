"""Powers of two that bring the data of the standard form near to 1. They change no digit."""

import numpy as np

from ..support.arrays import Array

_PASSES = 12


def balancing(first: Array, second: Array, columns: Array, logs: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Return whole exponents d and u that make logs + d[first] + d[second] + u[columns] small in the mean square.

    `logs` has log₂ of the data's absolute values. Each lies in one column, and in two of the lines that d scales: the
    row and the column of a matrix. `shape` has the numbers of lines and of columns. This is Curtis and Reid's scaling,
    found by averaging over the columns and over the lines in turn.
    """
    d, u, both = np.zeros(shape[0]), np.zeros(shape[1]), np.append(first, second)
    in_line, in_column = (
        np.maximum(np.bincount(at, minlength=n), 1) for at, n in zip((both, columns), shape, strict=True)
    )
    for _ in range(_PASSES):
        rest = logs + d[first] + d[second] + u[columns]
        d -= np.bincount(both, np.tile(rest, 2), shape[0]) / (2 * in_line)
        u = -np.bincount(columns, logs + d[first] + d[second], shape[1]) / in_column
    return np.rint(d).astype(int), np.rint(u).astype(int)
