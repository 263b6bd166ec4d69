"""The search for an exactly feasible point near the optimum of one side of a cone program.

An optimum lies on the boundary of the cones, and a solver's answer is slightly outside. So the side is solved again
with its cones moved inwards, which gives a point with room. A little of that is mixed into the answer, the mixture is
rounded, and the equalities are repaired exactly.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..exact.equations import Unsolved
from ..support.arrays import Array
from .auxiliary import LEAST_TOL
from .faces import Face, Push
from .region import Region
from .subject import Unproved

_SHIFT, _TOL = 1e-3, 1e-6  # the cones are first moved by this many units, and that program is solved to this tolerance
_FINER = 100.0  # a later solve may divide both by this
_MOST_SOLVES = 6  # on one face
_USED = 0.01  # if a ray shows how much room there is, the units shrink so that the shift takes this fraction of it
_NO_ROOM = 1e-13  # a ray shows that there is none if its value is under this, relative to its terms
_SAFETY = 1e1, 1e4, 1e7  # the margin that a point is given before it is rounded, as a multiple of the rounding error
_TIGHT = 100.0  # a row under this many tolerances, in its unit, is tight at the answer
_LOSS = 10.0  # a mixture is good enough if it loses at most this many tolerances of the objective


class Moved(NamedTuple):
    """The outcome of a solve with moved cones: a `point` of the side, or a Farkas `ray` over its rows."""

    point: Array | None = None
    ray: Array | None = None


@dataclass(frozen=True, eq=False)
class Side:
    """The primal or the dual of a program, as a `region` with a point `start` that is optimal to `tol`.

    `multipliers` are those of the region's rows there, and `size` is that of the objective. `moved(shift, tol)` solves
    the side with `shift` taken off its rows. A proof has the point under `key`.
    """

    region: Region
    kernels: dict[int, Array]
    push: Push
    start: Array
    multipliers: Array
    size: float
    tol: float
    moved: Callable[[Array, float], Moved]
    key: str


def feasible_point(side: Side, reason: str) -> dict[str, Any]:
    """Return the checker's evidence for an exact point of a side, or raise `Unproved`, by default with this `reason`.

    If the side seems to have no interior, the rows that are tight at its optimum are pinned, and the rest is tried.
    """
    region = side.region
    if not np.isfinite(side.start).all():
        raise Unproved(reason)
    start = side.push.undone(region, side.start)
    face = Face.implied(region, region.units(start, side.multipliers, side.size), side.kernels, side.push)
    tight = region.is_diagonal & ~face.pinned & (region.values(side.start) < _TIGHT * side.tol * face.units)
    try:
        evidence = _on(face, side)
    except Unsolved as error:
        evidence, reason = None, str(error)
    if evidence is None and tight.any():
        with contextlib.suppress(Unsolved):
            evidence = _on(face.changed(pinned=face.pinned | tight), side)
    if evidence is None:
        raise Unproved(reason)
    return evidence


def _on(face: Face, side: Side) -> dict[str, Any] | None:
    """Return the evidence for an exact point of a face, or None if no point with room is found there.

    If the moved program is infeasible, the units shrink where its ray says. If its answer has no room, it is solved
    more accurately. If the mixture loses too much, the shift shrinks. The best mixture that can be rounded is taken.
    """
    near, found = face.projected(side.start), list[tuple[float, Face, Array]]()
    shift, tol, outcome = _SHIFT, _TOL, Moved(near)
    for count in range(1 + _MOST_SOLVES * bool(face.inward().any())):
        outcome = side.moved(shift * face.inward(), tol) if count else outcome
        if outcome.ray is not None:
            if (units := _within(face, outcome.ray, shift)) is None:
                break
            face = face.changed(units=units)
        elif outcome.point is None or not np.isfinite(outcome.point).all():
            break
        elif (u := face.mixed(near, inner := face.projected(outcome.point), _SAFETY[0])) is not None:
            found.append((loss := side.multipliers.dot(side.region.G @ (u - near)), face, inner))
            if loss <= _LOSS * side.tol * side.size or tol <= LEAST_TOL:
                break
            shift, tol = shift / _FINER, max(tol / _FINER, LEAST_TOL)
        elif count and tol <= LEAST_TOL:
            break
        elif count:
            tol = max(tol / _FINER, LEAST_TOL)
    for (_, face, inner), safety in itertools.product(sorted(found, key=lambda one: one[0]), _SAFETY):
        if (u := face.mixed(near, inner, safety)) is not None and (evidence := face.rounded(u, side.key)):
            return evidence
    return None


def _within(face: Face, ray: Array, shift: float) -> Array | None:
    """Return smaller units, with which a shift keeps within the room that a Farkas ray shows, or None if it shows none.

    The ray's combination of the rows is the same at every solution of the equations. That constant is the room.
    """
    region = face.region
    room, weights = ray.dot(region.h), np.abs(ray) * (region.is_diagonal & ~face.pinned)
    if not room > _NO_ROOM * np.abs(ray).dot(np.abs(region.h)):
        return None
    share = _USED * room / shift
    share /= max(int((weights * face.units > share / np.count_nonzero(region.is_diagonal)).sum()), 1)
    return region.spread(np.minimum(face.units, share / np.maximum(weights, 1e-300)))
