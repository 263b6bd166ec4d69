"""Data that span many orders, where noise, far-out solutions and rays are easily mistaken for each other."""

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import NonNegative
from sdpadmm.cvxpy import SDPADMM
from sdpadmm.phases.admm.phase import AdmmPhase
from sdpadmm.phases.interior.phase import InteriorPhase
from tests.helpers.phase_watching import each_route

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def minimised(objective, constraints, **settings):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=SDPADMM(), **settings)
    return problem


def hermitian_with(eigenvalues, rng):
    n = len(eigenvalues)
    U = np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))[0]
    return U @ np.diag(eigenvalues) @ U.conj().T


@pytest.mark.parametrize("seed", range(3))
def test_the_imaginary_part_that_an_inverse_leaves_is_noise(seed):
    rng = np.random.default_rng(seed)
    B = np.linalg.inv(hermitian_with(np.geomspace(1, 1e-3, 5), rng))
    C, X = hermitian_with(rng.standard_normal(5), rng), cp.Variable((5, 5), hermitian=True)
    cost, state, level = cp.real(cp.trace(C @ X)), [X >> 0, cp.real(cp.trace(X)) == 1], np.trace(B).real / 5
    expected = minimised(cost, [*state, cp.real(cp.trace(B @ X)) == level]).value
    assert minimised(cost, [*state, cp.trace(B @ X) == level]).value == pytest.approx(expected, abs=1e-5)


def test_a_small_row_beside_a_huge_one_is_data():
    x = cp.Variable(2, nonneg=True)
    problem = minimised(-cp.sum(x), [1e-9 * x[0] + 3e-9 * x[1] <= 7e-9, 1e7 * cp.sum(x) <= 1e9])
    assert problem.value == pytest.approx(-7, rel=1e-5)


def test_a_small_cost_beside_a_huge_one_counts_in_the_bound():
    result = sdpadmm.solve(sdpadmm.Problem([np.array([1e12, -1e-3])], upper=1e4, cones=[NonNegative(2)]))
    assert -10.001 < result.bound <= -10


@pytest.mark.parametrize(
    ("function", "floor", "value"),
    [(lambda x: x**4, 30, 30**4), (cp.square, 1e3, 1e6), (cp.exp, 16, np.exp(16))],
    ids=["quartic", "square", "exponential"],
)
def test_a_steep_function_far_from_its_origin_is_solved(function, floor, value):
    x, t = cp.Variable(), cp.Variable()
    problem = minimised(t, [function(x) <= t, x >= floor])
    assert problem.status == "optimal" and problem.value == pytest.approx(value, rel=1e-4)


def test_a_solution_beyond_double_precision_gets_no_false_certificate():
    w = cp.Variable(51)
    problem = minimised(w[50], [w[0] >= 1, w[1:] >= 2 * w[:-1]], max_iter=1000)
    assert problem.status == "user_limit" or problem.value == pytest.approx(2.0**50, rel=1e-4)


def test_an_exponential_at_the_limit_of_precision_is_not_called_infeasible():
    x, t = cp.Variable(), cp.Variable()
    problem = minimised(t, [cp.exp(x) <= t, x >= 25], max_iter=300)
    assert problem.status in ("optimal", "user_limit") and problem.value == pytest.approx(np.exp(25), rel=1e-3)


@each_route
def test_a_face_holds_where_its_row_has_little_weight(newton):
    W = np.diag([1, 1e-7, 0])
    result = sdpadmm.solve(sdpadmm.Problem(np.diag([0, -1.0, 0]), [W, np.eye(3)], [0, 1]), newton=newton)
    assert result.status == "optimal" and result.objective == pytest.approx(0, abs=1e-5)


def test_a_start_that_was_far_out_for_the_old_data_is_dropped():
    C = np.ones((3, 3)) - np.eye(3)
    solver = sdpadmm.Solver(sdpadmm.Problem(C, [np.diag(row) for row in np.eye(3)], np.full(3, 1e8)), newton=False)
    solver.solve()
    solver.update(b_eq=np.ones(3))
    assert solver.solve(max_iter=2000).objective == pytest.approx(-3, abs=1e-4)


def test_a_failed_factor_ends_its_phase_and_not_the_solve(monkeypatch):
    def fail(self):
        raise np.linalg.LinAlgError("the factor failed")

    problem = sdpadmm.Problem(np.diag([1.0, 2.0]) + 1, [np.eye(2)], [1])
    monkeypatch.setattr(InteriorPhase, "advance", fail)
    assert sdpadmm.solve(problem).objective == pytest.approx((5 - 5**0.5) / 2, abs=1e-5)
    monkeypatch.setattr(AdmmPhase, "advance", fail)
    assert "the factor failed" in sdpadmm.solve(problem, newton=False).message
