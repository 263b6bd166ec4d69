"""Covering a sparse pattern with a tree of cliques."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from ...linalg import csr
from ...linalg.fill import count_fill
from ...linalg.rows import probe
from ...support import costs, deadline
from ...support.arrays import Array, Sparse

# Merging is greedy, and a chain of merges can overshoot. So it is tried with several limits on a clique's order, as
# multiples of its overlap.
_GROWTHS = (1.5, 3.0, 6.0, np.inf)
_MOST_FILL = 0.3  # cliques that cover more than this fraction of the triangle cannot be small
_LONGEST = 10.0  # a Cholesky factor that takes more modelled seconds has cliques of an order in the thousands


@dataclass(frozen=True, eq=False)
class CliqueTree:
    """A tree of cliques. `vertices` lists those of each clique in ascending order, one clique after another.

    A clique comes before its parent, and a root's parent is -1. A vertex is `own` to the one clique nearest to the root
    that has it. A clique's other vertices are in its parent.
    """

    sizes: Array
    vertices: Array
    own: Array
    parents: Array

    @property
    def starts(self) -> Array:
        """Return the offset of each clique in the array `vertices`, which lists their vertices one after another."""
        return self.sizes.cumsum() - self.sizes


def clique_cost(order: Any, rows: Any, parts: int) -> Any:
    """Return the modelled seconds that a PSD block of this order adds to an interior-point step.

    `rows` is the number of constraints that involve the block. `parts` is 2 for complex entries, and otherwise 1.
    """
    spectra = costs.calls(3) + 4 * parts * costs.eigh(order)
    return spectra + costs.gathers(5 * rows * rows) + costs.by_fronts(0, rows**3, 0, 0)


def clique_tree(order: int, i: Array, j: Array, parts: int) -> CliqueTree | None:
    """Return a tree of cliques that covers the entries (i, j) and the diagonal of a matrix of this order.

    The cliques are those of a sparse Cholesky factor, merged where that is cheaper. Returns None if they would be about
    as large as the whole matrix, or cannot be found in time. `parts` is 2 for complex entries.
    """
    is_edge, diagonal = i != j, np.arange(order)
    graph = csr.from_entries([i[is_edge], j[is_edge]], [j[is_edge], i[is_edge]], -1.0, (order, order))
    graph.data[:] = -1.0
    definite = graph + csr.from_entries(diagonal, diagonal, csr.row_lengths(graph) + 1.0, (order, order))
    if (fill := count_fill(definite, budget=_MOST_FILL * order * order / 2)) is None:
        return None
    seconds = costs.by_columns(fill.entries, fill.flops)
    if seconds > _LONGEST or not deadline.fits(seconds):
        return None
    L, _, vertex_at = qdldl.Solver(sp.csc_matrix(sp.triu(definite)), upper=True).factors()
    L.sort_indices()
    below = np.diff(L.indptr)
    parent = np.full(order, -1)
    parent[below > 0] = L.indices[L.indptr[:-1][below > 0]]
    _chain_twins(parent, L)
    _, leader = min(_merged(parent.tolist(), below.tolist(), parts, growth) for growth in _GROWTHS)
    # A clique is named by its last column. It has the columns merged into that one, and that one's rows.
    leaders, clique_of = np.unique(leader, return_inverse=True)
    clique = np.append(clique_of, np.arange(len(leaders)).repeat(below[leaders]))
    vertices = vertex_at[np.append(diagonal, L.indices[csr.ranges(L.indptr[leaders], below[leaders])])]
    arranged = np.lexsort((vertices, clique))
    parents = np.where(parent[leaders] < 0, -1, clique_of[parent[leaders]])
    return CliqueTree(np.bincount(clique), vertices[arranged].astype(np.int64), arranged < order, parents)


def _chain_twins(parent: Array, L: Sparse) -> None:
    """Change the elimination tree `parent` in place, so that sibling columns with the same pattern form a chain.

    The columns are those of the Cholesky factor L. Each link in the tree becomes equality constraints between two
    overlapping cliques, so if all were linked to one parent, that clique would have very many constraints.
    """
    pattern = sp.csc_array((np.ones(L.nnz), L.indices, L.indptr), shape=L.shape)
    keys = probe(np.arange(L.shape[0])) @ pattern
    arranged = keys.argsort(kind="stable")
    first, second = arranged[:-1], arranged[1:]
    alike = (keys[first] == keys[second]) & (parent[first] == parent[second]) & (parent[first] >= 0)
    first, second = first[alike], second[alike]
    same = np.diff((pattern[:, first] != pattern[:, second]).tocsc().indptr) == 0
    parent[first[same]] = second[same]


def _merged(parent: list[int], shared: list[int], parts: int, growth: float) -> tuple[float, list[int]]:
    """Merge cliques into their parents greedily, wherever that lowers the modelled cost of an interior-point step.

    Each column k of a Cholesky factor starts as a clique, in the elimination tree `parent`. Its `shared[k]` rows below
    the diagonal are its overlap with its parent. A merged clique's order may be at most `growth` times 2 + v, where v
    is the larger overlap of the two cliques. `parts` is 2 for complex entries, and otherwise 1. Returns the total cost,
    and for each column the last column of the clique that it ends up in.
    """
    count = len(parent)
    ties = [k * k if parts == 2 else k * (k + 1) // 2 for k in shared]
    size, rows, leader = [k + 1 for k in shared], ties.copy(), list(range(count))
    for child, above in enumerate(parent):
        if above >= 0:
            rows[above] += ties[child]

    def find(column: int) -> int:
        """Return the last column of the merged clique that this Cholesky column is in so far, by union-find."""
        while leader[column] != column:
            leader[column] = leader[leader[column]]
            column = leader[column]
        return column

    def pays(child: int, above: int, joint: tuple[int, int]) -> bool:
        """Return whether merging the clique `child` into its parent `above` adds no time to an interior-point step.

        `joint` has the merged clique's order and its number of constraints. The answer is also no if that order exceeds
        a set multiple of the two cliques' overlaps with their parents.
        """
        if joint[0] > growth * (2 + max(shared[child], shared[above])):
            return False
        apart = clique_cost(size[child], rows[child], parts) + clique_cost(size[above], rows[above], parts)
        return clique_cost(*joint, parts) <= apart

    for contained_only in (True, False):  # first the parents that lie within a child, and so are no cliques at all
        for child in range(count):
            if parent[child] >= 0 and leader[child] == child:
                above = find(parent[child])
                joint = size[above] + size[child] - shared[child], rows[above] + rows[child] - 2 * ties[child]
                if shared[child] == size[above] or (not contained_only and pays(child, above, joint)):
                    leader[child], (size[above], rows[above]) = above, joint
    total = sum(clique_cost(size[k], rows[k], parts) for k in range(count) if leader[k] == k)
    return total, [find(column) for column in range(count)]
