# Dense linear algebra that the kernels share, for vectors and for square matrices of order n, stored by columns.

from libc.math cimport copysign, fabs, isfinite, sqrt
from scipy.linalg.cython_blas cimport dgemm, zgemm
from scipy.linalg.cython_lapack cimport dpotrf, dsyevd, zheevd, zpotrf

ctypedef fused scalar:
    double
    double complex

cdef enum:
    TINY = 4  # up to this order, plain loops are quicker than a call to BLAS or LAPACK
    MOST_JACOBI_SWEEPS = 30  # after so many, Jacobi's method counts as not converged


cdef inline double dot(Py_ssize_t n, const double* u, const double* v) noexcept nogil:
    """Return the inner product of the vectors u and v of length n."""
    cdef double total = 0.0
    cdef Py_ssize_t k
    for k in range(n):
        total += u[k] * v[k]
    return total


cdef inline double norm(Py_ssize_t n, const double* v) noexcept nogil:
    """Return the Euclidean norm of the vector v of length n."""
    return sqrt(dot(n, v, v))


cdef inline void combine(
    Py_ssize_t n, double a, const double* u, double b, const double* v, double* out
) noexcept nogil:
    """Set out = a u + b v, for vectors of length n. `out` may be u or v."""
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = a * u[k] + b * v[k]


cdef inline scalar conjugate(scalar z) noexcept nogil:
    """Return the complex conjugate of z, which for a real z is z itself."""
    if scalar is double:
        return z
    else:
        return z.conjugate()


cdef inline double real(scalar z) noexcept nogil:
    """Return the real part of z, which may be real or complex."""
    if scalar is double:
        return z
    else:
        return z.real


cdef inline void unpack(int n, const double* v, scalar* M) noexcept nogil:
    """Write the symmetric or Hermitian matrix of order n that is packed in v to M, in full and by columns.

    v has the real parts of the upper triangle, row by row, and then any imaginary parts above the diagonal. Entries off
    the diagonal are packed with a factor √2. This is the counterpart of `Semidefinite.unpack`.
    """
    cdef int i, j
    cdef const double* imaginary = v + n * (n + 1) // 2
    for i in range(n):
        M[i + i * n] = v[0]
        for j in range(i + 1, n):
            if scalar is double:
                M[i + j * n] = v[j - i] * sqrt(0.5)
            else:
                M[i + j * n] = (v[j - i] + 1j * imaginary[j - i - 1]) * sqrt(0.5)
            M[j + i * n] = conjugate(M[i + j * n])
        v += n - i
        imaginary += n - i - 1


cdef inline void pack(int n, const scalar* M, double* v) noexcept nogil:
    """Write the symmetric or Hermitian matrix M of order n to v in packed form. Only M's lower triangle is read.

    v gets the real parts of the upper triangle, row by row, and then any imaginary parts above the diagonal. Entries
    off the diagonal are multiplied by √2.
    """
    cdef int i, j
    cdef double* imaginary = v + n * (n + 1) // 2
    for i in range(n):
        v[0] = real(M[i + i * n])
        for j in range(i + 1, n):
            v[j - i] = real(M[j + i * n]) * sqrt(2.0)
            if scalar is not double:
                imaginary[j - i - 1] = -M[j + i * n].imag * sqrt(2.0)
        v += n - i
        imaginary += n - i - 1


cdef inline void product(int n, bint adjoint_a, scalar* A, bint adjoint_b, scalar* B, scalar* out) noexcept nogil:
    """Write the matrix product A B to `out`, with the conjugate transpose of A or of B if its flag is set."""
    cdef char on_a = c'C' if adjoint_a else c'N', on_b = c'C' if adjoint_b else c'N'
    cdef scalar one = 1.0, zero = 0.0, total, a, b
    cdef int i, j, k
    if n > TINY:
        if scalar is double:
            dgemm(&on_a, &on_b, &n, &n, &n, &one, A, &n, B, &n, &zero, out, &n)
        else:
            zgemm(&on_a, &on_b, &n, &n, &n, &one, A, &n, B, &n, &zero, out, &n)
        return
    for j in range(n):
        for i in range(n):
            total = 0.0
            for k in range(n):
                a = conjugate(A[k + i * n]) if adjoint_a else A[i + k * n]
                b = conjugate(B[j + k * n]) if adjoint_b else B[k + j * n]
                total = total + a * b
            out[i + j * n] = total


cdef inline bint cholesky(int n, scalar* M) noexcept nogil:
    """Overwrite M with its lower Cholesky factor, with zeros above. Return whether M is positive definite."""
    cdef int i, j, failed
    if scalar is double:
        dpotrf(b"L", &n, M, &n, &failed)
    else:
        zpotrf(b"L", &n, M, &n, &failed)
    for j in range(n):
        for i in range(j):
            M[i + j * n] = 0.0
    return not failed


cdef inline Py_ssize_t eigen_room(Py_ssize_t n) noexcept nogil:
    """Return how many doubles of scratch space the eigensolver `eigenpairs` needs for a matrix of order n."""
    return 4 * n * n + 96 * n + 16


cdef inline bint eigenpairs(int n, scalar* M, double* values, bint vectors, double* room) noexcept nogil:
    """Write the eigenvalues of the symmetric or Hermitian M to `values`, unsorted. Return whether that succeeded.

    Only M's lower triangle is read. M is overwritten, by the eigenvectors if `vectors` is set. `room` is scratch space,
    of `eigen_room(n)` doubles.
    """
    cdef char job = c'V' if vectors else c'N'
    cdef int i, j, failed, integers = 3 + 5 * n, reals = 1 + 5 * n + 2 * n * n, scalars = 1 + 40 * n + n * n
    cdef double* rest = room + integers
    cdef double size = 0.0
    for j in range(n):
        for i in range(j, n):
            size += fabs(real(M[i + j * n]))
            if scalar is not double:
                size += fabs(M[i + j * n].imag)
    if not isfinite(size):
        return False
    if n <= TINY and 1e-100 < size < 1e100:  # beyond that, squares would overflow
        return _by_rotations(n, M, values, <scalar*>room)
    if scalar is double:
        scalars += reals
        dsyevd(&job, b"L", &n, M, &n, values, rest, &scalars, <int*>room, &integers, &failed)
    else:
        zheevd(&job, b"L", &n, M, &n, values, <scalar*>(rest + reals), &scalars, rest, &reals, <int*>room, &integers,
               &failed)
    return not failed


cdef inline bint _by_rotations(int n, scalar* V, double* values, scalar* M) noexcept nogil:
    """Overwrite the symmetric or Hermitian V with its eigenvectors by Jacobi's method. Return whether that converged.

    Each rotation makes one entry off the diagonal zero. The eigenvalues go to `values`, and M is scratch space.
    """
    cdef int p, q, k, _sweep
    cdef double square, half_gap, t, c
    cdef scalar s, left, right
    cdef bint turned = True
    for q in range(n):
        for p in range(n):
            M[p + q * n] = V[p + q * n] if p >= q else conjugate(V[q + p * n])
        values[q] = real(V[q + q * n])
    for k in range(n * n):
        V[k] = 1.0 if k % (n + 1) == 0 else 0.0
    for _sweep in range(MOST_JACOBI_SWEEPS):
        turned = False
        for q in range(n):
            for p in range(q):
                square = real(M[p + q * n] * M[q + p * n])
                if square <= 1e-33 * abs(values[p] * values[q]) + 1e-300:
                    continue
                turned, half_gap = True, (values[q] - values[p]) / 2
                t = 1 / (half_gap + copysign(sqrt(half_gap * half_gap + square), half_gap))  # the tangent, over |M_pq|
                c = 1 / sqrt(1 + t * t * square)
                s = M[p + q * n] * (t * c)
                values[p] -= t * square
                values[q] += t * square
                M[p + q * n] = M[q + p * n] = 0.0
                for k in range(n):
                    left, right = V[k + p * n], V[k + q * n]
                    V[k + p * n], V[k + q * n] = left * c - right * conjugate(s), left * s + right * c
                    if k != p and k != q:
                        left, right = M[k + p * n], M[k + q * n]
                        M[k + p * n], M[k + q * n] = left * c - right * conjugate(s), left * s + right * c
                        M[p + k * n], M[q + k * n] = conjugate(M[k + p * n]), conjugate(M[k + q * n])
        if not turned:
            break
    return not turned
