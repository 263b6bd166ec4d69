"""The coordinates in which a model is lifted, and the way back from them to a point of the user's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...certify.quadratic_program import ExactQuadratic
from ...exact.rationals import Rationals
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
    """The error for a variable, with this `index`, that needs a finite range and has none."""

    def __init__(self, index: int) -> None:
        """Make the error which says that the variable with this index has no finite range, and needs bounds."""
        super().__init__(f"variable {index} {NO_RANGE}")
        self.index = index

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """Pickle the error by its variable's index, as the constructor takes that and not the message."""
        return OpenRange, (self.index,)


@dataclass(frozen=True)
class Rounding(Combinatorial):
    """A user's quadratic model, its form in scaled variables z, and the rounding of a relaxation to a feasible point.

    `stated` is the model as it was given, in variables x, and `simple` is its simplified form. `lifted` is the one that
    is relaxed, in z with x = origin + scale z. A fixed variable has a scale of 0, and no z. Points are sought in z, and
    checked on the stated model too.

    The user's own variables are centre + x. All three models minimise, and `sign` is -1 if the user maximises.
    If their numbers were kept, `exact` states the model for a proof, given the function that reads such numbers.
    """

    stated: Model
    simple: Model
    lifted: Model
    ranges: Array  # of shape (2, lifted.n): the least and the most that each z can be
    is_empty: bool  # the constraints leave some variable no value at all
    origin: Array
    scale: Array
    centre: Array
    objective: Objective
    integral: bool
    sign: float
    exact: Callable[[Callable[[Any], Rationals]], ExactQuadratic] | None = None

    @classmethod
    def of(
        cls,
        stated: Model,
        *,
        maximize: bool,
        centre: Array | None = None,
        objective: Objective | None = None,
        of_names: bool = False,
    ) -> "Rounding":
        """Simplify the quadratic program `stated`, find its variables' ranges, and shift and scale those variables.

        The result holds the given, the simplified and the scaled program, and the map back. `stated` always minimises,
        and `maximize` says that its objective is the negative of the user's. If `centre` is given, the variables of
        `stated` are already the user's minus `centre`. `objective` is an optional function that evaluates the objective
        of `stated` with less rounding error. `of_names` is as for `implied_ranges`.
        """
        equal, above = stated.equal, stated.above
        rows, terms = equal.count + above.count, len(equal.value) + len(above.value)
        memory.require_model(stated.n, int(equal.linear.sum()), rows, terms)
        simple = stated.simplified()
        low, high = implied_ranges(simple, of_names=of_names)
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

    def with_ranges(self, among: Array) -> "Rounding":
        """Return this model in a form where the stated variables of the mask `among` have finite ranges.

        A variable that only names an expression gets one only if that is needed. It can be far wider than any value
        that matters, and then spoils the scaling of the relaxation. Raises `OpenRange` if one is still missing.
        """
        if not self._unlimited(among).size:
            return self
        centre = self.centre if self.centre.any() else None
        new = Rounding.of(self.stated, maximize=self.sign < 0, centre=centre, objective=self.objective, of_names=True)
        if (unlimited := new._unlimited(among)).size:
            raise OpenRange(int(unlimited[0]))
        return replace(new, exact=self.exact)

    def _unlimited(self, among: Array) -> Array:
        """Return the indices of the stated variables in the mask `among` that have no finite range."""
        unlimited = np.flatnonzero(self.scale != 0)[np.isinf(self.ranges).any(axis=0)]
        return unlimited[among[unlimited]]

    @property
    def is_binary(self) -> Array:
        """A mask of the variables that were stated as binary, or as integers from 0 to 1."""
        model = self.stated
        return model.two_valued | (model.integer & (model.lower == 0) & (model.upper == 1) & (self.centre == 0))

    @property
    def may_fail(self) -> bool:
        """True if rounding the relaxation may find no feasible point, as there are constraints other than bounds."""
        return self.lifted.constrained

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Return the best feasible point that local searches find from the relaxation's X, and its value.

        Both are in the variables and the sign of the user's quadratic program. The value is infinite if no point is
        feasible.
        """
        best, least = self.origin, np.inf
        for z in good_points(self.lifted, X, rng):
            if self.holds_at(z) and (value := self.value_at(x := self.stated_point(z))) < least:
                best, least = x, value
        return self.as_solution(best), self.sign * least + 0.0

    def stated_point(self, z: Array) -> Array:
        """Map the relaxation's scaled variables z back to the given quadratic program's x = origin + scale z.

        x is clipped to its bounds, and each discrete variable takes its nearest value. A fixed variable has no entry in
        z.
        """
        simple, kept, x = self.simple, self.scale != 0, self.origin.copy()
        x[kept] += self.scale[kept] * z
        x = np.clip(x, simple.lower, simple.upper)
        nearer_end = np.where(x > (simple.lower / 2 + simple.upper / 2), simple.upper, simple.lower)
        return np.where(simple.two_valued, nearer_end, np.where(simple.integer, np.rint(x), x))

    def holds_at(self, z: Array) -> bool:
        """Return whether z is feasible for the scaled quadratic program and, mapped back, for the given one."""
        return self.lifted.holds_at(z) and self.stated.holds_at(self.stated_point(z))

    def value_at(self, x: Array) -> float:
        """Return the objective at a point x of the unscaled program. It is minus the user's if they maximise."""
        return float(self.objective(x)[0])

    def as_solution(self, x: Array) -> Array:
        """Return the user's point centre + x, where `centre` is any shift that was made before the program was stated.

        It is an integer array if all variables are discrete and whole.
        """
        x = self.centre + x
        return x.astype(int) if self.simple.discrete.all() and is_integral(x) else x


def _coordinates(model: Model, low: Array, high: Array, centre: Array) -> tuple[Array, Array]:
    """Return the origin and the scale of the substitution x = origin + scale z, for x in the ranges [low, high].

    A two-valued variable gets z = 0 or 1, and a fixed one gets a scale of 0. Any other has its origin at the point
    within its bounds that is nearest to the `centre`. It is scaled so that |z| reaches 1, unless it is an integer or
    has no finite range. But loose bounds say nothing of where a strictly convex objective has its minimum. So for such
    an objective, if one of those scales exceeds 100, all of them are capped at 1.
    """
    origin = np.where(model.two_valued, model.lower, np.clip(centre, model.lower, model.upper))
    reach = np.maximum(high - origin, origin - low)
    reach = np.where(np.isfinite(reach) & (reach > 0) & ~model.integer, reach, 1.0)
    if (reach > 1e2).any() and (values := np.linalg.eigvalsh(model.objective.curvature()))[0] > 1e-12 * values[-1]:
        reach = np.minimum(reach, 1.0)
    scale = np.where(model.two_valued, model.upper - model.lower, np.where(model.upper <= origin, -reach, reach))
    return origin, scale * (model.lower != model.upper)
