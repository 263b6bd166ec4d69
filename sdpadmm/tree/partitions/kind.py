"""The `Kind` for partitions, and the tasks that it serves."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...models.clustering import Clustering
from ...models.labelling import Labelling
from ...program.layout import split_by
from ...proofs.checker import MOST_TRIED
from ...support.arrays import Array
from ..kind import Found, Node, Relaxation, Task, near_zero
from ..settled import Settled
from .groups import Groups
from .model import GraphModel, MeansModel, PartitionModel
from .proof import evidence_of
from .relaxation import PartitionRelaxation

_TRIED = MOST_TRIED  # a node of n groups has all its partitions tried if they are at most this divided by n²


def of_clustering(clustering: Clustering) -> Task:
    """Return the branch-and-bound task for k-means. Nothing cancels in its cost, so its gap needs no floor."""
    model = MeansModel(clustering)
    task = Task([Partitions(model)], lambda points: model.found(points[0]), near_zero=math.ulp(0.0))
    return replace(task, evidence=partial(evidence_of, [model], [np.arange(len(model.C))]))


def of_labelling(labelling: Labelling) -> Task:
    """Return the branch-and-bound task for frequency assignment or max-k-cut, with a tree for each component."""
    W, apart = labelling.W, labelling.apart
    owner = connected_components(sp.csr_array((W != 0) | apart), directed=False)[1]
    components = [own for _, own in split_by(owner) if len(own) > 1]
    models = [GraphModel(replace(labelling, W=W[own][:, own], apart=apart[own][:, own])) for own in components]

    def solution(points: list[Array]) -> Found:
        """Return the labels of the whole graph with their value, given those of each component."""
        labels = np.zeros(len(W), int)
        for own, point in zip(components, points, strict=True):
            labels[own] = point
        return Found(labelling.value(labels) * (-1 if labelling.is_cut else 1), labels)

    task = Task(list(map(Partitions, models)), solution, labelling.is_cut, labelling.integral, near_zero(W))
    return replace(task, notices=(labelling.notice,), evidence=partial(evidence_of, models, components))


class Partitions:
    """The `Kind` that minimises <C, Y> + constant for a `PartitionModel`."""

    def __init__(self, model: PartitionModel) -> None:
        """Store the model for branch and bound."""
        self._model, self.values = model, model.values

    def __str__(self) -> str:
        """Return the size of the model, for the progress display."""
        return str(self._model)

    def data(self) -> list[Array]:
        """Return the arrays that define the model, whose hash matches a saved search to it."""
        return self._model.data()

    def guess(self) -> list[Found]:
        """Return a first incumbent. If it is not feasible its value is inf, so that it is passed over."""
        return [self._model.first]

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return a node's semidefinite relaxation. If it has few partitions, or none, they are all tried instead."""
        model, groups = self._model, Groups.of(self._model.apart, node.decisions)
        self.values = model.values  # their rounding error shrinks as better labels are found
        if (labellings := groups.labellings(model.k, model.fewest, _TRIED)) is not None:
            return Settled(model.best_of(labellings, groups), self.values.rounding / 4 * (len(labellings) > 1))
        return PartitionRelaxation(model, node, groups, rng)
