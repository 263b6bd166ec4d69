"""The relaxation of frequency assignment by Eisenblätter, Grötschel and Koster."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..certify.partitions import Frequencies
from ..checks.safe_bound import Extent
from ..linalg.packing import pack, unpack
from ..problem import Problem, Statement, problem_of
from ..support import arrays
from ..support.arrays import Sparse
from ..support.errors import InputError
from ..support.given import GraphLike
from ..support.labels import Matcher
from .common import (
    exact_edges,
    is_integral,
    one_block,
    sparse_weights,
    symmetric_data,
    unit_diagonal,
    vertex_labels,
    vertex_weight_notice,
    weights_of,
)
from .labelling import Labelling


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
    presentation = Labelling(W, apart, k, is_integral(W), vertex_weight_notice(soft, hard))
    given = Frequencies(exact_edges(soft, edges), apart, k, partial(unpack, program.c, len(W)))
    return problem_of(Statement(program, False, Extent(len(W)), presentation, given=given))
