"""Changes of variable x = T ξ + x0 that eliminate the auxiliary variables which a modelling layer has introduced."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cones import SecondOrder
from ..linalg import csr
from ..linalg.cancellation import Sums
from ..linalg.noise import NOISE_LEVEL
from ..linalg.rows import first_of_each
from ..support.arrays import Array, Sparse
from .cone_program import ConeProgram

# A least-squares term's residual variables are eliminated only if some matrix block has at least this order. Otherwise
# its equalities are cheaper to factorise than Q is to apply.
_OPERATOR_FROM = 10
_PIVOT = 1e-8  # a pivot under this fraction of its row's largest entry would magnify the others' errors


def product(A: Sparse, T: Sparse) -> Sparse:
    """Return A T, without the entries that are only the rounding of a cancellation."""
    exact = csr.product(A, T)
    if np.abs(exact.data).min(initial=np.inf) <= 1e-13 * np.abs(A.data).max(initial=0) * np.abs(T.data).max(initial=0):
        exact = exact.multiply(abs(exact) > 1e-14 * (abs(A) @ abs(T))).tocsr()
        exact.eliminate_zeros()
        exact.sort_indices()
    return exact


@dataclass(frozen=True)
class _Stage:
    """One change of the variables, x = T ξ.

    If it eliminates variables, the row `rows[k]` was solved for the old variable `columns[k]`, whose coefficient there
    is `pivots[k]`.
    """

    T: Sparse
    before: Sparse  # the matrix in the old variables
    rows: Array
    columns: Array
    pivots: Array


class Substitution:
    """The elimination of variables from a flat program by its linear rows, as a product x = T ξ + x0 of stages.

    `A` is the source's matrix in the remaining variables ξ, and `used` marks the rows that were solved for a variable.
    T depends on the matrices and not on b, and `serves` tells for which c it is valid.
    """

    def __init__(self, source: ConeProgram) -> None:
        """Eliminate a cone program's auxiliary variables through its equalities, by a change of variables x = T ξ + x0.

        Mirrored entries of a matrix variable are first changed to their symmetric and skew parts. Up to three rounds of
        elimination follow.
        """
        self._source, self.A = source, source.A
        self.used = np.zeros(len(source.b), bool)
        self._stages: list[_Stage] = []
        # If the t of some ‖u‖ <= t <= v is later replaced by v, these record what that relied on: the rows that give
        # each second-order cone's t, and the variables that had no cost.
        self._heads, self._costless = np.zeros(0, int), np.zeros(0, int)
        self._symmetrise()
        for _ in range(3):  # eliminating one variable, such as a skew part, can leave a row that determines another
            if not self._eliminate(self._candidates(), source.zero):
                break

    def loaded(self, source: ConeProgram) -> "Substitution | None":
        """Return a copy of this elimination of variables for `source`, a cone program that differs only in its numbers.

        Returns None if a row on which the elimination relied has changed, or if the constraint matrix in the remaining
        variables gets another sparsity pattern.
        """
        other = copy.copy(self)
        other._source, other.A, other._stages = source, source.A, []
        for stage in self._stages:
            rows = np.append(stage.rows, self._heads)
            if not csr.same_matrix(csr.take_rows(stage.before, rows), csr.take_rows(other.A, rows)):
                return None
            other._stages.append(replace(stage, before=other.A))
            other.A = product(other.A, stage.T)
        return other if csr.same_pattern(other.A, self.A) else None

    def take_out_settled(self) -> None:
        """Eliminate more variables, even entries of a cone, before a cone program is solved through its dual.

        Each would otherwise cost the dual an equality. Two kinds are eliminated. One is a variable that an equality
        fixes. The other is the t of ‖u‖ <= t <= v if it has no cost and is in no other row, so that it may as well be
        v.
        """
        A, source, lengths = self.A, self._source, csr.row_lengths(self.A)
        heads = source.linear + source.cones.starts[:-1][source.cones.marks(SecondOrder)]
        if not heads.size and not (lengths[: source.zero] == 1).any():
            return
        heads = heads[lengths[heads] == 1]
        in_head = np.bincount(A.indices[A.indptr[heads]], A.data[A.indptr[heads]], A.shape[1])
        in_head *= (np.bincount(A.indices, minlength=A.shape[1]) == 2) & (self.terms(source.c) == 0)
        row, column, value = self._linear_entries(source.linear)
        sound = np.abs(value) >= _PIVOT * csr.maxima(row, np.abs(value), source.linear)[row]
        settled = np.where(row < source.zero, lengths[row] == 1, sound & (value * in_head[column] < 0))
        self._eliminate(np.flatnonzero(settled), source.linear)
        if self.used[source.zero :].any():
            self._heads, self._costless = heads, np.flatnonzero(source.c == 0)

    def serves(self, c: Array) -> bool:
        """Return whether this elimination of variables is still valid for the cost vector c.

        If the t of some ‖u‖ <= t <= v was replaced by v because it had no cost, then all the costs that were zero at
        that time must be zero in c too.
        """
        return not c[self._costless].any()

    def _linear_entries(self, rows: int) -> tuple[Array, Array, Array]:
        """Return the row, column and value of each nonzero in the first `rows` rows of the constraint matrix."""
        end = self.A.indptr[rows]
        return csr.row_of_entry(self.A)[:end], self.A.indices[:end], self.A.data[:end]

    def _change(self, T: Sparse, rows: Array, columns: Array, pivots: Array) -> None:
        """Record one change of variables x = T ξ, replace the constraint matrix A by A T, and mark `rows` as used.

        Row `rows[k]` was solved for the old variable `columns[k]`, whose coefficient there is `pivots[k]`. All three
        are empty if nothing is eliminated.
        """
        self._stages.append(_Stage(T, self.A, rows, columns, pivots))
        self.A = product(self.A, T)
        self.used[rows] = True

    def _symmetrise(self) -> None:
        """Where variables X_ij and X_ji enter a PSD cone only as a sum, change to their mean and half difference.

        The cone's entry then has a single variable. A pair that enters only as a difference is treated alike.
        """
        A, n, linear, layout = self.A, self.A.shape[1], self._source.linear, self._source.cones
        at = A.indptr[linear:-1][(layout.orders > 0).repeat(layout.dims) & (csr.row_lengths(A)[linear:] == 2)]
        once = np.bincount(A.indices[A.indptr[linear] :], minlength=n) == 1
        at = at[once[A.indices[at]] & once[A.indices[at + 1]] & (np.abs(A.data[at]) == np.abs(A.data[at + 1]))]
        if at.size:
            i, j, sign = A.indices[at], A.indices[at + 1], np.sign(A.data[at] * A.data[at + 1])
            diagonal, k = np.ones(n), np.arange(n)
            diagonal[j] = -sign
            values = np.concatenate([diagonal, np.ones(len(i)), sign])
            T = csr.from_entries(np.concatenate([k, i, j]), np.concatenate([k, j, i]), values, (n, n))
            self._change(T, k[:0], k[:0], sign[:0])

    def _eliminate(self, entries: Array, rows: int) -> bool:
        """Do one round of Gaussian elimination on the constraint matrix, and return whether it removed a variable.

        `entries` indexes the candidate pivots among the nonzeros of A, in order of preference. All lie in its first
        `rows` rows. At most one is taken in each row and in each column.
        """
        if not entries.size:
            return False
        n, (row, column, value) = self.A.shape[1], self._linear_entries(rows)
        for keys in (column, row):
            entries = entries[first_of_each(keys[entries])]
        # A pivot's row must not involve another variable that this same round eliminates.
        leaving = np.zeros(n, bool)
        leaving[column[entries]] = True
        entries = entries[np.bincount(row, leaving[column])[row[entries]] == 1]
        if not entries.size:
            return False
        rest = np.delete(np.arange(n), column[entries])
        new_column, pivot_of = np.full(n, -1), np.full(rows, -1)
        new_column[rest], pivot_of[row[entries]] = np.arange(len(rest)), entries
        others = np.flatnonzero((pivot_of[row] >= 0) & (new_column[column] >= 0))
        pivot = pivot_of[row[others]]
        places = np.append(column[pivot], rest), np.append(new_column[column[others]], new_column[rest])
        T = csr.from_entries(*places, np.append(-value[others] / value[pivot], np.ones(len(rest))), (n, len(rest)))
        self._change(T, row[entries], column[entries], value[entries])
        return True

    def _candidates(self) -> Array:
        """Return the indices of the nonzeros in a cone program's equalities that are good pivots for elimination.

        They add no fill to the constraints, and are not tiny in their row. Those that fix a variable come first. A
        variable that is by itself an entry of a cone is never offered.
        """
        A, source, lengths = self.A, self._source, csr.row_lengths(self.A)
        row, column, value = self._linear_entries(source.zero)
        in_cone = np.zeros(A.shape[1], bool)
        in_cone[A.indices[A.indptr[source.linear : -1][lengths[source.linear :] == 1]]] = True
        if in_cone[column].all():
            return column[:0]
        length, lone = lengths[row], (np.bincount(A.indices, minlength=A.shape[1]) == 1)[column]
        in_cones = np.bincount(row, in_cone[column])[row]
        usable = (length == 1) | ((length == 2) & ((in_cones == 1) | lone))
        long = lone & (in_cones > 0) & (length > 2)
        if source.P is not None and source.cones.orders.max(initial=0) >= _OPERATOR_FROM and long.any():
            usable |= long & (self.terms(source.P.diagonal()) > 0)[column]
        usable &= np.abs(value) >= _PIVOT * csr.maxima(row, np.abs(value), source.zero)[row]
        entries = np.flatnonzero(usable & ~in_cone[column])
        return np.append(entries[length[entries] == 1], entries[length[entries] > 1])

    def terms(self, weights: Array) -> Array:
        """Return |T|'|weights|, the total magnitude of the terms that are summed in each entry of T' weights.

        x = T ξ + x0 gives the original variables x from the remaining ones ξ, and `weights` has an entry for each x. T
        is a product of matrices, and absolute values are taken factor by factor.
        """
        weights = np.abs(weights)
        for stage in self._stages:
            weights = csr.terms_by_column(stage.T, weights)
        return weights

    def terms_of_variables(self, sizes: Array) -> Array:
        """Return |T| sizes, which bounds the total magnitude of the terms in each entry of T ξ, given `sizes` = |ξ|.

        x = T ξ + x0 gives the original variables x from those that remain after elimination, ξ. T is a product of
        matrices, and absolute values are taken factor by factor.
        """
        for stage in reversed(self._stages):
            sizes = csr.terms_by_row(stage.T, sizes)
        return sizes

    def times(self, M: Array | Sparse) -> Any:
        """Return T M, for a vector or a sparse matrix M, where x = T ξ + x0 is the elimination of variables."""
        for stage in reversed(self._stages):
            M = csr.times(stage.T, M) if M.ndim == 1 else stage.T @ M
        return M

    def pulled_back(self, gradient: Array) -> Array:
        """Return T' gradient, which turns a gradient in x into one in ξ, for the change of variables x = T ξ + x0.

        An entry that is only the rounding of a cancellation is set to zero, or it might pass for the slope of an
        unbounded ray.
        """
        if not self._stages:
            return gradient
        terms = self.terms(gradient)
        for stage in self._stages:
            gradient = csr.transposed_times(stage.T, gradient)
        return np.where(np.abs(gradient) > NOISE_LEVEL * terms, gradient, 0.0)

    def shift(self, b: Sums) -> tuple[Array, Sums]:
        """Return the constant x0 in x = T ξ + x0, and b - A x0, which is the right-hand side for the variables ξ.

        x are the original variables, with the constraint matrix A and the right-hand side b, and ξ are those that
        remain after elimination. x0 satisfies the rows that were solved for a variable. Both right-hand sides come with
        the total magnitudes of their terms, which bound their rounding errors.
        """
        offsets = []
        for stage in self._stages:
            offset = b.solved(stage.rows, stage.pivots, stage.columns, stage.T.shape[0])
            offsets.append(offset.values)
            b = b.minus(stage.before, offset) if offset.values.any() else b
        x0 = np.zeros(self.A.shape[1])
        for stage, values in zip(reversed(self._stages), reversed(offsets), strict=True):
            x0 = csr.times(stage.T, x0) + values
        return x0, b

    def complete(self, y: Array, gradient: Array) -> None:
        """Fill in the multipliers y, in place, of the constraint rows that were solved to eliminate a variable.

        They must be zero on entry, and are set so that gradient + A'y = 0 in the eliminated variables. A is the
        constraint matrix and `gradient` the objective's gradient, both in the original variables.
        """
        gradients = []
        for stage in self._stages:
            gradients.append(gradient)
            gradient = csr.transposed_times(stage.T, gradient)
        for stage, own in zip(reversed(self._stages), reversed(gradients), strict=True):
            y[stage.rows] = -(own + csr.transposed_times(stage.before, y))[stage.columns] / stage.pivots
