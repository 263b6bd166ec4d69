"""Bad input, limits, callbacks, warm starts, and what a solve leaves behind."""

import dataclasses
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl

import sdpadmm
from benchmarks.accuracy import measure
from problems import biq
from sdpadmm import InputError, Problem, Result, models, quadratic, solve
from sdpadmm.cones import PSD, Free, Power
from sdpadmm.linalg import gram
from sdpadmm.admm.kernels.relaxed import Relaxed

from .planted import ALL_CONES, plant, random_block, random_graph, unit, verified

I2, SKEW = np.eye(2), np.array([[1.0, 2], [0, 1]])


@pytest.fixture(scope="module")
def problem():
    return models.biq(*biq.example(50))


@pytest.fixture(scope="module")
def solved(problem):
    return solve(problem)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Problem(np.ones((2, 3))), "C must be a square matrix"),
        (lambda: Problem("text"), "C must be"),
        (lambda: Problem(None), "C must be"),
        (lambda: Problem(SKEW), r"C is not symmetric: entry \(0, 1\)"),
        (lambda: Problem(1e-12 * SKEW), "C is not symmetric"),
        (lambda: Problem(1j * I2), "C is not Hermitian"),
        (lambda: Problem(I2 + 1j * (SKEW - SKEW.T), cones=PSD(2)), "C must be real"),
        (lambda: Problem(I2, [I2, SKEW], [1, 1]), r"A_eq\[1\] is not symmetric"),
        (lambda: Problem(I2, [I2, sp.csr_array(SKEW)], [1, 1]), r"A_eq\[1\] is not symmetric"),
        (lambda: Problem(I2, A_ineq=sp.csr_array(SKEW.reshape(1, 4)), b_ineq=[1]), r"A_ineq\[0\] is not symmetric"),
        (lambda: Problem(I2, [np.eye(3)], [1]), r"A_eq\[0\] has shape \(3, 3\)"),
        (lambda: Problem(I2, sp.eye_array(3), np.ones(3)), "A_eq has 3 columns"),
        (lambda: Problem(I2, 3, [1]), "A_eq must be a list"),
        (lambda: Problem(I2, [I2], [1, 2]), "b_eq has 2 entries"),
        (lambda: Problem(I2, [I2]), "b_eq is missing"),
        (lambda: Problem(I2, lower=1, upper=0), "lower is greater than upper"),
        (lambda: Problem(I2, upper=SKEW), "upper is not symmetric"),
        (lambda: Problem(I2, lower=np.zeros(3)), "lower has shape"),
        (lambda: Problem([I2, I2], [I2], [1]), "an entry for each of the 2 blocks"),
        (lambda: Problem(I2, cones=[2]), "cones must be"),
        (lambda: Problem(I2, maximize="yes"), "maximize"),
        (lambda: Problem(I2, trace_bound=-1), "trace_bound"),
        (lambda: Problem(I2, Q=lambda X: -X), "Q is not positive semidefinite"),
        (lambda: Problem(np.eye(9), Q=lambda X: X - 1.5 * X[0, 0] * unit(9, 0, 0)), "Q is not positive semidefinite"),
        (lambda: Problem(I2, Q=lambda X: SKEW @ X @ SKEW.T), "Q is not self-adjoint"),
        (lambda: Problem(I2, Q=lambda X: SKEW @ X), "Q is not a self-adjoint map"),
        (lambda: Problem(1e200 * I2), "C contains 1e.200"),
        (lambda: Problem(I2, Q=lambda X: X * X), "Q is not linear"),
        (lambda: Problem(I2, Q=lambda X: X[0]), r"Q\(X\) has shape"),
        (lambda: Problem(I2, Q=3), "Q must be"),
        (lambda: Problem(I2, Q=quadratic.Weights(-I2)), "not positive semidefinite"),
        (lambda: quadratic.Kronecker(I2, -I2), "B of Kronecker is not positive semidefinite"),
        (lambda: PSD(-1), "order"),
        (lambda: Power(1.0), "alpha"),
        (lambda: solve(I2), "problem must be"),
        (lambda: solve(Problem(I2), max_iters=3), "did you mean 'max_iter'"),
        (lambda: solve(Problem(I2), eps=1e-3), "did you mean 'tol'"),
        (lambda: solve(Problem(I2), tol=0), "tol"),
        (lambda: solve(Problem(I2), tau=2), "tau"),
        (lambda: solve(Problem(I2), max_iter=2.5), "max_iter"),
        (lambda: solve(Problem(I2), time_limit=np.nan), "time_limit"),
        (lambda: solve(Problem(I2), threads=0), "threads"),
        (lambda: solve(Problem(I2), method="admm"), "method must be one of"),
        (lambda: solve(Problem(I2), callback=1), "callback"),
        (lambda: solve(Problem(I2), cutoff=1), "trace_bound"),
        (lambda: solve(Problem(I2), warm_start=I2), "warm_start must be a Result"),
        (lambda: solve(Problem(I2), warm_start=solve(Problem(np.eye(3)))), "warm_start.X has shape"),
        (lambda: models.theta(SKEW), "graph is not symmetric"),
        (lambda: models.qap(I2, np.eye(3)), "A and B"),
        (lambda: models.kmeans(I2, 3), "clusters"),
        (lambda: models.fap(I2, None, 1), "frequencies"),
        (lambda: models.nearest_correlation(I2, min_eigenvalue=2), "min_eigenvalue"),
    ],
)
def test_bad_input_is_refused_by_name(make, named):
    with pytest.raises(InputError, match=named):
        make()


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    huge = sp.csr_array((300_000, 300_000))
    for make in (lambda: Problem(huge), lambda: models.theta(huge), lambda: models.qap(np.eye(600), np.eye(600))):
        with pytest.raises(sdpadmm.TooLargeError, match=r"needs about [\d,.]+ GB .* is available"):
            make()


@pytest.mark.parametrize("limit", [0, 1, 7, 53])
def test_an_early_stop_returns_an_iterate_in_the_cone_with_true_residuals(problem, limit):
    result = solve(problem, max_iter=limit)
    assert (result.status, result.iterations) == ("max_iter", limit)
    assert np.linalg.eigvalsh(result.X)[0] >= -1e-12
    accuracy = measure(problem, result)
    assert (result.eta, result.gap) == pytest.approx((accuracy.eta, accuracy.gap))
    assert "against tol" in result.message and "max_iter" in result.message


def test_the_time_limit(problem):
    result = solve(problem, time_limit=0)
    assert (result.status, result.iterations) == ("time_limit", 0)


def test_an_unreachable_tolerance_stalls_at_the_best_iterate():
    planted = plant(equalities=5, cones=[PSD(4)])
    result = solve(planted.problem(), tol=1e-19)
    assert result.status == "stalled" and result.eta < 1e-12 and "larger tol" in result.message


def test_a_callback_sees_progress_and_can_stop(problem):
    seen = []
    result = solve(
        problem, callback=lambda progress: seen.append((progress, progress.result())) or progress.iteration >= 30
    )
    assert (result.status, result.iterations) == ("interrupted", 30)
    assert [progress.iteration for progress, _ in seen] == [10, 20, 30]
    assert seen[-1][0].objective == pytest.approx(result.objective, rel=1e-3)
    assert seen[0][1].iterations == 10


def test_ctrl_c_returns_the_current_iterate(problem, monkeypatch):
    sweep, calls = Relaxed.sweep, iter(range(10**6))

    def interrupted(kernel, pace):
        if next(calls) == 83:
            signal.raise_signal(signal.SIGINT)
        sweep(kernel, pace)

    monkeypatch.setattr(Relaxed, "sweep", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = solve(problem)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (result.status, result.iterations) == ("interrupted", 84)
    assert result.eta < 0.05 and result.bound is not None


def test_a_solve_prints_nothing_and_restores_the_threads(problem, capfd):
    def threads():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if "scipy" in pool["filepath"]]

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


def test_a_result_is_frozen_short_and_repeatable(problem, solved):
    assert len(repr(solved)) < 200 and len(str(solved).splitlines()) <= 6
    assert sum(solved.timings.values()) == pytest.approx(solved.seconds, abs=0.02)
    with pytest.raises(dataclasses.FrozenInstanceError):
        solved.eta = 0
    again = solve(pickle.loads(pickle.dumps(problem)))
    assert np.array_equal(again.X, solved.X) and np.array_equal(again.solution, solved.solution)


def test_importing_the_package_leaves_the_heavy_libraries_alone():
    code = "import sys, sdpadmm; assert not {'cvxpy', 'rich', 'matplotlib', 'distributed'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("method", ["auto", "spadmm3c", "sgs-inpadmm"])
def test_a_warm_start_at_the_answer_ends_at_once(method):
    problem = plant(7, ALL_CONES, 15, 5, True, "operator").problem()
    assert verified(problem, solve(problem, warm_start=solve(problem, tol=1e-9), method=method)).iterations <= 20


def test_a_run_that_was_broken_off_resumes(problem, solved):
    half = solve(problem, max_iter=solved.iterations // 2)
    rest = verified(problem, solve(problem, warm_start=half), solved.objective)
    assert rest.iterations < 0.8 * solved.iterations


def test_a_warm_start_after_cuts_were_added(problem, solved):
    worst = np.argsort((solved.X[:-1, :-1] - solved.X[-1, :-1]).ravel())[-10:]
    cuts = [unit(51, 50, j) - unit(51, i, j) for i, j in zip(*np.divmod(worst, 50), strict=True)]
    first = problem.with_inequalities(cuts[:5], np.zeros(5))
    second = first.with_inequalities(cuts[5:], np.zeros(5))
    result = verified(second, solve(second, warm_start=solve(first, warm_start=solved)), solve(second).objective)
    assert result.objective > solved.objective


def test_a_solver_keeps_its_factor_while_the_cost_and_the_right_side_change(monkeypatch):
    factor, calls = gram._dense, []
    monkeypatch.setattr(gram, "_dense", lambda M: calls.append(1) or factor(M))
    problem = models.kmeans(np.random.default_rng(0).standard_normal((40, 2)), 3)
    solver = sdpadmm.Solver(problem, newton=False)
    cold, _ = solver.solve(), calls.clear()
    changes = {"C": problem.C + 1e-3 * random_block(np.random.default_rng(1), PSD(40)), "b_eq": problem.b_eq * 1.001}
    solver.update(**changes)
    warm = solver.solve()
    assert not calls and warm.iterations < cold.iterations
    verified(problem.replace(**changes), warm, solve(problem.replace(**changes)).objective)


@pytest.mark.parametrize(
    "make",
    [
        lambda: models.theta_plus(random_graph(12)),
        lambda: models.qap(SKEW, SKEW),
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
        return public | {"certificate": one.certificate and vars(one.certificate), "tuning": vars(one._tuning)}

    np.testing.assert_equal(contents(loaded), contents(result))
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


def test_a_file_of_format_version_1_still_opens(request):
    saved = Result.load(request.path.with_name("result-v1.npz"))
    assert (saved.status, saved.solution_value, saved.proved_optimal) == ("optimal", 2, True)
    assert (
        solve(models.theta_plus(np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)), warm_start=saved).iterations
        <= 10
    )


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
