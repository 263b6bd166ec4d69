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
    """Return the norm of the cost c in the non-polyhedral blocks, or 1 if that is 0.

    If the user stated the dual, as a linear matrix inequality, these are its constant terms.
    """
    return _curved_norm(program, program.c) or 1.0


def lmi_violation(program: Program, point: Point) -> float:
    """Return the distance of S = c - A*y - G*y_ineq - z from the dual cones of the non-polyhedral blocks.

    That is the violation of the dual's linear matrix inequality. The whole cones are used, without facial reduction.
    """
    return distance(_curved(program), program.c - program.adjoint(point), dual=True)


def strictly_feasible(program: Program, point: Point) -> Point | None:
    """Return the primal or the dual part of a point, whichever the user stated, if it is safely feasible, or else None.

    The other part is set to zero. Safely feasible means inside the cones, inequalities and bounds of `program`, the
    scaled program, by a margin of `_DEEP` times the error in that part's equations.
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
    """Return whether a point's infeasibility δ and norm t have δt > `limit` times the square of the data's norm.

    Such a point may be nearly feasible only through its large norm, as [0 1; 1 t] is nearly PSD. The test is on the
    constraints that the user stated: the dual's linear matrix inequality if the user stated the dual, and otherwise Ax
    = b.
    """
    return (_lmi_relies_on_norm if program.dualised else _rows_rely_on_norm)(program, point, limit)


def _lmi_relies_on_norm(program: Program, point: Point, limit: float) -> bool:
    """Return whether a point's dual slack S violates its cones by δ > about `limit` |c|² / |S|, for the cost c.

    The point may then be nearly feasible only through its large norm. For δ, S is recomputed from the multipliers as c
    - A*y - G*y_ineq - z. The norms are over the non-polyhedral blocks. After facial reduction, `limit` is squared. The
    result is False if |S| is at most `_NEAR` |c|.
    """
    data, size = lmi_size(program), _curved_norm(program, point.s)
    if size <= _NEAR * data:
        return False
    terms = program.adjoint_terms(point)
    # Undoing facial reduction can make |S| arbitrarily large, so only δ|S| tells whether there is a duality gap.
    allowed = limit**2 * data**2 / size if program.faces else limit * data**2 / size + limit**2 * terms
    # δ can be under the rounding error of |S|, so the test goes entry by entry, and rounding counts as a violation.
    rounding = _EPS * terms
    S, curved = program.c - program.adjoint(point), _curved(program)
    return not all(group.contains(S, allowed / group.cone.width**0.5 - rounding, dual=True) for group in curved)


def _rows_rely_on_norm(program: Program, point: Point, limit: float) -> bool:
    """Return whether |Ax - b| |x| > `limit` (1 + |b|)², so that x may be nearly feasible only through its large norm.

    The rows of A are scaled to unit norm, and |x| is over the non-polyhedral blocks. The result is False if |x| is at
    most `_NEAR` (1 + |b|). Each row's error counts only as far as it exceeds `limit`² times the row's terms.
    """
    if (size := _curved_norm(program, point.x)) <= _NEAR:
        return False
    weights = reciprocal(row_norms(program.A))
    data = 1 + norm(weights * program.b)
    # An error that is small beside the row's own terms is only a small relative change of A, however large x is.
    own_terms = limit**2 * terms_by_row(program.A, np.abs(point.x))
    shortfall = weights * np.maximum(np.abs(program.A @ point.x - program.b) - own_terms, 0.0)
    return size > _NEAR * data and norm(shortfall) * size > limit * data**2
