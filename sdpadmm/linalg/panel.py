"""Products with a sparse matrix, in which a dense submatrix, called the panel, goes through BLAS."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extensions import kernels
from ..support import costs
from ..support.arrays import Array, Sparse
from . import csr

_TINY = 5000  # up to so many entries, zeros included, a dense product is quicker just by its lower overhead
_FULL = 1.5 * costs.DENSE_ENTRY / costs.SPARSE_ENTRY  # the least density of a row or column of a panel
_WORTH_A_PANEL = 20_000  # with fewer stored entries, no panel is sought
_NONE = np.zeros(0, int)


class _SciPyRows:
    """Products with a sparse or dense matrix through SciPy or NumPy, in place of the compiled kernel.

    Where few columns have entries, the transposed product touches only those.
    """

    def __init__(self, A: Any) -> None:
        """Store A for products with A and A'. If a sparse A has entries in few columns, A' keeps only those."""
        self.times, self._transposed = A.__matmul__, A.T
        self._used: Array | slice = slice(None)
        if sp.issparse(A) and 4 * len(used := np.flatnonzero(np.bincount(A.indices))) < A.shape[1]:
            self._used, self._transposed = used, A[:, used].T

    def add_transposed_times(self, y: Array, out: Array) -> None:
        """Add A'y to `out` in place."""
        out[self._used] += self._transposed @ y


def _rows(A: Sparse) -> Any:
    """Return an object that multiplies by A and by A': compiled if possible, and otherwise through SciPy."""
    if kernels.ON and max(A.nnz, *A.shape) < 2**31:
        starts, columns = A.indptr.astype(np.int32, copy=False), A.indices.astype(np.int32, copy=False)
        return kernels.rows.Rows(starts, columns, np.ascontiguousarray(A.data, float), A.shape[1])
    return _SciPyRows(A.toarray() if A.shape[0] * A.shape[1] <= _TINY else A)


class Multiplier:
    """A sparse matrix A, stored for many products with vectors: as a dense panel on some rows and columns, and the
    rest.
    """

    def __init__(self, A: Sparse) -> None:
        """Store A for many products with vectors, as a dense submatrix for BLAS, if one pays, and a sparse remainder.

        If that submatrix is nearly all of A, the whole is stored densely.
        """
        self.shape, self._panel = A.shape, None
        self._rows, self._columns = dense_part(A)
        if 1.1 * len(self._rows) * len(self._columns) > A.shape[0] * A.shape[1]:
            self._rest: Any = _SciPyRows(A.toarray())
            return
        if self._rows.size:
            self._panel, A = _split(A, self._rows, self._columns)
        self._rest = _rows(A)

    def times(self, x: Array) -> Array:
        """Return A x."""
        out = self._rest.times(np.ascontiguousarray(x))
        if self._panel is not None:
            out[self._rows] += self._panel @ x[self._columns]
        return out

    def add_transposed_times(self, y: Array, out: Array) -> None:
        """Add A'y to `out` in place."""
        self._rest.add_transposed_times(y, out)
        if self._panel is not None:
            out[self._columns] += self._panel.T @ y[self._rows]

    def transposed_times(self, y: Array) -> Array:
        """Return A'y."""
        self.add_transposed_times(y, out := np.zeros(self.shape[1]))
        return out


def dense_part(A: Sparse) -> tuple[Array, Array]:
    """Return the rows and the columns of a submatrix that is large and full enough to multiply faster in dense form.

    Both are empty if there is none.
    """
    if A.nnz < _WORTH_A_PANEL:
        return _NONE, _NONE
    lengths = csr.row_lengths(A)
    typical = lengths.dot(lengths * 1.0) / A.nnz  # the mean, over the entries, of the length of their row
    rows = lengths >= typical / 2
    if np.bincount(A.indices).max() < _FULL * rows.sum():
        return _NONE, _NONE
    columns = np.bincount(A.indices[rows.repeat(lengths)], minlength=A.shape[1]) >= _FULL * rows.sum()
    within = csr.with_data(A, np.ones(A.nnz)) @ columns
    rows = within >= max(_FULL * columns.sum(), 1)
    # Gathering or scattering an entry of a vector costs as much as multiplying by several entries of the matrix.
    saved = costs.sparse_products(within[rows].sum()) - costs.dense_products(rows.sum() * columns.sum())
    if saved < costs.gathers(2 * (rows.sum() + columns.sum())) + costs.calls(3):
        return _NONE, _NONE
    return rows.nonzero()[0], columns.nonzero()[0]


def product_cost(A: Sparse) -> float:
    """Return the modelled seconds of one product of A with a vector, if its fullest columns may be stored densely."""
    if A.nnz < _WORTH_A_PANEL:
        return costs.sparse_products(A.nnz)
    counts = np.bincount(A.indices)
    return float(np.minimum(costs.sparse_products(counts), costs.dense_products(A.shape[0])).sum())


def _split(A: Sparse, rows: Array, columns: Array) -> tuple[Array, Sparse]:
    """Return the submatrix of A on these rows and columns as a dense array, and A without those entries."""
    in_rows, in_columns = np.zeros(A.shape[0], bool), np.zeros(A.shape[1], bool)
    in_rows[rows], in_columns[columns] = True, True
    inside = in_rows.repeat(csr.row_lengths(A)) & in_columns[A.indices]
    return csr.take_rows(A, rows)[:, columns].toarray(), csr.take_entries(A, ~inside)


def outer_costs(counts: Array, height: Array | int) -> Array:
    """Return the modelled seconds that each column adds to forming A A' as a dense matrix.

    A has `height` rows, and `counts` entries in its columns. Each column takes the cheaper of a sparse product and
    BLAS.
    """
    return np.minimum(costs.sparse_pairs(counts.astype(float) ** 2), costs.product(height, 1, height) / 2)


class Outer:
    """The map from positive weights to the dense matrix A Diag(weights) A'. The long columns of A go through BLAS."""

    def __init__(self, A: Sparse) -> None:
        """Prepare to form A Diag(weights) A' for many weights, by storing A's long columns densely for BLAS.

        The other columns stay sparse. A tiny A is dense throughout.
        """
        counts = np.bincount(A.indices, minlength=A.shape[1])
        is_long = outer_costs(counts, A.shape[0]) < costs.sparse_pairs(counts.astype(float) ** 2)
        is_long |= A.shape[0] * A.shape[1] <= _TINY
        self._long = is_long.nonzero()[0]
        self._dense = (A if is_long.all() else A[:, self._long]).toarray()
        self._short = None if is_long.all() else csr.take_entries(A, ~is_long[A.indices])
        self._short_transposed = None if self._short is None else csr.transposed(self._short)

    def __call__(self, weights: Array | None = None) -> Array:
        """Return A Diag(weights) A' as a dense array, or A A' if there are no weights."""
        half = self._dense if weights is None else self._dense * np.sqrt(weights[self._long])
        out = half @ half.T
        if self._short is not None:
            out += (csr.rescaled(self._short, columns=weights) @ self._short_transposed).toarray()
        return out
