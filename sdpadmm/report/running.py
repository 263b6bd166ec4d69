"""One solve from its start to its report, under the limits on time and threads."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..engine.driver import Driver
from ..engine.loading import Loader
from ..engine.restarts import Restarts
from ..engine.workspace import Workspace
from ..phases.exchange.ledger import Ledger
from ..problem import Statement
from ..result import Result
from ..result.start import Start
from ..support import deadline, threads
from ..support.errors import InputError
from ..support.records import replace
from ..support.settings import Settings
from .report import Report


def run(
    statement: Statement,
    settings: Settings,
    workspace: Workspace,
    *,
    negated: bool = False,
    prove: Callable[[Result], Result] | None = None,
) -> tuple[Result, Start | None]:
    """Solve the conic program in `statement`, and return the result and a warm start for the next solve.

    The warm start is None after a certificate of infeasibility or unboundedness. `workspace` keeps the analysis and the
    factorisations between solves. With the setting `verbose`, a summary is printed. If `negated`, the statement's
    objective is the opposite of the user's, and what is printed has the user's sign. With the setting `certify`, the
    function `prove` adds the proof to the result.
    """
    with solved(statement, settings, workspace, negated=negated) as report:
        result, start = report.result(), report.start()
    if settings.certify and prove is not None:
        result = prove(result)
    if settings.verbose:
        from ..result.display import summary  # rich is slow to import

        print(summary(result, negated))
    return result, start


@contextlib.contextmanager
def solved(
    statement: Statement, settings: Settings, workspace: Workspace, *, negated: bool = False
) -> Iterator[Report]:
    """Solve the conic program in `statement`, and yield a report on it while the time and thread limits still hold.

    The report builds only what it is asked for, so a caller who needs no `Result` does not pay for one. `workspace`
    keeps the analysis and the factorisations between solves. If `negated`, the statement's objective is the opposite of
    the user's, and the display of progress has the user's sign.
    """
    program, ledger = statement.program, Ledger(settings.max_iter)
    start = start_of(settings.warm_start)
    settings = replace(settings, warm_start=start if start is not None and start.blocks else None)
    with contextlib.ExitStack() as stack:
        stack.enter_context(deadline.within(settings.time_limit))
        stack.enter_context(threads.limited(settings.threads, program.layout.orders.max()))
        stack.enter_context(np.errstate(all="ignore"))
        if settings.verbose:
            from ..result.display import Display

            display = stack.enter_context(Display(program.describe(), settings.tol, settings.callback, negated))
            settings, ledger.announce = replace(settings, callback=display.show), display.announce
        loader = Loader(statement, settings, workspace, ledger)
        report = Report(statement, settings, Driver(loader.first_attempt(), Restarts(loader)))
        report.drive()
        yield report


def start_of(given: Any) -> Start | None:
    """Return the setting `warm_start` as a `Start`, the point and tuning from which a solve begins, or None.

    An earlier `Result` is converted. Anything but a `Result`, a `Start` or None raises `InputError`.
    """
    if not isinstance(given, Result | Start | None):
        raise InputError(f"warm_start must be a Result, not {type(given).__name__}")
    return Start.of(given) if isinstance(given, Result) else given
