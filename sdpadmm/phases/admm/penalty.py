"""The rule that adapts ADMM's penalty parameter σ."""

import math

import numpy as np

from ...program import Point, Program
from ...support.arrays import Array, norm

_LIMITS = 1e-7, 1e7  # the least and the largest σ
TINY = 1e-150  # added to a norm before its logarithm is taken
# A change of log σ under the first is skipped, as any change clears Anderson's history. The second caps one change.
_LEAST_CHANGE, _MOST_CHANGE = 0.3, 2.0
# The sweeps are fastest if log(primal / dual residual) is about minus this with bounds, and about plus this without.
_IMBALANCE = 0.7


def moving_parts(program: Program, point: Point) -> tuple[Array, Array]:
    """Return the primal and the dual vector whose movements are compared in order to adapt ADMM's penalty σ.

    They are X followed by the inequalities' values G X, and the dual slack S followed by the inequalities' multipliers.
    S is zero on a free entry, so Z - QX stands in for it there, with Z the bounds' multiplier.
    """
    s, free = point.s, program.layout.free
    if free.size:
        s = s.copy()
        s[free] = (point.z - program.gradient(point.x))[free]
    if not len(program.h):
        return point.x, s
    return np.append(point.x, program.inequalities.times(point.x)), np.append(s, point.y_ineq)


class Penalty:
    """A rule for σ that mostly matches how far X and σS move, and partly balances the primal and dual residuals.

    Movement alone drives σ to zero when the dual optimum is not attained, and balancing alone takes several times the
    iterations. σ may change only at the iteration `due`. These come ever more rarely, so it changes only O(log k) times
    in k iterations.
    """

    interval = 10  # the least number of sweeps between two reviews

    def __init__(self, iteration: int, x: Array, s: Array, *, bounded: bool = False) -> None:
        """Begin to observe ADMM from this iteration, at which the primal iterate is x and the dual slack is s.

        `bounded` says whether the program has bounds.
        """
        self._aim = -_IMBALANCE if bounded else _IMBALANCE
        self._restart(iteration, x, s)

    def _restart(self, iteration: int, x: Array, s: Array) -> None:
        """Remember the primal iterate x and the dual slack s, and begin a new interval of measuring how far they move.

        The interval lasts a sixth of the iterations so far, and at least 20. Its end is stored as `due`, the
        iteration at which ADMM's penalty may next change.
        """
        self.due = iteration + max(20, iteration // 6)
        self._x, self._s = x, s
        self._imbalances: list[float] = []

    def review(self, iteration: int, x: Array, s: Array, primal: float, dual: float, sigma: float) -> float:
        """Record the ratio of the `primal` to the `dual` residual, and return ADMM's next penalty, given the present σ.

        x is the primal iterate, s is the dual slack, and σ = `sigma` penalises the dual residual. σ stays as it is
        until the scheduled iteration `self.due`. Then it is multiplied by exp(g), within limits and unless g is small,
        where

            g = 0.45 log(|Δx| / σ|Δs|) - 0.2 (mean log(primal / dual) ± 0.7).

        The sign is + for a program with bounds. The changes Δ and the mean are those since the previous scheduled
        iteration.
        """
        # A residual of zero, as with no constraints, says nothing about σ.
        self._imbalances.append(min(max(math.log(primal / dual), -6.0), 6.0) if primal > 0 < dual else 0.0)
        if iteration < self.due:
            return sigma
        moved, dual_moved = norm(x - self._x), sigma * norm(s - self._s)
        movement = math.log((moved + TINY) / (dual_moved + TINY))
        g = 0.45 * movement - 0.2 * (sum(self._imbalances) / len(self._imbalances) - self._aim)
        self._restart(iteration, x, s)
        if not abs(g) > _LEAST_CHANGE:
            return sigma
        return min(max(sigma * math.exp(min(max(g, -_MOST_CHANGE), _MOST_CHANGE)), _LIMITS[0]), _LIMITS[1])
