"""The passes over long vectors, fused: those of the relaxed sweep, of Anderson's step, and of the residuals."""

from libc.math cimport INFINITY, sqrt


cdef same_length(Py_ssize_t n, tuple lengths):
    if lengths.count(n) < len(lengths):
        raise ValueError("the vectors differ in length")


def reflect(const double[::1] v, double[::1] projected, const double[::1] c, double sigma, const double[::1] floor,
            double[::1] dual, double[::1] x):
    """Project the slacks, which come last. Then dual = projected - v, and x = projected + dual - σc."""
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
    """v += τ (new - old)"""
    cdef Py_ssize_t k
    same_length(v.shape[0], (new.shape[0], old.shape[0]))
    with nogil:
        for k in range(v.shape[0]):
            v[k] += tau * (new[k] - old[k])


def anderson_sizes(const double[::1] g, double[::1] f, const double[::1] last_f, const double[::1] last_g):
    """f holds u, and becomes g - u. Returns |f|, |Δf|, |Δg| and Δf'f."""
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
    """out = weight (new - old)"""
    cdef Py_ssize_t k
    same_length(out.shape[0], (new.shape[0], old.shape[0]))
    with nogil:
        for k in range(out.shape[0]):
            out[k] = <float>(weight * (new[k] - old[k]))


def cone_sums(const double[:] x, const double[:] s, const double[:] c, double[::1] stationarity):
    """Adds s - c to the stationarity r. Returns |x|, |s|, |r|, x's, x'r and x'c."""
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
    """The distance of x from its bounds, |z|, x'z, and h(z). Either side may be None."""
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
