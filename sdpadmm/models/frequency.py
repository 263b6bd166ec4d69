"""The relaxation of frequency assignment by Eisenblätter, Grötschel and Koster."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks.safe_bound import Extent
from ..linalg.packing import pack
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.labels import Matcher
from .common import (
    gaussian_samples,
    is_integral,
    one_block,
    unit_diagonal,
    vertex_labels,
    vertex_weight_notice,
    weights_of,
)


def fap(soft: Any, hard: Any, frequencies: int) -> Problem:
    """A lower bound on the weight of `soft` edges whose ends share a frequency, when no `hard` edge's ends may.

    Args:
        soft: A weighted graph. A stored zero of a sparse one counts as an edge.
        hard: A graph on the same vertices, or None. If both name their vertices, those are matched.
        frequencies: How many there are.

    Returns:
        The relaxation. The `solution` of a result is each vertex's frequency.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    W, k = weights_of(soft, "soft"), arrays.whole(frequencies, "frequencies", 2)
    apart = np.zeros(W.shape, bool) if hard is None else weights_of(hard, "hard", weighted=False) != 0
    if (ours := vertex_labels(soft)) is not None and (theirs := vertex_labels(hard)) is not None:
        (match := Matcher()).order(ours, "soft", "vertex")
        order = match.order(theirs, "hard", "vertex")
        apart = apart[np.ix_(order, order)]
    if apart.shape != W.shape:
        raise InputError(f"soft and hard must have one shape, not {W.shape} and {apart.shape}")
    listed = (W != 0) | apart
    if sp.issparse(soft):
        i, j = soft.tocoo().coords
        listed[i, j] = listed[j, i] = i != j
    W[apart] = 0.0
    degree = np.diag(W.sum(axis=1))
    program = one_block(degree / 2 - (k - 1) / (2 * k) * (degree - W), *unit_diagonal(len(W)))
    lower = pack(np.where(listed, -1 / (k - 1), -np.inf))
    program = replace(program, lower=lower, upper=pack(np.where(apart, -1 / (k - 1), np.inf)))
    presentation = _Frequencies(W, apart, k, is_integral(W), vertex_weight_notice(soft, hard))
    return problem_of(Statement(program, False, Extent(len(W)), presentation))


@dataclass(frozen=True)
class _Frequencies(Combinatorial):
    """Each vertex takes the nearest of k random directions; then tabu search, with a high price on hard edges."""

    W: Array
    apart: Array
    k: int
    integral: bool
    notice: str = ""

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        price = self.W + (1 + np.abs(self.W).sum()) * self.apart
        k = min(self.k, len(X))
        starts = gaussian_samples(X, 3 * k, rng).reshape(3, k, -1).argmax(axis=1)
        best = min((_search(price, labels, k, rng) for labels in starts), key=lambda labels: _clash(price, labels))
        return best, np.inf if _clash(self.apart, best) else _clash(self.W, best)


def _clash(W: Array, labels: Array) -> float:
    return float(W[labels[:, None] == labels].sum() / 2)


def _search(price: Array, labels: Array, k: int, rng: np.random.Generator) -> Array:
    vertices = np.arange(len(labels))
    cost = price @ (labels[:, None] == np.arange(k))  # of each frequency for each vertex
    value = least = _clash(price, labels)
    best, barred = labels.copy(), np.zeros(cost.shape, int)
    for step in deadline.steps(1, 2 * len(labels) + 1500):
        change = cost - cost[vertices, labels][:, None]
        allowed = ((barred < step) | (value + change < least)) & ((change < 0) | (cost[vertices, labels] > 0)[:, None])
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
