"""Lovász's θ and Schrijver's θ+, which bound the stable set number."""

from dataclasses import dataclass

import numpy as np

from ..certify.binary import StableSets
from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import deadline
from ..support.arrays import Array, flag
from ..support.given import GraphLike
from .common import one_block, vertex_weight_notice, weights_of


def theta(graph: GraphLike, *, complement: bool = False) -> Problem:
    """Return the program for Lovász's θ of a graph, which is an upper bound on the size of a stable set.

    It maximises the sum of the entries of a positive semidefinite X that has trace 1, and zeros on the edges.

    Args:
        graph: A symmetric adjacency matrix of shape (n, n), dense or sparse, or a NetworkX graph.
        complement: Whether to take the complement of the graph, and so bound the size of a clique. The default is
            False.

    Returns:
        The relaxation. The `solution` of a result lists the vertices of a stable set, or of a clique, counted from 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The cycle on five vertices has θ = √5, and its largest stable sets have two vertices.

        >>> import numpy as np
        >>> from sdpadmm import models, solve
        >>> step = np.roll(np.eye(5), 1, axis=1)
        >>> result = solve(models.theta(step + step.T))
        >>> round(result.objective, 3), len(result.solution)
        (2.236, 2)
    """
    return _relaxation(graph, complement, nonneg=False)


def theta_plus(graph: GraphLike, *, complement: bool = False) -> Problem:
    """Return the program for Schrijver's θ+ of a graph: that of `theta`, with no negative entry in X.

    Its bound on the size of a stable set is at least as tight as θ.

    Args:
        graph: A symmetric adjacency matrix of shape (n, n), dense or sparse, or a NetworkX graph.
        complement: Whether to take the complement of the graph, and so bound the size of a clique. The default is
            False.

    Returns:
        The relaxation. The `solution` of a result lists the vertices of a stable set, or of a clique, counted from 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The largest stable set of a path on three vertices has its two ends.

        >>> from sdpadmm import models, solve
        >>> result = solve(models.theta_plus([[0, 1, 0], [1, 0, 1], [0, 1, 0]]))
        >>> round(result.objective, 3), result.solution.tolist()
        (2.0, [0, 2])
    """
    return _relaxation(graph, complement, nonneg=True)


def _relaxation(graph: GraphLike, complement: bool, nonneg: bool) -> Problem:
    """Return the program for θ of the graph or of its complement, or for θ+ if `nonneg` is true."""
    adjacent = (weights_of(graph, weighted=False) != 0) != flag(complement, "complement")
    np.fill_diagonal(adjacent, False)
    n = len(adjacent)
    i, j = np.nonzero(np.triu(adjacent))
    k = np.arange(n)
    A = entry_rows(n, len(i) + 1, (0, k, k, 1.0), (np.arange(1, len(i) + 1), i, j, 2.0))
    program = one_block(np.full((n, n), -1.0), A, np.append([1.0], np.zeros(len(i))), nonneg=nonneg)
    presentation = StableSet(adjacent, vertex_weight_notice(graph))
    return problem_of(Statement(program, True, Extent(1.0), presentation, given=StableSets(adjacent)))


@dataclass(frozen=True)
class StableSet(Combinatorial):
    """The rounding of a relaxation to a stable set of the graph with the boolean adjacency matrix `adjacent`."""

    adjacent: Array
    notice: str = ""
    integral = True
    indices = True

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the θ relaxation's X, and return the vertices of the largest stable set found, and their number.

        Tabu searches take their priorities for the vertices from X: one from its diagonal, and one from each of the 15
        rows with the largest diagonal entries.
        """
        weight = np.diag(X)
        guides = [weight, *X[np.argsort(-weight)[:15]]]
        best = max((self._search(guide, rng) for guide in guides), key=len)
        return best, float(len(best))

    def _search(self, guide: Array, rng: np.random.Generator) -> Array:
        """Return the largest stable set that a tabu search meets. `guide` has a priority for each vertex.

        A step adds the vertex of highest priority that has no neighbour in the set. If there is none, it swaps in a
        random one with the fewest such neighbours. Those leave the set, and may not return for a few steps.
        """
        n = len(guide)
        chosen, neighbours, barred = np.zeros(n, bool), np.zeros(n, int), np.zeros(n, int)
        best = np.zeros(0, int)
        for step in range(1, n + 500):
            allowed = ~chosen & (barred < step)
            if (free := np.flatnonzero(allowed & (neighbours == 0))).size:
                vertex = free[guide[free].argmax()]
            elif deadline.passed():  # the greedy set is complete
                break
            elif allowed.any():
                vertex = rng.choice(np.flatnonzero(allowed & (neighbours == neighbours[allowed].min())))
            else:
                continue
            for other in np.flatnonzero(chosen & self.adjacent[vertex]):
                chosen[other], barred[other] = False, step + 3 + rng.integers(8)
                neighbours -= self.adjacent[other]
            chosen[vertex] = True
            neighbours += self.adjacent[vertex]
            if chosen.sum() > len(best):
                best = np.flatnonzero(chosen)
        return best
