"""Telling the rounding errors in a user's rows from data.

The imaginary part of `trace(A @ X) == b` for a computed Hermitian A is a row of size 1e-17. Scaled to unit norm, it
would be a constraint like any other.
"""

from dataclasses import astuple, dataclass

import numpy as np

from ..support.arrays import Array, Sparse
from .csr import maxima, row_maxima, row_of_entry, take_entries

ROUNDING = 1e-14  # beside the numbers that it was computed from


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


def _at_rounding_level(sizes: Array, beside: Array | float) -> Array:
    """One huge number must not make noise of ordinary ones. So the smaller a number is, the less is asked of it."""
    return sizes <= beside * np.where(sizes <= 1e-10, ROUNDING, ROUNDING / 20 * (sizes <= 1e-3))


def rounding_of_one(sizes: Array) -> Array:
    """Which sizes are those of the rounding of 1, in data that reach far above. Their neighbours may all be noise."""
    return sizes <= min(ROUNDING / 10, 1e-10 * sizes.max(initial=0.0))


def _noisy(largest: Array, beside: Array, constants: Array, size: float) -> tuple[Array, Array]:
    """Which lines of a matrix are noise, given their largest entries, and which of the others' constants."""
    constants = np.abs(constants)
    faint = constants <= ROUNDING * size
    lines = (largest > 0) & (_at_rounding_level(largest, beside) | rounding_of_one(largest)) & faint
    alone = np.where(largest > 0, faint & (constants <= 1e-12 * largest), _at_rounding_level(constants, 10 * size))
    return lines, alone & (constants > 0) & ~lines


def without_noisy_rows(A: Sparse, b: Array, columns: Array, sides: float) -> tuple[Sparse, Array, Dropped]:
    """The rows with zeros for their noise, given the size of each column's entries and that of the right sides."""
    rows, constants = _noisy(row_maxima(A, np.abs(A.data)), row_maxima(A, columns[A.indices]), b, sides)
    dropped = Dropped(rows=int(rows.sum()), sides=int(constants.sum()))
    return take_entries(A, ~rows[row_of_entry(A)]), np.where(rows | constants, 0.0, b), dropped


def noisy_columns(A: Sparse, c: Array, candidates: Array) -> tuple[Array, Array, Dropped]:
    """Which of the candidate columns are noise, and the cost with zeros for its own. An LMI's rows are columns."""
    sizes = np.abs(A.data)
    beside = maxima(A.indices, row_maxima(A, sizes)[row_of_entry(A)], len(c))
    columns, costs = _noisy(maxima(A.indices, sizes, len(c)), beside, c, float(np.abs(c).max(initial=0.0)))
    columns, costs = columns & candidates, costs & candidates
    return columns, np.where(columns | costs, 0.0, c), Dropped(columns=int(columns.sum()), costs=int(costs.sum()))
