"""Symmetry in an assignment problem: which places are interchangeable, so that one child can stand for them all.

A place's colour is a hash of its data, which a symmetry has to keep. Colours only suggest a permutation: it counts once
it has been checked.
"""

import numpy as np

from ...prepare.symmetry.colours import mixed
from ...support.arrays import Array


def orbit_leaders(B: Array, linear: Array) -> Array:
    """Return one place from each class of interchangeable places of an assignment problem, in ascending order.

    The arguments are those of `orbit_maps`.
    """
    return np.delete(np.arange(len(B)), list(orbit_maps(B, linear)))


def orbit_maps(B: Array, linear: Array) -> dict[int, Array]:
    """Return for each place j that is interchangeable with an earlier one i a symmetry p with p[i] = j.

    B has the distances between the places, and linear[i, j] is the linear cost of facility i at place j. Two places are
    interchangeable if a permutation p with B[p][:, p] = B and linear[:, p] = linear maps one to the other. The search
    may miss such a p, which only gives more classes.
    """
    n = len(B)
    links = mixed(1 + np.unique(B, return_inverse=True)[1].reshape(n, n))
    own = np.unique(np.vstack([linear, B.diagonal()]), axis=1, return_inverse=True)[1].ravel()
    colour, is_leader, maps = _refined(links, 1 + own), np.ones(n, bool), {}
    for j in range(n):
        for i in np.flatnonzero((colour[:j] == colour[j]) & is_leader[:j]).tolist():
            p = _matching(links, colour, i, j)
            if p is not None and np.array_equal(B[np.ix_(p, p)], B) and np.array_equal(linear[:, p], linear):
                is_leader[j], maps[j] = False, p
                break
    return maps


def _refined(links: Array, colour: Array) -> Array:
    """Return the vertices' colours after colour refinement, which ends when a round tells no further vertices apart.

    The vertices are the places of an assignment problem. `colour` has an integer for each, and `links` a hash of each
    entry of their distance matrix. A round hashes a vertex's colour with the colours of all vertices and its links to
    and from them.
    """
    count = 0
    while count < (count := len(np.unique(colour))) < len(colour):
        colour = mixed(colour)
        colour = 5 * colour + mixed(links + colour).sum(axis=1) + 3 * mixed(links.T + colour).sum(axis=1)
    return colour


def _matching(links: Array, colour: Array, i: int, j: int) -> Array | None:
    """Return a permutation p with p[i] = j that may be an automorphism of a coloured graph, or None if none is found.

    `links` has a hash of each edge's weight, and `colour` an integer for each vertex. Vertex i gets a colour of its own
    in one copy of the colours, and j gets it in another. Both copies go through colour refinement, and ties are broken
    in the same way until all colours differ. Then p matches equal colours. It never backtracks, and the caller has to
    check p.
    """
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
