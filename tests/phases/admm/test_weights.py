"""Uneven entrywise and Kronecker weights, against planted solutions and limiting cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import models
from sdpadmm.cones import PSD, Hermitian, NonNegative, SecondOrder
from sdpadmm.quadratic import Kronecker, Weights

from ...helpers.planted_problems import certified, plant, random_block, unit, verified

N, K = 40, 6


def by_sweeps(problem, **settings):
    result = sdpadmm.solve(problem, newton=False, max_iter=2000, **settings)
    assert result.status == "optimal", result.message
    return result


def noisy(seed, in_block=0.0):
    """A correlation matrix plus noise, which is `in_block` times as large in the leading block."""
    rng = np.random.default_rng(seed)
    noise = np.triu(0.2 * rng.standard_normal((N, N)), 1)
    noise[:K, :K] *= in_block
    return np.corrcoef(rng.standard_normal((N, 3 * N))).round(3) + noise + noise.T


def block(inside, outside):
    H = np.full((N, N), outside)
    H[:K, :K] = inside
    return H


@pytest.mark.parametrize("weight", [1e3, 1e5])
@pytest.mark.parametrize("bounds", [{}, {"lower": -0.3}])
def test_a_trusted_block_is_as_good_as_fixed_and_costs_no_more_sweeps(weight, bounds):
    G = noisy(0)
    fixed = by_sweeps(models.nearest_correlation(G, fixed=block(True, False), **bounds), tol=1e-8)
    weighted = by_sweeps(models.nearest_correlation(G, weights=block(weight, 1.0), **bounds))
    assert weighted.objective == pytest.approx(fixed.objective, rel=2e-5)
    assert np.abs(weighted.X - fixed.X).max() < 1e-4 and np.linalg.eigvalsh(weighted.X)[0] > -1e-5
    assert weighted.iterations <= 3 * by_sweeps(models.nearest_correlation(G, **bounds)).iterations


def test_a_heavy_block_that_is_indefinite_is_repaired_by_itself():
    G = noisy(1, in_block=5.0)
    alone = by_sweeps(models.nearest_correlation(G[:K, :K]), tol=1e-9)
    result = by_sweeps(models.nearest_correlation(G, weights=block(1e4, 1.0)))
    assert alone.objective > 0.1 and result.objective == pytest.approx(1e8 * alone.objective, rel=1e-5)
    assert np.abs(result.X[:K, :K] - alone.X).max() < 1e-4


def planted_pair(rng):
    """A singular correlation matrix X, and S + Diag(y) for a complementary S."""
    R = rng.standard_normal((N, 3 * N // 4))
    R /= np.linalg.norm(R, axis=1, keepdims=True)
    null = np.linalg.svd(R)[0][:, R.shape[1] :]
    return R @ R.T, null @ null.T + np.diag(rng.standard_normal(N))


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), pattern=st.sampled_from(["entries", "rows", "few"]))
def test_planted_entrywise_weights_over_ten_orders(seed, pattern):
    rng = np.random.default_rng(seed)
    (X, gradient), logs = planted_pair(rng), np.triu(rng.uniform(0, 10, (N, N)))
    logs = {"entries": logs, "rows": np.triu(np.add.outer(logs[0], logs[0]) / 2), "few": 10 * (logs > 9.5)}[pattern]
    W = 10.0 ** (logs + np.triu(logs, 1).T)
    result = by_sweeps(models.nearest_correlation(X - gradient / W, weights=np.sqrt(W)), tol=1e-7)
    assert result.objective == pytest.approx((gradient**2 / W).sum() / 2, rel=1e-4, abs=1e-5)
    assert np.abs(result.X - X).max() < 1e-3


@pytest.mark.parametrize("second", ["the same", "the identity", "another", "diagonal"])
def test_a_planted_ill_conditioned_kronecker_product(second):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((N, N)))[0] * np.logspace(0, 2, N) for _ in range(2))
    if second == "diagonal":
        U, V = np.diag(np.logspace(0, 2, N)), np.diag(rng.permutation(np.logspace(0, 2, N)))
    V = {"the same": U, "the identity": np.eye(N)}.get(second, V)
    (X, gradient), A, B = planted_pair(rng), U @ U.T, V @ V.T
    QX = (A @ X @ B + B @ X @ A) / 2
    rows, offset = [unit(N, k, k) for k in range(N)], np.vdot(X, QX) / 2
    problem = sdpadmm.Problem(100 * gradient - QX, rows, np.ones(N), Q=Kronecker(A, B), offset=offset)
    result = by_sweeps(problem)
    assert result.objective == pytest.approx(100 * np.vdot(gradient, X), rel=1e-4)
    assert np.abs(result.X - X).max() < 1e-3 and result.iterations < 400
    assert by_sweeps(problem, warm_start=result).iterations <= 10


@pytest.mark.parametrize("bounds", [False, True])
def test_uneven_weights_with_general_rows_and_other_cones(bounds):
    rng, planted = (
        np.random.default_rng(0),
        plant(1, (PSD(12), Hermitian(5), NonNegative(3), SecondOrder(3)), 8, 6, bounds),
    )
    W = [np.where(random_block(rng, cone).real > 0.9, 1e4, 1.0) for cone in planted.data["cones"]]
    C = [c - w * x for c, w, x in zip(planted.data["C"], W, planted.X, strict=True)]
    offset = sum(np.vdot(x, w * x).real / 2 for w, x in zip(W, planted.X, strict=True))
    problem = planted.problem(C=C, Q=Weights(W), offset=offset)
    assert verified(problem, by_sweeps(problem)).objective == pytest.approx(planted.value, rel=2e-5)


def test_uneven_weights_do_not_hide_infeasibility():
    problem = models.nearest_correlation(noisy(2), weights=block(1e3, 1.0), upper=-0.1)
    certified(problem, sdpadmm.solve(problem, newton=False, max_iter=3000), "farkas")


@pytest.mark.parametrize("U", [[[3, 1], [-3, -1]], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]]])
def test_a_square_factor_that_is_singular(U):
    U, n = np.array(U, float), len(U)
    A, X = U @ U.T, unit(n, 0, 0)
    problem = sdpadmm.Problem(np.eye(n) - X - A @ X @ A, [np.eye(n)], [1.0], Q=Kronecker.from_factors(U, U))
    assert by_sweeps(problem).objective == pytest.approx(-(A[0, 0] ** 2) / 2, abs=1e-4, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_cost_that_outweighs_the_light_entries_of_a_kronecker_product(seed):
    rng, n = np.random.default_rng(seed), 5
    U, V, basis = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(3))
    (A, B), X = (M * np.logspace(0, -10, n) @ M.T for M in (U, V)), np.outer(basis[0], basis[0])
    problem = sdpadmm.Problem(np.eye(n) - X - (A @ X @ B + B @ X @ A) / 2, [np.eye(n)], [1.0], Q=Kronecker(A, B))
    assert np.abs(by_sweeps(problem).X - X).max() < 1e-3
