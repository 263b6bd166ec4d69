"""Linear maps in any of four forms: a number (that multiple of the identity), dense, sparse, or a `LinearOperator`."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..linalg import csr
from ..linalg.fill import product_work
from ..linalg.lanczos import largest_eigenvalue
from ..support import arrays
from ..support.arrays import Array, reciprocal
from ..support.errors import InputError
from ..support.given import MatrixLike

Linear: TypeAlias = Any  # a map that has been checked
MapLike: TypeAlias = MatrixLike | LinearOperator  # a map as a caller gives it

_LARGEST_GRAM = 6000  # a dense A'A is formed only if A has at most this many columns


def checked(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Linear:
    """Check a caller's matrix or operator, and return a private copy of the matrix, or the operator itself.

    It must have so many `rows` and `columns`, where those are given. `name` is its name in error messages.
    """
    if isinstance(value, LinearOperator):
        A = value
        if not np.isfinite(A @ np.ones(A.shape[1])).all():
            raise InputError(f"{name} returns NaN or an infinite value")
    else:
        A = arrays.sparse(value, name) if sp.issparse(value) else arrays.matrix(value, name)
    for extent, wanted, what in zip(A.shape, (rows, columns), ("rows", "columns"), strict=True):
        if wanted is not None and extent != wanted:
            raise InputError(f"{name} has {extent} {what}, but {wanted} are needed")
    if not A.shape[1]:
        raise InputError(f"{name} has no columns")
    return A


def or_number(value: Any, name: str) -> Linear:
    """Return a caller's linear map after checking it: a number as a float, a matrix as a copy, an operator as it is.

    A number stands for that multiple of the identity. `name` is the argument's name in error messages.
    """
    return arrays.number(value, name) if np.isscalar(value) else checked(value, name)


def self_adjoint(value: Any, name: str, size: int | None = None, *, definite: bool = True) -> Linear:
    """Return a caller's number, square matrix or operator, after checking that it is symmetric and, if `definite`, PSD.

    A number stands for that multiple of the identity. Any other must have the order `size`, if that is given. Symmetry
    is tested on random vectors. `name` is the argument's name in error messages.
    """
    M = or_number(value, name)
    if not is_number(M):
        if M.shape[0] != M.shape[1] or size not in (None, M.shape[0]):
            raise InputError(f"{name} must be square{f', of order {size}' * bool(size)}, but its shape is {M.shape}")
        u, v = np.random.default_rng(0).standard_normal((2, M.shape[0]))
        if abs(u.dot(M @ v) - v.dot(M @ u)) > 1e-6 * arrays.norm(M @ v):
            raise InputError(f"{name} is not symmetric")
    if definite and (low := least(M)) < -1e-8 * abs(largest(M)):
        raise InputError(f"{name} is not positive semidefinite: it has an eigenvalue of {low:.3g} or less")
    return M


def is_number(A: Linear) -> bool:
    """Return whether a map is held as a number, which stands for that multiple of the identity."""
    return isinstance(A, float)


def times(A: Linear, x: Array) -> Array:
    """Return A x, where A is a dense or sparse matrix, an operator, or a number for that multiple of the identity."""
    return A * x if is_number(A) else A @ x


def transposed(A: Linear) -> Linear:
    """Return the transpose of a matrix or operator. A number, for a multiple of the identity, is unchanged."""
    return A if is_number(A) else A.T


def sized(A: Linear, size: int) -> Linear:
    """Return a number as that multiple of the sparse identity of order `size`, and any other map as it is."""
    return A * sp.eye_array(size, format="csr") if is_number(A) else A


def gram(A: Linear) -> Linear:
    """Return A'A: a number if it is a multiple of the identity, a matrix if affordable, or else an operator."""
    if is_number(A):
        return A * A
    A = csr.densified(A) if sp.issparse(A) and A.nnz > 1000 and A.shape[1] <= _LARGEST_GRAM else A
    if sp.issparse(A) and product_work(np.diff(sp.csr_array(A).indptr)) <= 1e8:
        G = sp.csr_array(A.T @ A)
        diagonal = G.diagonal()
        plain = np.count_nonzero(G.data) == np.count_nonzero(diagonal) and (diagonal == diagonal[0]).all()
        return float(diagonal[0]) if plain else G
    if isinstance(A, np.ndarray) and A.shape[1] <= _LARGEST_GRAM:
        G = A.T @ A
        return float(G[0, 0]) if np.array_equal(G, G[0, 0] * np.eye(len(G))) else G
    return lazy_gram(A)


def lazy_gram(A: Linear) -> Linear:
    """Return A'A as an operator that applies A and then A', without forming the product. A number is squared."""
    return A * A if is_number(A) else aslinearoperator(A).T @ aslinearoperator(A)


def combination(*terms: tuple[float, Linear]) -> Linear:
    """Return Σ weight * M over pairs (weight, M), where M is a square matrix, an operator or a number.

    A number stands for that multiple of the identity. The sum is a number if all the M with nonzero weights are, an
    operator if any of them is, and otherwise a matrix.
    """
    shift = float(sum(weight * M for weight, M in terms if is_number(M)))
    parts = [(weight, M) for weight, M in terms if weight and not is_number(M)]
    if not parts:
        return shift
    parts.append((shift, sp.eye_array(parts[0][1].shape[0], format="csr")))
    if any(isinstance(M, LinearOperator) for _, M in parts):
        parts = [(weight, aslinearoperator(M)) for weight, M in parts]
    first, *rest = (weight * M for weight, M in parts)
    return sum(rest, first)


def largest(M: Linear, steps: int = 40) -> float:
    """Return the largest eigenvalue of a symmetric map.

    It is exact up to order 200. Beyond that it is an estimate from below, by so many `steps` of Lanczos' method.
    """
    if is_number(M):
        return M
    if M.shape[0] <= 200:
        return float(np.linalg.eigvalsh(M @ np.eye(M.shape[0]))[-1])
    return largest_eigenvalue(M.__matmul__, M.shape[0], steps)


def least(M: Linear) -> float:
    """Return the least eigenvalue of a symmetric map. For a large one it is an estimate from above."""
    return -largest(-M)


def stacked(parts: list[Linear]) -> Linear:
    """Return the maps one above another: as an operator if any is one, or else as a dense or sparse matrix."""
    if any(isinstance(A, LinearOperator) for A in parts):
        ends = np.cumsum([A.shape[0] for A in parts])
        return LinearOperator(
            (ends[-1], parts[0].shape[1]),
            lambda x: np.concatenate([A @ x for A in parts]),
            lambda y: sum(A.T @ piece for A, piece in zip(parts, np.split(y, ends[:-1]), strict=True)),
            dtype=float,
        )
    entries = sum(A.nnz if sp.issparse(A) else A.size for A in parts)
    if entries > 0.2 * sum(A.shape[0] for A in parts) * parts[0].shape[1]:
        return np.vstack([arrays.as_dense(A) for A in parts])
    return csr.stacked(*map(sp.csr_array, parts))


def rescaled(A: Linear, rows: Array | None = None, columns: Array | None = None) -> Linear:
    """Return Diag(rows) A Diag(columns), for a matrix or an operator. None stands for the identity."""
    wrap = aslinearoperator if isinstance(A, LinearOperator) else lambda M: M
    A = A if rows is None else wrap(sp.diags_array(rows)) @ A
    return A if columns is None else A @ wrap(sp.diags_array(columns))


def unit_weights(A: Linear, axis: int) -> Array:
    """Return the factors that give the rows (axis 1) or the columns (axis 0) of A unit norm, with 1 for those of zeros.

    For an operator, all are the reciprocal of an estimate of its spectral norm.
    """
    if isinstance(A, LinearOperator):
        return reciprocal(np.full(A.shape[1 - axis], largest(lazy_gram(A), 10) ** 0.5))
    return reciprocal(np.sqrt(np.asarray((A * A).sum(axis=axis))))


def typical(v: Array) -> float:
    """Return the root mean square of a vector's entries, or 1 if all are zero."""
    return float(np.sqrt((v * v).mean())) if v.any() else 1.0
