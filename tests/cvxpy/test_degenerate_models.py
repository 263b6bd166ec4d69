"""Small, badly conditioned models with closed-form answers. The sweeps alone may give up, but may not be wrong."""

import cvxpy as cp
import numpy as np
import pytest

from sdpadmm.cones import PSD

from ..helpers.cvxpy_solving import CONCLUSIVE, solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import random_block

pytestmark = each_route


def answers(model, status, value, newton):
    result = solved(model, newton=newton, max_iter=300)
    if newton or model.status in CONCLUSIVE:
        assert model.status == status, result.message
        assert model.value == pytest.approx(value, rel=2e-5, abs=2e-5)


def rotation(rng, order):
    return np.linalg.qr(rng.standard_normal((order, order)))[0]


def with_spectrum(rng, values):
    U = rotation(rng, len(values))
    M = (U * values) @ U.T
    return (M + M.T) / 2


@pytest.mark.parametrize("spectrum", [(0.9, 0.1), (0.6, 0.3, 0.1)])
def test_the_relative_entropy_of_coherence(spectrum, newton):
    state = with_spectrum(np.random.default_rng(1), spectrum)
    weights, diagonal = cp.Variable(len(state)), np.diag(state)
    model = cp.Problem(cp.Minimize(cp.quantum_rel_entr(cp.Constant(state), cp.diag(weights))), [cp.sum(weights) == 1])
    answers(model, "optimal", spectrum @ np.log(spectrum) - diagonal @ np.log(diagonal), newton)


@pytest.mark.parametrize(("axes", "centre"), [((5, 0.7), (-60, 35)), ((3, 2, 0.5), (20, -30, 45))])
def test_the_least_ellipsoid_around_points_far_from_the_origin(axes, centre, newton):
    n = len(axes)
    tips = with_spectrum(np.random.default_rng(2), axes)
    points = np.vstack([tips, -tips, tips / 3]) + centre
    lifted = np.column_stack([points, np.ones(len(points))])
    M = cp.Variable((n + 1, n + 1), PSD=True)
    model = cp.Problem(cp.Maximize(cp.log_det(M[:n, :n])), [cp.diag(lifted @ M @ lifted.T) <= 1])
    answers(model, "optimal", -2 * np.log(axes).sum(), newton)


@pytest.mark.parametrize("order", [2, 4, 5])
def test_the_largest_matrix_below_two_nearly_singular_ones(order, newton):
    rng = np.random.default_rng(order)
    T = rotation(rng, order) * np.geomspace(1, 0.03, order)
    first, second = rng.uniform(0.1, 3, (2, order))
    X = cp.Variable((order, order), PSD=True)
    model = cp.Problem(cp.Maximize(cp.log_det(X)), [X << (T * values) @ T.T for values in (first, second)])
    answers(model, "optimal", np.linalg.slogdet((T * np.minimum(first, second)) @ T.T)[1], newton)


@pytest.mark.parametrize("widths", [(5e-4, 4e-3), (2e-3, 1e-3, 6e-3, 1e-2)])
def test_the_largest_ellipsoid_in_a_tiny_box(widths, newton):
    rng, n = np.random.default_rng(3), len(widths)
    normals, middle = rotation(rng, n), rng.uniform(-2, 2, n)
    shape, centre = cp.Variable((n, n), PSD=True), cp.Variable(n)
    reach, shift = cp.norm(normals @ shape, axis=1), normals @ (centre - middle)
    model = cp.Problem(cp.Maximize(cp.log_det(shape)), [reach + side * shift <= np.array(widths) for side in (1, -1)])
    answers(model, "optimal", np.log(widths).sum(), newton)


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize(("rate", "status", "value"), [(0.999, "infeasible", np.inf), (1.001, "optimal", 0)])
def test_a_decay_rate_just_beside_the_spectral_radius(order, rate, status, value, newton):
    A = np.random.default_rng(order).standard_normal((order, order))
    A /= np.abs(np.linalg.eigvals(A)).max()
    P = cp.Variable((order, order), symmetric=True)
    decays = [M.T @ P @ M << rate**2 * P for M in (A, 0.8 * A @ A @ A)]
    answers(cp.Problem(cp.Minimize(0), [P >> np.eye(order), *decays]), status, value, newton)


@pytest.mark.parametrize(("count", "order"), [(1200, 2), (300, 4)])
def test_a_batch_of_small_blocks(count, order, newton):
    rng = np.random.default_rng(5)
    C = np.array([random_block(rng, PSD(order)) for _ in range(count)])
    traces, X = rng.uniform(1, 2, count), cp.Variable(C.shape, symmetric=True)
    constraints = [X >> 0, sum(X[:, k, k] for k in range(order)) == traces]
    model = cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, X))), constraints)
    answers(model, "optimal", traces @ np.linalg.eigvalsh(C)[:, -1], newton)


@pytest.mark.parametrize("shape", [(2500, 8), (10_000, 3)])
def test_tall_least_squares(shape, newton):
    rng = np.random.default_rng(6)
    A, b = rng.uniform(-1, 2, shape), rng.uniform(-1, 2, shape[0])
    x, best = cp.Variable(shape[1]), np.linalg.solve(A.T @ A, A.T @ b)
    answers(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), "optimal", np.sum((A @ best - b) ** 2), newton)
