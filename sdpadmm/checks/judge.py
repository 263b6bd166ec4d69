"""The only test of the status `optimal`. It takes a point, returns an `Optimum` or an `Objection`, and changes nothing.

docs/statuses.md has the tests in words.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..prepare.pipeline import Pipeline
from ..program import Point, Program
from ..support.arrays import norm
from ..support.cached import cached_property
from .entrywise import dual_equations, face_excess, primal_equations, small_cone_excess
from .leverage import lmi_size, lmi_violation, relies_on_large_norm
from .original import as_derived
from .residuals import Residuals, residuals
from .traces import implied_traces
from .units import Units


@dataclass(frozen=True)
class Sample:
    """An iterate on a pipeline's scaled program, with its residuals there. `phase` is None for a starting point."""

    pipeline: Pipeline
    point: Point
    residuals: Residuals
    sigma: float
    iteration: int
    phase: str | None
    tracked: bool = False  # whether the point comes from an inexact projection

    @cached_property
    def on_source(self) -> Residuals:
        """Return the point's residuals on the user's data, without the terms that need a matrix factorisation."""
        return residuals(self.pipeline.source, self.pipeline.undo(self.point), cones=False)


@dataclass(frozen=True)
class Optimum:
    """A sample that has passed all tests, with its point and its residuals on the user's program."""

    sample: Sample
    point: Point
    residuals: Residuals


@dataclass(frozen=True)
class Objection:
    """The refusal of a point. `excess` is the factor by which its errors have to fall.

    `reason` is empty unless the fault is one that the residual η on the user's data does not show.
    """

    excess: float
    reason: str = ""


def judge(sample: Sample, tol: float, exact: Callable[[], Point] | None = None) -> Optimum | Objection:
    """Decide whether an iterate that meets `tol` on the scaled program is optimal on the user's data too.

    Returns an `Optimum`, or an `Objection` with the factor by which the errors have to fall. If the iterate comes from
    inexact steps, `exact` computes the point to use in its place. It is called only once the cheap tests have passed.
    """
    # 1. The residuals in norm on the user's data, apart from the distances to the cones.
    pipeline, behind = sample.pipeline, Objection(sample.on_source.worst / tol)
    if not behind.excess <= 1:
        return behind
    # 2. Each row and each cost, relative to its own terms.
    if objection := _hidden_error(pipeline, point := pipeline.undo(sample.point), sample.on_source.objective, tol):
        return objection
    # 3. All residuals in norm, at the exact point.
    if exact is not None:
        if not residuals(pipeline.program, point := exact(), cones=False).worst <= tol:
            return behind
        point = pipeline.undo(point)
    if not (final := residuals(pipeline.source, point)).worst <= tol:
        return behind
    # 4. The constraints as the user stated them: without faces, and before any front end changed them.
    point = in_whole_cone(pipeline, point, tol)
    objection = _unmet_constraint(pipeline, point, tol) or _error_on_original(pipeline.source, point, tol)
    return objection or Optimum(sample, point, final)


def _error_on_original(source: Program, point: Point, tol: float) -> Objection | None:
    """Return an `Objection` if a point of the program `source` misses `tol` on the model as the caller gave it.

    That model differs if a front end has derived `source` from it, as by substituting variables. Returns None if the
    point passes, or if there is no such model.
    """
    if (original := source.original) is None:
        return None
    excess, name = original.excess(as_derived(point, source, original), tol)
    return None if excess <= 1 else Objection(excess, f"{name} is too far off on the model as it was given")


def _hidden_error(pipeline: Pipeline, point: Point, objective: float, tol: float) -> Objection | None:
    """Return an `Objection` if a point has a large error in one place, which the norms of whole residuals hide.

    The point, whose value is `objective`, belongs to the user's program `pipeline.source`. Each constraint, dual
    equation, non-polyhedral block and face from facial reduction must hold to √tol relative to its own terms. Returns
    None if all do.
    """
    source, units, limit = pipeline.source, Units.of(pipeline), math.sqrt(tol)
    primal = primal_equations(source, point.x, units, tol)
    found = [("a face", face_excess(source, point.x, units, primal.bulk, limit))]
    for equations in (primal, dual_equations(source, point, units, tol, objective)):
        if (excesses := equations.excesses(limit)).size:
            found.append((equations.name_of(int(excesses.argmax())), float(excesses.max())))
    for name, excess in [*found, ("a cone", small_cone_excess(source, point, limit))]:
        if not excess <= 1:
            error = f"{excess * limit:.1e} of its own terms"
            return Objection(excess, f"{name} is off by {error}, which larger terms elsewhere hide")
    return None


def in_whole_cone(pipeline: Pipeline, point: Point, tol: float) -> Point:
    """Return the point with its dual slack S moved to within `tol` of the whole dual cone, as far as that is possible.

    After the facial reduction in `pipeline`, S lies only in the dual of a face. Adding a multiple of the matrix that
    exposes the face leaves the objective unchanged. If the user's problem is an LMI, and so is the solver's dual, `tol`
    is relative to the size of the LMI's data, however large S has to be. Otherwise it is relative to the size of S.
    """
    source, reduction = pipeline.source, pipeline.reduction
    if source.dualised:
        return reduction.lift(point, tol / 2, 1 + lmi_size(source))
    return reduction.lift(reduction.lower(point), tol)


def _unmet_constraint(pipeline: Pipeline, point: Point, tol: float) -> Objection | None:
    """Return an `Objection` if a point with small residuals still fails the user's own constraints, or else None.

    The user's program is `pipeline.source`. A point fails if an LMI holds to `tol` only on the faces from facial
    reduction, or as a whole only at a size where rounding spoils the gap. It also fails if it comes near feasibility
    only through its large norm, as [0 1; 1 t] comes near the PSD cone.
    """
    source, limit = pipeline.source, math.sqrt(tol)
    if source.dualised and source.faces:
        if not (violation := lmi_violation(source, point)) <= 2 * tol * (1 + norm(source.c)):
            return Objection(1.0, f"the LMI holds on a face of its dual, but as a whole only to {violation:.1e}")
        if not (gap := residuals(source, point, cones=False).gap) <= tol:
            reason = f"the LMI holds as a whole only at a point so large that rounding leaves a gap of {gap:.1e}"
            return Objection(1.0, reason)
    if not relies_on_large_norm(source, point, limit):
        return None
    plain = pipeline.as_given()  # scales that were adapted to the iterate would excuse its size
    if not relies_on_large_norm(plain.program, plain.apply(point), limit):
        return None
    if source.dualised:  # bounded traces mean that the LMI has an interior, so that there is no duality gap
        traces = implied_traces(source, pipeline.context.cache)
        if all(np.isfinite(traces[group.blocks]).all() for group in source.groups if group.cone.curved):
            return None
    return Objection(2.0, "the constraints are only approached, by points of ever larger norm")
