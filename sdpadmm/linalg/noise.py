"""Telling the rounding errors in a user's rows from data.

The imaginary part of `trace(A @ X) == b` for a computed Hermitian A is a row of size 1e-17. Scaled to unit norm, it
would be a constraint like any other.
"""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, Sparse
from .csr import row_maxima, row_of_entry, take_entries

ROUNDING = 1e-14  # beside the numbers that it was computed from


@dataclass(frozen=True)
class Dropped:
    """How many rows, and how many right sides of other rows, were noise."""

    rows: int = 0
    sides: int = 0

    def __add__(self, other: "Dropped") -> "Dropped":
        return Dropped(self.rows + other.rows, self.sides + other.sides)

    def __bool__(self) -> bool:
        return bool(self.rows or self.sides)

    def __str__(self) -> str:
        counts = (self.rows, "row"), (self.sides, "right side")
        parts = [f"{count:,} {name}{'s' * (count > 1)}" for count, name in counts if count]
        return f"Rounding noise was dropped: {' and '.join(parts)}." if parts else ""


def may_hold_noise(*values: Array) -> bool:
    """A quick test, which most data fail: whether the numbers span enough for any to be noise."""
    sizes = np.abs(np.concatenate(values))
    return bool(sizes.min(initial=np.inf, where=sizes > 0) <= 100 * ROUNDING * sizes.max(initial=0.0))


def side_size(A: Sparse, b: Array, limits: Array) -> float:
    """The size of the right sides. A side that only `limits` x may be idle and huge, so it counts up to its row's."""
    sizes = np.abs(b)
    return float(np.where(limits, np.minimum(sizes, row_maxima(A, np.abs(A.data))), sizes).max(initial=0.0))


def without_noise(A: Sparse, b: Array, columns: Array, sides: float) -> tuple[Sparse, Array, Dropped]:
    """The rows with zeros for their noise, given the size of each column's entries and that of the right sides."""
    largest, size = row_maxima(A, np.abs(A.data)), np.abs(b)
    faint_side = size <= ROUNDING * sides
    # One huge right side must not make noise of the others, so a side has to be tiny in its own row as well.
    lone_sides = np.where(largest > 0, faint_side & (size <= 1e-12 * largest), size <= min(10 * ROUNDING * sides, 1e-6))
    # Nor must one huge coefficient make noise of an ordinary row, so the smaller a row is, the less is asked of it.
    level = np.select([largest <= 1e-10, largest <= 1e-3], [ROUNDING, ROUNDING / 20], 0.0)
    rows = (largest > 0) & (largest <= level * row_maxima(A, columns[A.indices])) & faint_side
    lone_sides &= (size > 0) & ~rows
    dropped = Dropped(int(rows.sum()), int(lone_sides.sum()))
    return take_entries(A, ~rows[row_of_entry(A)]), np.where(rows | lone_sides, 0.0, b), dropped
