"""Limits, callbacks, warm starts, and what a solve leaves behind."""

import gc
import signal
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

import sdpadmm
from benchmarks.harness.accuracy import measure
from problems import biq
from sdpadmm import models, solve
from sdpadmm.cones import PSD
from sdpadmm.linalg import gram
from sdpadmm.phases.admm.kernels.relaxed import Relaxed

from .helpers.phase_watching import each_route
from .helpers.planted_problems import ALL_CONES, cycle, plant, random_block, unit, verified


@pytest.fixture(scope="module")
def problem():
    return models.biq(*biq.example(50))


@pytest.fixture(scope="module")
def solved(problem):
    return solve(problem)


@pytest.mark.parametrize("limit", [0, 1, 7, 53])
def test_an_early_stop_returns_an_iterate_in_the_cone_with_true_residuals(problem, limit):
    result = solve(problem, max_iter=limit, newton=False)
    assert result.phase == "admm" or limit == 0
    assert (result.status, result.iterations) == ("max_iter", limit)
    assert np.linalg.eigvalsh(result.X)[0] >= -1e-12
    accuracy = measure(problem, result)
    assert (result.eta, result.gap) == pytest.approx((accuracy.eta, accuracy.gap))
    assert "against tol" in result.message and "max_iter" in result.message


def test_the_time_limit(problem):
    result = solve(problem, time_limit=0)
    assert (result.status, result.iterations) == ("time_limit", 0)


@each_route
def test_an_unreachable_tolerance_stalls_at_the_best_iterate(newton):
    planted = plant(equalities=5, cones=[PSD(4)])
    result = solve(planted.problem(), tol=1e-19, newton=newton)
    assert newton or result.phase == "admm"
    assert result.status == "stalled" and result.eta < 1e-12 and "larger tol" in result.message


def test_a_callback_sees_progress_and_can_stop(problem):
    seen = []
    result = solve(
        problem,
        newton=False,
        callback=lambda progress: seen.append((progress, progress.result())) or progress.iteration >= 30,
    )
    assert (result.status, result.iterations, result.phase) == ("interrupted", 30, "admm")
    assert [progress.iteration for progress, _ in seen] == [10, 20, 30]
    # Progress shows the iterate of an inexact projection, whose error is a part of the iterate's own.
    assert seen[-1][0].objective == pytest.approx(result.objective, rel=result.eta)
    assert seen[-1][1].objective == pytest.approx(result.objective, rel=1e-9)
    assert seen[0][1].iterations == 10


def test_ctrl_c_returns_the_current_iterate(problem, monkeypatch):
    sweep, calls = Relaxed.sweep, iter(range(10**6))

    def interrupted(kernel, pace):
        if next(calls) == 83:
            signal.raise_signal(signal.SIGINT)
        sweep(kernel, pace)

    monkeypatch.setattr(Relaxed, "sweep", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = solve(problem, newton=False)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (result.status, result.iterations, result.phase) == ("interrupted", 84, "admm")
    assert result.eta < 0.05 and result.bound is not None


def test_a_solve_prints_nothing_and_restores_the_threads(problem, capfd):
    def threads():
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        return [pool["num_threads"] for pool in pools if "scipy" in pool["filepath"]]

    def fail(_):
        during.append(threads())
        raise RuntimeError("the caller's own")

    during = []
    with threadpoolctl.threadpool_limits(2):
        before = threads()
        with pytest.raises(RuntimeError, match="own"):
            solve(problem, callback=fail)
        assert threads() == before and set(during[0]) <= {1}
    solve(problem)
    assert capfd.readouterr() == ("", "")
    solve(problem, verbose=True)
    assert "optimal after" in capfd.readouterr().out


def test_importing_the_package_leaves_the_heavy_libraries_alone():
    code = "import sys, sdpadmm; assert not {'cvxpy', 'rich', 'matplotlib', 'distributed'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("method", ["auto", "spadmm3c", "sgs-inpadmm"])
def test_a_warm_start_at_the_answer_ends_at_once(method):
    problem = plant(7, ALL_CONES, 15, 5, True, "operator").problem()
    assert verified(problem, solve(problem, warm_start=solve(problem, tol=1e-9), method=method)).iterations <= 20


@each_route
def test_a_run_that_was_broken_off_resumes(problem, newton):
    solved = solve(problem, newton=newton)
    half = solve(problem, max_iter=solved.iterations // 2, newton=newton)
    rest = verified(problem, solve(problem, warm_start=half, newton=newton), solved.objective)
    assert newton or rest.phase == "admm"
    assert rest.iterations < 0.8 * solved.iterations


def test_a_warm_start_after_cuts_were_added(problem, solved):
    worst = np.argsort((solved.X[:-1, :-1] - solved.X[-1, :-1]).ravel())[-10:]
    cuts = [unit(51, 50, j) - unit(51, i, j) for i, j in zip(*np.divmod(worst, 50), strict=True)]
    first = problem.with_inequalities(cuts[:5], np.zeros(5))
    second = first.with_inequalities(cuts[5:], np.zeros(5))
    result = verified(second, solve(second, warm_start=solve(first, warm_start=solved)), solve(second).objective)
    assert result.objective > solved.objective


def test_a_solver_keeps_its_factor_while_the_cost_and_the_right_side_change(monkeypatch):
    factor, calls = gram.dense.semidefinite, []
    monkeypatch.setattr(gram.dense, "semidefinite", lambda M: calls.append(1) or factor(M))
    problem = models.kmeans(np.random.default_rng(0).standard_normal((40, 2)), 3)
    solver = sdpadmm.Solver(problem, newton=False)
    cold, _ = solver.solve(), calls.clear()
    changes = {"C": problem.C + 1e-3 * random_block(np.random.default_rng(1), PSD(40)), "b_eq": problem.b_eq * 1.001}
    solver.update(**changes)
    warm = solver.solve()
    assert cold.phase == warm.phase == "admm"
    assert not calls and warm.iterations < cold.iterations
    verified(problem.replace(**changes), warm, solve(problem.replace(**changes)).objective)


@pytest.mark.parametrize("settings", [{"newton": False}, {"method": "interior"}, {"method": "factorised"}], ids=str)
def test_the_bound_so_far_is_valid_and_builds_no_result(settings, monkeypatch):
    built, bounds, make = [], [], sdpadmm.Result.__init__
    monkeypatch.setattr(sdpadmm.Result, "__init__", lambda *a, **k: built.append(1) or make(*a, **k))
    result = sdpadmm.solve(models.maxcut(cycle(31)), callback=lambda now: bounds.append(now.bound), **settings)
    optimum = 31 * (1 + np.cos(np.pi / 31)) / 2
    assert bounds == sorted(bounds, reverse=True) and optimum <= result.bound <= bounds[-1] < optimum + 1e-2
    assert len(built) == 1


def test_there_is_no_bound_so_far_where_no_trace_is_bounded():
    bounds = []
    sdpadmm.solve(sdpadmm.Problem(np.eye(2), [unit(2, 0, 1)], [1]), callback=lambda now: bounds.append(now.bound))
    assert set(bounds) == {None}


@pytest.mark.parametrize(("newton", "factor"), [(True, "dense, of order 9"), (False, "diagonal")])
def test_the_display_speaks_before_the_first_iteration_and_names_the_factor(newton, factor, capsys):
    sdpadmm.solve(models.maxcut(cycle(9)), verbose=True, newton=newton)
    before = capsys.readouterr().out.split("iteration")[0]
    assert "set-up     analysing" in before and f"factor     {factor}" in before


def test_a_phase_that_is_planned_but_never_runs_is_charged_nothing():
    result = sdpadmm.solve(models.maxcut(cycle(9)), method="interior", max_iter=0)
    assert result.iterations == 0 and result.timings["setup"] > 0 and "interior point" not in result.timings


@pytest.mark.parametrize("settings", [{}, {"newton": False}, {"method": "factorised"}], ids=str)
def test_a_solve_leaves_nothing_for_the_garbage_collector(settings):
    """A cycle would keep all of a run's arrays alive."""
    problem = models.maxcut(cycle(9))
    solve(problem, **settings)
    gc.collect()
    solve(problem, **settings)
    assert not gc.collect()
