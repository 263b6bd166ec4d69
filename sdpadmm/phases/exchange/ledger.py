"""The count of iterations and the clock of a solve. They run on through all of its restarts."""

import time
from collections import defaultdict
from collections.abc import Callable

from ...support import deadline


class OutOfIterations(Exception):  # the driver turns it into the status `max_iter`
    """No further iteration is allowed."""


class Ledger:
    """Counts the iterations, enforces their limit, and books the time of a solve by stage.

    `announce(label, words)` shows a line in the display, for work that makes no iterations.
    """

    def __init__(self, max_iter: int, announce: Callable[[str, str], None] = lambda *_: None) -> None:
        """Start the clock of a solve of at most `max_iter` iterations.

        `announce(label, words)` shows a line in the progress display.
        """
        self._started, self._max_iter, self.announce = time.perf_counter(), max_iter, announce
        self.iterations = 0
        self.restarts: list[str] = []  # the name of the rule that caused each restart, in order
        self.timings: dict[str, float] = defaultdict(float)
        self.phase: str | None = None  # the name of the running phase, which the driver sets
        self.stage = "admm"  # the kind of iteration that the phase is taking

    @property
    def seconds(self) -> float:
        """The wall-clock seconds since the solve began."""
        return time.perf_counter() - self._started

    @property
    def left(self) -> int:
        """The number of iterations that are still allowed."""
        return self._max_iter - self.iterations

    def require(self, seconds: float) -> None:
        """Raise `OutOfIterations` or `OutOfTime` unless the limits allow one more iteration that takes `seconds`."""
        if self.iterations >= self._max_iter:
            raise OutOfIterations
        deadline.require(seconds)

    def count(self, stage: str, seconds: float = 0.0) -> None:
        """Count the next iteration, and keep `stage`, the name of its kind, for the progress display.

        Raises `OutOfIterations` at the iteration limit, and `OutOfTime` if its expected `seconds` exceed the time left.
        """
        self.require(seconds)
        self.stage = stage
        self.iterations += 1

    def note_restart(self, name: str, words: str) -> None:
        """Record that the solver has restarted by the rule `name`, and show that with the explanation `words`."""
        self.restarts.append(name)
        self.announce("restart", f"{name}, at iteration {self.iterations:,}: {words}")

    def timing(self, stage: str) -> "_Booking":
        """Return a context that books the time spent inside it to a stage, less what nested contexts book."""
        return _Booking(self.timings, stage)


class _Booking:
    """A context that adds to one stage the time that passed inside it and that no other stage has booked."""

    def __init__(self, timings: dict[str, float], stage: str) -> None:
        """Prepare a context that adds its elapsed seconds to `timings[stage]`, the total for one stage of a solve."""
        self._timings, self._stage = timings, stage

    def __enter__(self) -> None:
        """Start timing, on a clock that leaves out all time that is added to any stage's total in the meantime."""
        self._started = time.perf_counter() - sum(self._timings.values())

    def __exit__(self, *_: object) -> None:
        """Add the time since entry to this stage's total, less what nested contexts have added to any stage."""
        self._timings[self._stage] += time.perf_counter() - sum(self._timings.values()) - self._started
