"""Basic operations on symmetric or Hermitian matrices, and on stacks of them."""

import numpy as np
from scipy.linalg import lapack

from ...support import costs, threads
from ...support.arrays import Array, reciprocal


def adjoint(M: Array) -> Array:
    """Return the conjugate transpose of a matrix, or of each in a stack."""
    return M.conj().mT if M.dtype.kind == "c" else M.mT


def diagonals(M: Array) -> Array:
    """Return a writable view of the diagonal of a matrix, or of each in a stack."""
    return np.einsum("...ii->...i", M)


def frobenius(M: Array) -> Array:
    """Return the Frobenius norm of each matrix of a stack."""
    flat = M.reshape(len(M), -1)
    return np.sqrt(np.vecdot(flat, flat).real)


def deflate(M: Array, null: Array, shift: Array | float) -> Array:
    """Return P M P + shift NN' for each matrix of a stack, where N = `null` has orthonormal columns and P = I - NN'."""
    MN = M @ null
    half = MN - null @ (adjoint(null) @ MN) / 2 - np.reshape(shift, (-1, 1, 1)) / 2 * null
    K = half @ adjoint(null)
    return M - K - adjoint(K)


def is_nearly_psd(M: Array) -> bool:
    """Return whether one matrix has no eigenvalue under -1e-14 |M|, in the Frobenius norm.

    A Cholesky factorisation tells that ten times sooner than the eigenvalues do.
    """
    if not (size := float(frobenius(M[None])[0])):
        return True
    shifted = M.copy()
    shifted.flat[:: len(M) + 1] += 1e-14 * size
    factor = lapack.zpotrf if M.dtype.kind == "c" else lapack.dpotrf
    return factor(shifted.T, lower=True, overwrite_a=True, clean=False)[1] == 0


def negative_eigenvalues(M: Array) -> Array:
    """Return the eigenvalues of each matrix of a stack, ascending, with 0 in place of the positive ones.

    For a stack of one matrix, all are 0 if none is under -1e-14 |M|.
    """
    if len(M) == 1 and is_nearly_psd(M[0]):
        return np.zeros(M.shape[:2])
    return np.minimum(eigenvalues(M), 0.0)


def semidefinite_at_any_scale(M: Array, allowed: float = 0.0) -> Array:
    """Return whether each matrix of a stack, scaled to a unit diagonal, has no eigenvalue under -`allowed`.

    No congruence with a diagonal matrix changes the answer. If a diagonal entry is not positive, its whole row has to
    be zero.
    """
    diagonal = diagonals(M).real
    hollow = diagonal <= 0
    scale = reciprocal(np.sqrt(np.abs(diagonal)))
    unit = M * scale[:, :, None] * scale[:, None, :]
    diagonals(unit)[...] = 1.0
    possible = ~(hollow & M.any(axis=2)).any(axis=1) & (np.abs(unit).max(axis=(1, 2), initial=0.0) <= 2)
    possible[possible] = np.linalg.eigvalsh(unit[possible]).min(axis=1, initial=0.0) >= -allowed
    return possible


# NumPy's wrappers cost more than a small matrix does, so a stack of one goes straight to LAPACK.


def eigenvalues(M: Array) -> Array:
    """Return the ascending eigenvalues of each matrix of a stack. A large stack is split among threads."""
    if len(M) == 1:
        return _spectrum(M[0], vectors=False)[0][None]
    values = np.empty(M.shape[:2])

    def find(some: slice) -> None:
        """Write the eigenvalues of the matrices M[some] to values[some]. This is one thread's share of the work."""
        values[some] = np.linalg.eigvalsh(M[some])

    threads.in_parts(find, len(M), len(M) * costs.eigh(M.shape[1]) / 2)
    return values


def eigenpairs(M: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and the eigenvectors of each matrix of a stack, in threads if that pays."""
    if len(M) == 1:
        values, vectors = _spectrum(M[0], vectors=True)
        return values[None], vectors[None]
    values, vectors = np.empty(M.shape[:2]), np.empty(M.shape, M.dtype)

    def find(some: slice) -> None:
        """Write the eigenvalues and eigenvectors of the matrices M[some] to the results, as one thread's share."""
        values[some], vectors[some] = np.linalg.eigh(M[some])

    threads.in_parts(find, len(M), len(M) * costs.eigh(M.shape[1]))
    return values, vectors


def _spectrum(M: Array, *, vectors: bool) -> tuple[Array, Array]:
    """Return the eigenvalues of one matrix, straight from LAPACK, and its eigenvectors if `vectors` asks for them."""
    values, V, failed = (lapack.zheevd if M.dtype.kind == "c" else lapack.dsyevd)(M, compute_v=vectors, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the eigendecomposition did not converge")
    return values, V


def cholesky(M: Array) -> Array:
    """Return the lower Cholesky factor of each matrix of a stack. Raises `LinAlgError` if one has none."""
    if len(M) > 1:
        return np.linalg.cholesky(M)
    L, failed = (lapack.zpotrf if M.dtype.kind == "c" else lapack.dpotrf)(M[0], lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return L[None]
