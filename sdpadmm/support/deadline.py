"""The time limit, where any stage of a solve can ask for it.

Loops ask whether it has `passed`. Work that cannot be interrupted asks first whether its modelled cost `fits`.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

_END: ContextVar[float] = ContextVar("deadline", default=math.inf)
_REFUSALS: ContextVar[int] = ContextVar("refusals", default=0)
_GRACE = 0.25  # the seconds by which work may overrun the limit, so that short work is always finished


class OutOfTime(Exception):  # the driver turns it into the status `time_limit`
    """The limit has passed, or would pass during work that cannot be interrupted."""


@contextlib.contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Set this thread's time limit to `seconds` from now, for the `with` block. None means no limit."""
    token = _END.set(math.inf if seconds is None else time.perf_counter() + seconds)
    try:
        yield
    finally:
        _END.reset(token)


def remaining() -> float:
    """Return the seconds until the time limit: negative once it has passed, and inf if there is none."""
    return _END.get() - time.perf_counter()


def passed() -> bool:
    """Return whether this thread's time limit has passed.

    Each True adds to the count of times that the limit has stopped some work.
    """
    if late := remaining() <= 0:
        _REFUSALS.set(_REFUSALS.get() + 1)
    return late


def fits(seconds: float) -> bool:
    """Return whether work that is estimated to take so many `seconds` would end by this thread's time limit.

    It may overrun by `_GRACE` seconds, so that short work always fits, even after the limit. Each False adds to the
    count of times that the limit has stopped some work.
    """
    in_time = seconds <= max(remaining(), 0.0) + _GRACE
    if not in_time:
        _REFUSALS.set(_REFUSALS.get() + 1)
    return in_time


def refusals() -> int:
    """Return how often a check of the time limit has found it passed, or too near for some work, in this thread.

    A change in the count shows that the limit affected a choice.
    """
    return _REFUSALS.get()


def require(seconds: float = 0.0) -> None:
    """Raise `OutOfTime` if the limit has passed, or if work of so many modelled seconds would not end in time."""
    if passed() or not fits(seconds):
        raise OutOfTime


def steps(first: int, end: int) -> Iterator[int]:
    """Yield from `range(first, end)` until the time limit passes, for a search that can stop at any point.

    The first step is yielded even if the limit has passed.
    """
    for step in range(first, end):
        yield step
        if passed():
            return
