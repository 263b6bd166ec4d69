"""Groups of variables such that each term and each constraint lies within one, so that each gets a moment matrix.

This is the correlative sparsity of Waki, Kim, Kojima and Muramatsu, "Sums of squares and semidefinite program
relaxations for polynomial optimization problems with structured sparsity".
"""

import functools
import heapq
import math

import numpy as np

from .terms import Terms

_SMALL = 30  # a single moment matrix of at most this order costs little, and gives a stronger bound than several


@functools.lru_cache(1024)
def count_of(reals: int, spins: int, degree: int) -> int:
    """Return the number of monomials up to a degree, in so many real variables and spins."""
    return sum(math.comb(spins, k) * math.comb(reals + degree - k, reals) for k in range(min(spins, degree) + 1))


def multiplier_degrees(polynomials: Terms, is_equality: np.ndarray, order: int) -> np.ndarray:
    """Return the degree of the monomials in each constraint's multiplier, or in the squares of an inequality's."""
    return (2 * order - polynomials.degrees) // np.where(is_equality, 1, 2)


def cliques_of(polynomials: Terms, is_equality: np.ndarray, order: int, *, sparse: bool) -> list[list[int]]:
    """Return the cliques for a relaxation of this order, each sorted. The first polynomial is the objective.

    What a clique shares with all earlier ones lies within one of them. There is only one unless `sparse`.
    """
    is_real, pad = polynomials.alphabet.is_real.tolist(), polynomials.alphabet.pad

    def size(group: set[int] | list[int]) -> int:
        """Return the order of the moment matrix of some variables."""
        reals = sum(map(is_real.__getitem__, group))
        return count_of(reals, len(group) - reals, order)

    used = np.setdiff1d(polynomials.words, [pad]).tolist()
    if not sparse or size(used) <= _SMALL:
        return [used]
    # A constraint with a constant multiplier only needs its terms to lie in cliques, as the objective does.
    is_linked = multiplier_degrees(polynomials, is_equality, order) > 0
    is_linked[0] = False
    words, neighbours = polynomials.words[~is_linked[polynomials.rows]].astype(np.int64), {k: set[int]() for k in used}
    first, second = np.triu_indices(words.shape[1], 1)
    for key in np.unique((words[:, first] * pad + words[:, second])[words[:, second] != pad]).tolist():
        neighbours[key // pad].add(key % pad)
        neighbours[key % pad].add(key // pad)
    for support in {tuple(polynomials.supports[row]) for row in np.flatnonzero(is_linked).tolist()}:
        if len(support) == len(used):
            return [used]
        for k in support:
            neighbours[k].update(support)
    cliques, parents = _eliminated(neighbours)
    # A clique joins its parent if the eigenvalues of one matrix cost no more than those of two.
    kept = []
    for clique, parent in zip(cliques, parents, strict=True):
        if parent >= 0 and size(clique | cliques[parent]) ** 3 <= size(clique) ** 3 + size(cliques[parent]) ** 3:
            cliques[parent] |= clique
        else:
            kept.append(sorted(clique))
    return kept[::-1] if sum(size(clique) ** 3 for clique in kept) < size(used) ** 3 else [used]


def _eliminated(neighbours: dict[int, set[int]]) -> tuple[list[set[int]], list[int]]:
    """Eliminate the vertices of a graph by minimum degree, and return the clique of each step with that of its parent.

    A clique has the vertex and its neighbours at that time. Its parent is a later one that has those neighbours, or -1.
    """
    for vertex, own in neighbours.items():
        own.discard(vertex)
    heap = sorted((len(own), vertex) for vertex, own in neighbours.items())
    cliques, step_of = list[set[int]](), dict[int, int]()
    while neighbours:
        degree, vertex = heapq.heappop(heap)
        if vertex not in neighbours or degree != len(own := neighbours[vertex]):
            continue
        gone = list(neighbours) if degree == len(neighbours) - 1 else [vertex]  # the rest may be one clique
        step_of |= dict.fromkeys(gone, len(cliques))
        cliques.append(own | {vertex})
        for one in gone:
            del neighbours[one]
        for other in own if neighbours else ():
            neighbours[other] |= own
            neighbours[other] -= {other, vertex}
            heapq.heappush(heap, (len(neighbours[other]), other))
    later = ([step_of[vertex] for vertex in clique if step_of[vertex] > k] for k, clique in enumerate(cliques))
    return cliques, [min(steps, default=-1) for steps in later]
