"""The dense linear system [M A_f; A_f' -Q] of an interior-point step.

It is the compiled counterpart of `System`, `DenseMatrix` and `Orthogonal` in `phases/interior/`. M = (AR)(AR)' is the
Schur complement for the cones' scaling R, and only its lower triangle is built. A_f has the columns of the free
entries, and Ã = [A R, A_f]. A step is one vector: the scaled dx, and then dy.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dgeqrf, dgetrf, dgetrs, dorgqr, dpotrf

from . cimport barriers
from .barriers cimport COMPLEX, LINEAR, LORENTZ, REAL, Kind
from .dense cimport combine, conjugate, dot, product, real, scalar

import numpy as np

KINDS = {"linear": LINEAR, "second-order": LORENTZ, "real": REAL, "complex": COMPLEX}

# Relative increases of M's diagonal. The least with which the Cholesky factorisation succeeds is taken.
cdef double[7] RIDGES = [1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6]
cdef double HELD = 1e40  # multiplying a diagonal entry by this holds its unknown at zero
cdef double PAIR = 60  # a product of two entries takes as long as this many operations in BLAS


cdef class System:
    """The linear system of an interior-point step: its assembly, factorisation and solves.

    `stacks` has a kind, a matrix order, a width and a count for each stack of cones. `starts`, `columns` and `values`
    are the CSR arrays of A, which has `size` columns, with the free ones last. Q is a dense matrix on the free entries,
    or None.
    """

    def __init__(self, stacks, starts, columns, values, Py_ssize_t size, Q):
        """Lay out the cones of an interior-point method's Newton system, and plan how to build its Schur complement.

        `stacks` has a kind, a matrix order, a number of entries and a count for each run of like cones. `starts`,
        `columns` and `values` are the CSR arrays of the constraint matrix, which has `size` columns, with those of the
        free variables last. Q is the objective's dense Hessian on the free variables, or None.
        """
        cdef int k = 0, order, width, largest = 1, _member
        self.starts, self.columns, self.values, self.Q, self.size = starts, columns, values, Q, size
        self.m, self.count = len(starts) - 1, sum([stack[3] for stack in stacks])
        self.cones = <Cone*>PyMem_Malloc((self.count + 1) * sizeof(Cone))
        if self.cones == NULL:
            raise MemoryError
        for kind, order, width, count in stacks:
            for _member in range(count):
                self.cones[k] = Cone(<Kind><int>kind, order, width, self.conic, self.scaling_size)
                self.conic += width
                self.scaling_size += barriers.scaling_size(&self.cones[k])
                k += 1
            largest = max(largest, order)
        self.order = self.m + size - self.conic
        self.room = np.empty(barriers.room_for(largest))
        self._sort_by_cone()

    def __dealloc__(self):
        """Free the C array that describes the cones."""
        PyMem_Free(self.cones)

    def _sort_by_cone(self):
        """List each cone's entries of the constraint matrix, by rows, and choose how to add it to the Schur complement.

        That is done by a sum over pairs of those entries, or by scaling its rows as dense vectors and taking their Gram
        matrix. A PSD cone takes whichever is less work. The work is added up in `pair_work` and `dense_work`.
        """
        cdef Py_ssize_t k, e, row, at, stored = self.values.shape[0]
        cdef double entries, parts, by_pairs, scaled
        cdef long long[::1] cone_of = np.full(self.size, self.count, np.int64)
        cdef long long[:, ::1] lists = np.empty((2, stored + 1), np.int64)
        self.row_of, self.local_of, self.value_of = lists[0], lists[1], np.empty(stored + 1)
        self.first, self.by_pairs = np.zeros(self.count + 3, np.int64), np.zeros(self.count + 1, np.uint8)
        self.touching = np.zeros(self.count + 1, np.intc)
        self.cones[self.count].start = self.conic  # the free entries count as one more cone
        for k in range(self.count):
            cone_of[self.cones[k].start : self.cones[k + 1].start] = k
        for e in range(stored):
            self.first[cone_of[self.columns[e]] + 2] += 1
        for k in range(self.count + 1):
            self.first[k + 2] += self.first[k + 1]
        for row in range(self.m):
            for e in range(self.starts[row], self.starts[row + 1]):
                k = cone_of[self.columns[e]]
                at = self.first[k + 1]
                self.first[k + 1] += 1
                self.row_of[at], self.value_of[at] = row, self.values[e]
                self.local_of[at] = self.columns[e] - self.cones[k].start
        for k in range(self.count):
            for e in range(self.first[k], self.first[k + 1]):
                self.touching[k] += e == self.first[k] or self.row_of[e] != self.row_of[e - 1]
            entries, parts = self.first[k + 1] - self.first[k], 4 if self.cones[k].kind == COMPLEX else 1
            by_pairs = parts * entries * entries / 2
            scaled = 4 * parts * (self.cones[k].order + 8.0) ** 3 + self.touching[k] * (self.cones[k].width + PAIR / 2)
            scaled *= self.touching[k]
            self.by_pairs[k] = self.cones[k].kind == LINEAR or (self.cones[k].kind >= REAL and PAIR * by_pairs < scaled)
            self.pair_work += by_pairs if self.by_pairs[k] else 0.0
            self.dense_work += 0.0 if self.by_pairs[k] else scaled

    def prepare(self, const long long[::1] held):
        """Allocate the arrays for factorising the Newton system, and reset it for a new interior-point run.

        It goes back from any QR factorisation to the normal equations, with the least regularisation. `held` lists the
        unknowns that stay at zero, by their index among the rows' multipliers followed by the free variables.
        """
        cdef Py_ssize_t k, e, scaled = 1, square = 1
        for k in range(self.count):
            scaled = max(scaled, self.cones[k].width * (2 if self.by_pairs[k] else self.touching[k]))
            square = max(square, 0 if self.by_pairs[k] else self.touching[k] ** 2)
        self.scaled, self.square, self.spare = np.empty(scaled), np.empty(square), np.empty(self.size + self.order + 1)
        self.K, self.L = np.empty(self.order * self.order + 1), np.empty(self.order * self.order + 1)
        self.weights, self.floor = np.empty(self.order + 1), np.zeros(self.m + 1)
        self.pivots, self.held = np.empty(self.order + 1, np.intc), np.zeros(self.order + 1, np.uint8)
        self.level, self.orthogonal, self.rank = 0, False, self.m - held.shape[0]
        for k in range(held.shape[0]):
            self.held[held[k]] = True
        for e in range(self.first[self.count], self.first[self.count + 1]):
            self.floor[self.row_of[e]] = max(self.floor[self.row_of[e]], 1e-8 * self.value_of[e] ** 2)
        for k in range(self.m):
            self.floor[k] += self.starts[k] == self.starts[k + 1]

    def sharpen(self):
        """Switch the Newton system from the normal equations to the more accurate QR factorisation of the scaled rows.

        Raises `ValueError` if there are free variables, or if the independent rows are none or outnumber the columns.
        """
        if not (self.order == self.m and 0 < self.rank <= self.conic):
            raise ValueError("this system has no QR factor")
        self.basis, self.orthogonal, self.R = np.empty((self.conic + 65) * self.rank), True, NULL

    cdef void times(self, double* x, double* out) noexcept nogil:
        """Write A x to `out`, where A is the sparse constraint matrix."""
        cdef Py_ssize_t row, e
        cdef double total
        for row in range(self.m):
            total = 0.0
            for e in range(self.starts[row], self.starts[row + 1]):
                total += self.values[e] * x[self.columns[e]]
            out[row] = total

    cdef void transposed_times(self, double* y, double* out) noexcept nogil:
        """Write A'y to `out`, where A is the sparse constraint matrix."""
        cdef Py_ssize_t row, e
        memset(out, 0, self.size * sizeof(double))
        for row in range(self.m):
            for e in range(self.starts[row], self.starts[row + 1]):
                out[self.columns[e]] += self.values[e] * y[row]

    cdef void add_curvature(self, double weight, double* x, double* out) noexcept nogil:
        """Add weight * Q x to `out`, if the objective has a Hessian Q. Both vectors have only the free variables."""
        cdef Py_ssize_t k, free = self.order - self.m
        for k in range(0 if self.Q is None else free):
            out[k] += weight * dot(free, &self.Q[k, 0], x)

    cdef void scale(self, bint back, double* v, double* out) noexcept nogil:
        """Write R'v to `out`, or R v if `back` is set, where R is the Nesterov-Todd scaling of all cones.

        Free variables are unchanged, and `out` may be v. This is the counterpart of `System.scale` and
        `System.unscale`.
        """
        cdef Py_ssize_t k
        cdef Cone* cone
        for k in range(self.count):
            cone = &self.cones[k]
            barriers.scale(cone, self.R + cone.scaling, back, v + cone.start, out + cone.start, &self.room[0])
        for k in range(self.conic, self.size):
            out[k] = v[k]

    cdef double factor(self, double* R) noexcept nogil:
        """Assemble and factorise the interior-point Newton system for R, the Nesterov-Todd scalings of all the cones.

        Returns the least pivot of the equilibrated matrix, up to 1, or -1 if the factorisation fails. If QR is used in
        place of the normal equations, the result is always 1. This is the counterpart of `System.factor`.
        """
        cdef int k
        self.R = R
        if self.orthogonal:
            return self._by_qr()
        memset(&self.K[0], 0, self.order * self.order * sizeof(double))
        for k in range(self.count):
            if not self.by_pairs[k]:
                self._add_scaled_rows(k)
            elif self.cones[k].kind == COMPLEX:
                _add_pairs(self, k, <double complex*>(R + self.cones[k].scaling), <double complex*>&self.room[0])
            else:
                _add_pairs(self, k, R + self.cones[k].scaling, &self.room[0])
        self._balance()
        return 1.0 if not self.order else self._definite() if self.order == self.m else self._indefinite()

    cdef void _add_scaled_rows(self, int k) noexcept nogil:
        """Add cone k's contribution GG' to the lower triangle of the Schur complement, by a dense product.

        G = A R, for the cone's Nesterov-Todd scaling R, and its columns A of the constraints that have entries there.
        """
        cdef Cone* cone = &self.cones[k]
        cdef int i = -1, j, rows = self.touching[k]
        cdef double one = 1.0, zero = 0.0
        cdef double* G = &self.scaled[0]
        cdef Py_ssize_t e
        if not rows:
            return
        memset(G, 0, rows * cone.width * sizeof(double))
        for e in range(self.first[k], self.first[k + 1]):
            i += e == self.first[k] or self.row_of[e] != self.row_of[e - 1]
            self.pivots[i] = self.row_of[e]  # `pivots` is scratch space until the factorisation
            self.scaled[i * cone.width + self.local_of[e]] += self.value_of[e]
        for i in range(rows):
            barriers.scale(cone, self.R + cone.scaling, False, G + i * cone.width, G + i * cone.width, &self.room[0])
        dsyrk(b"L", b"T", &rows, &cone.width, &one, G, &cone.width, &zero, &self.square[0], &rows)
        for j in range(rows):
            for i in range(j, rows):
                self.K[self.pivots[i] + self.pivots[j] * self.order] += self.square[i + j * rows]

    cdef double _by_qr(self) noexcept nogil:
        """Factorise G' = QT by QR, where G is the constraint matrix times the Nesterov-Todd scaling, and return 1.

        Rows whose multipliers are held at zero are left out. The orthonormal Q goes to `basis`, and the triangular T to
        `L`. The 1 stands in for a least pivot. This is the counterpart of `Orthogonal.factor`.
        """
        cdef int i, j = 0, row, failed, n = self.conic, rank = self.rank, room = 64 * self.rank
        cdef double* G = &self.basis[0]
        cdef double* reflectors = G + <Py_ssize_t>n * rank
        cdef double* column
        cdef Py_ssize_t e
        memset(G, 0, <Py_ssize_t>n * rank * sizeof(double))
        for row in range(self.m):
            if not self.held[row]:
                column, self.pivots[j] = G + <Py_ssize_t>n * j, row
                for e in range(self.starts[row], self.starts[row + 1]):
                    column[self.columns[e]] += self.values[e]
                self.scale(False, column, column)
                self.K[row * (self.m + 1)] = dot(n, column, column)
                j += 1
        self._balance()
        dgeqrf(&n, &rank, G, &n, reflectors, reflectors + rank, &room, &failed)
        for j in range(rank):
            for i in range(j + 1):
                self.L[i + j * rank] = G[i + <Py_ssize_t>n * j]
        dorgqr(&n, &rank, &rank, G, &n, reflectors, reflectors + rank, &room, &failed)
        return 1.0

    cdef void _solve_by_qr(self, double* r, double* dx) noexcept nogil:
        """Solve G dx = r with dx = G'dy for the scaled constraint matrix G, by its factors G' = QT. r receives dy.

        With T'u = r, the solution is dx = Q u and T dy = u. Rows that were left out of G get dy = 0. This is the
        counterpart of `Orthogonal.solve`.
        """
        cdef int k, step = 1, n = self.conic
        cdef double one = 1.0, zero = 0.0
        cdef double* u = &self.basis[<Py_ssize_t>n * self.rank]
        for k in range(self.rank):
            u[k] = r[self.pivots[k]]
        dtrsv(b"U", b"T", b"N", &self.rank, &self.L[0], &self.rank, u, &step)
        dgemv(b"N", &n, &self.rank, &one, &self.basis[0], &n, u, &step, &zero, dx, &step)
        dtrsv(b"U", b"N", b"N", &self.rank, &self.L[0], &self.rank, u, &step)
        memset(r, 0, self.m * sizeof(double))
        for k in range(self.rank):
            r[self.pivots[k]] = u[k]

    cdef void _balance(self) noexcept nogil:
        """Set `weights`, the diagonal scaling that equilibrates the interior-point Newton system.

        Scaled by them on both sides, the Schur complement and each free variable's column have a largest entry of about
        1. Unknowns that are held at zero get 0. This is the counterpart of `Matrix.balance`.
        """
        cdef Py_ssize_t k, e, m = self.m
        for k in range(m):
            self.weights[k] = 1 / sqrt(self.K[k * (self.order + 1)] + self.floor[k])
        for k in range(m, self.order):
            self.weights[k] = 0.0 if self.Q is None else sqrt(self.Q[k - m, k - m])
        for e in range(self.first[self.count], self.first[self.count + 1]):
            k = m + self.local_of[e]
            self.weights[k] = max(self.weights[k], fabs(self.value_of[e]) * self.weights[self.row_of[e]])
        for k in range(self.order):
            if self.held[k] or not self.weights[k]:
                self.weights[k] = 0.0
            elif k >= m:
                self.weights[k] = 1 / self.weights[k]

    cdef double _definite(self) noexcept nogil:
        """Factorise the Schur complement by Cholesky, and return its least equilibrated pivot, up to 1.

        Its diagonal is increased by each of the relative amounts `RIDGES` in turn until that succeeds, from just under
        the one that worked last. If all fail, the result is -1. This is the counterpart of `DenseMatrix._definite`.
        """
        cdef int k, level, failed, n = self.order
        cdef double least = 1.0
        for level in range(max(self.level - 1, 0), 7):
            self.level = level
            memcpy(&self.L[0], &self.K[0], n * n * sizeof(double))
            for k in range(n):
                self.L[k * (n + 1)] += self.floor[k]
                self.L[k * (n + 1)] *= (1 + RIDGES[level]) * (HELD if self.held[k] else 1.0)
            dpotrf(b"L", &n, &self.L[0], &n, &failed)
            if not failed:
                for k in range(n):
                    least = least if self.held[k] else min(least, (self.L[k * (n + 1)] * self.weights[k]) ** 2)
                return least
        return -1.0

    cdef double _indefinite(self) noexcept nogil:
        """Factorise the equilibrated Newton matrix [M A_f; A_f' -Q] by LU. Return its least absolute pivot, up to 1.

        M is the Schur complement, and A_f and Q are the free variables' constraint columns and Hessian. The diagonal is
        slightly regularised first. A failure gives -1. This is the counterpart of `DenseMatrix._indefinite`.
        """
        cdef int i, j, failed, m = self.m, n = self.order
        cdef double least = 1.0
        cdef Py_ssize_t e
        for e in range(self.first[self.count], self.first[self.count + 1]):
            self.K[m + self.local_of[e] + self.row_of[e] * n] += self.value_of[e]
        for j in range(n):
            for i in range(j, n):
                if j >= m and self.Q is not None:
                    self.K[i + j * n] = -self.Q[i - m, j - m]
                self.L[i + j * n] = self.L[j + i * n] = self.K[i + j * n] * self.weights[i] * self.weights[j]
            self.L[j + j * n] += RIDGES[0] if j < m else -RIDGES[0]
        dgetrf(&n, &n, &self.L[0], &n, &self.pivots[0], &failed)
        for j in range(n):
            least = min(least, fabs(self.L[j + j * n]))
        return -1.0 if failed else least

    cdef void solve(self, double* sides, double* known, double* step) noexcept nogil:
        """Solve the factorised Newton system, and write to `step` the scaled primal step dx and then the dual step dy.

        The equations are (Ã dx, A_f'dy - Q dx) = sides, with dx = Ã'dy + known on the cones. Ã is the constraint matrix
        times the Nesterov-Todd scaling, and A_f and Q are the free variables' columns and Hessian. A `known` of NULL
        counts as zero. This is the counterpart of `System.solve`.
        """
        cdef int k, failed, one = 1, n = self.order, m = self.m
        cdef double* r = &self.spare[self.size]
        memcpy(r, sides, n * sizeof(double))
        if known != NULL:
            self.scale(True, known, step)
            self.times(step, step + self.size)
            combine(m, 1.0, r, -1.0, step + self.size, r)
        if self.orthogonal:
            self._solve_by_qr(r, step)
        elif n > m:
            for k in range(n):
                r[k] *= self.weights[k]
            dgetrs(b"N", &n, &one, &self.L[0], &n, &self.pivots[0], r, &n, &failed)
            for k in range(n):
                r[k] *= self.weights[k]
        elif n:
            dtrsv(b"L", b"N", b"N", &n, &self.L[0], &n, r, &one)
            dtrsv(b"L", b"T", b"N", &n, &self.L[0], &n, r, &one)
        if not self.orthogonal:
            self.transposed_times(r, step)
            self.scale(False, step, step)
        if known != NULL:
            combine(self.conic, 1.0, step, 1.0, known, step)
        memcpy(step + self.conic, r + m, (n - m) * sizeof(double))
        memcpy(step + self.size, r, m * sizeof(double))

    cdef void image(self, double* step, double* out) noexcept nogil:
        """Write to `out` the left-hand sides Ã dx and A_f'dy - Q dx of the Newton equations, at the `step` (dx, dy).

        Ã is the constraint matrix times the Nesterov-Todd scaling, and A_f and Q are the free variables' columns and
        Hessian. This is the counterpart of `System.image`.
        """
        cdef double* v = &self.spare[0]
        self.scale(True, step, v)
        self.times(v, out)
        if self.order > self.m:
            self.transposed_times(step + self.size, v)
            memcpy(out + self.m, v + self.conic, (self.order - self.m) * sizeof(double))
            self.add_curvature(-1.0, step + self.conic, out + self.m)


cdef void _add_pairs(System system, int cone, scalar* R, scalar* W) noexcept nogil:
    """Add one cone's contribution to the system's Schur complement, as a sum over pairs of its constraint entries.

    `cone` is its index, R its Nesterov-Todd scaling, and W scratch space that receives RR'. A scalar cone counts as a
    matrix of order 1. For the entries A = a e_i e_j' and B = b e_k e_l', each plus its conjugate transpose, the term is
    <A, W B W> = 2 Re (a b W_jk W_li + a b' W_jl W_ki).
    """
    cdef int i, j, k, l, n = max(system.cones[cone].order, 1), p = 0, triangle = n * (n + 1) // 2
    cdef int* ends = <int*>&system.scaled[0]  # (i, j) of each packed entry
    cdef Py_ssize_t e, f, first = system.first[cone], end = system.first[cone + 1], column
    cdef scalar a, b
    cdef double share
    if system.cones[cone].kind == LINEAR:
        W[0] = R[0]
    else:
        product(n, False, R, True, R, W)
    for k in range(1 if scalar is double else 2):
        for i in range(n):
            for j in range(i + k, n):
                ends[2 * p], ends[2 * p + 1] = i, j
                p += 1
    for e in range(first, end):
        p, column = system.local_of[e], system.row_of[e] * system.order
        i, j = ends[2 * p], ends[2 * p + 1]
        a = _half(W, i == j, p >= triangle) * (2 * system.value_of[e])
        for f in range(e, end):
            p = system.local_of[f]
            k, l = ends[2 * p], ends[2 * p + 1]
            b = _half(W, k == l, p >= triangle)
            share = real(a * (b * W[j + k * n] * W[l + i * n] + conjugate(b) * W[j + l * n] * W[k + i * n]))
            share *= 2 if f != e and system.row_of[f] == system.row_of[e] else 1
            system.K[column + system.row_of[f]] += share * system.value_of[f]


cdef inline scalar _half(scalar* _kind, bint on_diagonal, bint imaginary) noexcept nogil:
    """Return the a for which a e_i e_j', plus its conjugate transpose, is the basis matrix of one packed entry.

    That matrix has unit Frobenius norm, so a is ½ on the diagonal, and √½ off it, times the imaginary unit for an
    `imaginary` part. `_kind` only selects the real or the complex version of this function.
    """
    if scalar is not double:
        if imaginary:
            return 1j * sqrt(0.5)
    return 0.5 if on_diagonal else sqrt(0.5)
