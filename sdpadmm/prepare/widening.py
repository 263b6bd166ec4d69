"""Correcting the scales when a run shows that the solution lies far outside them."""

import numpy as np

from ..program import Point
from ..support.arrays import norm
from .pipeline import Pipeline

FAR = 1e4  # on the prepared program, where the data are of size 1


def sizes(pipeline: Pipeline, point: Point) -> tuple[float, float]:
    """Of the primal and of the dual part."""
    return norm(point.x), norm(pipeline.program.adjoint(point))


def widened(pipeline: Pipeline, point: Point, *, along_ray: bool) -> Pipeline | None:
    """The pipeline with scales in which this point is of about unit size, if it is far out.

    A point that only outgrew a small right side or cost grows as a whole. One `along_ray` is large only in some rows
    and columns, and small numbers in the others keep it from being a ray: the congruence has to bring those out.
    """
    primal, dual = sizes(pipeline, point)
    if not FAR <= max(primal, dual) < 1e100:
        return None
    layout, scaling = pipeline.program.layout, pipeline.scaling
    if not along_ray:
        return pipeline.rescaled(scaling.times(np.ones(layout.scale_starts[-1]), max(primal, 1.0), max(dual, 1.0)))
    x, s = (np.maximum(layout.scale_sizes(part), 1.0) for part in (point.x, point.s))
    return pipeline.rescaled(scaling.times(np.sqrt(x if primal > dual else 1 / s)))
