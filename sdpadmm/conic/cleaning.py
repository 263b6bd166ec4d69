"""Taking out the linear rows that say nothing: those with an infinite side, and those that are rounding noise.

This comes first, as recovery would take a row of noise with one entry for the value of a variable.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import csr
from ..linalg.noise import Dropped, may_hold_noise, noisy_columns, side_size, without_noisy_rows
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
    rows, dropped = np.arange(len(source.b)), Dropped()
    equality, inequality = rows < source.zero, (rows >= source.zero) & (rows < source.linear)
    infinite = inequality & (source.b >= HUGE)
    if infinite.any():
        infinite &= source.b >= HUGE * csr.row_norms(source.A)
    if may_hold_noise(source.A.data, source.b[~infinite], source.c):
        source, in_rows = _without_noisy_rows(source, inequality)
        source, in_columns = _without_noisy_columns(source, inequality)
        dropped = in_rows + in_columns
    A, b = source.A, source.b
    satisfied = (csr.row_lengths(A) == 0) & ((equality & (b == 0)) | (inequality & (b >= 0)))
    kept = ~(infinite | satisfied)
    zero, nonneg = int(kept[equality].sum()), int(kept[inequality].sum())
    return Cleaned(replace(source, A=csr.take_rows(A, rows[kept]), b=b[kept], zero=zero, nonneg=nonneg), kept, dropped)


def _without_noisy_rows(source: ConeProgram, inequality: Array) -> tuple[ConeProgram, Dropped]:
    A, b = source.A, source.b
    linear, conic = np.split(np.arange(len(b)), [source.linear])
    sides = side_size(A, b, inequality & (b > 0))
    top, top_sides, dropped = without_noisy_rows(csr.take_rows(A, linear), b[linear], _column_sizes(source), sides)
    return replace(source, A=csr.stacked(top, csr.take_rows(A, conic)), b=np.append(top_sides, b[conic])), dropped


def _without_noisy_columns(source: ConeProgram, inequality: Array) -> tuple[ConeProgram, Dropped]:
    """A bound that allows zero says nothing of its variable's scale. It goes too, so the variable stays at zero."""
    A = source.A
    bounds = (inequality & (csr.row_lengths(A) == 1) & (source.b >= 0))[csr.row_of_entry(A)]
    linear = np.ones(A.shape[1], bool) if source.P is None else source.P.diagonal() == 0
    noisy, c, dropped = noisy_columns(csr.take_entries(A, ~bounds), source.c, linear)
    return replace(source, A=csr.take_entries(A, ~noisy[A.indices]), c=c), dropped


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
