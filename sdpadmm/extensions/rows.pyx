"""Building a CSR matrix and multiplying by it: compiled counterparts of SciPy's routines, without their overhead."""

import numpy as np

ctypedef long long index


cdef class Rows:
    """A CSR matrix A with `width` columns, for products with vectors. An input and an output must not overlap.

    It is the counterpart of `_SciPyRows` in `linalg/panel.py`.
    """

    cdef const int[::1] starts, columns
    cdef const double[::1] values
    cdef Py_ssize_t height, width

    def __init__(self, starts, columns, values, width):
        """Keep the CSR arrays (row starts, column indices, values) of a matrix with `width` columns, without a copy."""
        self.starts, self.columns, self.values = starts, columns, values
        self.height, self.width = self.starts.shape[0] - 1, width

    cdef check(self, Py_ssize_t height, Py_ssize_t width):
        """Raise `ValueError` unless the matrix has this height and width."""
        if height != self.height or width != self.width:
            raise ValueError("a vector does not fit the matrix")

    cdef inline double row_times(self, Py_ssize_t row, const double[::1] x) noexcept nogil:
        """Return the inner product of one row with x.

        It is accumulated in two sums, as within one sum each addition has to wait for the one before.
        """
        cdef Py_ssize_t e = self.starts[row], end = self.starts[row + 1]
        cdef const int* columns = &self.columns[0] if end > e else NULL
        cdef const double* values = &self.values[0] if end > e else NULL
        cdef double even = 0.0, odd = 0.0
        while e + 3 < end:
            even += values[e] * x[columns[e]] + values[e + 2] * x[columns[e + 2]]
            odd += values[e + 1] * x[columns[e + 1]] + values[e + 3] * x[columns[e + 3]]
            e += 4
        while e < end:
            even += values[e] * x[columns[e]]
            e += 1
        return even + odd

    def times(self, const double[::1] x):
        """Return the product of this sparse matrix with the vector x, as a new array."""
        self.check(self.height, x.shape[0])
        image = np.empty(self.height)
        cdef double[::1] out = image
        cdef Py_ssize_t row
        with nogil:
            for row in range(self.height):
                out[row] = self.row_times(row, x)
        return image

    def add_transposed_times(self, const double[:] y, double[::1] out):
        """Add A'y to `out` in place, where A is this sparse matrix."""
        self.check(y.shape[0], out.shape[0])
        cdef Py_ssize_t row, e
        cdef const int[::1] columns = self.columns
        cdef const double[::1] values = self.values
        cdef double weight
        with nogil:
            for row in range(self.height):
                weight = y[row]
                for e in range(self.starts[row], self.starts[row + 1] if weight else 0):
                    out[columns[e]] += values[e] * weight


def compressed(const index[:] rows, const index[:] columns, const double[:] values, int height, int width):
    """Return the CSR arrays (values, columns, row starts) of the matrix with the given entries.

    Each row's columns are sorted, repeated entries add up, and zeros are dropped. This is the compiled part of
    `from_entries` in `linalg/csr.py`.
    """
    cdef Py_ssize_t e, k, row, first, kept = 0, count = values.shape[0]
    if rows.shape[0] != count or columns.shape[0] != count:
        raise ValueError("the entries' arrays differ in length")
    data, indices, indptr = np.empty(count), np.empty(count, np.intc), np.zeros(height + 2, np.intc)
    cdef double[::1] value = data
    cdef int[::1] column = indices, starts = indptr, scratch = np.zeros(width + 1 + count, np.intc)
    cdef int[::1] by_column = scratch[width + 1 :]
    with nogil:
        for e in range(count):
            if not (0 <= rows[e] < height and 0 <= columns[e] < width):
                raise ValueError("an entry lies outside the matrix")
            starts[rows[e] + 2] += 1
            scratch[columns[e] + 1] += 1
        for k in range(width):
            scratch[k + 1] += scratch[k]
        for k in range(height):
            starts[k + 2] += starts[k + 1]
        for e in range(count):  # two counting sorts: by column, and then by row
            by_column[scratch[columns[e]]] = e
            scratch[columns[e]] += 1
        for k in range(count):
            e = by_column[k]
            column[starts[rows[e] + 1]], value[starts[rows[e] + 1]] = columns[e], values[e]
            starts[rows[e] + 1] += 1
        first = 0
        for row in range(height):
            for e in range(first, starts[row + 1]):
                if e + 1 < starts[row + 1] and column[e + 1] == column[e]:
                    value[e + 1] += value[e]
                elif value[e] != 0:
                    column[kept], value[kept] = column[e], value[e]
                    kept += 1
            first, starts[row + 1] = starts[row + 1], kept
    return data[:kept], indices[:kept], indptr[: height + 1]


ctypedef fused integer:
    int
    long long


def row_sums(const integer[::1] starts, const double[:] values):
    """Return the sum of the `values` in each row of a CSR matrix whose row pointers are `starts`.

    This is the counterpart of `row_sums` in `linalg/csr.py`.
    """
    sums = np.empty(starts.shape[0] - 1)
    cdef double[::1] out = sums
    cdef Py_ssize_t row, e
    cdef double total
    if values.shape[0] != starts[out.shape[0]]:
        raise ValueError("the values do not fit the matrix")
    with nogil:
        for row in range(out.shape[0]):
            total = 0.0
            for e in range(starts[row], starts[row + 1]):
                total += values[e]
            out[row] = total
    return sums
