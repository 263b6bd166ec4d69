"""The multifrontal factor L S L' of a quasi-definite matrix, where S holds the signs of its diagonal.

A front is a dense matrix on some pivots and the rows under them. It sums its entries of the matrix and its children's
updates, eliminates its pivots with LAPACK, and passes the rest on. See Liu, "The multifrontal method for sparse matrix
solution: theory and practice". Only lower triangles count.
"""

from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from ..support import costs, deadline
from ..support.arrays import Array, Sparse
from . import csr
from .cg import Map
from .fill import Elimination

_WIDEST = 1500  # pivots in a front, so that a time limit or Ctrl-C does not wait long
_SLAB = 96  # columns of an update that are added at a time, which leaves out most of its upper triangle


@dataclass(eq=False)
class _Front:
    pivots: slice
    rows: Array
    sign: float
    children: list[tuple[int, Array]] = field(default_factory=list)  # each one's number, and its rows' places here
    entries: slice = field(default_factory=lambda: slice(0))

    @property
    def order(self) -> int:
        return self.pivots.stop - self.pivots.start + len(self.rows)


class Multifrontal:
    """All that follows from a pattern, which is given as one triangle of a compressed matrix."""

    def __init__(self, triangle: Sparse, elimination: Elimination, signs: Array) -> None:
        front = elimination.front[elimination.node]
        # Within a front the positive pivots go first. A negative one may be near zero until they have been eliminated.
        self._order = np.lexsort((elimination.node, -signs, front))
        self._place = self._order.argsort()
        self._fronts = _fronts(elimination, self._place, front[self._order], signs[self._order])
        self._find_entries(triangle)
        cubes = np.array([one.order**3 - len(one.rows) ** 3 for one in self._fronts], float)
        self._seconds_left = costs.by_fronts(0.0, cubes / 3, 1.0, 0.0)[::-1].cumsum()[::-1].tolist()

    def _find_entries(self, triangle: Sparse) -> None:
        """Set which stored entries go to each front, and to which of its places."""
        ends = self._place.repeat(np.diff(triangle.indptr)), self._place[triangle.indices]
        column, row = np.minimum(*ends), np.maximum(*ends)
        widths = [one.pivots.stop - one.pivots.start for one in self._fronts]
        owner = np.arange(len(widths), dtype=np.min_scalar_type(len(widths))).repeat(widths)[column]
        self._sources = owner.argsort(kind="stable")
        column, row = column[self._sources], row[self._sources]
        starts = np.append(0, np.bincount(owner, minlength=len(widths)).cumsum()).tolist()
        self._targets, local = np.empty(len(row), np.int64), np.empty(len(self._place), np.int64)
        for front, span in zip(self._fronts, pairwise(starts), strict=True):
            front.entries = own = slice(*span)
            local[np.r_[front.pivots, front.rows]] = np.arange(front.order)
            self._targets[own] = local[row[own]] + front.order * local[column[own]]
            front.children = [(k, local[rows]) for k, rows in front.children]

    def factor(self, values: Array) -> Map | None:
        """A solver, or None if a pivot has the wrong sign. It raises `OutOfTime` at the deadline."""
        values, updates, panels = values[self._sources], dict[int, Array](), []
        for k, front in enumerate(self._fronts):
            if deadline.passed() and not deadline.fits(self._seconds_left[k]):
                raise deadline.OutOfTime
            order, width = front.order, front.pivots.stop - front.pivots.start
            flat = np.zeros(order * order)
            flat[self._targets[front.entries]] = values[front.entries]
            for child, places in front.children:
                _extend_add(flat, order, updates.pop(child), places)
            F = flat.reshape(order, order).T
            head, failed = lapack.dpotrf(front.sign * F[:width, :width], lower=True, clean=False, overwrite_a=True)
            if failed or not np.isfinite(head[-1, -1]):
                return None
            tail = F[width:, :width]
            if width < order:
                tail = blas.dtrsm(front.sign, head, tail, side=1, lower=True, trans_a=1)
                updates[k] = blas.dsyrk(-front.sign, tail, beta=1.0, c=F[width:, width:], lower=True)
            panels.append((front.pivots, front.rows, front.sign, head, tail.copy() if width == order else tail))
        return partial(self._solve, panels)

    def _solve(self, panels: list[tuple[slice, Array, float, Array, Array]], b: Array) -> Array:
        x = b[self._order].astype(float, copy=False)
        for pivots, rows, sign, head, tail in panels:
            y = blas.dtrsv(head, x[pivots], lower=True)
            x[pivots] = y if sign > 0 else -y
            x[rows] -= tail @ y
        for pivots, rows, _, head, tail in reversed(panels):
            x[pivots] = blas.dtrsv(head, x[pivots] - x[rows] @ tail, lower=True, trans=1)
        return x[self._place]


def _fronts(elimination: Elimination, place: Array, front: Array, signs: Array) -> list[_Front]:
    """Children first. `front` and `signs` are those of each place. A front's children still list their own rows."""
    n, tree = len(place), elimination.tree
    # For each front, the rows of the factor that have a leaf in it.
    row_leaves = tree.leaves[elimination.node]
    leaf_fronts = elimination.front[row_leaves.indices]
    begun = csr.from_entries(leaf_fronts, place[csr.row_of_entry(row_leaves)], 1.0, (len(tree.parent), n))
    fronts, waiting = list[_Front](), dict[int, list[tuple[int, Array]]]()
    for start, stop in pairwise([*np.flatnonzero(np.diff(front, prepend=-1)).tolist(), n]):
        last = int(front[start])
        children = waiting.pop(last, [])
        own = begun.indices[begun.indptr[last] : begun.indptr[last + 1]]
        rows = np.unique(np.concatenate([own, *(theirs for _, theirs in children)])).astype(np.int64)
        rows = rows[rows.searchsorted(stop) :]
        negative = start + int(np.count_nonzero(signs[start:stop] > 0))
        for first, end in pairwise(sorted({*range(start, stop, _WIDEST), negative, stop})):
            fronts.append(_Front(slice(first, end), np.r_[end:stop, rows], float(signs[first]), children))
            children = [(len(fronts) - 1, fronts[-1].rows)]
        if rows.size:
            waiting.setdefault(int(elimination.front[tree.parent[last]]), []).extend(children)
    return fronts


def _extend_add(flat: Array, order: int, update: Array, places: Array) -> None:
    """Add a child's update to a front, which is stored column by column."""
    count, first = len(places), places[0]
    if places[-1] - first < count:
        flat.reshape(order, order)[first : first + count, first : first + count] += update.T
        return
    for k in range(0, count, _SLAB):
        targets = places[k : k + _SLAB, None] * order + places[k:]
        np.add.at(flat, targets.ravel(), update.T[k : k + _SLAB, k:].ravel())
