"""The tests that a verdict on a recovered program has to pass on the flat cone program too.

The judge has already placed the slacks and the multipliers in their cones, and recovery maps cones onto cones. So what
remains to be tested here is the caller's own equations, and the value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg import csr
from ..linalg.cancellation import ROUNDING
from ..program import Layout, Point
from ..support.arrays import Array, norm
from ..support.cached import cached_property
from ..support.records import replace
from .bound import flat_bound, implied_ranges
from .cleaning import Cleaned
from .way_back import FlatPoint, WayBack

# The judge measures whole vectors in the recovered variables, and these tests measure single flat rows. This many
# tolerances allow for that difference.
_LEEWAY = 10.0
# Relative to its terms, the error that a ray's equation may have. The judge asks for 1e-14, and recovery adds the
# rounding of its own changes of variable.
_RAY_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class FlatOriginal:
    """The flat cone program as the `Original` of a recovered program: the data on which verdicts are confirmed.

    `clean` has that program as it was before its noise was dropped. A safe bound is on that one.
    """

    way_back: WayBack
    clean: Cleaned

    @property
    def layout(self) -> Layout:
        """The cone blocks of the solver's reformulation of the user's cone program, in which its points are given."""
        return self.way_back.built.program.layout

    def uncertainty(self, point: Point) -> Point:
        """Return how far the constants of the solver's program may be off through rounding, in the form of a point.

        Its x has the errors of the costs, y and y_ineq those of the right-hand sides, and z those of the bounds. An
        entry is meaningful only where the primal-dual `point` is nonzero.
        """
        return self.way_back.uncertainty(point)

    @property
    def has_dropped_noise(self) -> bool:
        """True if some of the flat program's data were dropped as rounding noise."""
        return bool(self.clean.dropped)

    def bound(self, point: Callable[[], Point]) -> float | None:
        """Return a safe lower bound on the flat program's minimum, or None if its variables' ranges give none.

        The solver's `point()` is computed only if some variable has a finite limit.
        """
        if self._ranges is None:
            return None
        flat, y = self.way_back(point()), np.zeros(len(self.clean.kept))
        y[self.clean.kept] = flat.y
        return flat_bound(self.clean.stated, self._ranges, flat.x, y)

    @cached_property
    def _ranges(self) -> Array | None:
        """Limits on the flat program's variables that its constraints imply, or None if none is finite."""
        return implied_ranges(self.clean.stated)

    def without_objective(self) -> "FlatOriginal":
        """Return a copy that checks points against the user's cone program with its objective set to zero."""
        source = self.way_back.source
        way_back = replace(self.way_back, source=replace(source, P=None, c=0 * source.c, offset=0.0))
        return FlatOriginal(way_back, self.clean)

    def excess(self, point: Point, tol: float) -> tuple[float, str]:
        """Map the solver's point to the user's cone program, and return the largest ratio of an error to its limit.

        The errors are those of each constraint, of each equation of the dual, and of the duality gap. The limits grow
        with the tolerance `tol`, and a ratio of at most 1 passes. The second value names which of the three is worst.
        """
        source, flat = self.way_back.source, self._signed(self.way_back(point))
        slack = source.b - csr.times(source.A, flat.x)
        return max(
            (self._row_excess(flat, slack, tol), "a constraint"),
            (self._column_excess(flat, tol), "an equation of the dual"),
            (self._gap_excess(flat, slack, tol), "the gap"),
        )

    def ray_value(self, ray: Point, *, farkas: bool) -> float | None:
        """Map the solver's ray back to the user's cone program, and return -b'y or -c'x, which is positive for a proof.

        Returns None if the ray's equations fail there. With `farkas` the ray shows that the solver's program is
        infeasible, and otherwise that it is unbounded. If that program is the dual of the user's, the two swap roles.
        """
        source, flat = self.way_back.source, self._signed(self.way_back(ray, ray=True))
        if farkas != self.way_back.built.program.dualised:
            return -float(source.b.dot(flat.y)) if self._is_farkas(flat) else None
        return -float(source.c.dot(flat.x)) if self._is_improving(flat, ray) else None

    def _signed(self, flat: FlatPoint) -> FlatPoint:
        """Clip the inequalities' multipliers in the point `flat` at zero, in place, and return that point.

        A wrong sign then shows as an error in the equations of the dual.
        """
        source = self.way_back.source
        np.maximum(own := flat.y[source.zero : source.linear], 0.0, out=own)
        return flat

    def _violations(self, slack: Array, flat: FlatPoint) -> Array:
        """Return the absolute violation of each row of a cone program, given its `slack` b - A x, which is overwritten.

        In a non-polyhedral cone it is the difference from `flat.s`, the solver's own slack, which lies in the cone.
        """
        source = self.way_back.source
        np.minimum(own := slack[source.zero : source.linear], 0.0, out=own)
        slack[source.linear :] -= flat.s
        return np.abs(slack)

    def _row_excess(self, flat: FlatPoint, slack: Array, tol: float) -> float:
        """Return the largest ratio of a row's violation to its limit, at the point `flat` of the user's cone program.

        `slack` is b - A x. For a row a, the limit is `_LEEWAY` tol times its size, 1 + |b| + ‖a‖(1 + ‖x‖). For a row in
        a non-polyhedral cone, the size also includes the norm of the slacks of all such cones. If any row exceeds its
        limit, twice the possible rounding error of each b is forgiven. As a shortcut, if all violations are under
        `_LEEWAY` tol, all sizes are taken as 1.
        """
        A, b, linear = (source := self.way_back.source).A, source.b, source.linear
        errors = self._violations(slack.copy(), flat)
        if (largest := errors.max(initial=0.0)) <= _LEEWAY * tol:  # no row's size is under 1
            return largest / (_LEEWAY * tol)
        sizes = 1 + np.abs(b) + csr.row_norms(A) * (1 + norm(flat.x))
        sizes[linear:] += norm(flat.s)
        if not (errors <= _LEEWAY * tol * sizes).all():  # a b at rounding level may have been taken as zero
            errors -= 2 * self.way_back.uncertainty_of_rows
        return _largest(errors / (_LEEWAY * tol * sizes))

    def _column_excess(self, flat: FlatPoint, tol: float) -> float:
        """Return the largest ratio of an entry of the dual residual |P x + c + A'y| to its limit.

        `flat` has the x and y of the user's cone program. The limit is `_LEEWAY` tol times 1 + ‖c‖ + ‖a‖(1 + ‖y‖) +
        ‖p‖‖x‖, where a and p are that entry's columns of A and of P. If all errors are under `_LEEWAY` tol, the ratio
        to that is returned.
        """
        A, P = (source := self.way_back.source).A, source.P
        errors = np.abs(source.gradient(flat.x) + csr.transposed_times(A, flat.y))
        if (largest := errors.max(initial=0.0)) <= _LEEWAY * tol:
            return largest / (_LEEWAY * tol)
        sizes = 1 + norm(source.c) + np.sqrt(csr.column_sums(A, A.data**2)) * (1 + norm(flat.y))
        sizes += 0.0 if P is None else csr.row_norms(P) * norm(flat.x)
        return _largest(errors / (_LEEWAY * tol * sizes))

    def _gap_excess(self, flat: FlatPoint, slack: Array, tol: float) -> float:
        """Return the ratio of the complementarity gap |y'(b - A x)| of the user's cone program to its limit.

        `flat` has x and y, and `slack` is b - A x. The limit is √tol. If the gap exceeds that, the limit is √tol (1 +
        |objective|), plus what rounding in b and A x could explain. The solver has already held the whole duality gap
        to `tol` in its own variables. The rest of that gap is the dual residual times x, which depends on where the
        origin is, and so has no meaning of its own here.
        """
        source, (x, y, _) = self.way_back.source, flat
        gap, allowed = abs(y.dot(slack)), math.sqrt(tol)
        if not gap <= allowed:
            rounding = ROUNDING * (np.abs(source.b) + csr.terms_by_row(source.A, np.abs(x)))
            allowed *= 1 + abs(source.objective(x))
            allowed += (rounding + 2 * self.way_back.uncertainty_of_rows).dot(np.abs(y))
        return _largest(np.array(gap / allowed))

    def _is_farkas(self, ray: FlatPoint) -> bool:
        """Return whether `ray.y` meets the equation A'y = 0 of a Farkas certificate for the user's cone program.

        Each entry of A'y belongs to one variable, and may be off by `_RAY_ERROR` times the total magnitude of its
        terms. Where equalities were used to express some variables by others, the terms of the linked variables count
        too.
        """
        source, substitution = self.way_back.source, self.way_back.shape.substitution
        sizes = np.append(ray.y[: source.linear], source.cones.sizes(ray.y[source.linear :]))
        terms = csr.terms_by_column(source.A, sizes)
        terms += substitution.terms_of_variables(substitution.terms(terms))
        return bool((np.abs(csr.transposed_times(source.A, ray.y)) <= _RAY_ERROR * terms).all())

    def _is_improving(self, ray: FlatPoint, recovered: Point) -> bool:
        """Return whether `ray.x` is a recession direction of the user's program: -A x is in the cones, and P x = 0.

        Each entry may be off by `_RAY_ERROR` times the total magnitude of its terms. `recovered` is the same ray in the
        solver's own variables, from which the size of the terms is taken.
        """
        source, sizes = self.way_back.source, self.way_back.sizes_of_variables(recovered)
        terms = csr.terms_by_row(source.A, sizes)
        terms[source.linear :] += source.cones.sizes(ray.s)
        if not (self._violations(-csr.times(source.A, ray.x), ray) <= _RAY_ERROR * terms).all():
            return False
        P = source.P
        return P is None or bool((np.abs(P @ ray.x) <= _RAY_ERROR * csr.terms_by_row(P, sizes)).all())


def _largest(excesses: Array) -> float:
    """Return the maximum, with infinity for a NaN."""
    largest = float(excesses.max(initial=0.0))
    return math.inf if math.isnan(largest) else largest
