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
    """Return the iterate with the least error on the user's data, of all that the solver's loop `driver` has kept.

    Those are the last and the best of the present run, and those of the runs that restarts have abandoned.
    """
    attempt = driver.attempt
    samples = [attempt.last, attempt.best or attempt.last, *driver.restarts.abandoned]
    return min(samples, key=lambda one: one.on_source.worst)


def near_miss(driver: Driver) -> Optimum | None:
    """Return the best point of a stalled solve if it is optimal to the looser `NEAR_MISS_TOL`, or else None.

    `driver` is the solver's loop, which keeps the iterates. The result is also None if it has nearly found a ray of
    infeasibility or unboundedness, as small residuals then say little of the problem's value.
    """
    sample = _best(driver)
    if driver.attempt.near_ray is not None or not sample.residuals.worst <= NEAR_MISS_TOL:
        return None
    verdict = judge(sample, NEAR_MISS_TOL, partial(_in_cones, sample))
    return verdict if isinstance(verdict, Optimum) else None


def chosen(ending: Ending, driver: Driver) -> tuple[Sample, Point, Residuals]:
    """Return the iterate to report, its point on the user's program, and the residuals there.

    `ending` says how the solve ended, and the solver's loop `driver` keeps the iterates. It is the point that passed
    the optimality tests if there is one, and the current iterate after an interrupt or with a certificate. Otherwise it
    is the best point of the whole solve.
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
    """Return an iterate's point with its primal x and dual slack s exactly in their cones.

    An ADMM projection that reuses earlier eigenvectors can leave them slightly outside. Then x becomes the exact
    projection of v = x - σ s, for the penalty σ, and s becomes (x - v) / σ. Any other point is returned as it is.
    """
    point, program = sample.point, sample.pipeline.program
    if not sample.tracked:
        return point
    v, x = point.x - sample.sigma * point.s, np.empty(program.size)
    Projection(program.groups)(v, x)
    return replace(point, x=x, s=(x - v) / sample.sigma)


def unpacked(point: Point, source: Program, floor: float = 0.0) -> dict[str, Any]:
    """Return a result's fields X, S, Z, y_eq and y_ineq, by name, for a point of the user's program `source`.

    The matrix blocks are built when they are first read. If X is stored only on a sparsity pattern, `floor` is the
    least eigenvalue that its completion has to keep.
    """
    layout, family = source.layout, source.family
    y_ineq: Array | Scattered = point.y_ineq
    if family is not None:
        count = family.rule.count + len(source.h) - len(family.chosen)
        y_ineq = Scattered(count, family.numbers(len(source.h)), point.y_ineq)
    X = Packed(point.x, layout, True, floor, None if point.factor is None else point.factor.R)
    S, Z = Packed(point.s, layout, False), Packed(point.z, layout, False)
    return {"X": X, "S": S, "Z": Z, "y_eq": point.y, "y_ineq": y_ineq}
