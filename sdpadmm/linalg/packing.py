"""Symmetric matrices as vectors: the upper triangle row by row, with off-diagonal entries times √2.

The packing keeps inner products. It is also LAPACK's lower packed form, and the order that CVXPY sends.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Sparse, from_entries

ROOT2 = math.sqrt(2)


def packed_size(n: int) -> int:
    return n * (n + 1) // 2


def position(n: Any, i: Any, j: Any) -> Array:
    """Where entry (i, j) of a matrix of order n is packed."""
    low, high = np.minimum(i, j).astype(np.int64), np.maximum(i, j)
    return low * (2 * n - low - 1) // 2 + high


def diagonal_positions(n: int) -> Array:
    return position(n, np.arange(n), np.arange(n))


def entry_at(n: int, positions: Array) -> tuple[Array, Array]:
    """The entries (i, j), i <= j, at some packed positions."""
    starts = diagonal_positions(n)
    i = np.searchsorted(starts, positions, side="right") - 1
    return i, positions - starts[i] + i


def pack(M: Array) -> Array:
    """Pack a symmetric matrix, or a stack of them. Only the upper triangle is read."""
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
    """The symmetric matrix, or the stack of them, that `v` packs."""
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
    """`count` packed rows. A term (row, i, j, value), of arrays that broadcast, adds value * X[i, j] to a row."""
    flat = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
    row, i, j, value = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    return from_entries(row, position(n, i, j), np.where(i == j, value, value / ROOT2), (count, packed_size(n)))


def on_support(n: int, positions: Array, values: Array) -> tuple[Array, Array]:
    """A sparse packed matrix as the indices that it touches, and the dense symmetric matrix on those."""
    support, local = np.unique(entry_at(n, positions), return_inverse=True)
    i, j = local.reshape(2, -1)
    M = np.zeros((len(support), len(support)))
    M[i, j] = M[j, i] = values / np.where(i == j, 1.0, ROOT2)
    return support, M
