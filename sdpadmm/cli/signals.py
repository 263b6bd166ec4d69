"""Ctrl-C and SIGTERM. Either stops the work in hand, but neither may cost work that is done."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator

KINDS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 5.0  # seconds; a signal so soon after another is the same request, as when a terminal and a parent both send it


class Hold:
    """Records whether a signal came while signals were held back. `on_signal` is called at that moment."""

    def __init__(self, on_signal: Callable[[], None] | None) -> None:
        self.on_signal, self.signalled = on_signal, False


class _Handler:
    """The handler of SIGINT and SIGTERM. It raises `KeyboardInterrupt`, except for the first signal during a `hold`."""

    def __init__(self) -> None:
        self.hold: Hold | None = None
        self._last = -math.inf

    def __call__(self, *_: object) -> None:
        """Ignore an echo of the last signal. Otherwise note the signal in the hold, or raise `KeyboardInterrupt`."""
        if time.monotonic() <= self._last + _ECHO:
            return
        self._last = time.monotonic()
        if self.hold is None or self.hold.signalled:
            raise KeyboardInterrupt
        self.hold.signalled = True
        if self.hold.on_signal is not None:
            self.hold.on_signal()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def signals_interrupt() -> Iterator[None]:
    """Within this context, make SIGTERM act like Ctrl-C, and allow both to be `held`. The old handlers come back after
    it.
    """
    handler, kinds = _Handler(), KINDS if _in_main_thread() else ()
    before = [signal.signal(kind, handler) for kind in kinds]
    try:
        yield
    finally:
        for kind, former in zip(kinds, before, strict=True):
            signal.signal(kind, former)


def _active_handler() -> _Handler:
    """Return the installed handler. Outside `signals_interrupt`, as on a cluster, return a new one that no signal
    reaches.
    """
    handler = signal.getsignal(signal.SIGINT)
    return handler if isinstance(handler, _Handler) and _in_main_thread() else _Handler()


@contextlib.contextmanager
def held(on_signal: Callable[[], None] | None = None) -> Iterator[Hold]:
    """Within this context, only note the first signal and go on. A second one raises `KeyboardInterrupt`.

    A nested context yields the `Hold` of the outer one.
    """
    handler = _active_handler()
    before = handler.hold
    handler.hold = before or Hold(on_signal)
    try:
        yield handler.hold
    finally:
        handler.hold = before


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Suspend a hold for work that may be abandoned, so that a signal raises at once. After a signal it raises on
    entry.
    """
    handler = _active_handler()
    hold = handler.hold
    try:
        handler.hold = None
        if hold is not None and hold.signalled:
            raise KeyboardInterrupt
        yield
    finally:
        handler.hold = hold
