"""One file's solve, from reading it to what is printed for it."""

import contextlib
import json
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any

from ..engine.workspace import Workspace
from ..io.loading import load
from ..problem import Problem, statement_of
from ..problem.presentation import Combinatorial, Restated
from ..result import Progress, Result, storage
from ..result.record import without_solution
from ..solver import solved
from ..support.errors import InputError
from ..support.printable import printable
from ..support.settings import Settings
from ..support.status import Status
from . import signals
from .streams import complain

SAVE_EVERY = 120.0  # seconds
LIMIT, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit statuses

_INTERRUPTED_SEARCH = "The search for a solution was interrupted; resume from a saved result to get one."
_NO_MEMORY_FOR_SEARCH = "The search for a solution did not fit in memory."


@dataclass(frozen=True)
class Printout:
    """What a job has to say: its exit status, its text for standard output, and a complaint."""

    status: int
    out: str = ""
    error: str = ""


Printouts = Generator[Printout, None, None]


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
    live: bool = False  # progress is shown

    def read(self) -> Problem:
        return self.problem or load(self.name, **self.model)

    def run(self) -> Printout:
        """A signal stops the reading, the solve or the rounding. Anywhere else it waits, so that nothing is lost."""
        with signals.held() as hold:
            try:
                with signals.interruptible():
                    problem = self.read()
                    start = self._start()
                with signals.interruptible():
                    if self.live:
                        print(self._heading)
                    result = self._solve(problem, start)
                printout = self._finish(problem, result)
            except (InputError, MemoryError) as error:
                printout = self.failure(error)
        return replace(printout, status=INTERRUPTED) if hold.signalled else printout

    def failure(self, error: BaseException) -> Printout:
        message = "it does not fit in memory" if isinstance(error, MemoryError) else str(error)
        if not isinstance(error, InputError | MemoryError):
            return Printout(LIMIT, error=f"{self.name}: the solve failed: {type(error).__name__}: {message}")
        if message.startswith("warm_start"):
            message = f"{self.warm_start} does not fit {self.name}: {message}"
        named = any(path and message.startswith(path) for path in (self.name, self.warm_start, self.output, self.plot))
        return Printout(BAD_INPUT, error=message if named else f"{self.name}: {message}")

    @property
    def _heading(self) -> str:
        return f"{'input':<10} {printable(self.name)}"

    def _start(self) -> Any:
        return self.warm_start and Result.load(self.warm_start)

    def _solve(self, problem: Problem, start: Any) -> Result:
        """With the display, but with no summary, which would round the result before it is saved."""
        own = {"warm_start": start, "callback": self._checkpoints(), "verbose": self.live}
        with solved(statement_of(problem), Settings.of(self.settings | own), Workspace()) as report:
            return report.result()

    def _finish(self, problem: Problem, result: Result) -> Printout:
        status, error = self._status(result), ""
        try:
            if self._needs_a_solution(problem):
                self._round(result)
        except KeyboardInterrupt:
            result, status = without_solution(result, _INTERRUPTED_SEARCH), INTERRUPTED
        except MemoryError:
            result, status = without_solution(result, _NO_MEMORY_FOR_SEARCH), max(status, BAD_INPUT)
            error = f"{self.name}: {_NO_MEMORY_FOR_SEARCH}"
        return self._written(problem, result, status, error)

    @staticmethod
    def _status(result: Result) -> int:
        return INTERRUPTED if result.status == Status.interrupted else 0 if result.status.conclusive else LIMIT

    def _written(self, problem: Problem, result: Result, status: int, error: str) -> Printout:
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
            status, error = max(status, BAD_INPUT), str(failure)
        return Printout(status, self._text(problem, result), error)

    def _needs_a_solution(self, problem: Problem) -> bool:
        """A line of JSON does not have a conic file's variables."""
        presentation = statement_of(problem).presentation
        only_json = self.as_json and not (self.output or self.plot)
        return isinstance(presentation, Combinatorial) or (isinstance(presentation, Restated) and not only_json)

    def _round(self, result: Result) -> None:
        """The search can be long, and a scheduler that sends SIGTERM soon kills. So the result is saved before it."""
        if self.output:
            with contextlib.suppress(InputError):  # the last save reports it
                storage.write(result, self.output, solution=False)
        with signals.interruptible():
            _ = result.solution

    def _text(self, problem: Problem, result: Result) -> str:
        if self.as_json:
            return self._json(problem, result)
        return str(result) if self.live else f"{self._heading}\n{result}\n"

    def _checkpoints(self) -> Callable[[Progress], None] | None:
        due, output = SAVE_EVERY, self.output

        def save(progress: Progress) -> None:
            nonlocal due
            if output and progress.seconds >= due:
                due = progress.seconds + SAVE_EVERY
                try:
                    progress.result().save(output)
                except InputError as failure:  # a full disk now must not end the run
                    complain(str(failure))

        return save if output else None

    def _json(self, problem: Problem, result: Result) -> str:
        names = ("objective", "dual_objective", "bound", "eta", "gap", "iterations", "seconds")
        line: dict[str, Any] = {"file": self.name, "status": result.status}
        line |= {name: finite_or_none(getattr(result, name)) for name in names}
        line |= {"phase": result.phase} | ({"restarts": result.restarts} if result.restarts else {})
        if isinstance(presentation := statement_of(problem).presentation, Combinatorial):
            solution = None if result.solution is None else presentation.as_in_files(result.solution)
            line |= {"solution": solution, "solution_value": result.solution_value}
            line["proved_optimal"] = result.proved_optimal
        if notices := list(filter(None, presentation.notices())):
            line["notices"] = notices
        return json.dumps(line)


def finite_or_none(value: float | None) -> float | None:
    """JSON has no infinity."""
    return value if value is not None and math.isfinite(value) else None
