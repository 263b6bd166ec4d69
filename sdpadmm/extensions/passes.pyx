"""Operations on long vectors, each fused into one loop: for the relaxed sweep, Anderson's step, and the residuals."""

from libc.math cimport INFINITY, isfinite, sqrt
from scipy.linalg.cython_blas cimport sgemv
from scipy.linalg.cython_lapack cimport dposv

import numpy as np


cdef same_length(Py_ssize_t n, tuple lengths):
    """Raise `ValueError` unless all of the `lengths` equal n."""
    if lengths.count(n) < len(lengths):
        raise ValueError("the vectors differ in length")


def reflect(const double[::1] v, double[::1] projected, const double[::1] c, double sigma, const double[::1] floor,
            double[::1] dual, double[::1] x):
    """Finish ADMM's projection of v, and compute the reflected point x = 2 projected - v - σc, all in place.

    c is the cost, padded with zeros, and σ the penalty. The first len(c) entries of `projected` already hold the
    projection on the cone. The others are the slacks of the inequalities, and are set to max(v, floor). `dual` receives
    projected - v. This is the counterpart of `reflect` in `phases/admm/kernels/douglas_rachford.py`.
    """
    cdef Py_ssize_t k, n = c.shape[0]
    same_length(v.shape[0], (projected.shape[0], n + floor.shape[0], dual.shape[0], x.shape[0]))
    with nogil:
        for k in range(n):
            dual[k] = projected[k] - v[k]
            x[k] = projected[k] + dual[k] - sigma * c[k]
        for k in range(n, v.shape[0]):
            projected[k] = floor[k - n] if v[k] < floor[k - n] else v[k]
            dual[k] = projected[k] - v[k]
            x[k] = projected[k] + dual[k]


def relax(double[::1] v, double tau, const double[::1] new, const double[::1] old):
    """Add τ (new - old) to v in place.

    This is the counterpart of `relax` in `phases/admm/kernels/douglas_rachford.py`.
    """
    cdef Py_ssize_t k
    same_length(v.shape[0], (new.shape[0], old.shape[0]))
    with nogil:
        for k in range(v.shape[0]):
            v[k] += tau * (new[k] - old[k])


def anderson_sizes(const double[::1] g, double[::1] f, const double[::1] last_f, const double[::1] last_g):
    """Compute Anderson acceleration's residual f = g - u in place, and return the norms |f|, |Δf|, |Δg|, and Δf'f.

    g is the image of the point u under the fixed-point map, and on entry `f` holds u. Δf = f - last_f, and Δg = g -
    last_g. This is the counterpart of `anderson_sizes` in `phases/admm/anderson.py`.
    """
    cdef Py_ssize_t k
    cdef double ff = 0.0, dfdf = 0.0, dgdg = 0.0, dff = 0.0, residual, df, dg
    same_length(g.shape[0], (f.shape[0], last_f.shape[0], last_g.shape[0]))
    with nogil:
        for k in range(g.shape[0]):
            f[k] = residual = g[k] - f[k]
            df, dg = residual - last_f[k], g[k] - last_g[k]
            ff, dfdf, dgdg, dff = ff + residual * residual, dfdf + df * df, dgdg + dg * dg, dff + df * residual
    return sqrt(ff), sqrt(dfdf), sqrt(dgdg), dff


def scaled_difference(const double[::1] new, const double[::1] old, double weight, float[::1] out):
    """Write weight * (new - old) to `out`, in single precision.

    This is the counterpart of `scaled_difference` in `phases/admm/anderson.py`.
    """
    cdef Py_ssize_t k
    same_length(out.shape[0], (new.shape[0], old.shape[0]))
    with nogil:
        for k in range(out.shape[0]):
            out[k] = <float>(weight * (new[k] - old[k]))


def extrapolate(double[::1] state, const float[:, ::1] dG, const double[:, :] gram, const double[::1] shift,
                const double[::1] products):
    """Take Anderson's step: subtract ΔG w from the iterate `state` in place, where (gram + Diag(shift)) w = products.

    That system is the regularised normal equations for the weights w. The columns of ΔG, the past differences of the
    iterates' images, are the rows of `dG`. Returns whether the step was taken. It is not if `dG` has no rows or the
    solve fails. This is the counterpart of `extrapolate` in `phases/admm/anderson.py`.
    """
    cdef int i, j, failed, n = state.shape[0], used = dG.shape[0], step = 1
    cdef float one = 1.0, zero = 0.0
    cdef double total = 0.0
    same_length(used, (gram.shape[0], gram.shape[1], shift.shape[0], products.shape[0]))
    same_length(n, (dG.shape[1],))
    cdef double[::1] system = np.empty(used * (used + 1) + 1)
    cdef float[::1] change = np.empty(n + used + 1, np.float32)
    cdef double* w = &system[used * used]
    with nogil:
        for j in range(used):
            w[j] = products[j]
            for i in range(used):
                system[i + j * used] = gram[i, j] + (shift[j] if i == j else 0.0)
        if used:
            dposv(b"L", &used, &step, &system[0], &used, w, &used, &failed)
        for j in range(used):
            change[n + j] = <float>w[j]
            total += w[j]
        failed = not used or failed or not isfinite(total)
        if n and not failed:
            sgemv(b"N", &n, &used, &one, <float*>&dG[0, 0], &n, &change[n], &step, &zero, &change[0], &step)
            for i in range(n):
                state[i] -= change[i]
    return not failed


def shortfall(double[::1] image, const double[::1] b, const double[::1] memory):
    """Overwrite `image` with the residual b - image - memory, and return whether any of it is nonzero.

    `image` is the constraint matrix times a point, and `memory` the same for a shift of that point, or None for no
    shift. b is padded with zeros to the length of `image`. This is the counterpart of `shortfall` in
    `linalg/affine.py`.
    """
    cdef Py_ssize_t k
    cdef bint remembers = memory is not None, anything = False
    same_length(image.shape[0], (max(b.shape[0], image.shape[0]), (memory if remembers else image).shape[0]))
    with nogil:
        for k in range(image.shape[0]):
            image[k] = (b[k] if k < b.shape[0] else 0.0) - image[k] - (memory[k] if remembers else 0.0)
            anything |= image[k] != 0
    return anything


def clip(double[::1] v, const double[::1] lower, const double[::1] upper):
    """Clip each entry of v to its bounds in place, as `np.clip(v, lower, upper, out=v)` does."""
    cdef Py_ssize_t k
    cdef double raised
    same_length(v.shape[0], (lower.shape[0], upper.shape[0]))
    with nogil:
        for k in range(v.shape[0]):
            raised = lower[k] if v[k] < lower[k] else v[k]
            v[k] = upper[k] if raised > upper[k] else raised


def cone_sums(const double[:] x, const double[:] s, const double[:] c, double[::1] stationarity):
    """Add s - c to `stationarity` in place, giving the dual residual r, and return |x|, |s|, |r|, x's, x'r and x'c.

    x is the primal point, s the dual slack and c the cost. On entry `stationarity` has the residual's other terms, such
    as A'y. This is the counterpart of `cone_sums` in `checks/residuals.py`.
    """
    cdef Py_ssize_t k
    cdef double xx = 0.0, ss = 0.0, rr = 0.0, xs = 0.0, xr = 0.0, xc = 0.0, r
    same_length(x.shape[0], (s.shape[0], c.shape[0], stationarity.shape[0]))
    with nogil:
        for k in range(x.shape[0]):
            stationarity[k] = r = stationarity[k] + s[k] - c[k]
            xx, ss, rr = xx + x[k] * x[k], ss + s[k] * s[k], rr + r * r
            xs, xr, xc = xs + x[k] * s[k], xr + x[k] * r, xc + x[k] * c[k]
    return sqrt(xx), sqrt(ss), sqrt(rr), xs, xr, xc


def bound_sums(const double[:] x, const double[:] z, const double[:] lower, const double[:] upper):
    """Return the distance of x from the box [lower, upper], |z|, x'z, and the minimum of <z, ·> over the box.

    z is the bounds' multiplier. An infinite bound adds nothing to that minimum, and `lower` or `upper` may be None.
    This is the counterpart of `bound_sums` in `checks/residuals.py`.
    """
    cdef Py_ssize_t k
    cdef bint has_lower = lower is not None, has_upper = upper is not None
    cdef double outside = 0.0, zz = 0.0, xz = 0.0, support = 0.0, low, high, by
    same_length(x.shape[0], (z.shape[0], (lower if has_lower else x).shape[0], (upper if has_upper else x).shape[0]))
    with nogil:
        for k in range(x.shape[0]):
            low, high = lower[k] if has_lower else -INFINITY, upper[k] if has_upper else INFINITY
            by = min(max(x[k], low), high) - x[k]
            outside, zz, xz = outside + by * by, zz + z[k] * z[k], xz + x[k] * z[k]
            support += (low if low > -INFINITY else 0.0) * max(z[k], 0.0)
            support += (high if high < INFINITY else 0.0) * min(z[k], 0.0)
    return sqrt(outside), sqrt(zz), xz, support
