"""The program's variable as a linear image of one real matrix M = RR'.

| Block | Its rows of R | Its entries |
| PSD(n) | n | M itself |
| Hermitian(n) | 2n, P above Q | (P + iQ)(P + iQ)* |
| NonNegative(n) | n | the diagonal of M |
| Free(n) | 2n | the first half of the diagonal, less the second |
| SecondOrder(n) | n | the trace of M, and twice the rest of its first row |

So s lies in the dual cone just when its matrix S, with <S, M> = <s, x>, is PSD.
"""

import numpy as np

from ...cones import Free, SecondOrder
from ...linalg import csr
from ...linalg.packing import ROOT2
from ...linalg.products import sampled_product, sampling_cost
from ...program import Layout
from ...support.arrays import Array, Sparse
from ...support.cached import cached_property

_DENSE = 0.12  # a matrix with more than this fraction of nonzero entries multiplies faster in dense form


class Lifting:
    """The map from the rows of one real factor R to the program's blocks, through M = RR'.

    R has `height` rows, and those of block k begin at `first[k]`. Row i is stored divided by `scale[i]`, which is 1
    until the manifold sets it.
    """

    def __init__(self, layout: Layout) -> None:
        """Give each block of the layout its rows in one real factor R, so that all variables are linear in RR'.

        A block of order or length n gets n rows, or 2n if it is Hermitian or free. All row scales start at 1.
        """
        self.layout = layout
        self._complex = layout.per_block([cone.is_complex for cone in layout.distinct], bool)
        self._half = np.where(layout.matrix_rows > 0, layout.matrix_rows, layout.dims)
        heights = self._half * (1 + (self._complex | layout.marks(Free)))
        self.first, self.height = heights.cumsum() - heights, int(heights.sum())
        self.scale = np.ones(self.height)

    def terms(self, positions: Array) -> tuple[Array, Array, Array, Array]:
        """Return the program's variables at these positions as linear functions of M = RR', for the low-rank factor R.

        The result is four arrays k, i, j and w, with an entry for each term. A term adds w M[i, j] to x[positions[k]].
        """
        layout, (block, i, j, imaginary) = self.layout, self.layout.entries(positions)
        first, half, k = self.first[block], self._half[block], np.arange(len(positions))
        in_matrix, in_lorentz = layout.matrix_rows[block] > 0, layout.marks(SecondOrder)[block]
        local = positions - layout.starts[block]
        i, j = first + np.where(in_matrix, i, local * ~in_lorentz), first + np.where(in_matrix, j, local)
        w = np.where(i == j, 1.0, np.where(in_matrix, ROOT2, 2.0))
        parts = [(k, i + half * imaginary, j, w)]
        two = np.flatnonzero(self._complex[block] | layout.marks(Free)[block])
        sign = np.where(self._complex[block] & ~imaginary, 1.0, -1.0)
        parts.append((two, (i + half * ~imaginary)[two], (j + half)[two], (sign * w)[two]))
        heads = np.flatnonzero(in_lorentz & (local == 0))
        tails = csr.ranges(first[heads] + 1, half[heads] - 1)
        parts.append((heads.repeat(half[heads] - 1), tails, tails, np.ones(len(tails))))
        k, i, j, w = map(np.concatenate, zip(*parts, strict=True))
        return k, i, j, w * self.scale[i] * self.scale[j]

    @cached_property
    def _matrix_rows(self) -> tuple[Array, Array, Array]:
        """Return which rows of the real low-rank factor R belong to the matrix blocks.

        The three arrays are the rows that hold their real parts, a mask of those among them whose block is complex, and
        the rows that hold the imaginary parts.
        """
        orders = self.layout.matrix_rows
        real, is_complex = csr.ranges(self.first, orders), self._complex.repeat(orders)
        return real, is_complex, (real + orders.repeat(orders))[is_complex]

    def factor(self, R: Array) -> Array:
        """Return the factor F of the matrix blocks, X = FF*, from the real low-rank factor R of all variables.

        R is stored with each row divided by a scale, and F has that undone. F is complex if any block is.
        """
        real, is_complex, imaginary = self._matrix_rows
        factor: Array = R[real] * self.scale[real, None]
        if imaginary.size:
            factor = factor.astype(complex)
            factor[is_complex] += 1j * R[imaginary] * self.scale[imaginary, None]
        return factor

    def lift(self, shift: float) -> Array:
        """Return the diagonal of shift D⁻² on the matrix blocks, where D holds the low-rank factor's row scales.

        The factor is stored with each row divided by its scale, so in its coordinates the dual slack S is D S D. If D S
        D + shift I is PSD, then so is S with the result added to its diagonal.
        """
        return shift / self.scale[self._matrix_rows[0]] ** 2

    def rows_of(self, factor: Array, x: Array) -> Array:
        """Return the real low-rank factor R that stands for all the variables, through RR', for a warm start.

        The matrix blocks come from their `factor` F, with X = FF*, and the other blocks from the vector x of all
        variables. R has at least two columns, and each of its rows is divided by that row's stored scale.
        """
        layout, (real, is_complex, imaginary) = self.layout, self._matrix_rows
        R, width = np.zeros((self.height, max(factor.shape[1], 2))), factor.shape[1]
        R[real, :width], R[imaginary, :width] = factor.real, factor.imag[is_complex]
        for kind in layout.kinds:
            if not layout.matrix_rows[kind.blocks[0]] and kind.size:
                v = x[kind.where].reshape(len(kind.blocks), -1)
                rows = self.first[kind.blocks, None] + np.arange(v.shape[1])
                # A second-order cone's (t, u) gets the column (a, u / 2a), with a such that its squared norm is t.
                if isinstance(kind.cone, SecondOrder):
                    determinant = np.maximum(2 * v[:, :1] ** 2 - (v**2).sum(1, keepdims=True), 0)
                    a = np.sqrt(np.maximum(v[:, :1] + np.sqrt(determinant), 1e-300) / 2)
                    R[rows, 0] = np.column_stack([a, v[:, 1:] / (2 * a)])
                else:
                    R[rows, 0] = np.sqrt(np.maximum(v, 0.0))
                    if isinstance(kind.cone, Free):
                        R[rows + v.shape[1], 0] = np.sqrt(np.maximum(-v, 0.0))
        return R / self.scale[:, None]


class Entries:
    """The linear map from M = RR' to the program's variables at some `positions`, and its adjoint."""

    def __init__(self, lifting: Lifting, positions: Array) -> None:
        """Build the linear map from M = RR' to the program's variables at `positions`, and its sparsity pattern in M.

        R is the low-rank factor, and `lifting` expresses each variable as a sum of weighted entries of M, called terms.
        """
        self.positions, self._order = positions, lifting.height
        self._k, self._i, self._j, self._w = lifting.terms(positions)
        self._one_term_each = len(self._k) == len(positions)
        # No two terms share an entry of M. So a sparse matrix of the terms' numbers shows which term each entry has.
        numbers, off_diagonal = np.arange(1.0, len(self._k) + 1), self._i != self._j
        self._pattern = csr.from_entries(
            [self._i, self._j], [self._j, self._i], [numbers, numbers * off_diagonal], (self._order,) * 2
        )
        term = self._pattern.data.astype(np.int64) - 1
        self._source, self._weights = self._k[term], (self._w / (1 + off_diagonal))[term]
        self.dense = self._pattern.nnz > _DENSE * self._order**2

    @property
    def count(self) -> int:
        """Return how many entries of M = RR', in both triangles, this linear map from M to program variables reads.

        R is the low-rank factor.
        """
        return self._pattern.nnz

    def of(self, U: Array, V: Array | None = None) -> Array:
        """Apply this linear map, from a symmetric matrix M to some of the program's variables, to a low-rank M.

        M is UU', or UV' + VU' if V is given.
        """
        left, right = (U, U) if V is None else (np.hstack([U, V]), np.hstack([V, U]))
        terms = sampled_product(left, right, self._i, self._j) * self._w
        return terms if self._one_term_each else np.bincount(self._k, terms, len(self.positions))

    def cost(self, rank: int) -> float:
        """Return the modelled seconds to compute those entries of M = UV' + VU' that this linear map of M reads.

        U and V have `rank` columns.
        """
        return sampling_cost(len(self._k), self._order, 2 * rank)

    def matrix(self, s: Array, dtype: type = float) -> Sparse:
        """Return the sparse symmetric S with <S, M> = <s, x(M)> for all symmetric M, which applies the adjoint of x(M).

        x(M) is the linear map from M = RR', for the low-rank factor R, to some of the program's variables. s has an
        entry for each of those.
        """
        return csr.with_data(self._pattern, (s[self._source] * self._weights).astype(dtype, copy=False))

    def squares(self, s: Array) -> Sparse:
        """Apply to s the adjoint of the map from M = RR' to some program variables, with its coefficients squared.

        R is the low-rank factor, and s has an entry for each of those variables. The result is a sparse symmetric
        matrix, which serves to estimate the diagonal of the Hessian with respect to R.
        """
        return csr.with_data(self._pattern, s[self._source] * self._weights**2)

    def fastest(self, S: Sparse) -> Array | Sparse:
        """Return S as a dense array if it is so full that this multiplies faster, and otherwise as it is."""
        return S.toarray() if self.dense else S
