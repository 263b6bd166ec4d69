"""A solve with the setting `digits`, from the user's problem to its result."""

import contextlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..certify.conic import Conic
from ..certify.conic_program import ExactProgram
from ..certify.native import ROUNDED, is_short
from ..certify.results import relaxation_of
from ..certify.subject import Unproved
from ..cones.triples import Triples
from ..engine.workspace import Workspace
from ..exact.rationals import TooLong
from ..phases.exchange.ledger import Ledger
from ..problem import Statement
from ..program import Layout
from ..report.running import run, start_of
from ..result import Result
from ..support import deadline, threads
from ..support.errors import InputError
from ..support.settings import Settings
from ..support.status import BY_THE_USER, Status
from .outcome import Outcome
from .proof import certified
from .search import Search, require_memory
from .sides import Answer

_SECONDS_PER_ENTRY = 3e-6  # of stating a problem exactly and reporting on it, which cannot be cut short
_QUADRATIC = "a quadratic objective"


class Solved(NamedTuple):
    """A result, and the `answer` to the exact `program` that it shows. After a verdict, that holds the ray."""

    result: Result
    program: ExactProgram
    answer: Answer


def refusal(what: str, advice: str = "") -> InputError:
    """Return the error which says that `digits` cannot be used with some part of a problem."""
    covered = "It covers a linear objective on free, linear, second-order, PSD and Hermitian blocks"
    return InputError(f"digits cannot be used with {what}. {covered}" + f". {advice}" * bool(advice))


def refuse_uncovered(cones: Layout, is_quadratic: bool, advice: str = "") -> None:
    """Raise `InputError` if a problem has a quadratic objective, for which there is `advice`, or a cone of triples."""
    if is_quadratic:
        raise refusal(_QUADRATIC, advice)
    if names := sorted({type(cone).__name__.lower() for cone in cones.distinct if isinstance(cone, Triples)}):
        raise refusal(" or ".join(names) + " cones")


def solved_natively(statement: Statement, settings: Settings) -> Result:
    """Solve a `Problem` to the digits that the settings ask for."""
    program = statement.program
    refuse_uncovered(program.layout, program.Q is not None or statement.objective is not None)
    require_memory(entries := program.size + len(program.b) + len(program.h), settings.digits or 0)
    with deadline.within(settings.time_limit):
        if not deadline.fits(_SECONDS_PER_ENTRY * (entries + program.nonzeros)):
            return _not_begun(statement, Status.time_limit, "time_limit")
    try:
        return solved_precisely(partial(relaxation_of, statement), settings, statement).result
    except KeyboardInterrupt:  # the search itself turns it into a status
        return _not_begun(statement, Status.interrupted, BY_THE_USER)


def _not_begun(statement: Statement, status: Status, reason: str) -> Result:
    """Return the result of a solve that is stopped before it has its exact data. Its point is the usual start."""
    result = run(statement, Settings(time_limit=0.0, threads=1), Workspace())[0]
    vars(result).update(status=status, message=f"Stopped ({reason}) before the search for digits began.")
    return result


def solved_precisely(stated: Callable[[], Conic], settings: Settings, statement: Statement | None = None) -> Solved:
    """Solve the exact program that `stated()` gives, and print no summary. `statement` holds it, if it is a problem."""
    assert settings.digits is not None
    if settings.cutoff is not None:
        raise InputError("cutoff cannot be used with digits")
    ledger, start, callback = Ledger(settings.max_iter), start_of(settings.warm_start), settings.callback
    with contextlib.ExitStack() as stack:
        stack.enter_context(deadline.within(settings.time_limit))
        stack.enter_context(threads.limited(1))
        stack.enter_context(np.errstate(all="ignore"))
        with ledger.timing("setup"):
            subject, program = _exact_program(stated)
        if settings.verbose:
            from ..result.display import Display  # rich is slow to import

            title = f"{_described(program)}, to {settings.digits} digits"
            callback = stack.enter_context(Display(title, 10.0 ** -min(settings.digits, 300), callback, False)).show
        outcome = Outcome(subject, statement, settings)
        search = Search(program, settings.digits, ledger, outcome.watcher(callback))
        status, reason = search.run(None if start is None else start.run)
        with deadline.within(None):
            try:
                result = outcome.result(search, status, reason)
            except KeyboardInterrupt:  # the search is over, and should not be lost
                result = outcome.result(search, status, reason)
        if settings.certify:
            with deadline.within(settings.time_limit):
                result = certified(result, subject, search, settings)
    return Solved(result, program, search.shown)


def _exact_program(stated: Callable[[], Conic]) -> tuple[Conic, ExactProgram]:
    """Return the subject that a function gives, and its exact program, or raise `InputError` if `digits` cannot."""
    try:
        program = (subject := stated()).program
    except (Unproved, TooLong) as error:
        raise InputError(f"digits cannot be used with this problem, as {error}") from None
    if program.objective.indices[0].any():
        raise refusal(_QUADRATIC)
    if subject.differs == ROUNDED and not all(is_short(table.values) for table in (program.rows, program.objective)):
        raise InputError(
            "digits cannot be used with this problem, as its data have been rounded. That is so for the relaxation of "
            "a quadratic model, a SeDuMi file with rotated cones, and a model or a file that has been changed, unless "
            "their numbers are whole. State it as a Problem from your exact numbers"
        )
    return subject, program


def _described(program: ExactProgram) -> str:
    """Return a line that gives the size of a program."""
    orders = Counter(size for name, size in program.variables + program.constraints if name == "psd")
    matrices = f", with matrices of order up to {max(orders):,}" if orders else ""
    return f"{program.n:,} variables and {program.m:,} rows{matrices}"
