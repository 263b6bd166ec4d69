"""Vectors and sparse arrays of rationals, as Python's integers over one common denominator."""

import math
import numbers
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..linalg import csr
from ..support.arrays import Array, Sparse
from .given import as_given, complex_parts, fits_doubles

_MOST_EXPONENT = 5000  # a decimal with a larger exponent is refused, as its power of ten is costly to form
_MOST_BITS = 2**17  # the same for a common denominator
_LONGEST_DECIMAL = 10**4000  # Python writes no integer of over 4,300 digits in base ten


class TooLong(ArithmeticError):
    """The error for numbers that have too many digits to compute with."""

    def __init__(self) -> None:
        """Make the error, whose message is always the same."""
        super().__init__("its exact numbers have too many digits")


def fraction_of(value: Any, decimals: bool = False) -> Fraction:
    """Return a real number's exact value. Text counts as a decimal, and so does a float's `repr` if `decimals`."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, str) or (decimals and isinstance(value, float)):
        value = Decimal(str(value).lower().replace("d", "e"))
    if isinstance(value, Decimal) and value and abs(value.adjusted()) > _MOST_EXPONENT:
        raise TooLong
    return Fraction(*(value if hasattr(value, "as_integer_ratio") else float(value)).as_integer_ratio())


def common_multiple(values: Any) -> int:
    """Return the least common multiple of some integers, or raise `TooLong` as soon as it is too long."""
    multiple = 1
    for value in set(values):
        if (multiple := math.lcm(multiple, value)).bit_length() > _MOST_BITS:
            raise TooLong
    return multiple


@dataclass(frozen=True, eq=False)
class Rationals:
    """The vector `numerators` / `over`. The numerators are an array of Python's integers, and `over` is positive."""

    numerators: Array
    over: int = 1

    @classmethod
    def of(cls, values: Any, decimals: bool = False) -> "Rationals":
        """Return the exact values of some finite real numbers, flattened.

        A float counts at its binary value. With `decimals` it counts as the shortest decimal that rounds to it, which
        is the decimal that a file had if that has at most 15 digits.
        """
        if isinstance(values, Rationals):
            return values
        array = complex_parts(as_given(values).ravel())[0]
        if fits_doubles(array) and array.dtype.kind != "U" and not (decimals and (array % 1).any()):
            return cls._of_doubles(array.astype(float))
        items = list(array) if array.dtype == np.longdouble else array.tolist()
        fractions = [fraction_of(item, decimals) for item in items]
        over = common_multiple(value.denominator for value in fractions)
        return cls(np.array([value.numerator * (over // value.denominator) for value in fractions], object), over)

    @classmethod
    def _of_doubles(cls, values: Array) -> "Rationals":
        """Return doubles as odd integers times powers of two, over the least power of two that makes all whole."""
        fractions, exponents = np.frexp(values)
        mantissas = np.ldexp(fractions, 53).astype(np.int64)
        zeros = np.frexp(np.maximum(mantissas & -mantissas, 1))[1] - 1
        exponents = np.where(mantissas == 0, 0, exponents + zeros - 53)
        least = int(exponents.min(initial=0))
        return cls((mantissas >> zeros).astype(object) << (exponents - least).astype(object), 1 << -least)

    @classmethod
    def joined(cls, *parts: Any) -> "Rationals":
        """Return some vectors one after another."""
        vectors = list(map(cls.of, parts))
        over = common_multiple(vector.over for vector in vectors)
        return cls(np.concatenate([np.zeros(0, object), *(vector.times_over(over) for vector in vectors)]), over)

    def times_over(self, over: int) -> Array:
        """Return the numerators for another denominator, which is a multiple of this one."""
        return self.numerators if over == self.over else self.numerators * (over // self.over)

    def __len__(self) -> int:
        return len(self.numerators)

    def __getitem__(self, index: Any) -> "Rationals":
        return Rationals(self.numerators[index], self.over)

    def __neg__(self) -> "Rationals":
        return Rationals(-self.numerators, self.over)

    def __add__(self, other: Any) -> "Rationals":
        over = math.lcm(self.over, (other := Rationals.of(other)).over)
        return Rationals(self.times_over(over) + other.times_over(over), over)

    def __mul__(self, other: Any) -> "Rationals":
        other = Rationals.of(other)
        return Rationals(self.numerators * other.numerators, self.over * other.over)

    def shifted(self, exponents: Array) -> "Rationals":
        """Return each entry times its own power of two."""
        least = int(exponents.min(initial=0))
        return Rationals(self.numerators << (exponents - least).astype(object), self.over << -least)

    def scattered(self, places: Array, length: int) -> "Rationals":
        """Return the vector of this `length` that has these entries at some `places`, and zeros elsewhere."""
        numerators = np.zeros(length, object)
        numerators[places] = self.numerators
        return Rationals(numerators, self.over)

    def floats(self) -> Array:
        """Return the nearest doubles."""
        return (self.numerators / self.over).astype(float)

    def reduced(self) -> "Rationals":
        """Return the same vector over its least denominator."""
        divisor = math.gcd(self.over, *self.numerators.tolist()) if self.over > 1 else 1
        return self if divisor == 1 else Rationals(self.numerators // divisor, self.over // divisor)

    def listed(self) -> list[list[Any]]:
        """Return the vector as a proof file has it: one part [denominator, numerator, ...] in lowest terms."""
        least = self.reduced()
        part = [least.over, *least.numerators.tolist()]
        if max(part) < _LONGEST_DECIMAL > -min(part):
            return [part]
        return [[value if abs(value) < _LONGEST_DECIMAL else hex(value) for value in part]]


def logs(v: Rationals) -> Array:
    """Return log₂ of the absolute value of each entry, with -inf for 0. The entries may be beyond a double's range."""
    return np.array([math.log2(abs(n)) if n else -math.inf for n in v.numerators.tolist()]) - math.log2(v.over)


@dataclass(frozen=True, eq=False)
class Table:
    """A sparse array of rationals. Its entries are in the order of their `indices`, and none is repeated or zero."""

    indices: tuple[Array, ...]
    values: Rationals

    @classmethod
    def of(cls, *terms: tuple[Any, ...]) -> "Table":
        """Return the sum of some terms (index, ..., values), whose parts are vectors or single numbers."""
        vectors = [Rationals.of(term[-1]) for term in terms]
        flat = [
            np.broadcast_arrays(*(np.asarray(index, np.int64).ravel() for index in term[:-1]), vector.numerators)
            for term, vector in zip(terms, vectors, strict=True)
        ]
        values = Rationals.joined(*(Rationals(part[-1], one.over) for part, one in zip(flat, vectors, strict=True)))
        indices = np.array([np.concatenate(column) for column in list(zip(*flat, strict=True))[:-1]])
        order = np.lexsort(indices[::-1])
        indices, numerators = indices[:, order], values.numerators[order]
        firsts = np.flatnonzero(np.diff(indices, prepend=indices[:, :1] - 1).any(axis=0))
        if len(firsts) < len(order):
            indices, numerators = indices[:, firsts], np.add.reduceat(numerators, firsts)
        kept = numerators.astype(bool)
        return cls(tuple(indices[:, kept]), Rationals(numerators[kept], values.over))

    @property
    def terms(self) -> tuple[Any, ...]:
        """The indices and then the values, as `of` takes them."""
        return *self.indices, self.values

    def taken(self, kept: Array) -> "Table":
        """Return the entries that a mask chooses."""
        return Table(tuple(index[kept] for index in self.indices), self.values[kept])

    def times(self, vector: Rationals, count: int) -> Rationals:
        """Return the product of a matrix that has `count` rows with a vector."""
        (rows, columns), sums = self.indices, np.zeros(count, object)
        firsts = np.flatnonzero(np.diff(rows, prepend=rows[:1] - 1))
        if len(firsts):
            sums[rows[firsts]] = np.add.reduceat(self.values.numerators * vector.numerators[columns], firsts)
        return Rationals(sums, self.values.over * vector.over)

    def transposed(self) -> "Table":
        """Return the transpose of a matrix."""
        order = np.lexsort(self.indices)
        return Table((self.indices[1][order], self.indices[0][order]), self.values[order])

    def composed(self, other: "Table") -> "Table":
        """Return the product of this matrix with another."""
        rows, inner = self.indices
        firsts, ends = (other.indices[0].searchsorted(inner, side) for side in ("left", "right"))
        own, theirs = np.arange(len(rows)).repeat(ends - firsts), csr.ranges(firsts, ends - firsts)
        return Table.of((rows[own], other.indices[1][theirs], self.values[own] * other.values[theirs]))

    def floats(self, rows: int, columns: int) -> Sparse:
        """Return a matrix of this shape in doubles."""
        return csr.from_entries(self.indices[0], self.indices[1], self.values.floats(), (rows, columns))

    def listed(self) -> list[Any]:
        """Return the array as a proof file has it: a list for each index, and then the values."""
        return [*(index.tolist() for index in self.indices), self.values.listed()]
