"""The limit on BLAS threads, and the workers."""

import ctypes
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from threadpoolctl import threadpool_limits

import sdpadmm
from sdpadmm.support import threads

GETTERS = [f"{prefix}openblas_get_num_threads{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")]


def bundled_blas(package):
    """The functions that get and set the threads of a wheel's own OpenBLAS, found without threadpoolctl."""
    for path in Path(package.__file__).parents[1].glob(f"{package.__name__}.libs/*openblas*"):
        library = ctypes.CDLL(str(path))
        for getter in GETTERS:
            if hasattr(library, getter):
                return getattr(library, getter), getattr(library, getter.replace("get", "set"))
    pytest.skip(f"{package.__name__} brings no OpenBLAS of its own")


@pytest.mark.parametrize("package", [np, scipy], ids=["numpy", "scipy"])
def test_the_limit_reaches_the_blas_of_both_packages_and_is_undone(package):
    get_threads, set_threads = bundled_blas(package)
    before = get_threads()
    set_threads(2)
    try:
        with threads.limited(1):
            assert get_threads() == 1
        assert get_threads() == 2
    finally:
        set_threads(before)


def slices_of(size, seconds):
    calls = []
    threads.in_parts(lambda part: calls.append((np.arange(size)[part].tolist(), threading.get_ident())), size, seconds)
    return sorted(calls)


def test_long_work_is_shared_out_and_the_workers_end_with_the_solve():
    before = threading.active_count()
    with threads.limited(3, 10):
        calls = slices_of(7, 1.0)
    assert [indices for indices, _ in calls] == [[0, 1], [2, 3], [4, 5, 6]]
    assert len({thread for _, thread in calls}) > 1
    assert threading.active_count() == before


@pytest.mark.parametrize(("count", "seconds"), [(1, 1.0), (2, 1e-5)])
def test_one_thread_or_short_work_stays_with_the_caller(count, seconds):
    with threads.limited(count, 10):
        assert slices_of(3, seconds) == [([0, 1, 2], threading.get_ident())]


def test_a_workers_error_reaches_the_caller():
    def work(part):
        if part.start:
            raise np.linalg.LinAlgError("in the second half")

    with threads.limited(2, 10), pytest.raises(np.linalg.LinAlgError, match="second half"):
        threads.in_parts(work, 4, 1.0)


@pytest.mark.parametrize(("idle", "order", "expected"), [(1, 2000, 1), (2, 2000, 2), (2, 50, 1)])
def test_by_default_blas_gets_the_idle_cores_for_a_large_matrix(monkeypatch, idle, order, expected):
    pytest.importorskip("scs")  # its own BLAS, which has no threads, must not count as a limit of 1
    get_threads, _ = bundled_blas(scipy)
    monkeypatch.setattr(threads, "idle_cores", lambda: idle)
    monkeypatch.setattr(threads, "cores", lambda: 2)
    with threadpool_limits(2), threads.limited(None, order):
        assert get_threads() == expected


def test_many_blocks_get_the_same_answer_from_two_threads():
    halves = np.random.default_rng(0).standard_normal((60, 12, 12))
    C = halves + halves.mT
    problem = sdpadmm.Problem(list(C), np.kron(np.eye(60), np.eye(12).ravel()), np.ones(60))
    for settings in ({"newton": False}, {"method": "interior"}):
        result = sdpadmm.solve(problem, threads=2, **settings)
        assert result.objective == pytest.approx(np.linalg.eigvalsh(C)[:, 0].sum(), rel=1e-5)


def test_blas_never_gets_more_threads_than_there_are_cores():
    get_threads, _ = bundled_blas(scipy)
    with threads.limited(threads.cores() + 5, 2000):
        assert get_threads() <= threads.cores()


def test_overlapping_solves_get_one_thread_and_then_their_own_limit():
    first = threads.limited(3, 10)
    first.__enter__()
    with threads.limited(2, 10):
        assert len(slices_of(6, 1.0)) == 1
        first.__exit__(None, None, None)
        assert len(slices_of(6, 1.0)) == 2


def output_of(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60, check=True)
    return done.stdout.split()


def test_work_is_done_in_a_thread_that_outlives_the_main_one():
    script = """
import threading
from sdpadmm.support import threads

def job():
    threading.main_thread().join()
    done = []
    with threads.limited(2, 10):
        threads.in_parts(lambda part: done.extend(range(4)[part]), 4, 1.0)
    print(*sorted(done))

threading.Thread(target=job).start()
"""
    assert output_of(script) == ["0", "1", "2", "3"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_child_does_not_wait_for_its_parents_solve():
    script = """
import os, signal
from sdpadmm.support import threads

with threads.limited(2, 10):
    threads.in_parts(lambda part: None, 4, 1.0)
    with threads._lock:
        if not os.fork():
            signal.alarm(20)
            with threads.limited(2, 10):
                threads.in_parts(lambda part: os.write(1, b"part "), 4, 1.0)
            os._exit(0)
    os.wait()
"""
    assert output_of(script) == ["part", "part"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_child_does_not_wait_for_a_property_that_another_thread_is_computing():
    script = """
import os, signal, threading
from sdpadmm.linalg.operator import Operator

entered, forked = threading.Event(), threading.Event()

def slowly(x):
    entered.set()
    forked.wait()
    return x

threading.Thread(target=lambda: Operator(3, slowly).norm).start()
entered.wait()
if not os.fork():
    signal.alarm(20)
    os.write(1, b"%d" % round(Operator(3, lambda x: 2 * x).norm))
    os._exit(0)
forked.set()
os.wait()
"""
    assert output_of(script) == ["2"]


def test_work_within_shared_work_is_done_whole():
    done = []
    with threads.limited(2, 10):
        threads.in_parts(lambda _: done.append([k for indices, _ in slices_of(4, 1.0) for k in indices]), 2, 1.0)
    assert done == [[0, 1, 2, 3]] * 2
