"""The updates for the bounds (Z) and for the quadratic term (W), which all sweep kernels share."""

import numpy as np
import scipy.sparse as sp

from ....extensions import kernels
from ....linalg import cholesky
from ....linalg.affine import Affine
from ....linalg.cg import Map, conjugate_gradients
from ....linalg.operator import Operator
from ....support.arrays import Array, norm


class QuadraticStep:
    """The update of W, which solves (I + σQ) w = p.

    A diagonal Q needs only a division. A sparse Q gets a Cholesky factor if that is affordable. Any other is solved by
    conjugate gradients, from the last w.
    """

    def __init__(self, Q: Operator) -> None:
        """Prepare to solve (I + σQ) w = p, for ADMM's penalty σ and the objective's Hessian Q.

        If Q is given as a matrix, test whether a sparse Cholesky factor is affordable.
        """
        self.Q = Q
        self.w, self.Qw = np.zeros(Q.size), np.zeros(Q.size)
        self.skipped = 0
        self._fill = None if Q.matrix is None else cholesky.affordable(Q.matrix, 1e6 + 10.0 * Q.matrix.nnz)
        self._factor: tuple[float, Map] | None = None

    def __call__(self, p: Array, sigma: float, accuracy: float) -> Array:
        """Solve (I + σQ) w = p, for ADMM's penalty σ and the objective's Hessian Q, and return -σ Q w.

        An iterative solve starts from the last w, and may leave a residual of norm `accuracy`.
        """
        if self.Q.diagonal is not None:
            return p / (1 + sigma * self.Q.diagonal) - p
        if self._fill is not None:
            if self._factor is None or self._factor[0] != sigma:
                self._factor = sigma, cholesky.solver(sp.eye_array(len(p)) + sigma * self.Q.matrix, self._fill)
            return self._factor[1](p) - p
        residual = p - self.w - sigma * self.Qw
        if norm(residual) <= accuracy:  # the last w will do, as it often does if an iteration solves twice
            self.skipped += 1
            return -sigma * self.Qw
        floor = max(accuracy, 1e-15 * norm(p))
        step, left, _ = conjugate_gradients(lambda u: u + sigma * self.Q(u), residual, floor, 500)
        self.w += step
        self.Qw += (residual - left - step) / sigma
        return -sigma * self.Qw


class Terms:
    """The update for the bounds and the quadratic term. It maps a point p to the step d = σ (Z - Q W).

    With no Q or a diagonal one, p + d is the proximal point clip(p / (1 + σQ), lower, upper). A general Q together with
    bounds has no closed form. It is updated in the order W, Z, W, which needs the last σZ as `memory`.
    """

    def __init__(self, lower: Array | None, upper: Array | None, Q: Operator | None, size: int) -> None:
        """Prepare the proximal step for the bounds `lower` <= x <= `upper` and the term ½ x'Qx, on `size` variables.

        Each of the three may be None. A Q that is not diagonal gets a linear solver.
        """
        self.size = size
        self._lower, self._upper = _compact(lower), _compact(upper)
        self._box = None if lower is None or upper is None else (lower, upper)
        self.bounded = lower is not None or upper is not None
        self.present = self.bounded or Q is not None
        self._weights = None if Q is None else Q.diagonal
        self.quadratic = QuadraticStep(Q) if Q is not None and Q.diagonal is None else None
        self.memory_size = size if self.bounded and self.quadratic else 0
        self._d, self._z = np.zeros(size), np.zeros(size if Q is not None else 0)
        self._shrink: tuple[float, Array] | None = None

    def _clip(self, p: Array, out: Array) -> Array:
        """Return p clipped to the bounds, written to `out`. With no bounds, return p itself."""
        if self._lower is not None and self._upper is not None:
            return p.clip(self._lower, self._upper, out=out)
        if self._lower is not None:
            p = np.maximum(p, self._lower, out=out)
        return p if self._upper is None else np.minimum(p, self._upper, out=out)

    def __call__(self, p: Array, sigma: float, memory: Array, accuracy: float) -> Array:
        """Return ADMM's step d = σ (Z - Q W) from the point p, which accounts for the bounds and the objective ½ x'Qx.

        σ is the penalty, Z is the dual variable of the bounds, and W that of the quadratic term. If Q is diagonal or
        absent, p + d is the proximal point p / (1 + σQ), clipped to the bounds. Any other Q with bounds takes the
        updates W, Z, W, starting from `memory`, the last σZ. `accuracy` is the residual that an iterative solve for W
        may leave. The next call may overwrite the result.
        """
        d = self._d
        if self.quadratic is not None:
            if not self.bounded:
                return self.quadratic(p, sigma, accuracy)
            q = p + self.quadratic(p + memory, sigma, accuracy)
            np.subtract(self._clip(q, d), q, out=self._z)
            return np.add(self._z, self.quadratic(p + self._z, sigma, accuracy), out=d)
        if self._weights is None:
            return np.subtract(self._clip(p, d), p, out=d)
        self._free = p * self._shrinkage(sigma)
        return np.subtract(self._clip(self._free, d), p, out=d)

    def move(self, p: Array, sigma: float) -> None:
        """Replace p in place by its proximal point p / (1 + σQ), clipped to the variables' bounds.

        σ is ADMM's penalty, and the objective's Hessian Q must be diagonal or absent. This takes fewer passes over the
        vector than `__call__` does, which forms the step to that point.
        """
        if self._weights is not None:
            p *= self._shrinkage(sigma)
        if kernels.ON and self._box is not None:
            kernels.passes.clip(p, *self._box)
        else:
            self._clip(p, p)

    def _shrinkage(self, sigma: float) -> Array:
        """Return 1 / (1 + σQ) for the objective's diagonal Hessian Q. It is cached for ADMM's last penalty σ."""
        assert self._weights is not None
        if self._shrink is None or self._shrink[0] != sigma:
            self._shrink = sigma, 1 / (1 + sigma * self._weights)
        return self._shrink[1]

    def bounds_dual(self) -> Array:
        """Return σZ, the bounds' multiplier times ADMM's penalty, from the last `__call__`.

        It is exactly zero where no bound is active.
        """
        if self._shrink is not None and self.bounded:
            return (self._clip(self._free, self._z) - self._free) / self._shrink[1]
        return self._z if self._z.size else self._d


def _compact(side: Array | None) -> Array | float | None:
    """Return a vector of bounds as a scalar if all its entries are equal, which saves reading it in each iteration."""
    return float(side[0]) if side is not None and (side == side[0]).all() else side


def dual_steps(
    r: Array, b: Array, affine: Affine, terms: Terms, sigma: float, memory: Array, z: Array, accuracy: float
) -> Array:
    """Update ADMM's duals in the order y, Z, y, which turns r = X + σ (S - C) into r + σ (Z + A*y - QW) in place.

    X is the primal iterate, S the dual slack, C the cost and σ the penalty. y, Z and W are the dual variables of A x =
    b, of the bounds, and of the objective ½ x'Qx. Each update of y is a projection on the linear constraints by
    `affine`. Between the two, `terms` updates Z and W. With neither bounds nor Q, there is only one projection.

    `memory` is `affine`'s record of the last iteration's step σ (Z - QW), and its new value is returned. `z` is the
    last σZ, and `accuracy` the residual that iterative solves may leave.
    """
    if not terms.present:
        affine.start(r, b, None, accuracy)
        return memory
    affine.start(r, b, memory, accuracy)
    d = terms(r[: terms.size], sigma, z, accuracy)
    return affine.finish(r, b, d, memory, accuracy)
