"""Each paper's sweep, written out on small dense data, gives the kernel's iterates."""

import numpy as np
import pytest
from numpy.linalg import solve

from sdpadmm.cones import PSD
from sdpadmm.linalg.cache import FactorCache
from sdpadmm.phases.admm.kernels import spadmm3c
from sdpadmm.phases.admm.kernels.relaxed import Relaxed
from sdpadmm.phases.admm.kernels.sgs_inpadmm import SgsInpadmm
from sdpadmm.problem import statement_of

from ...helpers.planted_problems import plant

N, SIGMA, STEPS = 5, 0.7, 12


class Dense:
    """The problem on flattened N by N matrices, with X >= 0 as its bounds."""

    def __init__(self, nonneg=False, **options):
        problem = plant(3, [PSD(N)], equalities=4, **options).problem(lower=0 if nonneg else None)
        self.program = statement_of(problem).program
        self.C, self.bE, self.bI = problem.C.ravel(), problem.b_eq, problem.b_ineq
        self.AE, self.AI = problem.A_eq.toarray(), problem.A_ineq.toarray()
        basis = np.eye(N * N).reshape(-1, N, N)
        self.Q = np.array([0 * E if problem.Q is None else problem.Q((E + E.T) / 2) for E in basis]).reshape(N * N, -1)

    def fit(self, V):
        return solve(self.AE @ self.AE.T, self.AE @ V)

    def kernel(self, kind, tau):
        kernel = kind(self.program, tau, FactorCache())
        kernel.start(self.program.origin(), SIGMA)
        return kernel

    def check(self, kernel, **expected):
        kernel.sweep(0.0)
        point = kernel.point()
        for name, value in expected.items():
            found = getattr(point, name)
            found = self.program.layout.unpack(found)[0].ravel() if name in ("x", "s", "z") else found
            assert found == pytest.approx(value, abs=1e-8), name


def psd(v):
    values, vectors = np.linalg.eigh(v.reshape(N, N))
    return ((vectors * np.maximum(values, 0)) @ vectors.T).ravel()


@pytest.mark.parametrize(("nonneg", "tau"), [(True, 1.618), (True, 1.0), (False, 1.95)])
def test_conic_admm3c(nonneg, tau):
    d = Dense(nonneg)
    kernel, C, AE = d.kernel(spadmm3c.ConicAdmm3c, tau), d.C, d.AE
    X, Z, y = np.linalg.pinv(AE) @ d.bE, 0 * C, d.fit(C)
    for _ in range(STEPS):
        S = psd(C - Z - AE.T @ y - X / SIGMA)
        Z = np.maximum(C - S - AE.T @ d.fit(C - S - Z) - X / SIGMA, 0) * nonneg
        y = d.fit(C - S - Z)
        X = X + tau * SIGMA * (S + Z + AE.T @ y - C)
        d.check(kernel, s=S, z=Z, y=y)


def test_conic_spadmm3c_with_inequalities():
    d, tau, alpha, n = Dense(True, inequalities=6), 1.618, spadmm3c.ALPHA, N * N
    kernel, C, AE, AI = d.kernel(spadmm3c.ConicSpadmm3c, tau), d.C, d.AE, d.AI
    assert kernel.rho >= np.linalg.norm(AI, 2) ** 2
    Bt = np.block([[np.eye(n), AE.T], [-alpha * np.eye(n), np.zeros((n, len(AE)))]])  # B* of problem (71)

    def residual(S, U, yI, w):
        return np.concatenate([S + AI.T @ yI - C, alpha * U]) + Bt @ w

    def linear_block(S, U, yI):
        return -np.linalg.pinv(Bt) @ residual(S, U, yI, np.zeros(Bt.shape[1]))

    X = np.linalg.pinv(AE) @ d.bE
    x, yI = np.concatenate([X, X / alpha]), np.zeros(len(AI))
    w = linear_block(0 * C, 0 * C, yI)
    for _ in range(STEPS):
        v = -residual(0 * C, 0 * C, yI, w) - x / SIGMA
        S, U = psd(v[:n]), np.maximum(v[n:] / alpha, 0)
        half = residual(S, U, yI, linear_block(S, U, yI))
        yI = np.maximum(yI + (d.bI - AI @ (x + SIGMA * half)[:n]) / (SIGMA * kernel.rho), 0)
        w = linear_block(S, U, yI)
        x = x + tau * SIGMA * residual(S, U, yI, w)
        d.check(kernel, s=S, z=U, y=w[n:], y_ineq=yI)


def test_sgs_inpadmm_with_inequalities_and_a_quadratic_term():
    d, tau = Dense(inequalities=6, Q="operator"), 1.9
    kernel, C, AE, AI, Q = d.kernel(SgsInpadmm, tau), d.C, d.AE, d.AI, d.Q
    D = kernel.D
    assert pytest.approx(np.sqrt(np.linalg.norm(AI, 2)) / 2) == D
    X, S, W, zI = 0 * C, 0 * C, 0 * C, np.zeros(len(AI))
    x = np.maximum(-d.bI, 0) / D

    def equality_step():
        return solve(AE @ AE.T, d.bE / SIGMA - AE @ (X / SIGMA + S - Q @ W + AI.T @ zI - C))

    def quadratic_step():
        return solve(np.eye(N * N) + SIGMA * Q, X + SIGMA * (S + AE.T @ zE + AI.T @ zI - C))

    for _ in range(STEPS):
        zE = equality_step()
        W = quadratic_step()
        S, s = psd(C + Q @ W - AE.T @ zE - AI.T @ zI - X / SIGMA), np.maximum(zI - x / (SIGMA * D), 0)
        W = quadratic_step()
        zE = equality_step()
        right = (d.bI + D * x) / SIGMA + D**2 * s - AI @ (X / SIGMA + S - Q @ W + AE.T @ zE - C)
        zI = solve(AI @ AI.T + D**2 * np.eye(len(AI)), right)
        X, x = X + tau * SIGMA * (S - Q @ W + AE.T @ zE + AI.T @ zI - C), x + tau * SIGMA * D * (s - zI)
        d.check(kernel, s=S, y=zE, y_ineq=s)


def test_the_forward_solve_is_skipped_when_the_old_value_will_do():
    kernel = Dense(Q="operator").kernel(SgsInpadmm, 1.9)
    for _ in range(400):
        kernel.sweep(1e-3)
    assert kernel.quadratic.skipped > 100
    assert kernel.quadratic.Q.products > 0


def test_the_default_kernel_is_the_sweep_relaxed_as_a_whole():
    d, rho = Dense(True), 1.8
    kernel, C, AE = d.kernel(Relaxed, rho), d.C, d.AE
    X, Z, B = 0 * C, 0 * C, C
    for _ in range(STEPS):
        S = psd(C - B - X / SIGMA)
        X_new = X + SIGMA * (S + B - C)
        shortfall = solve(AE @ AE.T, d.bE - AE @ X_new) / SIGMA
        Z_new = np.maximum(C - S - AE.T @ (d.fit(C - S - Z) + shortfall) - X_new / SIGMA, 0)
        B_new = Z_new + AE.T @ (d.fit(C - S - Z_new) + shortfall)
        X, Z, B = (old + rho * (new - old) for old, new in ((X, X_new), (Z, Z_new), (B, B_new)))
        d.check(kernel, s=S, x=X_new)


def test_a_long_step_shrinks_only_when_the_steps_stop_being_summable():
    falling, stuck, two_blocks = (spadmm3c.StepLength(1.95, two_blocks) for two_blocks in (False, False, True))
    for k in range(1, 200):
        falling.observe(1 / k, 1 / k)
        stuck.observe(1.0, 1.0)
    assert (falling.tau, stuck.tau, stuck.guarded, two_blocks.guarded) == (1.95, 1.618, False, False)
