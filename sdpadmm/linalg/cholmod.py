"""CHOLMOD through either interface of scikit-sparse, with nothing printed and no warning."""

import contextlib
import ctypes
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support.arrays import Array, Sparse


class Cholmod:
    """Factors of matrices that share one pattern, given by their lower triangles. The analysis is done once."""

    def __init__(self, lower: Sparse) -> None:
        from sksparse import cholmod

        self._library, self._recent = cholmod, hasattr(cholmod, "CholeskyFactor")  # from scikit-sparse 0.5 on
        with self._quietly():
            if self._recent:
                self._factor = cholmod.CholeskyFactor(sp.csc_array(lower), lower=True, order="default")
            else:
                self._factor = cholmod.analyze(sp.csc_matrix(lower))

    def factor(self, lower: Sparse) -> None:
        """Raises `LinAlgError` if it breaks down."""
        with self._quietly():
            if self._recent:
                self._factor.factorize(sp.csc_array(lower))
            else:
                self._factor.cholesky_inplace(sp.csc_matrix(lower))

    @property
    def is_definite(self) -> bool:
        """The older interface may make an LDL' factor, which goes on past a negative pivot."""
        return self._recent or bool((self._factor.D() > 0).all())

    def solve(self, b: Array) -> Array:
        if not self._recent:
            return self._factor(b)
        with self._quietly():  # it warns of nearly singular matrices, which an interior-point method lives on
            return self._factor.solve(b)

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        with warnings.catch_warnings(action="ignore", category=self._library.CholmodWarning), _without_printf():
            try:
                yield
            except self._library.CholmodError as error:
                raise np.linalg.LinAlgError(str(error)) from error


@functools.cache
def _printf_switch() -> tuple[Any, Any] | None:
    """SuiteSparse's functions that get and set its printf, where it has them."""
    from sksparse import cholmod

    try:
        library = ctypes.CDLL(cholmod.__file__)
        get, put = library.SuiteSparse_config_printf_func_get, library.SuiteSparse_config_printf_func_set
    except (OSError, AttributeError):
        return None
    get.restype, put.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    return get, put


@contextlib.contextmanager
def _without_printf() -> Iterator[None]:
    """CHOLMOD reports a matrix that is not definite on the process's standard output."""
    switch = _printf_switch()
    if switch is None or (printf := switch[0]()) is None:  # or another thread has switched it off
        yield
        return
    switch[1](None)
    try:
        yield
    finally:
        switch[1](printf)
