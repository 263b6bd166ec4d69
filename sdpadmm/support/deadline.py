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
_GRACE = 0.25  # seconds; shorter work is always worth finishing


class OutOfTime(Exception):  # the driver turns it into the status `time_limit`
    """The limit has passed, or would pass during work that cannot be interrupted."""


@contextlib.contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Set the limit for this thread, from now. None lifts it."""
    token = _END.set(math.inf if seconds is None else time.perf_counter() + seconds)
    try:
        yield
    finally:
        _END.reset(token)


def remaining() -> float:
    return _END.get() - time.perf_counter()


def passed() -> bool:
    if late := remaining() <= 0:
        _REFUSALS.set(_REFUSALS.get() + 1)
    return late


def fits(seconds: float) -> bool:
    """Whether work of this modelled length would end in time."""
    in_time = seconds <= max(remaining(), 0.0) + _GRACE
    if not in_time:
        _REFUSALS.set(_REFUSALS.get() + 1)
    return in_time


def refusals() -> int:
    """How often work did not fit, or came too late. A change in it shows that the limit had a say in some choice."""
    return _REFUSALS.get()


def require(seconds: float = 0.0) -> None:
    """Go on only if there is time left, and enough for this much work."""
    if passed() or not fits(seconds):
        raise OutOfTime


def steps(first: int, end: int) -> Iterator[int]:
    """`range(first, end)` for a search that can stop at any point. It is cut short at the limit, after one step."""
    for step in range(first, end):
        yield step
        if passed():
            return
