"""`solve`, and the `Solver` that keeps a workspace between solves."""

import contextlib
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from .checks.certificates import Proof
from .checks.residuals import residuals
from .engine.choice import needs_no_preparing
from .engine.driver import Driver, Ending
from .engine.workspace import Workspace
from .phases.exchange.attempt import Attempt
from .phases.exchange.ledger import Ledger
from .prepare.pipeline import Pipeline
from .prepare.step import Scales
from .prepare.widening import widened
from .problem import Problem, Statement, statement_of
from .problem.added_rows import Cuts
from .program import Program
from .report import Report
from .result import Options, Result
from .result.start import Start
from .support import deadline, threads
from .support.arrays import Array
from .support.errors import InputError
from .support.records import replace
from .support.settings import Settings
from .support.status import BY_THE_USER, Status

_SIGMA_RANGE = 1e6  # of a warm start's penalty, on the new scaled data


def solve(problem: Problem, **settings: Unpack[Options]) -> Result:
    """Solve a problem to a verified accuracy.

    Args:
        problem: From `Problem`, `models` or `io`.
        **settings: The fields of `Options`, such as `tol=1e-6`, `time_limit`, `verbose` and `warm_start`.

    Returns:
        The answer. Its `status` says what was verified; a limit or Ctrl-C gives a status too, and raises nothing.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    return run(statement_of(problem), Settings.of(settings), Workspace())[0]


class Solver:
    """Solves one problem again and again as its data change. It analyses it once, and starts from its last answer.

    Args:
        problem: The first problem.
        **settings: Those of `solve`, for each solve.

    Raises:
        InputError: If an argument cannot be used. The message names it.
    """

    def __init__(self, problem: Problem, **settings: Unpack[Options]) -> None:
        self._start = _start_of(Settings.of(settings).warm_start)
        self._problem, self._settings = problem, {**settings, "warm_start": None}
        self._cuts, self._workspace = Cuts.none(statement_of(problem)), Workspace()

    def update(
        self, *, C: Any = None, b_eq: Any = None, b_ineq: Any = None, lower: Any = None, upper: Any = None
    ) -> None:
        """Change the cost, the problem's own right sides, or the bounds. An infinite bound is none.

        Args:
            C: The new cost. What is None stays as it is.
            b_eq: The sides of the equalities.
            b_ineq: Those of the problem's own inequalities.
            lower: The lower bounds.
            upper: The upper bounds.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        self._problem = self._problem.replace(C=C, b_eq=b_eq, b_ineq=b_ineq, lower=lower, upper=upper)

    def add_inequalities(self, A: Any, b: Any) -> Array:
        """Add rows A X >= b.

        Args:
            A: The rows, given as `A_ineq` is.
            b: Their sides.

        Returns:
            An id for each row, by which it can be removed.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        self._cuts, ids = self._cuts.added(statement_of(self._problem), A, b)
        return ids

    def remove_inequalities(self, ids: Any) -> None:
        """Remove rows that were added. The others keep their ids, their order and their multipliers.

        Args:
            ids: From `add_inequalities`.

        Raises:
            InputError: If an id is not that of a present row.
        """
        self._cuts, places = self._cuts.removed(ids)
        self._start = self._start and self._start.without_inequalities(places)

    def solve(self, **settings: Unpack[Options]) -> Result:
        """Solve the current problem, from the last answer.

        Args:
            **settings: They go before the solver's own. `warm_start=None` starts cold.

        Returns:
            The answer, as from `solve`.

        Raises:
            InputError: If an argument cannot be used. The message names it.
            TooLargeError: If the problem cannot fit in memory.
        """
        checked = Settings.of({**self._settings, "warm_start": self._start, **settings})
        result, start = run(self._cuts.after(statement_of(self._problem)), checked, self._workspace)
        self._start = start or self._start
        return result


def run(
    statement: Statement, settings: Settings, workspace: Workspace, *, negated: bool = False
) -> tuple[Result, Start | None]:
    """The result, and a start for the next solve. The display has the user's sign, if the problem has it `negated`."""
    with solved(statement, settings, workspace, negated=negated) as report:
        result, start = report.result(), report.start()
    if settings.verbose:
        from .result.display import summary  # rich is slow to import

        print(summary(result, negated))
    return result, start


@contextlib.contextmanager
def solved(
    statement: Statement, settings: Settings, workspace: Workspace, *, negated: bool = False
) -> Iterator[Report]:
    """Solve, with the limits set and the display open. The report then builds only what it is asked for."""
    program, ledger = statement.program, Ledger(settings.max_iter)
    settings = replace(settings, warm_start=_start_of(settings.warm_start))
    with contextlib.ExitStack() as stack:
        stack.enter_context(deadline.within(settings.time_limit))
        stack.enter_context(threads.limited(settings.threads, program.layout.orders.max()))
        stack.enter_context(np.errstate(all="ignore"))
        if settings.verbose:
            from .result.display import Display

            display = stack.enter_context(Display(program.describe(), settings.tol, settings.callback, negated))
            settings, ledger.announce = replace(settings, callback=display.show), display.announce
        yield _report(statement, settings, workspace, ledger)


def _report(statement: Statement, settings: Settings, workspace: Workspace, ledger: Ledger) -> Report:
    """The way of a solve: load, start, drive, and make sure of a stall or a ray."""
    report, start, stated = Report(statement, settings, ledger), settings.warm_start, statement.program
    if start is not None and stated.family is not None:
        chosen = np.sort(start.y_ineq.places[start.y_ineq.places < stated.family.rule.count])
        stated = replace(stated, family=replace(stated.family, chosen=chosen))
    ledger.announce("set-up", "analysing the structure")
    if needs_no_preparing(stated, settings) and _ends_unprepared(report, statement, settings, workspace, ledger):
        return report
    with ledger.timing("setup"):
        pipeline = workspace.load(stated, settings)
        report.require_bound_for_cutoff(pipeline)
    if pipeline.symmetry:
        ledger.announce("symmetry", pipeline.symmetry.describe())
    with ledger.timing("checks"):
        warm = start and _warm(statement, pipeline, settings, ledger, tuned=not workspace.in_new_units)
        attempt = warm or _cold(pipeline, settings, ledger)
    ending = report.drive(Driver(attempt))
    if ending.status == Status.stalled and (fresh := workspace.second_analysis(pipeline, settings)):
        ending = report.drive(Driver(_cold(fresh, settings, ledger)))
    if _found_a_ray(ending, stated):
        report.ending = _with_a_feasible_point(ending, statement, settings, ledger)
    elif ending.status == Status.stalled:
        report.look_for_near_miss()
    return report


def _ends_unprepared(
    report: Report, statement: Statement, settings: Settings, workspace: Workspace, ledger: Ledger
) -> bool:
    """One interior-point run on the program as it stands. Whatever that leaves open goes the long way."""
    alone = replace(settings, method="interior", adaptive=False)
    with ledger.timing("setup"):
        pipeline = workspace.load_unprepared(statement.program, settings)
        report.require_bound_for_cutoff(pipeline)
    with ledger.timing("checks"):
        warm = settings.warm_start and _warm(statement, pipeline, alone, ledger, tuned=False)
    ending = report.drive(Driver(warm or _cold(pipeline, alone, ledger)))
    if _found_a_ray(ending, statement.program):
        report.ending = _with_a_feasible_point(ending, statement, settings, ledger)
    return report.ending.status != Status.stalled


def _start_of(given: Any) -> Start | None:
    if not isinstance(given, Result | Start | None):
        raise InputError(f"warm_start must be a Result, not {type(given).__name__}")
    return Start.of(given) if isinstance(given, Result) else given


def _cold(pipeline: Pipeline, settings: Settings, ledger: Ledger) -> Attempt:
    return Attempt(pipeline, settings, ledger, None, settings.sigma or 1.0, 0)


def _warm(
    statement: Statement, pipeline: Pipeline, settings: Settings, ledger: Ledger, *, tuned: bool
) -> Attempt | None:
    """If `tuned`, it goes on with the earlier run's congruence, σ and age. None if that run is no place to start."""
    start, source = settings.warm_start, pipeline.source
    point, tuning = start.point(source, statement.presentation, factorised=pipeline.storage.factorised), start.tuning
    if start.diverged:
        return None
    if start.on_a_face and start.phase != "interior":
        pipeline = pipeline.with_hidden_faces()  # to take the earlier lift out
        point = pipeline.reduction.lower(point)
    if tuned and tuning.congruence is not None and tuning.congruence is not pipeline.scaling.d:
        pipeline = pipeline.rescaled(Scales(tuning.congruence))
    if pipeline.pool.chosen is not None and source.family is None:
        on_all_rows = pipeline.with_rows(None).apply(point)
        pipeline = pipeline.with_pool(pipeline.pool.around(on_all_rows))
    if (wider := widened(pipeline, prepared := pipeline.apply(point), along_ray=False)) is not None:
        if not residuals(source, point, cones=False).worst < 1:  # it is far out only for the old data
            return None
        pipeline, prepared = wider, wider.apply(point)
    if not tuned:
        return Attempt(pipeline, settings, ledger, prepared, settings.sigma or 1.0, 0)
    sigma = min(max(tuning.sigma / pipeline.scaling.sigma_unit, 1 / _SIGMA_RANGE), _SIGMA_RANGE)
    return Attempt(pipeline, settings, ledger, prepared, settings.sigma or sigma, tuning.age)


def _found_a_ray(ending: Ending, program: Program) -> bool:
    """Whether the proof is a ray of the user's problem. For a dualised program that is its Farkas vector."""
    return isinstance(ending.verdict, Proof) and ending.verdict.farkas == program.dualised


def _with_a_feasible_point(ending: Ending, statement: Statement, settings: Settings, ledger: Ledger) -> Ending:
    """A ray means unbounded only if there is a feasible point, so look for one with the objective taken out."""
    plain = replace(statement.program, added=0).without_objective()
    with ledger.timing("setup"):
        pipeline = (workspace := Workspace()).load(plain, settings)
    second = Driver(_cold(pipeline, settings, ledger)).run()
    if second.status == Status.stalled and (fresh := workspace.second_analysis(pipeline, settings)):
        second = Driver(_cold(fresh, settings, ledger)).run()
    if second.status == Status.optimal:
        return ending
    reason = "a ray was found, but no feasible point yet" + f"; {BY_THE_USER}" * (second.reason == BY_THE_USER)
    return second if second.verdict else Ending(second.status, reason)
