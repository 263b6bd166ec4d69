"""The relaxation of frequency assignment by Eisenblätter, Grötschel and Koster."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..certify.partitions import Frequencies
from ..checks.safe_bound import Extent
from ..linalg.packing import pack, unpack
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.given import GraphLike
from ..support.labels import Matcher
from .common import (
    exact_edges,
    gaussian_samples,
    is_integral,
    one_block,
    sparse_weights,
    symmetric_data,
    unit_diagonal,
    vertex_labels,
    vertex_weight_notice,
    weights_of,
)


def fap(soft: GraphLike, hard: GraphLike | None, frequencies: int) -> Problem:
    """Return the relaxation of a frequency assignment problem, whose optimum is a lower bound on the interference.

    Each vertex gets one of k frequencies. The two ends of a `hard` edge must get different ones. The interference is
    the total weight of the `soft` edges whose ends get the same one.

    Args:
        soft: A symmetric weight matrix of shape (n, n), dense or sparse, or a NetworkX graph. A stored zero of a sparse
            matrix counts as an edge.
        hard: A graph on the same vertices, or None. If both graphs name their vertices, those are matched by name.
        frequencies: The number k of frequencies, at least 2.

    Returns:
        The relaxation. The `solution` of a result has shape (n,), and gives each vertex's frequency, counted from 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        With two frequencies, the ends of one edge of a triangle must get the same. The relaxation gives 3/4.

        >>> from sdpadmm import models, solve
        >>> result = solve(models.fap([[0, 1, 1], [1, 0, 1], [1, 1, 0]], None, 2))
        >>> round(result.objective, 3), result.solution_value
        (0.75, 1.0)
    """
    W, k = symmetric_data(edges := sparse_weights(soft, "soft"), "soft"), arrays.whole(frequencies, "frequencies", 2)
    apart = np.zeros(W.shape, bool) if hard is None else weights_of(hard, "hard", weighted=False) != 0
    if (ours := vertex_labels(soft)) is not None and (theirs := vertex_labels(hard)) is not None:
        (match := Matcher()).order(ours, "soft", "vertex")
        order = match.order(theirs, "hard", "vertex")
        apart = apart[np.ix_(order, order)]
    if apart.shape != W.shape:
        raise InputError(f"soft and hard must have one shape, not {W.shape} and {apart.shape}")
    listed = (W != 0) | apart
    if sp.issparse(soft):
        i, j = cast(Sparse, soft).tocoo().coords
        listed[i, j] = listed[j, i] = i != j
    W[apart] = 0.0
    degree = np.diag(W.sum(axis=1))
    program = one_block(degree / 2 - (k - 1) / (2 * k) * (degree - W), *unit_diagonal(len(W)))
    lower = pack(np.where(listed, -1 / (k - 1), -np.inf))
    program = replace(program, lower=lower, upper=pack(np.where(apart, -1 / (k - 1), np.inf)))
    presentation = _Frequencies(W, apart, k, is_integral(W), vertex_weight_notice(soft, hard))
    given = Frequencies(exact_edges(soft, edges), apart, k, partial(unpack, program.c, len(W)))
    return problem_of(Statement(program, False, Extent(len(W)), presentation, given=given))


@dataclass(frozen=True)
class _Frequencies(Combinatorial):
    """The rounding of a relaxation to one of k frequencies for each vertex.

    W has the weights of the soft edges, and `apart` is the mask of the hard ones.
    """

    W: Array
    apart: Array
    k: int
    integral: bool
    notice: str = ""

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's X to one of k frequencies for each vertex, and return those with their interference.

        That is the weight of the soft edges whose ends share a frequency, or inf if the ends of a hard edge do. The
        best of three trials is taken. In each, a vertex starts with the random direction, of k, that is nearest to its
        Gram vector in X. A tabu search follows, in which a hard edge costs more than all soft ones together.
        """
        price = self.W + (1 + np.abs(self.W).sum()) * self.apart
        k = min(self.k, len(X))
        starts = gaussian_samples(X, 3 * k, rng).reshape(3, k, -1).argmax(axis=1)
        best = min((_search(price, labels, k, rng) for labels in starts), key=lambda labels: _clash(price, labels))
        return best, np.inf if _clash(self.apart, best) else _clash(self.W, best)


def _clash(W: Array, labels: Array) -> float:
    """Return the total weight in W of the edges whose two ends have the same label."""
    return float(W[labels[:, None] == labels].sum() / 2)


def _search(price: Array, labels: Array, k: int, rng: np.random.Generator) -> Array:
    """Return the best frequencies that a tabu search from `labels` meets. It overwrites `labels`.

    It minimises the sum of price[i, j] over the pairs of vertices with the same frequency. Each step gives one vertex
    another of the k frequencies. A return to a recent one is tabu, unless it gives a new best cost.
    """
    vertices = np.arange(len(labels))
    cost = price @ (labels[:, None] == np.arange(k))  # cost[v, f] is what vertex v would pay with frequency f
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
