"""Giving each vertex of a graph one of k labels, as frequency assignment and max-k-cut do."""

import math
from dataclasses import dataclass

import numpy as np

from ..problem.presentation import Combinatorial
from ..support import deadline
from ..support.arrays import Array
from .common import gaussian_samples

_TRIALS, _LEAST_STEPS = 3, 1500  # the tabu searches that round a relaxation, and the fewest steps of each


@dataclass(frozen=True)
class Labelling(Combinatorial):
    """The rounding of a relaxation to one of k labels for each vertex, which differ on the edges of the mask `apart`.

    It minimises the weight in W of the edges whose ends have the same label. That weight is the model's value, unless
    the model `is_cut`: then the value is the weight of the other edges.
    """

    W: Array
    apart: Array
    k: int
    integral: bool
    notice: str = ""
    is_cut: bool = False

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's X to a label for each vertex, and return those with their value."""
        labels = self.searched(X, _TRIALS, 2 * len(X) + _LEAST_STEPS, rng)
        return labels, self.value(labels)

    def value(self, labels: Array) -> float:
        """Return the model's value at these labels, or inf if two vertices that must be apart have the same one."""
        same = labels[:, None] == labels
        counted = self.W[(same != self.is_cut) & (self.W != 0)]  # large weights of both signs may cancel
        return np.inf if self.apart[same].any() else math.fsum(counted.tolist()) / 2

    def searched(self, X: Array | None, trials: int, steps: int, rng: np.random.Generator) -> Array:
        """Return the best labels of some `trials`, each of which rounds X and then takes `steps` of a tabu search.

        A vertex starts with the random direction, of k, that is nearest to its Gram vector in X, or with a random
        label if X is None. In the search, a pair that must be apart costs more than all the weights together.
        """
        price = self.W + (1 + np.abs(self.W).sum()) * self.apart
        k = min(self.k, n := len(price))
        samples = rng.standard_normal((trials * k, n)) if X is None else gaussian_samples(X, trials * k, rng)
        starts = samples.reshape(trials, k, n).argmax(axis=1)
        ends = (_search(price, labels, k, steps, rng) for labels in starts)
        return min(ends, key=lambda labels: _clash(price, labels))


def _clash(W: Array, labels: Array) -> float:
    """Return the total weight in W of the edges whose two ends have the same label."""
    return float(W[labels[:, None] == labels].sum() / 2)


def _search(price: Array, labels: Array, k: int, steps: int, rng: np.random.Generator) -> Array:
    """Return the best labels that a tabu search from `labels` meets in so many `steps`. It overwrites `labels`.

    It minimises the sum of price[i, j] over the pairs of vertices with the same label. Each step gives one vertex
    another of the k labels. A return to a recent one is tabu, unless it gives a new best cost. A vertex that already
    pays the least that it ever could is left alone.
    """
    vertices, cheapest = np.arange(len(labels)), np.minimum(price, 0.0).sum(axis=1)
    cost = price @ (labels[:, None] == np.arange(k))  # cost[v, f] is what vertex v would pay with the label f
    value = least = _clash(price, labels)
    best, barred = labels.copy(), np.zeros(cost.shape, int)
    for step in deadline.steps(1, steps):
        change = cost - (paid := cost[vertices, labels])[:, None]
        allowed = ((barred < step) | (value + change < least)) & ((change < 0) | (paid > cheapest)[:, None])
        allowed[vertices, labels] = False
        if not allowed.any():
            continue
        vertex, new = divmod(int(np.where(allowed, change, np.inf).argmin()), k)
        barred[vertex, labels[vertex]] = step + 10 + rng.integers(30)
        cost[:, labels[vertex]] -= price[vertex]
        cost[:, new] += price[vertex]
        labels[vertex] = new
        value += change[vertex, new]
        if value < least:
            best, least = labels.copy(), value
    return best
