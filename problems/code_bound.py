"""Schrijver's upper bound on A(n, d), the largest number of binary words of length n at distances of at least d.

It is from "New code upper bounds from the Terwilliger algebra and semidefinite programming" by A. Schrijver. The data
are whole numbers of very different sizes. They are kept exactly, so the proof is about the bound itself.
"""

import itertools
import math
from collections import defaultdict
from math import comb

import numpy as np
from numpy.typing import NDArray

import sdpadmm


def beta(n: int, i: int, j: int, k: int, t: int) -> int:
    """The entry (i, j) of block k for the pairs of words with the weights i and j that share t ones."""
    return sum(
        (-1) ** (u - t) * comb(u, t) * comb(n - 2 * k, u - k) * comb(n - k - u, i - u) * comb(n - k - u, j - u)
        for u in range(max(k, t), min(i, j) + 1)
    )


def model(n: int, d: int) -> sdpadmm.Problem:
    """The LMI for an even d, whose minimum is 1 - bound. A largest code can be taken to have even distances.

    A variable belongs to a triangle, the distances between three words. That of (0, 0, 0) is the constant 1.
    """
    allowed = [0, *range(d, n + 1, 2)]
    triangles = [
        sides
        for sides in itertools.combinations_with_replacement(allowed, 3)
        if sides[2] <= sides[0] + sides[1] and sum(sides) <= 2 * n
    ]

    def x(*sides: int) -> NDArray:
        """The variable of a triangle, as its coefficients. It is 0 if the code cannot have that triangle."""
        wanted = tuple(sorted(sides))
        return np.array([int(own == wanted) for own in triangles], object)

    blocks = []
    for k, is_complement in itertools.product(range(n // 2 + 1), (False, True)):
        entries = defaultdict[tuple[int, int], NDArray](lambda: x())
        for i, j in itertools.product(range(k, n - k + 1), repeat=2):
            for t in range(max(i + j - n, 0), min(i, j) + 1):
                if (far := i + j - 2 * t) in allowed:
                    own = x(0, far, far) - x(i, j, far) if is_complement else x(i, j, far)
                    entries[i, j] += beta(n, i, j, k, t) * own
        if used := [i for i in range(k, n - k + 1) if entries[i, i].any()]:
            blocks.append(np.array([[entries[i, j] for j in used] for i in used]))
    linear = set[tuple[int, ...]]()
    for i, j in itertools.product(allowed, repeat=2):
        for far in range(abs(i - j), min(i + j, 2 * n - i - j) + 1, 2):
            own, first, second = x(i, j, far), x(0, i, i), x(0, j, j)
            linear |= {tuple(row) for row in (own, first - own, x(0, 0, 0) + own - first - second) if row[1:].any()}
    blocks.append(np.array(sorted(linear), object))
    c = -sum((comb(n, i) * x(0, i, i) for i in allowed), x())
    F0, *F = ([block[..., k] for block in blocks] for k in range(len(triangles)))
    return sdpadmm.models.lmi(c[1:], F0, F)


if __name__ == "__main__":
    result = sdpadmm.solve(model(28, 8), digits=25, certify=True)
    print(result)
    assert result.proof is not None
    assert result.proof.lower is not None
    print("A(28, 8) <=", math.floor(1 - result.proof.lower))
