"""The relaxation of k-means clustering by Peng and Wei."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline, memory
from ..support.arrays import Array
from ..support.errors import InputError
from .common import one_block


def kmeans(points: Any, clusters: int) -> Problem:
    """A lower bound on the k-means cost of the rows D of `points`: min tr W - <W, X> for W = DD'.

    X is doubly non-negative, its rows add up to 1, and its trace is `clusters`.

    Args:
        points: A point in each row.
        clusters: How many there are.

    Returns:
        The relaxation. The `solution` of a result is each point's cluster.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    D, clusters = arrays.matrix(points, "points"), arrays.whole(clusters, "clusters", 1)
    n = len(D)
    if clusters > n:
        raise InputError(f"clusters is {clusters}, but there are only {n} points")
    memory.require_solve(f"clustering {n:,} points", [n])
    D -= D.mean(axis=0)  # the value is the same, and it is no longer a difference of large numbers
    k = np.arange(n)
    A = entry_rows(n, n + 1, (k[:, None], k[:, None], k, 1.0), (n, k, k, 1.0))
    program = one_block(-D @ D.T, A, np.append(np.ones(n), clusters), nonneg=True)
    program = replace(program, offset=float((D * D).sum()))
    return problem_of(Statement(program, extent=Extent(clusters, eigenvalue=1.0), presentation=_Labels(D, clusters)))


@dataclass(frozen=True)
class _Labels(Combinatorial):
    """Centres drawn as in k-means++ from the denoised points X D, then Lloyd's iteration on the points themselves."""

    D: Array
    clusters: int
    integral = False

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        denoised = X @ self.D
        best = min((self._lloyd(self._seeds(denoised, rng)) for _ in deadline.steps(0, 30)), key=self._cost)
        return best, self._cost(best)

    def _seeds(self, points: Array, rng: np.random.Generator) -> Array:
        centres, nearest = [], np.full(len(points), np.inf)
        for _ in range(self.clusters):
            total = nearest.sum()
            centres.append(points[rng.choice(len(points), p=nearest / total if 0 < total < np.inf else None)])
            nearest = np.minimum(nearest, ((points - centres[-1]) ** 2).sum(axis=1))
        return np.array(centres)

    def _centres(self, labels: Array) -> Array:
        member = labels == np.arange(self.clusters)[:, None]
        return member @ self.D / np.maximum(member.sum(axis=1, keepdims=True), 1)

    def _lloyd(self, centres: Array) -> Array:
        labels = np.full(len(self.D), -1)
        for _ in deadline.steps(0, 100):
            before, labels = labels, ((centres * centres).sum(axis=1) - 2 * self.D @ centres.T).argmin(axis=1)
            for empty in np.setdiff1d(np.arange(self.clusters), labels):
                labels[np.argmax(np.bincount(labels)[labels] > 1)] = empty
            if (labels == before).all():
                break
            centres = self._centres(labels)
        return labels

    def _cost(self, labels: Array) -> float:
        return float(((self.D - self._centres(labels)[labels]) ** 2).sum())
