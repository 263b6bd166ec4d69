"""All the ways in which a solve starts over, as one ordered table: `RESTARTS`.

The driver hands each setback to `Restarts.after`. The first row that has this kind of setback as its trigger, is
within its limit, and finds something new to try, gives the next attempt. A result lists the names of the rows that
fired. docs/phases.md describes them for users.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

from ..checks.certificates import Proof, Ray, Residue
from ..checks.judge import Sample
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.events import FactorTooCostly, FarOut, NoProgress
from ..prepare.pipeline import Pipeline
from ..prepare.widening import in_users_units, widened
from ..program.patterns import restored_point
from ..support.errors import TooLargeError
from ..support.records import replace
from .choice import undecomposed, unfactorised
from .loading import Loader
from .workspace import Workspace

_SHARP_RAY = 1e-5  # a near ray with a smaller relative error shows which rows and columns of a solution are large
_USABLE = 1e-3  # a low-rank point with smaller residuals is a good start for the other phases


@dataclass(frozen=True)
class Stall:
    """No phase has anything more to offer."""


@dataclass(frozen=True)
class RowsAdded:
    """The working set has changed, because this sample solved the old one but violated other inequalities."""

    sample: Sample


Setback: TypeAlias = Stall | RowsAdded | Residue | Ray | Proof | FarOut | NoProgress | FactorTooCostly


class Change(IntEnum):
    """How much a restart changes. It gives the rows that change less their whole limits again."""

    NOTHING_LEARNT = 0
    SCALING = 1
    PROGRAM = 2
    ANALYSIS = 3


class Restart(NamedTuple):
    """A row of the table. `begin` returns the next attempt, or None if it has nothing new to try."""

    name: str
    trigger: type | tuple[type, ...]
    begin: Callable[["Restarts", Attempt, Any], Attempt | None]
    change: Change
    limit: float
    words: str  # for `verbose=True`


class Restarts:
    """Applies the table during one solve, and remembers the best points of the attempts that were abandoned."""

    def __init__(self, loader: Loader | None = None) -> None:
        self.loader = loader
        self.abandoned: list[Sample] = []  # the best and the last point of each
        self.in_other_scalings: list[Sample] = []  # the best of each attempt on the present program
        self._counted: list[Restart] = []  # the firings that count towards the limits

    def after(self, attempt: Attempt, setback: Setback) -> Attempt | None:
        """Return the attempt that follows a setback, or None if no row of the table answers it."""
        for row in RESTARTS:
            if isinstance(setback, row.trigger) and self._counted.count(row) < row.limit:
                if row.change == Change.SCALING and any(r.name == "best scaling" for r in self._counted):
                    continue
                with attempt.ledger.timing("setup"):
                    successor = row.begin(self, attempt, setback)
                if successor is not None:
                    self._note(row, attempt)
                    return successor
        return None

    def _note(self, row: Restart, abandoned: Attempt) -> None:
        """Count and announce a restart, and keep the abandoned attempt's points in case no later one does better."""
        abandoned.ledger.note_restart(row.name, row.words)
        self._counted = [*(earlier for earlier in self._counted if earlier.change >= row.change), row]
        if row.change >= Change.SCALING:
            best = abandoned.best or abandoned.last
            self.abandoned += [best, abandoned.last]
            self.in_other_scalings = [*self.in_other_scalings, best] if row.change == Change.SCALING else []


def _anew(attempt: Attempt, pipeline: Pipeline, age: int = 0) -> Attempt:
    """Return an attempt from the origin that knows nothing of this one."""
    return Attempt(pipeline, attempt.settings, attempt.ledger, age=age)


def _rescaled(attempt: Attempt, pipeline: Pipeline | None) -> Attempt | None:
    """Return an attempt from the origin on the same problem in another scaling. What it knows of the problem stays."""
    if pipeline is None:
        return None
    successor = attempt.successor(pipeline, None, 1.0)
    successor.objection = attempt.objection
    return successor


def _may_rescale(attempt: Attempt, failure: NoProgress) -> bool:
    return attempt.settings.adaptive and failure.furthest is not None


def _more_rows(_: Restarts, attempt: Attempt, setback: RowsAdded) -> Attempt:
    pipeline, sample = attempt.pipeline, setback.sample
    return attempt.successor(pipeline, pipeline.adopt(sample.point, sample.pipeline), None, attempt.age)


def _no_factor(_: Restarts, attempt: Attempt, __: FactorTooCostly) -> Attempt | None:
    old, best, start = attempt.pipeline, attempt.best, None
    try:
        new = unfactorised(old, attempt.settings)
        if best is not None and best.residuals.worst < _USABLE and (point := old.undo(best.point)).factor:
            start = new.apply(restored_point(point, point.factor, old.source.layout, new.source.layout))
    except TooLargeError:
        return None
    return Attempt(new, attempt.settings, attempt.ledger, start, age=attempt.age)


def _wider(_: Restarts, attempt: Attempt, setback: FarOut | NoProgress) -> Attempt | None:
    if isinstance(setback, FarOut):
        pipeline = widened(attempt.pipeline, setback.point, along_ray=setback.along_ray)
    elif attempt.settings.adaptive and setback.furthest is not None:
        along_ray = attempt.near_ray is not None and attempt.near_ray.error < _SHARP_RAY
        pipeline = widened(attempt.pipeline, setback.furthest, along_ray=along_ray)
    else:
        return None
    return _rescaled(attempt, pipeline)


def _balanced(_: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    if not _may_rescale(attempt, failure) or attempt.objected is None:
        return None
    pipeline = attempt.balanced_for(attempt.objected)
    return _rescaled(attempt, pipeline)


def _whole_blocks(_: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    pipeline = undecomposed(attempt.pipeline) if _may_rescale(attempt, failure) else None
    return _rescaled(attempt, pipeline)


def _no_congruence(_: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    pipeline = in_users_units(attempt.pipeline) if _may_rescale(attempt, failure) and failure.cheap else None
    return _rescaled(attempt, pipeline)


def _best_scaling(restarts: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    if not restarts.in_other_scalings:
        return None
    nearest = min([*restarts.in_other_scalings, attempt.best or attempt.last], key=lambda one: one.on_source.worst)
    successor = _rescaled(attempt, nearest.pipeline)
    assert successor
    successor.best = nearest
    successor.put_on_a_budget(failure.work)
    return successor


def _all_rows(_: Restarts, attempt: Attempt, __: Ray | Stall) -> Attempt | None:
    pipeline = attempt.pipeline
    if pipeline.pool.chosen is None or pipeline.source.family is not None:
        return None
    return _anew(attempt, pipeline.with_rows(None).as_given(), attempt.age)


def _rounding(_: Restarts, attempt: Attempt, residue: Residue) -> Attempt:
    return _anew(attempt, Pipeline(residue.program, attempt.pipeline.context))


def _preparation(restarts: Restarts, attempt: Attempt, _: Stall) -> Attempt | None:
    return restarts.loader.prepared_attempt() if restarts.loader and attempt.pipeline.context.unprepared else None


def _no_symmetry(_: Restarts, attempt: Attempt, __: Stall) -> Attempt | None:
    if not attempt.pipeline.symmetry:
        return None
    stated = replace(attempt.pipeline.stated, added=0)
    return _anew(attempt, Workspace().load(stated, replace(attempt.settings, symmetry=False)))


def _new_analysis(restarts: Restarts, attempt: Attempt, _: Stall) -> Attempt | None:
    pipeline = restarts.loader.workspace.second_analysis(attempt.settings) if restarts.loader else None
    return _anew(attempt, pipeline) if pipeline else None


def _feasible_point(restarts: Restarts, attempt: Attempt, proof: Proof) -> Attempt | None:
    stated = attempt.pipeline.stated
    if restarts.loader is None or proof.farkas != stated.dualised:
        return None
    settings = restarts.loader.settings
    return Attempt(Workspace().load(replace(stated, added=0).without_objective(), settings), settings, attempt.ledger)


RESTARTS = [
    Restart("more rows", RowsAdded, _more_rows, Change.NOTHING_LEARNT, math.inf, ""),
    Restart("no factor", FactorTooCostly, _no_factor, Change.NOTHING_LEARNT, 1, ""),
    Restart("wider scaling", (FarOut, NoProgress), _wider, Change.SCALING, 4, ""),
    Restart("balanced scaling", NoProgress, _balanced, Change.SCALING, 4, ""),
    Restart("whole blocks", NoProgress, _whole_blocks, Change.SCALING, 1, ""),
    Restart("no congruence", NoProgress, _no_congruence, Change.SCALING, 1, ""),
    Restart("best scaling", NoProgress, _best_scaling, Change.SCALING, 1, ""),
    Restart("all rows", (Ray, Stall), _all_rows, Change.PROGRAM, math.inf, ""),
    Restart("rounding", Residue, _rounding, Change.PROGRAM, 8, ""),
    Restart("preparation", Stall, _preparation, Change.ANALYSIS, 1, ""),
    Restart("no symmetry", Stall, _no_symmetry, Change.ANALYSIS, 1, ""),
    Restart("new analysis", Stall, _new_analysis, Change.ANALYSIS, 1, ""),
    Restart("feasible point", Proof, _feasible_point, Change.NOTHING_LEARNT, math.inf, ""),
]
