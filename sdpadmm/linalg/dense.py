"""Solves with a dense symmetric matrix, for one vector at a time."""

from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from ..support import costs
from ..support.arrays import Array
from .cg import Map

LARGEST_FACTOR = 6e7  # entries, of any factor that the sweeps keep
_PIVOTING = 3.0  # times the cost of a plain Cholesky factor; an inverse costs about the same
_INVERTED_UP_TO = 2000  # the order; a larger inverse costs more than it saves in a typical run
_WELL_CONDITIONED = 1e-4  # an explicit inverse then loses no digits that matter
_RANK = 1e-13  # a smaller pivot, beside the diagonal, is that of a dependent row


def factor_cost(order: Array | int) -> float:
    return _PIVOTING * costs.cholesky(order)


def solve_cost(order: Array | int) -> float:
    return costs.calls(2) + costs.dense_products(1.0 * order * order)


def cholesky_solve(factor: Array, r: Array) -> Array:
    """With a lower factor in Fortran order. LAPACK's own solve is made for many vectors, and slower for one."""
    return blas.dtrsv(factor, blas.dtrsv(factor, r, lower=True), lower=True, trans=1, overwrite_x=True)


def definite(M: Array) -> Map | None:
    """A solver for a positive definite matrix, which is overwritten. None if rounding has spoilt it."""
    size = _norm(M)
    factor, failed = lapack.dpotrf(M.T, lower=True, overwrite_a=True, clean=False)
    return None if failed else _with_factor(factor, size)


def semidefinite(M: Array) -> Map:
    """A solver for a PSD matrix, which is overwritten, and right sides in its range.

    Pivoted Cholesky stops at the rank, and so picks independent rows. The others get zeros.
    """
    size = _norm(M)
    factor, pivots, rank, _ = lapack.dpstrf(M.T, tol=_RANK * M.diagonal().max(), lower=True, overwrite_a=True)
    if not rank:
        return np.zeros_like
    inner, rows = _with_factor(np.asfortranarray(factor[:rank, :rank]), size), pivots[:rank] - 1

    def solve(r: Array) -> Array:
        y = np.zeros(len(r))
        y[rows] = inner(r[rows])
        return y

    return solve


def _norm(M: Array) -> float:
    return lapack.dlange("1", M.T)


def _with_factor(factor: Array, size: float) -> Map:
    """A product with the inverse reads half as much as two triangular solves. `size` is the matrix's 1-norm."""
    if len(factor) > _INVERTED_UP_TO or not lapack.dpocon(factor, size, uplo="L")[0] > _WELL_CONDITIONED:
        return partial(cholesky_solve, factor)
    return partial(blas.dsymv, 1.0, lapack.dpotri(factor, lower=True, overwrite_c=True)[0], lower=True)
