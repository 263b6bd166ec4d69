"""The rows that a factor can keep exactly: weighted traces, a fixed diagonal among them, and identity blocks."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...linalg import csr
from ...linalg.rows import first_of_each, single_entries
from ...program import Program
from ...support.arrays import Array

_LARGEST_FRAME = 16


@dataclass(frozen=True)
class SimpleRows:
    """`traces` say Σ a X_ii = b with a and b of one sign, and share no entry. `zeros` say X_ij = 0.

    The zeros make whole diagonal blocks with fixed diagonals. Each of the `frames` lists those of one order, as a row
    of their diagonal's positions for each.
    """

    traces: Array
    zeros: Array
    frames: list[Array]

    @property
    def count(self) -> int:
        return len(self.traces) + len(self.zeros)


def simple_rows(program: Program) -> SimpleRows:
    traces = _traces(program)
    alone = traces[csr.row_lengths(program.A)[traces] == 1]
    return SimpleRows(traces, *_frames(program, np.sort(program.A.indices[program.A.indptr[alone]])))


def _traces(program: Program) -> Array:
    """Of rows that share an entry, the shortest gets it."""
    A, unsigned, lengths = program.A, program.layout.unsigned, csr.row_lengths(program.A)
    row = csr.row_of_entry(A)
    fitting = np.isin(A.indices, unsigned) & (A.data * program.b[row] > 0)
    entries = np.flatnonzero((csr.row_sums(A, 1.0 * fitting) == lengths)[row])
    entries = entries[lengths[row[entries]].argsort(kind="stable")]
    won = entries[first_of_each(unsigned.searchsorted(A.indices[entries]))]
    return np.flatnonzero((np.bincount(row[won], minlength=len(lengths)) == lengths) & (lengths > 0))


def _frames(program: Program, fixed: Array) -> tuple[Array, list[Array]]:
    """The zeros and the frames among the `fixed` diagonal positions of real blocks."""
    layout, (rows, columns, _) = program.layout, single_entries(program.A)
    columns, first = np.unique(columns[program.b[rows] == 0], return_index=True)
    rows, (block, i, j, _) = rows[program.b[rows] == 0][first], layout.entries(columns)
    beside = (i != j) & ~layout.per_block([cone.is_complex for cone in layout.distinct], bool)[block]
    ends = np.array([layout.positions(block[beside], k[beside], k[beside]) for k in (i, j)])
    between_fixed = np.isin(ends, fixed).all(axis=0)
    rows, ends = rows[beside][between_fixed], fixed.searchsorted(ends[:, between_fixed])
    if not rows.size:
        return rows, []
    count, labels = connected_components(csr.from_entries(ends[0], ends[1], 1.0, (len(fixed),) * 2), directed=False)
    sizes, zeros = np.bincount(labels), np.bincount(labels[ends[0]], minlength=count)
    whole = (sizes > 1) & (sizes <= _LARGEST_FRAME) & (zeros == sizes * (sizes - 1) // 2)
    members = labels.argsort(kind="stable")
    orders = (sizes * whole)[labels[members]]
    frames = [fixed[members[orders == order]].reshape(-1, order) for order in np.unique(sizes[whole]).tolist()]
    return rows[whole[labels[ends[0]]]], frames
