"""The threads of a solve: those of BLAS, and workers that divide small blocks or fronts among themselves."""

import contextlib
import contextvars
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .cached import cached_property

T = TypeVar("T")
R = TypeVar("R")

_PARALLEL_FROM = 500  # for matrices of a lower order, BLAS gains little from more than one thread
_LEAST_SHARE = 5e-4  # the least work, in modelled seconds, that is worth waking a worker for
_MOST = 8  # the most threads that a solve uses by default


@functools.cache
def _pools() -> list[Any]:
    """Return the thread pools of the BLAS libraries. The search takes milliseconds, so it is done once."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    # A BLAS built without threads, such as the solver SCS ships, is left out: its limit is not the caller's choice.
    return [pool for pool in pools if getattr(pool, "threading_layer", None) != "disabled"]


def _is_numpys_own(pool: Any) -> bool:
    """Return whether a BLAS thread pool is that of the library bundled with NumPy, while another pool exists too."""
    return len(_pools()) > 1 and "numpy" in os.path.basename(os.path.dirname(pool.filepath))


def cores() -> int:
    """Return the number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def idle_cores() -> int:
    """Estimate how many cores are idle just now, as the machine's cores less the running threads of other processes.

    The result is at least 1, and at most the number of cores that this process may use. Only Linux tells what is
    running. Elsewhere all cores count as idle.
    """
    try:
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
        states = [(task / "stat").read_text().rpartition(") ")[2][0] for task in Path("/proc/self/task").iterdir()]
    except (OSError, ValueError, IndexError):
        return cores()
    return max(1, min(cores(), (os.cpu_count() or 1) - (running - states.count("R"))))


class _Workers:
    """Up to `count` worker threads that take tasks from a queue.

    A `concurrent.futures` executor would not do: it can deadlock on Ctrl-C, and takes no work after the main thread has
    ended.
    """

    def __init__(self, count: int) -> None:
        """Start `count` daemon threads that wait for tasks on a queue, or as many of them as the system allows."""
        self._tasks: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self.threads: list[threading.Thread] = []
        with contextlib.suppress(RuntimeError):  # the system, or an interpreter that is ending, gives no more
            for _ in range(count):
                thread = threading.Thread(target=self._serve, name="sdpadmm", daemon=True)
                thread.start()
                self.threads.append(thread)

    def _serve(self) -> None:
        """Run tasks from the queue until it gives None. This is each worker's loop."""
        for task in iter(self._tasks.get, None):
            task()

    def run(self, work: Callable[[T], R], parts: Sequence[T]) -> list[R]:
        """Return the results of `work` on each of the `parts`, run in parallel, or raise an error that one has raised.

        The calling thread takes the first part.
        """
        outcomes: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        results: dict[int, R] = {}

        def attempt(k: int) -> None:
            """Call `work` on part k, and put its exception, or None, on the queue of outcomes."""
            try:
                results[k] = work(parts[k])
            except Exception as error:
                outcomes.put(error)
            else:
                outcomes.put(None)

        for k in range(1, len(parts)):
            self._tasks.put(functools.partial(contextvars.copy_context().run, attempt, k))
        try:
            results[0] = work(parts[0])
        finally:
            errors = [outcomes.get() for _ in parts[1:]]
        for error in filter(None, errors):
            raise error
        return [results[k] for k in range(len(parts))]

    def close(self) -> None:
        """Tell the workers to stop, and wait until they have."""
        for _ in range(len(self.threads) + 1):  # Ctrl-C may have come between starting a thread and listing it
            self._tasks.put(None)
        for thread in self.threads:
            thread.join()


class _Budget:
    """The threads of one solve. It uses them only while no other solve of this process runs."""

    def __init__(self, threads: int | None) -> None:
        """Set up the thread allowance of a solve that runs in this thread, with BLAS on a single thread at first.

        `threads` is the number that the user asked for, or None to choose it from the idle cores.
        """
        self._asked, self.owner = threads, threading.get_ident()
        self.wants_blas = False

    @cached_property
    def count(self) -> int:
        """Return the number of threads: as many as were asked for, or else as many as there are idle cores.

        That default is at most `_MOST`, and at most the caller's own BLAS limit. BLAS threads wait for each other by
        spinning, so a second thread on a busy core only loses time.
        """
        most = min([_MOST, *(count for _, count in _callers_limits.values())])
        return self._asked or (min(most, max(idle_cores() for _ in range(3))) if most > 1 else 1)

    @cached_property
    def workers(self) -> _Workers:
        """Start and return a solve's worker threads, one fewer than its allowance `count`, as the caller works too.

        The allowance is first capped at the number of cores, or at `_MOST` if that is larger.
        """
        return _Workers(min(self.count, max(cores(), _MOST)) - 1)

    def close(self) -> None:
        """Stop the workers, if they were ever started."""
        if "workers" in vars(self):
            self.workers.close()


_lock = threading.Lock()
_budgets: list[_Budget] = []
_callers_limits: dict[str, tuple[Any, int]] = {}  # each BLAS pool and its limit before the solves, by library path
_present: dict[str, int] = {}  # each pool's present limit, by library path


def _forget_the_parents_solves() -> None:
    """Reset the lock and the list of running solves in a forked child, which inherits none of the other threads."""
    global _lock
    _lock = threading.Lock()
    _budgets.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_solves)


def _alone() -> _Budget | None:
    """Return the thread allowance of the running solve if exactly one runs in this process, and otherwise None."""
    running = _budgets[:2]
    return running[0] if len(running) == 1 else None


def _set_blas() -> None:
    """Set the BLAS thread limits for the solves that are running, or restore the caller's if none is.

    BLAS gets several threads only if a single solve runs and wants them. The lock must be held.
    """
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
    """Set a BLAS pool's thread limit, unless it is known to have that limit already."""
    if _present.pop(pool.filepath, None) != count:
        pool.set_num_threads(count)
    _present[pool.filepath] = count


@contextlib.contextmanager
def limited(threads: int | None, largest_order: int | None = None) -> Iterator[None]:
    """Limit a solve to so many threads for the `with` block. None chooses the number from the idle cores.

    BLAS may use them if `largest_order`, the order of the problem's largest matrix, makes that pay or, where that order
    is not known, if `threads` is given. Otherwise, and while solves overlap, it gets one thread. The caller's limits
    are restored when the last of any overlapping solves ends.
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
    """Give up the threads of a solve that has ended, whose allowance of them is `budget`.

    It is removed from the list of running solves, the BLAS limits are updated, and its worker threads are stopped.
    """
    with _lock:
        if budget in _budgets:
            _budgets.remove(budget)
        _set_blas()
    budget.close()


def expect(order: int) -> None:
    """Let BLAS use the solve's threads from now on, if matrices of this order are large enough to gain from them.

    Nothing changes unless exactly one solve runs in this process.
    """
    with _lock:
        if order >= _PARALLEL_FROM and (budget := _alone()):
            budget.wants_blas = True
            _set_blas()


def blas_has_several() -> bool:
    """Return whether BLAS is using the threads of the running solve, so that workers should not call it too."""
    return (budget := _alone()) is not None and budget.wants_blas


def parts_for(seconds: float) -> int:
    """Return the number of threads that should share work of so many modelled seconds. It is 1 if none should help."""
    budget, parts = _alone(), int(seconds / _LEAST_SHARE)
    if parts < 2 or budget is None or budget.owner != threading.get_ident() or budget.count < 2:
        return 1
    return min(parts, len(budget.workers.threads) + 1)


def each(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return the results of `work` on each item, from parallel threads. `parts_for` says how many items there may be.

    `work` must spend its time in NumPy or a compiled kernel, as SciPy's wrappers of BLAS and LAPACK hold the
    interpreter's lock.
    """
    if len(items) < 2 or (budget := _alone()) is None:
        return [work(item) for item in items]
    return budget.workers.run(work, items)


def in_parts(work: Callable[[slice], None], size: int, seconds: float) -> None:
    """Call `work` on slices that make up range(size), in parallel threads if that is worth while.

    `seconds` is the estimated time of all the work on one thread.
    """
    if (parts := min(parts_for(seconds), size)) < 2:
        work(slice(None))
    else:
        each(work, [slice(k * size // parts, (k + 1) * size // parts) for k in range(parts)])
