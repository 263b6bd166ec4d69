"""Splitting matrix blocks that are really block diagonal."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..cones import PSD, Hermitian
from ..linalg.csr import from_entries, ranges
from ..program import Layout, Point, Program
from ..program.moving import moved, places_of, with_blocks_renumbered
from ..support.arrays import Array
from .step import Step


class Split(Step):
    """The step that splits a matrix block into diagonal blocks, if the data involve no entry between those.

    Such entries can be set to 0, and the matrix stays PSD.
    """

    def _analyse(self) -> bool:
        """Find the matrix blocks whose data are block diagonal, and lay out their parts as blocks. Return False if none
        is.
        """
        source = self.source
        plain = source.family is None and (source.Q is None or source.Q.diagonal is not None)
        if not plain or (labels := _parts(source)) is None:
            return False
        self._layout, self._kept, self._first_part = _in_parts(source.layout, labels)
        self._places = places_of(self._kept, source.size)
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return whether the split of matrices into diagonal blocks is still valid for the new program `source`.

        It is if the new data involve none of the entries between those blocks, or if nothing was split.
        """
        return self.idle or not np.delete(_touched(source), self._kept).any()

    def _load(self) -> Program:
        """Return the program with each block-diagonal matrix replaced by its diagonal blocks."""
        program = moved(self.source, self._layout, self._kept, np.arange(self._layout.size))
        return with_blocks_renumbered(program, self._first_part)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a primal-dual point back to the program whose matrices were not split into diagonal blocks.

        The entries between those blocks are zero. `ray`, which marks a direction and not a point, makes no difference.
        """
        x, s, z = np.zeros((3, self.source.size))
        x[self._kept], s[self._kept], z[self._kept] = point.x, point.s, point.z
        return replace(point, x=x, s=s, z=z)

    def apply(self, point: Point) -> Point:
        """Map a primal-dual point to the program whose matrices are split into diagonal blocks.

        The entries between those blocks are dropped.
        """
        return replace(point, x=point.x[self._kept], s=point.s[self._kept], z=point.z[self._kept])

    def units(self, units: Array) -> Array:
        """Return the typical magnitude of each entry of the variable before its matrices were split into diagonal
        blocks.

        `units` has those of the entries after the split. An entry between the blocks gets the largest of them.
        """
        out = np.full(self.source.size, units.max())
        out[self._kept] = units
        return out


def _touched(program: Program) -> Array:
    """Return a mask of the entries that have a cost, a coefficient in some row, or bounds that exclude zero."""
    touched = program.c != 0
    touched[program.A.indices] = touched[program.G.indices] = True
    return touched | (program.clip(np.zeros(program.size)) != 0) if program.bounded else touched


def _parts(program: Program) -> Array | None:
    """Label each row of each matrix block by its connected component in the graph of the entries that the data involve.

    Returns None if no block has more than one component.
    """
    layout, touched, orders = program.layout, _touched(program), program.layout.orders
    # A block is connected if the data involve all of its first row. One that is confined to a face is kept whole.
    block_of_row = np.arange(layout.count).repeat(orders)
    first_rows = ranges(layout.starts[:-1], orders)
    doubtful = np.bincount(block_of_row, ~touched[first_rows], layout.count) > 0
    for face in program.faces:
        doubtful[face.blocks] = False
    if not doubtful.any():
        return None
    first_row = orders.cumsum() - orders
    block, i, j, _ = layout.entries(np.flatnonzero(touched & doubtful.repeat(layout.dims)))
    whole = np.flatnonzero(~doubtful[block_of_row])
    ends = np.append(first_row[block] + i, whole), np.append(first_row[block] + j, first_row[block_of_row[whole]])
    count, labels = connected_components(from_entries(*ends, 1.0, (len(block_of_row),) * 2), directed=False)
    return labels if count > np.count_nonzero(orders) else None


def _in_parts(layout: Layout, labels: Array) -> tuple[Layout, Array, Array]:
    """Return the list of cones `layout` with each matrix block split into its diagonal blocks, and two index arrays.

    `labels` gives each row of each matrix block the number of its connected component, and each component becomes a
    block. The arrays have the old position of each new entry, and the number of the first new block of each old block.
    """
    orders, sizes = layout.orders, np.bincount(labels)
    rows_by_part = labels.argsort(kind="stable")
    part_starts = sizes.cumsum() - sizes
    local_row = ranges(0 * orders, orders)[rows_by_part]
    owner = np.arange(layout.count).repeat(orders)[rows_by_part[part_starts]]
    # The new blocks follow the order of the old ones. Within an old matrix block, the largest component comes first.
    others = np.flatnonzero(orders == 0)
    old_block, size = np.append(owner, others), np.append(sizes, 0 * others)
    arranged = np.lexsort((-size, old_block))
    old_block, size = old_block[arranged], size[arranged]
    keys, matrix_kind = np.unique(2 * size + layout.marks(Hermitian)[old_block], return_inverse=True)
    cones = [*layout.distinct, *((Hermitian if key % 2 else PSD)(key // 2) for key in keys.tolist())]
    new = Layout(cones, np.where(size > 0, len(layout.distinct) + matrix_kind, layout.kind_of[old_block]))

    block, i, j, imaginary = new.entries(everywhere := np.arange(new.size))
    kept = layout.starts[old_block[block]] + everywhere - new.starts[block]
    k = np.flatnonzero(size[block] > 0)
    start = part_starts[arranged[block[k]]]
    kept[k] = layout.positions(old_block[block[k]], local_row[start + i[k]], local_row[start + j[k]], imaginary[k])
    return new, kept, old_block.searchsorted(np.arange(layout.count))
