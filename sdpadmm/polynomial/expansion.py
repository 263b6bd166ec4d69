"""Exact arithmetic on the terms of polynomials.

A float counts at its binary value, and nothing is rounded afterwards. So (x - 1000.1)**6 is exactly a sixth power,
although its expanded terms cancel to 18 digits near the minimum.
"""

import math
import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..exact.rationals import fraction_of
from ..result.precise import nearest
from ..support.errors import InputError
from .letters import COMPLEX, IMAGINARY, Family, Letter, Word, only_sort, simplified

EXACT_INTEGERS = 2**53  # a float holds all integers up to this
NUMBERS = int, float, Fraction, numbers.Complex, Decimal, np.bool_  # the first three are quick to test for


class Expansion(NamedTuple):
    """The polynomial Σ terms[word] word / over, in lowest terms and with no zero term. Nobody changes `terms`.

    `families` has those of all letters that have entered, even if they have cancelled. The polynomial is `inexact` if a
    float has entered. Its numbers are then shown as floats. `added` is the size of the largest float that was added
    to it and is not whole. Its rounding error stays in the constant, even if the float itself cancels.
    """

    terms: dict[Word, int]
    over: int = 1
    families: frozenset[Family] = frozenset()
    inexact: bool = False
    added: float = 0.0

    @property
    def is_constant(self) -> bool:
        """Whether no term has a letter."""
        return len(self.terms) == (() in self.terms)

    def shown(self, numerator: int) -> int | float | Fraction:
        """Return a numerator as the number that users see: a float if one has entered, and otherwise exactly."""
        value = Fraction(numerator, self.over)
        return nearest(value) if self.inexact else value if value.denominator > 1 else value.numerator


ONE = Expansion({(): 1})


def tidied(
    terms: Mapping[Word, int], over: int, families: frozenset[Family], inexact: bool, added: float = 0.0
) -> Expansion:
    """Return a polynomial without its zero terms, and in lowest terms."""
    divisor = math.gcd(over, *terms.values()) if over > 1 else 1
    return Expansion({word: v // divisor for word, v in terms.items() if v}, over // divisor, families, inexact, added)


def of_number(value: Any) -> Expansion:
    """Return a real or complex number as a polynomial, or raise `InputError` if it is not finite."""
    if isinstance(value, int | np.integer | np.bool_):
        return Expansion({(): int(value)} if value else {})
    if isinstance(value, complex | np.complexfloating):
        unit = Expansion({(IMAGINARY,): 1}, 1, frozenset([COMPLEX]))
        return total([of_number(value.real), *[product(unit, of_number(value.imag))] * bool(value.imag)])
    try:
        numerator, over = (value if isinstance(value, float) else fraction_of(value)).as_integer_ratio()
    except (ValueError, ArithmeticError):
        raise InputError(f"a polynomial takes only finite numbers, not {value!r}") from None
    inexact = isinstance(value, float | np.floating)
    added = abs(float(value)) if inexact and over > 1 else 0.0
    return Expansion({(): numerator} if numerator else {}, over, inexact=inexact, added=added)


def of_letter(letter: Letter, families: frozenset[Family]) -> Expansion:
    """Return one letter as a polynomial. `families` holds its family."""
    return Expansion({(letter,): 1}, 1, families)


def total(parts: Sequence[Expansion]) -> Expansion:
    """Return the sum of some polynomials."""
    over, terms = math.lcm(*{part.over for part in parts}), defaultdict[Word, int](int)
    for part in parts:
        factor = over // part.over
        for word, v in part.terms.items():
            terms[word] += v * factor
    families = frozenset[Family]().union(*{part.families for part in parts})
    return tidied(
        terms, over, families, any(part.inexact for part in parts), max((part.added for part in parts), default=0.0)
    )


def negative(p: Expansion) -> Expansion:
    """Return -p."""
    return Expansion({word: -v for word, v in p.terms.items()}, p.over, p.families, p.inexact, p.added)


def product(p: Expansion, q: Expansion) -> Expansion:
    """Return p q."""
    families, terms = p.families if q.families <= p.families else p.families | q.families, defaultdict[Word, int](int)
    needs_no_rules = only_sort(families) or p.is_constant or q.is_constant
    for u, a in p.terms.items():
        for w, b in q.terms.items():
            if not (u and w):
                terms[u or w] += a * b
            elif needs_no_rules:
                terms[tuple(sorted(u + w))] += a * b
            else:
                sign, word = simplified(u + w)
                terms[word] += sign * a * b
    return tidied(terms, p.over * q.over, families, p.inexact or q.inexact)


def power(p: Expansion, exponent: int) -> Expansion:
    """Return p to a non-negative power, by repeated squaring."""
    if exponent < 2:
        return p if exponent else ONE._replace(families=p.families)
    half = power(p, exponent // 2)
    return product(product(half, half), p) if exponent % 2 else product(half, half)


def reciprocal(p: Expansion) -> Expansion:
    """Return 1 / p for a real constant p.

    That of a float which is not whole is rounded to a float. A sum over thousands of different divisors would otherwise
    have a denominator of millions of bits.
    """
    if not p.is_constant:
        raise InputError("a polynomial can be divided only by a real number")
    if not p.terms:
        raise ZeroDivisionError("division of a polynomial by zero")
    exact = Fraction(p.over, p.terms[()])
    return of_number(nearest(exact) if p.inexact and p.over > 1 else exact)._replace(inexact=p.inexact)


def adjoint(p: Expansion) -> Expansion:
    """Return the adjoint of p, which reverses each word and negates the imaginary unit."""
    terms = {}
    for word, v in p.terms.items():
        sign, mirrored = simplified(word[::-1])
        terms[mirrored] = sign * (-v if IMAGINARY in word else v)
    return p._replace(terms=terms)


def real_part(p: Expansion) -> Expansion:
    """Return the mean of p and its adjoint."""
    return product(total([p, adjoint(p)]), Expansion({(): 1}, 2))


def derivative(p: Expansion, letter: Letter) -> Expansion:
    """Return the partial derivative of p by a variable."""
    terms = {}
    for word, v in p.terms.items():
        if letter in word:
            terms[word[: (k := word.index(letter))] + word[k + 1 :]] = v * word.count(letter)
    return tidied(terms, p.over, p.families, p.inexact)


def substituted(p: Expansion, values: Mapping[Letter, Expansion], gone: Iterable[Family]) -> Expansion:
    """Return p with `values` in place of some commuting letters, which are all those of the families `gone`."""
    products, groups = {(): ONE}, defaultdict[Any, dict[Word, int]](dict)
    for word, v in p.terms.items():
        groups[tuple(one for one in word if one in values)][tuple(one for one in word if one not in values)] = v
    kept = p.families.difference(gone)
    parts = [Expansion({}, 1, kept, p.inexact), *(value._replace(terms={}, over=1) for value in values.values())]
    for word, terms in groups.items():
        for length in range(1, len(word) + 1):
            if word[:length] not in products:
                products[word[:length]] = product(products[word[: length - 1]], values[word[length - 1]])
        parts.append(product(products[word], Expansion(terms, p.over, kept)))
    return total(parts)
