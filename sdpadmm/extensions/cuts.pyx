"""The inner loops of branch and cut: the compiled counterparts of functions in `tree/` and `tree/spins/`.

They project on a node's cutting planes, search for violated ones, and improve points by local search. A cutting plane
is a vector b with at most five nonzero entries, given by their vertices (`members`) and values (`weights`).
"""

from libc.math cimport fabs, fabsf

import numpy as np

cdef enum:
    WIDTH = 5  # the most vertices in one cutting plane


cdef check_square(Py_ssize_t n, tuple lengths):
    """Raise `ValueError` unless all of the `lengths` equal n."""
    if lengths.count(n) < len(lengths):
        raise ValueError("the arrays do not have this order")


cdef check_members(const int[:, ::1] members, const signed char[:, ::1] weights, Py_ssize_t n):
    """Raise `ValueError` unless `members` and `weights` both have the shape (cuts, 5), and all members are in range(n).

    They hold the indices and the values of the entries of each cutting plane's sparse vector.
    """
    check_square(WIDTH, (members.shape[1], weights.shape[1]))
    check_square(members.shape[0], (weights.shape[0],))
    if members.shape[0] and not 0 <= np.min(members) <= np.max(members) < n:
        raise ValueError("a vertex is out of range")


def onto_rows(double[::1] x, const int[::1] starts, const int[::1] columns, const double[::1] values,
              const double[::1] sides, double[::1] y, int passes, double floor):
    """Move max(x, floor) towards its projection on A x >= sides and x >= floor, in place, by Hildreth's method.

    A is given by its CSR arrays, and its rows have norm 1. The multipliers y >= 0 are a warm start, and are updated in
    place. In each of the `passes`, each row in turn gets its best multiplier. In all, x gains A'y. This is the
    counterpart of `onto_rows` in `tree/halfspaces.py`, which uses another method.
    """
    cdef Py_ssize_t row, k, _pass, m = sides.shape[0]
    cdef double change
    check_square(m, (y.shape[0], starts.shape[0] - 1))
    check_square(starts[m], (columns.shape[0], values.shape[0]))
    with nogil:
        for row in range(m):
            if y[row]:
                for k in range(starts[row], starts[row + 1]):
                    x[columns[k]] += y[row] * values[k]
        for _pass in range(passes):
            for row in range(m):
                change = sides[row]
                for k in range(starts[row], starts[row + 1]):
                    change -= values[k] * max(x[columns[k]], floor)
                change = max(change, -y[row])
                if change:
                    y[row] += change
                    for k in range(starts[row], starts[row + 1]):
                        x[columns[k]] += change * values[k]


def pairs(const int[:, ::1] members, const signed char[:, ::1] weights, int n):
    """Return the coefficients b_i b_j, for i < j, of X's entries in b'Xb, for each cutting plane's sparse vector b.

    A row of `members` has the indices of one b, and that of `weights` its values, of which zeros are skipped. The
    results are the coefficients, their positions in the upper triangle of order n stored row by row, and their count
    for each cutting plane. This is the counterpart of `pairs` in `tree/spins/cuts.py`.
    """
    cdef Py_ssize_t cut, p, q, at = 0, m = members.shape[0]
    cdef int i, j
    check_members(members, weights, n)
    all_values, all_places, all_counts = np.empty(10 * m), np.empty(10 * m, np.int32), np.zeros(m, np.int32)
    cdef double[::1] values = all_values
    cdef int[::1] places = all_places, counts = all_counts
    with nogil:
        for cut in range(m):
            for p in range(WIDTH):
                for q in range(p + 1, WIDTH):
                    if weights[cut, p] and weights[cut, q]:
                        i, j = min(members[cut, p], members[cut, q]), max(members[cut, p], members[cut, q])
                        values[at], places[at] = weights[cut, p] * weights[cut, q], i * (2 * n - i - 1) // 2 + j
                        at += 1
                        counts[cut] += 1
    return all_values[:at], all_places[:at], all_counts


def third_vertices(const float[:, ::1] X):
    """Find, for each pair i < j, the third vertex k > j of its most violated triangle inequality.

    That k gives the least a X_ij + b X_ik + a b X_jk over the signs a and b. The results are k and that value, in two
    arrays of shape (n, n). Both are 0 unless the value is below -1. This is the counterpart of `third_vertices` in
    `tree/spins/cuts.py`.
    """
    cdef Py_ssize_t i, j, k, n = X.shape[0]
    check_square(n, (X.shape[1],))
    all_thirds, all_least = np.zeros((n, n), np.int32), np.zeros((n, n), np.float32)
    cdef int[:, ::1] thirds = all_thirds
    cdef float[:, ::1] least = all_least
    cdef float[::1] room = np.empty(n + 1, np.float32)
    cdef float* sums = &room[0]
    cdef const float* first
    cdef const float* second
    cdef float side, best
    with nogil:
        for i in range(n):
            for j in range(i + 1, n):
                first, second, side, best = &X[i, 0], &X[j, 0], X[i, j], -1.0
                for k in range(j + 1, n):
                    sums[k] = min(side - fabsf(first[k] + second[k]), -side - fabsf(first[k] - second[k]))
                for k in range(j + 1, n):
                    if sums[k] < best:
                        best, thirds[i, j], least[i, j] = sums[k], k, sums[k]
    return all_thirds, all_least


def exchange(const float[:, ::1] X, int[:, ::1] members, signed char[:, ::1] weights, int moves):
    """Lower b'Xb for the sparse vector b of each cutting plane by local search, in place, and return the values b'Xb.

    A lower value is a more violated cut. A row of `members` has the five indices of one b, and that of `weights` its
    entries there. In each of the `moves`, one entry is replaced by the index and sign that make b'Xb least, for an X
    with a unit diagonal. The entries take turns, starting with the last. This is the counterpart of `exchange` in
    `tree/spins/cuts.py`.
    """
    cdef Py_ssize_t cut, move, p, q, k, n = X.shape[0]
    check_square(n, (X.shape[1],))
    check_members(members, weights, n)
    all_values = np.zeros(members.shape[0], np.float32)
    cdef float[::1] values = all_values, room = np.empty(2 * n + 1, np.float32)
    cdef float* field = &room[0]
    cdef float* sizes = &room[n]
    cdef float best
    with nogil:
        for cut in range(members.shape[0]):
            for k in range(n):
                field[k] = 0.0
            for p in range(WIDTH):
                _add(n, weights[cut, p], &X[members[cut, p], 0], field)
            for move in range(moves):
                p = (WIDTH - 1 + move) % WIDTH
                _add(n, -weights[cut, p], &X[members[cut, p], 0], field)
                for k in range(n):
                    sizes[k] = fabsf(field[k])
                for q in range(WIDTH):
                    if q != p:
                        sizes[members[cut, q]] = -1.0
                best = -1.0
                for k in range(n):
                    if sizes[k] > best:
                        best, members[cut, p] = sizes[k], k
                weights[cut, p] = -1 if field[members[cut, p]] > 0 else 1
                _add(n, weights[cut, p], &X[members[cut, p], 0], field)
            for p in range(WIDTH):
                values[cut] += weights[cut, p] * field[members[cut, p]]
    return all_values


cdef inline void _add(Py_ssize_t n, float a, const float* u, float* v) noexcept nogil:
    """Add a u to v in place, for vectors of length n."""
    cdef Py_ssize_t k
    for k in range(n):
        v[k] += a * u[k]


def descend(const double[:, ::1] C, double[:, ::1] points, double[:, ::1] fields, int passes, double least_gain):
    """Lower t'Ct for each row t of `points` by coordinate descent, in place.

    Each entry but the first in turn takes its best value in [-1, 1], if that gains more than `least_gain`. There are at
    most so many `passes`. `fields` is `points` times C, and is kept up to date. This is the counterpart of `descend` in
    `tree/spins/model.py`.
    """
    cdef Py_ssize_t row, i, k, _pass, n = C.shape[0]
    cdef double pull, best, change
    cdef bint moved
    check_square(n, (C.shape[1], points.shape[1], fields.shape[1]))
    check_square(points.shape[0], (fields.shape[0],))
    with nogil:
        for row in range(points.shape[0]):
            for _pass in range(passes):
                moved = False
                for i in range(1, n):
                    pull = fields[row, i] - C[i, i] * points[row, i]  # the objective is C_ii t² + 2 pull t
                    best = -pull / C[i, i] if fabs(pull) < C[i, i] else -1.0 if pull > 0 else 1.0
                    change = best - points[row, i]
                    if change * (2 * fields[row, i] + change * C[i, i]) < -least_gain:
                        points[row, i], moved = best, True
                        for k in range(n):
                            fields[row, k] += change * C[i, k]
                if not moved:
                    break
