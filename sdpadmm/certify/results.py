"""Adding a proof to the result of a solve."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..problem import Statement
from ..problem.given import Given
from ..problem.presentation import Combinatorial, Presentation
from ..program import ABSENT, HUGE
from ..result import Result
from ..result.record import with_proof
from ..support import deadline, threads
from ..support.arrays import Array
from ..support.settings import Settings
from .conic import Conic, Held
from .native import ROUNDED, of_given, of_packed
from .relaxed import LONG_DECIMALS, Relaxed
from .subject import NO_SOLUTION, Subject, Unproved, assembled


def subject_of(statement: Statement, infinity: float = HUGE) -> Subject:
    """Return what a proof about a problem is about. It is a new object, so the problem keeps nothing that it caches.

    A bound beyond `infinity` counts as none.
    """
    if isinstance(given := statement.given, Given):
        return Conic(partial(of_given, given, statement.program.layout, statement.maximize, infinity), held=Held.itself)
    return _as_held(statement) if given is None else replace(given)


def _as_held(statement: Statement) -> Conic:
    """Return the cone program of the solver's own rounded data."""
    return Conic(partial(of_packed, statement), ROUNDED, Held.itself)


def relaxation_of(statement: Statement) -> Conic:
    """Return the exact cone program that a problem solves. For a discrete model, that is its relaxation."""
    if isinstance(subject := subject_of(statement, ABSENT), Conic):
        return subject
    if not isinstance(subject, Relaxed):
        return _as_held(statement)
    program = subject.relaxation(of_packed(statement))
    return Conic(lambda: program, LONG_DECIMALS * bool(subject.caveat()), Held.itself)


def certified(result: Result, statement: Statement, settings: Settings) -> Result:
    """Return the result of solving `statement` with its proof, and with a message that says what is not proved."""
    return proved(result, subject_of(statement), settings, statement.presentation)


def proved(result: Result, subject: Subject, settings: Settings, presentation: Presentation | None = None) -> Result:
    """Return a result with a proof about `subject`. The `presentation` of a combinatorial model reads its solution."""

    def solution() -> Array:
        """Return the rounded solution in the model's own numbering."""
        assert isinstance(presentation, Combinatorial)
        if result.solution is None:
            raise Unproved(NO_SOLUTION)
        return presentation.unnamed(result.solution)

    with deadline.within(None), threads.limited(settings.threads), np.errstate(all="ignore"):
        return with_proof(result, *assembled(subject, partial(subject.sides, result, solution, settings)))
