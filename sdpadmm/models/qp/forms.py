"""Quadratic functions of x, as forms in w = (x, 1)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg import csr, packing
from ...linalg.cancellation import Sums
from ...support import memory
from ...support.arrays import Array, Sparse
from . import exact

ROUNDING = 1e-14  # the rounding error that the data of a row may have, relative to the size of its terms
_OF_SQUARES = 1e-15  # the same for the terms of an expanded square, which can be far larger than its value
# A constant needs a tolerance of its own if the terms that it was summed from are more than this times its size.
# Otherwise `ROUNDING` times the constant covers their rounding.
_CANCELLED = 16.0


@dataclass(frozen=True, eq=False)
class Forms:
    """A list of `count` quadratic functions of `n` variables x, stored as sparse terms in w = (x, 1).

    Term k adds value[k] w[i[k]] w[j[k]] to the function with the number row[k]. It has i <= j, and no other term of
    that function has the same i and j. So a term is linear if j = n, and constant if i = n too.

    A shift of the variables cancels large terms, but leaves their rounding error in the constant. `tolerance` bounds
    that error for each function: as a constraint, the function may be violated by so much.
    """

    count: int
    n: int
    row: Array
    i: Array
    j: Array
    value: Array
    tolerance: Array

    @classmethod
    def of(cls, count: int, n: int, *terms: tuple[Any, Any, Any, Any]) -> "Forms":
        """Return `count` quadratic functions of n variables x, built from terms (row, i, j, value).

        Such a term adds value w_i w_j to the function numbered `row`, where w = (x, 1). Its four parts may be arrays
        that broadcast together. Terms at the same place are added up, and a sum that is only the rounding error of a
        cancellation is dropped.
        """
        flat = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
        row, i, j, value = (np.concatenate(parts) for parts in zip(*flat, strict=True))
        places, shape = np.minimum(i, j).astype(np.int64) * (n + 1) + np.maximum(i, j), (count, (n + 1) ** 2)
        # The real parts add up the terms, and the imaginary parts their absolute values.
        M = csr.from_entries(row, places, value + 1j * np.abs(value), shape)
        M = csr.take_entries(M, np.abs(M.data.real) > 1e-15 * M.data.imag)
        i, j = np.divmod(M.indices.astype(np.int64), n + 1)
        return cls(count, n, csr.row_of_entry(M), i, j, M.data.real.copy(), np.zeros(count))

    @classmethod
    def affine(cls, A: Sparse) -> "Forms":
        """Return the affine functions A (x, 1) of n variables x, for A of shape (count, n + 1)."""
        n = A.shape[1] - 1
        return cls.of(A.shape[0], n, (csr.row_of_entry(A), A.indices, n, A.data))

    @classmethod
    def products(cls, A: Sparse, B: Sparse) -> "Forms":
        """Return the quadratic functions (A w)_k (B w)_k of w = (x, 1), one for each row k of A and B."""
        partners = csr.row_lengths(B)[row := csr.row_of_entry(A)]
        memory.require(200.0 * partners.sum(dtype=float), "the products of the model's terms")
        left, right = np.arange(A.nnz).repeat(partners), csr.ranges(B.indptr[row], partners)
        terms = row[left], A.indices[left], B.indices[right], A.data[left] * B.data[right]
        return cls.of(A.shape[0], A.shape[1] - 1, terms)

    @classmethod
    def stacked(cls, *parts: "Forms") -> "Forms":
        """Return the quadratic functions of all the parts as one list, in their order. They must share variables."""
        firsts = np.cumsum([0, *(part.count for part in parts)]).tolist()
        terms = [(f.row + first, f.i, f.j, f.value, f.tolerance) for f, first in zip(parts, firsts, strict=False)]
        return cls(firsts[-1], parts[0].n, *map(np.concatenate, zip(*terms, strict=True)))

    def taken(self, rows: Array) -> "Forms":
        """Return the functions for which the mask `rows` is true."""
        kept, number = rows[self.row], rows.cumsum() - 1
        terms = number[self.row[kept]], self.i[kept], self.j[kept], self.value[kept]
        return Forms(int(rows.sum()), self.n, *terms, self.tolerance[rows])

    def with_terms(self, kept: Array) -> "Forms":
        """Return the quadratic functions with only those stored monomials for which the mask `kept` is true."""
        return replace(self, row=self.row[kept], i=self.i[kept], j=self.j[kept], value=self.value[kept])

    def times(self, factors: Array | float) -> "Forms":
        """Return the quadratic functions multiplied by a number, or each by its own factor.

        Their tolerances, which bound the rounding error of each, are scaled too.
        """
        value = self.value * np.broadcast_to(factors, self.count)[self.row]
        return replace(self, value=value, tolerance=self.tolerance * np.abs(factors))

    def sums(self, values: Array) -> Array:
        """Add up `values`, which has a number for each stored monomial, separately for each of the
        quadratic functions.
        """
        return np.bincount(self.row, values, self.count).astype(float)

    @property
    def linear(self) -> Array:
        """A mask of the functions that are affine."""
        return self.sums(1.0 * (self.j < self.n)) == 0

    def matrix(self) -> Sparse:
        """Return the A of shape (count, n + 1) for which A (x, 1) is the functions without their quadratic terms."""
        affine = self.j == self.n
        return csr.from_entries(self.row[affine], self.i[affine], self.value[affine], (self.count, self.n + 1))

    def loosened(self) -> Sparse:
        """Return the A for which A (x, 1) >= 0 says that the functions' affine parts are >= 0, up to their rounding.

        Each constant is raised by its function's tolerance, the bound on its rounding error.
        """
        return (self.with_tolerance_added() if self.tolerance.any() else self).matrix()

    def curvature(self) -> Array:
        """Return the dense Hessian of the first function, of shape (n, n)."""
        H, own = np.zeros((self.n + 1,) * 2), self.row == 0
        H[self.i[own], self.j[own]] = self.value[own]
        return (H + H.T)[:-1, :-1]

    def terms(self, x: Array) -> Array:
        """Return the value at x of each stored monomial of the quadratic functions, with its coefficient."""
        w = np.append(x, [1.0])
        return self.value * w[self.i] * w[self.j]

    def __call__(self, x: Array) -> Array:
        """Return the value of each of the quadratic functions at x."""
        return self.sums(self.terms(x))

    def exactly(self, x: Array) -> Array:
        """Return the functions' values at x in twice the working precision, so that they survive cancellation."""
        w = np.append(x, [1.0])
        parts = [part for half in exact.product(self.value, w[self.i]) for part in exact.product(half, w[self.j])]
        return exact.sums(np.tile(self.row, 4), np.concatenate(parts), self.count)

    def gradient(self, x: Array, weights: Array) -> Array:
        """Return the gradient at x of Σ weights[k] f_k, where f_k are the functions."""
        w, value = np.append(x, [1.0]), self.value * weights[self.row]
        slopes = np.bincount(self.i, value * w[self.j], self.n + 1) + np.bincount(self.j, value * w[self.i], self.n + 1)
        return slopes[:-1]

    def jacobian(self, x: Array) -> Sparse:
        """Return the sparse Jacobian of the functions at x, of shape (count, n)."""
        w, shape = np.append(x, [1.0]), (self.count, self.n + 1)
        slopes = [self.value * w[self.j], self.value * w[self.i]]
        return sp.csr_array(csr.from_entries(self.row, [self.i, self.j], slopes, shape)[:, :-1])

    def substituted(self, origin: Array, scale: Array) -> "Forms":
        """Return the quadratic functions of x as functions of z, where x = origin + scale z entry by entry.

        A variable with a scale of 0 drops out.
        """
        shifted, d = self._shifted(origin) if origin.any() else self, np.append(scale, [1.0])
        number, value = (d != 0).cumsum() - 1, shifted.value * d[shifted.i] * d[shifted.j]
        terms = shifted.row, number[shifted.i], number[shifted.j], value
        scaled = Forms(self.count, int(number[-1]), *terms, shifted.tolerance)
        return scaled.with_terms(value != 0)

    def with_constants_from(self, constants: Sums) -> "Forms":
        """Return the functions with a larger allowance for rounding where the constant is a small sum of large terms.

        `constants` has each function's constant, and the sum of the absolute values of the terms that it came from. The
        allowance, `tolerance`, is how far the function may be violated as a constraint.
        """
        cancelled = constants.terms > _CANCELLED * np.abs(constants.values)
        return replace(self, tolerance=self.tolerance + ROUNDING * constants.terms * cancelled)

    def counted_from(self, origin: Array, inexact: Array | None = None) -> "Forms":
        """Return the functions with an allowance for the rounding in an earlier shift of the variables by `origin`.

        Each one's `tolerance`, how far it may be violated as a constraint, grows by `ROUNDING` Σ |a_i origin_i|, where
        a has its linear coefficients. A function with whole coefficients has no rounding error, unless it has a
        variable whose bounds the mask `inexact` marks as rounded.
        """
        moves = np.abs(self.value) * (self.j == self.n) * np.append(np.abs(origin), [0.0])[self.i]
        of_bounds = 0.0 if inexact is None else np.append(inexact, [False])[self.i]
        is_rounded = self.sums(self.value % 1 + of_bounds) > 0
        return replace(self, tolerance=self.tolerance + ROUNDING * self.sums(moves) * is_rounded)

    def expanded_from(self, terms: Array) -> "Forms":
        """Return the functions with an allowance for the rounding in expanding the quadratic ones about a new origin.

        `terms` has for each function the sum of the absolute values of its terms at that origin. Its `tolerance`, how
        far it may be violated as a constraint, grows in proportion. An allowance that is based on the gradient would
        miss this error, as a square's gradient can vanish there. A function with whole coefficients stays as it is.
        """
        is_rounded = ~self.linear & (self.sums(self.value % 1) > 0)
        return replace(self, tolerance=self.tolerance + _OF_SQUARES * terms * is_rounded)

    def with_errors_of(self, errors: Array, sizes: Array) -> "Forms":
        """Return the functions with each one's allowed violation raised by the first-order effect of errors in x.

        Variable k is off by at most errors[k], and its absolute value is at most sizes[k].
        """
        w, e = np.append(sizes, [1.0]), np.append(errors, [0.0])
        changes = np.abs(self.value) * (e[self.i] * w[self.j] + w[self.i] * e[self.j])
        return replace(self, tolerance=self.tolerance + self.sums(changes))

    def with_tolerance_added(self) -> "Forms":
        """Return the functions f + tolerance, which loosens each f >= 0 by the bound on its rounding error.

        The new functions have tolerances of 0.
        """
        rows = np.arange(self.count)
        return Forms.of(
            self.count, self.n, (self.row, self.i, self.j, self.value), (rows, self.n, self.n, self.tolerance)
        )

    def _shifted(self, origin: Array) -> "Forms":
        """Return the quadratic functions in the variables z = x - origin, with a larger allowance for their rounding.

        The quadratic terms stay. The linear terms and the constants become the gradients and the values at the origin,
        which are computed in twice the working precision.
        """
        n, w, curved = self.n, np.append(origin, [1.0]), self.j < self.n
        variable, partner = np.append(self.i, self.j), np.append(self.j, self.i)
        own = variable < n
        pairs, pair = np.unique((np.tile(self.row, 2) * np.int64(n) + variable)[own], return_inverse=True)
        parts = exact.product(np.tile(self.value, 2)[own], w[partner[own]])
        slopes = exact.sums(np.tile(pair, 2), np.concatenate(parts), len(pairs))
        row = np.concatenate([self.row[curved], pairs // n, np.arange(self.count)])
        i = np.concatenate([self.i[curved], pairs % n, np.full(self.count, n)])
        j = np.append(self.j[curved], np.full(len(pairs) + self.count, n))
        value = np.concatenate([self.value[curved], slopes, self.exactly(origin)])
        tolerance = self.expanded_from(self.sums(np.abs(self.terms(origin)))).tolerance
        return Forms(self.count, n, row, i, j, value, tolerance).counted_from(origin)

    def lifted(self) -> tuple[Sparse, Array]:
        """Return packed rows A and constants b for which quadratic function k is <A_k, ww'> - b_k, with w = (x, 1)."""
        constant = self.i == self.n
        terms = self.row[~constant], self.i[~constant], self.j[~constant], self.value[~constant]
        return packing.entry_rows(self.n + 1, self.count, terms), -self.sums(self.value * constant)


def bound_factors(n: int, variables: Array, sides: Array, sign: float) -> Sparse:
    """Return the affine functions sign (z_k - sides[k]) of n variables z, as rows of coefficients of (z, 1).

    There is a row for each k in `variables`. If `sides` has lower bounds and the sign is 1, or upper bounds and -1, the
    functions are not negative within the bounds.
    """
    rows = np.arange(len(variables))
    return csr.from_entries(
        rows, [variables, 0 * variables + n], [0 * rows + sign, -sign * sides[variables]], (len(rows), n + 1)
    )
