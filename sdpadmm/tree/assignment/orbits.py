"""Which places are interchangeable. Colours only suggest a permutation: it counts once it has been checked."""

import numpy as np

from ...prepare.symmetry.colours import mixed
from ...support.arrays import Array


def orbit_leaders(B: Array, linear: Array) -> Array:
    """One place j of each orbit of the permutations that keep B, and the columns of `linear`."""
    n = len(B)
    links = mixed(1 + np.unique(B, return_inverse=True)[1].reshape(n, n))
    own = np.unique(np.vstack([linear, B.diagonal()]), axis=1, return_inverse=True)[1].ravel()
    colour, leader = _refined(links, 1 + own), np.arange(n)
    for j in range(n):
        for i in np.flatnonzero((colour[:j] == colour[j]) & (leader[:j] == np.arange(j))).tolist():
            p = _matching(links, colour, i, j)
            if p is not None and np.array_equal(B[np.ix_(p, p)], B) and np.array_equal(linear[:, p], linear):
                leader[j] = i
                break
    return np.flatnonzero(leader == np.arange(n))


def _refined(links: Array, colour: Array) -> Array:
    count = 0
    while count < (count := len(np.unique(colour))) < len(colour):
        colour = mixed(colour)
        colour = 5 * colour + mixed(links + colour).sum(axis=1) + 3 * mixed(links.T + colour).sum(axis=1)
    return colour


def _matching(links: Array, colour: Array, i: int, j: int) -> Array | None:
    """A p with p[i] = j that keeps the colours, as ever more places are told apart. It never backtracks."""
    first, second, places = colour, colour, np.arange(len(colour))
    for _ in places:
        first, second = _refined(links, mixed(first) + (places == i)), _refined(links, mixed(second) + (places == j))
        ours, theirs = first.argsort(kind="stable"), second.argsort(kind="stable")
        if not np.array_equal(first[ours], second[theirs]):
            return None
        if not (ties := np.flatnonzero(first[ours[1:]] == first[ours[:-1]])).size:
            return theirs[ours.argsort()]
        i, j = ours[ties[0]], theirs[ties[0]]
    return None
