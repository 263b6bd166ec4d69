"""Finding the cone in which the coordinates of the classes lie.

The entries that are zero cut the matrix blocks into connected components. Components that share a class share all their
classes, so one stands for the others. If its entries are all in different classes it is plain: an ordinary PSD block.
The other components together make one `Algebra`.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...cones import PSD, Cone, Free, Hermitian, NonNegative
from ...cones.linear import Linear
from ...cones.psd import Semidefinite
from ...linalg import csr
from ...linalg.packing import packed_size
from ...program import Layout
from ...program.algebra import Algebra
from ...program.layout import split_by
from ...support import deadline
from ...support.arrays import Array
from .classes import Classes, whole_matrices
from .diagonal import Block, diagonalise, diagonalising_cost


@dataclass(frozen=True)
class Reduction:
    """The `layout` of the reduced variable, which has one entry for each class.

    `leaders` has, for each of its entries, the position of an old entry that is a positive multiple of it. `factors`
    has, for each of its scale factors, the number of the corresponding one in the old layout.
    """

    layout: Layout
    leaders: Array
    factors: Array


@dataclass(frozen=True)
class _Run:
    """Consecutive blocks of one cone in the reduced layout, with their part of the arrays of a `Reduction`."""

    cone: Cone
    leaders: Array
    factors: Array


def reduction(layout: Layout, classes: Classes, budget: float) -> Reduction | None:
    """Return the blocks of the symmetry-reduced variable, which has a coordinate for each class of equal or opposite
    entries.

    The matrices are block-diagonalised where needed. Returns None if that fails, or if it would take more than `budget`
    modelled seconds or overrun the time limit.
    """
    components = _Components(layout, classes)
    seconds = components.cost()
    if seconds > budget or not deadline.fits(seconds) or (algebra := components.algebra()) is None:
        return None
    runs = [*_vector_runs(layout, classes), *components.plain_runs(), *algebra]
    if not (runs := [run for run in runs if run.leaders.size]):
        return None
    kind_of = np.arange(len(runs)).repeat([len(run.leaders) // run.cone.dim for run in runs])
    leaders, factors = (np.concatenate(parts) for parts in zip(*((r.leaders, r.factors) for r in runs), strict=True))
    return Reduction(Layout([run.cone for run in runs], kind_of), leaders, factors)


def _vector_runs(layout: Layout, classes: Classes) -> list[_Run]:
    """Return the blocks of the symmetry-reduced variable that are not matrices.

    The classes of equal free entries make one block, and those of non-negative entries another. Other cones stay as
    they are.
    """
    runs, block = [], layout.block_of(classes.first)
    for make in (Free, NonNegative):
        own = layout.marks(make)[block]
        factors = layout.scale_starts[block[own]] + classes.first[own] - layout.starts[block[own]]
        runs.append(_Run(make(int(own.sum())), classes.first[own], factors))
    for kind in layout.kinds:
        if not isinstance(kind.cone, Semidefinite | Linear):
            factors = layout.scale_starts[kind.blocks, None] + np.arange(kind.cone.scale_count)
            runs.append(_Run(kind.cone, kind.positions, factors.ravel()))
    return runs


class _Components:
    """The connected components into which zeros cut the matrix blocks, with one kept from each set of copies.

    A row of a matrix is identified by the number of its scale factor in the layout. Rows whose diagonal entries are in
    one class form an orbit.
    """

    def __init__(self, layout: Layout, classes: Classes) -> None:
        """Split each matrix block into connected components, and keep one from each set of equal copies.

        `classes` says which entries a symmetry makes equal, opposite or zero. Two rows are connected if their common
        entry is not zero.
        """
        self._layout, self._classes, count = layout, classes, int(layout.scale_starts[-1])
        self._block = np.arange(layout.count).repeat(np.diff(layout.scale_starts))
        self._orbit, root, is_complex = np.zeros(count, np.int64), np.arange(count), np.zeros(count, bool)
        self._matrices: dict[int, tuple[Array, Array]] = {}
        for kind in layout.kinds:
            if isinstance(cone := kind.cone, Semidefinite):
                M = whole_matrices(cone, kind.take(classes.signed))
                own = layout.scale_starts[kind.blocks, None] + np.arange(cone.order)
                self._orbit[own] = kind.take(classes.signed)[:, cone.unsigned()]
                root[own], is_complex[own] = own[:, :1] + _roots(M != 0), cone.is_complex and M.imag.any(axis=2)
                self._matrices[int(layout.kind_of[kind.blocks[0]])] = kind.blocks, M
        # Copies have the same least class number on their diagonals. The first component with each such number is kept.
        indices, name = np.flatnonzero(self._orbit), np.full(count, classes.count + 1)
        np.minimum.at(name, root[indices], self._orbit[indices])
        names, first = np.unique(name[root[indices]], return_index=True)
        kept, self._number = root[indices[first]], names.searchsorted(name[root])
        members = indices[root[indices] == kept[self._number[indices]]]
        self._members = members[self._number[members].argsort(kind="stable")]
        self._orders = np.bincount(self._number[members], minlength=len(names))
        self._starts = self._orders.cumsum() - self._orders
        self._complex = np.bincount(root, is_complex, count)[kept] > 0
        self._sort_classes()

    def _sort_classes(self) -> None:
        """List the classes of equal matrix entries by connected component, with the row and the column of each one's
        first entry.

        Also mark the components in which no two entries share a class, as those are ordinary PSD blocks.
        """
        layout, first = self._layout, self._classes.first
        own = np.flatnonzero(layout.orders[layout.block_of(first)] > 0)
        block, i, j, _ = layout.entries(first[own])
        ends = layout.scale_starts[block] + np.array([i, j])
        order = self._number[ends[0]].argsort(kind="stable")
        self._listed, self._ends = own[order], ends[:, order]
        self._counts = np.bincount(self._number[ends[0]], minlength=len(self._orders))
        self._is_plain = self._counts == np.where(self._complex, self._orders**2, packed_size(self._orders))

    def _indices(self, component: int) -> Array:
        """Return the rows of the connected component with this number, among those into which zeros split the matrices.

        The rows are numbered consecutively through all blocks.
        """
        return self._members[self._starts[component] : self._starts[component] + self._orders[component]]

    def cost(self) -> float:
        """Return the modelled seconds of block-diagonalising the matrices' connected components that need it.

        They are those in which the symmetry makes some entries equal or opposite.
        """
        sizes = (self._orders * (1 + self._complex))[others := np.flatnonzero(~self._is_plain)]
        orbits = [len(np.unique(self._orbit[self._indices(component)])) for component in others.tolist()]
        return sum(map(diagonalising_cost, sizes.tolist(), orbits))

    def plain_runs(self) -> list[_Run]:
        """Return the connected components of the matrix blocks in which the symmetry makes no entries equal or
        opposite.

        Each becomes an ordinary real or Hermitian PSD block. An item of the list has all those of one order and type.
        """
        layout, plain, runs = self._layout, np.flatnonzero(self._is_plain), []
        for key, some in split_by((2 * self._orders + self._complex)[plain]):
            cone = (Hermitian if key % 2 else PSD)(key // 2)
            indices = self._members[self._starts[plain[some], None] + np.arange(cone.order)]
            block = self._block[indices[:, :1]]
            local, (i, j, imaginary) = indices - layout.scale_starts[block], cone.entries(np.arange(cone.dim))
            leaders = layout.positions(block, local[:, i], local[:, j], imaginary)
            runs.append(_Run(cone, leaders.ravel(), indices.ravel()))
        return runs

    def algebra(self) -> list[_Run] | None:
        """Block-diagonalise the matrices' connected components in which the symmetry makes some entries equal or
        opposite.

        Together they become one block of the reduced variable, whose cone is the PSD part of a matrix algebra. Returns
        a list with that block, an empty list if there are no such components, or None if a block diagonalisation fails.
        """
        if self._is_plain.all():
            return []
        # Within its component each class has a number from 1, which keeps its sign.
        local = np.zeros(self._classes.count + 1, np.int32)
        local[self._listed + 1] = 1 + csr.ranges(0 * self._counts, self._counts)
        local = np.append(local, -local[:0:-1])
        blocks, maps, rows = list[Block](), [], []
        for component in np.flatnonzero(~self._is_plain).tolist():
            indices = self._indices(component)
            if (found := diagonalise(local[self._real_matrix(component)])) is None:
                return None
            blocks += found
            maps.append(csr.stacked(*(block.U for block in found)))
            rows += [indices[block.indices % len(indices)] for block in found]
        own = (~self._is_plain).repeat(self._counts)
        listed, ends = self._listed[own], self._ends[:, own]
        diagonal = np.flatnonzero(ends[0] == ends[1])
        orbit = np.zeros(self._classes.count + 1, np.int64)
        orbit[listed[diagonal] + 1] = np.arange(len(diagonal))
        U, inner = sp.block_diag(list(map(sp.csr_array, maps)), format="csr"), Layout([block.cone for block in blocks])
        cone = Algebra(U, inner, orbit[self._orbit[ends]], diagonal, orbit[self._orbit[np.concatenate(rows)]])
        return [_Run(cone, self._classes.first[listed], ends[0, diagonal])]

    def _real_matrix(self, component: int) -> Array:
        """Return the submatrix on one connected component of a matrix block, with each entry's signed class number.

        Entries that the symmetry makes equal or opposite have equal or opposite numbers. A complex component is written
        as [Re, -Im; Im, Re].
        """
        indices = self._indices(component)
        block = self._block[indices[0]]
        blocks, stack = self._matrices[self._layout.kind_of[block]]
        M, local = stack[blocks.searchsorted(block)], indices - self._layout.scale_starts[block]
        M = M if len(local) == len(M) else M[np.ix_(local, local)]
        real = np.block([[M.real, -M.imag], [M.imag, M.real]]) if self._complex[component] else M.real
        return real.astype(np.int32)


def _roots(linked: Array) -> Array:
    """Return the least index in each index's connected component, for a stack of adjacency matrices with full
    diagonals.
    """
    roots = linked.argmax(axis=2).astype(np.int32)
    while roots.any():
        lower = np.where(linked, roots[:, None, :], roots[:, :, None]).min(axis=2)
        if np.array_equal(lower, roots):
            break
        roots = lower
    return roots
