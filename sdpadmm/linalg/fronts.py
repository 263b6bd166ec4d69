"""The multifrontal factor L S L' of a quasi-definite matrix, where S holds the signs of its diagonal.

A front is a dense matrix on some pivots and the rows under them. It sums its entries of the matrix and its children's
updates, eliminates its pivots with LAPACK, and passes the rest on. See Liu, "The multifrontal method for sparse matrix
solution: theory and practice". Only lower triangles count.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..extensions import kernels
from ..support import costs, deadline, threads
from ..support.arrays import Array
from ..support.cached import cached_property
from . import csr
from .cg import Map
from .fill import Elimination, front_overhead

_WIDEST = 1500  # the most pivots in a front, so that a time limit or Ctrl-C does not wait long
_STRIDE = 0.02  # modelled seconds of elimination between two checks of the deadline
_CHUNK = 50_000  # entries at a time, so that the temporaries stay in the cache
_SLAB = 96  # columns of an update that are added at a time, which leaves out most of its upper triangle


class Structure(NamedTuple):
    """The fronts, children first, in the order of elimination. A root's parent is -1."""

    bounds: Array  # front k has the pivots from bounds[k] to before bounds[k + 1]
    signs: Array  # the sign of each front's pivots
    row_starts: Array  # where each front's part of `rows` begins
    rows: Array  # the rows under the pivots, front after front
    parent: Array


class Multifrontal:
    """The symbolic part of a multifrontal factorisation, which serves all matrices with one sparsity pattern.

    The pattern is given as the entries of one triangle, which add up if they are repeated. `signs` has the sign of each
    row's pivot.
    """

    def __init__(self, rows: Array, columns: Array, elimination: Elimination, signs: Array) -> None:
        """Lay out the frontal matrices for factorising any matrix whose entries are in these `rows` and `columns`.

        `elimination` has the elimination tree, with its nodes grouped into fronts, and `signs` the sign of each row's
        pivot. This fixes the order of elimination, where each stored entry goes, and each front's modelled seconds.
        """
        front = elimination.front[elimination.node]
        # Within a front the positive pivots go first. A negative one may be near zero until they have been eliminated.
        self._order = np.lexsort((elimination.node, -signs, front))
        self._place = self._order.argsort()
        structure = _structure(elimination, self._place, front[self._order], signs[self._order])
        self._fronts = (kernels.fronts.Fronts if kernels.ON else _Fronts)(*structure)
        self._factor: Any = kernels.fronts.Factor if kernels.ON else _Factor
        self._fronts.find_places(*_in_order(self._place, rows, columns))
        width, below = np.diff(structure.bounds) * 1.0, np.diff(structure.row_starts) * 1.0
        flops = ((width + below) ** 3 - below**3) / 3
        self._seconds = costs.by_fronts(width * below, flops, front_overhead(), below**2 / 2)
        self._solve_seconds = costs.dense_products(float(width.dot(width / 2 + below)))
        self._structure, self._all = structure, np.arange(len(width), dtype=np.int64)

    @cached_property
    def _first_descendant(self) -> Array:
        """Return, for each front, the earliest front of its subtree."""
        first = self._all.tolist()
        for k, parent in enumerate(self._structure.parent.tolist()):
            if parent >= 0:
                first[parent] = min(first[parent], first[k])
        return np.array(first)

    def _shared_out(self, seconds: float) -> tuple[list[Array], Array]:
        """Return a list with the fronts that each thread takes, and the fronts that are left for when they are done.

        The fronts are cut into ranges of equal work. A thread takes those of its range whose whole subtrees lie in it,
        so it needs nothing from the others. The list is empty if work of so many modelled `seconds` is not worth
        sharing, or if BLAS has the threads, as it does where fronts are large.
        """
        if not kernels.ON or threads.blas_has_several() or (count := threads.parts_for(seconds)) < 2:
            return [], self._all
        part = (count * (self._seconds.cumsum() - self._seconds / 2) / self._seconds.sum()).astype(int)
        part[part[self._first_descendant] != part] = -1
        return [self._all[part == k] for k in range(count)], self._all[part < 0]

    def _strides(self, fronts: Array) -> Iterator[Array]:
        """Yield these fronts in groups that each take a short time, and check the deadline between them.

        Past the deadline it raises `OutOfTime`, unless little work is left.
        """
        seconds = self._seconds[fronts]
        before = seconds.cumsum() - seconds
        for first, end in pairwise([*np.flatnonzero(np.diff(before // _STRIDE, prepend=-1)).tolist(), len(before)]):
            if deadline.passed() and not deadline.fits(seconds[first:].sum()):
                raise deadline.OutOfTime
            yield fronts[first:end]

    def factor(self, values: Array) -> Map | None:
        """Factorise the matrix whose triangle has these values, in the order of the analysed pattern's entries.

        Returns a solver, or None if a pivot does not have its expected sign. Raises `OutOfTime` past the deadline.
        """
        factor, (parts, rest) = self._factor(self._fronts, values), self._shared_out(self._seconds.sum())
        # Each stride of all threads ends before the next begins, so Ctrl-C does not wait long.
        for strides in zip_longest(*map(self._strides, parts), fillvalue=self._all[:0]):
            if not all(threads.each(factor.eliminate, strides)):
                return None
        return partial(self._solve, factor) if all(map(factor.eliminate, self._strides(rest))) else None

    def _solve(self, factor: Any, b: Array) -> Array:
        """Return the solution for the right-hand side b by this numerical `factor`, permuting to its order and back."""
        x, (parts, rest) = b[self._order].astype(float, copy=False), self._shared_out(self._solve_seconds)

        def forwards(fronts: Array) -> Array:
            """Return the forward substitution on these fronts alone. It needs its own vector for the shared rows."""
            own = np.zeros(len(x))
            pivots = csr.ranges(self._structure.bounds[fronts], np.diff(self._structure.bounds)[fronts])
            own[pivots], x[pivots] = x[pivots], 0.0
            factor.substitute(fronts, own, False)
            return own

        for own in threads.each(forwards, parts):
            x += own
        factor.substitute(rest, x, False)
        factor.substitute(rest, x, True)
        threads.each(lambda fronts: factor.substitute(fronts, x, True), parts)
        return x[self._place]


def _in_order(place: Array, rows: Array, columns: Array) -> Array:
    """Return the earlier and the later of each entry's row and column, as their `place` in the order of elimination."""
    ends, firsts = np.empty((2, len(rows)), np.int64), range(0, len(rows), _CHUNK)

    def convert(some: slice) -> None:
        """Write to `ends` the places of the chunks of entries that `some` selects."""
        for chunk in (slice(first, first + _CHUNK) for first in firsts[some]):
            i, j = place.take(rows[chunk]), place.take(columns[chunk])
            np.minimum(i, j, out=ends[0, chunk])
            np.maximum(i, j, out=ends[1, chunk])

    threads.in_parts(convert, len(firsts), costs.gathers(2 * len(rows)))
    return ends


def _structure(elimination: Elimination, place: Array, front: Array, signs: Array) -> Structure:
    """Return the pivots, their sign, the rows under them and the parent of each front of a multifrontal factor.

    `elimination` has the elimination tree, and `place` is each row's position in the order of elimination. `front` and
    `signs` give the front and the sign of the pivot at each such position. A front with pivots of both signs, or with
    too many, is split into a chain.
    """
    n, tree = len(place), elimination.tree
    # A row is in the fronts on the paths from the leaves of its row subtree up to the front that eliminates it.
    leaves = tree.leaves[elimination.node]
    row, member = place[csr.row_of_entry(leaves)], elimination.front[leaves.indices]
    above, found = np.append(elimination.front, [-1])[tree.parent], [np.zeros(0, np.int64)]
    begun = csr.from_entries(member, row, 1.0, (len(tree.parent), n))
    bounds, parent, waiting = [0], list[int](), defaultdict[int, list[int]](list)
    negatives = np.append([0], np.cumsum(signs < 0)).tolist()
    for start, stop in pairwise([*np.flatnonzero(np.diff(front, prepend=-1)).tolist(), n]):
        last = int(front[start])
        rows, children = begun.indices[begun.indptr[last] : begun.indptr[last + 1]], waiting.pop(last, [])
        if children:
            rows = np.unique(np.concatenate([rows, *(found[1 + child] for child in children)]))
        rows = rows[rows.searchsorted(stop) :]
        for end in sorted({*range(start, stop, _WIDEST), stop - negatives[stop] + negatives[start], stop})[1:]:
            for child in children:
                parent[child] = len(parent)
            children = [len(parent)]
            parent.append(-1)
            bounds.append(end)
            found.append(rows if end == stop else np.append(np.arange(end, stop), rows))
        if rows.size:
            waiting[int(above[last])] += children
    starts = np.array(bounds, np.int64)
    return Structure(
        starts,
        signs[starts[:-1]] * 1.0,
        np.cumsum([len(part) for part in found]),
        np.concatenate(found),
        np.array(parent, np.int64),
    )


class _Fronts:
    """The fronts' pivots, rows and children, with the indices for assembling them. It has a compiled counterpart."""

    def __init__(self, bounds: Array, signs: Array, row_starts: Array, rows: Array, parent: Array) -> None:
        """Store the structure of a multifrontal factor front by front, and list each front's children.

        Front k has the pivots bounds[k]:bounds[k + 1], all of the sign signs[k], and the rows
        rows[row_starts[k]:row_starts[k + 1]] under them. Its parent is parent[k], or -1 for a root.
        """
        self.pivots = [slice(*span) for span in pairwise(bounds.tolist())]
        self.signs, self.rows, self._widths = signs.tolist(), np.split(rows, row_starts[1:-1]), np.diff(bounds)
        self.children: list[list[int]] = [[] for _ in self.signs]
        for child in np.flatnonzero(parent >= 0).tolist():
            self.children[parent[child]].append(child)

    def find_places(self, column: Array, row: Array) -> None:
        """Compute where each stored entry goes in its front, and where each front's rows go in its parent.

        `column` <= `row` are the entries' positions in the order of elimination. Raises `ValueError` for an entry
        outside the analysed pattern.
        """
        count = len(self.signs)
        owner = np.arange(count, dtype=np.min_scalar_type(count)).repeat(self._widths)[column]
        self.sources = np.split(owner.argsort(kind="stable"), np.bincount(owner, minlength=count).cumsum()[:-1])
        self.targets, self.places, local = [], dict[int, Array](), np.full(self._widths.sum(), -1)
        for pivots, rows, children, own in zip(self.pivots, self.rows, self.children, self.sources, strict=True):
            order = pivots.stop - pivots.start + len(rows)
            local[np.r_[pivots, rows]] = np.arange(order)
            if (within := local[row[own]]).min(initial=0) < 0:
                raise ValueError("an entry lies outside the pattern that was counted")
            self.targets.append(within + order * local[column[own]])
            self.places |= {child: local[self.rows[child]] for child in children}
            local[rows] = -1


class _Factor:
    """The numerical factor L S L' of one matrix, built front by front. It has a compiled counterpart."""

    def __init__(self, fronts: _Fronts, values: Array) -> None:
        """Start a multifrontal factor with nothing eliminated, for the structure `fronts` and the matrix's `values`."""
        self._fronts, self._values = fronts, values
        self._updates, self._panels = dict[int, Array](), dict[int, tuple[slice, Array, float, Array, Array]]()

    def eliminate(self, chosen: Array) -> bool:
        """Assemble and factorise the `chosen` frontal matrices in turn, and keep their updates for their parents.

        Returns False as soon as a pivot is not finite or does not have its expected sign, and otherwise True.
        """
        fronts = self._fronts
        for k in chosen.tolist():
            pivots, rows, sign = fronts.pivots[k], fronts.rows[k], fronts.signs[k]
            width = pivots.stop - pivots.start
            order = width + len(rows)
            flat = np.bincount(fronts.targets[k], self._values[fronts.sources[k]], order * order).astype(
                float, copy=False
            )
            for child in fronts.children[k]:
                _extend_add(flat, order, self._updates.pop(child), fronts.places[child])
            F = flat.reshape(order, order).T
            head, failed = lapack.dpotrf(sign * F[:width, :width], lower=True, clean=False, overwrite_a=True)
            if failed or not np.isfinite(head.trace()):
                return False
            tail = np.zeros((0, width))
            if rows.size:
                tail = blas.dtrsm(sign, head, F[width:, :width], side=1, lower=True, trans_a=1)
                self._updates[k] = blas.dsyrk(-sign, tail, beta=1.0, c=F[width:, width:], lower=True)
            self._panels[k] = pivots, rows, sign, head, tail
        return True

    def substitute(self, fronts: Array, x: Array, back: bool) -> None:
        """Substitute forwards with these fronts' columns of L S, in place in x, or `back` with their rows of L'.

        The diagonal S holds the pivots' signs, and x is in the order of elimination. Going back, the fronts are taken
        in reverse.
        """
        for k in fronts[:: -1 if back else 1].tolist():
            pivots, rows, sign, head, tail = self._panels[k]
            if back:
                x[pivots] = blas.dtrsv(head, x[pivots] - x[rows] @ tail, lower=True, trans=1)
            else:
                y = blas.dtrsv(head, x[pivots], lower=True)
                x[pivots] = y if sign > 0 else -y
                x[rows] -= tail @ y


def _extend_add(flat: Array, order: int, update: Array, places: Array) -> None:
    """Add a child's update matrix to the rows and columns `places` of its parent's frontal matrix.

    That has this `order`, and is stored column by column in `flat`. Only the lower triangle is sure to be added.
    """
    count, first = len(places), places[0]
    if places[-1] - first < count:
        flat.reshape(order, order)[first : first + count, first : first + count] += update.T
        return
    for k in range(0, count, _SLAB):
        targets = places[k : k + _SLAB, None] * order + places[k:]
        np.add.at(flat, targets.ravel(), update.T[k : k + _SLAB, k:].ravel())
