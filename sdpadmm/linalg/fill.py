"""Symbolic analysis: the size and cost of a sparse Cholesky factor, counted before it is computed.

A front is a group of pivots that the multifrontal method eliminates together, in one dense matrix.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..extensions import kernels
from ..support import costs, deadline
from ..support.arrays import Array, Sparse
from . import csr
from .ordering import order_for
from .tree import Tree, elimination_tree

# A front absorbs a child while its explicit zeros stay under this fraction of its entries, plus this many: they cost
# less than the calls and the sums of one more front. So does one column of new zeros, however many there are already.
_ZEROS, _FREE_ZEROS = 0.1, 3000
_COMPILED_FRONT = 0.02  # the overhead of one front in the compiled kernel, relative to that in Python
_SHARED_WIDTH = 128  # thin sibling fronts are joined up to about so many pivots; BLAS gains little from more


@dataclass(frozen=True, eq=False)
class Elimination:
    """The result of the symbolic analysis: the elimination tree, and its nodes grouped into fronts.

    Rows with the same pattern are one node of the tree. A front is named by the last of its nodes.
    """

    node: Array  # of each row
    tree: Tree
    front: Array  # of each node


@dataclass(frozen=True)
class Fill:
    """The size of a sparse Cholesky factor: its `entries`, and as `flops` the sum of its columns' squared lengths.

    `fronts` is the number of fronts, and `updates` counts the entries that they pass on to their parents.
    """

    entries: float
    flops: float
    fronts: float = 1.0
    updates: float = 0.0
    elimination: Elimination | None = None

    @classmethod
    def of_dense(cls, order: int) -> "Fill":
        """Return the size of the Cholesky factor of a dense matrix of this order."""
        return cls(order * (order + 1) / 2, order**3 / 3)


def front_overhead() -> float:
    """Return the fixed cost of one frontal matrix in a multifrontal factorisation, relative to that in Python.

    It is 1 unless the compiled kernels are on.
    """
    return _COMPILED_FRONT if kernels.ON else 1.0


def product_work(counts: Array) -> float:
    """Return the sum of the squared counts.

    If they count the nonzeros in each column of a sparse matrix M, that is the number of multiplications in M M'.
    """
    return float((counts.astype(float) ** 2).sum())


def count_fill(M: Sparse, cliques: Sparse = None, *, budget: float = np.inf) -> Fill | None:
    """Order a sparse symmetric pattern for elimination, and return the size of its Cholesky factor.

    The pattern is that of M, plus that of C C' if the `cliques` C are given. Returns None if the factor has more than
    `budget` entries, or if they cannot be counted in the time left.
    """
    graph, node = _pattern(M), np.arange(M.shape[0])
    if cliques is not None:
        cliques = _pattern(cliques)
        cliques = csr.take_entries(cliques, np.bincount(cliques.indices)[cliques.indices] > 1)
        # Rows with the same pattern are merged first, as C C' may be far larger than its merged form.
        alone = (csr.row_lengths(cliques) == 0) * (1 + node).astype(np.uint64)
        node = _numbered(_row_keys(cliques, 1) + _row_keys(graph, 2) + alone)
        members = _members(node)
        graph, cliques = members @ graph @ members.T, members @ cliques
        pairs = product_work(np.bincount(cliques.indices))
        if not deadline.fits(costs.sparse_pairs(pairs)):
            return None
        graph = graph + cliques @ cliques.T
    if graph.nnz / 2 > budget or not deadline.fits(costs.counting(graph.nnz, graph.shape[0])):
        return None
    graph = sp.csr_array(graph + sp.eye_array(graph.shape[0], dtype=bool))
    twins = _numbered(_row_keys(graph, 0))
    members = _members(twins)
    graph = graph if members.shape[0] == len(twins) else sp.csr_array(members @ graph @ members.T)
    graph = sp.csr_array(graph + graph.T)  # a sum that cancels may have left an entry without its mirror image
    if (order := order_for(graph, budget)) is None:
        return None
    tree = elimination_tree(graph, order)
    fill = _counted(tree, tree.rank[twins[node]])
    return fill if fill.entries <= budget else None


def _pattern(M: Sparse) -> Sparse:
    """Return the sparsity pattern of M as a boolean CSR matrix."""
    M = sp.csr_array(M)
    return csr.with_data(M, np.ones(M.nnz, bool))


def _row_keys(M: Sparse, seed: int) -> Array:
    """Return a random hash of each row's sparsity pattern.

    If two different patterns got the same hash, that would only add some zeros to the factor.
    """
    tags = np.random.default_rng(seed).integers(2**63, size=M.shape[1], dtype=np.uint64)
    return csr.with_data(M, np.ones(M.nnz, np.uint64)) @ tags


def _numbered(keys: Array) -> Array:
    """Return a number 0, 1, ... for each key, the same for equal keys, in the order in which they first occur."""
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    return first.argsort().argsort()[number]


def _members(node: Array) -> Sparse:
    """Return the boolean matrix whose entry (k, i) says that row i belongs to node k, given the node of each row."""
    return _pattern(csr.from_entries(node, np.arange(len(node)), 1.0, (node.max(initial=-1) + 1, len(node))))


def _counted(tree: Tree, node: Array) -> Fill:
    """Return the size and cost of a Cholesky factor, with its elimination tree's nodes grouped into frontal matrices.

    Rows with the same pattern share one node of the tree, and `node` gives that of each row.
    """
    pivots = np.bincount(node, minlength=len(tree.parent))
    below = tree.below(pivots * 1.0)
    lengths = csr.ranges(below + 1, pivots)
    front = _with_siblings(amalgamated(tree.parent, pivots, below), tree.parent, pivots, below)
    passed_on = below[front == np.arange(len(front))]
    sizes = float(lengths.sum()), product_work(lengths), len(passed_on), product_work(passed_on) / 2
    return Fill(*sizes, Elimination(node, tree, front))


def amalgamated(parent: Array, pivots: Array, below: Array) -> Array:
    """Merge nodes of an elimination tree into their parents' frontal matrices, where that adds few explicit zeros.

    `parent` is the tree, `pivots` counts each node's own rows, and `below` the factor's rows under them. Returns, for
    each node, the last node of its frontal matrix.
    """
    free = _FREE_ZEROS * front_overhead()
    if kernels.ON:
        return kernels.trees.amalgamated(parent, pivots.astype(np.int64), below, _ZEROS, free)
    n, width, under = len(parent), pivots.tolist(), below.tolist()
    zeros, front = [0] * n, list(range(n))
    for child, above in enumerate(parent.tolist()):
        if above < n:
            joint = width[child] + width[above]
            added = width[child] * (width[above] + under[above] - under[child])
            padding = zeros[child] + zeros[above] + added
            if added <= under[child] or padding <= _ZEROS * joint * (joint / 2 + under[above]) + free:
                front[child], width[above], zeros[above] = above, joint, padding
    for node in reversed(range(n)):
        front[node] = front[front[node]]
    return np.array(front, np.int64)


def _with_siblings(front: Array, parent: Array, pivots: Array, below: Array) -> Array:
    """Join thin frontal matrices that have the same parent, and return the new front of each elimination tree node.

    `front` gives each node's front so far, named by its last node, and `parent` gives each node's parent. `pivots`
    counts each node's own rows, and `below` the factor's rows under them. A front is thin if padding it with zeros to
    all of its parent's rows costs less than keeping it apart, with its fixed overhead and the update that it passes to
    the parent.
    """
    n = len(front)
    width = np.bincount(front, pivots, n)
    child = np.flatnonzero((front == np.arange(n)) & (parent < n))
    above = front[parent[child]]
    rows = width[above] + below[above] + _SHARED_WIDTH / 2
    padded = costs.by_fronts(width[child] * rows, width[child] * rows**2, 0, 0)
    is_thin = padded < costs.by_fronts(0, 0, front_overhead(), below[child] ** 2 / 2)
    by_parent = above[is_thin].argsort(kind="stable")
    child, above = child[is_thin][by_parent], above[is_thin][by_parent]
    batch = width[child].cumsum() // _SHARED_WIDTH
    lasts = np.flatnonzero((np.diff(above, append=-1) != 0) | (np.diff(batch, append=-1) != 0))
    renamed = np.arange(n)
    renamed[child] = child[lasts].repeat(np.diff(lasts, prepend=-1))
    return renamed[front]
