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

from ..checks.certificates import CheckedRay, Ray, Residue
from ..checks.judge import Sample
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.events import FactorTooCostly, LargeIterate, NoProgress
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
_MOST_RESCALINGS = 4  # a new scaling fits a point of the last one, so it may take a few to reach the solution's size
_MOST_RESIDUES = 8  # each restart removes the rounding error of one contradiction, and a model may have several


@dataclass(frozen=True)
class Stall:
    """No phase has anything more to offer."""


@dataclass(frozen=True)
class RowsAdded:
    """The working set has changed, because this sample solved the old one but violated other inequalities."""

    sample: Sample


Setback: TypeAlias = Stall | RowsAdded | Residue | Ray | CheckedRay | LargeIterate | NoProgress | FactorTooCostly


class Change(IntEnum):
    """How much a restart changes. After it, the rows that change less may fire up to their limits again."""

    MINOR = 0  # only the working set or the objective, so the solve has not abandoned anything
    SCALING = 1
    PROGRAM = 2  # the storage of the blocks, the constraints, or their right-hand sides
    ANALYSIS = 3  # the presolve steps, or all that was inherited from an earlier solve


class Restart(NamedTuple):
    """A row of the table.

    `begin` takes the `Restarts`, the present attempt and the setback. It returns the next attempt, or None if it has
    nothing new to try. After a `final` row has fired, no other row with the same `change` may.
    """

    name: str  # as in `result.restarts`
    trigger: type | tuple[type, ...]
    begin: Callable[["Restarts", Attempt, Any], Attempt | None]
    change: Change
    limit: float  # how often it may fire
    reason: str  # as `verbose=True` shows it
    final: bool = False


class Restarts:
    """Applies the table during one solve, and remembers the best points of the attempts that were abandoned."""

    def __init__(self, loader: Loader | None = None) -> None:
        """Begin a solve's record of restarts. `loader` can load the problem again, which some restarts need."""
        self.loader = loader
        self.abandoned: list[Sample] = []  # the best and the last point of each abandoned attempt
        self.in_other_scalings: list[Sample] = []  # the best of each attempt on the present program
        self._counted: list[Restart] = []  # the restarts so far that count towards their limits

    def after(self, attempt: Attempt, setback: Setback) -> Attempt | None:
        """Return the solver's state for a restart after the `setback`, such as a stall, that ended `attempt`.

        The kinds of restart in `RESTARTS` are tried in order. The first is taken that answers this kind of setback, is
        within its limit, and has something new to try. Returns None if there is none.
        """
        for row in RESTARTS:
            if isinstance(setback, row.trigger) and self._may_fire(row):
                with attempt.ledger.timing("setup"):
                    successor = row.begin(self, attempt, setback)
                if successor is not None:
                    self._note(row, attempt)
                    return successor
        return None

    def _may_fire(self, row: Restart) -> bool:
        """Return whether the kind of restart `row` may still be used in this solve.

        It must have been used less often than its limit. A restart that is marked `final` also rules out all later ones
        that change the same thing, such as the scaling. Both are forgotten after a restart that changes more.
        """
        closed = any(earlier.final and earlier.change == row.change for earlier in self._counted)
        return not closed and self._counted.count(row) < row.limit

    def _note(self, row: Restart, abandoned: Attempt) -> None:
        """Count and announce a restart of the kind `row`, which ends the run `abandoned`.

        If the restart changes the scaling or more, that run's best and last points are kept, in case no later run does
        better.
        """
        abandoned.ledger.note_restart(row.name, row.reason)
        self._counted = [*(earlier for earlier in self._counted if earlier.change >= row.change), row]
        if row.change >= Change.SCALING:
            best = abandoned.best or abandoned.last
            self.abandoned += [best, abandoned.last]
            self.in_other_scalings = [*self.in_other_scalings, best] if row.change == Change.SCALING else []


def _anew(attempt: Attempt, pipeline: Pipeline, age: int = 0) -> Attempt:
    """Return the solver's state for a restart from the origin, on the presolved and scaled program in `pipeline`.

    Of the old state `attempt`, it keeps only the settings, the clock and the solve's count of iterations. `age` is the
    number of iterations that ADMM's schedules for adapting the penalty and the scaling take as already done.
    """
    return Attempt(pipeline, attempt.settings, attempt.ledger, age=age)


def _rescaled(attempt: Attempt, pipeline: Pipeline) -> Attempt:
    """Return the solver's state for a restart from the origin, with the penalty σ = 1, in the scaling of `pipeline`.

    From the old state `attempt` it keeps the best approximate ray of infeasibility or unboundedness, and the last
    reason for which a point was refused as optimal. They explain a stall whatever the scaling.
    """
    successor = attempt.successor(pipeline, None, 1.0)
    successor.objection = attempt.objection
    return successor


def _may_rescale(attempt: Attempt, failure: NoProgress) -> bool:
    """Return whether the settings allow a new scaling, and the failed interior-point run made any progress at all."""
    return attempt.settings.adaptive and failure.furthest is not None


def _more_rows(_: Restarts, attempt: Attempt, setback: RowsAdded) -> Attempt:
    """Return the solver's state for a restart on a revised working set, the subset of the inequalities in use.

    It starts from the point in `setback`, which solved the problem on the old subset but violates other inequalities.
    """
    pipeline, sample = attempt.pipeline, setback.sample
    return attempt.successor(pipeline, pipeline.adopt(sample.point, sample.pipeline), None, attempt.age)


def _no_factor(_: Restarts, attempt: Attempt, __: FactorTooCostly) -> Attempt | None:
    """Return the solver's state for a restart that gives up the low-rank form X = RR'.

    The matrix blocks are stored whole, or as the cliques of a chordal decomposition. Returns None if they do not fit in
    memory. The restart is from the best low-rank point if that is nearly a solution, and otherwise from the origin.
    """
    old, best, start = attempt.pipeline, attempt.best, None
    try:
        new = unfactorised(old, attempt.settings)
        if best is not None and best.residuals.worst < _USABLE and (point := old.undo(best.point)).factor:
            start = new.apply(restored_point(point, point.factor, old.source.layout, new.source.layout))
    except TooLargeError:
        return None
    return Attempt(new, attempt.settings, attempt.ledger, start, age=attempt.age)


def _wider_scaling(_: Restarts, attempt: Attempt, setback: LargeIterate | NoProgress) -> Attempt | None:
    """Return the solver's state for a restart in a scaling that shrinks a very large iterate to about unit size.

    `setback` has that iterate. Returns None if there is none, if no new scaling would help, or if the settings forbid
    one.
    """
    if isinstance(setback, LargeIterate):
        pipeline = widened(attempt.pipeline, setback.point, along_ray=setback.along_ray)
    elif attempt.settings.adaptive and setback.furthest is not None:
        along_ray = attempt.near_ray is not None and attempt.near_ray.error < _SHARP_RAY
        pipeline = widened(attempt.pipeline, setback.furthest, along_ray=along_ray)
    else:
        return None
    return _rescaled(attempt, pipeline) if pipeline else None


def _balanced_scaling(_: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    """Return the solver's state for a restart after a failed interior-point run, with tiny subproblems scaled up.

    These are the subproblems with tiny data in which an iterate failed the row-by-row tests of optimality. Returns None
    if there are none, if the run made no progress, or if the settings forbid a new scaling.
    """
    if not _may_rescale(attempt, failure) or attempt.objected is None:
        return None
    pipeline = attempt.balanced_for(attempt.objected)
    return _rescaled(attempt, pipeline) if pipeline else None


def _whole_blocks(_: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    """Return the solver's state for a restart after a failed interior-point run, with no chordal decomposition.

    The equalities that tie the cliques' overlaps make the Newton systems of a degenerate problem worse conditioned.
    Returns None if no block was decomposed, if the whole blocks do not fit in memory, if the run made no progress, or
    if the settings forbid a new scaling.
    """
    pipeline = undecomposed(attempt.pipeline) if _may_rescale(attempt, failure) else None
    return _rescaled(attempt, pipeline) if pipeline else None


def _no_congruence(_: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    """Return the solver's state for a restart after a failed interior-point run, without the scaling X → DXD.

    D is the diagonal matrix that was fitted to the data. Returns None if there was none, if the steps are expensive, if
    the run made no progress, or if the settings forbid a new scaling.
    """
    pipeline = in_users_units(attempt.pipeline) if _may_rescale(attempt, failure) and failure.cheap else None
    return _rescaled(attempt, pipeline) if pipeline else None


def _best_scaling(restarts: Restarts, attempt: Attempt, failure: NoProgress) -> Attempt | None:
    """Return the solver's state for a restart in the scaling that gave the least residuals on the user's data.

    Returns None unless several scalings were tried. The interior-point method has failed in each, so this restart is
    for the other methods. They have to improve on that scaling's best point, within a budget that is set by the cost of
    the failed run.
    """
    if not restarts.in_other_scalings:
        return None
    nearest = min([*restarts.in_other_scalings, attempt.best or attempt.last], key=lambda one: one.on_source.worst)
    successor = _rescaled(attempt, nearest.pipeline)
    successor.best = nearest
    successor.put_on_a_budget(failure.work)
    return successor


def _all_rows(_: Restarts, attempt: Attempt, __: Ray | Stall) -> Attempt | None:
    """Return the solver's state for a restart with all inequalities, or None if all are in use already.

    With only a subset of them, the program may be unbounded or ill-posed. The result is None too if a rule generates
    the inequalities on demand, as those are too many to store.
    """
    pipeline = attempt.pipeline
    if pipeline.pool.chosen is None or pipeline.source.family is not None:
        return None
    return _anew(attempt, pipeline.with_rows(None).as_given(), attempt.age)


def _rounding(_: Restarts, attempt: Attempt, residue: Residue) -> Attempt:
    """Return the solver's state for a restart after a contradiction among the constraints that was only rounding.

    `residue.program` is the program with its constants moved to remove that contradiction.
    """
    return _anew(attempt, Pipeline(residue.program, attempt.pipeline.context))


def _preparation(restarts: Restarts, attempt: Attempt, _: Stall) -> Attempt | None:
    """Return the solver's state for a restart with presolve and all methods, after a stall without them.

    A tiny problem gets such a quick first try. Returns None if `attempt` was any other run.
    """
    return restarts.loader.prepared_attempt() if restarts.loader and attempt.pipeline.context.unprepared else None


def _no_symmetry(_: Restarts, attempt: Attempt, __: Stall) -> Attempt | None:
    """Return the solver's state for a restart without symmetry reduction, or None if the stalled run had none.

    The stall may mean that the symmetry holds only nearly.
    """
    if not attempt.pipeline.symmetry:
        return None
    stated = replace(attempt.pipeline.stated, added=0)
    return _anew(attempt, Workspace().load(stated, replace(attempt.settings, symmetry=False)))


def _new_analysis(restarts: Restarts, attempt: Attempt, _: Stall) -> Attempt | None:
    """Return the solver's state for a restart with a presolve and a scaling that are made for the present data.

    Returns None unless the stalled run reused those of an earlier solve, or had added rows, and the new ones differ.
    """
    pipeline = restarts.loader.workspace.second_analysis(attempt.settings) if restarts.loader else None
    return _anew(attempt, pipeline) if pipeline else None


def _cold_start(restarts: Restarts, attempt: Attempt, _: Stall) -> Attempt | None:
    """Return an attempt from the origin, in the scaling that the data suggest, if a warm start may have caused a stall.

    The interior-point phase gives up only after it has also run from its own cold start. So if that phase has failed
    and no scaling was inherited, a cold solve would fail in the same way, and the result is None.
    """
    if restarts.loader is None or (warm := restarts.loader.warm_pipeline) is None:
        return None
    if attempt.gains.has_a_budget and warm.has_its_first_scaling:  # a budget follows a failure of that phase
        return None
    return _anew(attempt, attempt.pipeline.as_given())


def _feasible_point(restarts: Restarts, attempt: Attempt, proof: CheckedRay) -> Attempt | None:
    """Return the solver's state for a run with no objective, which looks for a feasible point of the user's problem.

    That is needed if the certificate `proof` is a ray along which the user's objective improves, and otherwise the
    result is None. Such a ray proves unboundedness only if the problem is feasible. The solver's loop does this run on
    the side, and keeps the ray if the run finds a feasible point.
    """
    stated = attempt.pipeline.stated
    if restarts.loader is None or proof.farkas != stated.dualised:
        return None
    settings = restarts.loader.settings
    return Attempt(Workspace().load(replace(stated, added=0).without_objective(), settings), settings, attempt.ledger)


# fmt: off
RESTARTS = [
    Restart("more rows", RowsAdded, _more_rows, Change.MINOR, math.inf,
            "the solution violates inequalities that were outside the working set"),
    Restart("no factor", FactorTooCostly, _no_factor, Change.PROGRAM, 1,
            "the other phases should be quicker than the low-rank one"),
    Restart("wider scaling", (LargeIterate, NoProgress), _wider_scaling, Change.SCALING, _MOST_RESCALINGS,
            "the iterate is far larger than the data"),
    Restart("balanced scaling", NoProgress, _balanced_scaling, Change.SCALING, _MOST_RESCALINGS,
            "some small equations do not hold to their own size"),
    Restart("whole blocks", NoProgress, _whole_blocks, Change.SCALING, 1,
            "the interior-point phase lost accuracy on the cliques"),
    Restart("no congruence", NoProgress, _no_congruence, Change.SCALING, 1,
            "the interior-point phase lost accuracy in the scaling that the data suggested"),
    Restart("best scaling", NoProgress, _best_scaling, Change.SCALING, 1,
            "no scaling gave an answer, so the other phases go on in the best one", final=True),
    Restart("all rows", (Ray, Stall), _all_rows, Change.PROGRAM, math.inf,
            "the working set of inequalities alone may have no solution"),
    Restart("rounding", Residue, _rounding, Change.PROGRAM, _MOST_RESIDUES,
            "a contradiction among the constraints was only a rounding error"),
    Restart("preparation", Stall, _preparation, Change.ANALYSIS, 1,
            "the first try, without presolve, gave no answer"),
    Restart("no symmetry", Stall, _no_symmetry, Change.ANALYSIS, 1,
            "the reduced problem gave no answer, so its symmetry may hold only nearly", final=True),
    Restart("new analysis", Stall, _new_analysis, Change.ANALYSIS, 1,
            "the presolve and the scaling were made for earlier data", final=True),
    Restart("cold start", Stall, _cold_start, Change.ANALYSIS, 1,
            "the warm start, or the scaling and the penalty that came with it, led to a stall"),
    Restart("feasible point", CheckedRay, _feasible_point, Change.MINOR, math.inf,
            "an improving ray proves unboundedness only if the constraints can be met"),
]
# fmt: on
