"""Models with few variables and many cones are solved as their duals, whatever the cones."""

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm.cvxpy  # noqa: F401

from ..helpers.phase_watching import each_route


def agrees_with_a_peer(problem, **settings):
    value, duals = problem.solve(solver="CLARABEL"), [np.copy(c.dual_value) for c in problem.constraints]
    assert problem.solve(solver="SDPADMM", tol=1e-8, **settings) == pytest.approx(value, rel=1e-5, abs=1e-6)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        assert constraint.dual_value == pytest.approx(dual, abs=2e-3)
    assert problem.solver_stats.extra_stats.maximize  # as the dual does


@each_route
@pytest.mark.parametrize("size", [cp.log_det, lambda A: cp.sum(cp.power(cp.diag(A), 0.3, approx=False))])
def test_an_ellipsoid_around_many_points(newton, size):
    points, A = np.random.default_rng(0).standard_normal((3, 250)), cp.Variable((3, 3), PSD=True)
    agrees_with_a_peer(cp.Problem(cp.Maximize(size(A)), [cp.norm(A @ points, axis=0) <= 1]), newton=newton)


def test_the_head_of_a_cone_is_kept_once_it_has_a_cost():
    x, t, price = cp.Variable(2), cp.Variable(), cp.Parameter(value=0.0)
    B = np.random.default_rng(0).standard_normal((30, 2))
    problem = cp.Problem(cp.Minimize(cp.sum(x) + price * t), [cp.SOC(t, B @ x - 1), t <= 20 + x[0]])
    free_of_charge = problem.solve(solver="SDPADMM")
    assert t.value == pytest.approx(20 + x.value[0])
    price.value = 2.0
    ours = problem.solve(solver="SDPADMM")
    assert ours > free_of_charge and ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)


def test_a_fixed_moment_has_its_multiplier():
    y = cp.Variable(13)
    hankel = cp.bmat([[y[i + j] for j in range(7)] for i in range(7)])
    agrees_with_a_peer(cp.Problem(cp.Minimize(y[12] - 3 * y[2] + y[1]), [y[0] == 1, hankel + 0.1 * np.eye(7) >> 0]))
