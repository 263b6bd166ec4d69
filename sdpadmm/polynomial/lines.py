"""Showing that a problem is unbounded, by a half-line that ends up feasible and on which the objective falls for ever.

That a relaxation is unbounded shows nothing: it is so for Motzkin's polynomial, which is never negative.
"""

import contextlib

import numpy as np

from ..exact.equations import Unsolved
from ..exact.rationals import Rationals, TooLong
from ..support import deadline
from ..support.arrays import Array
from .frame import Frame
from .functions import Functions
from .points import Points
from .rational_points import on_affine_parts

_AXES, _RANDOM = 10, 10  # so many directions of each kind are tried
_LONG = 1e5  # only a line whose objective has fallen at this distance is examined exactly
_GRID = 64  # the direction in which a descent has run away is also tried in multiples of 1 over this


def falling_line(frame: Frame, points: Points) -> tuple[Array, Array] | None:
    """Return a point and a direction, in the user's variables, along which the problem is unbounded, or None."""
    model, is_open = frame.model, np.isinf(frame.sizes[:-1])
    axes = np.flatnonzero(is_open)[:_AXES, None] == np.arange(len(is_open))
    escapes = [t / np.abs(t).max() for t in points.escapes[-_RANDOM:]]
    random = points.rng.integers(-3, 4, (_RANDOM, len(is_open)))
    directions = np.vstack([axes, is_open, random, *escapes, *(np.rint(t * _GRID) for t in escapes)]) * is_open
    first = np.where(frame.alphabet.is_real[:-1], np.clip(0.0, frame.low, frame.high), 1.0)
    bases = [first, *(np.where(np.abs(t) > _LONG, first, t) for t in points.escapes[-2:])]
    origins = [frame.users_point(Rationals.of(t)) for t in bases] + [Rationals.of(point.x) for point in points.best[:1]]
    functions, radius = Functions(model.polynomials), frame.radius.floats()
    # Both points that give a line are moved onto the linear equalities, by variables that have no range.
    linear = model.polynomials.taken(model.is_equality & (model.polynomials.degrees == 1))
    may_move = np.isinf(frame.sizes)
    for origin in origins:
        start = origin.floats()
        value = model.sign * functions.values(start)[0]
        for direction in np.vstack([directions, -directions]) * radius + 0.0:
            falls = model.sign * functions.values(start + _LONG * direction)[0] < value and not deadline.passed()
            if not falls:
                continue
            with contextlib.suppress(Unsolved, TooLong):
                near, far = (on_affine_parts(linear, x, may_move) for x in (origin, origin + Rationals.of(direction)))
                if _is_unbounded(frame, near, far + -near):
                    return near.floats(), (far + -near).floats()
    return None


def _is_unbounded(frame: Frame, origin: Rationals, direction: Rationals) -> bool:
    """Return whether origin + s · direction is feasible for all large s, and the objective then improves without limit.

    On the line each polynomial is one in s, whose leading coefficient decides. It is found exactly, up to a factor > 0.
    """
    model, terms = frame.model, frame.model.polynomials
    constant = np.append(origin.numerators * direction.over, np.array([origin.over * direction.over], object))
    slope = np.append(direction.numerators * origin.over, np.zeros(1, object))
    powers = np.zeros((len(terms.rows), terms.words.shape[1] + 1), object)
    powers[:, 0] = terms.values.numerators
    for column in terms.words.T:
        powers = powers * constant[column, None] + np.roll(powers, 1, axis=1) * slope[column, None]
    sums = np.zeros((terms.count, powers.shape[1]), object)
    np.add.at(sums, terms.rows, powers)
    signs = (sums > 0).astype(int) - (sums < 0)
    degrees = (np.abs(signs) * np.arange(signs.shape[1])).max(axis=1)
    leading = signs[np.arange(len(signs)), degrees]
    holds = np.where(model.is_equality, leading == 0, leading >= 0)[1:]
    return bool(holds.all() and degrees[0] > 0 > model.sign * leading[0])
