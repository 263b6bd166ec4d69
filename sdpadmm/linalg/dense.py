"""Solves with a dense symmetric matrix, for one vector at a time."""

from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from ..support import costs
from ..support.arrays import Array
from .cg import Map

LARGEST_FACTOR = 6e7  # the most entries in a Cholesky factor that ADMM keeps, unless it has no better way
_PIVOTING = 3.0  # pivoted Cholesky costs so many times as much as the plain one, and an inverse about the same
_INVERTED_UP_TO = 2000  # an explicit inverse of larger order costs more than it saves in a typical run
_WELL_CONDITIONED = 1e-4  # above this reciprocal condition number, an explicit inverse loses no digits that matter
_RANK = 1e-13  # a smaller pivot, relative to the largest diagonal entry, is that of a dependent row


def factor_cost(order: Array | int) -> float:
    """Return the modelled seconds of a pivoted Cholesky factorisation, or an inverse, of this order."""
    return _PIVOTING * costs.cholesky(order)


def solve_cost(order: Array | int) -> float:
    """Return the modelled seconds of one solve with a dense factorised matrix of this order."""
    return costs.calls(2) + costs.dense_products(1.0 * order * order)


def cholesky_solve(factor: Array, r: Array) -> Array:
    """Solve L L' x = r for one vector, where the lower Cholesky factor L is stored in Fortran order.

    LAPACK's own solve is made for many vectors, and is slower for one.
    """
    return blas.dtrsv(factor, blas.dtrsv(factor, r, lower=True), lower=True, trans=1, overwrite_x=True)


def definite(M: Array) -> Map | None:
    """Return a solver for a dense positive definite M, or None if Cholesky fails. M is overwritten."""
    size = _norm(M)
    factor, failed = lapack.dpotrf(M.T, lower=True, overwrite_a=True, clean=False)
    return None if failed else _with_factor(factor, size)


def semidefinite(M: Array) -> Map:
    """Return a solver for a dense PSD matrix M, which is overwritten, and for right-hand sides in its range.

    Pivoted Cholesky stops at the rank, and so picks independent rows. The solution is zero on the others.
    """
    size = _norm(M)
    factor, pivots, rank, _ = lapack.dpstrf(M.T, tol=_RANK * M.diagonal().max(), lower=True, overwrite_a=True)
    if not rank:
        return np.zeros_like
    inner, rows = _with_factor(np.asfortranarray(factor[:rank, :rank]), size), pivots[:rank] - 1

    def solve(r: Array) -> Array:
        """Return a y with M y = r, for r in the range of the PSD matrix M. It is zero on M's dependent rows."""
        y = np.zeros(len(r))
        y[rows] = inner(r[rows])
        return y

    return solve


def _norm(M: Array) -> float:
    """Return the 1-norm of a symmetric matrix."""
    return lapack.dlange("1", M.T)


def _with_factor(factor: Array, size: float) -> Map:
    """Return a solver from a lower Cholesky factor, which may be overwritten. `size` is the matrix's 1-norm.

    A small and well-conditioned matrix is inverted, as a product with the inverse reads half as much memory as two
    triangular solves.
    """
    if len(factor) > _INVERTED_UP_TO or not lapack.dpocon(factor, size, uplo="L")[0] > _WELL_CONDITIONED:
        return partial(cholesky_solve, factor)
    return partial(blas.dsymv, 1.0, lapack.dpotri(factor, lower=True, overwrite_c=True)[0], lower=True)
