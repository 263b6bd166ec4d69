"""Problems in short decimals with a planted optimum, and a check of answers that uses only fractions."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdpadmm import Problem, models
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative, SecondOrder

TRIPLES = [(5, 3, 4), (13, 5, 12), (3, 1, 2, 2), (1, 1), (4, *[1] * 16), (7, 2, 3, 6)]


def decimals(rng, *shape, share=1.0):
    values = rng.integers(-30, 31, shape) * (rng.random(shape) < share)
    return values.astype(object) * Fraction(1, 10)


def _matrices(rng, n):
    """X and S with X S = 0, from the columns of a unimodular matrix and of its inverse."""
    U, V = np.eye(n, dtype=int).astype(object), np.eye(n, dtype=int).astype(object)
    for _ in range(2 * n * (n > 1)):
        (i, j), factor = rng.choice(n, 2, replace=False), int(rng.integers(-1, 2))
        U[:, i] += factor * U[:, j]
        V[:, j] -= factor * V[:, i]
    side = rng.choice(3, n, p=[0.45, 0.45, 0.1])
    x, s = ((side == k) * (abs(decimals(rng, n)) + Fraction(1, 10)) for k in (0, 1))
    return (U * x) @ U.T, (V * s) @ V.T


def _pair(rng):
    """A cone, with a point of it and a complementary point of its dual."""
    kind, n = rng.choice(4, p=[0.5, 0.2, 0.15, 0.15]), int(rng.integers(1, 5))
    if kind == 0:
        return PSD(n), *_matrices(rng, n)
    if kind == 1:
        side = rng.choice(3, n, p=[0.45, 0.45, 0.1])
        return NonNegative(n), *((side == k) * abs(decimals(rng, n)) for k in (0, 1))
    if kind == 2:
        return Free(n), decimals(rng, n), 0 * decimals(rng, n)
    x = np.array(TRIPLES[rng.integers(len(TRIPLES))], object) * Fraction(1, 10)
    s, place = np.append([x[0]], -x[1:]), rng.integers(3)
    x[0] += place == 1
    s[0] += place == 2
    return SecondOrder(len(x)), x * int(place != 2), s * int(place != 1)


def inner(A, B):
    return sum((a * b).sum() for a, b in zip(A, B, strict=True))


class Planted(NamedTuple):
    arguments: dict
    value: Fraction

    def problem(self):
        return Problem(**self.arguments)


def planted(seed):
    """Rows that are tight, repeated or dependent, bounds that are met exactly, and often no interior."""
    rng = np.random.default_rng(seed)
    cones, X, S = zip(*(_pair(rng) for _ in range(rng.integers(1, 4))), strict=True)

    def like(share):
        return [(M := decimals(rng, *x.shape, share=share)) + M.T for x in X]

    A = [like(rng.choice([0.3, 1.0])) for _ in range(rng.integers(0, 7))]
    if len(A) > 1 and rng.random() < 0.4:
        A.append([a * Fraction(3, 10) - b for a, b in zip(A[0], A[1], strict=True)])
    G = [like(0.5) for _ in range(rng.integers(0, 4))]
    is_tight = rng.random(len(G)) < 0.6
    y, z = decimals(rng, len(A)), abs(decimals(rng, len(G))) * is_tight
    C, bounds = [s.copy() for s in S], {}
    for name, sign in (("lower", 1), ("upper", -1)):
        if rng.random() < 0.3:
            rooms, given, weights = ([abs(M) for M in like(share)] for share in (0.4, 0.3, 0.7))
            bounds[name] = [
                np.where(g > 0, x - sign * r, -sign * np.inf) for x, r, g in zip(X, rooms, given, strict=True)
            ]
            C = [c + sign * w * (r == 0) * (g > 0) for c, w, r, g in zip(C, weights, rooms, given, strict=True)]
    for factor, row in zip([*y, *z], A + G, strict=True):
        C = [c + factor * a for c, a in zip(C, row, strict=True)]
    sign, offset = int(rng.choice([1, -1])), decimals(rng, 1)[0]
    arguments = {"C": [sign * c for c in C], "cones": list(cones), "maximize": sign < 0, "offset": offset} | bounds
    if A:
        arguments |= {"A_eq": A, "b_eq": [inner(row, X) for row in A]}
    if G:
        arguments |= {"A_ineq": G, "b_ineq": [inner(row, X) - int(not t) for row, t in zip(G, is_tight, strict=True)]}
    return Planted(arguments, sign * inner(C, X) + offset)


def is_psd(M):
    """Symmetric elimination in fractions."""
    M = np.array(M, object)
    while len(M):
        if M[0, 0] < 0 or (M[0, 0] == 0 and M[0].any()):
            return False
        M = M[1:, 1:] - (np.outer(M[0, 1:], M[0, 1:]) / M[0, 0] if M[0, 0] else 0)
    return True


def in_cone(cone, v, *, dual):
    if isinstance(cone, Hermitian):
        real, imaginary = (np.vectorize(lambda entry, name=name: getattr(entry, name))(v) for name in ("real", "imag"))
        return is_psd(np.block([[real, -imaginary], [imaginary, real]]))
    if isinstance(cone, PSD):
        return (v == v.T).all() and is_psd(v)
    if isinstance(cone, SecondOrder):
        return v[0] >= 0 and v[0] ** 2 >= (v[1:] ** 2).sum()
    return (v >= 0).all() if isinstance(cone, NonNegative) else not (dual and v.any())


def assert_optimal(arguments, precise, digits):
    """The optimality conditions of a `Problem` with these arguments, each to so many digits."""
    X, S, Z = ([v] if len(arguments["cones"]) == 1 else v for v in (precise.X, precise.S, precise.Z))
    tol, sign = Fraction(1, 10**digits), -1 if arguments["maximize"] else 1
    assert all(in_cone(cone, x, dual=False) for cone, x in zip(arguments["cones"], X, strict=True))
    assert all(in_cone(cone, s, dual=True) for cone, s in zip(arguments["cones"], S, strict=True))
    assert precise.objective == inner(arguments["C"], X) + arguments["offset"]
    rest, dual = [sign * c - s - z for c, s, z in zip(arguments["C"], S, Z, strict=True)], 0
    for kind, y in (("eq", precise.y_eq), ("ineq", precise.y_ineq)):
        for row, b, factor in zip(arguments.get(f"A_{kind}", []), arguments.get(f"b_{kind}", []), y, strict=True):
            surplus = inner(row, X) - b
            assert (abs(surplus) if kind == "eq" else -surplus) <= tol * (1 + abs(b))
            assert kind == "eq" or factor >= 0
            rest, dual = [r - factor * a for r, a in zip(rest, row, strict=True)], dual + factor * b
    assert all((abs(r) <= tol * (1 + 2 * abs(c))).all() for r, c in zip(rest, arguments["C"], strict=True))
    for name, side in (("lower", 1), ("upper", -1)):
        for x, z, bound in zip(X, Z, arguments.get(name, [np.full(x.shape, -side * np.inf) for x in X]), strict=True):
            finite = abs(bound) < np.inf
            assert (side * (bound[finite] - x[finite]) <= tol * (1 + abs(bound[finite]))).all()
            assert (side * z[~finite] <= 0).all()
            dual += (bound[finite] * z[finite] * (side * z[finite] > 0)).sum()
    assert abs(sign * dual + arguments["offset"] - precise.objective) <= tol * (1 + abs(precise.objective))


def root(n):
    """The square root, to 80 digits."""
    return Fraction(math.isqrt(n * 10**160), 10**80)


def agrees(value, true, digits):
    """To so many significant digits, or to twice as many places if the true value is 0."""
    return abs(value - true) <= (abs(true) or Fraction(1, 10**digits)) * Fraction(1, 10**digits)


def hard():
    """Minimise x with x z >= 1. The optimum 0 is not attained, so Newton's method cannot find it."""
    return models.lmi([1, 0], [[0, 1], [1, 0]], [[[1, 0], [0, 0]], [[0, 0], [0, 1]]])
