"""Ctrl-C ends a CVXPY user's loop, and loses no work."""

import signal

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import PSD

from ..helpers.cvxpy_solving import has_value, solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import plant, verified

pytestmark = each_route
PLANTED = plant(11, [PSD(9)], equalities=20)


@pytest.fixture(autouse=True)
def default_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def ctrl_c_near_the_end(progress):
    if progress.eta < 1e-3:
        signal.raise_signal(signal.SIGINT)


def planted_model():
    problem, X = PLANTED.problem(), cp.Variable((9, 9), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(problem.C @ X)), [problem.A_eq @ cp.vec(X, order="C") == problem.b_eq])


def test_ctrl_c_is_raised_and_the_next_solve_starts_from_the_iterate(newton):
    cold = has_value(planted_model(), PLANTED.value, newton=newton)
    model = planted_model()
    with pytest.raises(KeyboardInterrupt):
        solved(model, newton=newton, callback=ctrl_c_near_the_end)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert has_value(model, PLANTED.value, newton=newton, warm_start=True).iterations < cold.iterations


def test_a_callback_that_stops_the_solve_raises_nothing(newton):
    model = planted_model()
    result = solved(model, newton=newton, callback=lambda _: True)
    assert (model.status, result.status) == ("user_limit", "interrupted")
    assert np.isfinite(model.variables()[0].value).all()


def test_the_native_solve_returns_the_iterate_instead(newton):
    problem = PLANTED.problem()
    stopped = sdpadmm.solve(problem, newton=newton, callback=ctrl_c_near_the_end)
    assert stopped.status == "interrupted" and "by the user" in stopped.message
    assert stopped.eta < 1e-3
    verified(problem, sdpadmm.solve(problem, newton=newton, warm_start=stopped), PLANTED.value)
