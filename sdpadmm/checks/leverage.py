"""Whether a point meets the user's constraints only by running far out.

In a curved cone, an error of δ at a point of size t can stand in for a change of √(δt) in the data: the matrix
[0 1; 1 t] is within 1 / t of the cone, and never in it. So δt must be small beside the data's square.
"""

import numpy as np

from ..linalg.csr import row_norms, terms_by_row
from ..program import Point, Program
from ..program.layout import distance
from ..support.arrays import Array, norm, reciprocal

_NEAR = 30.0  # times the data; up to here η alone keeps δt small


def _curved_norm(program: Program, v: Array) -> float:
    return float(np.linalg.norm([norm(v[group.where]) for group in program.layout.groups if group.cone.curved]))


def lmi_size(program: Program) -> float:
    """The size of the constants in the curved constraints of a dualised program."""
    return 1 + _curved_norm(program, program.c)


def lmi_violation(program: Program, point: Point) -> float:
    """How far the user's own matrices, computed from y, are from their whole cones."""
    curved = [group for group in program.layout.groups if group.cone.curved]
    return distance(curved, program.c - program.adjoint(point), dual=True)


def leverage(program: Program, point: Point) -> float:
    """δt beside the data's square, for the side that the user stated."""
    if program.dualised:
        data, size = lmi_size(program), _curved_norm(program, point.s)
        return lmi_violation(program, point) * size / data**2 if size > _NEAR * data else 0.0
    size = _curved_norm(program, point.x)
    if size <= _NEAR:
        return 0.0
    weights = reciprocal(row_norms(program.A))
    data = 1 + norm(weights * program.b)
    rounding = 4 * np.finfo(float).eps * terms_by_row(program.A, np.abs(point.x))
    shortfall = weights * np.maximum(np.abs(program.A @ point.x - program.b) - rounding, 0.0)
    return norm(shortfall) * size / data**2 if size > _NEAR * data else 0.0
