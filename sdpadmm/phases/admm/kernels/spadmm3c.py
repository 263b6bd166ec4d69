"""Conic-ADMM3c and Conic-sPADMM3c, in the order of sections 4.1 and 4.2 of Sun, Toh and Yang."""

import math

import numpy as np

from ....linalg.affine import affine_projection
from ....linalg.cache import FactorCache
from ....linalg.lanczos import largest_eigenvalue
from ....program import Point, Program, no_rows
from ....support.arrays import Array, norm
from .kernel import INNER_SHARE, Kernel
from .terms import Terms, dual_steps

GOLDEN = (1 + math.sqrt(5)) / 2
ALPHA = 3.0  # D = αI in (64); the paper takes α from 3 to 6


class StepLength:
    """The multiplier's step length τ, with the safeguard of Remark 2.1 in Sun, Toh and Yang.

    With more than two blocks, a τ beyond the golden ratio is `guarded`: it shrinks towards 1.618 whenever the steps
    stop being summable.
    """

    def __init__(self, tau: float | None, two_blocks: bool) -> None:
        """Take `tau` as ADMM's step length τ, or by default 1.9 for a method with `two_blocks` and 1.618 for more.

        With more than two blocks, a τ from the golden ratio up is marked as `guarded`, so that it may be shrunk later.
        """
        self.tau = (1.9 if two_blocks else 1.618) if tau is None else tau
        self.guarded = self.tau >= GOLDEN and not two_blocks
        self._count, self._allowance = 0, 0.0

    def observe(self, moved: float, residual: float) -> None:
        """Shrink τ by 5%, down to 1.618, if this sweep's step is too large for the steps to be summable.

        `moved` is the norm of the change in the dual variables, and `residual` that of the dual constraint, both times
        σ. At sweep k, moved² + residual² / τ may be at most c / k^1.2, where c is ten times its largest value in the
        first three sweeps.
        """
        self._count += 1
        size = moved**2 + residual**2 / self.tau
        if self._count <= 3:
            self._allowance = max(self._allowance, 10 * size)
        elif size > self._allowance * self._count**-1.2:
            self.tau = max(0.95 * self.tau, 1.618)
            self.guarded = self.tau >= GOLDEN


class _PaperKernel(Kernel):
    """The base of both kernels. The state is the multiplier X, followed by dual variables times σ."""

    def __init__(self, program: Program, tau: float | None, cache: FactorCache) -> None:
        """Set up the parts of an ADMM iteration that handle A x = b, the bounds on x, and the quadratic term Q.

        `cache` holds factorisations for the projection on A x = b. `tau` is ADMM's step length, or None for the
        default.
        """
        super().__init__(program)
        self.affine = affine_projection(program.A, no_rows(program.size)[0], cache)
        self.terms = Terms(program.lower, program.upper, program.Q, program.size)
        self.step = StepLength(tau, two_blocks=not self.terms.present and not len(program.h))
        self._projected, self._s = np.zeros((2, program.size))

    def _onto_rows(self, r: Array, b: Array) -> Array:
        """Project r on {x: A x = b} in place, and return it."""
        self.affine.start(r, b, None, 0.0)
        return r

    def _cone_step(self, v: Array, step_norm: float) -> None:
        """Do ADMM's update of the dual slack S: store the projection Π(v) on the cone, and σS = Π(v) - v.

        σ is the penalty, and v is the primal X plus σ times the dual constraint's residual without S. The projection
        may be inexact, to an accuracy set by `step_norm`, which is about how far the last iteration moved.
        """
        self.projection(v, self._projected, step_norm)
        np.subtract(self._projected, v, out=self._s)

    def set_sigma(self, sigma: float) -> None:
        """Change the penalty σ without moving the point, by rescaling the dual variables, which are stored times σ."""
        self.state[self.program.size :] *= sigma / self.sigma
        self.sigma = sigma


class ConicAdmm3c(_PaperKernel):
    """Conic-ADMM3c, for programs without inequalities. It updates S, y, Z, y and X, in that order.

    Without bounds it is the two-block method. The state holds X, B = σ (Z + A*y - QW), the affine projection's memory
    of the last Z, and σZ where a general Q needs it.
    """

    def __init__(self, program: Program, tau: float | None, cache: FactorCache) -> None:
        """Set up ADMM for a program without inequalities, and allocate its state: X, and the dual variables times σ.

        `tau` is the multiplier's step length, or None for the default. `cache` holds factorisations for reuse.
        """
        super().__init__(program, tau, cache)
        n, remembered = program.size, self.affine.memory_size * self.terms.present
        self._X, self._B, self._AZ, self._Z = self._allocate(n, n, remembered, self.terms.memory_size)

    def start(self, point: Point, sigma: float) -> None:
        """Set the penalty σ, and fill ADMM's state from a primal and dual point.

        X is projected on A x = b, and the equalities' multipliers are fitted to the dual constraint by least squares.
        """
        program, self.sigma = self.program, sigma
        self._X[:] = self._onto_rows(point.x.copy(), program.b)
        d = point.z - program.gradient(point.x)
        rest = program.c - point.s - d
        self._B[:] = sigma * (d + rest - self._onto_rows(rest.copy(), 0 * program.b))  # A*y fits `rest`
        self._AZ[:] = self.affine.remember(sigma * d)[: len(self._AZ)]
        self._Z[:] = sigma * point.z[: len(self._Z)]

    def sweep(self, step_norm: float) -> None:
        """Take one ADMM iteration on the dual, with the updates in the order S, y, Z, y, X.

        The dual constraint is S + Z + A*y - QW = C, and the primal X is its multiplier. S is the dual slack, y and Z
        are the multipliers of the equalities and bounds, and W is the dual's copy of X in the quadratic term Q. σ is
        the penalty, and τ the step length. The accuracy of inexact steps is set by `step_norm`, which is about how far
        the last iteration moved.
        """
        X, B, b = self._X, self._B, self.program.b
        base = X - self.sigma * self.program.c
        self._cone_step(base + B, step_norm)  # step 1 updates S; B is σ (Z + A*y - QW)
        base += self._s
        x = base.copy()
        accuracy = INNER_SHARE * step_norm
        # Steps 2 and 3 update y, Z and y again. They leave x = X + σ (S + Z + A*y - QW - C).
        self._AZ[:] = dual_steps(x, b, self.affine, self.terms, self.sigma, self._AZ, self._Z, accuracy)
        self._Z[:] = self.terms.bounds_dual()[: len(self._Z)]
        if self.step.guarded:
            self.step.observe(norm(x - base - B), norm(x - X))
        np.subtract(x, base, out=B)
        X += self.step.tau * (x - X)  # step 4: X += τσ (S + Z + A*y - QW - C)

    def point(self) -> Point:
        """Return the primal and dual point of the last iteration. Its x is the one projected on the cone."""
        duals = self._s, self.terms.bounds_dual(), self.affine.multipliers(), np.zeros(0)
        return Point(self._projected.copy(), *(part / self.sigma for part in duals))


class ConicSpadmm3c(_PaperKernel):
    """Conic-sPADMM3c, for programs with inequalities. It updates (S, U), (Z, y_E), y_I, (Z, y_E) and X, in that order.

    It works on the paper's problem (71), where U is a copy of Z that carries the bounds. The copy's multiplier times α
    starts equal to X and then stays so, which is why it is not stored.
    """

    def __init__(self, program: Program, tau: float | None, cache: FactorCache) -> None:
        """Set up ADMM for a program with inequalities G x >= h, and allocate its state.

        The inequalities' multipliers take gradient steps of length 1 / ρ, with ρ just above the largest eigenvalue of G
        G*. `tau` is the step length of X, or None for the default. `cache` holds factorisations for reuse.
        """
        super().__init__(program, tau, cache)
        n, G = program.size, program.G
        self._Gt = G.T.tocsr()
        self.rho = 1.01 * largest_eigenvalue(lambda u: self._Gt @ (G @ u), n) or 1.0  # so ρI - G G* is PSD
        sizes = n, n, n, len(program.h), self.terms.memory_size
        self._X, self._B, self._Z, self._y_ineq, self._U = self._allocate(*sizes)

    def start(self, point: Point, sigma: float) -> None:
        """Set the penalty σ, and fill ADMM's state from a primal and dual point.

        X is projected on A x = b. The multipliers of the equalities and bounds then get one ADMM update, with the
        point's dual slack and its multipliers of the inequalities held fixed.
        """
        program, self.sigma = self.program, sigma
        self._X[:] = self._onto_rows(point.x.copy(), program.b)
        self._Z[:] = sigma * (point.z - program.gradient(point.x))
        self._y_ineq[:] = sigma * point.y_ineq
        self._U[:] = ALPHA**2 * sigma * point.z[: len(self._U)]
        R = self._X + sigma * (point.s - program.c) + self._Gt @ self._y_ineq
        self._linear_step(R, self._X + ALPHA**2 * self._Z)

    def _linear_step(self, R: Array, T: Array) -> Array:
        """Minimise the dual's augmented Lagrangian over (Z, y_E), store the result, and return R + σ (Z + A*y_E).

        The dual constraint is S + Z + A*y_E + G*y_I = C, with the primal X as its multiplier and the penalty σ. S is
        the dual slack, and Z, y_E and y_I are the multipliers of the bounds, equalities and inequalities. U is a copy
        of Z, tied to it by α (U - Z) = 0 for a constant α. The arguments are R = X + σ (S + G*y_I - C) and T = X +
        σα²U. What is returned is the projection of (α²R + T) / (1 + α²) on A x = b.
        """
        x = self._onto_rows((ALPHA**2 * R + T) / (1 + ALPHA**2), self.program.b)
        self._Z[:], self._B[:] = (T - x) / ALPHA**2, x - R
        return x

    def sweep(self, step_norm: float) -> None:
        """Take one ADMM iteration on the dual, with the updates in the order (S, U), (Z, y_E), y_I, (Z, y_E), X.

        S is the dual slack. Z, y_E and y_I are the multipliers of the bounds, of A x = b and of G x >= h, and U is a
        copy of Z. The primal X is the multiplier of the dual constraint, σ the penalty, and τ the step length. The
        accuracy of inexact steps is set by `step_norm`, which is about how far the last iteration moved.
        """
        program, X = self.program, self._X
        base, cuts = X - self.sigma * program.c, self._Gt @ self._y_ineq
        # 1. Update S by the projection on the cone, and U by that on the bounds.
        self._cone_step(base + cuts + self._B, step_norm)
        T = X + self.terms(X - ALPHA**2 * self._Z, ALPHA**2 * self.sigma, self._U, INNER_SHARE * step_norm)
        self._U[:] = self.terms.bounds_dual()[: len(self._U)]
        base += self._s
        # 2. Update (Z, y_E). Then take a projected gradient step on y_I, with the step length 1 / (σ ‖G‖²) or so.
        half = self._linear_step(base + cuts, T)
        np.maximum(self._y_ineq + (program.h - program.G @ half) / self.rho, 0.0, out=self._y_ineq)
        # 3. Update (Z, y_E) again, and then the multiplier: X += τσ (S + Z + A*y_E + G*y_I - C).
        x = self._linear_step(base + self._Gt @ self._y_ineq, T)
        if self.step.guarded:
            self.step.observe(norm(x - half), norm(x - X))
        X += self.step.tau * (x - X)

    def point(self) -> Point:
        """Return the primal and dual point of the last iteration. Its x is the one projected on the cone."""
        z, y = self.terms.bounds_dual() / ALPHA**2, self.affine.multipliers() * (1 + ALPHA**-2)
        return Point(self._projected.copy(), *(part / self.sigma for part in (self._s, z, y, self._y_ineq)))
