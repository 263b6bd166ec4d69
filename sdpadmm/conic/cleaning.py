"""Removing the linear rows that constrain nothing: those with an infinite right-hand side, and rounding noise.

This comes before recovery, which would take a row of noise with one entry as fixing a variable.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import csr
from ..linalg.noise import Dropped, may_hold_noise, noisy_columns, side_size, without_noisy_rows
from ..prepare.noise import column_sizes
from ..program import HUGE
from ..support.arrays import Array
from ..support.records import replace
from .cone_program import ConeProgram

# An equality is taken as 0 = 0 if its coefficients are under these fractions of the terms that cancelled in them. The
# first is for rows on matrix entries only: an inverse of condition 1e6 is symmetric only to that accuracy. The second
# is for other rows, where no symmetry would make an identity, and a small difference is more likely a slow rate.
_ASYMMETRY, _ROUNDINGS = 1e-10, 1e-13
_NOTHING = np.zeros(0, bool)


@dataclass(frozen=True)
class Cleaned:
    """A cone `program` without its noise and its vacuous rows, with a record of what was removed.

    `stated` is the source with only its identities set to zero: the equalities that every point meets, relative to
    their own terms. `noisy_rows` and `noisy_columns` mark what else was dropped as noise.
    """

    program: ConeProgram
    kept: Array  # whether each row of the source is still there
    dropped: Dropped
    stated: ConeProgram
    noisy_rows: Array  # whether each row of the source was dropped as noise
    noisy_columns: Array


def cleaned(source: ConeProgram) -> Cleaned:
    """Set a cone program's rounding noise to zero, and remove the linear rows that every point satisfies.

    Noise is rows, columns, right-hand sides and costs that are negligible beside the data around them. The removed rows
    are the inequalities with an infinite right-hand side, and the empty rows that hold. The result has the new program
    and a record of what was dropped.
    """
    if _is_clean(source):
        source = replace(source, terms=None)
        return Cleaned(source, np.ones(len(source.b), bool), Dropped(), source, _NOTHING, _NOTHING)
    rows, dropped, stated = np.arange(len(source.b)), Dropped(), source
    equality, inequality = rows < source.zero, source.inequalities
    infinite = inequality & (source.b >= HUGE)
    if infinite.any():
        infinite &= source.b >= HUGE * csr.row_norms(source.A)
    rows_gone, columns_gone = np.zeros(len(rows), bool), np.zeros(len(source.c), bool)
    if may_hold_noise(source.A.data, source.b[~infinite], source.c):
        stated, identities = _without_identities(source)
        source, in_rows = _without_noisy_rows(stated)
        rows_gone = csr.row_lengths(source.A) < csr.row_lengths(stated.A)
        source, columns_gone, in_columns = _without_noisy_columns(source)
        dropped = identities + in_rows + in_columns
    A, b = source.A, source.b
    satisfied = (csr.row_lengths(A) == 0) & ((equality & (b == 0)) | (inequality & (b >= 0)))
    kept = ~(infinite | satisfied)
    return Cleaned(source.with_rows(rows[kept]), kept, dropped, replace(stated, terms=None), rows_gone, columns_gone)


def _is_clean(source: ConeProgram) -> bool:
    """Return whether a cone program surely has no rounding noise, no empty linear row and no infinite constant.

    This is a quick test, which most data pass, and which saves the full search for things to remove.
    """
    if may_hold_noise(source.A.data, source.b, source.c):
        return False
    return bool(csr.row_lengths(source.A)[: source.linear].all() and source.b.max(initial=0.0) < HUGE)


def _without_identities(source: ConeProgram) -> tuple[ConeProgram, Dropped]:
    """Zero the equalities that are 0 = 0 but for rounding, and return the new cone program and their count.

    Such a row has a negligible right-hand side, and coefficients that are tiny beside the terms which cancelled in them
    in the user's own expression. `source.terms` gives the size of those terms. Without it nothing changes.
    """
    if source.terms is None or not source.zero:
        return source, Dropped()
    A, b = source.A, source.b
    terms, left = np.pad(source.terms(), (0, len(b) - source.zero)), csr.row_sums(A, np.abs(A.data))
    in_matrix_rows = np.append(np.zeros(source.linear, bool), (source.cones.orders > 1).repeat(source.cones.dims))
    in_matrix = np.bincount(A.indices[in_matrix_rows[csr.row_of_entry(A)]], minlength=A.shape[1]) > 0
    share = np.where(csr.row_sums(A, 1.0 * ~in_matrix[A.indices]) == 0, _ASYMMETRY, _ROUNDINGS)
    identities = (left > 0) & (left <= share * terms) & (np.abs(b) <= share * np.abs(b[: source.zero]).max())
    A = csr.take_entries(A, ~identities[csr.row_of_entry(A)])
    return replace(source, A=A, b=np.where(identities, 0.0, b)), Dropped(rows=int(identities.sum()))


def _without_noisy_rows(source: ConeProgram) -> tuple[ConeProgram, Dropped]:
    """Zero the linear rows and right-hand sides that are mere rounding noise beside the other data.

    Returns the new cone program, and how many of each were zeroed.
    """
    A, b = source.A, source.b
    linear, conic = np.split(np.arange(len(b)), [source.linear])
    sides = side_size(A, b, source.inequalities & (b > 0))
    top, top_sides, dropped = without_noisy_rows(
        csr.take_rows(A, linear), b[linear], _column_sizes(source), sides, linear < source.zero
    )
    return replace(source, A=csr.stacked(top, csr.take_rows(A, conic)), b=np.append(top_sides, b[conic])), dropped


def bounding_entries(source: ConeProgram) -> Array:
    """Return a mask of the nonzeros of a cone program's A that belong to simple bounds a x_j <= b with b >= 0.

    Such a bound allows x_j = 0, and so says nothing of the variable's scale.
    """
    return (source.inequalities & (csr.row_lengths(source.A) == 1) & (source.b >= 0))[csr.row_of_entry(source.A)]


def _without_noisy_columns(source: ConeProgram) -> tuple[ConeProgram, Array, Dropped]:
    """Zero the columns of A and the costs that are so small beside the other data that they must be rounding noise.

    Returns the new cone program, a mask of those columns, and the counts of columns and costs. Such a column loses its
    entries in simple bounds too, so its variable stays at zero. Variables with a quadratic cost are left alone.
    """
    A, bounds = source.A, bounding_entries(source)
    linear = np.ones(A.shape[1], bool) if source.P is None else source.P.diagonal() == 0
    free = np.bincount(A.indices[bounds], minlength=A.shape[1]) == 0
    noisy, c, dropped = noisy_columns(csr.take_entries(A, ~bounds), source.c, linear, free)
    return replace(source, A=csr.take_entries(A, ~noisy[A.indices]), c=c), noisy, dropped


def _column_sizes(source: ConeProgram) -> Array:
    """Return each variable's largest absolute coefficient in a cone program, as the scale for telling rounding noise.

    Simple bounds do not count, nor do the rows of a non-polyhedral cone that have at most two entries. Those only say
    that a variable is an entry of the cone, and so have coefficients near 1 whatever the scale of the data.
    """
    A, size, linear = source.A, np.abs(source.A.data), source.linear
    row, lengths = csr.row_of_entry(A), csr.row_lengths(A)
    placing = (row >= linear) & (lengths[row] <= 2)
    own = ~placing & ((row < source.zero) | (lengths[row] > 1))
    columns = csr.maxima(A.indices[own], size[own], A.shape[1])
    # A variable that is an off-diagonal entry of a PSD matrix also gets a size from that matrix's diagonal entries.
    entry, column = row[placing] - linear, A.indices[placing]
    entries = column_sizes(source.cones, csr.maxima(entry, columns[column] / size[placing], source.cones.size))
    return np.maximum(columns, csr.maxima(column, entries[entry] * size[placing], A.shape[1]))
