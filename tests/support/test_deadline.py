"""The time limit holds in set-up as in the iterations. The clock and the costs are mocked."""

import itertools
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import PSD
from sdpadmm.conic.recovery import Recovery
from sdpadmm.engine.workspace import Workspace
from sdpadmm.linalg import gram
from sdpadmm.phases.interior.system import System
from sdpadmm.support import costs, deadline

from ..helpers.cvxpy_solving import has_value, solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import plant, verified

PLANTED = plant(21, [PSD(12)], equalities=30)


@pytest.fixture
def clock(monkeypatch):
    """It stands still until a test moves it."""
    clock = SimpleNamespace(now=0.0)
    clock.perf_counter = lambda: clock.now
    monkeypatch.setattr(deadline, "time", clock)
    return clock


def taking(clock, seconds, function):
    def slow(*arguments):
        clock.now += seconds
        return function(*arguments)

    return slow


def test_work_is_refused_before_it_would_overrun(clock):
    with deadline.within(10):
        clock.now = 6
        refused = deadline.refusals()
        assert deadline.remaining() == 4
        assert deadline.fits(3) and not deadline.fits(5)
        assert deadline.refusals() == refused + 1
        with pytest.raises(deadline.OutOfTime):
            deadline.require(5)
    assert deadline.fits(1e9)


def test_a_search_takes_one_step_even_after_the_limit(clock):
    with deadline.within(1):
        assert list(deadline.steps(2, 5)) == [2, 3, 4]
        clock.now = 2
        assert list(deadline.steps(2, 5)) == [2]


@each_route
def test_a_limit_that_passes_in_set_up_gives_a_result_that_resumes(clock, monkeypatch, newton):
    problem = PLANTED.problem()
    monkeypatch.setattr(Workspace, "load", taking(clock, 60, Workspace.load))
    stopped = sdpadmm.solve(problem, time_limit=30, newton=newton)
    assert (stopped.status, stopped.iterations) == ("time_limit", 0)
    verified(problem, sdpadmm.solve(problem, warm_start=stopped, newton=newton), PLANTED.value)


@each_route
@pytest.mark.parametrize("looks", [1, 2, 3, 5, 8, 13, 21])
def test_a_result_resumes_at_whichever_look_at_the_clock_the_limit_passes(clock, looks, newton, steps_in_python):
    problem, ticks = PLANTED.problem(), itertools.count()
    clock.perf_counter = lambda: 1000.0 * (next(ticks) >= looks)
    stopped = sdpadmm.solve(problem, time_limit=100, newton=newton)
    assert stopped.status == "time_limit"
    assert stopped.iterations <= looks
    verified(problem, sdpadmm.solve(problem, warm_start=stopped, newton=newton), PLANTED.value)


@each_route
def test_a_factor_that_would_overrun_is_never_begun(clock, monkeypatch, newton):
    monkeypatch.setattr(costs, "FACTOR_FLOP", 1.0)
    for owner, name in ((gram.dense, "semidefinite"), (gram, "_sparse"), (System, "factor")):
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("a factor was begun"))
    problem = PLANTED.problem()
    result = verified(problem, sdpadmm.solve(problem, time_limit=5, newton=newton), PLANTED.value)
    assert result.phase == "admm"


def test_an_interior_step_that_would_overrun_is_never_begun(clock, monkeypatch):
    problem = PLANTED.problem()
    with monkeypatch.context() as slow:
        slow.setattr(costs, "FACTOR_FLOP", 1.0)
        stopped = sdpadmm.solve(problem, time_limit=5, method="interior")
    assert (stopped.status, stopped.iterations) == ("time_limit", 0)
    verified(problem, sdpadmm.solve(problem, warm_start=stopped, method="interior"), PLANTED.value)


def test_the_limit_ends_a_run_of_interior_steps(clock, monkeypatch, steps_in_python):
    problem = PLANTED.problem()
    monkeypatch.setattr(System, "factor", taking(clock, 10, System.factor))
    stopped = sdpadmm.solve(problem, time_limit=25, method="interior")
    assert (stopped.status, stopped.iterations, stopped.phase) == ("time_limit", 3, "interior")
    verified(problem, sdpadmm.solve(problem, warm_start=stopped, method="interior"), PLANTED.value)


@each_route
def test_recovering_a_cvxpy_model_counts_against_the_limit(clock, monkeypatch, newton):
    monkeypatch.setattr(Recovery, "form", taking(clock, 60, Recovery.form))
    X = cp.Variable((4, 4), PSD=True)
    model = cp.Problem(cp.Maximize(cp.sum(X)), [cp.diag(X) == np.arange(1, 5) ** 2])
    stopped = solved(model, time_limit=30, newton=newton)
    assert (model.status, stopped.status, stopped.iterations) == ("user_limit", "time_limit", 0)
    has_value(model, 100, warm_start=True, newton=newton)
