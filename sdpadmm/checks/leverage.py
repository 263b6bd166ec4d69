"""Tests of whether a point comes near the user's constraints only because its norm is large.

In a non-polyhedral cone, an error of δ at a point of size t can stand in for a change of √(δt) in the data: the matrix
[0 1; 1 t] is within 1 / t of the cone, and never in it. So δt must be small relative to the square of the data.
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
_DEEP = 10.0  # a strictly feasible point lies inside its cones by this many times its equations' error
_NEAR = 30.0  # for a point of at most this many times the data's size, the residual η alone keeps δt small


def _curved(program: Program) -> list[Group]:
    """Return the groups of blocks whose cones are not polyhedral."""
    return [group for group in program.layout.groups if group.cone.curved]


def _curved_norm(program: Program, v: Array) -> float:
    """Return the norm of the entries of v in the non-polyhedral blocks."""
    return math.hypot(*(norm(v[group.where]) for group in _curved(program)))


def lmi_size(program: Program) -> float:
    """Return the norm of c in the non-polyhedral blocks, or 1 if that is 0. For an LMI these are its constant terms."""
    return _curved_norm(program, program.c) or 1.0


def lmi_violation(program: Program, point: Point) -> float:
    """Return the distance of S = c - A*y - G*y_ineq - z from the whole dual cones of the non-polyhedral blocks."""
    return distance(_curved(program), program.c - program.adjoint(point), dual=True)


def strictly_feasible(program: Program, point: Point) -> Point | None:
    """Return the user's half of a point of the scaled program if it is safely feasible, and otherwise None.

    That half is x, or the dual variables if the user stated the dual. The other half is set to zero. It is safely
    feasible if it lies inside its cones, inequalities and bounds by `_DEEP` times the error of its equations.
    """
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


def relies_on_large_norm(program: Program, point: Point, limit: float) -> bool:
    """Return whether a point's error δ and size t have δt > `limit` times the square of the data's size.

    Such a point may be nearly feasible only through its large norm. The test is on the constraints that the user
    stated: the LMI if the program is dualised, and otherwise Ax = b.
    """
    return (_lmi_relies_on_norm if program.dualised else _rows_rely_on_norm)(program, point, limit)


def _lmi_relies_on_norm(program: Program, point: Point, limit: float) -> bool:
    """Return whether the S computed from y violates its cones by more than about `limit` |c|² / |S|.

    The norms are over the non-polyhedral blocks. With faces, `limit` is squared. An S of at most `_NEAR` |c| passes.
    """
    data, size = lmi_size(program), _curved_norm(program, point.s)
    if size <= _NEAR * data:
        return False
    terms = program.adjoint_terms(point)
    # On a face, `FacialReduction.lift` can make t as large as it likes, so only δt tells whether there is a duality
    # gap.
    allowed = limit**2 * data**2 / size if program.faces else limit * data**2 / size + limit**2 * terms
    # Such a δ can be under the rounding of S's norm, so the test goes entry by entry, with rounding against it.
    rounding = _EPS * terms
    S, curved = program.c - program.adjoint(point), _curved(program)
    return not all(group.contains(S, allowed / group.cone.width**0.5 - rounding, dual=True) for group in curved)


def _rows_rely_on_norm(program: Program, point: Point, limit: float) -> bool:
    """Return whether |Ax - b| |x| > `limit` (1 + |b|)², with the rows of A scaled to unit norm.

    |x| is over the non-polyhedral blocks, and an x of at most `_NEAR` (1 + |b|) passes. Each row's error counts only as
    far as it exceeds `limit`² times the row's terms.
    """
    if (size := _curved_norm(program, point.x)) <= _NEAR:
        return False
    weights = reciprocal(row_norms(program.A))
    data = 1 + norm(weights * program.b)
    # A row that holds relative to its own terms moves the data by no more than η allows, however large x is.
    own_terms = limit**2 * terms_by_row(program.A, np.abs(point.x))
    shortfall = weights * np.maximum(np.abs(program.A @ point.x - program.b) - own_terms, 0.0)
    return size > _NEAR * data and norm(shortfall) * size > limit * data**2
