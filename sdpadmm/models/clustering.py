"""The relaxation of k-means clustering by Peng and Wei."""

from dataclasses import dataclass, replace

import numpy as np

from ..certify.partitions import Clusters
from ..checks.safe_bound import Extent
from ..exact.given import as_given
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline, memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import MatrixLike
from .common import one_block


def kmeans(points: MatrixLike, clusters: int) -> Problem:
    """Return the relaxation of k-means clustering, whose optimum is a lower bound on the k-means cost.

    That cost is the sum of the squared distances from the points to the means of their clusters. With the points as the
    rows of D, and W = DD', the relaxation minimises tr W - <W, X>. X is doubly non-negative, its rows add up to 1, and
    its trace is `clusters`.

    Args:
        points: An array of shape (n, d), with a point in each row.
        clusters: The number of clusters, from 1 to n.

    Returns:
        The relaxation. The `solution` of a result has shape (n,), and gives each point's cluster, counted from 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        Each of these points lies at a distance of 1 from the mean of its pair.

        >>> from sdpadmm import models, solve
        >>> result = solve(models.kmeans([[0], [2], [7], [9]], 2))
        >>> round(result.objective, 2), (result.solution == result.solution[0]).tolist()
        (4.0, [True, True, False, False])
    """
    D, clusters = arrays.matrix(points, "points"), arrays.whole(clusters, "clusters", 1)
    n = len(D)
    if clusters > n:
        raise InputError(f"clusters is {clusters}, but there are only {n} points")
    memory.require_solve(f"clustering {n:,} points", [n])
    D -= D.mean(axis=0)  # centring keeps the objective's value, and avoids a difference of large numbers
    k = np.arange(n)
    A = entry_rows(n, n + 1, (k[:, None], k[:, None], k, 1.0), (n, k, k, 1.0))
    program = one_block(-D @ D.T, A, np.append(np.ones(n), [clusters]), nonneg=True)
    program = replace(program, offset=float((D * D).sum()))
    extent, given = Extent(clusters, eigenvalue=1.0), Clusters(as_given(points).copy(), clusters)
    return problem_of(Statement(program, extent=extent, presentation=_Labels(D, clusters), given=given))


@dataclass(frozen=True)
class _Labels(Combinatorial):
    """The rounding of a relaxation to a cluster label for each point. The points are the rows of D."""

    D: Array
    clusters: int
    integral = False

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the k-means relaxation's X, and return the best cluster labels of 30 trials, and their k-means cost.

        With the points as the rows of D, each trial draws centres from the denoised points X D, and runs Lloyd's
        iteration on the points themselves.
        """
        denoised = X @ self.D
        best = min((self._lloyd(self._seeds(denoised, rng)) for _ in deadline.steps(0, 30)), key=self._cost)
        return best, self._cost(best)

    def _seeds(self, points: Array, rng: np.random.Generator) -> Array:
        """Draw the first centres from the points, as k-means++ does.

        A point's probability is proportional to its squared distance from the nearest centre so far.
        """
        centres, nearest = [], np.full(len(points), np.inf)
        for _ in range(self.clusters):
            total = nearest.sum()
            centres.append(points[rng.choice(len(points), p=nearest / total if 0 < total < np.inf else None)])
            nearest = np.minimum(nearest, ((points - centres[-1]) ** 2).sum(axis=1))
        return np.array(centres)

    def _centres(self, labels: Array) -> Array:
        """Return the mean of each cluster's points, one in each row. An empty cluster gets zero."""
        member = labels == np.arange(self.clusters)[:, None]
        return member @ self.D / np.maximum(member.sum(axis=1, keepdims=True), 1)

    def _lloyd(self, centres: Array) -> Array:
        """Run Lloyd's iteration from these centres, and return each point's label.

        It alternates between giving each point its nearest centre, and moving each centre to its cluster's mean. A
        cluster that becomes empty takes a point from one that has several.
        """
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
        """Return the sum of the squared distances from the points to the means of their clusters."""
        return float(((self.D - self._centres(labels)[labels]) ** 2).sum())
