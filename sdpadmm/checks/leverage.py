"""Whether a point meets the user's constraints only by running far out.

In a curved cone, an error of δ at a point of size t can stand in for a change of √(δt) in the data: the matrix
[0 1; 1 t] is within 1 / t of the cone, and never in it. So δt must be small beside the data's square.
"""

import math
from dataclasses import replace

import numpy as np

from ..cones import Free
from ..linalg.csr import row_norms, terms_by_row
from ..program import Group, Point, Program
from ..program.layout import distance
from ..support.arrays import Array, norm, reciprocal

_EPS = float(np.finfo(float).eps)
_DEEP = 10.0  # times the errors
_NEAR = 30.0  # times the data; up to here η alone keeps δt small


def _curved(program: Program) -> list[Group]:
    return [group for group in program.layout.groups if group.cone.curved]


def _curved_norm(program: Program, v: Array) -> float:
    return math.hypot(*(norm(v[group.where]) for group in _curved(program)))


def lmi_size(program: Program) -> float:
    """The size of the constants in the curved constraints of a dualised program."""
    return _curved_norm(program, program.c) or 1.0


def lmi_violation(program: Program, point: Point) -> float:
    """How far the user's own matrices, computed from y, are from their whole cones."""
    return distance(_curved(program), program.c - program.adjoint(point), dual=True)


def strictly_feasible(program: Program, point: Point) -> Point | None:
    """The user's side of a prepared point, if it lies deep enough in its cones to take up its equations' errors."""
    zero = program.origin()
    if program.dualised:
        v, errors, kept = point.s, program.adjoint(point) + point.s - program.c, replace(point, x=zero.x)
    else:
        v, errors, kept = point.x, program.A @ point.x - program.b, replace(zero, x=point.x)
    depth, (bounds, sides) = _DEEP * (norm(errors) + _EPS * norm(v)), program.bound_rows()
    surplus = np.append(program.G @ point.x - program.h, bounds @ point.x - sides)
    cones = [group for group in program.layout.groups if not isinstance(group.cone, Free)]
    inside = all(group.contains(v, np.full(len(v), -depth), dual=program.dualised) for group in cones)
    return kept if inside and (surplus >= depth).all() else None


def leans_far_out(program: Program, point: Point, limit: float) -> bool:
    """Whether δt is over this limit beside the data's square, for the side that the user stated."""
    return (_lmi_leans if program.dualised else _rows_lean)(program, point, limit)


def _lmi_leans(program: Program, point: Point, limit: float) -> bool:
    data, size = lmi_size(program), _curved_norm(program, point.s)
    if size <= _NEAR * data:
        return False
    terms = program.adjoint_terms(point)
    # On a face a lift is free to take any t, so only δt tells whether there is a duality gap.
    allowed = limit**2 * data**2 / size if program.faces else limit * data**2 / size + limit**2 * terms
    # Such a δ can be under the rounding of S's norm, so the test goes entry by entry, with rounding against it.
    rounding = _EPS * terms
    S, curved = program.c - program.adjoint(point), _curved(program)
    return not all(group.contains(S, allowed / group.cone.width**0.5 - rounding, dual=True) for group in curved)


def _rows_lean(program: Program, point: Point, limit: float) -> bool:
    if (size := _curved_norm(program, point.x)) <= _NEAR:
        return False
    weights = reciprocal(row_norms(program.A))
    data = 1 + norm(weights * program.b)
    # A row that holds beside its own terms moves the data by no more than η allows, however large x is.
    own_terms = limit**2 * terms_by_row(program.A, np.abs(point.x))
    shortfall = weights * np.maximum(np.abs(program.A @ point.x - program.b) - own_terms, 0.0)
    return size > _NEAR * data and norm(shortfall) * size > limit * data**2
