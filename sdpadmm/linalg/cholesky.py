"""Sparse symmetric factors: CHOLMOD where it works, and QDLDL otherwise."""

import functools
from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp

from ..arrays import Sparse
from .cg import Map


def _cholmod(M: Sparse) -> Map:
    from sksparse import cholmod

    M = sp.csc_matrix(M)
    try:
        if hasattr(cholmod, "cho_factor"):  # scikit-sparse 0.5
            return cholmod.cho_factor(M, order="default").solve
        return cholmod.cholesky(M)
    except cholmod.CholmodError as error:
        raise np.linalg.LinAlgError(str(error)) from error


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
    return _cholmod if works else factor_quasi_definite


def factor_definite(M: Sparse) -> Map:
    """A solver for a sparse positive definite matrix."""
    return backend()(M)
