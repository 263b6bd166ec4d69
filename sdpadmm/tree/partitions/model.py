"""The two models of a partition, as the nodes need them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...linalg.cancellation import ROUNDING
from ...models.clustering import Clustering
from ...models.labelling import Labelling
from ...support.arrays import Array
from ..kind import Found, Values, spacing_of
from ..patience import Patience
from .groups import Groups, summed
from .sweeps import GraphSweeps, MeansSweeps, Sweeps

_FIRST_TRIALS, _TRIALS = 5, 3  # the starts of a search for clusterings: before any relaxation, and from one
_ROOTS_STEPS, _STEPS = 10, 2  # the steps of a tabu search for each vertex: at the root, and at other nodes
# One pair of points says little about a clustering, and its bound rises less steadily than a graph's. So a node takes
# its rate of gain over this many rounds, and is as slow to branch as if that made this many children.
_WINDOW, _AS_CHILDREN = 6, 8


class PartitionModel(ABC):
    """The problem of minimising <C, Y> + constant over the partitions into `fewest` to k parts.

    The items of the mask `apart` must not share a part. A nonzero entry of Y is at least 1 / `largest`.
    """

    C: Array
    constant: float
    k: int
    fewest: int
    apart: Array
    largest: int
    values: Values

    @abstractmethod
    def data(self) -> list[Array]:
        """Return the arrays that define the model."""

    @abstractmethod
    def found(self, labels: Array) -> Found:
        """Return a label for each item with their value, which is inf if they are not feasible."""

    @abstractmethod
    def guess(self) -> Found:
        """Return labels that need no relaxation."""

    @abstractmethod
    def rounded(self, Y: Array, thorough: bool, rng: np.random.Generator) -> Found:
        """Return the labels that a local search finds from a relaxation's Y, which has a row for each item."""

    @abstractmethod
    def sweeps(self, groups: Groups) -> tuple[Sweeps, float]:
        """Return the splitting for a node with these groups, and the constant that its objective lacks."""

    @abstractmethod
    def centre(self, n: int) -> Array:
        """Return a Y of order n that favours no pair, as a cold start."""

    @abstractmethod
    def patience(self, expected: float | None) -> Patience:
        """Return the rule for when to branch, for a node whose children should take the `expected` rounds."""

    @abstractmethod
    def _entries(self, sizes: Array) -> Array:
        """Return the entry of Y within a part, for parts of these sizes."""

    def best_of(self, labellings: Array, groups: Groups) -> Iterator[Found]:
        """Yield the best of these feasible rows of labels for the groups, or nothing if there are none."""
        if len(labellings):
            same = labellings[:, :, None] == labellings[:, None]
            costs = np.vecdot((same * summed(self.C, groups.owner)).sum(axis=2), self._entries(same @ groups.sizes))
            yield self.found(labellings[costs.argmin(), groups.owner])


class GraphModel(PartitionModel):
    """Frequency assignment, or max-k-cut with its sign changed. C is half the weight matrix."""

    def __init__(self, labelling: Labelling) -> None:
        """Take the model's data, and find the range of its values, and their spacing or else their rounding error."""
        self._labelling, W = labelling, labelling.W
        self.C, self.constant, self.apart = W / 2, -float(W.sum()) / 2 * labelling.is_cut, labelling.apart
        self.k, self.fewest, self.largest = labelling.k, 0, 1
        spacing = spacing_of(W)
        rounding = 0.0 if spacing else ROUNDING * len(W) * float(np.abs(W).sum())
        least, most = (self.constant + float(side(self.C, 0.0).sum()) for side in (np.minimum, np.maximum))
        # With no negative weight, no interference is exactly 0, which has to be provable however the weights round.
        least -= rounding / 4 * bool(labelling.is_cut or least)
        self.values = Values(least, most + rounding / 4, spacing, 0.0, rounding)

    def __str__(self) -> str:
        """Return the counts of vertices and labels, for the progress display."""
        return f"{len(self.C):,} vertices, {self.k:,} labels"

    def data(self) -> list[Array]:
        """Return the weights, the pairs that are apart, the number of labels, and whether the model is a cut."""
        return [self.C, self.apart, np.array([self.k, self._labelling.is_cut], float)]

    def found(self, labels: Array) -> Found:
        """Return the labels with their interference, or with minus the weight of their cut."""
        value = self._labelling.value(labels)
        return Found(-value if self._labelling.is_cut else value, labels)

    def guess(self) -> Found:
        """Return the labels 0, 1, ..., k - 1 in turn."""
        return self.found(np.arange(len(self.C)) % min(self.k, len(self.C)))

    def rounded(self, Y: Array, thorough: bool, rng: np.random.Generator) -> Found:
        """Return the labels that one tabu search finds from Y. A `thorough` one takes more steps."""
        steps = (_ROOTS_STEPS if thorough else _STEPS) * len(Y)
        return self.found(self._labelling.searched(Y - 1 / self.k, 1, steps, rng))

    def sweeps(self, groups: Groups) -> tuple[Sweeps, float]:
        """Return a node's splitting, and its constant, which includes the weights within the groups."""
        C = summed(self.C, groups.owner)
        return GraphSweeps(C - np.diag(C.diagonal()), groups.apart, self.k), self.constant + float(C.trace())

    def centre(self, n: int) -> Array:
        """Return the mean of Y over random labels."""
        return np.where(np.eye(n), 1.0, 1 / self.k)

    def patience(self, expected: float | None) -> Patience:
        """Return the usual rule for a node with two children."""
        return Patience(expected, 2)

    def _entries(self, sizes: Array) -> Array:
        """Return 1 for each part."""
        return np.ones(sizes.shape)


class MeansModel(PartitionModel):
    """k-means. C has half the squared distances, so that the cost is a sum in which nothing cancels."""

    def __init__(self, clustering: Clustering) -> None:
        """Take the model's data, and find a first clustering, whose cost scales the penalty and the rounding."""
        from scipy.spatial.distance import cdist  # slow to import

        self._clustering, (n, d) = clustering, clustering.points.shape
        self.C, self.constant = cdist(clustering.points, clustering.points, "sqeuclidean") / 2, 0.0
        self.k = self.fewest = clustering.clusters
        self.apart, self.largest = np.zeros((n, n), bool), n - self.k + 1
        self._first = self.found(clustering.searched(None, _FIRST_TRIALS, np.random.default_rng(0)))
        self.values = Values(0.0, rounding=ROUNDING * (n + d) * self._first.value)

    def __str__(self) -> str:
        """Return the counts of points and clusters, for the progress display."""
        return f"{len(self.C):,} points, {self.k:,} clusters"

    def data(self) -> list[Array]:
        """Return the points and the number of clusters."""
        return [self._clustering.points, np.array(self.k)]

    def found(self, labels: Array) -> Found:
        """Return the labels with their k-means cost."""
        return Found(self._clustering.value(labels), labels)

    def guess(self) -> Found:
        """Return the first clustering."""
        return self._first

    def rounded(self, Y: Array, thorough: bool, rng: np.random.Generator) -> Found:
        """Return the best clustering of a few local searches from Y, which are as many at a root as elsewhere."""
        return self.found(self._clustering.searched(Y, _TRIALS, rng))

    def sweeps(self, groups: Groups) -> tuple[Sweeps, float]:
        """Return a node's splitting, with the constant 0."""
        return MeansSweeps(summed(self.C, groups.owner), groups.apart, groups.sizes, self.k, self._first.value), 0.0

    def centre(self, n: int) -> Array:
        """Return the Y of one cluster that has all the points."""
        return np.full((n, n), 1 / len(self.C))

    def patience(self, expected: float | None) -> Patience:
        """Return a rule that prefers further cuts to a branch."""
        return Patience(expected, _AS_CHILDREN, _WINDOW)

    def _entries(self, sizes: Array) -> Array:
        """Return 1 / size for each part."""
        return 1 / sizes
