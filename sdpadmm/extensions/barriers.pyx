"""The Nesterov-Todd scaling of one symmetric cone at a time: the compiled counterpart of the `Barrier`s in `cones/`.

The scaling R takes the primal x and the dual s to one point, λ = R's = R⁻¹x, which is called `point`. The array R holds
a matrix for a PSD cone, √(x / s) for a scalar, and the vector u followed by the number η for a second-order cone, where
the scaling is η (2uu' - J) with J = Diag(1, -1, ..., -1). `room` is scratch space of the length that `room_for` gives.
"""

from libc.math cimport NAN, sqrt

from .dense cimport cholesky, combine, conjugate, dot, eigen_room, eigenpairs, norm, pack, product, scalar, unpack


cdef Py_ssize_t room_for(int order) noexcept nogil:
    """Return how many doubles of scratch space a cone's Nesterov-Todd operations need, for matrices up to this order.

    That covers three complex matrices, their eigenvalues, and the eigensolver's workspace.
    """
    return 6 * order * order + order + eigen_room(order)


cdef Py_ssize_t scaling_size(const Cone* cone) noexcept nogil:
    """Return how many doubles are set aside to store a cone's Nesterov-Todd scaling."""
    return cone.width + 1 if cone.kind < REAL else 2 * cone.order * cone.order


cdef bint rescale(const Cone* cone, double* last_R, double* x, double* s, double* R, double* point,
                  double* room) noexcept nogil:
    """Compute the Nesterov-Todd scaling R of the primal x and dual s. Return whether both are strictly inside the cone.

    The scaled point λ = R's = R⁻¹x goes to `point`, and `room` is scratch space. For a matrix, x and s are given as
    scaled by the previous scaling `last_R`, unless that is NULL. This is the counterpart of `Cone.barrier` and
    `Barrier.moved`.
    """
    if cone.kind == LINEAR:
        R[0], point[0] = sqrt(x[0] / s[0]), sqrt(x[0] * s[0])
        return x[0] > 0 and s[0] > 0
    if cone.kind == LORENTZ:
        return _rescale_lorentz(cone, x, s, R, point)
    if cone.kind == REAL:
        return _rescale_matrix(cone, last_R, x, s, R, point, room)
    return _rescale_matrix(cone, <double complex*>last_R, x, s, <double complex*>R, point, <double complex*>room)


cdef void scale(const Cone* cone, double* R, bint back, double* v, double* out, double* room) noexcept nogil:
    """Write R'v to `out`, or R v if `back` is set, where R is the cone's Nesterov-Todd scaling. `out` may be v.

    On a matrix V these are R'VR and RVR'. `room` is scratch space. This is the counterpart of `Barrier.scale` and
    `Barrier.unscale`.
    """
    cdef int n = cone.width
    cdef double head = v[0]
    if cone.kind == LINEAR:
        out[0] = R[0] * head
    elif cone.kind == LORENTZ:  # η (2uu' - J) v
        combine(n, 2 * R[n] * dot(n, R, v), R, R[n], v, out)
        out[0] -= 2 * R[n] * head
    elif cone.kind == REAL:
        _scale_matrix(cone.order, R, back, v, out, room)
    else:
        _scale_matrix(cone.order, <double complex*>R, back, v, out, <double complex*>room)


cdef void target(const Cone* cone, double* point, double mu, double* dx, double* ds, double* out,
                 double* room) noexcept nogil:
    """Write to `out` the t that solves λ ∘ t = μe - dx ∘ ds, for Mehrotra's corrector in one cone.

    λ is `point`, the iterate under Nesterov-Todd scaling, and (dx, ds) is the predictor's scaled step. ∘ is the cone's
    Jordan product, and e its identity. `room` is scratch space. This is the counterpart of `Barrier.target`.
    """
    cdef int n = cone.width
    cdef double head
    if cone.kind == LINEAR:
        out[0] = (mu - dx[0] * ds[0]) / point[0]
    elif cone.kind == LORENTZ:
        combine(n, -dx[0], ds, -ds[0], dx, out)
        out[0] = mu - dot(n, dx, ds)
        head = _mirrored(n, point, out) / _determinant(n, point)
        combine(n, 1 / point[0], out, -head / point[0], point, out)
        out[0] = head
    elif cone.kind == REAL:
        _matrix_target(cone.order, point, mu, dx, ds, out, room)
    else:
        _matrix_target(cone.order, point, mu, dx, ds, out, <double complex*>room)


cdef double reach(const Cone* cone, double* point, double* d, bint both_ways, double* room) noexcept nogil:
    """Return the reciprocal of the longest step from λ = `point` along d that stays in the cone.

    It is not positive if there is no limit. For a PSD cone, λ must be diagonal. With `both_ways`, the step along -λ - d
    has to stay inside too. That is an interior-point predictor's scaled dual step, if d is its primal one. `room` is
    scratch space. This is the counterpart of `Barrier.reach`.
    """
    cdef double a, b, root, least, most
    if cone.kind == LINEAR:
        least = most = d[0] / point[0]
    elif cone.kind == LORENTZ:  # the roots r of det(d - rλ) = a r² - 2 b r + c
        a, b = _determinant(cone.width, point), _mirrored(cone.width, point, d)
        root = sqrt(max(b * b - a * _mirrored(cone.width, d, d), 0.0))
        least, most = (b - root) / a, (b + root) / a
    elif cone.kind == REAL:
        least, most = _relative_spectrum(cone.order, point, d, room)
    else:
        least, most = _relative_spectrum(cone.order, point, d, <double complex*>room)
    return max(-least, 1 + most) if both_ways else -least


cdef inline double _mirrored(int n, double* u, double* v) noexcept nogil:
    """Return u'Jv for vectors of length n, where J = Diag(1, -1, ..., -1)."""
    return u[0] * v[0] - dot(n - 1, u + 1, v + 1)


cdef inline double _determinant(int n, double* v) noexcept nogil:
    """Return v[0]² - |v[1:]|², the determinant of v in the second-order cone, with little cancellation."""
    cdef double length = norm(n - 1, v + 1)
    return (v[0] - length) * (v[0] + length)


cdef bint _rescale_lorentz(const Cone* cone, double* x, double* s, double* R, double* point) noexcept nogil:
    """Compute a second-order cone's Nesterov-Todd scaling. Return whether the primal x and dual s are strictly inside.

    The scaling is η (2uu' - J) with J = Diag(1, -1, ..., -1), and R gets u followed by η. `point` gets the scaled s.
    """
    cdef int n = cone.width
    cdef double size_x = sqrt(_determinant(n, x)), size_s = sqrt(_determinant(n, s))
    if not (x[0] > 0 and s[0] > 0 and size_x > 0 and size_s > 0):
        return False
    # With x and s scaled to determinant 1, the scaling point is w = (x + Js) / √(2 + 2 x's), and u is its square root.
    cdef double length = sqrt(2 + 2 * dot(n, x, s) / (size_x * size_s))
    cdef double head = 1 + (x[0] / size_x + s[0] / size_s) / length
    length *= sqrt(2 * head)
    combine(n, 1 / (size_x * length), x, -1 / (size_s * length), s, R)
    R[0], R[n] = sqrt(head / 2), sqrt(size_x / size_s)
    scale(cone, R, False, s, point, NULL)
    return True


cdef inline Py_ssize_t _diagonal(int n, int i) noexcept nogil:
    """Return the position of the entry (i, i) in the upper triangle of a matrix of order n, stored row by row."""
    return i * (2 * n - i + 1) // 2


cdef bint _rescale_matrix(const Cone* cone, scalar* last_R, double* x, double* s, scalar* R, double* point,
                          scalar* room) noexcept nogil:
    """Compute a PSD cone's Nesterov-Todd scaling R. Return whether X and S, packed in x and s, are positive definite.

    With X = LL' and L'SL = VΛ²V', the scaling is R = L V Λ^-½, and `point` gets the packed diagonal matrix Λ. If the
    previous scaling `last_R` is not NULL, R is multiplied by it from the left. `room` is scratch space. A failure of
    the eigensolver gives False too.
    """
    cdef int i, j, n = cone.order
    cdef scalar* L = room
    cdef scalar* V = room + n * n
    cdef scalar* other = room + 2 * n * n
    cdef double* squares = <double*>(room + 3 * n * n)
    cdef double shrink
    unpack(n, x, L)
    if not cholesky(n, L):
        return False
    unpack(n, s, V)
    product(n, False, V, False, L, other)
    product(n, True, L, False, other, V)
    if not eigenpairs(n, V, squares, True, squares + n):
        return False
    for i in range(cone.width):
        point[i] = 0.0
    for j in range(n):
        if not squares[j] > 0:
            return False
        point[_diagonal(n, j)] = sqrt(squares[j])
        shrink = 1 / sqrt(sqrt(squares[j]))
        for i in range(n):
            V[i + j * n] = V[i + j * n] * shrink
    product(n, False, L, False, V, R if last_R == NULL else other)
    if last_R != NULL:
        product(n, False, last_R, False, other, R)
    return True


cdef void _scale_matrix(int n, scalar* R, bint back, double* v, double* out, scalar* M) noexcept nogil:
    """Write R'VR to `out`, or RVR' if `back` is set, for the symmetric or Hermitian V of order n.

    v and `out` hold their matrices as packed triangles. M is scratch space.
    """
    unpack(n, v, M)
    product(n, False, M, back, R, M + n * n)
    product(n, not back, R, False, M + n * n, M)
    pack(n, M, out)


cdef void _matrix_target(int n, double* point, double mu, double* dx, double* ds, double* out,
                         scalar* T) noexcept nogil:
    """Solve ΛT + TΛ = 2μI - dX dS - dS dX for T, which is the equation of Mehrotra's corrector in a PSD cone.

    `point`, dx, ds and `out` hold the diagonal Λ, dX, dS and the solution, as packed triangles of order n. The argument
    T is scratch space.
    """
    cdef int i, j
    cdef scalar* P = T + 2 * n * n
    unpack(n, dx, T)
    unpack(n, ds, T + n * n)
    product(n, False, T, False, T + n * n, P)
    for j in range(n):
        P[j + j * n] = P[j + j * n] - mu
        for i in range(j, n):
            T[i + j * n] = (P[i + j * n] + conjugate(P[j + i * n])) * (
                -1 / (point[_diagonal(n, i)] + point[_diagonal(n, j)])
            )
    pack(n, T, out)


cdef (double, double) _relative_spectrum(int n, double* point, double* d, scalar* D) noexcept nogil:
    """Return the least and the largest eigenvalue of Λ^-½ D Λ^-½, or NaN if they cannot be computed.

    `point` holds the diagonal Λ, and d the symmetric or Hermitian D, as packed triangles of order n. The argument D is
    scratch space.
    """
    cdef int i, j
    cdef double* values = <double*>(D + n * n)
    unpack(n, d, D)
    for j in range(n):
        values[j] = 1 / sqrt(point[_diagonal(n, j)])
    for j in range(n):
        for i in range(j, n):
            D[i + j * n] = D[i + j * n] * (values[i] * values[j])
    if not eigenpairs(n, D, values, False, values + n):
        return NAN, NAN
    cdef double least = values[0], most = values[0]
    for j in range(n):
        least, most = min(least, values[j]), max(most, values[j])
    return least, most
