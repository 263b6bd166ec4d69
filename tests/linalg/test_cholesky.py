"""QDLDL solves correctly. A build for another NumPy can return wrong numbers without an error."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from sdpadmm.linalg.cholesky import Refactoring, factor_quasi_definite

SIGNS = np.repeat([1.0, -1.0], [30, 10])
SOLUTION = np.arange(40.0)


def quasi_definite(scale):
    """The pattern is the same for every scale."""
    rng = np.random.default_rng(0)
    B = sp.csr_array(scale * rng.standard_normal((10, 30)) * (rng.random((10, 30)) < 0.2))
    H = sp.diags_array([-1.0, 2.0 + scale, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    return sp.block_array([[H, B.T], [B, -sp.eye_array(10)]], format="csc")


def test_qdldl_solves_a_quasi_definite_system():
    M = quasi_definite(1.0)
    assert factor_quasi_definite(M)(M @ SOLUTION) == pytest.approx(SOLUTION, abs=1e-10)


def test_qdldl_solves_again_after_an_update_in_place():
    refactor = Refactoring(definite=False)
    for M in map(quasi_definite, (1.0, 3.0)):
        solve = refactor(sp.triu(M, format="csc"), SIGNS)
        assert solve(M @ SOLUTION) == pytest.approx(SOLUTION, abs=1e-10)


def test_a_factor_with_the_wrong_inertia_is_refused():
    assert Refactoring(definite=False)(sp.triu(quasi_definite(1.0), format="csc"), np.ones(40)) is None


def test_a_definite_factor_prints_and_warns_of_nothing():
    """CHOLMOD has something to say of both matrices. Its output is buffered in C, so this needs a process."""
    script = """
import numpy as np, scipy.sparse as sp
from sdpadmm.linalg.cholesky import Refactoring

assert Refactoring(definite=True)(sp.csc_array([[1.0, 2], [0, 1]]), np.ones(2)) is None
solve = Refactoring(definite=True)(sp.csc_array([[1.0, 0], [0, 1e-18]]), np.ones(2))
assert np.allclose(solve(np.ones(2)), [1, 1e18])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
