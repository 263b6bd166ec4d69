"""What a phase can report. It yields these, and `engine/driver.py` alone acts on them.

If that changes the pipeline, or ends the run, the phase's turn ends at the yield.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from ...checks.judge import Sample
from ...program import Point
from ...support.arrays import Array
from .attempt import Attempt

# Along a ray the dual objective passes the primal one by this gap, and the residuals fall by less than this factor.
_CROSSED, _FALLING = 1e-3, 1.2


@dataclass(frozen=True)
class Visited:
    """An iterate, to record and to show."""

    sample: Sample


@dataclass(frozen=True)
class Passed:
    """An iterate on the plain way to a better one. Only its figures for the history are known, from `primal` on."""

    figures: tuple[float, ...]


@dataclass(frozen=True)
class Candidate:
    """A point to judge, if it meets η. `exact` replaces one that rests on inexact steps."""

    sample: Sample
    exact: Callable[[], Point] | None = None


@dataclass(frozen=True)
class Direction:
    """What may be a ray. It is `afresh` if the rays since the last iterate are of no more interest."""

    point: Point
    afresh: bool = False


@dataclass(frozen=True)
class RowsNeeded:
    """It is time to hold this point against the rows outside the pool."""

    sample: Sample


@dataclass(frozen=True)
class FacesNeeded:
    """The phase crawls on a face that it does not know, and can afford the search."""


@dataclass(frozen=True)
class Unbalanced:
    """The point asks for further factors in the congruence. None stands for those that answer an objection."""

    sample: Sample
    factors: Array | None = None


@dataclass(frozen=True)
class FarOut:
    """The iterate has left the scales: as a whole, or in the rows and columns of a ray."""

    point: Point
    along_ray: bool


@dataclass(frozen=True)
class NoProgress:
    """A second-order run has gone as far as rounding lets it, in so many modelled seconds, and is `cheap` to repeat."""

    furthest: Point | None
    work: float
    cheap: bool


@dataclass(frozen=True)
class FactorTooCostly:
    """The factor has cost what the other phases would."""


Event: TypeAlias = (
    Visited
    | Passed
    | Candidate
    | Direction
    | RowsNeeded
    | FacesNeeded
    | Unbalanced
    | FarOut
    | NoProgress
    | FactorTooCostly
)
Turn: TypeAlias = Generator[Event, None, None]


def offer(attempt: Attempt, sample: Sample, exact: Callable[[], Point] | None = None) -> Turn:
    """The events of an iterate of a method whose steps tend to a ray where there is no solution."""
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
