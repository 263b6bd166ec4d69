"""Data that lie far from zero keep their digits."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import Free, NonNegative
from sdpadmm.quadratic import LeastSquares

from ..helpers.cvxpy_solving import CONCLUSIVE, has_value, solved
from ..helpers.known_verdicts import MIXTURES, as_an_lmi, in_standard_form, is_not_wrong, natively, planted
from ..helpers.phase_watching import each_route
from ..helpers.success_rates import share_of

each_distance = pytest.mark.parametrize("far", [1e4, 3e6, 1e8])


@st.composite
def shifted(draw, verdict, mixtures):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    data = planted(rng, draw(st.sampled_from(mixtures)), draw(st.integers(0, 3)), verdict)
    return replace(data, shift=draw(st.sampled_from([1e8, 1e6, 1e4])))


def natively_shifted(data, **options):
    """For non-negative entries, which become free ones with a bound."""
    origin = data.origin(len(data.c))
    (A, G), (b, h) = np.split(data.A, [data.equalities]), np.split(data.b + data.A @ origin, [data.equalities])
    problem = sdpadmm.Problem(data.c, A, b, G, h, lower=origin, offset=-data.c @ origin, cones=Free(len(origin)))
    result = sdpadmm.solve(problem, **options)
    return result.status, result.objective


@each_route
@pytest.mark.parametrize("solve", [natively_shifted, in_standard_form, as_an_lmi])
@pytest.mark.parametrize("verdict", CONCLUSIVE)
def test_variables_that_are_shifted_by_up_to_1e8(solve, verdict, newton):
    def conclusive(data):
        return is_not_wrong(data, verdict, *solve(data, max_iter=1000, newton=newton))

    mixtures = [[NonNegative(9)]] if solve is natively_shifted else MIXTURES
    assert share_of(conclusive, shifted(verdict, mixtures), 6) >= (0.6 if newton else 0.3)


def regression(far):
    """A, b, and the least sum of squares, which is that of the errors' part outside the range of A."""
    rng = np.random.default_rng(1)
    A, errors = rng.uniform(0.5, 2, (30, 4)), rng.standard_normal(30)
    return A, A @ (far * np.arange(1.0, 5)) + errors, np.linalg.lstsq(A, errors)[1][0]


@each_route
@each_distance
@pytest.mark.parametrize("nonneg", [False, True])
def test_least_squares_with_far_targets_through_cvxpy(nonneg, far, newton):
    (A, b, least), x = regression(far), cp.Variable(4, nonneg=nonneg)
    result = has_value(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), least, newton=newton)
    assert result.objective == pytest.approx(least, rel=2e-5)


@each_route
@each_distance
@pytest.mark.parametrize("cone", [Free(4), NonNegative(4)])
def test_least_squares_with_far_targets(cone, far, newton):
    A, b, least = regression(far)
    result = sdpadmm.solve(sdpadmm.Problem(np.zeros(4), Q=LeastSquares(A, b), cones=cone), newton=newton)
    assert result.status == "optimal", result.message
    assert [result.objective, result.dual_objective] == pytest.approx([least / 2] * 2, rel=2e-5)


@each_route
@each_distance
def test_a_budget_that_is_missed_by_little_is_shared_out(far, newton):
    x, wishes = cp.Variable(4, nonneg=True), far * np.array([1, 2, 4, 0]) - [0, 0, 0, 5]
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - wishes)), [cp.sum(x) == 7 * far + 6])
    has_value(model, 3 * 2**2 + 5**2, newton=newton)
    assert x.value - wishes == pytest.approx([2, 2, 2, 5], abs=1e-3)


@each_distance
def test_the_nearest_matrix_to_a_huge_one_is_never_off(far):
    turn, X = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0], cp.Variable((3, 3), PSD=True)
    model = cp.Problem(cp.Minimize(cp.sum_squares(X - turn @ np.diag([far, 2 * far, -3]) @ turn.T)))
    solved(model, max_iter=1000)
    assert model.status == "optimal" or (far > 1e5 and model.status in ("optimal_inaccurate", "user_limit"))
    assert model.status == "user_limit" or model.value == pytest.approx(9, rel=1e-4)


@each_route
@pytest.mark.parametrize("spelling", ["norm", "square", "lmi", "box"])
@pytest.mark.parametrize(("distance", "status"), [(5.9, "optimal"), (6.1, "infeasible")])
def test_two_balls_at_map_coordinates(spelling, distance, status, newton):
    x, centres = cp.Variable(2), np.array([[612345.6, 4987654.3], [612345.6 + distance, 4987654.3]])
    within = {
        "norm": lambda d: cp.norm(d) <= 3,
        "square": lambda d: cp.sum_squares(d) <= 9,
        "lmi": lambda d: cp.bmat([[3 + d[0], d[1]], [d[1], 3 - d[0]]]) >> 0,
        "box": lambda d: cp.abs(d) <= 3,
    }[spelling]
    model = cp.Problem(cp.Minimize(0), [within(x - centre) for centre in centres])
    assert solved(model, newton=newton).status == status
    assert status != "optimal" or max(np.max(one.violation()) for one in model.constraints) < 1e-3


def test_a_problem_that_is_merely_large_keeps_its_origin():
    data = planted(np.random.default_rng(3), [NonNegative(9)], 2, "optimal")
    status, value = natively(replace(data, b=1e7 * data.b), max_iter=30)
    assert (status, value) == ("optimal", pytest.approx(1e7 * data.value, rel=1e-5))


def test_a_warm_start_is_moved_with_the_origin():
    A, b, _ = regression(1e6)
    solver = sdpadmm.Solver(sdpadmm.Problem(np.zeros(4), Q=LeastSquares(A, b), cones=NonNegative(4)), newton=False)
    assert solver.solve().iterations > solver.solve().iterations == 0


@each_route
@pytest.mark.parametrize("distance", [5.9, 7])
def test_far_balls_hold_though_the_objective_pulls_from_the_origin(distance, newton):
    x, centres = cp.Variable(2), np.array([[612345.6, 4987654.3], [612345.6 + distance, 4987654.3]])
    model = cp.Problem(cp.Minimize(cp.norm(x)), [cp.norm(x - centre) <= 3 for centre in centres])
    if solved(model, newton=newton, max_iter=500).status == "optimal":
        assert max(one.violation() for one in model.constraints) < 0.02
    assert distance < 6 or model.status != "optimal"
