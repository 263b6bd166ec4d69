"""Polynomials as plain lists of (exponents, coefficient), which are drawn and evaluated with no code of the package."""

import math
from fractions import Fraction

from hypothesis import strategies as st

DECIMALS = st.integers(-30, 30).map(lambda k: Fraction(k, 10))


def polynomials(n, degree, most=6):
    exponents = st.lists(st.integers(0, n - 1), max_size=degree).map(lambda word: [word.count(k) for k in range(n)])
    return st.lists(st.tuples(exponents, DECIMALS), min_size=1, max_size=most)


def at(terms, x):
    """The value at a point, whose entries may be numbers, arrays or variables."""
    return sum(math.prod(v**k for v, k in zip(x, exponents, strict=True)) * c for exponents, c in terms)


def in_floats(terms):
    return [(exponents, float(c)) for exponents, c in terms]
