"""A quadratic program, as the relaxation and the search both take it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...linalg import csr
from ...program import HUGE
from ...support.arrays import Array, reciprocal
from .forms import ROUNDING, Forms

_FEASIBLE = 1e-9  # the violation, relative to its terms, that is allowed in a row with a continuous variable
# A relaxation may ignore a row's tolerance up to this, relative to the row's coefficients. The margins of the
# branch-and-bound nodes in `tree/spins` cover no more than that.
NEGLIGIBLE_TOLERANCE = 1e-10
# The same limit for a row with a continuous variable. It is larger because the general solver is told of the tolerance,
# and such an equality is worth keeping as an equality.
_CONTINUOUS_TOLERANCE = 1e-8
_DOUBLE_ROOT = 100.0  # two roots count as distinct if the discriminant is more than this times its rounding error
_SHORTER = 1000.0  # a decimal may replace a root if the unit of its last digit is at least this times the root's error
_VANISHING = 1e-4  # this fraction of a row's coefficients is added to the size of its terms, in case those vanish


@dataclass(frozen=True, eq=False)
class Model:
    """The quadratic program that minimises `objective` with `equal` = 0, `above` >= 0 and lower <= x <= upper.

    The mask `two_valued` marks the variables that must be at one of their two bounds. The mask `integer` marks those
    that are whole numbers, with more than two values. A row is one of the functions in `equal` or `above`.
    """

    objective: Forms
    equal: Forms
    above: Forms
    lower: Array
    upper: Array
    two_valued: Array
    integer: Array

    @classmethod
    def of(
        cls,
        objective: Forms,
        equal: Forms,
        above: Forms,
        lower: Array,
        upper: Array,
        binary: Array,
        integer: Array | bool = False,
    ) -> "Model":
        """Return the quadratic program min `objective` with `equal` = 0, `above` >= 0 and lower <= x <= upper.

        The masks `binary` and `integer` mark the variables that are 0 or 1, and those that are whole. The binary ones
        get the bounds 0 and 1. A given bound that cuts off one of their two values becomes an inequality.
        """
        n, rows = len(binary), []
        for sign, side, cutting in ((1.0, lower, lower > 0), (-1.0, upper, upper < 1)):
            k = np.flatnonzero(binary & cutting)
            row = np.arange(len(k))
            rows.append(Forms.of(len(k), n, (row, k, n, sign), (row, n, n, -sign * side[k])))
        return cls(
            objective,
            equal,
            Forms.stacked(above, *rows),
            np.where(binary, 0.0, lower),
            np.where(binary, 1.0, upper),
            binary,
            integer & ~binary,
        )

    @property
    def n(self) -> int:
        """The number of variables of the quadratic program."""
        return len(self.lower)

    @property
    def constrained(self) -> bool:
        """True if the model has any constraint other than bounds."""
        return self.equal.count + self.above.count > 0

    @property
    def discrete(self) -> Array:
        """A mask of the variables that are integers, or that can take only the values of their two bounds."""
        return self.two_valued | self.integer

    @property
    def relative_tolerance(self) -> float:
        """The largest allowance for rounding in a constraint, relative to the 1-norm of its coefficients."""
        rows = Forms.stacked(self.equal, self.above)
        sizes = rows.sums(np.abs(rows.value))
        return float((rows.tolerance * reciprocal(sizes)).max(initial=0.0, where=sizes > 0))

    def within(self, lower: Array, upper: Array) -> "Model":
        """Return the model with these bounds in place of its own."""
        return replace(self, lower=lower, upper=upper)

    def holds_at(self, x: Array, tol: float = _FEASIBLE) -> bool:
        """Return whether x is feasible for the quadratic program.

        Bounds and discrete values must hold exactly. A constraint on discrete variables alone must hold up to rounding,
        and any other to `tol`, both relative to the size of its terms. Each constraint's own allowance for the rounding
        of its data is added to that.
        """
        ends = (x == self.lower) | (x == self.upper)
        if not (np.isfinite(x) & (x >= self.lower) & (x <= self.upper) & (ends | ~self.two_valued)).all():
            return False
        if (x[self.integer] % 1).any():
            return False
        free = np.append(~self.discrete, [False])
        for forms, errors in ((self.equal, np.abs(self.equal.exactly(x))), (self.above, -self.above.exactly(x))):
            # Where all terms should vanish, the violation is measured against a small fraction of the coefficients.
            floor = _VANISHING * forms.sums(np.abs(forms.terms(np.full(len(x), _reach(x)))))
            # Far from zero the terms of a square are large and cancel. So their size is capped by 2 |Jacobian| |x|,
            # which measures what a change in the last digits of x can do.
            slopes = csr.terms_by_row(forms.jacobian(x), np.abs(x))
            size = np.minimum(forms.sums(np.abs(forms.terms(x))), 2 * slopes) + floor
            continuous = forms.sums(1.0 * (free[forms.i] | free[forms.j])) > 0
            if not (errors <= np.where(continuous, tol, ROUNDING) * size + forms.tolerance).all():
                return False
        return True

    def substituted(self, origin: Array, scale: Array) -> "Model":
        """Return the model in the variables z, where x = origin + scale z. A variable with a scale of 0 drops out.

        Integers need a scale of ±1. Terms that are only rounding errors are removed, and so are the linear equalities
        that follow from others.
        """
        kept = scale != 0
        ends = [(side - origin)[kept] / scale[kept] + 0.0 for side in (self.lower, self.upper)]
        objective = self.objective.substituted(origin, scale)
        equal, above = (_without_rounding(rows, origin, scale) for rows in (self.equal, self.above))
        equal = equal.taken(~_implied(equal))
        return Model(
            objective, equal, above, np.minimum(*ends), np.maximum(*ends), self.two_valued[kept], self.integer[kept]
        )

    def widened(self) -> "Model":
        """Return the quadratic program with each constraint loosened whose data have a large rounding error.

        It is loosened by its `tolerance`, the bound on that error. Such an equality becomes two inequalities.
        """
        free = np.append(~self.discrete, [False])

        def is_wide(rows: Forms) -> Array:
            """Return a mask of the constraints whose allowance for rounding is too large for a relaxation to ignore.

            It is measured against the 1-norm of the coefficients, with a higher threshold if a continuous variable
            occurs.
            """
            continuous = rows.sums(1.0 * (free[rows.i] | free[rows.j])) > 0
            return rows.tolerance > np.where(continuous, _CONTINUOUS_TOLERANCE, NEGLIGIBLE_TOLERANCE) * rows.sums(
                np.abs(rows.value)
            )

        equal, above = is_wide(self.equal), is_wide(self.above)
        if not (equal.any() or above.any()):
            return self
        wide = Forms.stacked(self.above.taken(above), self.equal.taken(equal), self.equal.taken(equal).times(-1.0))
        rows = Forms.stacked(self.above.taken(~above), wide.with_tolerance_added())
        return replace(self, equal=self.equal.taken(~equal), above=rows)

    def simplified(self) -> "Model":
        """Return an equivalent model, in which rows on a single variable have become bounds.

        A linear inequality tightens a bound. An equality with two roots, such as x² = 1, makes its variable two-valued.
        The bounds of integers become whole, and an integer with at most two values becomes two-valued. If some variable
        has no value left, the result is this model with the row -1 >= 0 added.
        """
        lower, upper, two_valued = self.lower.copy(), self.upper.copy(), self.two_valued.copy()
        lower[lower <= -HUGE], upper[upper >= HUGE] = -np.inf, np.inf
        pairs, k, roots, root_errors = _pairs_of_values(self.equal, two_valued)
        (first, second), errors = np.where(two_valued, [lower, upper], np.nan), np.zeros(self.n)
        first[k], second[k], errors[k], two_valued[k] = *roots, root_errors, True
        k, (a, b, c), limits = _on_one_variable(self.above)
        limits &= a == 0
        if self.n:
            c = c + self.above.tolerance * (
                self.discrete[k] | (self.above.tolerance > NEGLIGIBLE_TOLERANCE * np.abs(c))
            )
        np.maximum.at(lower, k[limits & (b > 0)], -c[limits & (b > 0)] / b[limits & (b > 0)])
        np.minimum.at(upper, k[limits & (b < 0)], -c[limits & (b < 0)] / b[limits & (b < 0)])
        lower[lower <= -HUGE], upper[upper >= HUGE] = -np.inf, np.inf
        lower, upper = whole_ends(lower, upper, self.integer)
        slack = errors + 1e-12 * (np.abs(first) + np.abs(second))
        allowed = [
            (value >= lower - slack)
            & (value <= upper + slack)
            & (~self.integer | (np.abs(value - np.rint(value)) <= slack))
            for value in (first, second)
        ]
        overlap = 2 * NEGLIGIBLE_TOLERANCE * np.where(np.isfinite(upper) & ~self.integer, np.abs(upper), 0.0)
        impossible = np.where(two_valued, ~allowed[0] & ~allowed[1], lower > upper + overlap)
        if impossible.any():  # with the row -1 >= 0, the solve proves that the model is infeasible
            return replace(self, above=Forms.stacked(self.above, Forms.of(1, self.n, (0, self.n, self.n, -1.0))))
        lower = np.where(two_valued, np.where(allowed[0], first, second), np.minimum(lower, upper))
        upper = np.where(two_valued, np.where(allowed[1], second, first), upper)
        # A value that has passed a stated bound by rounding is that bound, as a solution has to keep it exactly.
        lower, upper = (
            np.where(np.isinf(side) | self.integer, side, np.clip(side, self.lower, self.upper))
            for side in (lower, upper)
        )
        sizes = np.nan_to_num(np.maximum(np.abs(lower), np.abs(upper)), posinf=1.0)
        errors[self.integer] = 0.0  # an integer variable's roots are rounded, and so become exact
        equal, above = (
            rows.with_errors_of(errors, sizes) for rows in (self.equal.taken(~pairs), self.above.taken(~limits))
        )
        lower, upper = (np.where(self.integer, np.rint(side), side) + 0.0 for side in (lower, upper))
        two_valued |= self.integer & (upper - lower <= 1)
        return Model(self.objective, equal, above, lower, upper, two_valued, self.integer & ~two_valued)


def _pairs_of_values(equal: Forms, two_valued: Array) -> tuple[Array, Array, Array, Array]:
    """Find the equalities a x² + b x + c = 0 in a single variable that have two clearly distinct real roots.

    `equal` has the functions that must be 0. At most one is taken for each variable, and none for those in the mask
    `two_valued`, which have only two values already. Return a mask of those equalities, their variables, the lower and
    higher roots as an array of shape (2, k), and a bound on the error of each pair.
    """
    k, (a, b, c), pairs = _on_one_variable(equal)
    is_rounded = (a % 1 != 0) | (b % 1 != 0) | (c % 1 != 0)
    discriminant, rounding = b * b - 4 * a * c, ROUNDING * b * b * is_rounded + 4 * np.abs(a) * equal.tolerance
    pairs &= (a != 0) & (discriminant > _DOUBLE_ROOT * rounding) & ~two_valued[k]
    found = np.flatnonzero(pairs)
    firsts = found[np.unique(k[pairs], return_index=True)[1]]  # any later ones stay as constraints
    pairs[np.setdiff1d(found, firsts)] = False
    a, b, c, root = a[pairs], b[pairs], c[pairs], np.sqrt(discriminant[pairs])
    far = -(b + np.copysign(root, b)) / 2  # the roots are far / a and c / far
    errors = rounding[pairs] / (4 * np.abs(a) * root)
    roots, errors = _as_typed(np.array([far / a, c / far]), errors)
    return pairs, k[pairs], np.sort(roots, axis=0) + 0.0, errors


def _as_typed(roots: Array, errors: Array) -> tuple[Array, Array]:
    """Round roots to the short decimals that the user probably meant, and return them with their remaining errors.

    `roots` has shape (2, k), and `errors` has a bound for each pair. A root within its error of a far shorter decimal
    becomes that decimal, and a pair's error becomes 0 if both do. For example, the roots of x² - 1754.1 x + 769216.68
    come out 5e-10 from 876.9 and 877.2, which other rows may name exactly.
    """
    with np.errstate(all="ignore"):  # an error of 0 gives NaN here, so an exact root stays as it is
        factors = 10.0 ** np.floor(-np.log10(_SHORTER * errors))
        decimals = np.rint(roots * factors) / factors
    is_typed = np.abs(decimals - roots) <= errors
    return np.where(is_typed, decimals, roots), errors * ~is_typed.all(axis=0)


def whole_ends(lower: Array, upper: Array, integer: Array) -> tuple[Array, Array]:
    """Return the bounds with those of the `integer` variables rounded inwards to whole numbers.

    A bound that excludes a whole number only by a rounding error becomes that number.
    """
    low, high = (np.ceil(side - _FEASIBLE * np.minimum(1 + np.abs(side), 1e6)) for side in (lower, -upper))
    return np.where(integer, low, lower), np.where(integer, -high, upper)


def _without_rounding(rows: Forms, origin: Array, scale: Array) -> Forms:
    """Return the constraint functions `rows` in z, for x = origin + scale z, without terms that are only rounding.

    An example is the constant that is left of 0.1 + 0.2 - 0.3. Functions that stay quadratic keep all their terms, as
    there such a term may be all that the constraint says.
    """
    new, sizes = rows.substituted(origin, scale), rows.sums(np.abs(rows.terms(origin)))
    rounding = np.where(new.i == new.n, (ROUNDING * sizes + rows.tolerance)[new.row], 0.0)
    if (sums := np.flatnonzero((new.linear & ~rows.linear)[new.row] & (new.i < new.n))).size:
        # A fixed factor has made these coefficients sums too, as in (u - 237.8) x = 0.9 x with u = 238.7.
        slopes, variable = replace(rows, value=np.abs(rows.value)).jacobian(np.abs(origin)), np.flatnonzero(scale)
        own = variable[new.i[sums]]
        rounding[sums] = ROUNDING * slopes[new.row[sums], own] * np.abs(scale[own])
    return new.with_terms(~(new.linear[new.row] & (np.abs(new.value) <= rounding)))


def _implied(equal: Forms) -> Array:
    """Return a mask of the linear equalities f(x) = 0, for the functions f in `equal`, that follow from the others.

    A pivoted QR factorisation finds the dependent rows. One whose constant contradicts the others, by more than the
    rounding in the data, is not marked.
    """
    linear, implied = np.flatnonzero(equal.linear), np.zeros(equal.count, bool)
    E = equal.taken(equal.linear).matrix().toarray()
    if not E[:, :-1].any():
        return implied
    weights = reciprocal(np.linalg.norm(E[:, :-1], axis=1))
    E, tolerance = E * weights[:, None], (2 * equal.tolerance[linear] + ROUNDING * np.abs(E).sum(axis=1)) * weights
    R, order = scipy.linalg.qr(E[:, :-1].T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(R.diagonal()) > 1e-13)
    basic, rest = order[:rank], order[rank:]
    multiples = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]).T
    errors = np.abs(E[rest, -1] - multiples @ E[basic, -1])
    implied[linear[rest]] = (weights[rest] > 0) & (
        errors <= 10 * (tolerance[rest] + np.abs(multiples) @ tolerance[basic])
    )
    return implied


def _reach(x: Array) -> float:
    """Return the largest absolute value in x, capped at 1."""
    return min(float(np.abs(x).max(initial=0.0)), 1.0)


def _on_one_variable(forms: Forms) -> tuple[Array, tuple[Array, Array, Array], Array]:
    """Find the rows that are a x² + b x + c in a single variable x.

    Return for each row the index of that variable, the arrays (a, b, c), and a mask of the rows that have this form.
    The first two have no meaning for other rows.
    """
    n, varying = forms.n, forms.i < forms.n
    k = csr.maxima(forms.row[varying], forms.i[varying], forms.count).astype(int)
    own = (forms.i == k[forms.row]) & ((forms.j == forms.i) | (forms.j == n))
    alone = (forms.sums(1.0 * (varying & ~own)) == 0) & (forms.sums(1.0 * varying) > 0)
    a, b, c = (forms.sums(forms.value * part) for part in (varying & (forms.j < n), varying & (forms.j == n), ~varying))
    return k, (a, b, c), alone
