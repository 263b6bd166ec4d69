"""Calls on a caller's executor or Dask client. Each comes to an end, whatever becomes of the executor."""

import contextlib
import math
import os
import queue
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any, Generic, NamedTuple, TypeVar

Key = TypeVar("Key")

_POLL = 0.1  # the longest that one wait for a call lasts, in seconds
_RECOUNT = 2.0  # seconds between two counts of a cluster's threads, and the longest wait for one
_WAIT_FOR_WORKERS = 10.0  # seconds for which a cluster may have no workers, before its calls are made here


class Ended(NamedTuple, Generic[Key]):
    """A call that has ended, under its key. It has either a value or an error."""

    key: Key
    value: Any
    error: BaseException | None


class Calls(Generic[Key]):
    """The calls of one function that are out on an executor, each under a key of the caller's.

    A call that cannot be sent, is cancelled, or is lost with its cluster ends with an error. A cluster that is
    reachable but has no workers may yet get some. So its calls stay queued, and meanwhile are made here, one by one.
    """

    def __init__(self, executor: Any, function: Callable[[Any], Any]) -> None:
        """Prepare to send calls of `function` to a `concurrent.futures` executor or a Dask client."""
        self._executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        client = getattr(self._executor, "_client", None)
        self._client = client if hasattr(client, "nthreads") else None  # None unless the executor is Dask's
        self._function = function
        self._out: dict[Future[Any], tuple[Key, Any]] = {}
        # `concurrent.futures.wait` misses a future that is cancelled before it runs. Its callbacks do not.
        self._done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._threads = int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)
        self._counted, self._last_had_workers = -math.inf, time.perf_counter()

    def __len__(self) -> int:
        """Return the number of calls that have been submitted, and neither collected nor given up."""
        return len(self._out)

    @property
    def some_have_ended(self) -> bool:
        """True if the executor has finished or cancelled a call that `next_ended` has not yet looked at."""
        return not self._done.empty()

    @property
    def _is_lost(self) -> bool:
        """True if Dask's client is closed, or has lost its scheduler. Its futures may then never end."""
        return self._client is not None and self._client.status != "running"

    def threads(self) -> int:
        """Return how many calls the executor can make at once. On a cluster this number varies, and may be 0."""
        if self._client is not None and not self._is_lost and time.perf_counter() > self._counted + _RECOUNT:
            with contextlib.suppress(Exception):  # a client that is losing its scheduler fails in many ways
                self._threads = sum(self._client.nthreads(callback_timeout=_RECOUNT).values())
            self._counted = time.perf_counter()
            self._last_had_workers = self._counted if self._threads else self._last_had_workers
        return self._threads

    def submit(self, key: Key, argument: Any) -> None:
        """Send the executor a call of the stored function on `argument`. Its outcome will be reported under `key`.

        If it cannot be sent, it ends with that error, and nothing is raised here.
        """
        future: Future[Any] = Future()
        try:
            if not self._is_lost:
                future = self._executor.submit(self._function, argument)
        except Exception as error:  # the executor has broken down, or the argument cannot be sent
            future.set_exception(error)
        self._out[future] = key, argument
        future.add_done_callback(self._done.put)

    def next_ended(self) -> Ended[Key] | None:
        """Return the key, value and error of a submitted call that has ended, or None if none does within a short wait.

        Some call has to be pending. If a Dask client is closed or has lost its scheduler, the oldest call ends with a
        `ConnectionError`. If its cluster has had no workers for a while, the oldest call is made in this process.
        """
        is_deserted = not self.threads() and time.perf_counter() > self._last_had_workers + _WAIT_FOR_WORKERS
        with contextlib.suppress(queue.Empty):
            future = self._done.get(timeout=0 if is_deserted or self._is_lost else _POLL)
            if future not in self._out:  # the call was cancelled, or its outcome was reported earlier
                return None
            error = CancelledError() if future.cancelled() else future.exception()
            return Ended(self._out.pop(future)[0], None if error else future.result(), error)
        if not (self._is_lost or is_deserted):
            return None
        key, argument = self._out.pop(oldest := next(iter(self._out)))
        if self._is_lost:
            return Ended(key, None, ConnectionError("the Dask client is closed, or has lost its scheduler"))
        oldest.cancel()
        try:
            return Ended(key, self._function(argument), None)
        except Exception as error:
            return Ended(key, None, error)

    def cancel(self) -> None:
        """Forget all submitted calls that have not been collected, and ask the executor to cancel them."""
        futures, self._out = self._out, {}
        for future in () if self._is_lost else futures:  # Dask would log an error for each
            future.cancel()
