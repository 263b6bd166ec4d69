"""Telling the rounding errors in a user's rows from data.

The imaginary part of `trace(A @ X) == b` for a computed Hermitian A is a row of size 1e-17. Scaled to unit norm, it
would be a constraint like any other.
"""

from dataclasses import astuple, dataclass

import numpy as np

from ..support.arrays import Array, Sparse
from .csr import row_lengths, row_maxima, row_of_entry, row_sums, take_entries

ROUNDING = 1e-14  # beside the numbers that it was computed from
_FEW_BITS = 24


@dataclass(frozen=True)
class Dropped:
    """How many rows and columns were noise, and how many right sides and costs of others."""

    rows: int = 0
    sides: int = 0
    columns: int = 0
    costs: int = 0

    def __add__(self, other: "Dropped") -> "Dropped":
        return Dropped(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        """A sentence, or nothing."""
        counts = (self.rows, "row"), (self.sides, "right side"), (self.columns, "column"), (self.costs, "cost")
        parts = [f"{count:,} {name}{'s' * (count > 1)}" for count, name in counts if count]
        return f"Rounding noise was dropped: {', '.join(parts)}." if parts else ""


def may_hold_noise(*values: Array) -> bool:
    """A quick test, which most data fail: whether the numbers span enough for any to be noise."""
    sizes = np.abs(np.concatenate(values))
    return bool(sizes.min(initial=np.inf, where=sizes > 0) <= 1e-10 * sizes.max(initial=0.0))


def side_size(A: Sparse, b: Array, limits: Array) -> float:
    """The size of the right sides. A side that only `limits` x may be idle and huge, so it counts up to its row's."""
    sizes = np.abs(b)
    return float(np.where(limits, np.minimum(sizes, row_maxima(A, np.abs(A.data))), sizes).max(initial=0.0))


def _left_by_cancellation(A: Sparse) -> Array:
    """Whether each row looks like the differences of nearly equal numbers, which keep only a few bits."""
    leading_bits = np.frexp(A.data)[0] * 2.0**_FEW_BITS
    short, lengths = row_sums(A, 1.0 * (leading_bits == np.rint(leading_bits))), row_lengths(A)
    # Powers of two have few bits as well, and are how careful users scale their data.
    varied = row_maxima(A, np.abs(leading_bits)) > 2.0 ** (_FEW_BITS - 1)
    return (lengths > 2) & (2 * short >= lengths) & varied


def _typed_in(A: Sparse) -> Array:
    """Whether each row has only numbers of a few decimal digits, which no rounding error has."""
    digits = A.data / 10 ** np.floor(np.log10(np.abs(A.data) + 1e-290) - 4)
    return row_maxima(A, np.abs(digits - np.rint(digits))) < 1e-6


def rounding_of_one(sizes: Array) -> Array:
    """Which sizes are those of the rounding of 1, in data that reach far above. Their neighbours may all be noise."""
    return sizes <= min(ROUNDING / 10, 1e-10 * sizes.max(initial=0.0))


def _at_rounding_level(sizes: Array, beside: Array | float) -> Array:
    """One huge number must not make noise of ordinary ones, so a number over 1e-10 is never noise by its size alone."""
    return sizes <= np.minimum(ROUNDING * beside, 1e-10)


def _noisy(lines: Sparse, beside: Array, constants: Array, size: float) -> tuple[Array, Array]:
    """Which lines of a matrix are noise, given the sizes beside them, and which of the others' constants."""
    largest, constants = row_maxima(lines, np.abs(lines.data)), np.abs(constants)
    faint = constants <= ROUNDING * size
    noisy = (_at_rounding_level(largest, beside) | rounding_of_one(largest)) & faint
    # Larger lines are in doubt, and their digits decide. An inverse or a long product leaves many roundings.
    small = (largest <= np.minimum(1e-11 * beside, 1e-3)) & (faint | (constants <= 1e3 * largest))
    if (small & ~noisy).any():
        one_rounding = faint & (largest <= ROUNDING / 20 * beside) & ~_typed_in(lines)
        many_roundings = (largest <= 1e-6) & _left_by_cancellation(lines)
        noisy |= small & (one_rounding | many_roundings)
    noisy &= largest > 0
    beside_own_line = faint & _at_rounding_level(constants, np.minimum(largest, 1e2))
    alone = np.where(largest > 0, beside_own_line, _at_rounding_level(constants, 10 * size))
    return noisy, alone & (constants > 0) & ~noisy


def without_noisy_rows(A: Sparse, b: Array, columns: Array, sides: float) -> tuple[Sparse, Array, Dropped]:
    """The rows with zeros for their noise, given the size of each column's entries and that of the right sides."""
    rows, constants = _noisy(A, row_maxima(A, columns[A.indices]), b, sides)
    dropped = Dropped(rows=int(rows.sum()), sides=int(constants.sum()))
    return take_entries(A, ~rows[row_of_entry(A)]), np.where(rows | constants, 0.0, b), dropped


def noisy_columns(A: Sparse, c: Array, candidates: Array) -> tuple[Array, Array, Dropped]:
    """Which of the candidate columns are noise, and the cost with zeros for its own. An LMI's rows are columns."""
    lines = A.T.tocsr()
    beside = row_maxima(lines, row_maxima(A, np.abs(A.data))[lines.indices])
    columns, costs = _noisy(lines, beside, c, float(np.abs(c).max(initial=0.0)))
    columns, costs = columns & candidates, costs & candidates & (np.abs(c) <= ROUNDING)
    return columns, np.where(columns | costs, 0.0, c), Dropped(columns=int(columns.sum()), costs=int(costs.sum()))
