"""The solutions of the rows that tie two entries, or fix one, as classes of entries that move together.

Such rows are the edges of a graph on the entries. Each of its components is a class, with one degree of freedom, or
with none if an entry in it is fixed. Moment problems consist almost wholly of such rows, with a class for each moment.
"""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..support.arrays import Array, Sparse, reciprocal
from . import csr

_WIDEST = 1e6  # if the entries of a class differ by more than this factor, sums over it would lose too many digits
_IMPLIED = 1e-13  # a tie outside the forest follows from those in it if it holds to this fraction of its terms
_MANY, _MOSTLY = 5000, 0.8  # classes replace a factorisation from so many rows on, if this fraction of them are ties


def ties(A: Sparse) -> Array:
    """Return the indices of the rows of A that have one or two entries."""
    lengths = csr.row_lengths(A)
    return np.flatnonzero((lengths == 1) | (lengths == 2))


def mostly_ties(A: Sparse) -> bool:
    """Return whether so many of A's rows tie two entries that classes should beat a factorisation of A A*."""
    return A.shape[0] >= _MANY and np.count_nonzero(csr.row_lengths(A) == 2) >= _MOSTLY * A.shape[0]


class Classes:
    """The null space of the rows of A that have one or two entries, from a spanning forest of their graph.

    `basis` has an orthonormal column for each class, and at most one entry in each row. `others` lists the rows of A
    that it does not take care of. On the classes they are `E`, once they are multiplied by `weights`, which gives them
    unit norm. A row that the ties imply has the weight 0. Nothing may be used unless `sound` is true.
    """

    def __init__(self, A: Sparse) -> None:
        """Find the classes for the rows A, and each entry's ratio to the first entry of its class."""
        (self._height, n), rows = A.shape, ties(A)
        first, last = A.indptr[rows], A.indptr[rows + 1] - 1
        # A row that fixes an entry ties it to one more node, n, which stands for the constant 0.
        ends = np.array([A.indices[first], np.where(first == last, n, A.indices[last])])
        coefficients = np.array([A.data[first], np.where(first == last, -A.data[first], A.data[last])])
        label, parent = _forest(ends, n + 1)
        side, edge = np.nonzero(parent[ends] == ends[::-1])
        self._children, once = np.unique(ends[side, edge], return_index=True)
        side, edge = side[once], edge[once]
        self._rows, self._ratios = rows[edge], np.ones(n + 2)
        self._ratios[self._children] = -coefficients[1 - side, edge] / coefficients[side, edge]
        # Entry k of these arrays is node k's parent, its grandparent, its fourth ancestor and so on, or else n + 1.
        self._jumps, above = list[Array](), np.append(parent, [n + 1])
        while (above <= n).any():
            self._jumps.append(above)
            self._ratios, above = self._ratios * self._ratios[above], above[above]
        self._pivots = coefficients[side, edge] * self._ratios[self._children]
        self.sound = bool(np.abs(np.log(np.abs(self._ratios))).max() <= np.log(_WIDEST))
        moving = label[:n] != label[n]
        column, values = label[:n][moving] - (label[:n][moving] > label[n]), self._ratios[:n][moving]
        values = values / np.sqrt(np.bincount(column, values * values))[column]
        self.basis = csr.from_lengths(values, column, moving.astype(int), label.max())
        terms = coefficients * self._ratios[ends]
        implied = np.abs(terms.sum(axis=0)) <= _IMPLIED * np.abs(terms[0])
        self.others = np.delete(np.arange(self._height), rows[implied])
        rest = csr.take_rows(A, self.others)
        lengths = csr.row_norms(E := csr.product(rest, self.basis))
        self.weights = reciprocal(lengths) * (lengths > _IMPLIED * csr.row_norms(rest))
        self.E = csr.rescaled(E, self.weights)

    def particular(self, b: Array) -> Array:
        """Return the x of least norm that meets the ties, for the right-hand sides b of all rows."""
        u = np.zeros(len(self._ratios))
        u[self._children] = b[self._rows] / self._pivots
        for above in self._jumps:  # sum u along the path to the root
            u += u[above]
        x = (u * self._ratios)[:-2]
        return x - self.basis @ (self.basis.T @ x)

    def multipliers(self, g: Array) -> Array:
        """Return a y with A'y = g that is zero on the `others`, for a g that is orthogonal to the basis."""
        u, y = np.append(g, [0.0, 0.0]) * self._ratios, np.zeros(self._height)
        for above in self._jumps:  # sum u over the subtree
            u += np.bincount(above, u, len(u))
        y[self._rows] = u[self._children] / self._pivots
        return y


def _forest(ends: Array, count: int) -> tuple[Array, Array]:
    """Return each node's component, and its parent in a spanning forest, for a graph with the edges `ends[:, k]`.

    A root is the last node of its component, and has the parent `count`.
    """
    components, label = connected_components(csr.from_entries(ends[0], ends[1], 1.0, (count, count)), directed=False)
    np.maximum.at(roots := np.zeros(components, int), label, np.arange(count))
    i, j = np.hstack([ends, [np.full(components, count), roots]])
    joined = csr.from_entries(i, j, 1.0, (count + 1, count + 1))
    return label, breadth_first_order(joined, count, directed=False)[1][:count]
