"""The coordinates in which a model is lifted, and the way back from them to a point of the user's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...problem.presentation import Combinatorial
from ...support import memory
from ...support.arrays import Array
from ...support.errors import InputError
from ..common import is_integral
from .centre import far_centre
from .model import Model
from .ranges import implied_ranges
from .search import good_points

Objective = Callable[[Array], Array]

NO_RANGE = "has no finite range, by its bounds or by the constraints; give it bounds"


class OpenRange(InputError):
    def __init__(self, index: int) -> None:
        super().__init__(f"variable {index} {NO_RANGE}")
        self.index = index

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return OpenRange, (self.index,)


@dataclass(frozen=True)
class Rounding(Combinatorial):
    """Points of the `lifted` model's coordinates, each checked on the model as it was `stated`."""

    stated: Model
    simple: Model
    lifted: Model
    ranges: Array  # the least and the most that each of its variables can be
    is_empty: bool  # the constraints leave some variable no value at all
    origin: Array
    scale: Array
    centre: Array
    objective: Objective
    integral: bool
    sign: float

    @classmethod
    def of(
        cls, stated: Model, *, maximize: bool, centre: Array | None = None, objective: Objective | None = None
    ) -> "Rounding":
        """With `maximize`, the model's objective is the negative of the user's.

        The model's variables may count from a `centre`, and its `objective` may be known in a form that rounds less.
        """
        equal, above = stated.equal, stated.above
        rows, terms = equal.count + above.count, len(equal.value) + len(above.value)
        memory.require_model(stated.n, int(equal.linear.sum()), rows, terms)
        simple = stated.simplified()
        low, high = implied_ranges(simple)
        if (integer := simple.integer).any():
            simple = simple.within(np.where(integer, low, simple.lower), np.where(integer, high, simple.upper))
            simple = simple.simplified()
            low, high = np.where(integer, [simple.lower, simple.upper], [low, high])
        origin, scale = _coordinates(simple, low, high, far_centre(stated) if centre is None else 0 * centre)
        model, kept = simple.substituted(origin, scale).widened(), scale != 0
        ranges = np.sort([(side - origin)[kept] / scale[kept] for side in (low, high)], axis=0)
        integral = bool(model.discrete.all()) and is_integral(model.objective.value)
        integral = integral and bool(np.abs(model.objective.terms(np.abs(ranges).max(axis=0))).sum() < 2**50)
        shift, value = np.zeros(stated.n) if centre is None else centre, objective or stated.objective.exactly
        is_empty, sign = bool((low > high).any()), -1.0 if maximize else 1.0
        return cls(stated, simple, model, ranges, is_empty, origin, scale, shift, value, integral, sign)

    def require_ranges(self, among: Array) -> None:
        """Of the stated variables that a mask has."""
        unlimited = np.flatnonzero(self.scale != 0)[np.isinf(self.ranges).any(axis=0)]
        if (unlimited := unlimited[among[unlimited]]).size:
            raise OpenRange(int(unlimited[0]))

    @property
    def may_fail(self) -> bool:
        return self.lifted.constrained

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        best, least = self.origin, np.inf
        for z in good_points(self.lifted, X, rng):
            if self.holds_at(z) and (value := self.value_at(x := self.stated_point(z))) < least:
                best, least = x, value
        return self.as_solution(best), self.sign * least + 0.0

    def stated_point(self, z: Array) -> Array:
        simple, kept, x = self.simple, self.scale != 0, self.origin.copy()
        x[kept] += self.scale[kept] * z
        x = np.clip(x, simple.lower, simple.upper)
        nearer_end = np.where(x > (simple.lower / 2 + simple.upper / 2), simple.upper, simple.lower)
        return np.where(simple.two_valued, nearer_end, np.where(simple.integer, np.rint(x), x))

    def holds_at(self, z: Array) -> bool:
        return self.lifted.holds_at(z) and self.stated.holds_at(self.stated_point(z))

    def value_at(self, x: Array) -> float:
        """Of the minimisation."""
        return float(self.objective(x)[0])

    def as_solution(self, x: Array) -> Array:
        x = self.centre + x
        return x.astype(int) if self.simple.discrete.all() and is_integral(x) else x


def _coordinates(model: Model, low: Array, high: Array, centre: Array) -> tuple[Array, Array]:
    """The origin and the scale of x = origin + scale z, given the variables' ranges.

    A two-valued z is 0 or 1. Another begins at the point of its bounds that is nearest to the `centre`, and reaches
    1 in size, unless it is an integer. But loose bounds say nothing of the size of a convex objective's minimum.
    """
    origin = np.where(model.two_valued, model.lower, np.clip(centre, model.lower, model.upper))
    reach = np.maximum(high - origin, origin - low)
    reach = np.where(np.isfinite(reach) & (reach > 0) & ~model.integer, reach, 1.0)
    if (reach > 1e2).any() and (values := np.linalg.eigvalsh(model.objective.curvature()))[0] > 1e-12 * values[-1]:
        reach = np.minimum(reach, 1.0)
    scale = np.where(model.two_valued, model.upper - model.lower, np.where(model.upper <= origin, -reach, reach))
    return origin, scale * (model.lower != model.upper)
