"""sGS-inPADMM, in the order of section 5.2 of Chen, Li, Sun and Toh: z_E, W, (S, s), W, z_E, z_I, X.

Bounds join the inequalities. All nonsmooth terms then sit in the block (S, s) and a linear block comes last, so the
theorem allows any τ in (0, 2). Without inequalities, z_E is that last block.
"""

import numpy as np

from ....linalg.affine import affine_projection
from ....linalg.cache import FactorCache
from ....linalg.csr import stacked
from ....linalg.lanczos import largest_eigenvalue
from ....program import Point, Program, no_rows
from ....support.arrays import Array
from .kernel import INNER_SHARE, Kernel
from .terms import QuadraticStep


class SgsInpadmm(Kernel):
    """Inexact proximal ADMM with a symmetric Gauss-Seidel sweep, by Chen, Li, Sun and Toh.

    z_E and z_I are the multipliers of the equalities and of the inequalities G x >= h, which include the bounds. s >= 0
    is a copy of z_I, tied to it by the constraint D (s - z_I) = 0 with a scalar D.
    """

    def __init__(self, program: Program, tau: float | None, cache: FactorCache) -> None:
        """Append the bounds to the inequalities, set up the solves for each block of ADMM, and allocate its state.

        `tau` is the multipliers' step length, by default 1.9. `cache` holds factorisations for reuse.
        """
        super().__init__(program)
        self.tau = 1.9 if tau is None else tau
        self._bounds, limits = program.bound_rows()
        self.G, self.h = stacked(program.G, self._bounds), np.append(program.h, limits)
        n, m, nothing = program.size, len(self.h), no_rows(program.size)[0]
        self.D = max(largest_eigenvalue(lambda u: self.G.T @ (self.G @ u), n), 1.0) ** 0.25 / 2  # √‖G‖ / 2
        self.equalities = affine_projection(program.A, nothing, cache)
        self.inequalities = affine_projection(nothing, self.G / self.D, cache)
        self.quadratic = None if program.Q is None else QuadraticStep(program.Q)
        # The multipliers z_I of G X >= h have a copy s >= 0. `_x` is the multiplier of D (s - z_I) = 0, plus h / D
        # so that a huge h costs no digits. `_last` and `_W` are σ times two terms of the dual constraint: that of
        # the block which is updated last, and the quadratic objective's -Q W.
        self._X, self._x, self._S, self._W, self._last, self._Dz = self._allocate(n, m, n, n, n, m)
        self._projected, self._s = np.zeros(n), np.zeros(m)

    def start(self, point: Point, sigma: float) -> None:
        """Set the penalty σ, and fill ADMM's state from a primal and dual point. Dual variables are stored times σ."""
        program, self.sigma = self.program, sigma
        z = sigma * np.append(point.y_ineq, np.maximum(self._bounds @ point.z, 0.0))
        self._X[:], self._x[:] = point.x, np.maximum(self.G @ point.x, self.h) / self.D
        self._S[:], self._W[:], self._Dz[:] = sigma * point.s, -sigma * program.gradient(point.x), self.D * z
        self._last[:] = self.G.T @ z if len(z) else sigma * (program.A.T @ point.y)

    def _equality_step(self, rest: Array) -> Array:
        """Minimise the dual's augmented Lagrangian over the equalities' multipliers z_E, and return σ A*z_E.

        `rest` is X plus σ times the residual of the dual constraint S - QW + A*z_E + G*z_I = C, without its term in
        z_E. The result is the step that projects `rest` on A x = b.
        """
        x = rest.copy()
        self.equalities.start(x, self.program.b, None, 0.0)
        return x - rest

    def _quadratic_step(self, rest: Array, accuracy: float) -> None:
        """Minimise the dual's augmented Lagrangian over W, the variable of the quadratic term, and store -σ Q W.

        `rest` is X plus σ times the residual of the dual constraint S - QW + A*z_E + G*z_I = C, without its term in W.
        An iterative solve may leave a residual of `accuracy`. Without a Q, nothing is done.
        """
        if self.quadratic is not None:
            self._W[:] = self.quadratic(rest, self.sigma, accuracy)

    def _inequality_step(self, rest: Array, accuracy: float) -> None:
        """Minimise the dual's augmented Lagrangian over the multipliers z_I of G X >= h, and store σ G*z_I and σ D z_I.

        σ is the penalty. z_I has a copy s >= 0, tied to it by D (s - z_I) = 0, with a scalar D and the multiplier x.
        `rest` is X plus σ times the dual constraint's residual without G*z_I.

        The step solves σ (GG* + D²) z_I = h - G rest + D x + σ D² s, as a projection on {(X, t): G X = D t}. An
        iterative solve may leave a residual of `accuracy`.
        """
        target = self._x + self._s
        joined = np.concatenate([rest, target])
        self.inequalities.start(joined, np.zeros(0), None, accuracy)
        self._last[:], self._Dz[:] = joined[: len(rest)] - rest, target - joined[len(rest) :]

    def sweep(self, step_norm: float) -> None:
        """Take one symmetric Gauss-Seidel ADMM iteration on the dual, in the order z_E, W, (S, s), W, z_E, z_I, X.

        z_E and z_I are the multipliers of the equalities and inequalities, s >= 0 is a copy of z_I, and W belongs to
        the quadratic term. Inexact steps keep their errors below `step_norm`, about how far the last iteration moved.
        """
        X, S, W, last, accuracy = self._X, self._S, self._W, self._last, INNER_SHARE * step_norm
        base, cuts = X - self.sigma * self.program.c, len(self.h) > 0
        # 1. The backward sweep: z_E, then W. Without inequalities z_E is the last block, and waits for step 3.
        E = self._equality_step(base + S + W + last) if cuts else 0.0
        self._quadratic_step(base + S + E + last, accuracy)
        # 2. The nonsmooth block (S, s): σS = Π(v) - v, and s is clipped at zero. `_s` holds σ D s.
        v = base + W + E + last
        self.projection(v, self._projected, step_norm)
        np.subtract(self._projected, v, out=S)
        np.maximum(self._Dz - self._x + self.h / self.D, 0.0, out=self._s)
        # 3. The forward sweep: W, z_E, and then z_I.
        self._quadratic_step(base + S + E + last, accuracy)
        if cuts:
            E = self._equality_step(base + S + W + last)
            self._inequality_step(base + S + W + E, accuracy)
        else:
            last[:] = self._equality_step(base + S + W)
        # 4. The multipliers: X += τσ (S - QW + A*z_E + G*z_I - C), and x += τσ D (s - z_I).
        X += self.tau * (base + S + W + E + last - X)
        self._x += self.tau * (self._s - self._Dz)

    def point(self) -> Point:
        """Return the primal and dual point of the last iteration. Its x is the one projected on the cone.

        The multipliers of inequalities and bounds are read from their clipped copy, so their signs are exact.
        """
        y_ineq, y_bounds = np.split(self._s / (self.D * self.sigma), [len(self.program.h)])
        y = self.equalities.multipliers() / self.sigma
        return Point(self._projected.copy(), self._S / self.sigma, self._bounds.T @ y_bounds, y, y_ineq)

    def set_sigma(self, sigma: float) -> None:
        """Change the penalty σ without moving the point, by rescaling the dual variables, which are stored times σ."""
        self.state[len(self._X) + len(self._x) :] *= sigma / self.sigma
        self.sigma = sigma
