"""The best feasible points of a model in variables: finding them, and checking them on the user's own polynomials."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..exact.rationals import Rationals
from ..result.precise import nearest, rounded
from ..support import deadline
from ..support.arrays import Array
from .descent import FAR, Descent
from .feasibility import Feasibility
from .flips import flipped
from .frame import Frame
from .model import Model

STARTS = 8  # of a local search
_ROUGHLY_FEASIBLE = 1e-2  # a point that violates a scaled constraint by more is not repaired
_SAME_VALUE, _SAME_POINT = 1e-8, 1e-3  # relative differences under which two values, or two points, count as equal
_WORSE = 1e-6  # polishing has gone astray if it adds this much to the scaled objective
_DECIMALS, _SNAP = 3, 1e-6  # a coordinate is tried with so many decimals if that changes it by at most this
_NO_LOSS = 1e-5  # it is then preferred if the value loses under this fraction of what counts as equal


class Point(NamedTuple):
    """A feasible point x of the user's, with the exact `value` of the minimised objective there."""

    value: Fraction
    x: Array


class Points:
    """Keeps the distinct feasible points of least value, in `best`. The first has the very least."""

    def __init__(self, model: Model, seed: int) -> None:
        """Begin with no point."""
        self._model, self._feasibility, self.rng = model, Feasibility(model), np.random.default_rng(seed)
        self.best: list[Point] = []
        self.escapes: list[Array] = []  # scaled points at which a descent has run far out
        self._descents: dict[Frame, Descent] = {}

    @property
    def value(self) -> float:
        """The least value of the minimised objective so far, or inf."""
        return nearest(self.best[0].value) if self.best else math.inf

    def descent(self, frame: Frame) -> Descent:
        """Return the local optimisation in a frame."""
        if frame not in self._descents:
            self._descents[frame] = Descent(frame)
        return self._descents[frame]

    def polish(self, frame: Frame, starts: Array) -> None:
        """Offer the stationary points next to some scaled points, which are the rows of `starts`."""
        for t in _distinct(_within(frame, starts)):
            self._offer(frame, self.descent(frame).polished(t))
            if self.best and deadline.passed():
                break

    def explore(self, frame: Frame, starts: Array | None = None) -> None:
        """Offer the points that a local search finds from random ones, and from any scaled `starts`."""
        low, high = np.fmin(frame.high - 2, -1).clip(frame.low), np.fmax(frame.low + 2, 1).clip(max=frame.high)
        random = self.rng.uniform(low.clip(-FAR, FAR), high.clip(-FAR, FAR), (STARTS, len(low)))
        starts, descent = _within(frame, random if starts is None else np.vstack([starts, random])), self.descent(frame)
        is_real = frame.alphabet.is_real[:-1]
        for k in range(2 if is_real.any() and not is_real.all() else 1):  # with both kinds, each is improved in turn
            starts = _distinct(starts if is_real.any() and not k else flipped(frame, starts, self.rng))
            starts = np.array([descent.descended(starts[k]) for k in deadline.steps(0, len(starts))])
            self.escapes += [t for t in starts if np.abs(t).max(initial=0.0) >= FAR]
            for t in _distinct(starts):
                value = descent.functions.values(polished := descent.polished(t))[0]
                if not self._offer(frame, polished) or value > descent.functions.values(t)[0] + _WORSE / descent.weight:
                    self._offer(frame, t)

    def scaled(self, frame: Frame, x: Array) -> Array:
        """Return a point of the user's in the variables of a frame."""
        centre, radius = frame.users_map
        return (Rationals.of(x) + -centre).floats() / np.where(frame.is_fixed, np.inf, radius.floats())

    def _offer(self, frame: Frame, t: Array) -> bool:
        """Keep a scaled point if it is feasible and among the best, and return whether it seems to be feasible."""
        functions = self.descent(frame).functions
        values, sizes = functions.terms.sums(terms := functions.values_of_terms(t)), functions.terms.sums(np.abs(terms))
        if not (np.where(frame.is_equality, np.abs(values), -values) <= _ROUGHLY_FEASIBLE * (1 + sizes))[1:].all():
            return False
        if not values[0] - _SAME_VALUE * sizes[0] <= self.value + self.tolerance(self.value):
            return True
        x = rounded(frame.users_point(Rationals.of(t))) + 0.0
        scales = np.minimum(frame.radius.floats(), 1 + np.abs(x))
        short = np.where(np.abs(x.round(_DECIMALS) - x) <= _SNAP * scales, x.round(_DECIMALS), x) + 0.0
        tried = None if (short == x).all() else self._checked(short, scales), self._checked(x, scales, may_move=True)
        found = [point for point in tried if point]
        if len(found) == 2 and found[0].value > found[1].value + _NO_LOSS * self.tolerance(found[1].value):
            del found[0]
        # Where a constraint is singular, as at a cusp, Newton's method ends too far off, but a short decimal may be it.
        coarser = (self._checked(x.round(decimals) + 0.0, scales) for decimals in range(_DECIMALS, -1, -1))
        if point := next(filter(None, itertools.chain(found, coarser)), None):
            self._keep(point, scales)
        return bool(found)

    def tolerance(self, value: float | Fraction) -> float:
        """Return by how much another value may exceed this one, and still count as equal."""
        return _SAME_VALUE * max(abs(float(value)), self._model.unit)

    def _checked(self, x: Array, scales: Array, *, may_move: bool = False) -> Point | None:
        """Return a point with its exact value if it is feasible, or if it `may_move` one next to it, or else None."""
        found = self._feasibility.repaired(x, scales) if may_move else self._feasibility.repaired(x, scales, steps=0)
        if found is None:
            return None
        exact = self._model.objective.exactly_at(Rationals.of(found))
        value = Fraction(self._model.sign * exact.numerators[0], exact.over)
        return Point(value, found) if math.isfinite(nearest(value)) else None

    def _keep(self, new: Point, scales: Array) -> None:
        """Add a feasible point. Of two that are nearly the same only the better stays, and any worse ones go."""
        same = [old for old in self.best if (np.abs(old.x - new.x) <= _SAME_POINT * scales).all()]
        if all(new.value < old.value for old in same):
            kept = sorted(
                [*(old for old in self.best if not any(old is one for one in same)), new], key=lambda p: p.value
            )
            self.best = [point for point in kept if point.value - kept[0].value <= self.tolerance(kept[0].value)]


def _within(frame: Frame, points: Array) -> Array:
    """Return scaled points with each real variable moved into its range, and each spin rounded."""
    points = np.nan_to_num(points, posinf=FAR, neginf=-FAR)
    return np.where(frame.alphabet.is_real[:-1], points.clip(frame.low, frame.high), np.where(points < 0, -1.0, 1.0))


def _distinct(points: Array) -> Array:
    """Return some scaled points without those that repeat an earlier one to six decimals."""
    first = {(point.round(6) + 0.0).tobytes(): k for k, point in reversed(list(enumerate(points)))}
    return points[sorted(first.values())]
