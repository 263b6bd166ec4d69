"""The limit on BLAS threads, and the workers."""

import ctypes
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
    with threadpool_limits(2), threads.limited(None, order):
        assert get_threads() == expected


def test_many_blocks_get_the_same_answer_from_two_threads():
    halves = np.random.default_rng(0).standard_normal((60, 12, 12))
    C = halves + halves.mT
    problem = sdpadmm.Problem(list(C), np.kron(np.eye(60), np.eye(12).ravel()), np.ones(60))
    for settings in ({"newton": False}, {"method": "interior"}):
        result = sdpadmm.solve(problem, threads=2, **settings)
        assert result.objective == pytest.approx(np.linalg.eigvalsh(C)[:, 0].sum(), rel=1e-5)
