"""The command line: its output, exit statuses, signals and jobs."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import sdpadmm
from sdpadmm import Result, models
from sdpadmm.cli import job, main

from ..helpers.planted_problems import cycle, random_graph
from ..helpers.sample_files import SDPA

KEYS = {"status", "objective", "dual_objective", "bound", "eta", "gap", "iterations", "seconds", "phase"}


def dimacs(graph):
    edges = np.argwhere(np.triu(graph)) + 1
    return f"p edge {len(graph)} {len(edges)}\n" + "".join(f"e {i} {j}\n" for i, j in edges)


@pytest.fixture
def run(capfd):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, error = capfd.readouterr()
        return status, [json.loads(line) for line in out.splitlines()] if "--json" in arguments else out, error

    return run


@pytest.fixture
def graph(write):
    return write("graph.clq", dimacs(random_graph(40)))


def test_the_demo_prints_plain_lines_in_a_pipe(run):
    before = signal.getsignal(signal.SIGTERM)
    status, out, error = run("demo")
    assert (status, error) == (0, "") and "optimal after" in out and "iteration" in out and "\x1b" not in out
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals")
def test_a_terminal_gets_a_live_display(graph):
    ours, theirs = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "sdpadmm", "solve", graph], stdout=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        out = b""
        while b"solution" not in out:
            out += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert b"\x1b[" in out and b"optimal after" in out


def test_json_has_one_line_for_each_good_file(run, write):
    files = write("a.dat-s", SDPA), write("bad.dat-s", SDPA[:-4]), write("ring.clq", dimacs(cycle(5)))
    status, (first, second), error = run("solve", *files, "--json")
    assert status == 2 and "bad.dat-s, line 11" in error and "Traceback" not in error
    assert set(first) == KEYS | {"file"} and first["objective"] == pytest.approx(13 / 3, rel=1e-5)
    assert second["solution_value"] == 2 and set(second["solution"]) in ({1, 3}, {1, 4}, {2, 4}, {2, 5}, {3, 5})


def test_exit_statuses(run, write, graph, tmp_path):
    assert run("solve", graph, "--max-iter", 5, "--json")[0] == 1
    status, (line,), _ = run("solve", write("no.dat-s", "1\n1\n1\n-1\n1 1 1 1 1\n"), "--json")
    assert (status, line["status"], line["objective"]) == (0, "unbounded", None)
    for arguments, cause in [
        ([tmp_path / "absent"], "absent: cannot be read"),
        ([tmp_path], "cannot be read"),
        ([graph, "--tol", "nan"], "tol"),
        ([graph, "--nonneg"], "--nonneg goes with"),
        ([graph, "--model", "qap"], "does not fit the model"),
        ([write("a.csv", "1,2\n3,4\n")], "--clusters"),
        ([write("huge.clq", "p edge 900000 0\n")], "GB"),
        ([graph, "--output", tmp_path / "absent" / "a.npz"], "cannot be written"),
        ([graph, "--output", graph], "would be overwritten"),
        ([graph, "--plot", tmp_path / "a.doc"], "image format"),
        ([graph, graph, "--output", tmp_path / "a.npz"], "single file"),
        ([graph, "--warm-start", graph], "not a saved result"),
    ]:
        status, lines, error = run("solve", *arguments, "--json")
        assert (status, lines) == (2, []) and cause in error


def test_saving_resuming_and_plotting(run, write, graph, tmp_path):
    saved, picture = tmp_path / "run.npz", tmp_path / "run.png"
    cold = run("solve", graph, "--json", "--tol", 1e-5, "--output", saved, "--plot", picture)[1][0]
    warm = run("solve", graph, "--json", "--warm-start", saved, "--output", saved)[1][0]
    assert warm["status"] == Result.load(saved).status == "optimal" and warm["iterations"] < cold["iterations"]
    assert picture.stat().st_size > 10_000
    status, _, error = run("solve", write("ring.clq", dimacs(cycle(5))), "--warm-start", saved)
    assert status == 2 and "run.npz does not fit" in error


def test_a_long_run_saves_on_the_way(run, graph, tmp_path, monkeypatch):
    saves, save = [], Result.save
    monkeypatch.setattr(job, "SAVE_EVERY", 0.0)
    monkeypatch.setattr(Result, "save", lambda result, path: saves.append(result.iterations) or save(result, path))
    run("solve", graph, "--max-iter", 25, "--output", tmp_path / "run.npz")
    assert saves == [10, 20, 25]


def endless(*arguments):
    command = [sys.executable, "-m", "sdpadmm", "solve", *map(str, arguments), "--tol", "1e-18"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_iterate_and_exits_with_130(write, tmp_path, kind):
    with endless(write("big.clq", dimacs(random_graph(150))), "--output", tmp_path / "run.npz") as process:
        next(line for line in process.stdout if line.rstrip().endswith("admm"))
        process.send_signal(kind)
        out, error = process.communicate()
    assert (process.returncode, error) == (130, "") and "interrupted" in out
    assert Result.load(tmp_path / "run.npz").iterations >= 10


def test_jobs_run_side_by_side_and_a_bad_file_loses_nothing(run, write, graph):
    files = [graph, write("bad.clq", "p edge"), write("a.dat-s", SDPA), graph]
    status, lines, error = run("solve", *files, "--jobs", 2, "--json")
    assert status == 2 and "bad.clq" in error and [line["status"] for line in lines] == ["optimal"] * 3


def test_a_killed_job_loses_only_itself(write):
    big = write("big.clq", dimacs(random_graph(150)))
    with endless(big, big, big, "--jobs", 2, "--json", "--time-limit", 2) as process:
        while not (workers := [w for child in psutil.Process(process.pid).children() for w in child.children()]):
            time.sleep(0.01)
        workers[0].kill()
        out, error = process.communicate()
    assert process.returncode == 1 and len(out.splitlines()) == 2 and "its process ended" in error


RINGS = {n: n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)) for n in (5, 7, 9, 11)}  # θ of odd cycles


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_survives_a_killed_worker(run, graph, write, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = str(tmp_path / "killed")

    def die_once(_):
        if not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        outcomes = list(
            sdpadmm.solve_many([models.theta(cycle(n)) for n in RINGS], client.get_executor(), callback=die_once)
        )
        values = sorted(outcome.result.objective for outcome in outcomes)
        assert os.path.exists(marker) and values == pytest.approx(list(RINGS.values()), rel=1e-5)
        status, lines, error = run(
            "solve", graph, write("bad.clq", "p"), graph, "--scheduler", cluster.scheduler_address, "--json"
        )
    assert status == 2 and "bad.clq" in error and [line["status"] for line in lines] == ["optimal"] * 2
