"""The BLAS threads during a solve."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_PARALLEL_FROM = 800  # below this order more threads gain little, and lose much when the cores are busy

_lock = threading.Lock()
_users = 0
_saved: list[tuple[Any, int]] = []


@functools.cache
def _find_pools(with_cholmod: bool) -> list[Any]:
    """The search takes milliseconds, so it is repeated only once CHOLMOD has brought its own BLAS."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _pools() -> list[Any]:
    return _find_pools("sksparse.cholmod" in sys.modules)


def _is_numpys_own(pool: Any) -> bool:
    return len(_pools()) > 1 and "numpy" in os.path.basename(os.path.dirname(pool.filepath))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def limited(threads: int | None, largest_order: int = 0) -> Iterator[None]:
    """Set the limit, and restore the caller's when the last of any overlapping solves ends.

    NumPy and SciPy ship a pool each, and two busy pools fight. The heavy calls go through SciPy's, so only it grows.
    """
    global _users
    with _lock:
        if not _users:
            _saved[:] = [(pool, pool.get_num_threads()) for pool in _pools()]
            if threads is None:
                threads = min([cores(), 8, *(count for _, count in _saved)]) if largest_order >= _PARALLEL_FROM else 1
            for pool in _pools():
                pool.set_num_threads(1 if threads == 1 or _is_numpys_own(pool) else threads)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                for pool, count in _saved:
                    pool.set_num_threads(count)
