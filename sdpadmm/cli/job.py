"""One file's solve, from reading it to what is printed for it."""

import contextlib
import json
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..io.loading import load
from ..presentation import Combinatorial
from ..problem import Problem, statement_of
from ..result import Progress, Result
from ..solver import solve
from ..status import Status
from ..support.errors import InputError

SAVE_EVERY = 120.0  # seconds
INTERRUPTED = 130


@dataclass(frozen=True)
class Printout:
    """What a job has to say: its exit status, and its text for standard output and for standard error."""

    status: int
    out: str = ""
    error: str = ""


@contextlib.contextmanager
def signals_interrupt() -> Iterator[None]:
    """Make SIGTERM act as Ctrl-C. One that follows hard on another is dropped, so that the result can be saved."""
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() > last + 5:
            last = time.monotonic()
            raise KeyboardInterrupt

    kinds = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = [signal.signal(kind, interrupt) for kind in kinds]
    try:
        yield
    finally:
        for kind, handler in zip(kinds, before, strict=True):
            signal.signal(kind, handler)


@dataclass(frozen=True)
class Job:
    """`problem` is filled in beforehand where the worker may not see the file."""

    name: str
    as_json: bool
    model: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    output: str | None = None
    warm_start: str | None = None
    plot: str | None = None
    problem: Problem | None = None

    def read(self) -> Problem:
        return self.problem or load(self.name, **self.model)

    def run(self) -> Printout:
        try:
            return self._solve(self.read())
        except (InputError, MemoryError) as error:
            return self.failure(error)

    def failure(self, error: BaseException) -> Printout:
        message = "it does not fit in memory" if isinstance(error, MemoryError) else str(error)
        if not isinstance(error, InputError | MemoryError):
            return Printout(1, error=f"sdpadmm: {self.name}: the solve failed: {type(error).__name__}: {message}")
        if message.startswith("warm_start"):
            message = f"{self.warm_start} does not fit {self.name}: {message}"
        named = any(path and message.startswith(path) for path in (self.name, self.warm_start, self.output, self.plot))
        return Printout(2, error=f"sdpadmm: {message}" if named else f"sdpadmm: {self.name}: {message}")

    def _solve(self, problem: Problem) -> Printout:
        start = self.warm_start and Result.load(self.warm_start)
        verbose = self.settings.get("verbose")
        if verbose:
            print(f"{'input':<10} {self.name}")
        result = solve(problem, warm_start=start, callback=self._checkpoints(), **self.settings)
        status = INTERRUPTED if result.status == Status.interrupted else 0 if result.status.conclusive else 1
        error = ""
        try:
            if self.output:
                try:
                    result.save(self.output)
                except KeyboardInterrupt:  # too late to stop anything, and no reason to lose the run
                    result.save(self.output)
                    status = INTERRUPTED
            if self.plot:
                result.plot(self.plot)
        except InputError as failure:  # the answer is still worth printing
            status, error = max(status, 2), f"sdpadmm: {failure}"
        if self.as_json:
            return Printout(status, self._json(problem, result), error)
        return Printout(status, "" if verbose else f"{'input':<10} {self.name}\n{result}\n", error)

    def _checkpoints(self) -> Callable[[Progress], None] | None:
        due, output = SAVE_EVERY, self.output

        def save(progress: Progress) -> None:
            nonlocal due
            if output and progress.seconds >= due:
                due = progress.seconds + SAVE_EVERY
                try:
                    progress.result().save(output)
                except InputError as failure:  # a full disk now must not end the run
                    print(f"sdpadmm: {failure}", file=sys.stderr)

        return save if output else None

    def _json(self, problem: Problem, result: Result) -> str:
        names = ("objective", "dual_objective", "bound", "eta", "gap", "iterations", "seconds")
        figures = {name: getattr(result, name) for name in names}
        line: dict[str, Any] = {"file": self.name, "status": result.status}
        line |= {name: value if value is not None and math.isfinite(value) else None for name, value in figures.items()}
        line["phase"] = result.phase
        if isinstance(presentation := statement_of(problem).presentation, Combinatorial):
            solution = None if result.solution is None else presentation.as_in_files(result.solution)
            line |= {"solution": solution, "solution_value": result.solution_value}
            line["proved_optimal"] = result.proved_optimal
        return json.dumps(line)
