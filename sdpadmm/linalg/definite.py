"""Showing that a sparse symmetric matrix is positive definite.

That is done by a Cholesky factorisation, or where that would fill in, by a randomised Lanczos test. A Ritz value alone
shows nothing, as it lies above the least eigenvalue. But Kuczyński and Woźniakowski, "Estimating the largest eigenvalue
by the power and Lanczos algorithms with a random start", bound how far above: after k steps, the error exceeds a
fraction ε of the spectrum's width with a probability of at most 1.648 √n exp(-√ε (2k - 1)).
"""

import math

import numpy as np
import scipy.sparse as sp

from ..support import costs, deadline
from ..support.arrays import Sparse
from . import cholesky
from .csr import rescaled, row_sums
from .fill import Fill
from .lanczos import Lanczos

_CHANCE_PER_LOOK = 1e-10  # the probability of a wrong yes, each time that the Ritz values are tested
CHANCE = 1e-6  # the probability of any wrong yes in a solve, which allows for ten thousand such tests
_MOST_STEPS = 400_000  # a test that would need more Lanczos steps says no
_SEED = 7919  # of the Lanczos start; no phase uses this seed


def step_cost(M: Sparse) -> float:
    """Return the modelled seconds of one Lanczos step with the sparse matrix M."""
    return costs.calls(4) + costs.sparse_products(M.nnz) + costs.passes(4 * M.shape[0])


class Definiteness:
    """Tests of whether M + δI is positive definite, for a sparse symmetric M.

    `fill` is the size of M's Cholesky factor. If it is None, only the randomised Lanczos test is used.
    """

    def __init__(self, M: Sparse, fill: Fill | None) -> None:
        """Prepare tests of whether M + δI is positive definite, with the Gershgorin radii of the sparse symmetric M.

        `fill` is the symbolic analysis for a Cholesky factorisation. With None, only a randomised Lanczos test is used.
        """
        self._M, self._diagonal = M, M.diagonal()
        self._radii = row_sums(M, np.abs(M.data)) - np.abs(self._diagonal)
        self._factor_seconds = math.inf if fill is None else cholesky.method_for(fill).factor
        self._by_factor = None if fill is None else cholesky.definiteness_test(M, fill)
        self.by_chance = False  # whether any claim of definiteness rests on the randomised test

    def deficit(self, negligible: float) -> float:
        """Return a shift δ for which the stored matrix M + δI is shown to be PSD, or 0 if δ = `negligible` is enough.

        δ is found by bisection from Gershgorin's bound, and is within a factor of 1.5 of the least that can be shown.
        """
        high = float((self._radii - self._diagonal).max()) * (1 + 1e-12)  # Gershgorin's bound
        if high <= negligible or self._holds(negligible):
            return 0.0
        low = negligible
        if self._factor_seconds > 100 * step_cost(self._M):  # a Ritz value then spares most of the search
            run = Lanczos(self._M.__matmul__, len(self._diagonal))
            run.advance(300)
            low = max(low, -run.least())
        trial = 1.5 * low if low > negligible else (low * high) ** 0.5
        while high > 1.5 * low:
            low, high = (low, trial) if self._holds(trial) else (trial, high)
            trial = (low * high) ** 0.5
        return high

    def _holds(self, shift: float) -> bool:
        """Return whether M + shift I can be shown, in the time left, to be positive definite.

        It uses a Cholesky factorisation if that is affordable. Otherwise it uses a randomised Lanczos test, whose yes
        is wrong with a negligible probability, and is noted in `by_chance`.
        """
        if self._by_factor is not None and deadline.fits(self._factor_seconds):
            return self._by_factor(shift)
        if not (self._diagonal + shift > 0).all():
            return False
        scale = (self._diagonal + shift) ** -0.5  # a unit diagonal narrows the spectrum, and keeps its signs
        holds = _likely_definite(rescaled(sp.csr_array(self._M + shift * sp.eye_array(len(scale))), scale, scale))
        self.by_chance |= holds
        return holds


def _likely_definite(M: Sparse) -> bool:
    """Return whether Lanczos steps show M to be positive definite, with a negligible probability of a wrong yes.

    It takes as many steps as the bound of Kuczyński and Woźniakowski needs for the Ritz values found. It says no if the
    least of them is not positive, or if the steps or the time run out.
    """
    n = M.shape[0]
    exponent = math.log(2 * 1.648 * math.sqrt(n) / _CHANCE_PER_LOOK)  # for both ends of the spectrum
    run, needed = Lanczos(M.__matmul__, n, _SEED), 32.0
    while needed <= _MOST_STEPS and deadline.fits((needed - run.steps) * step_cost(M)):
        before = run.steps
        run.advance(math.ceil(min(1.03 * needed, 2 * before + 32)))
        largest = run.largest()
        if run.steps == before or (least := run.least() - 1e-14 * largest * math.sqrt(run.steps)) <= 0:
            return False
        # If both extreme Ritz values are off by a fraction ε of the spectrum's width, that width is at most
        # (largest - least) / (1 - 2ε). This is the ε at which the least eigenvalue could just be 0:
        epsilon = least / (largest + least)
        needed = (exponent / math.sqrt(epsilon) + 1) / 2
        if run.steps >= needed or (run.exhausted and epsilon > 1e-6):
            return True
    return False
