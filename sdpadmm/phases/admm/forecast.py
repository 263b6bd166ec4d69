"""Forecasts of what the remaining ADMM sweeps will cost, in modelled seconds. The driver compares phases by them."""

import math

from ...linalg import gram
from ...linalg.panel import product_cost
from ...program import Program
from ...program.projection import typical_projection_cost
from ...support import costs

# The rate is often poor early on, so ADMM may spend this fraction of another phase's cost before it gives way to it.
_LEAST_SPENT = 0.1
# However well ADMM seems to do, it gives way once it has spent this multiple of another phase's cost.
_MOST_SPENT = 4.0


def cost_around_projection(program: Program) -> float:
    """Return the modelled seconds of one ADMM iteration, without its projection on the cone and its linear solves."""
    products = product_cost(program.A) + product_cost(program.G)
    return costs.calls(15) + costs.passes(10 * (program.size + len(program.h))) + 3 * products


def typical_cost(program: Program) -> float:
    """Return the modelled seconds of a whole ADMM run, as estimated before any iteration has been taken.

    It assumes a fixed typical number of iterations, or fewer if the objective's Hessian Q is diagonal, positive and
    well conditioned.
    """
    sweeps, weights = float(costs.TYPICAL_SWEEPS), None if program.Q is None else program.Q.diagonal
    if weights is not None and weights.min() > 0:  # convergence is then linear, at a rate set by Q's condition
        sweeps = min(sweeps, costs.SWEEPS_WHEN_CONVEX * math.sqrt(weights.max() / weights.min()))
    return sweeps * (typical_projection_cost(program.groups) + cost_around_projection(program)) + gram.least_cost(
        program.A
    )


class Forecast:
    """A record of the best residual against the modelled seconds spent, from which the remaining cost is estimated."""

    def __init__(self) -> None:
        """Start an empty record of ADMM's least residual against the modelled seconds spent."""
        self._trail: list[tuple[float, float]] = []

    @property
    def best(self) -> float:
        """Return the least residual so far, or infinity if none has been noted."""
        return self._trail[-1][1] if self._trail else math.inf

    def note(self, spent: float, residual: float) -> None:
        """Record the residual that was measured after `spent` modelled seconds in all."""
        self._trail.append((spent, min(residual, self.best)))

    def bid(self, target: float) -> float:
        """Return the modelled seconds that ADMM quotes for finishing. The solver runs the method that quotes least.

        It is the estimated cost of reaching the `target` residual, clipped to between 1/4 of and 10 times the cost so
        far.
        """
        spent = self._trail[-1][0]
        return min(spent / _LEAST_SPENT, max(self.remaining(target), spent / _MOST_SPENT))

    def remaining(self, target: float) -> float:
        """Return the modelled seconds still needed to reach the target residual, if convergence is linear.

        The rate is that of the second half of the run so far. If the residual did not fall there, the cost is infinite.
        """
        spent, now = self._trail[-1]
        then_spent, then = next((entry for entry in reversed(self._trail) if entry[0] <= spent / 2), self._trail[0])
        if not 0 < now < then:
            return math.inf
        return (spent - then_spent) * math.log(max(now / target, 1.0)) / math.log(then / now)
