"""Quadratic terms, in each form that they can be given."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import sdpadmm
from sdpadmm import quadratic
from sdpadmm.cones import PSD, Free, NonNegative

from .helpers.planted_problems import dot, random_block, verified

seeds = st.integers(0, 10**6)


def test_a_quadratic_problem_with_everything_agrees_with_clarabel():
    rng, X = np.random.default_rng(0), cp.Variable((6, 6), PSD=True)
    C, G = random_block(rng, PSD(6)), [random_block(rng, PSD(6)) for _ in range(8)]
    U, V = rng.standard_normal((6, 2)), rng.standard_normal((6, 3))
    objective = cp.Maximize(cp.trace(C @ X) - cp.sum_squares(U.T @ X @ V) / 2 + 3)
    constraints = [cp.trace(X) == 2, X >= -0.1, X <= 0.5, *(cp.trace(row @ X) >= -0.3 for row in G)]
    Q = quadratic.Kronecker(U @ U.T, V @ V.T)
    problem = sdpadmm.Problem(C, [np.eye(6)], [2], G, [-0.3] * 8, lower=-0.1, upper=0.5, Q=Q, offset=3, maximize=True)
    verified(problem, sdpadmm.solve(problem), cp.Problem(objective, constraints).solve(solver="CLARABEL"))


@given(seed=seeds)
def test_each_operator_is_its_formula(seed):
    rng, zero = np.random.default_rng(seed), np.zeros((4, 4))
    X, W = random_block(rng, PSD(4)), random_block(rng, PSD(4)) ** 2
    U, V, B, d = (
        rng.standard_normal((4, 2)),
        rng.standard_normal((4, 3)),
        rng.standard_normal((5, 16)),
        rng.standard_normal(5),
    )
    half, normal = U @ U.T @ X @ V @ V.T, (B.T @ B @ X.ravel()).reshape(4, 4)
    for Q, expected in [
        (quadratic.Identity(2), 2 * X),
        (quadratic.Weights(W), W * X),
        (quadratic.Kronecker.from_factors(U, V), (half + half.T) / 2),
        (sp.csr_array(B.T @ B), (normal + normal.T) / 2),
        (quadratic.LeastSquares(B, d), (normal + normal.T) / 2),
        ([lambda M: W @ W @ M @ W @ W], W @ W @ X @ W @ W),
    ]:
        assert sdpadmm.Problem(zero, Q=Q).Q(X) == pytest.approx(expected)
    for form in (B, sp.csr_array(B), aslinearoperator(B), [(M + M.T) / 2 for M in B.reshape(5, 4, 4)]):
        problem = sdpadmm.Problem(zero, Q=quadratic.LeastSquares(form, d))
        value = dot(X, problem.Q(X)) / 2 + dot(problem.C, X) + problem.offset
        assert value == pytest.approx(np.sum((B @ X.ravel() - d) ** 2) / 2)


def test_a_sparse_quadratic_term_and_one_operator_for_each_block():
    M = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(5, 5))
    c = -M @ np.arange(5.0)
    problem = sdpadmm.Problem(c, Q=M, cones=Free(5))
    assert pytest.approx(np.arange(5), abs=1e-4) == verified(problem, sdpadmm.solve(problem)).X
    problem = sdpadmm.Problem(
        [c, -np.eye(2), np.ones(1)], Q=[M, quadratic.Identity(2), None], cones=[Free(5), PSD(2), NonNegative(1)]
    )
    verified(problem, sdpadmm.solve(problem), c @ np.arange(5) / 2 - 0.5)


@pytest.mark.parametrize("heavy", [1e14, 1e20])
def test_a_row_in_small_units_stays_in_a_kronecker_product(heavy):
    A = np.diag([heavy, 1.0])  # the objective has the term X[1, 1]² / 2 - X[1, 1]
    result = sdpadmm.solve(sdpadmm.Problem(np.diag([0.0, -1.0]), Q=quadratic.Kronecker(A, A)))
    assert result.status == "optimal" and result.objective == pytest.approx(-0.5, abs=1e-5)


@given(seeds)
def test_a_factor_keeps_the_rank_and_each_entry_in_any_units(seed):
    rng = np.random.default_rng(seed)
    U, units = rng.integers(-3, 4, (5, 3)).astype(float), 2.0 ** rng.integers(-40, 40, 5)
    factor = quadratic.psd_factor(units[:, None] * (U @ U.T) * units, "A") / units[:, None]
    assert factor.shape[1] == np.linalg.matrix_rank(U)
    assert np.abs(factor @ factor.T - U @ U.T)[U.any(axis=1)][:, U.any(axis=1)].max() < 1e-10


def test_rounding_errors_in_a_row_of_zeros_do_not_spoil_a_factor():
    A = np.array([[2.0, 1e-16, 1.0], [1e-16, 1e-40, -1e-16], [1.0, -1e-16, 1.0]])
    factor = quadratic.psd_factor(A, "A")
    assert factor.shape[1] == 2 and np.abs(factor @ factor.T - A).max() < 1e-14


def test_a_function_is_not_blamed_for_rounding_near_its_null_space():
    A = np.outer([0.1, 0.3, -0.7], [0.1, 0.3, -0.7])
    problem, v = sdpadmm.Problem(np.eye(3), Q=lambda X: A @ X @ A), np.array([0.1, 2.3, 1.0])
    assert np.abs(problem.Q(np.outer(v, v))).max() < 1e-14
