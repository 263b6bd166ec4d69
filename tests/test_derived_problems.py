"""A problem that is made from another keeps only what still holds."""

import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import PSD, NonNegative
from sdpadmm.quadratic import LeastSquares

from .helpers.phase_watching import each_route
from .helpers.planted_problems import unit, verified

# Each change of `hyperbola`, with the new least value. The new trace is far over the stated bound.
CHANGES = {
    "a cut": (lambda problem: problem.with_inequalities([unit(2, 1, 1)], [50]), 50 + 4 * 4 / 50),
    "b_eq": (lambda problem: problem.replace(b_eq=[30]), 120),
    "b_ineq": (lambda problem: problem.replace(b_ineq=[20]), 80 + 4 / 20),
    "C": (lambda problem: problem.replace(C=np.diag([400.0, 1])), 80),
}


def hyperbola():
    """The least of 4a + b with ab >= 4 is 8, at a trace of 5."""
    return sdpadmm.Problem(np.diag([4.0, 1]), [unit(2, 0, 1)], [2], [unit(2, 0, 0)], [0.01], trace_bound=5.5)


@each_route
def test_a_stated_trace_bound_gives_a_safe_bound(newton):
    assert 8 - 1e-3 <= sdpadmm.solve(hyperbola(), newton=newton).bound <= 8


@each_route
@pytest.mark.parametrize("name", CHANGES)
def test_a_stated_trace_bound_does_not_outlive_a_change(name, newton):
    change, least = CHANGES[name]
    problem = change(hyperbola())
    verified(problem, sdpadmm.solve(problem, newton=newton), least)
    for steps in (1, 3, 12):
        bound = sdpadmm.solve(problem, newton=newton, max_iter=steps, sigma=20).bound
        assert bound is None or bound <= least
    with pytest.raises(sdpadmm.InputError, match="cutoff needs a safe bound"):
        sdpadmm.solve(problem, newton=newton, cutoff=least)


@each_route
def test_a_trace_that_the_rows_fix_follows_their_side(newton):
    problem = sdpadmm.Problem(np.diag([-2.0, 1, 3]), [np.eye(3)], [1]).replace(b_eq=[25])
    assert -50.01 <= sdpadmm.solve(problem, newton=newton).bound <= -50
    assert sdpadmm.solve(problem, newton=newton, max_iter=2).bound <= -50


def fit(C, **options):
    """The least of c t + ½(t - 7)² over the trace t is 7c - c²/2, for C = cI."""
    return sdpadmm.Problem(C, Q=LeastSquares([np.eye(3)], [7.0]), **options)


@each_route
@pytest.mark.parametrize(
    ("cost", "c"),
    [
        pytest.param(lambda problem: problem.C, 2, id="its own"),
        pytest.param(lambda problem: np.array(problem.C), 2, id="a plain copy"),
        pytest.param(lambda problem: problem.C + np.eye(3), 3, id="its own, shifted"),
        pytest.param(lambda problem: 4 * np.eye(3), 4, id="a new one"),
    ],
)
def test_the_linear_part_of_least_squares_counts_once(cost, c, newton):
    problem = fit(2 * np.eye(3))
    derived = problem.replace(C=cost(problem))
    verified(derived, sdpadmm.solve(derived, newton=newton), 7 * c - c**2 / 2)


@each_route
def test_the_linear_part_counts_once_in_a_maximisation_replaced_twice(newton):
    problem = fit(-2 * np.eye(3), maximize=True)
    once = problem.replace(C=problem.C - np.eye(3))
    twice = once.replace(C=once.C - np.eye(3))
    verified(twice, sdpadmm.solve(twice, newton=newton), -(7 * 4 - 4**2 / 2))


@each_route
def test_the_linear_part_counts_once_in_each_block_of_a_solver(newton):
    rows = [[np.eye(2), np.zeros(1)], [np.zeros((2, 2)), np.ones(1)]]
    problem = sdpadmm.Problem([np.eye(2), np.ones(1)], Q=LeastSquares(rows, [5.0, 6]), cones=[PSD(2), NonNegative(1)])
    solver = sdpadmm.Solver(problem, newton=newton)
    solver.update(C=[problem.C[0], np.array([2.0])])
    assert solver.solve().objective == pytest.approx((5 - 1 / 2) + (12 - 2), rel=2e-5)
