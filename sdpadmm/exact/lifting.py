"""The exact solution of a dense square system of integers.

It is Dixon's method, from "Exact solution of linear equations using p-adic expansions": find the solution's digits in
base p with one inverse modulo p, and then recover the fractions. A digit costs products of doubles, which are exact.
"""

import math

import numpy as np

from ..support.arrays import Array
from .rationals import Rationals, TooLong

_PRIMES = 1_048_573, 1_048_571, 1_048_559  # just under 2²⁰, so that a double holds a sum of 8,192 products of residues
_LIMB = 20  # the matrix is cut into pieces of so many bits
_MOST_DIGITS = 2**18 // 20  # in base p. A numerator and the denominator share them


def solution_of(B: Array, b: Array) -> Rationals | None:
    """Return the x with B x = b, for arrays of Python's integers, or None if B is singular.

    Raises `TooLong` if the solution has too many digits.
    """
    for p in _PRIMES:
        if (inverse := _inverse((B % p).astype(np.int64), p)) is not None:
            return _lifted(B, b, inverse.astype(float), p)
    return None


def _inverse(B: Array, p: int) -> Array | None:
    """Return the inverse of B modulo the prime p, by Gauss-Jordan elimination, or None if there is none."""
    n = len(B)
    M = np.hstack([B, np.eye(n, dtype=np.int64)])
    for k in range(n):
        M[:, k] %= p  # the other columns can wait: n products of residues stay far under 2⁶³
        if not (candidates := np.flatnonzero(M[k:, k])).size:
            return None
        M[[k, k + candidates[0]]] = M[[k + candidates[0], k]]
        row = M[k] % p * pow(int(M[k, k]), -1, p) % p
        others = np.flatnonzero(M[:, k])
        M[others, k:] -= np.outer(M[others, k], row[k:])
        M[k] = row
    return M[:, n:] % p


def _lifted(B: Array, b: Array, inverse: Array, p: int) -> Rationals:
    """Return the solution of B x = b from the inverse of B modulo p. The digits grow by half until they suffice."""
    count = int(np.abs(B).max()).bit_length() // _LIMB + 1
    signs, sizes = np.sign(B).astype(float), np.abs(B)
    limbs = np.vstack([signs * ((sizes >> _LIMB * k) % (1 << _LIMB)).astype(float) for k in range(count)])
    shifts = np.array([[_LIMB * k] for k in range(count)], object)
    rest, x, modulus, done = b, 0 * b, 1, 0
    while done < _MOST_DIGITS:
        digits = []
        for _ in range(steps := 4 + done // 2):
            digits.append(digit := inverse @ (rest % p).astype(float) % p)
            image = (limbs @ digit).astype(np.int64).astype(object).reshape(count, -1)
            rest = (rest - (image << shifts).sum(axis=0)) // p
        x, modulus, done = x + modulus * _in_base(np.array(digits, np.int64), p), modulus * p**steps, done + steps
        if (found := _as_fractions(x, modulus)) is not None and (B @ found.numerators == b * found.over).all():
            return found
    raise TooLong


def _in_base(digits: Array, p: int) -> Array:
    """Return Σ digits[k] p^k, by halves, so that most products are of short numbers."""
    if len(digits) == 1:
        return digits[0].astype(object)
    half = len(digits) // 2
    return _in_base(digits[:half], p) + p**half * _in_base(digits[half:], p)


def _as_fractions(x: Array, modulus: int) -> Rationals | None:
    """Return short fractions over one denominator that equal x modulo `modulus`, or None if none are found."""
    limit, over, numerators = math.isqrt(modulus // 2), 1, list[int]()
    for value in x.tolist():
        # The extended Euclidean algorithm keeps r = t · value · over modulo `modulus`, and stops at the first short r.
        (r_before, r), (t_before, t) = (modulus, value * over % modulus), (0, 1)
        while r > limit:
            quotient, remainder = divmod(r_before, r)
            (r_before, r), (t_before, t) = (r, remainder), (t, t_before - quotient * t)
        if abs(t) > 1:
            over, numerators = over * abs(t), [earlier * abs(t) for earlier in numerators]
        if over > limit:
            return None
        numerators.append(r if t > 0 else -r)
    return Rationals(np.array(numerators, object), over)
