"""What `optimal` asks beyond η and the gap. docs/statuses.md has it in words."""

import math
from dataclasses import dataclass

import numpy as np

from ..prepare.pipeline import Pipeline
from ..program import Point
from ..support.arrays import norm
from .entrywise import dual_equations, face_excess, primal_equations, small_cone_excess
from .leverage import leans_far_out, lmi_size, lmi_violation
from .residuals import residuals
from .traces import implied_traces
from .units import Units


@dataclass(frozen=True)
class Objection:
    """Why a point that meets η is no answer yet, and by what factor its errors would have to fall."""

    reason: str
    excess: float = 1.0


def hidden_error(pipeline: Pipeline, point: Point, tol: float) -> Objection | None:
    """Whether a single row or cost of the source has an error of over √tol, beside its own terms."""
    source, units, limit = pipeline.source, Units.of(pipeline), math.sqrt(tol)
    primal = primal_equations(source, point.x, units, tol)
    found = [("a face", face_excess(source, point.x, units, primal.bulk, limit))]
    for equations in (primal, dual_equations(source, point, units, tol)):
        if (excesses := equations.excesses(limit)).size:
            found.append((equations.name_of(int(excesses.argmax())), float(excesses.max())))
    found.append(("a cone", small_cone_excess(source, point, limit)))
    for name, excess in found:
        if not excess <= 1:
            return Objection(f"{name} is off by {excess * limit:.1e} of its own terms, behind larger ones", excess)
    return None


def lifted(pipeline: Pipeline, point: Point, tol: float) -> Point:
    """The point with S in the whole cone. For an LMI that is beside the user's data, however large S has to be."""
    source = pipeline.source
    return (
        pipeline.reduction.lift(point, tol / 2, 1 + lmi_size(source))
        if source.dualised
        else pipeline.reduction.lift(pipeline.reduction.lower(point), tol)
    )


def unmet_constraint(pipeline: Pipeline, point: Point, tol: float) -> Objection | None:
    """Whether a lifted point fails the user's own constraints, though it meets them on the faces and in norm."""
    source = pipeline.source
    if source.dualised and source.faces:
        allowed = tol * (1 + norm(source.c))
        if not (violation := lmi_violation(source, point)) <= 2 * allowed:
            return Objection(f"the LMI holds on a face of its dual, but as a whole only to {violation:.1e}")
        if not (gap := residuals(source, point, cones=False).gap) <= tol:
            return Objection(f"the LMI holds as a whole only so far out that rounding leaves a gap of {gap:.1e}")
    limit = math.sqrt(tol)
    if not leans_far_out(source, point, limit):
        return None
    plain = pipeline.as_given()  # scales that have followed the iterate would excuse its size
    if not leans_far_out(plain.program, plain.apply(point), limit):
        return None
    if source.dualised:  # bounded traces mean that the LMI has an interior, so that there is no duality gap
        traces = implied_traces(source, pipeline.context.cache)
        if all(np.isfinite(traces[group.blocks]).all() for group in source.groups if group.cone.curved):
            return None
    return Objection("the constraints are only approached, by points that run far out", 2.0)
