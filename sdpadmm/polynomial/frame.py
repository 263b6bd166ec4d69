"""The model in scaled variables t, with x = centre + radius · t, and with the constraints that the relaxation uses."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import lsqr

from ..exact.rationals import Rationals, logs
from ..linalg import csr
from ..result.precise import nearest
from ..support.arrays import Array
from ..support.cached import cached_property
from . import expansion
from .expansion import Expansion
from .letters import Kind
from .model import Model
from .ranges import Number, Ranges
from .terms import Terms

_BITS = 5  # a radius has so many significant bits, so that the scaled coefficients stay short
_RESIDUE = -46  # log₂ of the fraction of its terms under which a constraint is only the rounding of floats in the data
_GENEROUS = 16  # a range is generous if its radius exceeds so many times 1, and the scale of the coefficients
_DAMPING = 0.5  # pulls the logarithm of a scale towards 0, where the coefficients say little about it


class Origin(NamedTuple):
    """Where a scaled constraint comes from: the model's `row`, or else the product of two `limits`.

    It has then been multiplied by 2 to the power `exponent`.
    """

    row: int | None
    limits: tuple[int, ...]
    exponent: int


class Frame:
    """A model in the variables t. A binary variable has become a spin, and a fixed one has a radius of 0.

    `polynomials` has the objective, which is minimised, then the constraints, and last the constant 1. A constraint has
    its largest coefficient near 1. `low` and `high` are the limits of t, and `sizes` has an upper bound on each |t|.
    """

    def __init__(self, model: Model, ranges: Ranges, centre: list[Number], radius: list[Number]) -> None:
        """Substitute in the model, and choose the constraints."""
        self.model, self.ranges, self.alphabet = model, ranges, model.alphabet
        self.centre, self.radius = _vector(centre), _vector(radius)
        self.is_fixed = np.array([not r for r in radius], bool)
        scaled_range = functools.cache(_scaled_range)
        limits = [scaled_range(*ranges.of(k), c, r) for k, (c, r) in enumerate(zip(centre, radius, strict=True))]
        self.low, self.high = np.array(limits).reshape(-1, 2).T
        self.sizes = np.append(np.maximum(-self.low, self.high) * (1 + 4 * np.finfo(float).eps), [1.0])

        boxes, is_replaced = _boxes(model, ranges, self.is_fixed)
        stated = model.in_spins.followed_by(Terms.of(self.alphabet, [*boxes.values(), expansion.ONE]))
        scaled, m = stated.substituted(self.centre, self.radius), model.polynomials.count
        tops = _largest_logs(scaled, logs(scaled.values))
        is_kept = (tops > -np.inf) & ~np.pad(is_replaced, (0, len(boxes) + 1))
        if model.is_rounded.any():
            is_kept[:m] &= tops[:m] > self._residues()
        is_kept[0] = True
        exponents = np.where(is_kept, -tops.round(), 0.0)
        exponents[0] = 0
        values = scaled.values.shifted(exponents.astype(int)[scaled.rows]) * np.where(scaled.rows, 1, model.sign)
        self.polynomials = scaled.with_values(values).taken(is_kept)
        self.is_equality = np.pad(model.is_equality, (0, len(boxes) + 1))[is_kept]
        sources = [*((row, ()) for row in range(m)), *((None, pair) for pair in boxes), (None, ())]
        self.origins = [Origin(*sources[k], int(exponents[k])) for k in np.flatnonzero(is_kept).tolist()]

    def _residues(self) -> Array:
        """Return for each polynomial log₂ of what the rounding of floats in the data can leave of it.

        That is the rest of terms which cancel when variables are fixed, as in x + y == 0.3 with x == 0.1 and y == 0.2.
        """
        centres, terms = logs(self.centre), self.model.in_spins
        if not (is_fixed := logs(self.radius) < centres + _RESIDUE).any():
            return np.full(terms.count, -np.inf)
        moves = (~is_fixed).astype(int)
        terms = terms.substituted(self.centre * moves, self.radius * moves + (1 - moves))
        reach = np.append(np.where(is_fixed, centres, 0.0), [0.0])
        largest = _largest_logs(terms, logs(terms.values) + reach[terms.words].sum(axis=1))
        return np.maximum(largest, np.log2(self.model.added)) + _RESIDUE

    @classmethod
    def of(cls, model: Model, ranges: Ranges) -> "Frame":
        """Return the frame in which each finite range is about [-1, 1].

        Any other variable is centred at the point of its range that is nearest to 0, and scaled by the coefficients.
        """
        limits = [ranges.of(k) for k in range(model.alphabet.pad)]
        distinct = {
            ends: (_nearest_to_zero(*ends), None) if None in ends else middle_and_radius(*ends) for ends in set(limits)
        }
        centre, radius = [distinct[ends][0] for ends in limits], [distinct[ends][1] for ends in limits]
        if None in radius:  # the objective's constant says nothing about a scale
            terms = model.in_spins.substituted(_vector(centre), _vector([1 if r is None else r for r in radius]))
            counts = (terms.rows > 0) | (terms.words[:, 0] != model.alphabet.pad)
            scales = _balanced(terms, counts, np.array([r is None for r in radius]))
            radius = [scale if r is None else r for r, scale in zip(radius, scales, strict=True)]
        return cls(model, ranges, centre, radius)

    def zoomed(self, x: Array) -> "Frame":
        """Return a frame that is centred near a point of the user's, with radii that suit the objective there.

        Over a wide range the objective can be so large that its digits near the minimum are lost. Here its terms of
        degree 2 and more are of one size instead.
        """
        objective = self.model.in_spins.taken(np.arange(self.model.in_spins.count) == 0)
        terms = objective.substituted(Rationals.of(x * self.alphabet.is_real[:-1]), Rationals.of(1 - self.is_fixed))
        return self._around(x, _balanced(terms, self.alphabet.lengths(terms.words) > 1, self._moves))

    def without_generous_limits(self) -> "Frame | None":
        """Return the frame that the coefficients suggest, or None unless some finite range is far wider than that.

        Users often state limits such as ±1000 only to have some. In their scale a local search cannot see x y >= 1.
        """
        terms, is_wide = self.model.in_spins, self._moves & (logs(self.radius) > math.log2(_GENEROUS))
        if not (is_wide := is_wide & np.isfinite(self.sizes[:-1])).any():
            return None
        is_limit = np.array([len(support) == 1 for support in terms.supports]) & (terms.degrees <= 2)
        counts = np.where(terms.rows > 0, ~is_limit[terms.rows], terms.words[:, 0] != self.alphabet.pad)
        scales = _balanced(terms, counts, self._moves)
        if not (is_wide & (self.radius.floats() > _GENEROUS * np.array(scales, float))).any():
            return None
        return self._around([_nearest_to_zero(*self.ranges.of(k)) for k in range(self.alphabet.pad)], scales)

    @property
    def _moves(self) -> Array:
        """A mask of the real variables that are not fixed."""
        return self.alphabet.is_real[:-1] & ~self.is_fixed

    def _around(self, x: Array | list[Number], scales: list[Fraction]) -> "Frame":
        """Return the frame with a centre near x, and these radii. A variable with a narrower range stays as it is."""
        centre, radius = ([Fraction(v, old.over) for v in old.numerators] for old in (self.centre, self.radius))
        for k in np.flatnonzero(self._moves).tolist():
            if scales[k] < radius[k] or self.sizes[k] == np.inf:
                centre[k], radius[k] = middle_and_radius(Fraction(x[k]) - scales[k], Fraction(x[k]) + scales[k])
        return Frame(self.model, self.ranges, centre, radius)

    @property
    def has_ranges(self) -> bool:
        """Whether all variables have finite ranges."""
        return bool(np.isfinite(self.sizes).all())

    @cached_property
    def users_map(self) -> tuple[Rationals, Rationals]:
        """The centre and the radius for the user's own variables, in which a binary one is 0 or 1 again."""
        centre = self.users_point(zero := Rationals.of([0] * self.alphabet.pad))
        return centre, self.users_point(zero + 1) + -centre

    def users_point(self, t: Rationals) -> Rationals:
        """Return a point in the user's own variables."""
        is_binary = self.alphabet.marks(Kind.binary)[:-1]
        return (self.centre + self.radius * t + is_binary.astype(int)) * np.where(is_binary, 0.5, 1.0)


def _vector(values: list[Number]) -> Rationals:
    """Return some integers and fractions as a vector."""
    over = math.lcm(*{value.denominator for value in values})
    return Rationals(np.array([value.numerator * (over // value.denominator) for value in values], object), over)


def middle_and_radius(low: Number, high: Number) -> tuple[Number, Number]:
    """Return the middle of a range and half its width, both rounded to a few bits of that width."""
    if low == high:
        return low, 0
    half = Fraction(high - low, 2)
    step = Fraction(2) ** (half.numerator.bit_length() - half.denominator.bit_length() - _BITS)
    centre, radius = round((low + half) / step) * step, round(half / step) * step
    return (centre.numerator, radius.numerator) if centre.denominator == radius.denominator == 1 else (centre, radius)


def _nearest_to_zero(low: Number | None, high: Number | None) -> Number:
    """Return the point of a range that is nearest to 0."""
    return low if low is not None and low > 0 else high if high is not None and high < 0 else 0


def _scaled_range(low: Number | None, high: Number | None, centre: Number, radius: Number) -> tuple[float, float]:
    """Return the limits of t, given those of x = centre + radius · t."""
    if not radius:
        return 0.0, 0.0
    first = -math.inf if low is None else nearest(Fraction(low - centre, radius))
    return first, math.inf if high is None else nearest(Fraction(high - centre, radius))


def _largest_logs(terms: Terms, values: Array) -> Array:
    """Return for each polynomial the largest of some logarithms, of which each term has one, or -inf if it is 0."""
    tops = np.full(terms.count, -np.inf)
    np.maximum.at(tops, terms.rows, values)
    return tops


def _boxes(model: Model, ranges: Ranges, is_fixed: Array) -> tuple[dict[tuple[int, int], Expansion], Array]:
    """Return the constraints (x - low)(high - x) >= 0 by the numbers of their limits, and a mask of the rows replaced.

    Such a product bounds the moments of the highest degree, which linear constraints leave free. In the relaxation it
    implies each linear inequality on x alone. It is not needed if both limits come from a constraint with -x² in it.
    """
    boxes, has_box = dict[tuple[int, int], Expansion](), np.zeros(model.alphabet.pad + 1, bool)
    for k, (first, second) in enumerate(ranges.ends):
        if first is None or second is None or is_fixed[k]:
            continue
        low, high, x = ranges.limits[first].own, ranges.limits[second].own, model.alphabet.letters[k]
        if not (low.a and high.a):
            (a, p), (b, q) = low.point.as_integer_ratio(), high.point.as_integer_ratio()
            product = {(x, x): -p * q, (x,): a * q + b * p, (): -a * b}
            boxes[first, second], has_box[k] = Expansion({word: v for word, v in product.items() if v}, p * q), True
    terms = model.in_spins
    is_linear = terms.sums(terms.words[:, 0] != model.alphabet.pad) == 1
    is_replaced = is_linear & (terms.degrees == 1) & (terms.sums(has_box[terms.words[:, 0]]) == 1) & ~model.is_equality
    return boxes, is_replaced


def _balanced(terms: Terms, counts: Array, is_scaled: Array) -> list[Fraction]:
    """Return a power of two for each variable that `is_scaled`, which evens out each polynomial's coefficients.

    Their logarithms are fitted by least squares, over the terms in the mask `counts`.
    """
    words, rows, at = terms.words[counts], terms.rows[counts], np.arange(np.count_nonzero(counts))
    is_scaled = np.append(is_scaled, [False])
    # A polynomial's own factor has a large column, so that the damping leaves it free.
    entries = np.column_stack([words, len(is_scaled) + rows]), np.column_stack([is_scaled[words], 1e3 + 0 * rows])
    M = csr.from_entries(at[:, None], *entries, (len(at), len(is_scaled) + terms.count))
    powers = lsqr(M, -logs(terms.values[counts]), damp=_DAMPING)[0][: len(is_scaled) - 1]
    return [Fraction(2) ** power for power in powers.round().astype(int).tolist()]
