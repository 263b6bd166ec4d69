"""One file's solve, from reading it to what is printed for it."""

import contextlib
import json
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any

from ..certify.results import certified
from ..engine.workspace import Workspace
from ..io.loading import load
from ..precise.solving import solved_natively
from ..problem import Problem, statement_of
from ..problem.presentation import Combinatorial, Restated
from ..proofs.proof import Proof
from ..report.running import solved
from ..result import Progress, Result, storage
from ..result.record import without_solution
from ..support.errors import InputError
from ..support.printable import printable
from ..support.settings import Settings
from ..support.status import Status
from . import signals
from .streams import complain

SAVE_EVERY = 120.0  # the seconds between two saves of a running solve
LIMIT, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit statuses

_INTERRUPTED_SEARCH = "The search for a solution was interrupted; resume from a saved result to get one."
_NO_MEMORY_FOR_SEARCH = "The search for a solution did not fit in memory."


@dataclass(frozen=True)
class Printout:
    """The output of a job: its exit status, its text for standard output, and its text for standard error."""

    status: int
    out: str = ""
    error: str = ""


Printouts = Generator[Printout, None, None]


@dataclass(frozen=True)
class Job:
    """The solve of the file `name`. `model` has the arguments of `load`, and `settings` those of `solve`.

    `problem` is filled in beforehand where the worker may not be able to see the file.
    """

    name: str
    as_json: bool
    model: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    output: str | None = None
    warm_start: str | None = None
    plot: str | None = None
    proof: str | None = None
    problem: Problem | None = None
    live: bool = False  # whether progress is shown

    def read(self) -> Problem:
        """Return the problem, and read it from the file unless it was given."""
        return self.problem or load(self.name, **self.model)

    def run(self) -> Printout:
        """Read and solve one problem, round and save the result as needed, and return the exit status and the text.

        Bad input gives an exit status and a message. Ctrl-C or SIGTERM stops the reading, the solve or the rounding to
        a discrete solution. Anywhere else it is held back, so that nothing is lost.
        """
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
        """Return the exit status and the message for an exception. The message names the file that is to blame."""
        message = "it does not fit in memory" if isinstance(error, MemoryError) else str(error)
        if not isinstance(error, InputError | MemoryError):
            return Printout(LIMIT, error=f"{self.name}: the solve failed: {type(error).__name__}: {message}")
        if message.startswith("warm_start"):
            message = f"{self.warm_start} does not fit {self.name}: {message}"
        named = any(
            path and message.startswith(path)
            for path in (self.name, self.warm_start, self.output, self.plot, self.proof)
        )
        return Printout(BAD_INPUT, error=message if named else f"{self.name}: {message}")

    @property
    def _heading(self) -> str:
        """The line that is printed above a solve's output: the word "input" and the name of the file."""
        return f"{'input':<10} {printable(self.name)}"

    def _start(self) -> Any:
        """Return the saved result to resume from, or None."""
        return self.warm_start and Result.load(self.warm_start)

    def _solve(self, problem: Problem, start: Any) -> Result:
        """Solve the problem with the command line's settings, from the earlier result `start` if that is not None.

        Progress is shown if it was asked for, but not the closing summary. That would start the search for a discrete
        solution before the result is saved.
        """
        own = {"warm_start": start, "callback": self._checkpoints(), "verbose": self.live}
        settings = Settings.of(self.settings | own)
        if settings.digits is not None:  # its proof needs the state of the solve
            return solved_natively(statement_of(problem), replace(settings, certify=bool(self.proof)))
        with solved(statement_of(problem), settings, Workspace()) as report:
            return report.result()

    def _finish(self, problem: Problem, result: Result) -> Printout:
        """Compute `result.solution` if the output needs it, save and plot as asked, and return the status and the text.

        For a relaxation, that solution comes from a rounding search. If the search is interrupted or runs out of
        memory, the result is still saved and reported without it.
        """
        status, error = self._status(result), ""
        try:
            if self._needs_a_solution(problem):
                self._round(result)
        except KeyboardInterrupt:
            result, status = without_solution(result, _INTERRUPTED_SEARCH), INTERRUPTED
        except MemoryError:
            result, status = without_solution(result, _NO_MEMORY_FOR_SEARCH), max(status, BAD_INPUT)
            error = f"{self.name}: {_NO_MEMORY_FOR_SEARCH}"
        if self.proof and self.settings.get("digits") is None:
            self._keep(result)
            with signals.interruptible():
                result = certified(result, statement_of(problem), Settings.of(self.settings))
        return self._written(problem, result, status, error)

    @staticmethod
    def _status(result: Result) -> int:
        """Return the exit status for a result: 0 if optimal, infeasible or unbounded, 130 if interrupted, or else 1."""
        return INTERRUPTED if result.status == Status.interrupted else 0 if result.status.conclusive else LIMIT

    def _written(self, problem: Problem, result: Result, status: int, error: str) -> Printout:
        """Save the result, its plot and its proof as the flags ask, and return the exit status with the text to print.

        `status` and `error` are the exit status and the message for standard error so far. A failure to write a file
        changes those, but does not lose the text.
        """
        try:
            if self.output:
                try:
                    result.save(self.output)
                except KeyboardInterrupt:  # the solve is over, so save again and do not lose its result
                    result.save(self.output)
                    status = INTERRUPTED
            if self.plot:
                result.plot(self.plot)
            if self.proof and result.proof is not None:
                result.proof.save(self.proof)
        except InputError as failure:  # the answer is still worth printing
            status, error = max(status, BAD_INPUT), str(failure)
        if self.proof and result.proof is None:
            status, error = max(status, LIMIT), error or f"{self.proof} was not written. {result.message}"
        return Printout(status, self._text(problem, result), error)

    def _needs_a_solution(self, problem: Problem) -> bool:
        """Return whether anything that will be printed, saved or plotted uses `result.solution`.

        For a combinatorial problem that is the rounded solution, which is always used. For a problem that was restated,
        as a CBF file is, it is the file's own variables. They are used unless the only output is a line of JSON.
        """
        presentation = statement_of(problem).presentation
        only_json = self.as_json and not (self.output or self.plot)
        return isinstance(presentation, Combinatorial) or (isinstance(presentation, Restated) and not only_json)

    def _round(self, result: Result) -> None:
        """Compute `result.solution`, which rounds a relaxation to a discrete solution. A signal may interrupt this.

        If there is an output file, the result is first saved without a solution. The search can be long, and a
        cluster's scheduler kills a process soon after it has sent SIGTERM.
        """
        self._keep(result, solution=False)
        with signals.interruptible():
            _ = result.solution

    def _keep(self, result: Result, *, solution: bool = True) -> None:
        """Save the result to any output file before some long work begins. A failure is left for the final save."""
        if self.output:
            with contextlib.suppress(InputError):
                storage.write(result, self.output, solution=solution)

    def _text(self, problem: Problem, result: Result) -> str:
        """Return the text for standard output: a line of JSON, or the summary under a heading that names the file."""
        if self.as_json:
            return self._json(problem, result)
        return str(result) if self.live else f"{self._heading}\n{result}\n"

    def _checkpoints(self) -> Callable[[Progress], None] | None:
        """Return a callback that saves the iterate every `SAVE_EVERY` seconds, or None if there is no output file."""
        due, output = SAVE_EVERY, self.output

        def save(progress: Progress) -> None:
            """Save the iterate if that is due. A failure to write is reported, and the solve goes on."""
            nonlocal due
            if output and progress.seconds >= due:
                due = progress.seconds + SAVE_EVERY
                try:
                    progress.result().save(output)
                except InputError as failure:  # a full disk now must not end the run
                    complain(str(failure))

        return save if output else None

    def _json(self, problem: Problem, result: Result) -> str:
        """Return the result as one line of JSON, with the file's name, the status, the objectives and the accuracy.

        A combinatorial problem adds its rounded solution. docs/command-line.md lists the keys.
        """
        names = ("objective", "dual_objective", "bound", "eta", "gap", "iterations", "seconds")
        line: dict[str, Any] = {"file": self.name, "status": result.status}
        line |= {name: finite_or_none(getattr(result, name)) for name in names}
        line |= {"phase": result.phase} | ({"restarts": result.restarts} if result.restarts else {})
        if self.settings.get("digits") is not None:
            line |= {"objective_digits": result.precise and result.precise.objective_digits, "message": result.message}
        if isinstance(presentation := statement_of(problem).presentation, Combinatorial):
            solution = None if result.solution is None else presentation.as_in_files(result.solution)
            line |= {"solution": solution, "solution_value": result.solution_value}
            line["proved_optimal"] = result.proved_optimal
        if notices := list(filter(None, presentation.notices())):
            line["notices"] = notices
        return json.dumps(line | self._proof_entries(result))

    def _proof_entries(self, result: Any) -> dict[str, Any]:
        """Return the entries that --proof adds to the JSON: what is proved, and the message that says what is not."""
        return {"proof": result.proof and figures_of(result.proof), "message": result.message} if self.proof else {}


def figures_of(proof: Proof) -> dict[str, Any]:
    """Return what a proof proves, for JSON. A bound is the text "p/q", or None."""
    lower, upper = (
        None if side is None else f"{side.numerator}/{side.denominator}" for side in (proof.lower, proof.upper)
    )
    return {"lower": lower, "upper": upper, "infeasible": proof.infeasible}


def finite_or_none(value: float | None) -> float | None:
    """Return the value, or None if it is not finite, as JSON has no infinity."""
    return value if value is not None and math.isfinite(value) else None
