"""Taking out the linear rows that say nothing: those with an infinite side, and those that are rounding noise.

This comes first, as recovery would take a row of noise with one entry for the value of a variable.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import csr
from ..linalg.noise import Dropped, may_hold_noise, side_size, without_noise
from ..prepare.noise import column_sizes
from ..program import HUGE
from ..support.arrays import Array
from .cone_program import ConeProgram


@dataclass(frozen=True)
class Cleaned:
    program: ConeProgram
    kept: Array  # whether each row of the source is still there
    dropped: Dropped


def cleaned(source: ConeProgram) -> Cleaned:
    A, b, linear, dropped = source.A, source.b, source.linear, Dropped()
    rows = np.arange(len(b))
    equality, inequality = rows < source.zero, (rows >= source.zero) & (rows < linear)
    infinite = inequality & (b >= HUGE)
    if infinite.any():
        infinite &= b >= HUGE * csr.row_norms(A)
    if linear and may_hold_noise(A.data, b[~infinite]):
        sides = side_size(A, b, inequality & (b > 0))
        top, top_sides, dropped = without_noise(
            csr.take_rows(A, rows[:linear]), b[:linear], _column_sizes(source), sides
        )
        A, b = csr.stacked(top, csr.take_rows(A, rows[linear:])), np.append(top_sides, b[linear:])
    kept = ~(infinite | ((csr.row_lengths(A) == 0) & ((equality & (b == 0)) | (inequality & (b >= 0)))))
    counts = {"zero": int(kept[equality].sum()), "nonneg": int(kept[inequality].sum())}
    return Cleaned(replace(source, A=csr.take_rows(A, rows[kept]), b=b[kept], **counts), kept, dropped)


def _column_sizes(source: ConeProgram) -> Array:
    """Of the user's own coefficients. A row that only puts a variable into a cone has a 1 at any scale."""
    A, size, linear = source.A, np.abs(source.A.data), source.linear
    row, lengths = csr.row_of_entry(A), csr.row_lengths(A)
    placing = (row >= linear) & (lengths[row] <= 2)
    own = ~placing & ((row < source.zero) | (lengths[row] > 1))
    columns = csr.maxima(A.indices[own], size[own], A.shape[1])
    # Through those rows, a matrix's diagonal speaks for the variables beside it.
    entry, column = row[placing] - linear, A.indices[placing]
    entries = column_sizes(source.cones, csr.maxima(entry, columns[column] / size[placing], source.cones.size))
    return np.maximum(columns, csr.maxima(column, entries[entry] * size[placing], A.shape[1]))
