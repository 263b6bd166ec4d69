"""Limits, callbacks, saved trees and workers."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import sdpadmm
from sdpadmm import GlobalResult, InputError, models, solve_global
from sdpadmm.cli import main
from sdpadmm.tree import frontier, workers
from sdpadmm.tree.kind import Values, spacing_of
from sdpadmm.tree.search import Tree

from ..helpers.planted_problems import random_graph
from .enumerated import bits, brackets, cut_value, proved, weights

W = weights("signed", 14, np.random.default_rng(3))
BEST = cut_value(W, bits(14)).max()


@pytest.fixture
def problem(deep, unaided, monkeypatch):
    """Its tree has dozens of nodes."""
    monkeypatch.setattr("sdpadmm.tree.rounds._SWEEPS", 1)
    return models.maxcut(W)


@pytest.fixture(scope="module")
def hard():
    """A real tree of a second or so, and its optimum."""
    problem = models.maxcut(random_graph(85, 0.5, seed=5))
    result = solve_global(problem)
    assert result.nodes > 8
    return problem, result.solution_value


@pytest.mark.parametrize("limit", [0, 1, 5, 12])
def test_a_stopped_tree_brackets_the_optimum_and_resumes(problem, tmp_path, limit):
    stopped = brackets(solve_global(problem, node_limit=limit), BEST)
    assert (stopped.status, stopped.nodes, stopped.proved_optimal) == ("node_limit", limit, False)
    assert stopped.gap == pytest.approx((stopped.bound - stopped.solution_value) / stopped.solution_value)
    stopped.save(tmp_path / "tree.npz")
    loaded = GlobalResult.load(tmp_path / "tree.npz")
    assert str(loaded) == str(stopped) and np.array_equal(loaded.solution, stopped.solution)
    assert all(np.array_equal(loaded.history[name], column) for name, column in stopped.history.items())
    assert proved(solve_global(problem, warm_start=loaded), BEST).history["bound"][0] == stopped.bound


def test_a_finished_tree_has_nothing_left_but_a_smaller_gap_reopens_it(problem):
    rough = brackets(solve_global(problem, gap=0.5), BEST)
    assert rough.proved_optimal and 0 < rough.gap <= 0.5
    assert solve_global(problem, gap=0.5, warm_start=rough).nodes == 0
    proved(solve_global(problem, warm_start=rough), BEST)


def test_no_time_still_gives_a_solution_and_a_bound(problem):
    assert brackets(solve_global(problem, time_limit=0), BEST).status == "time_limit"


def test_the_time_limit_does_not_change_what_can_be_resumed():
    with_a_leaf = np.pad(W, (0, 1))
    with_a_leaf[1, -1] = with_a_leaf[-1, 1] = 3
    problem = models.maxcut(with_a_leaf)
    finished = proved(solve_global(problem, warm_start=solve_global(problem, time_limit=0)), BEST + 3)
    proved(solve_global(problem, warm_start=finished, time_limit=0), BEST + 3)


def test_the_callback_sees_valid_figures_and_can_stop_and_save(problem):
    seen = []
    result = solve_global(problem, callback=lambda p: seen.append((p, p.result())) or p.nodes == 9)
    assert (result.status, result.nodes) == ("interrupted", 9) and "callback" in result.message
    assert all(p.solution_value <= BEST <= p.bound == saved.bound for p, saved in seen)
    assert (np.diff(result.history["bound"]) <= 0).all() and (np.diff(result.history["solution_value"]) >= 0).all()
    proved(solve_global(problem, warm_start=seen[len(seen) // 2][1]), BEST)


@pytest.mark.parametrize(
    "where", ["splitting.Splitting.run", "spins.relaxation.SpinRelaxation.children", "frontier._bytes"]
)
def test_ctrl_c_loses_no_node(problem, monkeypatch, where):
    from pkgutil import resolve_name

    real, calls = resolve_name(f"sdpadmm.tree.{where}"), iter(range(10**6))

    def strike(*arguments):
        if next(calls) == 9:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(f"sdpadmm.tree.{where}", strike)
    stopped = brackets(solve_global(problem), BEST)
    assert stopped.status == "interrupted"
    proved(solve_global(problem, warm_start=stopped), BEST)


def test_a_seeded_run_repeats(hard):
    first, second = (solve_global(hard[0], seed=5, node_limit=4) for _ in range(2))
    assert np.array_equal(first.solution, second.solution)
    assert all(np.array_equal(first.history[name], second.history[name]) for name in ("nodes", "bound"))


def test_full_memory_turns_the_search_depth_first(problem, monkeypatch):
    monkeypatch.setattr(frontier, "_MOST_BYTES", 1)
    counts = []
    proved(solve_global(problem, callback=lambda p: counts.append(p.open_nodes)), BEST)
    assert max(counts) <= 14


def test_whole_values_raise_a_bound():
    values = Values(spacing=4.0, anchor=1.0)
    assert [values.raised(bound) for bound in (-3.0, -2.9, 1.0, 1.1)] == [-3, 1, 1, 5]
    assert values.raised(values.cutoff(5.0)) == 5 and values.cutoff(5.0) < 1 + 1e-12
    assert [spacing_of(np.array(c)) for c in ([6.0, -9.0], [0.5, 0.75], [0.1], [2.0**53, 1])] == [3, 0.25, 0, 0]


def test_only_verbose_prints(problem, capsys, tmp_path):
    result = solve_global(problem)
    assert capsys.readouterr() == ("", "")
    solve_global(problem, verbose=True)
    out = capsys.readouterr().out
    assert all(word in out for word in ("spins", "nodes", "bound", "gap", "proved optimal"))
    assert len(result.plot(tmp_path / "gap.png").axes) == 2 and (tmp_path / "gap.png").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"gap": -1}, "gap"),
        ({"node_limit": 1.5}, "node_limit"),
        ({"time_limit": "soon"}, "time_limit"),
        ({"executor": 2}, "executor"),
        ({"warm_start": 1}, "GlobalResult"),
        ({"nodes": 3}, "did you mean 'node_limit'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        solve_global(models.maxcut(W), **arguments)


def test_problems_with_no_tree():
    cut = models.maxcut(W)
    others = models.kmeans(W, 2).replace(C=W), models.nearest_correlation(W), sdpadmm.Problem(W), cut.replace(C=W)
    for problem in others:
        with pytest.raises(InputError, match="no tree"):
            solve_global(problem)


def test_other_files_and_other_problems_are_refused(tmp_path):
    tree, plain, problem = tmp_path / "tree.npz", tmp_path / "plain.npz", models.maxcut(W)
    solve_global(problem).save(tree)
    sdpadmm.solve(problem).save(plain)
    with pytest.raises(InputError, match="another problem"):
        solve_global(models.maxcut(2 * W), warm_start=GlobalResult.load(tree))
    for load, path, words in ((sdpadmm.Result.load, tree, "holds a tree"), (GlobalResult.load, plain, "no tree")):
        with pytest.raises(InputError, match=words):
            load(path)
    np.savez(plain, **dict(np.load(tree)) | {"format_version": 99})
    tree.write_bytes(tree.read_bytes()[:-50])
    for path, words in ((plain, "format version 99"), (tree, "damaged")):
        with pytest.raises(InputError, match=words):
            GlobalResult.load(path)


def test_a_tree_of_format_version_3_resumes():
    saved = GlobalResult.load(Path(__file__).with_name("version3.npz"))
    assert (saved.status, saved.nodes) == ("node_limit", 5)
    proved(solve_global(models.maxcut(W), warm_start=saved), BEST)


def test_an_old_tree_whose_nodes_no_longer_fit_a_quadratic_model_is_begun_again(tmp_path):
    """Its nodes changed with format version 4, so an older tree with another fingerprint may still be its own."""
    model = models.quadratic_program(-np.eye(2), None, [[1, 1]], [0.9], lower=0, upper=0.7)
    GlobalResult.load(Path(__file__).with_name("version3.npz")).save(tmp_path / "again.npz")
    old = GlobalResult.load(tmp_path / "again.npz")
    assert "began again at the root" in proved(solve_global(model, warm_start=old), -0.265, 1e-6).message
    with pytest.raises(InputError, match="another problem"):
        solve_global(model, warm_start=solve_global(models.maxcut(W), node_limit=1))
    with pytest.raises(InputError, match="another problem"):
        solve_global(models.maxcut(2 * W + 1), warm_start=old)


def test_threads_share_a_tree_and_its_node_limit(problem):
    with ThreadPoolExecutor(3) as executor:
        proved(solve_global(problem, executor=executor), BEST)
        stopped = brackets(solve_global(problem, executor=executor, node_limit=10), BEST)
        assert (stopped.status, stopped.nodes) == ("node_limit", 10)
        proved(solve_global(problem, executor=executor, warm_start=stopped), BEST)


def test_processes_share_a_tree(hard):
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert "executor" not in proved(solve_global(hard[0], executor=executor), hard[1]).message


class Losing:
    """Its workers die with every so many errands."""

    def __init__(self, every):
        self._every, self.count = every, 0

    def submit(self, task, errand):
        future, self.count = Future(), self.count + 1
        future.set_result(task(errand)) if self.count % self._every else future.set_exception(OSError("lost"))
        return future


@pytest.mark.parametrize("every", [1, 3])
def test_a_lost_errand_is_done_again(problem, monkeypatch, every):
    monkeypatch.setattr(workers, "_SLICE", 1e-3)
    result = proved(solve_global(problem, executor=(executor := Losing(every))), BEST)
    assert executor.count > 3 and ("executor failed" in result.message) == (every == 1)


def test_a_dask_worker_is_killed(hard):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, silence_logs=100) as cluster, distributed.Client(cluster) as client:
        pids, killed = client.run(os.getpid), []

        def kill(progress):
            if not killed and (busy := [worker for worker, tasks in client.processing().items() if tasks]):
                os.kill(pids[busy[0]], signal.SIGKILL)
                killed.append(busy[0])

        proved(solve_global(hard[0], executor=client, callback=kill), hard[1])
        assert killed


def graph_file(write, W):
    edges = np.argwhere(np.triu(W))
    return str(
        write("graph.txt", f"{len(W)} {len(edges)}\n" + "".join(f"{i + 1} {j + 1} {W[i, j]:g}\n" for i, j in edges))
    )


def test_the_command_line(problem, write, tmp_path, capsys):
    command, saved = ["solve", graph_file(write, W), "--model", "maxcut", "--global"], str(tmp_path / "tree.npz")
    assert main([*command, "--node-limit", "3", "--output", saved, "--plot", str(tmp_path / "gap.png")]) == 1
    assert "node_limit after 3 nodes" in capsys.readouterr().out
    assert main([*command, "--warm-start", saved, "--json"]) == 0
    line = json.loads(capsys.readouterr().out)
    assert (line["status"], line["proved_optimal"], line["gap"]) == ("optimal", True, 0)
    assert line["solution_value"] == line["bound"] == BEST == cut_value(W, np.array(line["solution"]))
    assert main([*command, "--tol", "1e-3"]) == main([*command[:-1], "--gap", "0.1"]) == 2
    assert "--gap goes with --global" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="it sends SIGTERM")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_signal_saves_the_tree_and_it_resumes(hard, write, tmp_path, jobs):
    file, saved = graph_file(write, random_graph(85, 0.5, seed=5) * 1.0), tmp_path / "tree.npz"
    # The search waits at its fourth node, so that the signal finds it there on any machine.
    script = """if __name__ == "__main__":
        import sys, time
        from sdpadmm.cli import job, main
        job.Job._checkpoints = lambda _: lambda p: p.nodes >= 4 and (print("ready", flush=True) or time.sleep(60))
        sys.exit(main())"""
    flags = ["solve", file, "--model", "maxcut", "--global", "--json", "--output", str(saved), "--jobs", jobs]
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-c", script, *flags], stdout=subprocess.PIPE, text=True, cwd=root
    ) as process:
        assert process.stdout.readline() == "ready\n"
        time.sleep(0.1)
        process.terminate()
        assert json.loads(process.stdout.read())["status"] == "interrupted" and process.wait() == 130
    start = brackets(GlobalResult.load(saved), hard[1])
    proved(solve_global(sdpadmm.io.load(file, "maxcut"), warm_start=start), hard[1])


def test_a_node_looks_at_no_other_component(monkeypatch):
    looks, bound = [], Tree.bound.fget
    monkeypatch.setattr(Tree, "bound", property(lambda tree: looks.append(tree) or bound(tree)))
    result = solve_global(models.maxcut(np.kron(np.eye(100), 1 - np.eye(9))), callback=lambda _: False)
    assert proved(result, 2000).nodes == 100 and len(looks) < 1000
