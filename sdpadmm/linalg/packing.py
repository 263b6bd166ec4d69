"""Symmetric matrices as vectors: the upper triangle row by row, with off-diagonal entries times √2.

The packing keeps inner products. It is also LAPACK's lower packed form, and the order that CVXPY sends.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..support.arrays import Array, Sparse
from .csr import from_entries

ROOT2 = math.sqrt(2)


def packed_size(n: Any) -> Any:
    """Return the length n (n + 1) / 2 of a packed matrix of order n."""
    return n * (n + 1) // 2


def position(n: Any, i: Any, j: Any) -> Array:
    """Return the position of entry (i, j), or (j, i), in the upper triangle of order n, packed row by row."""
    low, high = np.minimum(i, j).astype(np.int64), np.maximum(i, j)
    return low * (2 * n - low - 1) // 2 + high


@functools.lru_cache(64)
def diagonal_positions(n: int) -> Array:
    """Return the positions of the diagonal in a packed matrix of order n, as a read-only array."""
    positions = position(n, np.arange(n), np.arange(n))
    positions.flags.writeable = False
    return positions


def entry_at(n: Any, positions: Array) -> tuple[Array, Array]:
    """Return the rows i and columns j >= i of the entries at some packed positions. `n` may give an order for each."""
    # Counted from the end, the rows have the lengths 1, 2, 3 and so on.
    from_end = packed_size(n) - 1 - positions.astype(np.int64)
    i = n - 1 - ((np.sqrt(8 * from_end + 1) - 1) / 2).astype(np.int64)
    return i, positions - position(n, i, i) + i


def pack(M: Array) -> Array:
    """Return a symmetric matrix as a vector: its upper triangle row by row, with off-diagonal entries times √2.

    M may have leading axes. Only the upper triangle is read.
    """
    n = M.shape[-1]
    if M.ndim == 2 and n:
        v = lapack.dtrttp(M.T, uplo="L")[0]
    else:
        i, j = np.triu_indices(n)
        v = M[..., i, j]
    diagonal = diagonal_positions(n)
    kept = v[..., diagonal]
    v *= ROOT2
    v[..., diagonal] = kept
    return v


def unpack(v: Array, n: int) -> Array:
    """Return the symmetric matrix of order n whose upper triangle v holds row by row, times √2 off the diagonal.

    v may have leading axes.
    """
    k = np.arange(n)
    if v.ndim == 1 and n:
        triangle = lapack.dtpttr(n, v, uplo="L")[0]
        M = np.add(triangle, triangle.T, order="C")
    else:
        M = v[..., position(n, k[:, None], k)]
    M /= ROOT2
    M[..., k, k] = v[..., diagonal_positions(n)]
    return M


def entry_rows(n: int, count: int, *terms: tuple[Any, Any, Any, Any]) -> Sparse:
    """Return a sparse matrix of `count` linear functions of a packed X of order n.

    A term (row, i, j, value), of arrays that broadcast, adds value * X[i, j] to that row's function.
    """
    flat = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
    row, i, j, value = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    return from_entries(row, position(n, i, j), np.where(i == j, value, value / ROOT2), (count, packed_size(n)))
