"""Other scales, for when a run shows that the first ones do not fit the solution."""

import numpy as np

from ..program import Point
from ..support.arrays import norm
from .pipeline import Pipeline
from .step import Scales

FAR = 1e4  # on the prepared program, where the data are of size 1
_LOST = 1e30  # an iterate beyond this has overflowed in all but name
_UNEVEN = 1e3  # a ray whose rows and columns differ by less has no small numbers to bring out


def widened(pipeline: Pipeline, point: Point, *, along_ray: bool) -> Pipeline | None:
    """The pipeline with scales in which this point is of about unit size, if it is far out.

    A point that only outgrew a small right side or cost grows as a whole. One `along_ray` is large only in some rows
    and columns, and small numbers in the others keep it from being a ray: the congruence has to bring those out.
    """
    primal, dual = norm(point.x), norm(pipeline.program.adjoint(point))
    if not FAR <= max(primal, dual) < _LOST:
        return None
    layout, scaling = pipeline.program.layout, pipeline.scaling
    if not along_ray:
        return pipeline.rescaled(scaling.times(np.ones(layout.scale_starts[-1]), max(primal, 1.0), max(dual, 1.0)))
    x, s = (np.maximum(layout.scale_sizes(part), 1.0) for part in (point.x, point.s))
    sizes = x if primal > dual else 1 / s
    return pipeline.rescaled(scaling.times(np.sqrt(sizes))) if sizes.max() > _UNEVEN * sizes.min() else None


def in_users_units(pipeline: Pipeline) -> Pipeline | None:
    """The pipeline without its congruence, in case entries that are small by nature have misled it."""
    d = pipeline.scaling.d
    if d is None or (d == 1).all() or pipeline.scaling.known.congruence is not None:
        return None
    return pipeline.rescaled(Scales(np.ones(len(d))))
