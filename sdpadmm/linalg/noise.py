"""Telling rounding errors in a user's constraints from data, by their size relative to the numbers around them.

The imaginary part of `trace(A @ X) == b` for a computed Hermitian A is a row of size 1e-17. Scaled to unit norm, it
would be a constraint like any other. But a number's own digits never tell: rates in single precision are data.
"""

from dataclasses import astuple, dataclass

import numpy as np

from ..support.arrays import Array, Sparse
from .csr import row_maxima, row_of_entry, take_entries

NOISE_LEVEL = 1e-14  # a number this small, relative to those that it was computed from, may be rounding error
_ONE_ROUNDING = 5e-16  # the same for the error of a single operation
_ORDINARY = 1e-10  # one huge number must not make noise of ordinary ones, so a larger number needs more evidence
_PLAINLY_DATA = 1e-3  # a number over this is never noise
_LARGEST_ROW = 1e2  # caps the size of a row, so that a constant over 1e-12 is data however large its row is


@dataclass(frozen=True)
class Dropped:
    """Counts of what was dropped as noise: whole rows and columns, and the right-hand sides and costs of others."""

    rows: int = 0
    sides: int = 0
    columns: int = 0
    costs: int = 0

    def __add__(self, other: "Dropped") -> "Dropped":
        """Return the sums of both objects' counts of the rows, right-hand sides, columns and costs dropped as noise."""
        return Dropped(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __bool__(self) -> bool:
        """Return whether any row, right-hand side, column or cost was dropped as rounding noise."""
        return any(vars(self).values())

    def listed(self) -> str:
        """Return the nonzero counts of what was dropped as rounding noise in words, such as "2 rows, 1 cost"."""
        counts = (self.rows, "row"), (self.sides, "right-hand side"), (self.columns, "column"), (self.costs, "cost")
        return ", ".join(f"{count:,} {name}{'s' * (count > 1)}" for count, name in counts if count)

    def __str__(self) -> str:
        """Return a sentence that says what was dropped from the data as rounding noise, or "" if nothing was."""
        return f"Rounding noise was dropped: {self.listed()}." if self else ""


def may_hold_noise(*values: Array) -> bool:
    """Return whether the nonzero values span ten orders of magnitude or more, so that some could be rounding noise.

    This is a quick test, which most data fail.
    """
    sizes = np.abs(np.concatenate(values))
    return bool(sizes.min(initial=np.inf, where=sizes > 0) <= _ORDINARY * sizes.max(initial=0.0))


def side_size(A: Sparse, b: Array, limits: Array) -> float:
    """Return the largest absolute right-hand side in b, as the scale against which rounding noise in b is judged.

    The mask `limits` marks the rows of A that are inequalities which x = 0 meets strictly. Such a row may be inactive
    with a huge right-hand side, so that counts only up to the row's largest coefficient.
    """
    sizes = np.abs(b)
    return float(np.where(limits, np.minimum(sizes, row_maxima(A, np.abs(A.data))), sizes).max(initial=0.0))


def rounding_of_one(sizes: Array) -> Array:
    """Return a mask of the `sizes` that look like rounding errors from arithmetic on numbers near 1.

    Such a size is at most 1e-15, and also at most 1e-10 times the largest of `sizes`. This finds a row of noise even
    where the columns that it touches hold only noise too.
    """
    return sizes <= min(NOISE_LEVEL / 10, _ORDINARY * sizes.max(initial=0.0))


def _at_rounding_level(sizes: Array, reference: Array | float) -> Array:
    """Return a mask of the sizes that are rounding errors relative to `reference`, and tiny in absolute terms."""
    return sizes <= np.minimum(NOISE_LEVEL * reference, _ORDINARY)


def _noisy(lines: Sparse, around: Array, constants: Array, size: float, equations: Array) -> tuple[Array, Array]:
    """Return two masks: the rows of `lines` that are wholly rounding noise, and the other rows whose constant is.

    `around` has, for each row, the largest entry in the columns that it touches. `constants` are the right-hand sides,
    and `size` is their scale. `equations` marks the rows that are equalities.
    """
    largest, constants = row_maxima(lines, np.abs(lines.data)), np.abs(constants)
    negligible = constants <= NOISE_LEVEL * size
    noisy = (_at_rounding_level(largest, around) | rounding_of_one(largest)) & negligible
    # An equation with no constant may be an identity, 0 = 0 but for rounding. An inequality is written for a reason.
    noisy |= equations & (constants == 0) & (largest <= np.minimum(_ONE_ROUNDING * around, _PLAINLY_DATA))
    noisy &= largest > 0
    small_in_own_line = negligible & _at_rounding_level(constants, np.minimum(largest, _LARGEST_ROW))
    alone = np.where(largest > 0, small_in_own_line, _at_rounding_level(constants, 10 * size))
    return noisy, alone & (constants > 0) & ~noisy


def without_noisy_rows(
    A: Sparse, b: Array, columns: Array, sides: float, equalities: Array
) -> tuple[Sparse, Array, Dropped]:
    """Return the constraints' A and b with zeros for the rows and right-hand sides that are only rounding noise.

    The third result counts those. Noise is judged against `columns`, the size of each column's entries, and `sides`,
    the size of the right-hand sides. The mask `equalities` marks the rows that are not inequalities.
    """
    rows, constants = _noisy(A, row_maxima(A, columns[A.indices]), b, sides, equalities)
    dropped = Dropped(rows=int(rows.sum()), sides=int(constants.sum()))
    return take_entries(A, ~rows[row_of_entry(A)]), np.where(rows | constants, 0.0, b), dropped


def noisy_columns(A: Sparse, c: Array, candidates: Array, free: Array) -> tuple[Array, Array, Dropped]:
    """Return a mask of the columns of A that are only rounding noise, the cost c with zeros for its noise, and counts.

    Only columns and costs in the mask `candidates` can count as noise. Each column is judged as a constraint of the
    dual problem, such as an entry of a linear matrix inequality, with its cost as the constant. That constraint is an
    equation for the variables in the mask `free`.
    """
    lines = A.T.tocsr()
    around = row_maxima(lines, row_maxima(A, np.abs(A.data))[lines.indices])
    columns, costs = _noisy(lines, around, c, float(np.abs(c).max(initial=0.0)), free)
    columns, costs = columns & candidates, costs & candidates & (np.abs(c) <= NOISE_LEVEL)
    return columns, np.where(columns | costs, 0.0, c), Dropped(columns=int(columns.sum()), costs=int(costs.sum()))
