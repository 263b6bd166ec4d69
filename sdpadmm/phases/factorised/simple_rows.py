"""The simple rows: equalities that a low-rank factor can satisfy exactly, by staying on a manifold.

They are weighted traces, of which a fixed diagonal entry is a special case, and identity blocks on the diagonal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...linalg import csr
from ...linalg.rows import first_of_each, single_entries
from ...program import Program
from ...support.arrays import Array

_LARGEST_FRAME = 16  # the largest order of an identity block that is kept as a frame


@dataclass(frozen=True)
class SimpleRows:
    """The indices of the equalities that the manifold keeps.

    `traces` say Σ a_i X_ii = b, with all a_i and b of one sign, and no two of them share an entry. `zeros` say X_ij =
    0. Together with fixed diagonal entries, the zeros make some principal submatrices of X fixed and diagonal, and
    these are called frames. `frames` has an array for each order, in which a row holds the packed positions of one
    frame's diagonal.
    """

    traces: Array
    zeros: Array
    frames: list[Array]

    @property
    def count(self) -> int:
        """The number of equalities that the low-rank factor's manifold holds exactly: weighted traces, and X_ij = 0."""
        return len(self.traces) + len(self.zeros)


def simple_rows(program: Program) -> SimpleRows:
    """Find the equalities that a factor R of X = RR' can meet exactly, by staying on spheres and Stiefel manifolds.

    They are weighted traces, and the rows X_ij = 0 that zero all off-diagonal entries of a small principal submatrix
    whose diagonal is fixed.
    """
    traces = _traces(program)
    alone = traces[csr.row_lengths(program.A)[traces] == 1]
    return SimpleRows(traces, *_frames(program, np.sort(program.A.indices[program.A.indptr[alone]])))


def _traces(program: Program) -> Array:
    """Return the indices of the equalities Σ a_i X_ii = b with all a_i of b's sign, such that no two share an entry.

    If several such equalities involve an entry, it is assigned to the one with the fewest terms. An equality is
    returned only if all of its entries are assigned to it.
    """
    A, unsigned, lengths = program.A, program.layout.unsigned, csr.row_lengths(program.A)
    row = csr.row_of_entry(A)
    fitting = np.isin(A.indices, unsigned) & (A.data * program.b[row] > 0)
    entries = np.flatnonzero((csr.row_sums(A, 1.0 * fitting) == lengths)[row])
    entries = entries[lengths[row[entries]].argsort(kind="stable")]
    won = entries[first_of_each(unsigned.searchsorted(A.indices[entries]))]
    return np.flatnonzero((np.bincount(row[won], minlength=len(lengths)) == lengths) & (lengths > 0))


def _frames(program: Program, fixed: Array) -> tuple[Array, list[Array]]:
    """Find the small principal submatrices of real blocks that equalities force to be diagonal, with a fixed diagonal.

    `fixed` lists the packed positions of the fixed diagonal entries, sorted. Returns the indices of the equalities that
    say X_ij = 0 within those submatrices, and a list with an array for each order, in which a row holds the packed
    positions of one submatrix's diagonal.
    """
    layout, (rows, columns, _) = program.layout, single_entries(program.A)
    columns, first = np.unique(columns[program.b[rows] == 0], return_index=True)
    rows, (block, i, j, _) = rows[program.b[rows] == 0][first], layout.entries(columns)
    off_diagonal = (i != j) & ~layout.per_block([cone.is_complex for cone in layout.distinct], bool)[block]
    ends = np.array([layout.positions(block[off_diagonal], k[off_diagonal], k[off_diagonal]) for k in (i, j)])
    between_fixed = np.isin(ends, fixed).all(axis=0)
    rows, ends = rows[off_diagonal][between_fixed], fixed.searchsorted(ends[:, between_fixed])
    if not rows.size:
        return rows, []
    count, labels = connected_components(csr.from_entries(ends[0], ends[1], 1.0, (len(fixed),) * 2), directed=False)
    sizes, zeros = np.bincount(labels), np.bincount(labels[ends[0]], minlength=count)
    whole = (sizes > 1) & (sizes <= _LARGEST_FRAME) & (zeros == sizes * (sizes - 1) // 2)
    members = labels.argsort(kind="stable")
    orders = (sizes * whole)[labels[members]]
    frames = [fixed[members[orders == order]].reshape(-1, order) for order in np.unique(sizes[whole]).tolist()]
    return rows[whole[labels[ends[0]]]], frames
