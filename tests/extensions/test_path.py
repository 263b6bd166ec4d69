"""The compiled interior-point loop takes the steps of its twin, and a tiny problem is tried unprepared."""

import os
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative, SecondOrder
from sdpadmm.engine.workspace import Workspace
from sdpadmm.phases.interior import compiled_path, plan, shortcut
from sdpadmm.phases.interior.form import Form
from sdpadmm.phases.interior.path import Path
from sdpadmm.phases.interior.system import System
from sdpadmm.problem import statement_of

from ..helpers.cvxpy_solving import has_value, solved
from ..helpers.planted_problems import plant, verified

CONES = [PSD(2), PSD(4), PSD(9), Hermitian(2), Hermitian(6), NonNegative(3), SecondOrder(2), SecondOrder(5), Free(2)]


def both_paths(problem):
    program = statement_of(problem).program
    form = Form(program, None if program.Q is None else program.Q.formed())
    kernel, seconds = shortcut.kernel_for(form)
    system, start = (
        compiled_path.CompiledSystem(plan.Plan(form, [], seconds, kernel=kernel)),
        (form.centre, 0 * form.b, form.centre),
    )
    system.reset()
    return compiled_path.CompiledPath(form, system, *start, go_on=False), Path(
        form, System(plan.dense_plan(form)), *start
    )


@settings(max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    cones=st.lists(st.sampled_from(CONES), max_size=4),
    rows=st.sampled_from([(2, 0), (3, 4), (0, 5)]),
    Q=st.sampled_from([None, "weights", "operator"]),
    kept=st.sampled_from([1.0, 0.1]),
)
def test_the_iterates_are_the_same(seed, cones, rows, Q, kept):
    """Sparse rows take their entries pair by pair, and dense ones are scaled."""
    rng, planted = np.random.default_rng(seed), plant(seed, [PSD(3), *cones], *rows, seed % 3 == 0, Q)
    for row in planted.data.get("A_eq", []):
        for block in row[1:]:
            is_kept = rng.random(block.shape) < kept
            block *= is_kept | is_kept.T
    ours, theirs = both_paths(planted.problem())
    for _ in range(3):
        mine, reference = (np.concatenate(path.steps(1, 0.0)[0][:3]) for path in (ours, theirs))
        assert mine == pytest.approx(reference, rel=1e-5, abs=1e-6)


@given(seed=st.integers(0, 10**6), repeated=st.booleans())
def test_the_iterates_by_qr_are_the_same(seed, repeated):
    planted = plant(seed, CONES[:-1], 12, 3)
    rows, sides = planted.data["A_eq"], planted.data["b_eq"]
    ours, theirs = both_paths(planted.problem(A_eq=rows[:repeated] + rows, b_eq=np.append(sides[:repeated], sides)))
    assert ours._system.sharpen() and theirs._system.sharpen()
    for _ in range(3):
        mine, reference = (np.concatenate(path.steps(1, 0.0)[0][:3:2]) for path in (ours, theirs))
        assert mine == pytest.approx(reference, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_data_that_overflow_end_the_steps(bad):
    ours, _ = both_paths(plant(0, CONES, 8).problem())
    ours._form.c[:] = bad
    with pytest.raises(np.linalg.LinAlgError):
        for _ in range(200):
            ours.steps(1, 0.0)


@pytest.mark.parametrize("cone", [Free(2), NonNegative(2), PSD(2)], ids=str)
def test_a_problem_with_no_rows(cone):
    problem = sdpadmm.Problem([np.ones(cone.shape)], cones=cone, Q=sdpadmm.quadratic.Identity())
    verified(problem, sdpadmm.solve(problem), -1.0 if cone == Free(2) else 0.0)


def test_watching_changes_no_digit_and_the_history_has_every_step():
    planted, seen = plant(1, CONES, 20, 5), []
    quiet, watched = sdpadmm.solve(planted.problem()), sdpadmm.solve(planted.problem(), callback=seen.append)
    assert verified(planted.problem(), quiet, planted.value).objective == watched.objective
    assert [one.iteration for one in seen] == list(quiet.history["iteration"]) == [*range(1, quiet.iterations + 1)]
    assert quiet.history["objective"] == pytest.approx(watched.history["objective"])


def test_the_limits_and_the_callback_stop_it():
    problem = plant(1, CONES, 20).problem()
    limits = [{"max_iter": 3}, {"callback": lambda progress: progress.iteration == 3}, {"time_limit": 0}]
    stops = [sdpadmm.solve(problem, **limit) for limit in limits]
    assert [(one.status, one.iterations) for one in stops] == [("max_iter", 3), ("interrupted", 3), ("time_limit", 0)]
    for stopped in stops:
        verified(problem, sdpadmm.solve(problem, warm_start=stopped))


def test_ctrl_c_between_two_strides_gives_a_result(monkeypatch):
    steps = compiled_path.CompiledPath.steps

    def interrupted(path, most, error):
        if path._kernel.tau != 1:
            raise KeyboardInterrupt
        return steps(path, 2, error)

    monkeypatch.setattr(compiled_path.CompiledPath, "steps", interrupted)
    result = sdpadmm.solve(plant(1, CONES, 20).problem())
    assert result.status == "interrupted" and result.history["iteration"][-1] == 2


@pytest.fixture
def prepared(monkeypatch):
    """Counts the programs that go the long way."""
    calls, load = [], Workspace.load
    monkeypatch.setattr(Workspace, "load", lambda *arguments: calls.append(1) or load(*arguments))
    return calls


def test_only_a_tiny_problem_of_moderate_sizes_goes_unprepared(prepared):
    C, rows = np.array([[2.0, 1], [1, 2]]), [np.eye(2)]
    for scale, count in ((1.0, 0), (1e8, 1), (1e-8, 2)):
        problem = sdpadmm.Problem(scale * C, rows, [1.0])
        verified(problem, sdpadmm.solve(problem), scale)
        assert len(prepared) == count


@pytest.mark.parametrize(("links", "factor"), [(2, 1e4), (4, 100.0)])
def test_a_chain_of_moderate_factors_magnifies_no_error(links, factor):
    x = cp.Variable(links + 1, nonneg=True)
    has_value(cp.Problem(cp.Maximize(x[-1]), [x[0] <= 0, x[1:] <= factor * x[:-1], x[-1] <= 1]), 0.0, rel=1e-3)
    assert solved(cp.Problem(cp.Maximize(x[0]), [x[1:] >= factor * x[:-1]])).status != "optimal"


def test_the_best_point_of_the_first_run_outlives_it():
    problem = plant(0, [PSD(3)], 3).problem()
    results = [sdpadmm.solve(problem, tol=1e-18, max_iter=limit) for limit in range(12, 40, 3)]
    assert max(result.eta for result in results) < 1e-8
    assert all(result.history["iteration"][0] == 1 for result in results)


def test_what_the_kernel_leaves_open_goes_the_long_way(prepared, monkeypatch):
    def failing(path, most, error):
        if path._go_on:
            return steps(path, most, error)
        raise np.linalg.LinAlgError

    steps, problem = compiled_path.CompiledPath.steps, sdpadmm.Problem(np.array([[2.0, 1], [1, 2]]), [np.eye(2)], [1.0])
    monkeypatch.setattr(compiled_path.CompiledPath, "steps", failing)
    assert verified(problem, sdpadmm.solve(problem), 1.0).phase == "interior" and prepared


def test_python_goes_on_from_the_iterate_where_the_kernel_stops(the_long_way, monkeypatch):
    class Tiring:
        def __init__(self, kernel):
            self._kernel, self._left = kernel, 3

        def run(self, most, *rule):
            figures, points = self._kernel.run(min(most, self._left), *rule)
            self._left -= len(figures)
            return figures, points

        def __getattr__(self, name):
            return getattr(self._kernel, name)

    planted, make = plant(1, CONES, 20), compiled_path._kernel_path
    whole = sdpadmm.solve(planted.problem())
    monkeypatch.setattr(compiled_path, "_kernel_path", lambda *a: (Tiring((made := make(*a))[0]), made[1]))
    assert verified(planted.problem(), sdpadmm.solve(planted.problem()), planted.value).iterations <= whole.iterations


def test_the_bound_of_a_model_comes_when_it_is_asked_for_and_with_a_pickle():
    X = cp.Variable((2, 2), PSD=True)
    result = has_value(cp.Problem(cp.Minimize(cp.trace(np.array([[2.0, 1], [1, 2]]) @ X)), [cp.trace(X) == 1]), 1.0)
    result.y_eq[:] = 50.0
    assert 1 - 1e-5 < pickle.loads(pickle.dumps(result)).bound == result.bound <= 1


@pytest.mark.parametrize(("value", "said"), [("1", "False"), ("0", "True")])
def test_the_environment_turns_the_kernels_off(value, said):
    script = "import sdpadmm.cli; print(sdpadmm.compiled); sdpadmm.cli.main(['--version'])"
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"SDPADMM_PURE": value},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(said) and ("compiled kernels" in done.stdout) == (said == "True")
