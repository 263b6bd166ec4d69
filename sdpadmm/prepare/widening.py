"""Other scales, for when a run shows that the first ones do not fit the solution."""

import numpy as np

from ..program import Point
from ..support.arrays import norm
from .pipeline import Pipeline
from .step import Scales

FAR = 1e4  # an iterate of this norm on the scaled program, whose data are of size 1, calls for new scales
_LOST = 1e30  # an iterate beyond this norm has as good as overflowed, and gives no scales
_UNEVEN = 1e3  # a near ray is rescaled only if the sizes of its rows and columns differ by more than this factor


def widened(pipeline: Pipeline, point: Point, *, along_ray: bool) -> Pipeline | None:
    """Return `pipeline`, the presolved and scaled problem, with a new scaling that suits an iterate of very large norm.

    A `point` that has only outgrown a small right-hand side or cost is large as a whole, so the units of x and of the
    cost are raised until it is of about unit size. With `along_ray`, it is nearly a ray of infeasibility or
    unboundedness. It is then large only in some rows and columns, and small numbers in the others keep it from being a
    ray. The diagonal scaling X = D X̃ D is changed to magnify those numbers.

    Returns None if the point is not that large, if it has as good as overflowed, or if a near ray's rows are of like
    size.
    """
    primal, dual = norm(point.x), norm(pipeline.program.adjoint(point))
    if not FAR <= max(primal, dual / max(pipeline.program.size_of_c, 1.0)) < _LOST:
        return None
    layout, scaling = pipeline.program.layout, pipeline.scaling
    if not along_ray:
        return pipeline.rescaled(scaling.times(np.ones(layout.scale_starts[-1]), max(primal, 1.0), max(dual, 1.0)))
    x, s = (np.maximum(layout.scale_sizes(part), 1.0) for part in (point.x, point.s))
    sizes = x if primal > dual else 1 / s
    return pipeline.rescaled(scaling.times(np.sqrt(sizes))) if sizes.max() > _UNEVEN * sizes.min() else None


def in_users_units(pipeline: Pipeline) -> Pipeline | None:
    """Return `pipeline`, the presolved and scaled problem, without its diagonal scaling X = D X̃ D.

    This is for when entries that are small by nature may have misled the choice of D. Returns None if D = I already, or
    if D did not come from the data.
    """
    d = pipeline.scaling.d
    if d is None or (d == 1).all() or pipeline.scaling.known.congruence is not None:
        return None
    return pipeline.rescaled(Scales(np.ones(len(d))))
