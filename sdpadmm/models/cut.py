"""The max-cut relaxation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Notes, Problem
from .common import gaussian_samples, is_integral, one_block, unit_diagonal, weights_of
from .spins import lowest_energy


def maxcut(graph: Any) -> Problem:
    """Maximise <L, X> / 4 with unit diagonal, where L is the Laplacian. Weights may have either sign."""
    W = weights_of(graph)
    program = one_block((W - np.diag(W.sum(axis=1))) / 4, *unit_diagonal(len(W)))
    return Problem._of(program, Notes((float(len(W)),), rounding=_Cut(W, is_integral(W))), maximize=True)


@dataclass(frozen=True)
class _Cut:
    """Random hyperplanes, then tabu search. The solution gives each vertex its side, 0 or 1."""

    W: Array
    integral: bool
    indices = False

    def __call__(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        side = lowest_energy(self.W, gaussian_samples(X, 200, rng), rng) > 0
        return side.astype(int), float(self.W[np.ix_(side, ~side)].sum())
