"""The relaxation of k-means clustering by Peng and Wei."""

from dataclasses import dataclass, replace

import numpy as np

from ..certify.partitions import Clusters
from ..checks.safe_bound import Extent
from ..exact.given import as_given, fits_doubles
from ..exact.rationals import Rationals
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline, memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import MatrixLike
from .common import one_block

_TRIALS = 15  # the starts of the search that rounds a relaxation
_MOST_STEPS = 200  # of one descent
_CLEAR_GAIN = 1e-9  # a point moves only if that saves this fraction of its cost, so that rounding starts no cycle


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
    P, clusters = arrays.matrix(points, "points"), arrays.whole(clusters, "clusters", 1)
    n = len(P)
    if clusters > n:
        raise InputError(f"clusters is {clusters}, but there are only {n} points")
    memory.require_solve(f"clustering {n:,} points", [n])
    remainders = np.zeros_like(P)
    if not fits_doubles(exact := as_given(points)):
        P, remainders = _in_two_doubles(exact, int(np.square(P - np.median(P, axis=0)).sum(axis=1).argmin()))
    D = P - P.mean(axis=0)  # centring keeps the objective's value, and avoids a difference of large numbers
    k = np.arange(n)
    A = entry_rows(n, n + 1, (k[:, None], k[:, None], k, 1.0), (n, k, k, 1.0))
    program = one_block(-D @ D.T, A, np.append(np.ones(n), [clusters]), nonneg=True)
    program = replace(program, offset=float((D * D).sum()))
    extent, given = Extent(clusters, eigenvalue=1.0), Clusters(exact.copy(), clusters)
    presentation = Clustering(P, remainders, P - np.median(P, axis=0), clusters)
    return problem_of(Statement(program, extent=extent, presentation=presentation, given=given))


def _in_two_doubles(points: Array, origin: int) -> tuple[Array, Array]:
    """Return the points less the one with the index `origin`, as doubles and as what those leave over.

    Doubles alone would merge timestamps in nanoseconds.
    """
    exact = Rationals.of(points)
    numerators = exact.numerators.reshape(points.shape)
    shifted = Rationals((numerators - numerators[origin]).ravel(), exact.over)
    doubles = shifted.floats()
    return doubles.reshape(points.shape), (shifted + Rationals.of(-doubles)).floats().reshape(points.shape)


@dataclass(frozen=True)
class Clustering(Combinatorial):
    """The rounding of a relaxation to a cluster label for each point.

    The points are `points` plus the `remainders` that doubles cannot hold.
    The search uses D, the points less their median.
    """

    points: Array
    remainders: Array
    D: Array
    clusters: int
    integral = False

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the k-means relaxation's X, and return a cluster label for each point, and their k-means cost."""
        labels = self.searched(X, _TRIALS, rng)
        return labels, self.value(labels)

    def searched(self, X: Array | None, trials: int, rng: np.random.Generator) -> Array:
        """Return the best labels that local searches find from a relaxation's X, or with None from the points alone.

        So many `trials` each draw their own first centres. As many again each move one centre of the best clustering so
        far to a point that is far from its own.
        """
        starts = (self._spread(rng) if X is None else self._pivots(X, rng) for _ in deadline.steps(0, trials))
        best = min(map(self._descended, starts), key=self.value)
        for _ in deadline.steps(0, trials):
            centres = self._centres(best, self.D)
            centres[rng.integers(self.clusters)] = self.D[_drawn(np.square(self.D - centres[best]).sum(axis=1), rng)]
            best = min(best, self._descended(centres), key=self.value)
        return best

    def value(self, labels: Array) -> float:
        """Return the sum of the squared distances from the points to the means of their clusters.

        Each point is first taken relative to one point of its own cluster. So no digits are lost to the distances
        between clusters, and a cluster of equal points costs exactly 0.
        """
        _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
        offsets = self._differences(np.arange(len(labels)), firsts[labels])
        return float(np.square(offsets - self._centres(labels, offsets)[labels]).sum())

    def squared_distances(self) -> Array:
        """Return the matrix of the squared distances between the points, each with a small relative error."""
        from scipy.spatial.distance import cdist  # slow to import

        if not self.remainders.any():
            return cdist(self.points, self.points, "sqeuclidean")
        everyone = np.arange(len(self.points))
        return np.array([np.square(self._differences(everyone, everyone[[i]])).sum(axis=1) for i in everyone])

    def _differences(self, these: Array, those: Array) -> Array:
        """Return the differences of the points with these indices and those."""
        return (self.points[these] - self.points[those]) + (self.remainders[these] - self.remainders[those])

    def _spread(self, rng: np.random.Generator) -> Array:
        """Draw first centres from the points, as k-means++ does.

        A point's probability is proportional to its squared distance from the nearest centre so far.
        """
        centres, nearest = [], np.full(len(self.D), np.inf)
        for _ in range(self.clusters):
            centres.append(self.D[_drawn(nearest, rng)])
            nearest = np.minimum(nearest, np.square(self.D - centres[-1]).sum(axis=1))
        return np.array(centres)

    def _pivots(self, X: Array, rng: np.random.Generator) -> Array:
        """Draw first centres from the rows of X D, by the pivots of a randomised Cholesky factorisation of X.

        If X is the matrix of a clustering, row i of X D is the mean of the cluster of point i. Each pivot then clears
        its own cluster from the diagonal, so every cluster is drawn once.
        """
        pivots, left, L = [], X.diagonal().copy(), np.zeros((self.clusters, len(X)))
        for k in range(self.clusters):
            pivots.append(i := _drawn(left, rng))
            if left[i] > 0:
                L[k] = (X[i] - L[:k, i] @ L[:k]) / np.sqrt(left[i])
            left = np.maximum(left - np.square(L[k]), 0.0)
        return X[pivots] @ self.D

    def _centres(self, labels: Array, points: Array) -> Array:
        """Return the mean of each cluster's `points`, one in each row. An empty cluster gets zero."""
        member = labels == np.arange(self.clusters)[:, None]
        return member @ points / np.maximum(member.sum(axis=1, keepdims=True), 1)

    def _descended(self, centres: Array) -> Array:
        """Return the labels at which Lloyd's iteration from these centres ends, after moves of single points too.

        The iteration gives each point its nearest centre, and moves each centre to its cluster's mean. A cluster that
        becomes empty takes a point from one that has several. Where that changes nothing, Hartigan's move is tried.
        """
        from scipy.spatial.distance import cdist  # slow to import

        labels = np.full(len(self.D), -1)
        for _ in deadline.steps(0, _MOST_STEPS):
            distances = cdist(self.D, centres, "sqeuclidean")
            before, labels = labels, distances.argmin(axis=1)
            for empty in np.flatnonzero(np.bincount(labels, minlength=self.clusters) == 0):
                labels[np.argmax(np.bincount(labels)[labels] > 1)] = empty
            if (labels == before).all() and not _move_one(labels, distances):
                break
            centres = self._centres(labels, self.D)
        return labels


def _drawn(weights: Array, rng: np.random.Generator) -> int:
    """Draw an index with a probability in proportion to its weight, or evenly if their sum is 0 or not finite."""
    sums = np.maximum(weights, 0.0).cumsum()
    if not 0 < sums[-1] < np.inf:
        return int(rng.integers(len(sums)))
    return min(int(sums.searchsorted(rng.random() * sums[-1], side="right")), len(sums) - 1)


def _move_one(labels: Array, distances: Array) -> bool:
    """Move the one point to another cluster that lowers the cost most, in place, and return whether there is one.

    `distances` are the squared ones to the clusters' means. A point at the squared distance d adds d s / (s + 1) to a
    cluster of s others.
    """
    points, sizes = np.arange(len(labels)), np.bincount(labels)
    saved = distances[points, labels] * (sizes / np.maximum(sizes - 1, 1) * (sizes > 1))[labels]
    gains = (1 - _CLEAR_GAIN) * saved[:, None] - distances * (sizes / (sizes + 1))
    gains[points, labels] = 0.0
    point, cluster = divmod(int(gains.argmax()), len(sizes))
    if is_better := gains[point, cluster] > 0:
        labels[point] = cluster
    return bool(is_better)
