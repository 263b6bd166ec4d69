"""Telling the rounding errors in a user's rows from data, by where they stand.

The imaginary part of `trace(A @ X) == b` for a computed Hermitian A is a row of size 1e-17. Scaled to unit norm, it
would be a constraint like any other. But a number's own digits never tell: rates in single precision are data.
"""

from dataclasses import astuple, dataclass

import numpy as np

from ..support.arrays import Array, Sparse
from .csr import row_maxima, row_of_entry, take_entries

ROUNDING = 1e-14  # beside the numbers that it was computed from
_ONE_ROUNDING = 5e-16
_ORDINARY = 1e-10  # one huge number must not make noise of ordinary ones, so a larger number needs more evidence
_PLAINLY_DATA = 1e-3  # and for one over this, none is enough
_LARGEST_ROW = 1e2  # beside a row of this size or more, a constant of 1e-12 is still data


@dataclass(frozen=True)
class Dropped:
    """How many rows and columns were noise, and how many right sides and costs of others."""

    rows: int = 0
    sides: int = 0
    columns: int = 0
    costs: int = 0

    def __add__(self, other: "Dropped") -> "Dropped":
        return Dropped(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def listed(self) -> str:
        counts = (self.rows, "row"), (self.sides, "right side"), (self.columns, "column"), (self.costs, "cost")
        return ", ".join(f"{count:,} {name}{'s' * (count > 1)}" for count, name in counts if count)

    def __str__(self) -> str:
        """A sentence, or nothing."""
        return f"Rounding noise was dropped: {self.listed()}." if self else ""


def may_hold_noise(*values: Array) -> bool:
    """A quick test, which most data fail: whether the numbers span enough for any to be noise."""
    sizes = np.abs(np.concatenate(values))
    return bool(sizes.min(initial=np.inf, where=sizes > 0) <= _ORDINARY * sizes.max(initial=0.0))


def side_size(A: Sparse, b: Array, limits: Array) -> float:
    """The size of the right sides. A side that only `limits` x may be idle and huge, so it counts up to its row's."""
    sizes = np.abs(b)
    return float(np.where(limits, np.minimum(sizes, row_maxima(A, np.abs(A.data))), sizes).max(initial=0.0))


def rounding_of_one(sizes: Array) -> Array:
    """Which sizes are those of the rounding of 1, in data that reach far above. Their neighbours may all be noise."""
    return sizes <= min(ROUNDING / 10, _ORDINARY * sizes.max(initial=0.0))


def _at_rounding_level(sizes: Array, beside: Array | float) -> Array:
    return sizes <= np.minimum(ROUNDING * beside, _ORDINARY)


def _noisy(lines: Sparse, beside: Array, constants: Array, size: float, equations: Array) -> tuple[Array, Array]:
    """Which lines of a matrix are noise, given the sizes beside them, and which of the others' constants."""
    largest, constants = row_maxima(lines, np.abs(lines.data)), np.abs(constants)
    faint = constants <= ROUNDING * size
    noisy = (_at_rounding_level(largest, beside) | rounding_of_one(largest)) & faint
    # An equation with no constant may be an identity, 0 = 0 but for rounding. An inequality is written for a reason.
    noisy |= equations & (constants == 0) & (largest <= np.minimum(_ONE_ROUNDING * beside, _PLAINLY_DATA))
    noisy &= largest > 0
    beside_own_line = faint & _at_rounding_level(constants, np.minimum(largest, _LARGEST_ROW))
    alone = np.where(largest > 0, beside_own_line, _at_rounding_level(constants, 10 * size))
    return noisy, alone & (constants > 0) & ~noisy


def without_noisy_rows(
    A: Sparse, b: Array, columns: Array, sides: float, equalities: Array
) -> tuple[Sparse, Array, Dropped]:
    """The rows with zeros for their noise, given the size of each column's entries and that of the right sides."""
    rows, constants = _noisy(A, row_maxima(A, columns[A.indices]), b, sides, equalities)
    dropped = Dropped(rows=int(rows.sum()), sides=int(constants.sum()))
    return take_entries(A, ~rows[row_of_entry(A)]), np.where(rows | constants, 0.0, b), dropped


def noisy_columns(A: Sparse, c: Array, candidates: Array, free: Array) -> tuple[Array, Array, Dropped]:
    """Which of the candidate columns are noise, and the cost with zeros for its own.

    An LMI's rows are columns. That of a `free` variable is an equation.
    """
    lines = A.T.tocsr()
    beside = row_maxima(lines, row_maxima(A, np.abs(A.data))[lines.indices])
    columns, costs = _noisy(lines, beside, c, float(np.abs(c).max(initial=0.0)), free)
    columns, costs = columns & candidates, costs & candidates & (np.abs(c) <= ROUNDING)
    return columns, np.where(columns | costs, 0.0, c), Dropped(columns=int(columns.sum()), costs=int(costs.sum()))
