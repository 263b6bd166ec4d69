"""A fill-reducing order of elimination, for the graph of a sparse symmetric matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..support import costs, deadline
from ..support.arrays import Array, Sparse
from . import csr
from .tree import elimination_tree

# A node with more than this times √n neighbours goes last, as it would slow the search down and end up there anyway.
_HUB = 10.0
_THIN = 4  # a node is thin if its row has at most so many entries, that of the diagonal included
_BRIEF = 0.2  # a search of fewer modelled seconds is run without a bound on its largest front
_SLACK = 2.0  # the quick order's largest front may have so many times the entries of the best order's
_WORTH_A_ROUND = 0.02  # thin nodes are eliminated in rounds, while they are at least this fraction of all


def order_for(graph: Sparse, budget: float) -> Array | None:
    """Return the graph's nodes in a minimum-degree order, or None if the search or the factor would be too costly.

    The search has to end before the deadline, and the Cholesky factor may have about `budget` entries. The search
    cannot be interrupted, and its time grows as the square of the factor's longest column. So that is estimated first,
    unless the search is sure to be brief. Nodes with very many neighbours go last.
    """
    is_hub = csr.row_lengths(graph) > _HUB * graph.shape[0] ** 0.5
    others = np.flatnonzero(~is_hub)
    rest = _among(graph, others)
    if costs.ordering(rest.nnz, np.count_nonzero(csr.row_lengths(rest) > _THIN)) > _BRIEF:
        front = _largest_front(rest)
        if front * front / 2 > _SLACK * budget or not deadline.fits(costs.ordering(rest.nnz, front)):
            return None
    return np.append(others[_minimum_degree(rest)], np.flatnonzero(is_hub))


def _among(graph: Sparse, nodes: Array) -> Sparse:
    """Return the subgraph on these nodes, which are sorted."""
    return graph if len(nodes) == graph.shape[0] else graph[nodes][:, nodes]


def _minimum_degree(graph: Sparse) -> Array:
    """Return the nodes in a multiple minimum-degree order.

    SciPy offers that ordering only within SuperLU. So it is read from an incomplete factorisation, which is cheap
    because it drops all but the diagonal.
    """
    if (n := graph.shape[0]) <= 2:
        return np.arange(n)
    upper = csr.take_entries(graph, graph.indices >= csr.row_of_entry(graph))
    values = np.where(upper.indices == csr.row_of_entry(upper), 1.0, 1e-9)
    M = sp.csc_matrix((values, upper.indices.astype(np.int32), upper.indptr.astype(np.int32)), shape=(n, n))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return spilu(M, drop_tol=1.0, fill_factor=1, relax=1, panel_size=1, **options).perm_c.argsort()


def _largest_front(graph: Sparse) -> int:
    """Estimate the length of the longest column in the Cholesky factor of a matrix with this graph.

    It uses an order that is quick to find: nodes with at most three neighbours are eliminated first, and the rest
    follow in reverse Cuthill-McKee order. Only the columns of the rest count.
    """
    core = _without_thin_parts(graph)
    if not core.shape[0]:
        return 0
    tree = elimination_tree(core, reverse_cuthill_mckee(sp.csr_matrix(core), symmetric_mode=True).astype(np.int64))
    return int(tree.below(np.ones(core.shape[0])).max())


def _without_thin_parts(graph: Sparse) -> Sparse:
    """Return the graph that is left after nodes with at most three neighbours are eliminated, round by round.

    Eliminating such a node adds no more edges than it removes.
    """
    rng = np.random.default_rng(0)
    while n := graph.shape[0]:
        lengths = csr.row_lengths(graph)
        is_thin = lengths <= _THIN
        if is_thin.sum() < _WORTH_A_ROUND * n:
            break
        key = lengths + rng.random(n)
        going = is_thin & (key == np.minimum.reduceat(key[graph.indices], graph.indptr[:-1]))  # no two are neighbours
        cliques = graph[np.flatnonzero(going)][:, ~going]
        graph = sp.csr_array(_among(graph, np.flatnonzero(~going)) + cliques.T @ cliques)
    return graph
