"""The elimination tree of a symmetric pattern, and the exact length of each column of its factor.

The counts are those of Gilbert, Ng and Peyton, "An efficient algorithm to compute row and column counts for sparse
Cholesky factorization". A root's parent is the order n of the pattern.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from ..extensions import kernels
from ..support.arrays import Array, Sparse
from . import csr


@dataclass(frozen=True, eq=False)
class Tree:
    """An elimination tree. Its nodes are numbered in postorder, so each subtree is a range that ends with its root.

    `rank` gives that number for each node of the original graph. Row i of the Cholesky factor has its entries on the
    paths that lead up to i from the nodes in row i of `leaves`.
    """

    rank: Array
    parent: Array
    first: Array  # the first node of each node's subtree
    leaves: Sparse

    def below(self, weights: Array) -> Array:
        """Return, for each column j of the Cholesky factor L, the sum of weights[i] over its nonzeros L[i, j] with i >
        j.

        With weights of 1, these are the column counts without the diagonal.
        """
        n, row, leaf = len(self.parent), csr.row_of_entry(self.leaves), self.leaves.indices
        # Row i has its nonzeros on the tree's paths from its leaves up to i. So its weight is added at each leaf, and
        # subtracted where two paths meet and at i. A column's total is then the sum over its subtree.
        pairs = np.flatnonzero(row[1:] == row[:-1])
        meetings = _common_ancestors(self.parent, leaf[pairs], leaf[pairs + 1])
        change = np.bincount(leaf, weights[row], n) - np.bincount(meetings, weights[row[pairs]], n)
        totals = np.append([0.0], np.cumsum(change - weights * (csr.row_lengths(self.leaves) > 0)))
        return (totals[1:] - totals[self.first]).astype(np.int64)


def elimination_tree(graph: Sparse, order: Array) -> Tree:
    """Return the elimination tree of a symmetric pattern whose nodes are eliminated in this order.

    The tree is renumbered in postorder, which gives the very same factor.
    """
    n = len(order)
    parent = parents(_lower(graph, order))
    place, size = postorder(parent)
    by_rank = place.argsort()
    first = (place - size + 1)[by_rank]
    lower = _lower(graph, order[by_rank])
    lower.sort_indices()
    # Entry (i, j) is a leaf of row i's subtree unless the previous entry of row i is a descendant of j.
    is_leaf = np.append([True], lower.indices[:-1] < first[lower.indices[1:]])[: lower.nnz]
    is_leaf[lower.indptr[:-1][csr.row_lengths(lower) > 0]] = True
    return Tree(
        order[by_rank].argsort(), np.append(place, [n])[parent[by_rank]], first, csr.take_entries(lower, is_leaf)
    )


def _lower(graph: Sparse, order: Array) -> Sparse:
    """Return the strict lower triangle of the graph's matrix, with its rows and columns permuted to this order."""
    rows = graph[order]
    moved = sp.csr_array((rows.data, order.argsort().astype(rows.indices.dtype)[rows.indices], rows.indptr), rows.shape)
    return csr.take_entries(moved, moved.indices < csr.row_of_entry(moved))


def parents(lower: Sparse) -> Array:
    """Return each node's parent in the elimination tree, or n for a root, given the strict lower triangle of a pattern.

    Each row becomes the parent of the roots of the trees that it has entries in. A spanning forest of the earliest
    edges reaches the same trees, so the Python code goes through only those edges.
    """
    if kernels.ON:
        return kernels.trees.parents(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
    n = lower.shape[0]
    forest = minimum_spanning_tree(sp.csr_matrix(csr.with_data(lower, csr.row_of_entry(lower) + 1.0))).tocoo()
    rows, columns = np.maximum(forest.row, forest.col), np.minimum(forest.row, forest.col)
    in_order = rows.argsort()
    parent, ancestor = [n] * n, list(range(n))
    for row, node in zip(rows[in_order].tolist(), columns[in_order].tolist(), strict=True):
        while ancestor[node] != node:
            ancestor[node] = ancestor[ancestor[node]]
            node = ancestor[node]
        parent[node] = ancestor[node] = row
    return np.array(parent, np.int64)


def postorder(parent: Array) -> tuple[Array, Array]:
    """Return each node's position in a postorder, and the size of its subtree. Children must precede their parents."""
    if kernels.ON:
        return kernels.trees.postorder(parent)
    n, above = len(parent), parent.tolist()
    size, place, end = [1] * (n + 1), [0] * n, [n] * (n + 1)
    for node in range(n):
        size[above[node]] += size[node]
    for node in reversed(range(n)):  # `end` is where the room for a node's remaining children ends
        place[node] = end[node] = end[above[node]] - 1
        end[above[node]] -= size[node]
    return np.array(place, np.int64), np.array(size[:n], np.int64)


def _common_ancestors(parent: Array, low: Array, high: Array) -> Array:
    """Return the lowest common ancestor of each pair of nodes low[k] < high[k], in a tree numbered in postorder.

    It is the largest parent of the nodes from `low` to before `high`, which is found as a range maximum.
    """
    out, level = np.empty(len(low), np.int64), np.frexp(high - low)[1] - 1
    largest = parent  # largest[i] is the largest parent of the 2^k nodes from i on
    for k in range(level.max(initial=-1) + 1):
        here = np.flatnonzero(level == k)
        out[here] = np.maximum(largest[low[here]], largest[high[here] - 2**k])
        largest = np.maximum(largest[: -(2**k)], largest[2**k :])
    return out
