"""Mehrotra's predictor and corrector on the homogeneous self-dual embedding, for symmetric cones.

This is the compiled counterpart of `phases/interior/path.py`, which has the formulas. R is the cones' scaling, λ = R⁻¹x
= R's the scaled point, and ρ = dτ / τ. A step is one vector: the scaled dx, and then dy.
"""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from . cimport barriers
from .barriers cimport REAL, Cone
from .dense cimport combine, dot, norm
from .system cimport System

import numpy as np

cdef enum:
    MOST_REFINEMENTS = 12  # the most iterations in refining one step
    FIGURES = 9  # the numbers that describe an iterate, as `run` lists them

cdef double INEXACT = 1e-3  # a step may miss its linear equations by this fraction of the residuals
cdef double[4] SHRINKS = [1.0, 0.8, 0.5, 0.1]  # these fractions of a step are tried in turn, until one stays inside


cdef class Path:
    """An iterate (x, y, s, τ, κ) of the embedding, and the steps that move it. It is the counterpart of `Path`.

    `iterate` has the rows x, s and y, each padded to one length, and is updated in place. `degree` is that of the
    barrier, with 1 for τ and κ. `least_pivot` is the least pivot of the system's factorisation at the start.
    """

    cdef System system
    cdef const double[::1] b, c
    cdef readonly double tau, kappa, least_pivot
    cdef bint inside
    cdef double[:, ::1] iterate, vectors, scalings
    cdef double gap, pivot, degree, rho, dkappa
    cdef bint careful, accurate
    cdef Py_ssize_t m, size, conic, order, length
    cdef double *x
    cdef double *s
    cdef double *y
    cdef double *R
    cdef double *next_R
    cdef double *point  # λ
    cdef double *next_point
    cdef double *dual
    cdef double *scaled_dual
    cdef double *residuals  # the primal residual, and then the dual residual of the free entries
    cdef double *weights
    cdef double *column
    cdef double *step
    cdef double *dx
    cdef double *ds
    cdef double *t
    cdef double *u  # u, v and w are scratch space
    cdef double *v
    cdef double *w

    def __init__(self, System system, b, c, iterate, double degree):
        """Start an interior-point run on the self-dual embedding of min c'x + ½ x'Qx with Ax = b, x in cones.

        `system` holds A, Q and the cones, and solves the Newton equations. `iterate` has the rows x, s and y, padded to
        one length, and the run updates it in place. `degree` is the barrier's, plus 1 for τ and κ. τ starts at 1, and κ
        at the mean complementarity. If x and s are strictly inside their cones, the first system is factorised.
        """
        self.system, self.b, self.c, self.iterate, self.degree = system, b, c, iterate, degree
        self.m, self.size, self.conic, self.order = system.m, system.size, system.conic, system.order
        self.length = self.size + self.m  # of a step
        if self.iterate.shape[0] != 3 or self.iterate.shape[1] <= max(self.size, self.m):
            raise ValueError("the iterate does not fit the system")
        if self.b.shape[0] != self.m or self.c.shape[0] != self.size:
            raise ValueError("b and c do not fit the system")
        self.x, self.s, self.y = &self.iterate[0, 0], &self.iterate[1, 0], &self.iterate[2, 0]
        self.vectors = np.zeros((14 + 2 * MOST_REFINEMENTS, self.length + 1))
        self.scalings = np.empty((2, system.scaling_size + 1))
        self.R, self.next_R = &self.scalings[0, 0], &self.scalings[1, 0]
        self.point, self.next_point, self.dual, self.scaled_dual = self.row(0), self.row(1), self.row(2), self.row(3)
        self.residuals, self.weights, self.column, self.step = self.row(4), self.row(5), self.row(6), self.row(7)
        self.dx, self.ds, self.t = self.row(8), self.row(9), self.row(10)
        self.u, self.v, self.w = self.row(11), self.row(12), self.row(13)
        self.tau, self.kappa = 1.0, dot(self.size, self.x, self.s) / (degree - 1) if self.conic else 1.0
        with nogil:
            self.inside = self.rescale(self.x, self.s, False)
            if self.inside:
                self.measure()
                self.least_pivot = system.factor(self.R)
        if self.least_pivot < 0 or not self.inside:
            system.R = NULL

    cdef inline double* row(self, int k) noexcept nogil:
        """Return a pointer to row k of the array of preallocated work vectors."""
        return &self.vectors[k, 0]

    def run(self, int most, double error, double gain, double outwards):
        """Take up to `most` interior-point steps, and return two arrays with a row for each: figures, and points.

        A point is (x, s, y) / τ, where τ and κ are the scalars of the homogeneous self-dual embedding. The figures are
        κ / τ, the embedding's residual, the largest of the next three, the relative primal and dual residuals, the
        relative gap, the primal and dual objectives, and |x| / |s|.

        It goes on only while that largest error is over `error`, the embedding's residual falls below `gain` times its
        last value, and κ / τ is under `outwards`. The arrays are empty if rounding allows no step.
        """
        figures, iterates = np.empty((most, FIGURES)), np.empty((most, 2 * self.size + self.m + 1))
        cdef double[:, ::1] out = figures, points = iterates
        cdef double last = self.residual()
        cdef int k, count = 0
        with nogil:
            for k in range(most):
                if not (self.inside and self.advance()):
                    break
                count += 1
                out[k, 0] = self.kappa / self.tau
                self.describe(&out[k, 1])
                combine(self.size, 1 / self.tau, self.x, 0.0, self.x, &points[k, 0])
                combine(self.size, 1 / self.tau, self.s, 0.0, self.s, &points[k, self.size])
                combine(self.m, 1 / self.tau, self.y, 0.0, self.y, &points[k, 2 * self.size])
                if not (out[k, 2] > error and out[k, 1] < gain * last and out[k, 0] < outwards):
                    break
                last = out[k, 1]
        return figures[:count], iterates[:count, : 2 * self.size + self.m]

    cdef double residual(self) noexcept nogil:
        """Return the larger norm of the self-dual embedding's primal and dual residuals, divided by τ + |x| + |s|.

        They are τb - Ax and τc + Qx - A'y - s, as last computed. This is the counterpart of `Path.residual`.
        """
        cdef double worst = max(norm(self.m, self.residuals), norm(self.size, self.dual))
        return worst / (self.tau + norm(self.size, self.x) + norm(self.size, self.s))

    cdef void describe(self, double* out) noexcept nogil:
        """Write eight measures of the interior-point iterate to `out`.

        The first is the self-dual embedding's relative residual. The others are for the point (x, y, s) / τ: the
        largest of the next three, the relative primal and dual residuals, the relative gap, the primal and dual
        objectives, and |x| / |s|.
        """
        cdef double* free = self.x + self.conic
        memset(self.u, 0, self.size * sizeof(double))
        self.system.add_curvature(0.5, free, self.u)
        cdef double curvature = dot(self.order - self.m, free, self.u) / self.tau
        out[0] = self.residual()
        out[2] = norm(self.m, self.residuals) / self.tau / (1 + (norm(self.m, &self.b[0]) if self.m else 0.0))
        out[3] = norm(self.size, self.dual) / self.tau / (1 + norm(self.size, &self.c[0]))
        out[5] = (dot(self.size, &self.c[0], self.x) + curvature) / self.tau
        out[6] = ((dot(self.m, &self.b[0], self.y) if self.m else 0.0) - curvature) / self.tau
        out[4] = fabs(out[5] - out[6]) / (1 + fabs(out[5]) + fabs(out[6]))
        out[1] = max(out[2], out[3], out[4])
        out[7] = (norm(self.size, self.x) + 1e-6 * self.tau) / (norm(self.size, self.s) + 1e-6 * self.tau)

    cdef void measure(self) noexcept nogil:
        """Compute the self-dual embedding's primal residual τb - Ax and its dual residual τc + Qx - A'y - s."""
        cdef Py_ssize_t k
        self.system.times(self.x, self.residuals)
        for k in range(self.m):
            self.residuals[k] = self.tau * self.b[k] - self.residuals[k]
        self.system.transposed_times(self.y, self.dual)
        for k in range(self.size):
            self.dual[k] = self.tau * self.c[k] - self.dual[k] - self.s[k]
        self.system.add_curvature(1.0, self.x + self.conic, self.dual + self.conic)
        memcpy(self.residuals + self.m, self.dual + self.conic, (self.order - self.m) * sizeof(double))

    cdef bint advance(self) noexcept nogil:
        """Take one step of Mehrotra's predictor-corrector method. Return False if rounding allows none.

        dx and ds are the primal and dual steps, and λ the iterate, under Nesterov-Todd scaling. μ is the mean
        complementarity. This is the counterpart of `Path.step`.
        """
        cdef double length, centring, mu, of_the_way, reach, product = self.tau * self.kappa
        cdef Py_ssize_t k
        cdef Cone* cone
        # 1. Factorise the system at this iterate, unless that is done.
        if self.system.R != self.R and self.system.factor(self.R) < 0:
            self.system.R = NULL
            return False
        self.linearise()
        # 2. The predictor aims at μ = 0, with dx + ds = -λ. α <= 1 is its longest step inside the cones.
        combine(self.size, -1.0, self.point, 0.0, self.point, self.t)
        self.direction(-product, 1.0, False)
        length = 1 / max(self.reach(True), 1.0)
        # 3. The corrector aims at (1 - α)² μ, and allows for the predictor's second-order term.
        centring = (1 - length) ** 2
        mu = centring * self.gap / self.degree
        for k in range(self.system.count):
            cone = &self.system.cones[k]
            barriers.target(cone, self.point + cone.start, mu, self.dx + cone.start, self.ds + cone.start,
                            self.t + cone.start, &self.system.room[0])
        combine(self.conic, 1.0, self.t, -1.0, self.point, self.t)
        self.direction(mu - self.rho * self.tau * self.dkappa - product, 1 - centring, True)
        reach = self.reach(False)
        if not (self.accurate and isfinite(reach + length + self.rho + dot(self.size, self.dx, self.dx))):
            return False
        # 4. Go 0.9 to 0.999 of the way to the cones' boundary, but no further than the full step.
        of_the_way = 0.9 + 0.099 * min(length, 1 / max(reach, 1.0))
        return self.move(of_the_way / max(reach, of_the_way), 1 - centring)

    cdef void linearise(self) noexcept nogil:
        """Compute what the predictor and the corrector share at this iterate of the homogeneous self-dual embedding.

        That is the gap x's + τκ, the scaled dual residual, weights under which an acceptable error in the Newton
        equations has a norm of at most 1, and the part of a step that is proportional to dτ, which takes one solve.
        This is the counterpart of `Path._linearise` and `Path._error_weights`.
        """
        cdef Py_ssize_t k
        cdef double balanced = 0.0
        self.gap = dot(self.size, self.point, self.point) + self.tau * self.kappa
        self.system.scale(False, self.dual, self.scaled_dual)
        for k in range(self.order):
            balanced += (self.system.weights[k] * self.residuals[k]) ** 2
        cdef double in_scale = max(INEXACT * sqrt(min(balanced, self.gap)), 1e-12 * sqrt(self.gap))
        cdef double rounding = 1e-16 * (norm(self.size, self.x) + (self.order > self.m) * norm(self.m, self.y))
        cdef double as_they_stand = max(INEXACT * norm(self.order, self.residuals), rounding, 1e-300)
        for k in range(self.order):
            self.weights[k] = self.system.weights[k] / in_scale + (self.system.weights[k] > 0) / as_they_stand
        combine(self.size, -2.0, self.point, 0.0, self.point, self.t)
        self.solve(1.0, self.column)
        self.pivot = self.gap - self.coupling(self.column)

    cdef void solve(self, double share, double* step) noexcept nogil:
        """Write to `step` the Newton step (dx, dy) that removes the fraction `share` of the primal and dual residuals.

        The self-dual embedding's τ is held fixed, and the scaled steps meet the complementarity equation dx + ds = t,
        for the stored t. The step is refined if an earlier one has needed that. This is the counterpart of
        `Path._solve`.
        """
        combine(self.conic, 1.0, self.t, -share, self.scaled_dual, self.u)
        memset(self.u + self.conic, 0, (self.size - self.conic) * sizeof(double))
        combine(self.order, share, self.residuals, 0.0, self.residuals, self.v)
        self.system.solve(self.v, self.u, step)
        if self.careful:
            self.refine(step, share)

    cdef double coupling(self, double* step) noexcept nogil:
        """Return (R'r_d)'dx - r_p'dy for the `step` (dx, dy), its term in the self-dual embedding's equation for dτ.

        r_p and r_d are the primal and dual residuals, and R is the Nesterov-Todd scaling, in which dx is given. This is
        the counterpart of `Path._coupling`.
        """
        return dot(self.size, self.scaled_dual, step) - dot(self.m, self.residuals, step + self.size)

    cdef void direction(self, double t_kappa, double share, bint final) noexcept nogil:
        """Compute the self-dual embedding's Newton direction that removes the fraction `share` of the residuals.

        Its complementarity equations are dx + ds = t, in scaled variables and for the stored t, and κ dτ + τ dκ =
        t_kappa. It is stored in `step`, `dx`, `ds`, `rho` (dτ / τ) and `dkappa`. A `final` direction is one that may be
        taken, and is refined. This is the counterpart of `Path._direction`.
        """
        self.solve(share, self.step)
        self.rho = share * self.gap + dot(self.size, self.point, self.t) + t_kappa + self.coupling(self.step)
        self.rho /= self.pivot
        combine(self.length, 1.0, self.step, self.rho, self.column, self.step)
        if final:
            before, after = self.refine(self.step, share + self.rho)
            self.careful, self.accurate = self.careful or before > 1, after <= 30 or self.system.orthogonal
        combine(self.size, 1.0, self.step, self.rho, self.point, self.dx)
        combine(self.size, 1.0, self.t, -1.0, self.dx, self.ds)
        self.dkappa = t_kappa / self.tau - self.rho * self.kappa

    cdef (double, double) refine(self, double* step, double share) noexcept nogil:
        """Refine a Newton step in place until its equations' error is at most 1. Return that error before and after.

        The error is a norm, weighted so that 1 is acceptable. The step should remove the fraction `share` of the
        iterate's residuals. The method is generalised conjugate residuals, as in `System.refined`. It stops early if it
        no longer gains, or after `MOST_REFINEMENTS` iterations.
        """
        cdef double* error = self.w
        cdef double* change
        cdef double* image
        cdef double overlap, length, first, size
        cdef int j, k
        self.system.image(step, error)
        combine(self.order, share, self.residuals, -1.0, error, error)
        first = size = sqrt(self.weighted(error, error))
        for k in range(MOST_REFINEMENTS):
            if not size > 1:
                break
            change, image = self.row(14 + 2 * k), self.row(15 + 2 * k)
            self.system.solve(error, NULL, change)
            self.system.image(change, image)
            for j in range(k):
                overlap = self.weighted(image, self.row(15 + 2 * j))
                combine(self.length, 1.0, change, -overlap, self.row(14 + 2 * j), change)
                combine(self.order, 1.0, image, -overlap, self.row(15 + 2 * j), image)
            length = sqrt(self.weighted(image, image))
            overlap = self.weighted(error, image) / length
            if not (length > 1e-8 * size and fabs(overlap) >= 0.05 * size):  # the error left is outside the range
                break
            combine(self.length, 1 / length, change, 0.0, change, change)
            combine(self.order, 1 / length, image, 0.0, image, image)
            combine(self.length, 1.0, step, overlap, change, step)
            combine(self.order, 1.0, error, -overlap, image, error)
            size = sqrt(self.weighted(error, error))
        return first, size

    cdef double weighted(self, double* u, double* v) noexcept nogil:
        """Return Σ w_k² u_k v_k for two residuals u and v of the Newton equations.

        The stored weights w make a residual acceptable if its norm in this inner product is at most 1.
        """
        cdef double total = 0.0
        cdef Py_ssize_t k
        for k in range(self.order):
            total += (self.weights[k] * u[k]) * (self.weights[k] * v[k])
        return total

    cdef double reach(self, bint predictor) noexcept nogil:
        """Return the reciprocal of the longest step along the stored direction that stays interior, or 0 if all do.

        x and s must stay in their cones, and the self-dual embedding's τ and κ non-negative. `predictor` says that the
        scaled dx + ds is minus the scaled iterate, which saves work. This is the counterpart of `Path._reach`.
        """
        cdef double most = max(-self.rho, -self.dkappa / self.kappa, 0.0)
        cdef double* room = &self.system.room[0]
        cdef Cone* cone
        cdef int k
        for k in range(self.system.count):
            cone = &self.system.cones[k]
            most = max(most, barriers.reach(cone, self.point + cone.start, self.dx + cone.start, predictor, room))
            if not predictor:
                most = max(most, barriers.reach(cone, self.point + cone.start, self.ds + cone.start, False, room))
        return most

    cdef bint move(self, double longest, double share) noexcept nogil:
        """Move the interior-point iterate by `longest` times the stored direction, and update scalings and residuals.

        A step that turns out to leave a cone is shortened, down to a tenth. Returns whether one stayed inside. `share`
        is the fraction of the residuals that a full step removes. This is the counterpart of `Path._move`.
        """
        cdef double* change_x = self.u
        cdef double* change_s = self.v
        cdef double* x = self.row(14)
        cdef double* s = self.row(15)
        cdef double* dy = self.step + self.size
        cdef double length, rho = self.rho
        cdef int k
        self.unscale_step(share, change_x)
        combine(self.size, 1.0, change_x, rho, self.x, change_x)
        # ds follows from the dual equation as it stands, so that its residual falls exactly.
        self.system.transposed_times(dy, change_s)
        combine(self.conic, -1.0, change_s, share + rho, self.dual, change_s)
        combine(self.conic, 1.0, change_s, rho, self.s, change_s)
        for k in range(4):
            length = SHRINKS[k] * longest
            combine(self.size, 1.0, self.x, length, change_x, x)
            combine(self.conic, 1.0, self.s, length, change_s, s)
            combine(self.conic, 1.0, self.point, length, self.dx, self.t)
            combine(self.conic, 1.0, self.point, length, self.ds, self.w)
            if self.rescale(x, s, True):
                memcpy(self.x, x, self.size * sizeof(double))
                memcpy(self.s, s, self.conic * sizeof(double))
                combine(self.m, 1 + length * rho, self.y, length, dy, self.y)
                self.tau, self.kappa = self.tau * (1 + length * rho), self.kappa + length * self.dkappa
                memset(self.t, 0, self.size * sizeof(double))
                self.measure()
                return True
        return False

    cdef void unscale_step(self, double share, double* change) noexcept nogil:
        """Write the Newton direction's change in x to `change`, with the Nesterov-Todd scaling undone.

        The term x dτ / τ of the self-dual embedding is left out. `share` is the fraction of the residuals that a full
        step removes. Undoing a badly conditioned scaling loses digits. So once steps have needed refinement, one more
        solve tries to correct any error in the primal equations. This is the counterpart of `Path._unscaled`.
        """
        cdef double* missed = self.v
        cdef double* better = self.w
        cdef double before
        self.system.scale(True, self.step, change)
        if not self.careful:
            return
        before = self.miss(change, share, missed)
        if before <= INEXACT * norm(self.m, self.residuals):
            return
        memset(missed + self.m, 0, (self.order - self.m) * sizeof(double))
        self.system.solve(missed, NULL, better)
        if norm(self.conic, better) < 0.01 * sqrt(self.gap / self.degree):
            self.system.scale(True, better, better)
            combine(self.size, 1.0, better, 1.0, change, better)
            if self.miss(better, share, missed) < before / 2:
                memcpy(change, better, self.size * sizeof(double))

    cdef double miss(self, double* change, double share, double* missed) noexcept nogil:
        """Write the error of a `change` in x in the primal Newton equations to `missed`, and return its norm.

        The error is (share + dτ / τ) r_p - A change, where r_p = τb - Ax is the self-dual embedding's primal residual,
        and `share` the fraction of it that the step should remove.
        """
        self.system.times(change, missed)
        combine(self.m, share + self.rho, self.residuals, -1.0, missed, missed)
        return norm(self.m, missed)

    cdef bint rescale(self, double* x, double* s, bint moved) noexcept nogil:
        """Replace the cones' Nesterov-Todd scalings by those of x and s, and return whether both are strictly inside.

        If they are not, the old scalings stay. With `moved`, which is for the point after a step, the matrix blocks of
        x and s are instead read from the work vectors `t` and `w`, where they are in the old scaling. This is the
        counterpart of `Path._moved_barriers`.
        """
        cdef Cone* cone
        cdef bint scaled
        cdef int k
        for k in range(self.system.count):
            cone = &self.system.cones[k]
            scaled = moved and cone.kind >= REAL
            if not barriers.rescale(
                cone, self.R + cone.scaling if scaled else NULL, (self.t if scaled else x) + cone.start,
                (self.w if scaled else s) + cone.start, self.next_R + cone.scaling, self.next_point + cone.start,
                &self.system.room[0],
            ):
                return False
        self.R, self.next_R, self.point, self.next_point = self.next_R, self.R, self.next_point, self.point
        return True
