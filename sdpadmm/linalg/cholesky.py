"""Sparse symmetric factors: CHOLMOD where it works, and QDLDL otherwise."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from ..support import threads
from ..support.arrays import Array, Sparse
from .cg import Map
from .cholmod import Cholmod


def _cholmod(M: Sparse) -> Map:
    factor = Cholmod(lower := sp.tril(M, format="csc"))
    factor.factor(lower)
    return factor.solve


def factor_quasi_definite(M: Sparse) -> Map:
    """A solver for a quasi-definite matrix, which has an LDL' factor in any order."""
    try:
        return qdldl.Solver(sp.csc_matrix(sp.triu(M)), upper=True).solve
    except (ValueError, RuntimeError) as error:
        raise np.linalg.LinAlgError(str(error)) from error


@functools.cache
def backend() -> Callable[[Sparse], Map]:
    """CHOLMOD if it imports and solves a probe correctly."""
    probe = sp.csc_array([[4.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 2.0]])
    try:
        works = np.allclose(_cholmod(probe)(probe @ np.arange(3.0)), np.arange(3.0))
    except Exception:  # a missing or mismatched build can fail in any way
        works = False
    threads.limit_new_pools()
    return _cholmod if works else factor_quasi_definite


def is_supernodal() -> bool:
    """Whether `factor_definite` works at the speed of dense products."""
    return backend() is _cholmod


def factor_definite(M: Sparse) -> Map:
    """A solver for a sparse positive definite matrix."""
    return backend()(M)


class Refactoring:
    """Factors of quasi-definite matrices that share one pattern, given as upper triangles in CSC form."""

    def __init__(self, *, definite: bool) -> None:
        self._supernodal = definite and is_supernodal()
        self._factor: Any = None

    def __call__(self, upper: Sparse, signs: Array) -> Map | None:
        """A solver, or None if rounding has spoilt the factor, so that its pivots do not have these signs."""
        if self._supernodal:
            return self._with_cholmod(upper.T.tocsc())
        try:
            if self._factor is None:
                self._factor = qdldl.Solver(upper, upper=True)
            else:
                self._factor.update(upper, upper=True)
        except (ValueError, RuntimeError):
            return None
        _, pivots, order = self._factor.factors()
        return self._factor.solve if (pivots * signs[order] > 0).all() else None

    def _with_cholmod(self, lower: Sparse) -> Map | None:
        try:
            self._factor = self._factor or Cholmod(lower)
            self._factor.factor(lower)
        except np.linalg.LinAlgError:
            return None
        return self._factor.solve if self._factor.is_definite else None


def definiteness_test(M: Sparse) -> Callable[[float], bool]:
    """A function that tells, by a factor, whether a symmetric matrix plus δI is positive definite."""
    n = M.shape[0]
    upper = sp.csc_matrix(sp.triu(M, 1) + sp.eye_array(n))
    upper.sort_indices()
    diagonal, factor, signs = M.diagonal(), Refactoring(definite=True), np.ones(n)

    def is_definite(shift: float) -> bool:
        upper.data[upper.indptr[1:] - 1] = diagonal + shift
        return bool((diagonal + shift > 0).all()) and factor(upper, signs) is not None

    return is_definite
