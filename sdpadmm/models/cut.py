"""The max-cut relaxation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from .common import gaussian_samples, is_integral, sparse_weights, unit_diagonal, vertex_weight_notice
from .spins import annealed, lowest_energy
from .triangles import Triangles

_TABU_UP_TO = 2000  # vertices; the search holds a whole matrix


def maxcut(graph: Any, *, triangles: bool = False) -> Problem:
    """Maximise <L, X> / 4 with unit diagonal, where L is the Laplacian. Weights may have either sign.

    Args:
        graph: A symmetric adjacency matrix, dense or sparse, or a NetworkX graph.
        triangles: Add all triangle inequalities, of which only those that matter are ever stored.

    Returns:
        The relaxation. The `solution` of a result is each vertex's side, 0 or 1.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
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
    return problem_of(Statement(program, True, Extent(n), Cut(W, is_integral(W.data), vertex_weight_notice(graph))))


@dataclass(frozen=True)
class Cut(Combinatorial):
    """Random hyperplanes, then a local search. The solution gives each vertex its side, 0 or 1."""

    W: Sparse
    integral: bool
    notice: str = ""

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return self._improved(gaussian_samples(X, 200, rng), rng)

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return self._improved(rng.standard_normal((200 if len(R) <= _TABU_UP_TO else 20, R.shape[1])) @ R.T, rng)

    def _improved(self, samples: Array, rng: np.random.Generator) -> tuple[Array, float]:
        W = self.W
        spins = lowest_energy(W.toarray(), samples, rng) if W.shape[0] <= _TABU_UP_TO else annealed(W, samples, rng)
        side = spins > 0
        return side.astype(int), float(W.data[side[csr.row_of_entry(W)] & ~side[W.indices]].sum())
