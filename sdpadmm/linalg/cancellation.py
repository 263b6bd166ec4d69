"""Sums that remember the size of their terms, so that the residue of a cancellation is not taken for data.

In double precision 238.7 - 237.8 - 0.9 is -2e-14. A row that is left with this constant, once its variables have been
fixed, would read 0 >= 2e-14. Whatever moves fixed terms to a right-hand side therefore does so through `Sums`.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, Sparse
from .csr import row_lengths, row_of_entry, terms_by_row, times

ROUNDING = 16 * float(np.finfo(float).eps)  # the error of a sum, relative to the absolute values of its terms
_SHORT_SUM = 16  # the most terms for which that holds; the error of a longer sum grows with its length

# A constant may also be what is left of a cancellation in the caller's own code, whose terms we never see. For that it
# is trusted only to this fraction of itself, which allows for terms 1e7 times as large...
_UNSEEN = 1e-9
_MOST_UNSEEN = 1e-7  # ...but to no worse than this absolute error, so that 1700000000.4 stays below 1700000000.5

# A coefficient that misses a decimal of so few digits by at most this fraction is taken for that decimal, rounded.
_TYPED_DIGITS, _MOST_MISSED = 6, 1e-10


class Sums(NamedTuple):
    """Computed `values`, and for each the sum of the absolute values of the `terms` that went into it."""

    values: Array
    terms: Array

    @classmethod
    def of(cls, values: Array, terms: Array | None = None) -> "Sums":
        """Return the `values`, each paired with the total absolute size of the `terms` that it was summed from.

        That size bounds its rounding error. By default each value is its own only term. A sum that comes out as a whole
        number is taken to be exact, unless its terms are so large that their rounding reaches 1. So 1e12 - (1e12 - 5)
        is exactly 5, and nothing that is computed from it inherits an error.
        """
        if terms is None:
            return cls(values, np.abs(values))
        is_exact = (values == np.rint(values)) & (terms < 1 / ROUNDING)
        return cls(values, np.maximum(np.abs(values), terms * ~is_exact))

    def minus(self, A: Sparse, x: "Sums") -> "Sums":
        """Return these values less A x, each with the total absolute size of the terms that went into it.

        A result that is within the rounding error of its terms is set to zero.
        """
        values, terms = self.values - times(A, x.values), self.terms + _terms_of_product(A, x.terms)
        values[np.abs(values) <= ROUNDING * terms] = 0.0
        return Sums.of(values, terms)

    def solved(self, rows: Array, pivots: Array, columns: Array, size: int) -> "Sums":
        """Return the vector x of this `size` with pivots * x[columns] = self.values[rows], and with zeros elsewhere.

        Each value carries the total absolute size of the terms that it was summed from. In the result, that size is
        divided by |pivot|.
        """
        values, terms = np.zeros((2, size))
        values[columns], terms[columns] = self.values[rows] / pivots, self.terms[rows] / np.abs(pivots)
        return Sums(values, terms)


def _terms_of_product(A: Sparse, sizes: Array) -> Array:
    """Return |A| sizes, the total size of the terms in each entry of A x if |x| = sizes, to bound its rounding error.

    A longer sum has more rounding, so a row of k > `_SHORT_SUM` entries is multiplied by k / `_SHORT_SUM`.
    """
    terms = terms_by_row(A, sizes)
    return terms if A.shape[1] <= _SHORT_SUM else terms * np.maximum(row_lengths(A) / _SHORT_SUM, 1.0)


def cancelled_terms(A: Sparse, x: Array) -> Array:
    """Return, for each row of A x, the estimated size of terms that cancelled when the user computed its coefficients.

    A coefficient of 249.99 - 249.95 reaches the solver as 0.04000000000002046. Its distance from the short decimal 0.04
    is taken for a rounding error, which shows how large those terms were. A row's result is the sum of these sizes,
    each times the |x_j| that its coefficient multiplies.
    """
    used = np.flatnonzero(x[A.indices])
    sizes = np.abs(A.data[used])
    with np.errstate(all="ignore"):  # a coefficient of zero, or one near overflow or underflow, counts as exact
        units = 10.0 ** (np.floor(np.log10(sizes)) + 1 - _TYPED_DIGITS)
        missed = np.abs(sizes - np.rint(sizes / units) * units)
    missed = np.where((missed > ROUNDING * sizes) & (missed <= _MOST_MISSED * sizes), missed, 0.0)
    return np.bincount(row_of_entry(A)[used], 2 * missed / ROUNDING * np.abs(x[A.indices[used]]), A.shape[0])


def uncertainty(terms: Array) -> Array:
    """Return how far each computed constant may be from the number that the user meant.

    `terms` has the sum of the absolute values of each one's terms. The result is the rounding error of such a sum, plus
    min(1e-9 `terms`, 1e-7) for cancellation in the user's own code.
    """
    return np.minimum(_UNSEEN * terms, _MOST_UNSEEN) + ROUNDING * terms
