"""The changes of sign that take a feasible v to another, and a local search over them.

If v lists monomials, negating one variable negates some of its entries. The sweeps see such a better neighbour only
faintly, while trying it costs next to nothing. A flip negates the entries i with f_i = 1. It keeps each class together
if f_a + f_b = f_c + f_d, modulo 2, for any two of its entries (a, b) and (c, d). So the flips form a null space.
"""

import numpy as np

from ....linalg import csr
from ....support.arrays import Array
from .moments import Moments

_SAMPLE = 10  # equations are eliminated so many at a time, per unit of the order
_GAIN = 1e-9  # a flip is taken if it lowers the value by this fraction of the sum of its terms' sizes


def generators(moments: Moments, rng: np.random.Generator) -> Array:
    """Return a basis of the flips that keep M₀ + L, as the columns of a matrix of zeros and ones.

    Each column has one of the earliest entries as its own. With monomials listed by degree, it negates one variable.
    """
    n, B, E = moments.order, moments.B, moments.E
    (i, j), filled = np.triu_indices(n), np.flatnonzero(csr.row_lengths(B))
    first = np.zeros(B.shape[1], int)
    first[B.indices[::-1]] = filled[::-1]
    # Pairs of entries that have to change sign together: in a class, in a row of E, or with the first diagonal entry.
    constant = np.flatnonzero(np.abs(moments.M0) > _GAIN * np.abs(moments.M0).max())
    one = np.concatenate([filled, first[E.indices], constant])
    other = np.concatenate([first[B.indices], first[E.indices[E.indptr[csr.row_of_entry(E)]]], 0 * constant])
    equations, pivots = np.array([i[one], j[one], i[other], j[other]]).T, dict[int, int]()
    while True:
        for a, b, c, d in equations[rng.integers(len(equations), size=_SAMPLE * n)].tolist():
            _eliminate(pivots, 1 << a ^ 1 << b ^ 1 << c ^ 1 << d)
        F = _null_space(pivots, n)
        label = np.packbits(F, axis=1)
        equations = equations[np.bitwise_xor.reduce(label[equations.T]).any(axis=1)]
        if not len(equations):
            return F * 1.0


def _eliminate(pivots: dict[int, int], equation: int) -> None:
    """Add an equation modulo 2, given by its bits, to `pivots`, which has at most one for each highest bit."""
    while equation and (top := equation.bit_length() - 1) in pivots:
        equation ^= pivots[top]
    if equation:
        pivots[top] = equation


def _null_space(pivots: dict[int, int], n: int) -> Array:
    """Return a basis of the solutions of the equations `pivots` on n bits, as the columns of a Boolean matrix."""
    free = [k for k in range(n) if k not in pivots]
    F = np.zeros((n, len(free)), bool)
    F[free, np.arange(len(free))] = True
    for top in sorted(pivots):
        bits = np.unpackbits(np.frombuffer(pivots[top].to_bytes(n // 8 + 1, "little"), np.uint8), bitorder="little")
        F[top] = np.logical_xor.reduce(F[np.flatnonzero(bits[:top])])
    return F


def descended(v: Array, Y: Array, F: Array) -> Array:
    """Return v after the best flip among F's columns has been taken for as long as one lowers v'Yv."""
    least = _GAIN * (np.abs(v) @ np.abs(Y) @ np.abs(v))
    while True:
        flipped = v[:, None] * F
        gains = 4 * ((v[:, None] - flipped) * (Y @ flipped)).sum(axis=0)
        if not gains.max(initial=0.0) > least:
            return v
        v = v - 2 * flipped[:, gains.argmax()]
