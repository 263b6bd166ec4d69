"""Operations on CSR matrices, with little overhead on small ones.

Constructing a SciPy matrix takes as long as twenty NumPy calls, and its own methods construct several. These functions
construct at most one.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extensions import kernels
from ..support.arrays import Array, Sparse

_SMALL = 2000  # up to so many entries, NumPy's sort is faster than SciPy's conversion
_NARROW = 2**31 - 2  # up to here an index has 32 bits
_BLANK = {name: value for name, value in vars(sp.csr_array((1, 1))).items() if not name.startswith("_has")}


def row_lengths(A: Sparse) -> Array:
    """Return the number of stored entries in each row."""
    return A.indptr[1:] - A.indptr[:-1]


def row_of_entry(A: Sparse) -> Array:
    """Return the row index of each stored entry."""
    return np.arange(A.shape[0], dtype=A.indices.dtype).repeat(row_lengths(A))


def row_sums(A: Sparse, values: Array) -> Array:
    """Return the sum of `values` in each row of A, where `values` has a number for each stored entry."""
    if kernels.ON:
        return kernels.rows.row_sums(A.indptr, values.astype(float, copy=False))
    return np.bincount(row_of_entry(A), values, A.shape[0]).astype(float, copy=False)


def column_sums(A: Sparse, values: Array) -> Array:
    """Return the sum of `values` in each column of A, where `values` has a number for each stored entry."""
    return np.bincount(A.indices, values, A.shape[1]).astype(float, copy=False)


def row_norms(A: Sparse) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(row_sums(A, A.data**2))


def row_maxima(A: Sparse, values: Array) -> Array:
    """Return each row's largest value, given one non-negative value for each stored entry. An empty row has 0."""
    return maxima(row_of_entry(A), values, A.shape[0])


def maxima(keys: Array, values: Array, count: int) -> Array:
    """Return, for each key from 0 to count - 1, the largest of the non-negative values with that key, or 0 if none."""
    out = np.zeros(count)
    np.maximum.at(out, keys, values)
    return out


def terms_by_row(A: Sparse, sizes: Array) -> Array:
    """Return |A| sizes, where |A| holds the absolute values of A's entries.

    For sizes = |x|, that is the total size of the terms in each entry of A x.
    """
    return row_sums(A, np.abs(A.data) * sizes[A.indices])


def terms_by_column(A: Sparse, y: Array) -> Array:
    """Return |A|' |y|, which is the total size of the terms in each entry of A'y."""
    return column_sums(A, np.abs(A.data * y.repeat(row_lengths(A))))


def times(A: Sparse, x: Array) -> Array:
    """Return A x. This is for a single product; `Multiplier` is quicker for many."""
    return A @ x if A.nnz > _SMALL else row_sums(A, A.data * x[A.indices])


def transposed_times(A: Sparse, y: Array) -> Array:
    """Return A'y. This is for a single product; `Multiplier` is quicker for many."""
    return A.T @ y if A.nnz > _SMALL else column_sums(A, A.data * y.repeat(row_lengths(A)))


def with_data(A: Sparse, data: Array) -> Sparse:
    """Return a matrix with A's pattern and these values. It shares its index arrays with A."""
    other = object.__new__(type(A))  # several times as fast as `copy.copy`
    vars(other).update(vars(A), data=data)
    return other


def rescaled(A: Sparse, rows: Array | None = None, columns: Array | None = None) -> Sparse:
    """Return Diag(rows) A Diag(columns), where None means no scaling. The result shares its index arrays with A."""
    if not A.nnz:
        return A
    data = A.data if rows is None else A.data * rows.repeat(row_lengths(A))
    return with_data(A, data if columns is None else data * columns[A.indices])


def ranges(starts: Array, lengths: Array) -> Array:
    """Return the concatenation of arange(start, start + length) for each start and length."""
    ends = lengths.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + lengths).repeat(lengths)


def from_lengths(data: Array, columns: Array, lengths: Array, width: int) -> Sparse:
    """Return the CSR matrix with `width` columns, from its values and column indices and the length of each row."""
    index = np.int32 if max(width, len(data), len(lengths)) < _NARROW else np.int64
    starts = np.zeros(len(lengths) + 1, index)
    lengths.cumsum(out=starts[1:])
    return _unchecked(data, columns.astype(index, copy=False), starts, width)


def _unchecked(data: Array, columns: Array, starts: Array, width: int) -> Sparse:
    """Return the CSR matrix with these values, column indices and row pointers `starts`, and `width` columns.

    Nothing is checked. SciPy's own constructor takes twenty times as long.
    """
    A = object.__new__(sp.csr_array)
    vars(A).update(_BLANK, data=data, indices=columns, indptr=starts, _shape=(len(starts) - 1, int(width)))
    return A


def take_rows(A: Sparse, rows: Array) -> Sparse:
    """Return A[rows], which is A itself if they are all its rows in order."""
    if len(rows) == A.shape[0] and (rows[1:] > rows[:-1]).all():
        return A
    if A.nnz > _SMALL:
        return A[rows]
    lengths = row_lengths(A)[rows]
    entries = ranges(A.indptr[rows], lengths)
    return from_lengths(A.data[entries], A.indices[entries], lengths, A.shape[1])


def take_entries(A: Sparse, kept: Array) -> Sparse:
    """Return A with only the stored entries that the mask `kept` selects, or A itself if that is all of them."""
    if kept.all():
        return A
    lengths = np.bincount(row_of_entry(A)[kept], minlength=A.shape[0])
    return from_lengths(A.data[kept], A.indices[kept], lengths, A.shape[1])


def _flattened(*parts: Array) -> list[Array]:
    """Return the arrays broadcast to one shape and flattened. `np.broadcast_arrays` takes several times as long."""
    shape = np.broadcast(*parts).shape
    return [(part if part.shape == shape else np.full(shape, part)).ravel() for part in parts]


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Sparse:
    """Return the CSR matrix with these entries, from arrays of rows, columns and values that broadcast together.

    Repeated entries add up, and zeros are dropped. The indices are sorted, and have 32 bits where that is enough.
    """
    rows, columns, values = _flattened(np.asarray(rows), np.asarray(columns), np.asarray(values))
    if (
        kernels.ON
        and values.dtype.kind != "c"
        and shape[1] <= 10 * values.size + _SMALL
        and max(*shape, values.size) < _NARROW
    ):
        entries = (
            rows.astype(np.int64, copy=False),
            columns.astype(np.int64, copy=False),
            values.astype(float, copy=False),
        )
        data, indices, starts = kernels.rows.compressed(*entries, *shape)
        return _unchecked(data, indices, starts, shape[1])
    index = np.int32 if max(*shape, values.size) < _NARROW else np.int64
    rows, columns, values = rows.astype(index), columns.astype(index), values * 1.0
    if values.size <= _SMALL:
        order = rows.argsort(kind="stable")
        A = from_lengths(values[order], columns[order], np.bincount(rows, minlength=shape[0]), shape[1])
        A.sum_duplicates()
    else:
        A = sp.csr_array((values, (rows, columns)), shape=shape)
    A.eliminate_zeros()
    return A


def product(A: Sparse, B: Sparse) -> Sparse:
    """Return the sparse product A B, with sorted indices."""
    if A.nnz + B.nnz > _SMALL:
        AB = A @ B
        AB.sort_indices()
        return AB
    lengths = row_lengths(B)[A.indices]
    entries, shape = ranges(B.indptr[A.indices], lengths), (A.shape[0], B.shape[1])
    terms = A.data.repeat(lengths) * B.data[entries]
    return from_entries(row_of_entry(A).repeat(lengths), B.indices[entries], terms, shape)


def canonical(M: Sparse) -> Sparse:
    """Return a CSR copy of any real sparse matrix, with sorted indices and no duplicates or stored zeros."""
    if M.format == "csc" and M.nnz <= _SMALL:
        return from_entries(M.indices, np.arange(M.shape[1]).repeat(row_lengths(M)), M.data, M.shape)
    A = sp.csr_array(M.tocsr(copy=True), dtype=float)
    A.sum_duplicates()
    A.eliminate_zeros()
    return A


def transposed(A: Sparse) -> Sparse:
    """Return A' in CSR form."""
    if A.nnz > _SMALL:
        return A.T.tocsr()
    order = A.indices.argsort(kind="stable")
    lengths = np.bincount(A.indices, minlength=A.shape[1])
    return from_lengths(A.data[order], row_of_entry(A)[order], lengths, A.shape[0])


def stacked(*matrices: Sparse) -> Sparse:
    """Return the matrices stacked one above another, in CSR form. If only one has rows, it is not copied."""
    filled = [M.tocsr() for M in matrices if M.shape[0]] or [matrices[0]]
    if len(filled) == 1:
        return filled[0]
    data = np.concatenate([M.data for M in filled])
    columns = np.concatenate([M.indices for M in filled])
    return from_lengths(data, columns, np.concatenate([row_lengths(M) for M in filled]), filled[0].shape[1])


def same_pattern(A: Sparse, B: Sparse) -> bool:
    """Return whether two compressed sparse matrices have the same shape, and store entries at the very same places."""
    if A is B or (A.indices is B.indices and A.indptr is B.indptr):
        return A.shape == B.shape
    return A.shape == B.shape and np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def same_matrix(A: Sparse, B: Sparse) -> bool:
    """Return whether two compressed sparse matrices store the very same entries."""
    return A is B or (same_pattern(A, B) and np.array_equal(A.data, B.data))


def densified(A: Sparse) -> Array | Sparse:
    """Return A as a dense array if it is full enough for dense matrix products to be faster, and otherwise as it is."""
    entries = A.shape[0] * A.shape[1]
    return A.toarray() if 0.04 * entries < A.nnz and entries < 1e8 else A
