"""The max-cut relaxation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks.safe_bound import Extent
from ..presentation import Combinatorial
from ..problem import Problem, Statement, problem_of
from ..support.arrays import Array
from .common import gaussian_samples, is_integral, one_block, unit_diagonal, weights_of
from .spins import lowest_energy


def maxcut(graph: Any) -> Problem:
    """Maximise <L, X> / 4 with unit diagonal, where L is the Laplacian. Weights may have either sign."""
    W = weights_of(graph)
    program = one_block((W - np.diag(W.sum(axis=1))) / 4, *unit_diagonal(len(W)))
    return problem_of(Statement(program, True, Extent(len(W)), _Cut(W, is_integral(W))))


@dataclass(frozen=True)
class _Cut(Combinatorial):
    """Random hyperplanes, then tabu search. The solution gives each vertex its side, 0 or 1."""

    W: Array
    integral: bool

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        side = lowest_energy(self.W, gaussian_samples(X, 200, rng), rng) > 0
        return side.astype(int), float(self.W[np.ix_(side, ~side)].sum())
