"""The limit on BLAS threads."""

import ctypes
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

from sdpadmm.support import threads

GETTERS = [f"{prefix}openblas_get_num_threads{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")]


def bundled_blas(package):
    """The functions that get and set the threads of a wheel's own OpenBLAS, found without threadpoolctl."""
    for path in Path(package.__file__).parents[1].glob(f"{package.__name__}.libs/*openblas*"):
        library = ctypes.CDLL(str(path))
        for getter in GETTERS:
            if hasattr(library, getter):
                return getattr(library, getter), getattr(library, getter.replace("get", "set"))
    pytest.skip(f"{package.__name__} brings no OpenBLAS of its own")


@pytest.mark.parametrize("package", [np, scipy], ids=["numpy", "scipy"])
def test_the_limit_reaches_the_blas_of_both_packages_and_is_undone(package):
    get_threads, set_threads = bundled_blas(package)
    before = get_threads()
    set_threads(2)
    try:
        with threads.limited(1):
            assert get_threads() == 1
        assert get_threads() == 2
    finally:
        set_threads(before)
