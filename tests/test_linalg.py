"""Gram solves on each back end, and the affine projections."""

import importlib.util
import os

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.linalg import affine, cholesky, gram
from sdpadmm.linalg.fill import factor_fits
from sdpadmm.linalg.gram import FactorCache, Gram
from sdpadmm.linalg.packing import pack, unpack
from sdpadmm.linalg.schur import SchurBlock

from .planted import plant, verified


@pytest.fixture(params=["cholmod", "qdldl"])
def backend(request, monkeypatch):
    if request.param == "qdldl":
        monkeypatch.setattr(cholesky, "backend", lambda: cholesky.factor_quasi_definite)
    elif importlib.util.find_spec("sksparse") or os.environ.get("SDPADMM_NEED_CHOLMOD"):
        assert cholesky.backend() is cholesky._cholmod
    else:
        pytest.skip("the cholmod extra is not installed")


def chain(m):
    """Banded rows, then a dependent one and an empty one."""
    A = sp.diags_array([0.8, 0.6], offsets=[0, 1], shape=(m, m + 1), format="csr")
    return sp.vstack([A, (A[[0]] + A[[5]]) / 2, sp.csr_array((1, m + 1))], format="csr")


def solves(A, kind):
    r, solver = A @ np.random.default_rng(0).standard_normal(A.shape[1]), Gram(A, FactorCache())
    assert solver.kind == kind
    assert A @ (A.T @ solver.solve(r)) == pytest.approx(r, abs=1e-9)


def test_sparse_factors_take_dependent_and_empty_rows(backend):
    solves(chain(500), "sparse")


def test_a_whole_solve_on_each_sparse_back_end(backend):
    rng = np.random.default_rng(0)
    problem = sdpadmm.models.qap(*rng.integers(0, 9, (2, 12, 12)) * (rng.random((2, 12, 12)) < 0.2))
    verified(problem, sdpadmm.solve(problem, tol=1e-4), tol=1e-4)


def test_the_other_kinds_of_gram_solve(monkeypatch):
    solves(chain(500)[:500:2], "diagonal")
    solves(chain(20), "dense")
    monkeypatch.setattr(gram, "_LARGEST_FACTOR", 10)
    solves(chain(500), "iterative")


def test_a_cholmod_that_fails_its_probe_is_not_used(monkeypatch):
    monkeypatch.setattr(cholesky, "_cholmod", lambda M: lambda r: r)
    assert cholesky.backend.__wrapped__() is cholesky.factor_quasi_definite


def test_fill_is_foreseen():
    scattered = sp.random_array((4000, 4000), density=0.002, rng=np.random.default_rng(0))
    assert not factor_fits(scattered + scattered.T, 5e5)
    assert factor_fits(chain(4000) @ chain(4000).T, 5e4)


@given(seed=st.integers(0, 10**6))
def test_each_affine_projection_is_the_orthogonal_one(seed):
    rng = np.random.default_rng(seed)
    A, G = (sp.csr_array(rng.standard_normal((m, 8))) for m in (3, 12))
    r, b = rng.standard_normal(20), rng.standard_normal(3)
    rows = np.block([[A.toarray(), np.zeros((3, 12))], [G.toarray(), -np.eye(12)]])
    y = np.linalg.solve(rows @ rows.T, np.pad(b, (0, 12)) - rows @ r)
    H = sp.eye_array(8) + G.T @ G
    for side in (affine.RowSide(A, G, FactorCache()), affine.ColumnSide(A, G, H), affine.ColumnSide(A, G, None)):
        for _ in range(3):  # the quasi-definite side's corner fades as its multiplier settles
            side.start(out := r.copy(), b, None, 0.0)
        assert out == pytest.approx(r + rows.T @ y, abs=1e-8)
        assert side.multipliers() == pytest.approx(y[:3], abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "sgs-inpadmm"])
@pytest.mark.parametrize("direct", [True, False])
def test_inequalities_solve_on_the_column_side_with_and_without_a_factor(monkeypatch, method, direct):
    def side(A, G):
        return affine.ColumnSide(A, G, sp.eye_array(G.shape[1]) + G.T @ G if direct else None)

    monkeypatch.setattr(affine, "_with_inequalities", side)
    planted = plant(inequalities=15, bounds=True)
    verified(planted.problem(), sdpadmm.solve(planted.problem(), method=method, newton=False), planted.value)


def test_the_schur_complement_with_light_and_heavy_rows():
    rng, n = np.random.default_rng(0), 50
    rows = rng.standard_normal((30, n * (n + 1) // 2))
    rows *= rng.random(rows.shape) < np.repeat([0.002, 1.0, 0.0], [24, 4, 2])[:, None]
    X, Y = (R @ R.T for R in rng.standard_normal((2, n, n)))
    block, M = SchurBlock(n, sp.csr_array(rows)), np.zeros((30, 30))
    block.add_to(M, X, Y)
    products = [X @ unpack(row, n) @ Y for row in rows]
    assert 0 < len(block._heavy) < 20
    assert pytest.approx(rows @ np.array([pack(T + T.T) / 2 for T in products]).T) == M
