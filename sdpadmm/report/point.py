"""Chooses the point of a run that is reported, and gives it the form in which a result holds it."""

from functools import partial
from typing import Any

import numpy as np

from ..checks.judge import Optimum, Sample, judge
from ..checks.residuals import Residuals, residuals
from ..engine.driver import Driver, Ending
from ..program import Factor, Point, Program
from ..program.projection import Projection, projection_cost
from ..result.record import Packed, Scattered
from ..support import deadline
from ..support.arrays import Array
from ..support.records import replace
from ..support.status import NEAR_MISS_TOL, Status


def _best(driver: Driver) -> Sample:
    """Return the point with the least error on the user's data, of the present attempt and the abandoned ones."""
    attempt = driver.attempt
    samples = [attempt.last, attempt.best or attempt.last, *driver.restarts.abandoned]
    return min(samples, key=lambda one: one.on_source.worst)


def near_miss(driver: Driver) -> Optimum | None:
    """Return the best point of a stalled run, if the judge accepts it at `NEAR_MISS_TOL`.

    A run that has nearly found a ray has none, as small residuals then say little of the problem's value.
    """
    sample = _best(driver)
    if driver.attempt.near_ray is not None or not sample.residuals.worst <= NEAR_MISS_TOL:
        return None
    verdict = judge(sample, NEAR_MISS_TOL, partial(_in_cones, sample))
    return verdict if isinstance(verdict, Optimum) else None


def chosen(ending: Ending, driver: Driver) -> tuple[Sample, Point, Residuals]:
    """Return the sample to report, its point on the user's program, and the residuals there.

    It is the verified point if there is one, and the current iterate after an interrupt or with a certificate.
    Otherwise it is the best point of the whole solve.
    """
    if isinstance(optimum := ending.verdict, Optimum):
        return optimum.sample, optimum.point, optimum.residuals
    sample = driver.attempt.last
    if ending.status != Status.interrupted and ending.verdict is None:
        sample = _best(driver)
    point = sample.pipeline.undo(_in_cones(sample))
    if sample.pipeline.storage.factorised and point.factor is None:  # no step was taken from X = 0
        rows = len(sample.pipeline.source.layout.diagonals)
        point = replace(point, factor=Factor(np.zeros((rows, 1)), np.zeros(rows)))
    in_time = sample.iteration > 0 or deadline.fits(projection_cost(sample.pipeline.source.groups))
    return sample, point, residuals(sample.pipeline.source, point, cones=in_time)


def _in_cones(sample: Sample) -> Point:
    """Return the sample's point with x and s exactly in their cones.

    A projection that reuses earlier eigenvectors can leave them slightly outside. Then x becomes the exact projection
    of v = x - σ s, and s becomes (x - v) / σ.
    """
    point, program = sample.point, sample.pipeline.program
    if not sample.tracked:
        return point
    v, x = point.x - sample.sigma * point.s, np.empty(program.size)
    Projection(program.groups)(v, x)
    return replace(point, x=x, s=(x - v) / sample.sigma)


def unpacked(point: Point, source: Program, floor: float = 0.0) -> dict[str, Any]:
    """Return the fields X, S, Z, y_eq and y_ineq of a result for a point. The blocks are built when they are first
    read.

    `floor` is the least eigenvalue that a completed X has to keep.
    """
    layout, family = source.layout, source.family
    y_ineq: Array | Scattered = point.y_ineq
    if family is not None:
        count = family.rule.count + len(source.h) - len(family.chosen)
        y_ineq = Scattered(count, family.numbers(len(source.h)), point.y_ineq)
    X = Packed(point.x, layout, True, floor, None if point.factor is None else point.factor.R)
    S, Z = Packed(point.s, layout, False), Packed(point.z, layout, False)
    return {"X": X, "S": S, "Z": Z, "y_eq": point.y, "y_ineq": y_ineq}
