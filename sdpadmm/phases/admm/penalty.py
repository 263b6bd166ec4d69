"""The rule for σ."""

import math

import numpy as np

from ...program import Point, Program
from ...support.arrays import Array, norm

_LIMITS = 1e-7, 1e7
_TINY = 1e-150
_LEAST_CHANGE, _MOST_CHANGE = 0.3, 1.5  # of log σ in one review; any change costs the accelerator its history


def moving_parts(program: Program, point: Point) -> tuple[Array, Array]:
    """The primal and the dual vector whose movements are compared.

    They are X and S, with the inequalities' slacks and multipliers. S is zero on a free entry, so Z - QX stands in.
    """
    s, free = point.s, program.layout.free
    if free.size:
        s = s.copy()
        s[free] = (point.z - program.gradient(point.x))[free]
    if not len(program.h):
        return point.x, s
    return np.append(point.x, program.inequalities.times(point.x)), np.append(s, point.y_ineq)


class Penalty:
    """Mostly matches how far X and σS move, and partly balances the primal and dual residuals.

    Movement alone drives σ to zero when the dual optimum is not attained, and balancing alone takes several times the
    iterations. Reviews come ever more rarely, so σ changes only O(log k) times in k iterations.
    """

    def __init__(self, iteration: int, x: Array, s: Array) -> None:
        self._restart(iteration, x, s)

    def _restart(self, iteration: int, x: Array, s: Array) -> None:
        self.due = iteration + max(20, iteration // 4)
        self._x, self._s = x, s
        self._imbalances: list[float] = []

    def review(self, iteration: int, x: Array, s: Array, primal: float, dual: float, sigma: float) -> float:
        """Take a sample, and return the σ to go on with. x is the multiplier, and σ penalises the `dual` residual."""
        # A residual of zero, as with no constraints, says nothing about σ.
        self._imbalances.append(min(max(math.log(primal / dual), -6.0), 6.0) if primal > 0 < dual else 0.0)
        if iteration < self.due:
            return sigma
        moved, dual_moved = norm(x - self._x), sigma * norm(s - self._s)
        movement = math.log((moved + _TINY) / (dual_moved + _TINY))
        g = (0.7 * movement - 0.3 * (sum(self._imbalances) / len(self._imbalances) - 0.7)) / 2
        self._restart(iteration, x, s)
        if not abs(g) > _LEAST_CHANGE:
            return sigma
        return min(max(sigma * math.exp(min(max(g, -_MOST_CHANGE), _MOST_CHANGE)), _LIMITS[0]), _LIMITS[1])
