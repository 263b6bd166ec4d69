"""The relaxation of max-k-cut by Frieze and Jerrum."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..certify.partitions import Parts
from ..checks.safe_bound import Extent
from ..linalg.packing import pack, unpack
from ..problem import Problem, Statement, problem_of
from ..support import arrays
from ..support.given import GraphLike
from .common import (
    exact_edges,
    is_integral,
    one_block,
    sparse_weights,
    symmetric_data,
    unit_diagonal,
    vertex_weight_notice,
)
from .labelling import Labelling


def max_k_cut(graph: GraphLike, k: int) -> Problem:
    """Return the relaxation of max-k-cut, whose optimum is an upper bound on the weight of any cut into k parts.

    A cut divides the vertices into at most k parts, and its weight is that of the edges between different parts. The
    relaxation maximises (k - 1) / (2k) <L, X>, where L is the graph's Laplacian. X is positive semidefinite with a unit
    diagonal, and has no entry under -1 / (k - 1).

    Args:
        graph: A symmetric weight matrix of shape (n, n), dense or sparse, or a NetworkX graph. Weights may have either
            sign.
        k: The most parts, at least 1. Any k above n means the same as n, and is taken as n.

    Returns:
        The relaxation. The `solution` of a result has shape (n,), and gives each vertex's part, counted from 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        Three parts cut five of the six edges of a complete graph on four vertices. The relaxation gives 16/3.

        >>> import numpy as np
        >>> from sdpadmm import models, solve, solve_global
        >>> problem = models.max_k_cut(1 - np.eye(4), 3)
        >>> round(solve(problem).objective, 3), solve_global(problem).solution_value
        (5.333, 5.0)
    """
    W = symmetric_data(edges := sparse_weights(graph), "graph")
    n, apart = len(W), np.zeros(W.shape, bool)
    k = min(arrays.whole(k, "k", 1), n)
    program = one_block((k - 1) / (2 * k) * (W - np.diag(W.sum(axis=1))), *unit_diagonal(n))
    if k > 2:  # with fewer parts, the cone implies the bounds
        program = replace(program, lower=pack(np.where(np.eye(n), -np.inf, -1 / (k - 1))))
    presentation = Labelling(W, apart, k, is_integral(W), vertex_weight_notice(graph), is_cut=True)
    given = Parts(exact_edges(graph, edges), apart, k, partial(unpack, program.c, n))
    return problem_of(Statement(program, True, Extent(n), presentation, given=given))
