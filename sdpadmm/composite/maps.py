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

Linear: TypeAlias = Any

_LARGEST_GRAM = 6000  # columns, for a dense A'A


def checked(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Linear:
    """A private copy of a matrix, or the operator itself."""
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
    return arrays.number(value, name) if np.isscalar(value) else checked(value, name)


def self_adjoint(value: Any, name: str, size: int | None = None, *, definite: bool = True) -> Linear:
    """A number or a square map that is symmetric and, if `definite`, PSD."""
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
    return isinstance(A, float)


def times(A: Linear, x: Array) -> Array:
    return A * x if is_number(A) else A @ x


def transposed(A: Linear) -> Linear:
    return A if is_number(A) else A.T


def sized(A: Linear, size: int) -> Linear:
    """A number as a sparse matrix, and anything else as it is."""
    return A * sp.eye_array(size, format="csr") if is_number(A) else A


def gram(A: Linear) -> Linear:
    """A'A, multiplied out where that is affordable, and as a number if it is a multiple of the identity."""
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
    return A * A if is_number(A) else aslinearoperator(A).T @ aslinearoperator(A)


def combination(*terms: tuple[float, Linear]) -> Linear:
    """Σ weight * M over square maps, in the simplest form that holds them all."""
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
    """The largest eigenvalue of a symmetric map: exact for a small one, and from below by Lanczos otherwise."""
    if is_number(M):
        return M
    if M.shape[0] <= 200:
        return float(np.linalg.eigvalsh(M @ np.eye(M.shape[0]))[-1])
    return largest_eigenvalue(M.__matmul__, M.shape[0], steps)


def least(M: Linear) -> float:
    return -largest(-M)


def stacked(parts: list[Linear]) -> Linear:
    """Maps one above another."""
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
    """Diag(rows) A Diag(columns)."""
    wrap = aslinearoperator if isinstance(A, LinearOperator) else lambda M: M
    A = A if rows is None else wrap(sp.diags_array(rows)) @ A
    return A if columns is None else A @ wrap(sp.diags_array(columns))


def unit_weights(A: Linear, axis: int) -> Array:
    """The factors that give the rows (axis 1) or the columns (axis 0) unit norm. An operator gets one for all."""
    if isinstance(A, LinearOperator):
        return reciprocal(np.full(A.shape[1 - axis], largest(lazy_gram(A), 10) ** 0.5))
    return reciprocal(np.sqrt(np.asarray((A * A).sum(axis=axis))))


def typical(v: Array) -> float:
    """The root mean square, or 1 for a zero vector."""
    return float(np.sqrt((v * v).mean())) if v.any() else 1.0
