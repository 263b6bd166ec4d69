"""Choosing, watching, stopping and resuming the interior-point method."""

import itertools
import signal

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from benchmarks.harness.accuracy import measure
from sdpadmm.cones import Free
from sdpadmm.linalg import gram
from sdpadmm.phases.interior.path import Path

from ...helpers.cvxpy_solving import has_value
from ...helpers.planted_problems import ALL_CONES, plant, verified

PLANTED = plant(41, ALL_CONES, 14, 4, True, "weights")
PROBLEM = PLANTED.problem()


def by_interior(problem=PROBLEM, **settings):
    return sdpadmm.solve(problem, method="interior", **settings)


@pytest.fixture(scope="module")
def cold():
    return verified(PROBLEM, by_interior(), PLANTED.value)


def test_auto_starts_here_on_a_small_problem_with_no_set_up_for_the_sweeps(monkeypatch):
    monkeypatch.setattr(gram, "_factor", lambda _: pytest.fail("the sweeps' factor was made"))
    seen = []
    result = verified(PROBLEM, sdpadmm.solve(PROBLEM, callback=seen.append), PLANTED.value)
    assert result.phase == "interior"
    assert {progress.phase for progress in seen} == {"interior point"}


def test_auto_never_comes_here_without_newton(monkeypatch):
    monkeypatch.setattr(Path, "step", lambda _: pytest.fail("an interior-point step was taken"))
    result = verified(PROBLEM, sdpadmm.solve(PROBLEM, newton=False), PLANTED.value)
    assert result.phase == "admm" and "interior point" not in result.timings


def test_naming_the_method_goes_before_newton():
    assert verified(PROBLEM, by_interior(newton=False), PLANTED.value).phase == "interior"


def test_the_method_can_be_named_through_cvxpy():
    x = cp.Variable(5)
    model = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    assert has_value(model, np.log(5), rel=1e-7, method="interior", tol=1e-8).phase == "interior"
    assert model.constraints[0].dual_value == pytest.approx(np.log(5) - 1, abs=1e-4)


def test_a_q_that_cannot_be_formed_is_refused():
    problem = sdpadmm.Problem(np.ones(5000), Q=lambda x: x + x.mean(), cones=Free(5000))
    with pytest.raises(sdpadmm.InputError, match="'interior' does not apply: Q is an operator"):
        by_interior(problem)


def test_an_unreachable_tolerance_stalls_without_another_phase():
    result = by_interior(tol=1e-19)
    assert (result.status, result.phase) == ("stalled", "interior")
    assert result.objective == pytest.approx(PLANTED.value, rel=1e-8)


@pytest.mark.parametrize("limit", [0, 1, 4])
def test_max_iter_counts_steps_and_the_residuals_are_true(limit):
    result = by_interior(max_iter=limit)
    assert (result.status, result.iterations) == ("max_iter", limit)
    accuracy = measure(PROBLEM, result)
    assert (result.eta, result.gap) == pytest.approx((accuracy.eta, accuracy.gap))


def test_a_callback_sees_each_step_and_can_stop():
    seen = []
    result = by_interior(callback=lambda progress: seen.append(progress) or progress.iteration == 4)
    assert (result.status, result.iterations, result.phase) == ("interrupted", 4, "interior")
    assert [progress.iteration for progress in seen] == [1, 2, 3, 4]
    assert seen[-1].objective == pytest.approx(result.objective)


def test_a_warm_start_at_the_answer_takes_no_step(cold):
    assert verified(PROBLEM, by_interior(warm_start=cold), PLANTED.value).iterations == 0


def test_a_warm_start_saves_steps_on_a_nearby_problem(cold):
    nearby = PROBLEM.replace(C=[1.001 * block for block in PROBLEM.C])
    afresh = verified(nearby, by_interior(nearby))
    assert verified(nearby, by_interior(nearby, warm_start=cold), afresh.objective).iterations < afresh.iterations


def test_a_warm_start_from_another_problem_does_no_harm(cold):
    other = plant(42, ALL_CONES, 14, 4, True, "weights")
    verified(other.problem(), by_interior(other.problem(), warm_start=cold), other.value)


def test_a_saved_run_resumes(cold, tmp_path):
    by_interior(max_iter=cold.iterations - 4).save(tmp_path / "half.npz")
    half = sdpadmm.Result.load(tmp_path / "half.npz")
    assert (half.status, half.phase) == ("max_iter", "interior")
    assert verified(PROBLEM, by_interior(warm_start=half), PLANTED.value).iterations < cold.iterations


def test_the_sweeps_and_the_steps_resume_each_other():
    swept = sdpadmm.solve(PROBLEM, newton=False, max_iter=60)
    assert verified(PROBLEM, by_interior(warm_start=swept), PLANTED.value).phase == "interior"
    stepped = by_interior(max_iter=5)
    assert verified(PROBLEM, sdpadmm.solve(PROBLEM, newton=False, warm_start=stepped), PLANTED.value).phase == "admm"


def test_ctrl_c_within_a_step_returns_the_last_whole_one(monkeypatch):
    step, calls, fifth = Path.step, itertools.count(), by_interior(max_iter=5)

    def interrupted(path):
        if next(calls) == 5:
            signal.raise_signal(signal.SIGINT)
        step(path)

    monkeypatch.setattr(Path, "step", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = by_interior()
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, result.phase) == ("interrupted", "interior")
    assert result.objective == pytest.approx(fifth.objective)
    verified(PROBLEM, by_interior(warm_start=result), PLANTED.value)
