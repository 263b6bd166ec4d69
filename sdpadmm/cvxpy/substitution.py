"""Changes of variable x = T ξ + x0 that take CVXPY's auxiliaries out again."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, from_entries, rescaled, row_of_entry
from ..cones.layout import Layout
from ..cones.psd import Semidefinite
from ..linalg.rows import first_of_each, single_entries
from .cone_program import ConeProgram

_OPERATOR_FROM = 10  # with no matrix block of this order, a least-squares term is better off as rows to factor


def product(A: Sparse, T: Sparse) -> Sparse:
    """A T, without the entries that are only the rounding of a cancellation."""
    exact = sp.csr_array(A @ T)
    if np.abs(exact.data).min(initial=np.inf) <= 1e-13 * np.abs(A.data).max(initial=0) * np.abs(T.data).max(initial=0):
        exact = sp.csr_array(exact.multiply(abs(exact) > 1e-14 * (abs(A) @ abs(T))))
    exact.eliminate_zeros()
    exact.sort_indices()
    return exact


class Substitution:
    """`A` is the source's matrix in the remaining variables, and `pivots` marks the rows that were used up.

    All of it depends on the matrices alone, so it serves any b and c.
    """

    def __init__(self, source: ConeProgram) -> None:
        self._source, self._first = source, source.zero + source.nonneg
        self.A, self.T = source.A, sp.eye_array(len(source.c), format="csr")
        self._changed = False
        self.pivots = np.zeros(len(source.b), bool)
        self._stages: list[tuple[Array, Array, Sparse]] = []  # rows, pivot entries, and T's columns at the time
        self._symmetrise()
        for _ in range(3):  # fixing a skew part can leave a row that ties an auxiliary, and so on
            if not self._eliminate():
                break

    def _change(self, T: Sparse) -> None:
        self.A, self.T = product(self.A, T), sp.csr_array(self.T @ T if self._changed else T)
        self._changed = True

    def _symmetrise(self) -> None:
        """Where a PSD row holds X_ij + X_ji of a plain variable, change those two to their mean and half difference."""
        C, n = self.A[self._first :], self.A.shape[1]
        matrix_rows = np.zeros(C.shape[0], bool)
        for cone, span in Layout(self._source.cones):
            matrix_rows[span] = isinstance(cone, Semidefinite)
        at = C.indptr[:-1][matrix_rows & (np.diff(C.indptr) == 2)]
        once = np.bincount(C.indices, minlength=n) == 1
        at = at[once[C.indices[at]] & once[C.indices[at + 1]] & (np.abs(C.data[at]) == np.abs(C.data[at + 1]))]
        if at.size:
            i, j, sign = C.indices[at], C.indices[at + 1], np.sign(C.data[at] * C.data[at + 1])
            diagonal = np.ones(n)
            diagonal[j] = -sign
            self._change(sp.diags_array(diagonal) + from_entries([i, j], [j, i], [np.ones(len(i)), sign], (n, n)))

    def _eliminate(self) -> bool:
        """One round: each chosen equality gives one column that is not a cone's entry in terms of the others."""
        n, Z = self.A.shape[1], self.A[: self._source.zero]
        kept = np.zeros(n, bool)
        kept[single_entries(self.A[self._first :])[1]] = True
        if kept[Z.indices].all():
            return False
        row, length = row_of_entry(Z), np.repeat(np.diff(Z.indptr), np.diff(Z.indptr))
        lone = (np.bincount(self.A.indices, minlength=n) == 1)[Z.indices]
        kept_in_row = np.bincount(row, kept[Z.indices], Z.shape[0])[row]
        usable = (length == 1) | ((length == 2) & ((kept_in_row == 1) | lone))
        P, orders, long = self._source.P, Layout(self._source.cones).orders, lone & (kept_in_row > 0) & (length > 2)
        if P is not None and max(orders, default=0) >= _OPERATOR_FROM and long.any():
            usable |= long & (self.T.power(2).T @ P.diagonal() > 0)[Z.indices]
        entries = np.flatnonzero(usable & ~kept[Z.indices])
        entries = np.append(entries[length[entries] == 1], entries[length[entries] > 1])  # fixing comes first
        for keys in (Z.indices, row):
            entries = entries[first_of_each(keys[entries])]
        if not entries.size:
            return False
        # A row must not lean on a column that this same round takes out.
        leaving = np.zeros(n)
        leaving[Z.indices[entries]] = 1.0
        entries = entries[np.bincount(row, leaving[Z.indices], Z.shape[0])[row[entries]] == 1]
        rows, columns, a = row[entries], Z.indices[entries], Z.data[entries]
        rest = np.delete(np.arange(n), columns)
        self._stages.append((rows, a, self.T.tocsc()[:, columns]))
        self.pivots[rows] = True
        others = rescaled(Z[rows][:, rest], -1 / a).tocoo()
        places = np.append(columns[others.row], rest), np.append(others.col, np.arange(len(rest)))
        self._change(from_entries(*places, np.append(others.data, np.ones(len(rest))), (n, len(rest))))
        return bool(rows.size)

    def shift(self, b: Array) -> Array:
        """The x0 for a right side."""
        x0 = np.zeros(self.T.shape[0])
        for rows, a, columns in self._stages:
            x0 += columns @ ((b - self._source.A @ x0)[rows] / a)
        return x0

    def complete(self, y: Array, gradient: Array | float) -> None:
        """Fill in the pivot rows' multipliers, in place, from stationarity in the columns that they took out."""
        for rows, a, columns in reversed(self._stages):
            y[rows] = -(columns.T @ (gradient + self._source.A.T @ y)) / a
