"""Limits, callbacks, Ctrl-C, saving and resuming with `digits`."""

import copy
import pickle

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sdpadmm import InputError, Problem, Result, models, solve

from .planted import hard, planted


def test_a_stopped_solve_resumes_from_its_file(tmp_path):
    whole = solve(hard(), digits=30)
    first = solve(hard(), digits=30, max_iter=whole.iterations - 20)
    assert (first.status, first.iterations, first.precise.objective_digits) == ("max_iter", whole.iterations - 20, None)
    assert "short of 30 digits" in first.message
    first.save(tmp_path / "first.npz")
    second = solve(hard(), digits=30, warm_start=Result.load(tmp_path / "first.npz"))
    assert (second.status, second.precise.objective_digits) == ("optimal", "0")
    assert second.iterations < 40 < first.iterations


def test_newtons_method_keeps_its_progress_too():
    problem = Problem([[1, 1], [1, 2]], [np.eye(2)], [1])
    whole = solve(problem, digits=300)
    first = solve(problem, digits=300, max_iter=whole.iterations - 5)
    assert (first.status, first.phase) == ("max_iter", "refinement")
    assert abs(first.precise.objective - whole.precise.objective) < 1e-100
    second = solve(problem, digits=300, max_iter=12, warm_start=first)
    assert second.precise.objective_digits == whole.precise.objective_digits


def test_a_limit_that_leaves_no_time_for_the_exact_data_is_kept():
    result = solve(models.maxcut(np.ones((500, 500)) - np.eye(500)), digits=20, time_limit=0)
    assert (result.status, result.precise, result.X.shape) == ("time_limit", None, (500, 500))


def test_the_state_of_another_problem_is_not_used():
    stopped = solve(hard(), digits=30, max_iter=80)
    result = solve(Problem(np.diag([3, 2]), [np.eye(2)], [1]), digits=20, warm_start=stopped)
    assert result.precise.objective_digits == "2.0000000000000000000"


@pytest.mark.parametrize("settings", [{"time_limit": 0}, {"max_iter": 0}, {"max_iter": 3}])
def test_a_limit_before_any_answer_gives_a_status(settings, tmp_path):
    result = solve(planted(1).problem(), digits=25, certify=True, **settings)
    assert result.status == next(iter(settings))
    result.save(tmp_path / "early.npz")
    assert Result.load(tmp_path / "early.npz").precise.objective == result.precise.objective


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2):
        yield


def test_a_callback_sees_each_phase_and_can_stop_the_solve(two_blas_threads):
    seen, before = [], threadpool_info()

    def callback(progress):
        seen.append((progress.phase, progress.iteration, progress.result().status))
        return progress.phase == "extended"

    result = solve(hard(), digits=25, callback=callback)
    assert (result.status, result.iterations) == ("interrupted", seen[-1][1])
    assert [phase for phase, _, _ in (seen[0], seen[-1])] == ["interior", "extended"]
    assert {status for _, _, status in seen} == {"interrupted"}
    assert threadpool_info() == before


def test_ctrl_c_keeps_the_point():
    def press(progress):
        if progress.iteration > 90:
            raise KeyboardInterrupt

    result = solve(hard(), digits=40, callback=press, certify=True)
    assert (result.status, result.proof) == ("interrupted", None)
    assert abs(result.precise.objective) < 1e-6
    assert solve(hard(), digits=40, warm_start=result).status == "optimal"


def test_progress_is_printed_only_if_asked_for(capsys):
    solve(hard(), digits=20)
    assert capsys.readouterr() == ("", "")
    solve(hard(), digits=20, verbose=True)
    out = capsys.readouterr().out
    assert all(words in out for words in ("to 20 digits", "extended", "optimal"))


@pytest.mark.parametrize("problem", [planted(3).problem, lambda: Problem([[1, 1j], [-1j, 2]], [np.eye(2)], [1]), hard])
def test_a_saved_or_copied_result_keeps_all_its_digits(problem, tmp_path):
    result = solve(problem(), digits=60)
    result.save(tmp_path / "all.npz")
    for other in (Result.load(tmp_path / "all.npz"), pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        for name in ("digits", "objective", "dual_objective", "objective_digits", "X", "S", "Z", "y_eq", "solution"):
            np.testing.assert_equal(getattr(other.precise, name), getattr(result.precise, name))
        assert str(other) == str(result)


def test_damaged_digits_are_refused(tmp_path):
    solve(planted(3).problem(), digits=20).save(path := tmp_path / "all.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"precise.X": arrays["precise.X"][:-1]})
    with pytest.raises(InputError, match="damaged"):
        Result.load(path)
