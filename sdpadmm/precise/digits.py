"""Arrays of numbers with many digits, which BLAS multiplies without rounding.

A number is a sum of 20-bit whole digits, each held in a double. A product of two digits has under 40 bits, so thousands
of them add up exactly. Only sums and products are offered. Nothing here divides or factorises.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..exact.rationals import Rationals
from ..linalg import csr
from ..support.arrays import Array, Sparse

BITS = 20
_BASE = 2.0**BITS
_MOST_TERMS = 30_000  # a digit is at most 0.51 * 2^20, so a sum of this many products of two is under 2^53
_OF_A_DOUBLE = 4  # digits, of which the first may have only one bit
_IN_A_WORD = 3  # digits in one 64-bit integer
_ZERO = -(10**7)  # the exponent of an array of zeros


class Digits(NamedTuple):
    """The array Σ_k stack[k] 2^(20 (top - k)). All entries share the exponent `top`, and `stack[0]` is not all zero.

    So an entry that is far under the largest has fewer significant digits than that one.
    """

    stack: Array
    top: int

    @classmethod
    def of_floats(cls, values: Array, shift: int = 0, spread: float = 0.0) -> "Digits":
        """Return values 2^shift. Entries down to 2^-spread times the largest keep all the bits of a double."""
        if not math.isfinite(largest := float(np.abs(values).max(initial=0.0))):
            raise FloatingPointError("a number is not finite")
        top = (math.frexp(largest)[1] + shift) // BITS
        rest, stack = np.ldexp(values, shift - BITS * top), np.empty((_OF_A_DOUBLE + count_for(spread), *values.shape))
        for digit in stack:
            rest = (rest - np.rint(rest, out=digit)) * _BASE
        return _trimmed(stack, top)

    @classmethod
    def of_integers(cls, values: Array, shift: int = 0) -> "Digits":
        """Return values 2^shift exactly, for an array of Python's integers."""
        rest, width, digits = values << shift % BITS, BITS * _IN_A_WORD, list[Array]()
        for _ in range(int(np.abs(rest).max(initial=0)).bit_length() // width + 1):
            word, rest = (rest & (1 << width) - 1).astype(np.int64), rest >> width
            digits += [word >> BITS * k & (1 << BITS) - 1 for k in range(_IN_A_WORD)]
        return _carried(np.array([rest, *digits[::-1]], float), len(digits) + shift // BITS)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of numbers."""
        return self.stack.shape[1:]

    @property
    def log2(self) -> float:
        """The binary logarithm of the largest absolute value, to within 1. It is hugely negative if all are zero."""
        return BITS * self.top + math.log2(np.abs(self.stack[0]).max(initial=1.0))

    def viewed(self, view: Callable[[Array], Array]) -> "Digits":
        """Return the numbers rearranged, by a function that is applied to the stack and leaves its first axis alone."""
        return Digits(view(self.stack), self.top)

    def part(self, *index: Any) -> "Digits":
        """Return the entries at an index, with an exponent of their own."""
        return _trimmed(self.stack[:, *index], self.top)

    def reshaped(self, *shape: int) -> "Digits":
        """Return the numbers in another shape."""
        return Digits(self.stack.reshape(len(self.stack), *shape), self.top)

    @property
    def T(self) -> "Digits":
        """The matrix, or each matrix of a stack, transposed."""
        return Digits(self.stack.mT, self.top)

    def __neg__(self) -> "Digits":
        return Digits(-self.stack, self.top)

    def floats(self, shift: int = 0) -> Array:
        """Return the numbers times 2^shift as doubles. Each is right to its own last bits, unless it underflows."""
        total = np.zeros(self.shape)
        for digit in self.stack[: 1100 // BITS][::-1]:  # a later digit would underflow
            total *= 1 / _BASE
            total += digit
        return np.ldexp(total, BITS * self.top + shift)

    def normalised(self) -> tuple[Array, int]:
        """Return doubles whose largest is near 1, and the exponent of the power of two that they lack."""
        shift = 0 if self.top == _ZERO else round(self.log2)
        return self.floats(-shift), shift

    def rationals(self) -> Rationals:
        """Return the exact values, flattened."""
        flat = self.stack.reshape(len(self.stack), -1).astype(np.int64)
        total = np.zeros(flat.shape[1], object)
        for first in range(0, len(flat), _IN_A_WORD):
            some = flat[first : first + _IN_A_WORD]
            word = (some << BITS * np.arange(len(some))[::-1, None]).sum(axis=0)
            total = (total << BITS * len(some)) + word.astype(object)
        last = 0 if self.top == _ZERO else BITS * (self.top + 1 - len(flat))
        return Rationals(total << max(last, 0), 1 << max(-last, 0))


def count_for(bits: float) -> int:
    """Return the number of digits that hold so many bits."""
    return math.ceil(bits / BITS)


def _trimmed(stack: Array, top: int) -> Digits:
    """Return the numbers with these digits, without any first or last digits that are zero in all of them."""
    first, end = 0, len(stack)
    while first < end and not stack[first].any():
        first += 1
    if first == end:
        return Digits(np.zeros((1, *stack.shape[1:])), _ZERO)
    while not stack[end - 1].any():
        end -= 1
    return Digits(stack[first:end], top - first)


def _carried(stack: Array, top: int) -> Digits:
    """Return the numbers whose digits may be any whole doubles, except that the first two must be small.

    The carries of all digits move at once, in place. One pass leaves digits under 2^33, and a second under 2^19 + 2^14.
    """
    low, high, carry = stack[1:], stack[:-1], np.empty_like(stack[1:])
    for _ in range(2):
        high += np.rint(np.multiply(low, 1 / _BASE, out=carry), out=carry)
        low -= np.multiply(carry, _BASE, out=carry)
    return _trimmed(stack, top)


class SparseDigits(NamedTuple):
    """A sparse matrix with many digits: a matrix for each digit, as in `Digits`. No row has over `longest` entries."""

    stack: list[Sparse]
    top: int
    longest: int

    @classmethod
    def of(cls, rows: Array, columns: Array, values: Digits, shape: tuple[int, int]) -> "SparseDigits":
        """Return the matrix that has these values in these places, none of which is repeated."""
        order, lengths = rows.argsort(kind="stable"), np.bincount(rows, minlength=shape[0])
        stack = [csr.from_lengths(digit[order], columns[order], lengths, shape[1]) for digit in values.stack]
        return cls(stack, values.top, int(lengths.max(initial=0)))


@dataclass(frozen=True)
class Arithmetic:
    """Sums and products that keep `count` digits. They are counted from the size of the terms, not of the result."""

    count: int

    def rounded(self, a: Digits) -> Digits:
        """Return an array without its further digits."""
        return Digits(a.stack[: self.count], a.top)

    def sum(self, *terms: Digits) -> Digits:
        """Return the sum of some arrays of one shape."""
        stack, top = self._zeros(terms, terms[0].shape)
        for term in terms:
            own = stack[top - term.top :][: len(term.stack)]
            own += term.stack[: len(own)]
        return _carried(stack, top)

    def joined(self, parts: Sequence[Digits]) -> Digits:
        """Return some vectors one after another."""
        ends = np.cumsum([part.shape[0] for part in parts]).tolist()
        stack, top = self._zeros(parts, (ends[-1],))
        for part, end in zip(parts, ends, strict=True):
            own = stack[top - part.top :, end - part.shape[0] : end][: len(part.stack)]
            own += part.stack[: len(own)]
        return _trimmed(stack, top)

    def _zeros(self, parts: Sequence[Digits], shape: tuple[int, ...]) -> tuple[Array, int]:
        """Return a stack of zeros that spans the digits of some arrays, and one more on top, and its exponent."""
        top = max(part.top for part in parts) + 1
        length = max((top - part.top + len(part.stack) for part in parts if part.top > _ZERO), default=1)
        return np.zeros((min(self.count + 1, length), *shape)), top

    def scaled(self, a: Digits, factor: float) -> Digits:
        """Return a vector times a double."""
        return self.product(a.reshaped(-1, 1), Digits.of_floats(np.array([factor])))

    def product(self, a: Digits, b: Digits) -> Digits:
        """Return a @ b, for matrices or stacks of them. b may also be a vector."""
        if len(b.shape) == 1:
            return self.product(a, b.reshaped(-1, 1)).reshaped(-1)
        left, right, inner = a.stack[: self.count], b.stack[: self.count], a.shape[-1]
        if inner > (step := max(_MOST_TERMS // min(len(left), len(right)), 1)):
            spans = [slice(first, first + step) for first in range(0, inner, step)]
            return self.sum(*(self.product(a.part(..., span), b.part(..., span, slice(None))) for span in spans))
        # The digits of a stand side by side, last first, and those of b below each other. Then one product of two
        # slices sums all pairs of digits that have the same weight.
        wide = np.concatenate(list(left[::-1]), axis=-1)
        tall = np.concatenate(list(right), axis=-2)
        count = min(self.count, len(left) + len(right) - 1)
        stack = np.zeros((count + 2, *a.shape[:-1], b.shape[-1]))
        for k in range(count):
            first, end = max(k + 1 - len(left), 0), min(k + 1, len(right))
            start = (len(left) - 1 - k + first) * inner
            np.matmul(
                wide[..., start : start + (end - first) * inner],
                tall[..., first * inner : end * inner, :],
                stack[k + 2],
            )
        return _carried(stack, a.top + b.top + 2)

    def applied(self, a: SparseDigits, b: Digits) -> Digits:
        """Return a @ b, for a sparse matrix and a vector or a dense matrix."""
        left, right = a.stack[: self.count], b.stack[: self.count]
        if a.longest > (step := max(_MOST_TERMS // min(len(left), len(right)), 1)):
            spans = [slice(first, first + step) for first in range(0, b.shape[0], step)]
            parts = [(SparseDigits([digit[:, span] for digit in left], a.top, step), b.part(span)) for span in spans]
            return self.sum(*(self.applied(*part) for part in parts))
        count, rows = min(self.count, len(left) + len(right) - 1), left[0].shape[0]
        stack, columns = np.zeros((count + 2, rows, *b.shape[1:])), right.swapaxes(0, 1)
        for k, digit in enumerate(left):
            some = columns[:, : count - k]
            part = digit @ some.reshape(len(some), math.prod(some.shape[1:]))
            stack[k + 2 : k + 2 + some.shape[1]] += part.reshape(rows, *some.shape[1:]).swapaxes(0, 1)
        return _carried(stack, a.top + b.top + 2)

    def dot(self, a: Digits, b: Digits) -> Digits:
        """Return the dot product of two vectors, as a vector of length 1."""
        return self.product(a.reshaped(1, -1), b)
