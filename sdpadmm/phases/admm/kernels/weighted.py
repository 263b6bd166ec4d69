"""The sweep kernel for an objective with entrywise weights, Q X = W ∘ X: the updates S, y, Z, y, with Q eliminated.

After the projection on the cone, a sweep has to minimise ½ Σ (1 + σW) (x - p / (1 + σW))² within the rows and the
bounds. In u = x √(1 + σW) that is a plain projection. Updating the dual variable of Q in turn with y would spare a
factorisation for each σ, but a row on entries of a large weight would then converge at the rate 1 / σW.
"""

import numpy as np

from ....linalg.affine import affine_projection
from ....linalg.cache import FactorCache
from ....linalg.csr import rescaled
from ....prepare.scaling import row_weights
from ....program import Point, Program
from ....support.arrays import Array
from .douglas_rachford import ALPHA, DouglasRachford
from .terms import Terms, dual_steps

_RELAXATION = 1.65  # the default τ. Errors in entries that the weights or the rows fix decay as (τ - 1)^k
_STIFF = 100.0  # an entry is stiff if σW exceeds this
# Weights are uneven if one is more than the first factor above the median, or a positive one the second factor below.
_HEAVY, _LIGHT = 30.0, 1e3


def has_uneven_weights(program: Program) -> bool:
    """Return whether the objective has entrywise weights on its matrices that differ too much for one penalty σ.

    With even weights the default kernel is the quicker, as it factorises once and reuses eigenvectors.
    """
    if program.Q is None or (weights := program.Q.diagonal) is None or not (typical := program.typical_weight):
        return False
    return bool(weights.max() > _HEAVY * typical or typical > _LIGHT * weights[weights > 0].min())


class Weighted(DouglasRachford):
    """Over-relaxed ADMM in the metric 1 + σW, as a Douglas-Rachford iteration on v = X - σS.

    Each inequality has a slack, which is stored after x. With bounds, the state also holds the affine projection's
    memory of their last step.
    """

    # A run takes few sweeps, and changes its scaling often. So an Anderson step pays after each, and tracking does not.
    cycle, tracks = 1, False

    def __init__(self, program: Program, tau: float | None) -> None:
        """Prepare for a program whose Q is diagonal. `tau` is the over-relaxation factor, by default 1.65."""
        super().__init__(program, _RELAXATION if tau is None else tau)
        assert program.Q is not None and program.Q.diagonal is not None
        self._weights = program.Q.diagonal

    def _set_metric(self, sigma: float) -> None:
        """Restate the rows and the bounds in u = x √(1 + σW) for this penalty σ, factorise, and allocate the state."""
        program, self.sigma = self.program, sigma
        self._roots = roots = (1 + sigma * self._weights) ** -0.5
        A, G = (rescaled(rows, columns=roots) for rows in (program.A, program.G))
        self._eq, self._ineq = row_weights(A, program.b), row_weights(G, program.h) / ALPHA
        self._b, self._floor = program.b * self._eq, program.h * self._ineq
        self._affine = affine_projection(rescaled(A, self._eq), rescaled(G, self._ineq), FactorCache())
        self.factor, self.solve_seconds = self._affine.kind, self._affine.seconds
        lower, upper = (None if side is None else side / roots for side in (program.lower, program.upper))
        self._terms = Terms(lower, upper, None, program.size)
        self._v, self._memory = self._allocate(len(self._x), self._affine.memory_size * program.bounded)

    def start(self, point: Point, sigma: float) -> None:
        """Set ADMM's penalty σ, and its Douglas-Rachford iterate v = X - σS from a point's X and dual slack S."""
        self._set_metric(sigma)
        program, n = self.program, self.program.size
        self._v[:n] = point.x - sigma * point.s
        self._v[n:] = np.maximum(program.G @ point.x * self._ineq, self._floor) - sigma * point.y_ineq / self._ineq
        if self._memory.size:
            self._memory[:] = self._affine.remember(sigma * point.z * self._roots)

    def _dual_steps(self, r: Array) -> Array:
        """Replace r = X + σ (S - C) by (r + σ (Z + A*y)) / (1 + σW) in place, with new multipliers y and Z.

        Returns the affine projection's memory of the bounds' step, which the next sweep needs.
        """
        r[: self.program.size] *= self._roots
        memory = dual_steps(r, self._b, self._affine, self._terms, self.sigma, self._memory, r[:0], self._accuracy)
        r[: self.program.size] *= self._roots
        return memory

    def point(self) -> Point:
        """Return the primal and dual point of the last iteration.

        Its x is the one projected on the cone, except in the stiff entries, those with σW over `_STIFF`. The dual
        residual has W times any error in those, so they come from the step for Q, which leaves no such error. x then
        misses the cone by about the length of a step.
        """
        n, sigma = self.program.size, self.sigma
        r = self._renew_multipliers()
        x = np.where(sigma * self._weights > _STIFF, r[:n], self._projected[:n])
        z, y = self._terms.bounds_dual() / self._roots, self._affine.multipliers() * self._eq
        return Point(x, *(part / sigma for part in (self._dual[:n], z, y, self._dual[n:] * self._ineq)))

    def set_sigma(self, sigma: float) -> None:
        """Change the penalty σ directly after an iteration, which factorises the rows again."""
        self.start(self.point(), sigma)
