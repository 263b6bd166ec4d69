"""The max-cut relaxation."""

from dataclasses import dataclass, replace

import numpy as np

from ..certify.binary import Cuts
from ..checks.safe_bound import Extent
from ..cones import PSD
from ..linalg import csr, packing
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..program import Layout
from ..program.family import Family
from ..program.program import from_rows
from ..support import arrays
from ..support.arrays import Array, Sparse
from ..support.given import GraphLike
from .common import exact_edges, gaussian_samples, is_integral, sparse_weights, unit_diagonal, vertex_weight_notice
from .spins import annealed, lowest_energy
from .triangles import Triangles

_TABU_UP_TO = 2000  # vertices. A larger graph is rounded by annealing, as the tabu search needs a dense matrix


def maxcut(graph: GraphLike, *, triangles: bool = False) -> Problem:
    """Return the relaxation of the maximum cut of a graph, whose optimum is an upper bound on the weight of any cut.

    It maximises <L, X> / 4 over the positive semidefinite X with a unit diagonal, where L is the graph's Laplacian.

    Args:
        graph: A symmetric weight matrix of shape (n, n), dense or sparse, or a NetworkX graph. Weights may have either
            sign.
        triangles: Whether to add all triangle inequalities. Only those that matter are ever stored. The default is
            False.

    Returns:
        The relaxation. The `solution` of a result has shape (n,), and gives each vertex's side of the cut, 0 or 1.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        A cut takes at most two edges of a triangle. The plain relaxation gives 9/4.

        >>> from sdpadmm import models, solve
        >>> graph = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
        >>> result = solve(models.maxcut(graph))
        >>> round(result.objective, 3), result.solution_value
        (2.25, 2.0)
        >>> round(solve(models.maxcut(graph, triangles=True)).objective, 3)
        2.0
    """
    W = sparse_weights(graph)
    n, vertices = W.shape[0], np.arange(W.shape[0])
    cost = packing.entry_rows(
        n, 1, (0, csr.row_of_entry(W), W.indices, W.data / 4), (0, vertices, vertices, W.sum(axis=1) / -4)
    )
    A, b = unit_diagonal(n)
    program = from_rows(Layout([PSD(n)]), csr.stacked(cost, A), b)
    if arrays.flag(triangles, "triangles"):
        program = replace(program.expanded(), family=Family(Triangles(n)))
    given, presentation = (
        Cuts(n, exact_edges(graph, W), Triangles(n).rows),
        Cut(W, is_integral(W.data), vertex_weight_notice(graph)),
    )
    return problem_of(Statement(program, True, Extent(n), presentation, given=given))


@dataclass(frozen=True)
class Cut(Combinatorial):
    """The rounding of a relaxation to a cut of the graph with weights W, by random hyperplanes and a local search.

    A solution gives each vertex its side of the cut, 0 or 1.
    """

    W: Sparse
    integral: bool
    notice: str = ""

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the max-cut relaxation's X to a cut, and return each vertex's side, 0 or 1, and the cut's weight.

        The signs of 200 samples from N(0, X) give random-hyperplane cuts, and a local search improves the best of them.
        """
        return self._improved(gaussian_samples(X, 200, rng), rng)

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the max-cut relaxation's X = R R' without forming it, and return the cut and its weight.

        A cut gives each vertex's side, 0 or 1. Random hyperplanes split the rows of R, and a local search improves the
        best of those cuts.
        """
        return self._improved(rng.standard_normal((200 if len(R) <= _TABU_UP_TO else 20, R.shape[1])) @ R.T, rng)

    def _improved(self, samples: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Return the best cut that a local search finds from the signs of the rows of `samples`, and its weight.

        The cut gives each vertex's side, 0 or 1. The search is a tabu search, or simulated annealing on a large graph.
        """
        W = self.W
        spins = lowest_energy(W.toarray(), samples, rng) if W.shape[0] <= _TABU_UP_TO else annealed(W, samples, rng)
        side = spins > 0
        return side.astype(int), float(W.data[side[csr.row_of_entry(W)] & ~side[W.indices]].sum())
