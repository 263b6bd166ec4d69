"""The methods that the papers compare theirs with. Each is a kernel for the package's own loop."""

import numpy as np

from sdpadmm.linalg.affine import affine_projection
from sdpadmm.linalg.cache import FactorCache
from sdpadmm.linalg.lanczos import largest_eigenvalue
from sdpadmm.phases.admm.kernels.kernel import Kernel
from sdpadmm.phases.admm.kernels.sgs_inpadmm import SgsInpadmm
from sdpadmm.phases.admm.kernels.terms import Terms
from sdpadmm.program import Point, Program, no_rows
from sdpadmm.support.arrays import Array


class Direct(Kernel):
    """The directly extended ADMM, which has no guarantee: S, y_I (linearised), Z, y_E, X, each once."""

    name = "direct"

    def __init__(self, program: Program, tau: float, cache: FactorCache) -> None:
        super().__init__(program)
        n, self.tau, self.G, self.Gt = program.size, tau, program.G, program.G.T.tocsr()
        self.affine = affine_projection(program.A, no_rows(n)[0], cache)
        self.terms = Terms(program.lower, program.upper, None, n)
        self.rho = 1.01 * largest_eigenvalue(lambda u: self.Gt @ (self.G @ u), n) or 1.0
        # X, and times σ: Z, A*y_E and y_I.
        self.X, self.Z, self.E, self.u = self._allocate(n, n, n, len(program.h))
        self.projected = np.zeros(n)

    def onto_rows(self, r: Array, b: Array) -> Array:
        self.affine.start(x := r.copy(), b, None, 0.0)
        return x

    def start(self, point: Point, sigma: float) -> None:
        self.sigma, self.X[:] = sigma, self.onto_rows(point.x, self.program.b)
        self.Z[:], self.E[:], self.u[:] = sigma * point.z, sigma * (self.program.A.T @ point.y), sigma * point.y_ineq

    def predict(self, step_norm: float) -> tuple[Array, Array, Array, Array]:
        """One Gauss-Seidel pass: the new X at unit step, Z, A*y_E and y_I."""
        program = self.program
        v = self.X - self.sigma * program.c + self.Gt @ self.u + self.Z + self.E
        self.projection(v, self.projected, step_norm)
        u = np.maximum(self.u + (program.h - self.G @ self.projected) / self.rho, 0.0)
        p = self.projected + self.Gt @ (u - self.u) - self.Z
        Z = self.terms(p, self.sigma, p, 0.0).copy()
        x = self.onto_rows(p + Z - self.E, program.b)
        duals = self.projected - v, Z, self.affine.multipliers(), u
        self._point = Point(self.projected.copy(), *(part / self.sigma for part in duals))
        return x, Z, x - (p + Z - self.E), u

    def sweep(self, step_norm: float) -> None:
        x, self.Z[:], self.E[:], self.u[:] = self.predict(step_norm)
        self.X += self.tau * (x - self.X)

    def point(self) -> Point:
        return self._point

    def set_sigma(self, sigma: float) -> None:
        self.state[len(self.X) :] *= sigma / self.sigma
        self.sigma = sigma


class BackSubstitution(Direct):
    """ADMM with Gaussian back substitution, by He, Tao and Yuan, with the factor 0.999. y_I is linearised."""

    name = "back substitution"

    def sweep(self, step_norm: float) -> None:
        x, Z, E, u = self.predict(step_norm)
        dE = 0.999 * (E - self.E)
        dZ = 0.999 * (Z - self.Z) - dE
        self.u += 0.999 * (u - self.u) - self.G @ (dZ + dE) / self.rho
        self.E += dE
        self.Z += dZ
        self.X += 0.999 * (x - self.X)


class ExactSgs(SgsInpadmm):
    """sGS-PADMM: proximal terms give the W and z_I steps closed forms, in place of linear systems."""

    name = "sgs-padmm"

    def __init__(self, program: Program, tau: float, cache: FactorCache) -> None:
        super().__init__(program, tau, cache)
        self.Gt = self.G.T.tocsr()
        self.rho = 1.01 * largest_eigenvalue(lambda u: self.Gt @ (self.G @ u), program.size) + self.D**2
        self.top = 0.0 if program.Q is None else 1.01 * largest_eigenvalue(program.Q, program.size)
        self.w = np.zeros(program.size)

    def sweep(self, step_norm: float) -> None:
        self.anchor = self.w, self._W.copy()
        super().sweep(step_norm)

    def _quadratic_step(self, rest: Array, accuracy: float) -> None:
        # The proximal term is σ (|Q| Q - Q²), so that the system's matrix becomes (1 + σ|Q|) Q.
        w, minus_sigma_Qw = self.anchor
        self.w = w + (rest + minus_sigma_Qw - w) / (1 + self.sigma * self.top)
        self._W[:] = -self.sigma * self.program.gradient(self.w)

    def _inequality_step(self, rest: Array, accuracy: float) -> None:
        gradient = self.G @ (rest + self._last) + self.D * (self._Dz - self._x - self._s)
        self._Dz -= self.D * gradient / self.rho
        self._last[:] = self.Gt @ self._Dz / self.D
