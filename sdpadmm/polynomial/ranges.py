"""Limits on the real variables that the constraints imply, in exact arithmetic, each with the reason for it.

A constraint g >= 0 is read as a constant, a concave part a x² + b x for each variable, and other terms. Each of those
has an upper limit within the ranges that are known so far. So each part has a lower limit, which limits its variable.
That covers boxes, simplices, balls, and a variable that names a bounded expression.
"""

import functools
import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from .model import Model
from .terms import words_listed

_SHRUNK = Fraction(9, 10)  # a constraint on several variables replaces a limit if the range shrinks to this fraction
_MOST_CHANGES = 4  # of one limit by such constraints, as a circle of them can shrink a range for ever
# With floats in the data, a constraint may be off by this fraction of its terms: 0.1 + 0.2 <= 0.3 is no contradiction.
_ROUNDING = Fraction(1, 2**30)
_ROOT_BITS, _LONGEST_DENOMINATOR = 20, 2**64  # a root is rounded outwards to so many bits, and so is a longer number
_MOST_BITS = 1024  # a limit has at most so many bits on each side of the point, as a chain of squares doubles them
_REMEMBERED = 256  # so many roots are kept, as variables mostly have the same limits

Number: TypeAlias = Any  # an int or a Fraction. Whole numbers stay ints, which are many times quicker


class Tangent(NamedTuple):
    """The fact that the part a x² + b x of a `variable` is at most its value at x = `point`, where it has this slope.

    If the slope is not 0, the point is the limit of x that has the number `limit`.
    """

    variable: int
    a: Number
    point: Number
    slope: Number
    limit: int | None


class Reason(NamedTuple):
    """The polynomial `row` of the model times `sign`, which is >= 0, with the `tangents` that bound its parts."""

    row: int
    sign: int
    tangents: list[Tangent]


class Limit(NamedTuple):
    """The fact that its `own` tangent's variable is at least that tangent's point, or at most if the slope is < 0."""

    own: Tangent
    reason: Reason


@dataclass
class _Side:
    """An inequality `constant` + Σ (a x² + b x) + Σ others >= 0, with [a, b] in `parts` and a <= 0."""

    row: int
    sign: int
    constant: int = 0
    parts: dict[int, list[int]] = field(default_factory=lambda: defaultdict(lambda: [0, 0]))
    others: list[tuple[list[int], int]] = field(default_factory=list)

    @property
    def is_alone(self) -> bool:
        """Whether it has only one variable."""
        return len(self.parts) == 1 and not self.others


class Ranges:
    """The limits of a model's variables. `ends[k]` has the numbers in `limits` of a real variable's lower and upper.

    An end with no limit is None. If the constraints contradict each other, `contradiction` has the reason.
    """

    def __init__(self, model: Model) -> None:
        """Propagate the limits until none changes much."""
        self._is_real, self._slack = model.alphabet.is_real.tolist(), _ROUNDING * bool(model.is_rounded.any())
        self.limits: list[Limit] = []
        self.ends: list[list[int | None]] = [[None, None] for _ in model.alphabet.letters]
        self.contradiction: Reason | None = None
        self._changes = defaultdict[tuple[int, int], int](int)
        sides = self._sides(model) if any(self._is_real) else []
        for side in (side for side in sides if side.is_alone):
            self._apply(side)
        waiting, uses = deque(k for k, side in enumerate(sides) if not side.is_alone), defaultdict(list)
        for k in waiting:
            for variable in {*sides[k].parts, *(one for word, _ in sides[k].others for one in word)}:
                uses[variable].append(k)
        is_waiting = set(waiting)
        while waiting and self.contradiction is None:
            is_waiting.remove(k := waiting.popleft())
            again = sorted({other for variable in self._apply(sides[k]) for other in uses[variable]} - is_waiting)
            waiting += again
            is_waiting.update(again)

    def _sides(self, model: Model) -> list[_Side]:
        """Return the constraints as inequalities. The common denominator is left out of their coefficients."""
        terms, sides = model.in_spins, []
        first, ends = int(terms.starts[1]), terms.starts.tolist()
        words, values = words_listed(model.alphabet, terms.words[first:]), terms.values.numerators[first:].tolist()
        for row, is_equality in enumerate(model.is_equality.tolist()[1:], 1):
            for sign in (1, -1)[: 1 + is_equality]:
                sides.append(side := _Side(row, sign))
                for k in range(ends[row] - first, ends[row + 1] - first):
                    word, v = words[k], sign * values[k]
                    if not word:
                        side.constant = v
                    elif self._is_real[word[0]] and (len(word) == 1 or (word == word[:1] * 2 and v < 0)):
                        side.parts[word[0]][2 - len(word)] = v
                    else:
                        side.others.append((word, v))
        return sides

    def of(self, variable: int) -> tuple[Any, Any]:
        """Return the lower and the upper limit of a variable. Each is None if it has none."""
        if not self._is_real[variable]:
            return -1, 1
        low, high = (None if end is None else self.limits[end].own.point for end in self.ends[variable])
        return low, high

    def _highest(self, variable: int, a: int, b: int) -> Tangent | None:
        """Return the tangent where a x² + b x is largest in a variable's range, or None if it has no maximum."""
        low, high = self.of(variable)
        if a and (low is None or 2 * a * low + b >= 0) and (high is None or 2 * a * high + b <= 0):
            return Tangent(variable, a, _vertex(a, b), 0, None)
        is_upper = high is not None and 2 * a * high + b > 0 if a else b > 0
        point = high if is_upper else low
        return None if point is None else Tangent(variable, a, point, 2 * a * point + b, self.ends[variable][is_upper])

    def _largest(self, others: list[tuple[list[int], int]]) -> Number | None:
        """Return Σ |v| Π max |x| over some terms, or None if one of their variables has no finite range."""
        ranges = {one: self.of(one) for word, _ in others for one in word}
        if any(None in ends for ends in ranges.values()):
            return None
        sizes = {one: max(-low, high) for one, (low, high) in ranges.items()}
        return sum(abs(v) * math.prod(sizes[one] for one in word) for word, v in others)

    def _apply(self, side: _Side) -> list[int]:
        """Derive the limits that one inequality gives, and return the variables whose range has changed."""
        rest = self._largest(side.others) if side.others else 0
        tangents = {variable: self._highest(variable, a, b) for variable, (a, b) in side.parts.items()}
        unlimited = [variable for variable, tangent in tangents.items() if tangent is None]
        if rest is None or len(unlimited) > 1:
            return []
        known = [tangent for tangent in tangents.values() if tangent is not None]
        tops = {one.variable: (one.slope - one.a * one.point) * one.point for one in known}
        total, reason = side.constant + rest + sum(tops.values()), Reason(side.row, side.sign, known)
        is_plain = side.is_alone and (unlimited or total >= 0)  # a limit that the user has stated stays as it is
        slack = 0 if is_plain else self._slack * (abs(side.constant) + rest + sum(abs(top) for top in tops.values()))
        if not unlimited and total < 0:
            self.contradiction = self.contradiction or (reason if total + slack < 0 else None)
            return []
        changed = []
        for variable in unlimited or side.parts:
            a, b = side.parts[variable]
            for point in _roots(a, b, total + slack - tops.get(variable, 0), side.is_alone):
                if self._is_better(own := Tangent(variable, a, point, 2 * a * point + b, None), side.is_alone):
                    self.ends[variable][own.slope < 0] = len(self.limits)
                    self.limits.append(Limit(own, reason))
                    changed.append(variable)
        return changed

    def _is_better(self, new: Tangent, is_stated: bool) -> bool:
        """Return whether a new limit should replace a variable's old one. One that `is_stated` need only be tighter."""
        is_upper = new.slope < 0
        old, other = self.of(new.variable)[:: -1 if is_upper else 1]
        if old is None or is_stated:
            return old is None or (new.point < old if is_upper else new.point > old)
        if other is None or abs(new.point - other) >= _SHRUNK * abs(old - other):
            return False
        self._changes[new.variable, is_upper] += 1
        return self._changes[new.variable, is_upper] <= _MOST_CHANGES


def _plain(value: Fraction) -> Number:
    """Return a fraction as an int if it is whole."""
    return value.numerator if value.denominator == 1 else value


@functools.lru_cache(_REMEMBERED)
def _vertex(a: int, b: int) -> Number:
    """Return the point at which a x² + b x is largest, where a < 0."""
    return _plain(Fraction(-b, 2 * a))


@functools.lru_cache(_REMEMBERED)
def _roots(a: int, b: int, c: Number, is_stated: bool) -> tuple[Number, ...]:
    """Return the roots of a x² + b x + c, where a <= 0 and there is a root, moved outwards to be short and distinct.

    A linear limit that `is_stated` by the user stays as it is. Any other that is beyond the floats is left out.
    """
    if not a:
        roots = [root := Fraction(-c, b)]
        if is_stated:
            return (_plain(root),)
        if root.denominator > _LONGEST_DENOMINATOR:
            step = _step(root.numerator.bit_length() - root.denominator.bit_length() - 3 * _ROOT_BITS)
            roots = [(math.floor if b > 0 else math.ceil)(root / step) * step]
    else:
        vertex = _vertex(a, b)
        square = vertex**2 - Fraction(c, a) or Fraction(1, 4**_ROOT_BITS)
        step = _step((square.numerator.bit_length() - square.denominator.bit_length()) // 2 - _ROOT_BITS)
        reach = (math.isqrt(math.ceil(square / step**2) - 1) + 1) * step
        roots = [vertex - reach, vertex + reach]
    return tuple(_plain(root) for root in roots if int(root).bit_length() < _MOST_BITS)


def _step(exponent: int) -> Fraction:
    """Return the power of two to whose multiples a root is rounded."""
    return Fraction(2) ** max(exponent, -_MOST_BITS)
