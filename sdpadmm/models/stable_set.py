"""Lovász's θ and Schrijver's θ+, which bound the stable set number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import deadline
from ..support.arrays import Array
from .common import one_block, vertex_weight_notice, weights_of


def theta(graph: Any, *, complement: bool = False) -> Problem:
    """Lovász's bound on the stable set number: maximise the sum of X's entries, with trace 1 and zeros on the edges.

    Args:
        graph: A symmetric adjacency matrix, dense or sparse, or a NetworkX graph.
        complement: Bound the clique number instead.

    Returns:
        The relaxation. The `solution` of a result is a stable set's vertices.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    return _relaxation(graph, complement, nonneg=False)


def theta_plus(graph: Any, *, complement: bool = False) -> Problem:
    """θ with X >= 0, which is at least as tight.

    Args:
        graph: A symmetric adjacency matrix, dense or sparse, or a NetworkX graph.
        complement: Bound the clique number instead.

    Returns:
        The relaxation. The `solution` of a result is a stable set's vertices.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    return _relaxation(graph, complement, nonneg=True)


def _relaxation(graph: Any, complement: bool, nonneg: bool) -> Problem:
    adjacent = (weights_of(graph, weighted=False) != 0) != complement
    np.fill_diagonal(adjacent, False)
    n = len(adjacent)
    i, j = np.nonzero(np.triu(adjacent))
    k = np.arange(n)
    A = entry_rows(n, len(i) + 1, (0, k, k, 1.0), (np.arange(1, len(i) + 1), i, j, 2.0))
    program = one_block(np.full((n, n), -1.0), A, np.append(1.0, np.zeros(len(i))), nonneg=nonneg)
    return problem_of(Statement(program, True, Extent(1.0), StableSet(adjacent, vertex_weight_notice(graph))))


@dataclass(frozen=True)
class StableSet(Combinatorial):
    """Greedy sets guided by rows of X, each improved by swaps that keep its size until a vertex can be added."""

    adjacent: Array
    notice: str = ""
    integral = True
    indices = True

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        weight = np.diag(X)
        guides = [weight, *X[np.argsort(-weight)[:15]]]
        best = max((self._search(guide, rng) for guide in guides), key=len)
        return best, float(len(best))

    def _search(self, guide: Array, rng: np.random.Generator) -> Array:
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
