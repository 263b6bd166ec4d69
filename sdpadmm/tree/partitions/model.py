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
_TIED = 2e-10  # no safe bound tells apart the costs of clusterings that differ by less than this, relatively


class PartitionModel(ABC):
    """The problem of minimising <C, Y> plus a constant over the partitions into `fewest` to k parts.

    The items of the mask `apart` must not share a part. A nonzero entry of Y is at least 1 / `largest`. `first` has
    labels that were found with no relaxation.
    """

    C: Array
    k: int
    fewest: int
    apart: Array
    largest: int
    first: Found
    values: Values

    @abstractmethod
    def data(self) -> list[Array]:
        """Return the arrays that define the model."""

    @abstractmethod
    def found(self, labels: Array) -> Found:
        """Return a label for each item with their value, which is inf if they are not feasible."""

    @abstractmethod
    def rounded(self, Y: Array, thorough: bool, rng: np.random.Generator) -> Found:
        """Return the labels that a local search finds from a relaxation's Y, which has a row for each item."""

    @abstractmethod
    def sweeps(self, groups: Groups, ceiling: float) -> tuple[Sweeps, float]:
        """Return the splitting for a node with these groups, and the constant that its objective lacks.

        It may relax the costs of the partitions whose values are over the `ceiling`.
        """

    @abstractmethod
    def centre(self, n: int) -> Array:
        """Return a Y of order n that favours no pair, as a cold start."""

    @abstractmethod
    def patience(self, expected: float | None) -> Patience:
        """Return the rule for when to branch, for a node whose children should take the `expected` rounds."""

    @abstractmethod
    def _costs(self, same: Array, groups: Groups) -> Array:
        """Return the values, less a constant, of a stack of partitions. Each is a mask of the groups in one part."""

    def best_of(self, labellings: Array, groups: Groups) -> Iterator[Found]:
        """Yield the best of these feasible rows of labels for the groups, or nothing if there are none."""
        if len(labellings):
            costs = self._costs(labellings[:, :, None] == labellings[:, None], groups)
            yield self.found(labellings[costs.argmin(), groups.owner])


class GraphModel(PartitionModel):
    """Frequency assignment, or max-k-cut with its sign changed. C is half the weight matrix.

    The value is least if each edge of positive weight is cut, and no other is. A partition's regret is what it pays
    above that: Σ P_ij Y_ij + N_ij (1 - Y_ij), for C = P - N. Nothing cancels in this sum, however large a penalty is.
    """

    def __init__(self, labelling: Labelling) -> None:
        """Find first labels, and what is known of the values."""
        self._labelling, self.C, self.apart, n = labelling, labelling.W / 2, labelling.apart, len(labelling.W)
        self.k, self.fewest, self.largest = labelling.k, 0, 1
        self._least = float(np.minimum(-self.C if labelling.is_cut else self.C, 0.0).sum())
        self._regret, self._spacing = np.inf, spacing_of(labelling.W)  # the least regret of the labels seen so far
        self.values = self._values()
        self.first = self.found(labelling.searched(None, 1, _STEPS * n, np.random.default_rng(0)))

    def _values(self) -> Values:
        """Return the range of the values, and their spacing or else their rounding error.

        No better partition pays more than the least regret so far, so no weight adds more than that to the error.
        """
        sizes, relative = np.abs(self.C), 0.0 if self._spacing else ROUNDING * len(self.C)
        rounding = relative * (float(np.minimum(sizes, self._regret).sum()) - self._least)
        most = self._least + float(sizes.sum()) * (1 + relative) + rounding / 4
        return Values(self._least - rounding / 4 * bool(self._least), most, self._spacing, 0.0, rounding)

    def __str__(self) -> str:
        """Return the counts of vertices and labels, for the progress display."""
        return f"{len(self.C):,} vertices, {self.k:,} labels"

    def data(self) -> list[Array]:
        """Return the weights, the pairs that are apart, the number of labels, and whether the model is a cut."""
        return [self.C, self.apart, np.array([self.k, self._labelling.is_cut], float)]

    def found(self, labels: Array) -> Found:
        """Return the labels with their interference, or with minus the weight of their cut, and update `values`."""
        value = self._labelling.value(labels) * (-1 if self._labelling.is_cut else 1)
        if (regret := max(value - self._least, 0.0)) < self._regret:
            self._regret = regret
            self.values = self._values()
        return Found(value, labels)

    def rounded(self, Y: Array, thorough: bool, rng: np.random.Generator) -> Found:
        """Return the labels that one tabu search finds from Y. A `thorough` one takes more steps."""
        steps = (_ROOTS_STEPS if thorough else _STEPS) * len(Y)
        return self.found(self._labelling.searched(Y - 1 / self.k, 1, steps, rng))

    def sweeps(self, groups: Groups, ceiling: float) -> tuple[Sweeps, float]:
        """Return a node's splitting, and its constant, which includes the regret that its groups have settled.

        No pair of groups needs to cost more than the regret that prunes the node. A heavier one is lowered to twice
        that, as it would otherwise set the scale of the sweeps.
        """
        P, N = self._regrets(groups)
        cap = max(min(ceiling - self._least, self._regret) + self._spacing, 0.0)
        C = np.clip(P - N, -cap, cap) * (1 - np.eye(len(P)))
        settled = P.trace() + np.minimum(P, N).sum() - np.minimum(C, 0.0).sum()
        return GraphSweeps(C, groups.apart, self.k), self._least + float(settled)

    def _regrets(self, groups: Groups) -> tuple[Array, Array]:
        """Return the P and the N of a node's groups. N is 0 within a group, where nothing is cut."""
        P, N = (summed(np.maximum(sign * self.C, 0.0), groups.owner) for sign in (1, -1))
        return P, N - np.diag(N.diagonal())

    def centre(self, n: int) -> Array:
        """Return the mean of Y over random labels."""
        return np.where(np.eye(n), 1.0, 1 / self.k)

    def patience(self, expected: float | None) -> Patience:
        """Return the usual rule for a node with two children."""
        return Patience(expected, 2)

    def _costs(self, same: Array, groups: Groups) -> Array:
        """Return the regret of each partition."""
        return np.where(same, *self._regrets(groups)).sum(axis=(1, 2))


class MeansModel(PartitionModel):
    """k-means. C has half the squared distances, so that the cost is a sum in which nothing cancels."""

    def __init__(self, clustering: Clustering) -> None:
        """Take the model's data, and find a first clustering, whose cost scales the penalty and the rounding."""
        self._clustering, (n, d) = clustering, clustering.points.shape
        self.C = clustering.squared_distances() / 2
        self.k = self.fewest = clustering.clusters
        self.apart, self.largest = np.zeros((n, n), bool), n - self.k + 1
        self.first = self.found(clustering.searched(None, _FIRST_TRIALS, np.random.default_rng(0)))
        self.values = Values(0.0, rounding=max(ROUNDING * (n + d), _TIED) * self.first.value)

    def __str__(self) -> str:
        """Return the counts of points and clusters, for the progress display."""
        return f"{len(self.C):,} points, {self.k:,} clusters"

    def data(self) -> list[Array]:
        """Return the points and the number of clusters."""
        return [self._clustering.points, self._clustering.remainders, np.array(self.k)]

    def found(self, labels: Array) -> Found:
        """Return the labels with their k-means cost."""
        return Found(self._clustering.value(labels), labels)

    def rounded(self, Y: Array, thorough: bool, rng: np.random.Generator) -> Found:
        """Return the best clustering of a few local searches from Y, which are as many at a root as elsewhere."""
        return self.found(self._clustering.searched(Y, _TRIALS, rng))

    def sweeps(self, groups: Groups, ceiling: float) -> tuple[Sweeps, float]:
        """Return a node's splitting, with the constant 0."""
        return MeansSweeps(summed(self.C, groups.owner), groups.apart, groups.sizes, self.k, self.first.value), 0.0

    def centre(self, n: int) -> Array:
        """Return the Y of one cluster that has all the points."""
        return np.full((n, n), 1 / len(self.C))

    def patience(self, expected: float | None) -> Patience:
        """Return a rule that prefers further cuts to a branch."""
        return Patience(expected, _AS_CHILDREN, _WINDOW)

    def _costs(self, same: Array, groups: Groups) -> Array:
        """Return the k-means cost of each partition."""
        return np.vecdot((same * summed(self.C, groups.owner)).sum(axis=2), 1 / (same @ groups.sizes))
