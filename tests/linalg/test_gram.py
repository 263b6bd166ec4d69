"""Gram solves on each back end."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from sdpadmm.linalg import dense, gram
from sdpadmm.linalg.cache import FactorCache
from sdpadmm.linalg.gram import Gram

from ..helpers.planted_problems import verified


def chain(m):
    """Banded rows, then a dependent one and an empty one."""
    A = sp.diags_array([0.8, 0.6], offsets=[0, 1], shape=(m, m + 1), format="csr")
    return sp.vstack([A, (A[[0]] + A[[5]]) / 2, sp.csr_array((1, m + 1))], format="csr")


def solves(A, kind):
    r, solver = A @ np.random.default_rng(0).standard_normal(A.shape[1]), Gram(A, FactorCache())
    assert solver.kind == kind
    assert A @ (A.T @ solver.solve(r)) == pytest.approx(r, abs=1e-9)


def test_sparse_factors_take_dependent_and_empty_rows(sparse_method):
    solves(chain(500), "sparse")


def test_a_whole_solve_on_each_sparse_back_end(sparse_method):
    rng = np.random.default_rng(0)
    problem = sdpadmm.models.qap(*rng.integers(0, 9, (2, 12, 12)) * (rng.random((2, 12, 12)) < 0.2))
    result = verified(problem, sdpadmm.solve(problem, tol=1e-4, newton=False), tol=1e-4)
    assert result.phase == "admm"


def test_the_other_kinds_of_gram_solve(monkeypatch):
    solves(chain(500)[:500:2], "diagonal")
    solves(chain(20), "dense")
    monkeypatch.setattr(dense, "LARGEST_FACTOR", 10)
    monkeypatch.setattr(gram, "_DENSE_BYTES", np.inf)
    solves(chain(500), "iterative")


@pytest.mark.parametrize(("slack", "kind"), [(1e-3, "dense"), (1e9, "iterative")])
def test_a_dense_factor_beyond_the_limit_is_taken_only_where_iterating_is_slow(monkeypatch, slack, kind):
    monkeypatch.setattr(dense, "LARGEST_FACTOR", 10)
    rows = sp.hstack([sp.eye_array(900), sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(900, 901)) / slack])
    solves(sp.csr_array(rows / np.sqrt(1 + 2 / slack**2)), kind)


def test_a_factor_that_leaves_a_large_residual_is_passed_over(monkeypatch):
    monkeypatch.setattr(gram, "_sparse", lambda *_: lambda r: r)
    solves(chain(500), "dense")


def test_the_iterative_solve_gives_least_squares_for_rows_that_contradict_each_other(monkeypatch):
    monkeypatch.setattr(dense, "LARGEST_FACTOR", 10)
    monkeypatch.setattr(gram, "_DENSE_BYTES", np.inf)
    A, r = chain(300), np.random.default_rng(0).standard_normal(302)
    solver, nearest = Gram(A, FactorCache()), A @ np.linalg.lstsq(A.toarray(), r, rcond=1e-10)[0]
    assert solver.kind == "iterative"
    assert A @ (A.T @ solver.solve(r)) == pytest.approx(nearest, abs=1e-3)


def test_small_groups_of_rows_are_inverted_even_if_dependent():
    rng = np.random.default_rng(0)
    groups = [rng.standard_normal((1 + k % 3, 6)) for k in range(300)]
    A = sp.csr_array(sp.block_diag([sp.csr_array(np.vstack([rows, rows[:1]])) for rows in groups]))
    solves(A, "block diagonal")
