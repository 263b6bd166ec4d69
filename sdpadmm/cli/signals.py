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
        """Start a record of whether a deferred Ctrl-C or SIGTERM has come, with a callback for when one does."""
        self.on_signal, self.signalled = on_signal, False


class _Handler:
    """The handler of SIGINT and SIGTERM. It raises `KeyboardInterrupt`, except for the first signal during a `hold`."""

    def __init__(self) -> None:
        """Start a handler of Ctrl-C and SIGTERM that has seen no signal, and is not deferring any."""
        self.hold: Hold | None = None
        self._last = -math.inf

    def __call__(self, *_: object) -> None:
        """Handle Ctrl-C or SIGTERM by raising `KeyboardInterrupt`, unless it is the first while signals are deferred.

        That one is only recorded, and passed to any callback. A signal within `_ECHO` seconds of the last one handled
        is ignored, as a terminal and a parent process may both send the same request.
        """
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
    """Within this context, make SIGTERM raise `KeyboardInterrupt` as Ctrl-C does, and let `held` defer both.

    The old handlers come back afterwards. Outside the main thread it does nothing.
    """
    handler, kinds = _Handler(), KINDS if _in_main_thread() else ()
    before = [signal.signal(kind, handler) for kind in kinds]
    try:
        yield
    finally:
        for kind, former in zip(kinds, before, strict=True):
            signal.signal(kind, former)


def _active_handler() -> _Handler:
    """Return the handler of Ctrl-C and SIGTERM that `signals_interrupt` has installed.

    If there is none, as on a cluster, or if this is not the main thread, return a new one that no signal reaches.
    """
    handler = signal.getsignal(signal.SIGINT)
    return handler if isinstance(handler, _Handler) and _in_main_thread() else _Handler()


@contextlib.contextmanager
def held(on_signal: Callable[[], None] | None = None) -> Iterator[Hold]:
    """Within this context, only note the first Ctrl-C or SIGTERM and go on. A second one raises `KeyboardInterrupt`.

    The first calls `on_signal`, and sets `signalled` on the object that is yielded. A nested context yields the outer
    one's object, and its own `on_signal` is ignored.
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
    """Within this context, let Ctrl-C or SIGTERM raise `KeyboardInterrupt` at once, even where they are deferred.

    It is for work that may be abandoned. If a deferred signal has already come, it raises on entry.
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
