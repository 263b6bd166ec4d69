"""The threads of a solve: those of BLAS, and workers that share out a stack of small blocks."""

import contextlib
import contextvars
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from .cached import cached_property

_PARALLEL_FROM = 500  # the order of a matrix; below it BLAS gains little from more threads
_LEAST_SHARE = 5e-4  # modelled seconds that are worth waking a worker for
_MOST = 8  # by default


@functools.cache
def _pools() -> list[Any]:
    """Return the thread pools of the BLAS libraries. The search takes milliseconds, so it is done once."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    # A build without threads, such as SCS ships, says nothing about the caller's limit.
    return [pool for pool in pools if getattr(pool, "threading_layer", None) != "disabled"]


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


class _Workers:
    """Plain threads and queues. An executor can deadlock on Ctrl-C, and takes no work after the main thread's end."""

    def __init__(self, count: int) -> None:
        self._tasks: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self.threads: list[threading.Thread] = []
        with contextlib.suppress(RuntimeError):  # the system, or an interpreter that is ending, gives no more
            for _ in range(count):
                thread = threading.Thread(target=self._serve, name="sdpadmm", daemon=True)
                thread.start()
                self.threads.append(thread)

    def _serve(self) -> None:
        for task in iter(self._tasks.get, None):
            task()

    def run(self, work: Callable[[slice], None], parts: list[slice]) -> None:
        """The caller takes the first part."""
        outcomes: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()

        def attempt(part: slice) -> None:
            try:
                work(part)
            except Exception as error:
                outcomes.put(error)
            else:
                outcomes.put(None)

        for part in parts[1:]:
            self._tasks.put(functools.partial(contextvars.copy_context().run, attempt, part))
        try:
            work(parts[0])
        finally:
            errors = [outcomes.get() for _ in parts[1:]]
        for error in filter(None, errors):
            raise error

    def close(self) -> None:
        for _ in range(len(self.threads) + 1):  # Ctrl-C may have kept one from being listed
            self._tasks.put(None)
        for thread in self.threads:
            thread.join()


class _Budget:
    """The threads of one solve. It uses them only while no other solve of this process runs."""

    def __init__(self, threads: int | None) -> None:
        self._asked, self.owner = threads, threading.get_ident()
        self.wants_blas = False

    @cached_property
    def count(self) -> int:
        """BLAS threads wait for each other by spinning, so on a busy core a second one only loses."""
        most = min([_MOST, *(count for _, count in _callers_limits.values())])
        return self._asked or (min(most, max(idle_cores() for _ in range(3))) if most > 1 else 1)

    @cached_property
    def workers(self) -> _Workers:
        return _Workers(min(self.count, max(cores(), _MOST)) - 1)

    def close(self) -> None:
        if "workers" in vars(self):
            self.workers.close()


_lock = threading.Lock()
_budgets: list[_Budget] = []
_callers_limits: dict[str, tuple[Any, int]] = {}  # by the pool's file
_present: dict[str, int] = {}  # and its limit now


def _forget_the_parents_solves() -> None:
    global _lock
    _lock = threading.Lock()
    _budgets.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_solves)


def _alone() -> _Budget | None:
    running = _budgets[:2]
    return running[0] if len(running) == 1 else None


def _set_blas() -> None:
    """Give the pools what the running solves allow, or with none the caller's limits. The lock must be held."""
    if not _budgets:
        for pool, count in _callers_limits.values():
            pool.set_num_threads(count)
        _callers_limits.clear()
        return
    for pool in _pools():
        if pool.filepath not in _callers_limits:
            _present[pool.filepath] = limit = pool.get_num_threads()
            _callers_limits[pool.filepath] = pool, limit
    budget = _alone()
    count = min(budget.count, cores()) if budget and budget.wants_blas else 1
    for pool in _pools():
        # NumPy and SciPy ship a pool each, and two busy pools fight. The heavy calls go through SciPy's.
        _set(pool, 1 if count == 1 or _is_numpys_own(pool) else count)


def _set(pool: Any, count: int) -> None:
    if _present.pop(pool.filepath, None) != count:
        pool.set_num_threads(count)
    _present[pool.filepath] = count


@contextlib.contextmanager
def limited(threads: int | None, largest_order: int | None = None) -> Iterator[None]:
    """Set the limit, and restore the caller's when the last of any overlapping solves ends.

    Where the order of the largest matrix is known, it decides whether BLAS gets more than one thread.
    """
    budget = _Budget(threads)
    budget.wants_blas = threads is not None if largest_order is None else largest_order >= _PARALLEL_FROM
    try:
        with _lock:
            _budgets.append(budget)
            _set_blas()
        yield
    finally:
        try:
            _leave(budget)
        except KeyboardInterrupt:
            _leave(budget)
            raise


def _leave(budget: _Budget) -> None:
    with _lock:
        if budget in _budgets:
            _budgets.remove(budget)
        _set_blas()
    budget.close()


def expect(order: int) -> None:
    """Give BLAS its threads for the rest of the solve, if matrices of this order make them pay."""
    with _lock:
        if order >= _PARALLEL_FROM and (budget := _alone()):
            budget.wants_blas = True
            _set_blas()


def in_parts(work: Callable[[slice], None], size: int, seconds: float) -> None:
    """Call `work` on slices that make up range(size), side by side if its modelled seconds are worth that.

    It must spend its time in NumPy or a kernel, as SciPy's wrappers of BLAS and LAPACK hold the interpreter's lock.
    """
    budget, parts = _alone(), min(int(seconds / _LEAST_SHARE), size)
    if parts < 2 or budget is None or budget.owner != threading.get_ident() or budget.count < 2:
        work(slice(None))
        return
    parts = min(parts, len(budget.workers.threads) + 1)
    budget.workers.run(work, [slice(k * size // parts, (k + 1) * size // parts) for k in range(parts)])
