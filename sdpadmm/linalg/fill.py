"""What a sparse factor will cost, counted before it is attempted."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..extensions import kernels
from ..support import costs, deadline
from ..support.arrays import Array, Sparse
from . import csr
from .ordering import order_for
from .tree import Tree, elimination_tree

# A front takes in a child while its zeros stay under this share of its entries, plus this many: they cost less than
# the calls and the sums of one more front. So does one column of new zeros, however many there are already.
_ZEROS, _FREE_ZEROS = 0.1, 3000
_COMPILED_FRONT = 0.02  # what the calls of one front cost in the kernel, beside those in Python
_SHARED_WIDTH = 128  # pivots, for which thin siblings share a front; BLAS gains little from more


@dataclass(frozen=True, eq=False)
class Elimination:
    """Rows with the same pattern are one node of the tree. A front is named by the last of its nodes."""

    node: Array  # of each row
    tree: Tree
    front: Array  # of each node


@dataclass(frozen=True)
class Fill:
    """The size of a Cholesky factor. `flops` is the sum of its columns' squared lengths.

    `updates` counts the entries that the fronts pass on to their parents.
    """

    entries: float
    flops: float
    fronts: float = 1.0
    updates: float = 0.0
    elimination: Elimination | None = None

    @classmethod
    def of_dense(cls, order: int) -> "Fill":
        return cls(order * (order + 1) / 2, order**3 / 3)


def front_overhead() -> float:
    """What the calls of one front cost, beside those in Python."""
    return _COMPILED_FRONT if kernels.ON else 1.0


def product_work(counts: Array) -> float:
    """The multiplications in M M', given the entries in each column of M."""
    return float((counts.astype(float) ** 2).sum())


def count_fill(M: Sparse, cliques: Sparse = None, *, budget: float = np.inf) -> Fill | None:
    """For the pattern of a symmetric M, plus that of C C' for the `cliques` C.

    None if the factor has more than `budget` entries, or if they cannot be counted in time.
    """
    graph, node = _pattern(M), np.arange(M.shape[0])
    if cliques is not None:
        cliques = _pattern(cliques)
        cliques = csr.take_entries(cliques, np.bincount(cliques.indices)[cliques.indices] > 1)
        # Rows in the same cliques are merged first, as the product may be far larger than what is left of it.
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
    M = sp.csr_array(M)
    return csr.with_data(M, np.ones(M.nnz, bool))


def _row_keys(M: Sparse, seed: int) -> Array:
    """The same for rows with the same pattern. Two others with one key would only add some zeros to the factor."""
    tags = np.random.default_rng(seed).integers(2**63, size=M.shape[1], dtype=np.uint64)
    return csr.with_data(M, np.ones(M.nnz, np.uint64)) @ tags


def _numbered(keys: Array) -> Array:
    """Equal keys get one number, in the order in which they first occur."""
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    return first.argsort().argsort()[number]


def _members(node: Array) -> Sparse:
    return _pattern(csr.from_entries(node, np.arange(len(node)), 1.0, (node.max(initial=-1) + 1, len(node))))


def _counted(tree: Tree, node: Array) -> Fill:
    pivots = np.bincount(node, minlength=len(tree.parent))
    below = tree.below(pivots * 1.0)
    lengths = csr.ranges(below + 1, pivots)
    front = _with_siblings(amalgamated(tree.parent, pivots, below), tree.parent, pivots, below)
    passed_on = below[front == np.arange(len(front))]
    sizes = float(lengths.sum()), product_work(lengths), len(passed_on), product_work(passed_on) / 2
    return Fill(*sizes, Elimination(node, tree, front))


def amalgamated(parent: Array, pivots: Array, below: Array) -> Array:
    """For each node, the last node of its front."""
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
    """Thin fronts with one parent are joined, if even that parent's rows would cost them less than their updates."""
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
