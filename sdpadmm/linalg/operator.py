"""The operator Q of the quadratic term, on packed vectors."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..support import deadline
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from . import packing
from .cg import Map, diagonal_map
from .csr import rescaled, same_pattern, terms_by_row
from .lanczos import largest_eigenvalue


class Operator:
    """A self-adjoint PSD map Q that counts its products. `matrix` or `diagonal` is set if it has that form.

    `quick` is a faster function for the same map, up to rounding. Scaled copies use it, so the phases do, while the
    judge uses `apply`. `kronecker` is set to (U, V) if Q X = (A X B + B X A) / 2, with A = UU' and B = VV'.
    """

    kronecker: tuple[Array, Array] | None = None

    def __init__(
        self, size: int, apply: Map, matrix: Sparse = None, diagonal: Array | None = None, quick: Map | None = None
    ) -> None:
        """Wrap `apply`, the product with a symmetric PSD operator Q of order `size`.

        `matrix` or `diagonal` gives Q's entries, if it has that form. `quick` is a faster function for the same
        product, up to rounding, and is used for estimates and for scaled copies.
        """
        self.size, self._apply, self.matrix, self.diagonal = size, apply, matrix, diagonal
        self._quick = quick or apply
        self.products = 0

    @classmethod
    def from_diagonal(cls, diagonal: Array) -> "Operator":
        """Return the operator x -> diagonal * x."""
        return cls(len(diagonal), diagonal_map(diagonal), diagonal=diagonal)

    @classmethod
    def from_matrix(cls, matrix: Sparse) -> "Operator":
        """Return the operator of a sparse matrix, in diagonal form if the matrix is diagonal."""
        matrix = sp.csr_array(matrix)
        diagonal = matrix.diagonal()
        if np.count_nonzero(matrix.data) == np.count_nonzero(diagonal):
            return cls.from_diagonal(diagonal)
        return cls(len(diagonal), matrix.__matmul__, matrix)

    @classmethod
    def from_kronecker(cls, U: Array, V: Array) -> "Operator":
        """Return the operator X -> (A X B + B X A) / 2 on a packed matrix, for A = UU' and B = VV'.

        It is in diagonal form if A and B are diagonal, as they are if each column of U and V has at most one nonzero.
        """
        if all(np.count_nonzero(factor, axis=0).max(initial=0) <= 1 for factor in (U, V)):
            return cls.from_diagonal(kronecker_diagonal(U, V))
        Q = cls(packing.packed_size(len(U)), partial(_kronecker_product, U, V))
        Q.kronecker = U, V
        return Q

    def __call__(self, x: Array) -> Array:
        """Return this operator's product Q x, and add one to the count `products`."""
        self.products += 1
        return self._apply(x)

    @cached_property
    def norm(self) -> float:
        """Return the largest eigenvalue: exact for a diagonal Q, and otherwise a Lanczos estimate from below."""
        if self.diagonal is not None:
            return float(self.diagonal.max(initial=0.0))
        return max(largest_eigenvalue(self._quick, self.size, 10), 0.0)

    def terms(self, sizes: Array) -> Array:
        """Return |Q| sizes for this operator Q: the total magnitude of the terms in each entry of Q x if |x| = sizes.

        If Q's entries are not known, that is estimated from its products with `sizes` times random signs.
        """
        if self.diagonal is not None:
            return self.diagonal * sizes
        if self.matrix is not None:
            return terms_by_row(self.matrix, sizes)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, self.size))
        return np.abs([self._quick(probe * sizes) for probe in signs]).max(axis=0)

    def has_pattern_of(self, other: "Operator") -> bool:
        """Return whether both have the same form (diagonal, sparse or function), and the same known zeros."""
        if self.diagonal is not None and other.diagonal is not None:
            return np.array_equal(self.diagonal == 0, other.diagonal == 0)
        if self.matrix is not None and other.matrix is not None:
            return same_pattern(self.matrix, other.matrix)
        return all(form is None for form in (self.diagonal, self.matrix, other.diagonal, other.matrix))

    def as_matrix(self) -> Sparse:
        """Return this operator as a sparse matrix, or None if it is given only by a function for its products."""
        return self.matrix if self.diagonal is None else sp.diags_array(self.diagonal, format="csr")

    def formed(self) -> Sparse:
        """Return this operator as a sparse matrix. If it is only a function, it is applied to each unit vector."""
        if (matrix := self.as_matrix()) is not None:
            return matrix
        columns = np.eye(self.size)
        for column in columns:
            deadline.require()
            column[:] = self(column.copy())
        return sp.csr_array((columns + columns.T) / 2)

    def congruent(self, d: Array) -> "Operator":
        """Return the operator Diag(d) Q Diag(d)."""
        if self.diagonal is not None:
            return Operator.from_diagonal(self.diagonal * d * d)
        if self.matrix is not None:
            return Operator.from_matrix(rescaled(self.matrix, d, d))
        return Operator(self.size, lambda x: d * self._quick(d * x))


def kronecker_diagonal(U: Array, V: Array) -> Array:
    """Return the packed weights (a_i b_j + b_i a_j) / 2, where a is the diagonal of UU' and b is that of VV'."""
    weights = np.outer(np.vecdot(U, U), np.vecdot(V, V))
    return (weights + weights.T)[np.triu_indices(len(U))] / 2


def _kronecker_product(U: Array, V: Array, x: Array) -> Array:
    """Return (A X B + B X A) / 2 for A = U U' and B = V V'.

    The symmetric X is given as x, its triangle with √2 times the entries off the diagonal. The result is packed
    likewise.
    """
    half = U @ ((U.T @ packing.unpack(x, len(U)) @ V / 2) @ V.T)
    return packing.pack(half + half.T)
