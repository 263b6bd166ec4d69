"""Projections, eigenvalues and scalings of packed matrix blocks: the compiled counterparts of code in `cones/psd/`."""

from libc.math cimport NAN, sqrt
from scipy.linalg.cython_blas cimport sgemm, ssymm, ssyr2k

from .dense cimport eigen_room, eigenpairs, pack, product, scalar, unpack

import numpy as np


cdef check_stack(const double[:, ::1] v, int n, bint hermitian):
    """Raise `ValueError` unless v's rows are packed matrices: of n (n + 1) / 2 entries, or n² if `hermitian`."""
    if v.shape[1] != (n * n if hermitian else n * (n + 1) // 2):
        raise ValueError("the blocks do not have this order")


def project(const double[:, ::1] v, int n, bint hermitian):
    """Return the projection on the PSD cone of each row of v, which is a packed matrix of order n.

    A matrix whose eigenvalues cannot be computed gives NaN. This is the counterpart of `Semidefinite.project`.
    """
    check_stack(v, n, hermitian)
    projected = np.empty((v.shape[0], v.shape[1]))
    cdef double[:, ::1] out = projected
    cdef double[::1] room = np.empty(4 * n * n + n + eigen_room(n))
    cdef Py_ssize_t k
    with nogil:
        for k in range(v.shape[0] if n else 0):
            if hermitian:
                _project(n, &v[k, 0], &out[k, 0], <double complex*>&room[0])
            else:
                _project(n, &v[k, 0], &out[k, 0], &room[0])
    return projected


cdef void _project(int n, const double* v, double* out, scalar* V) noexcept nogil:
    """Write the projection of a matrix of order n on the PSD cone to `out`. It and the input v are packed triangles.

    It is FF', where F has each eigenvector times the square root of its eigenvalue, or times 0 if that is negative. It
    is NaN if the eigensolver fails. V is scratch space.
    """
    cdef double* values = <double*>(V + 2 * n * n)
    cdef double root
    cdef int i, j
    unpack(n, v, V)
    cdef bint found = eigenpairs(n, V, values, True, values + n)
    for j in range(n):
        root = NAN if not found else 0.0 if values[j] < 0 else sqrt(values[j])
        for i in range(n):
            V[i + j * n] = V[i + j * n] * root
    product(n, False, V, True, V, V + n * n)
    pack(n, V + n * n, out)


def eigenvalues(const double[:, ::1] v, int n, bint hermitian):
    """Return the eigenvalues of each row of v, which is a packed matrix of order n, for `Semidefinite.distance`.

    The result has the shape (rows, n). Each row is in no particular order, and is NaN if the computation fails.
    """
    check_stack(v, n, hermitian)
    spectra = np.empty((v.shape[0], n))
    cdef double[:, ::1] out = spectra
    cdef double[::1] room = np.empty(2 * n * n + eigen_room(n))
    cdef Py_ssize_t k
    cdef bint found
    with nogil:
        for k in range(v.shape[0] if n else 0):
            if hermitian:
                unpack(n, &v[k, 0], <double complex*>&room[0])
                found = eigenpairs(n, <double complex*>&room[0], &out[k, 0], False, &room[2 * n * n])
            else:
                unpack(n, &v[k, 0], &room[0])
                found = eigenpairs(n, &room[0], &out[k, 0], False, &room[2 * n * n])
            if not found:
                out[k, :] = NAN
    return spectra


def congruences(const double[:, ::1] R, const double[:, :, :] v, int n, bint hermitian):
    """Return R M R' for each PSD cone's scaling matrix R and each of its symmetric or Hermitian M, of order n.

    v holds the M as packed triangles, and has the shape (cones, matrices, packed entries), as has the result. Each row
    of `R` has one cone's matrix by columns, with a complex number as two real ones. This is the compiled part of
    `MatrixBarrier.scale`.
    """
    cdef Py_ssize_t k, row, e, width = n * n if hermitian else n * (n + 1) // 2
    if R.shape[0] != v.shape[0] or R.shape[1] != (1 + hermitian) * n * n or v.shape[2] != width or not n:
        raise ValueError("the blocks do not have this order")
    scaled = np.empty((v.shape[0], v.shape[1], width))
    cdef double[:, :, ::1] out = scaled
    cdef double[::1] room = np.empty(4 * n * n)
    with nogil:
        for k in range(v.shape[0]):
            for row in range(v.shape[1]):
                for e in range(width):
                    out[k, row, e] = v[k, row, e]
                if hermitian:
                    _congruence(n, <double complex*>&R[k, 0], &out[k, row, 0], <double complex*>&room[0])
                else:
                    _congruence(n, <double*>&R[k, 0], &out[k, row, 0], &room[0])
    return scaled


cdef void _congruence(int n, scalar* R, double* v, scalar* M) noexcept nogil:
    """Replace the symmetric or Hermitian V of order n, whose packed triangle is v, by R V R'. M is scratch space."""
    unpack(n, v, M)
    product(n, False, R, False, M, M + n * n)
    product(n, False, M + n * n, True, R, M)
    pack(n, M, v)


def entry_products(const double[:, :, ::1] W, const int[:, ::1] starts, const int[::1] i, const int[::1] j,
                   const double[::1] values, double[:, ::1] out):
    """Write to row k of `out` the upper triangle of <A_r, W[k] A_q W[k]>, over the real matrices A_r of cone k.

    A_r is H + H', where H has the entries from starts[k, r] to before starts[k, r + 1] of i, j and `values`. This is
    the compiled part of `Entrywise.values`, and gives what `Cliques.values` does.
    """
    cdef Py_ssize_t k, r, q, a, b, at, height = starts.shape[1] - 1
    cdef const double* first
    cdef const double* second
    cdef double total
    if not W.shape[0] == starts.shape[0] == out.shape[0] or out.shape[1] != height * (height + 1) // 2:
        raise ValueError("the arrays do not fit the cones")
    with nogil:
        for k in range(W.shape[0]):
            out[k, :] = 0.0
            at = 0
            for r in range(height):
                for a in range(starts[k, r], starts[k, r + 1]):
                    first, second = &W[k, i[a], 0], &W[k, j[a], 0]
                    for q in range(r, height):
                        total = 0.0
                        for b in range(starts[k, q], starts[k, q + 1]):
                            total += values[b] * (first[i[b]] * second[j[b]] + first[j[b]] * second[i[b]])
                        out[k, at + q - r] += 2 * values[a] * total
                at += height - r


cdef check_block(Py_ssize_t n, Py_ssize_t columns, tuple lengths):
    """Raise `ValueError` unless `columns` is n, and all `lengths` are n (n + 1) / 2, as for a packed triangle."""
    if columns != n or lengths.count(n * (n + 1) // 2) < len(lengths):
        raise ValueError("the block does not have this order")


def difference(const double[::1] v, const double[::1] v0, float[::1, :] H):
    """Set H's lower triangle to √2 (V - V0) in single precision, and return the Frobenius norm of V - V0.

    v and v0 are the triangles of the symmetric V and V0, with √2 times the entries off the diagonal. This is the
    compiled part of `TrackedProjection._move_to`.
    """
    cdef Py_ssize_t i, j, n = H.shape[0], at = 0
    cdef double squares = 0.0, change
    check_block(n, H.shape[1], (v.shape[0], v0.shape[0]))
    with nogil:
        for j in range(n):
            for i in range(j, n):
                change = v[at + i] - v0[at + i]
                H[i, j] = <float>change
                squares += change * change
            H[j, j] *= <float>sqrt(2.0)
            at += n - j - 1
    return sqrt(squares)


def predict(float[::1, :] H, float[::1, :] side, float[::1, :] rest, float[::1, :] weights, bint complement,
            const double[::1] x0, double[::1] out):
    """Write to `out` the first-order estimate of the PSD projection of V, from the projection x0 of a nearby V0.

    x0 and `out` are packed triangles. H's lower triangle holds √2 (V - V0), and is overwritten. `side` has V0's
    eigenvectors of one sign, and `rest` the others. For eigenvalues λ_i of `rest` and λ_j of `side`, weights[i, j] is
    |λ_j| / (|λ_i| + |λ_j|) - ½.

    The projection's derivative along H is D = T side' + side T', with T = H side / 2 + rest (weights ∘ rest'H side). If
    `side` is the negative one, which `complement` says, it is H - D. This is the counterpart of calling a
    `_Linearisation`, in `cones/psd/tracking.py`.
    """
    cdef int n = H.shape[0], r = side.shape[1], others = rest.shape[1]
    cdef float one = 1.0, zero = 0.0, half = 0.5, alpha = -1.0 if complement else 1.0, beta = complement
    cdef Py_ssize_t i, j, at = 0
    check_block(n, H.shape[1], (x0.shape[0], out.shape[0]))
    if not (side.shape[0] == rest.shape[0] == n and weights.shape[0] == others and weights.shape[1] == r):
        raise ValueError("the eigenvectors do not fit the block")
    cdef float[::1] room = np.empty(<Py_ssize_t>(n + others) * r + 1, np.float32)
    cdef float* T = &room[0]
    cdef float* G = &room[<Py_ssize_t>n * r]
    with nogil:
        if r and others:
            ssymm(b"L", b"L", &n, &r, &one, &H[0, 0], &n, &side[0, 0], &n, &zero, T, &n)
            sgemm(b"T", b"N", &others, &r, &n, &one, &rest[0, 0], &n, T, &n, &zero, G, &others)
            for j in range(r):
                for i in range(others):
                    G[i + j * others] *= weights[i, j]
            sgemm(b"N", b"N", &n, &r, &others, &one, &rest[0, 0], &n, G, &others, &half, T, &n)
            ssyr2k(b"L", b"N", &n, &r, &alpha, T, &n, &side[0, 0], &n, &beta, &H[0, 0], &n)
        elif complement == (r > 0):  # the derivative is 0, and otherwise it is the identity
            H[:, :] = 0.0
        for j in range(n):
            H[j, j] *= <float>sqrt(0.5)
            for i in range(j, n):
                out[at + i] = x0[at + i] + H[i, j]
            at += n - j - 1
