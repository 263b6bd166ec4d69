"""A few dense columns in A are kept out of the factor of A A*."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from sdpadmm.cones import NonNegative
from sdpadmm.linalg.cache import FactorCache
from sdpadmm.linalg.gram import Gram

from ..helpers.planted_problems import certified, verified

M = 1000


def with_dense_columns(kind, m=M):
    """Unit rows: a sparse part of this kind, and five full columns."""
    rng = np.random.default_rng(0)
    band, D = sp.diags_array([0.8, 0.6], offsets=[0, 1], shape=(m, m + 1)), rng.standard_normal((m, 5))
    S = {
        "diagonal": sp.eye_array(m),
        "bare rows": sp.diags_array(1.0 * (np.arange(m) >= 3)) @ band,
        "graded": sp.diags_array(10 ** rng.uniform(-6, 0, m)),
    }.get(kind, band)
    A = sp.hstack([S, sp.csr_array(D[:, [0, 0, 1, 1, 2]] if kind == "twin columns" else D)], format="csr")
    if kind == "dependent rows":
        A = sp.vstack([A, A[:20] + A[20:40]], format="csr")
    return sp.csr_array(sp.diags_array(1 / sp.linalg.norm(A, axis=1)) @ A)


def planted_program(A):
    rng = np.random.default_rng(1)
    v = rng.standard_normal(A.shape[1])
    x, c = np.maximum(v, 0), np.maximum(-v, 0) + A.T @ rng.standard_normal(A.shape[0])
    return sdpadmm.Problem([c], A, A @ x, cones=NonNegative(len(x))), c @ x


def residual(A, solver):
    r = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    return np.linalg.norm(A @ (A.T @ solver.solve(r)) - r) / np.linalg.norm(r)


@pytest.mark.parametrize("kind", ["diagonal", "band", "bare rows", "twin columns", "dependent rows"])
def test_the_low_rank_update_solves_with_the_whole_matrix(kind):
    A = with_dense_columns(kind)
    solver = Gram(A, FactorCache())
    assert solver.kind == "low-rank update"
    assert residual(A, solver) < 1e-10
    assert not solver.solve(np.zeros(A.shape[0])).any()


def test_the_update_stays_right_at_a_size_where_numpy_reuses_temporaries():
    A = with_dense_columns("diagonal", 40_000)
    solver = Gram(A, FactorCache())
    assert solver.kind == "low-rank update"
    assert max(residual(A, solver) for _ in range(3)) < 1e-9


def test_a_sparse_part_far_smaller_than_the_dense_columns_is_solved_accurately():
    A = with_dense_columns("graded")
    assert residual(A, Gram(A, FactorCache())) < 1e-6


def test_rows_too_many_for_a_dense_factor_are_solved_directly():
    A = with_dense_columns("band", 30_000)
    solver = Gram(A, FactorCache())
    assert solver.kind == "low-rank update" and residual(A, solver) < 1e-10


def test_few_rows_are_factored_as_they_are():
    assert Gram(with_dense_columns("band", 100), FactorCache()).kind == "dense"


@pytest.mark.parametrize("kind", ["diagonal", "band", "dependent rows"])
def test_the_sweeps_find_a_planted_optimum(kind):
    problem, value = planted_program(with_dense_columns(kind))
    verified(problem, sdpadmm.solve(problem, newton=False), value)


@pytest.mark.parametrize("m", [800, 1500])
def test_the_sweeps_prove_contradictory_rows_infeasible(m):
    A = with_dense_columns("diagonal", m)
    problem, _ = planted_program(sp.vstack([A, A[:1] + A[1:2]], format="csr"))
    problem = problem.replace(b_eq=problem.b_eq + (np.arange(m + 1) == m))
    certified(problem, sdpadmm.solve(problem, newton=False, max_iter=500), "farkas")
