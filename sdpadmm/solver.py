"""`solve`, and the `Solver` that keeps a workspace between solves."""

import contextlib
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from .engine.driver import Driver
from .engine.loading import Loader
from .engine.restarts import Restarts
from .engine.workspace import Workspace
from .phases.exchange.ledger import Ledger
from .problem import Problem, Statement, statement_of
from .problem.added_rows import Cuts
from .report import Report
from .result import Options, Result
from .result.start import Start
from .support import deadline, threads
from .support.arrays import Array
from .support.errors import InputError
from .support.records import replace
from .support.settings import Settings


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
        loader = Loader(statement, settings, workspace, ledger)
        report = Report(statement, settings, Driver(loader.first_attempt(), Restarts(loader)))
        report.drive()
        yield report


def _start_of(given: Any) -> Start | None:
    if not isinstance(given, Result | Start | None):
        raise InputError(f"warm_start must be a Result, not {type(given).__name__}")
    return Start.of(given) if isinstance(given, Result) else given
