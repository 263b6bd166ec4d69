"""An order of elimination with little fill, for the graph of a symmetric matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..support import costs, deadline
from ..support.arrays import Array, Sparse
from . import csr
from .tree import elimination_tree

_HUB = 10.0  # times √n neighbours; such a node goes last, as it would slow the search down and end up there anyway
_THIN = 4  # entries in a row, that of the diagonal included
_BRIEF = 0.2  # modelled seconds of a search that is not worth a look ahead
_SLACK = 2.0  # by which the quick order's largest front may overstate the entries of the best one's
_WORTH_A_ROUND = 0.02  # of the nodes


def order_for(graph: Sparse, budget: float) -> Array | None:
    """Minimum degree, or None if that is out of reach of the deadline or of a factor with `budget` entries.

    The search cannot be interrupted, and its time grows as the square of the largest front. So that is bounded first.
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
    return graph if len(nodes) == graph.shape[0] else graph[nodes][:, nodes]


def _minimum_degree(graph: Sparse) -> Array:
    """SciPy has it only within SuperLU. An incomplete factor that drops all but the diagonal costs nothing more."""
    if (n := graph.shape[0]) <= 2:
        return np.arange(n)
    upper = csr.take_entries(graph, graph.indices >= csr.row_of_entry(graph))
    values = np.where(upper.indices == csr.row_of_entry(upper), 1.0, 1e-9)
    M = sp.csc_matrix((values, upper.indices.astype(np.int32), upper.indptr.astype(np.int32)), shape=(n, n))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return spilu(M, drop_tol=1.0, fill_factor=1, relax=1, panel_size=1, **options).perm_c.argsort()


def _largest_front(graph: Sparse) -> int:
    """In an order that takes linear time: first the parts that are like trees, and then the rest as a band."""
    core = _without_thin_parts(graph)
    if not core.shape[0]:
        return 0
    tree = elimination_tree(core, reverse_cuthill_mckee(sp.csr_matrix(core), symmetric_mode=True).astype(np.int64))
    return int(tree.below(np.ones(core.shape[0])).max())


def _without_thin_parts(graph: Sparse) -> Sparse:
    """What is left once the nodes with at most three neighbours are eliminated, which adds no more edges than go."""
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
