"""The events that a phase yields during its turn. Only `engine/driver.py` acts on them.

If an event changes the pipeline or ends the run, the phase's turn ends at that yield.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from ...checks.judge import Sample
from ...program import Point
from ...support.arrays import Array
from .attempt import Attempt

_CROSSED = 1e-3  # a dual objective above the primal one by this relative gap suggests that there is no solution
_FALLING = 1.2  # residuals that fall by less than this factor from one iterate to the next count as stuck


@dataclass(frozen=True)
class Visited:
    """The phase has reached an iterate, which the driver records and shows to the callback."""

    sample: Sample


@dataclass(frozen=True)
class Passed:
    """The phase has passed an iterate of which only the figures are known. They are the history's, from `primal` on."""

    figures: tuple[float, ...]


@dataclass(frozen=True)
class Candidate:
    """The phase offers a point, which is judged if its residuals meet the tolerance.

    If the point rests on inexact steps, `exact` computes the one to judge in its place.
    """

    sample: Sample
    exact: Callable[[], Point] | None = None


@dataclass(frozen=True)
class Direction:
    """The phase offers a direction that may be a ray. If `afresh`, the rays offered since the last iterate are
    forgotten.
    """

    point: Point
    afresh: bool = False


@dataclass(frozen=True)
class RowsNeeded:
    """The phase asks for this point to be checked against the inequalities outside the working set."""

    sample: Sample


@dataclass(frozen=True)
class FacesNeeded:
    """The phase asks, before its first iteration, for the costly search for a hidden face of the cone."""


@dataclass(frozen=True)
class Unbalanced:
    """The phase asks for the diagonal congruence of the scaling to be multiplied by these factors.

    If they are None, the driver takes those that scale up the negligible part to which the judge has objected.
    """

    sample: Sample
    factors: Array | None = None


@dataclass(frozen=True)
class LargeIterate:
    """The iterate has a very large norm on the scaled data: as a whole, or `along_ray` in some rows and columns."""

    point: Point
    along_ray: bool


@dataclass(frozen=True)
class NoProgress:
    """An interior-point run has gone as far as rounding errors allow, and has no verdict.

    `furthest` is the point at which its path ended, if it has one. `work` is the run's modelled seconds, and `cheap`
    says that it costs little to repeat.
    """

    furthest: Point | None
    work: float
    cheap: bool


@dataclass(frozen=True)
class FactorTooCostly:
    """The low-rank phase expects to need longer than the other phases would, or has nothing more to offer."""


Event: TypeAlias = (
    Visited
    | Passed
    | Candidate
    | Direction
    | RowsNeeded
    | FacesNeeded
    | Unbalanced
    | LargeIterate
    | NoProgress
    | FactorTooCostly
)
Turn: TypeAlias = Generator[Event, None, None]


def offer(attempt: Attempt, sample: Sample, exact: Callable[[], Point] | None = None) -> Turn:
    """Yield events that ask the solver's main loop to record the iterate `sample`, and to test it for optimality.

    This is for methods whose steps tend to a ray, a certificate of infeasibility or unboundedness, if there is no
    solution. So the last step and the iterate are also offered as rays if the residuals have stopped falling, and
    either the dual objective exceeds the primal one or an iterate with small residuals has failed the test of
    optimality. `attempt` is the run's state. `exact`, if given, recomputes the point without inexact steps. Nothing is
    yielded if the residuals are not finite.
    """
    scaled, before = sample.residuals, attempt.last
    if not math.isfinite(scaled.worst):
        return
    crossed = scaled.dual_objective > scaled.objective and scaled.gap > _CROSSED
    stuck = before.pipeline is sample.pipeline and scaled.worst > before.residuals.worst / _FALLING
    yield Visited(sample)
    yield Candidate(sample, exact)
    if stuck and (crossed or attempt.objected):
        yield Direction(sample.point - before.point)
        yield Direction(sample.point)
