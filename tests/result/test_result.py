"""A result as a value, as a file and as a picture."""

import dataclasses
import pickle

import numpy as np
import pytest

from problems import biq
from sdpadmm import InputError, Problem, Result, models, solve
from sdpadmm.cones import PSD, Free
from sdpadmm.result.record import tuning_of

from ..helpers.planted_problems import ALL_CONES, cycle, plant, random_graph, unit

I2, SKEW = np.eye(2), np.array([[1.0, 2], [0, 1]])


@pytest.fixture(scope="module")
def problem():
    return models.biq(*biq.example(50))


@pytest.fixture(scope="module")
def solved(problem):
    return solve(problem)


def test_a_result_is_frozen_short_and_repeatable(problem, solved):
    assert len(repr(solved)) < 200 and len(str(solved).splitlines()) <= 6
    assert sum(solved.timings.values()) == pytest.approx(solved.seconds, abs=0.02)
    with pytest.raises(dataclasses.FrozenInstanceError):
        solved.eta = 0
    again = solve(pickle.loads(pickle.dumps(problem)))
    assert np.array_equal(again.X, solved.X) and np.array_equal(again.solution, solved.solution)


@pytest.mark.parametrize(
    "make",
    [
        lambda: models.theta_plus(random_graph(12)),
        lambda: models.qap(SKEW, SKEW),
        lambda: models.maxcut(cycle(101)),
        lambda: plant(0, ALL_CONES, 9, 2, True).problem(),
        lambda: Problem([I2, np.ones(1)], [[I2, None]], [-1], cones=[PSD(2), Free(1)]),
        lambda: Problem([I2, I2], [[unit(2, 0, 0), None]], [0]),
    ],
)
def test_a_saved_result_comes_back_whole(make, tmp_path):
    result = solve(make())
    result.save(tmp_path / "run.npz")
    loaded = Result.load(tmp_path / "run.npz")

    def contents(one):
        public = {name: getattr(one, name) for name in dir(one) if name[0] != "_" and not callable(getattr(one, name))}
        return public | {"certificate": one.certificate and vars(one.certificate), "tuning": vars(tuning_of(one))}

    np.testing.assert_equal(contents(loaded), contents(result))
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


def test_a_file_of_format_version_1_still_opens(request):
    saved = Result.load(request.path.with_name("result-v1.npz"))
    assert (saved.status, saved.solution_value, saved.proved_optimal) == ("optimal", 2, True)
    assert (
        solve(models.theta_plus(np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)), warm_start=saved).iterations
        <= 10
    )


def test_a_file_of_format_version_2_still_opens(request):
    saved, value = Result.load(request.path.with_name("result-v2.npz")), 61 * (1 + np.cos(np.pi / 61)) / 2
    assert (saved.status, saved.phase, saved.solution_value) == ("optimal", "factorised", 60)
    assert saved.factor @ saved.factor.T == pytest.approx(saved.X) and abs(np.vdot(saved.X, saved.S)) < 1e-9
    resumed = solve(models.maxcut(cycle(61)), warm_start=saved)
    assert resumed.iterations <= 2 and resumed.objective == pytest.approx(value)


def test_a_result_of_the_former_newton_phase_opens_and_resumes(request):
    saved = Result.load(request.path.with_name("result-newton.npz"))
    assert (saved.status, saved.phase) == ("optimal", "newton") and "newton" in str(saved)
    resumed = solve(models.theta_plus(cycle(9)), warm_start=saved, tol=1e-10)
    assert resumed.status == "optimal" and resumed.objective == pytest.approx(9 / (1 + 1 / np.cos(np.pi / 9)))


def test_a_failed_save_keeps_the_old_file_and_foreign_files_are_refused(solved, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    solved.save(path)
    whole = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda _: open(tmp_path / "no" / "disk"))  # noqa: SIM115
        with pytest.raises(InputError, match="cannot be written"):
            solved.save(path)
    assert path.read_bytes() == whole and len(list(tmp_path.iterdir())) == 1
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=r"run\.npz: is not a saved result"):
        Result.load(path)
    for contents, cause in (
        ({"format_version": 99}, "version 99"),
        ({"format_version": 1, "X": np.array([print])}, "pickle"),
    ):
        np.savez(path, **contents)
        with pytest.raises(InputError, match=cause):
            Result.load(path)


def test_the_plot_has_its_four_panels(solved, tmp_path):
    figure = solved.plot(tmp_path / "run.png")
    assert [axes.get_title().split()[0] for axes in figure.axes] == ["Residuals,", "Objective", "Penalty", "Spectrum"]
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert solve(Problem(I2), max_iter=0).plot(tmp_path / "empty.svg").axes


@pytest.mark.parametrize(
    ("settings", "words"), [({}, "spadmm3c, relaxed)"), ({"method": "spadmm3c", "accelerate": False}, "spadmm3c)")]
)
def test_the_summary_says_whether_the_sweep_was_relaxed(settings, words, tmp_path):
    result = solve(models.theta_plus(random_graph(12)), newton=False, **settings)
    result.save(tmp_path / "result.npz")
    assert result.method == "spadmm3c" and words in str(result) and words in str(Result.load(tmp_path / "result.npz"))
