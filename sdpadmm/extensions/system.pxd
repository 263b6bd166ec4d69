from .barriers cimport Cone


cdef class System:
    cdef readonly int m, order  # the number of rows of A, and that plus the number of free entries
    cdef readonly Py_ssize_t size, conic, scaling_size  # the lengths of x, of its part in cones, and of all scalings
    cdef readonly double dense_work, pair_work  # to build M: operations in BLAS, and products of two entries
    cdef readonly bint orthogonal  # whether QR is in use
    cdef int count, level, rank  # the number of cones, the index of the last ridge, and the number of rows not held
    cdef Cone* cones
    cdef double* R  # the cones' scalings at the last factorisation
    cdef const long long[::1] starts, columns
    cdef const double[::1] values
    cdef const double[:, ::1] Q
    cdef long long[::1] first, row_of, local_of
    cdef int[::1] touching, pivots
    cdef unsigned char[::1] by_pairs, held
    cdef double[::1] value_of, K, L, weights, floor, room, spare, scaled, square, basis

    cdef void times(self, double* x, double* out) noexcept nogil
    cdef void transposed_times(self, double* y, double* out) noexcept nogil
    cdef void add_curvature(self, double weight, double* x, double* out) noexcept nogil
    cdef void scale(self, bint back, double* v, double* out) noexcept nogil
    cdef double factor(self, double* R) noexcept nogil
    cdef void solve(self, double* sides, double* known, double* step) noexcept nogil
    cdef void image(self, double* step, double* out) noexcept nogil
    cdef void _add_scaled_rows(self, int k) noexcept nogil
    cdef double _by_qr(self) noexcept nogil
    cdef void _solve_by_qr(self, double* r, double* dx) noexcept nogil
    cdef void _balance(self) noexcept nogil
    cdef double _definite(self) noexcept nogil
    cdef double _indefinite(self) noexcept nogil
