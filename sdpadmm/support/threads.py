"""The threads of a solve: those of BLAS, and workers that share out a stack of small blocks."""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

_PARALLEL_FROM = 500  # the order of a matrix; below it BLAS gains little from more threads
_LEAST_SHARE = 5e-4  # modelled seconds that are worth waking a worker for
_MOST = 8  # by default


@functools.cache
def _find_pools(with_cholmod: bool) -> list[Any]:
    """The search takes milliseconds, so it is repeated only once CHOLMOD has brought its own BLAS."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    # A build without threads, such as SCS ships, says nothing about the caller's limit.
    return [pool for pool in pools if getattr(pool, "threading_layer", None) != "disabled"]


def _pools() -> list[Any]:
    return _find_pools("sksparse.cholmod" in sys.modules)


def _is_numpys_own(pool: Any) -> bool:
    return len(_pools()) > 1 and "numpy" in os.path.basename(os.path.dirname(pool.filepath))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def idle_cores() -> int:
    """Those that no other process is running on just now, and at least 1. Only Linux tells; elsewhere it is all."""
    try:
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
        states = [(task / "stat").read_text().rpartition(") ")[2][0] for task in Path("/proc/self/task").iterdir()]
    except (OSError, ValueError, IndexError):
        return cores()
    return max(1, min(cores(), (os.cpu_count() or 1) - (running - states.count("R"))))


class _Budget:
    """What overlapping solves share. The first of them sets it."""

    def __init__(self, threads: int | None) -> None:
        self.users, self._asked = 0, threads
        self._saved = [(pool, pool.get_num_threads()) for pool in _pools()]
        self.set_blas(1)

    @functools.cached_property
    def count(self) -> int:
        """BLAS threads wait for each other by spinning, so on a busy core a second one only loses."""
        most = min([_MOST, *(count for _, count in self._saved)])
        return self._asked or (min(most, max(idle_cores() for _ in range(3))) if most > 1 else 1)

    @functools.cached_property
    def workers(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.count - 1, "sdpadmm")

    def set_blas(self, count: int) -> None:
        """NumPy and SciPy ship a pool each, and two busy pools fight. The heavy calls go through SciPy's."""
        for pool, _ in self._saved:
            pool.set_num_threads(1 if count == 1 or _is_numpys_own(pool) else count)

    def close(self) -> None:
        for pool, count in self._saved:
            pool.set_num_threads(count)
        if "workers" in vars(self):
            self.workers.shutdown()


_lock = threading.Lock()
_budget: _Budget | None = None


@contextlib.contextmanager
def limited(threads: int | None, largest_order: int | None = None) -> Iterator[None]:
    """Set the limit, and restore the caller's when the last of any overlapping solves ends.

    Where the order of the largest matrix is known, it decides whether BLAS gets more than one thread.
    """
    global _budget
    with _lock:
        budget = _budget = _budget or _Budget(threads)
        budget.users += 1
    try:
        if largest_order is not None or threads is not None:
            expect(_PARALLEL_FROM if largest_order is None else largest_order)
        yield
    finally:
        with _lock:
            budget.users -= 1
            if not budget.users:
                _budget = None
                budget.close()


def expect(order: int) -> None:
    """Give BLAS its threads for the rest of the solve, if matrices of this order make them pay."""
    with _lock:
        if _budget is not None and _budget.users == 1 and order >= _PARALLEL_FROM:
            _budget.set_blas(_budget.count)


def in_parts(work: Callable[[slice], None], size: int, seconds: float) -> None:
    """Call `work` on slices that make up range(size), side by side if its modelled seconds are worth that.

    It must spend its time in NumPy, as SciPy's wrappers of BLAS and LAPACK hold the interpreter's lock.
    """
    budget, parts = _budget, min(int(seconds / _LEAST_SHARE), size)
    if parts < 2 or budget is None or budget.users > 1 or (parts := min(parts, budget.count)) < 2:
        work(slice(None))
        return
    first, *rest = (slice(k * size // parts, (k + 1) * size // parts) for k in range(parts))
    others = [budget.workers.submit(contextvars.copy_context().run, work, part) for part in rest]
    try:
        work(first)
    finally:
        wait(others)
    for other in others:
        other.result()
