"""What the sweeps still to come will cost, in modelled seconds."""

import math

from ...linalg.panel import product_cost
from ...program import Program
from ...program.projection import typical_projection_cost
from ...support import costs

FIRST_LOOK = 50  # sweeps; before that no rate can be seen
# The rate is often poor early on, so the sweeps get a share of a rival's cost before they yield to it. And however
# well they seem to do, they yield once they have cost a multiple of it.
_LEAST_SHARE, _MOST_SHARE = 0.1, 4.0


def cost_around_projection(program: Program) -> float:
    """Of one sweep, without the solves with its factor."""
    products = product_cost(program.A) + product_cost(program.G)
    return costs.calls(15) + costs.passes(10 * (program.size + len(program.h))) + 3 * products


def typical_cost(program: Program) -> float:
    """Of a whole run, before anything is known of it."""
    sweeps, weights = float(costs.TYPICAL_SWEEPS), None if program.Q is None else program.Q.diagonal
    if weights is not None and weights.min() > 0:  # they converge linearly, at a rate set by Q's condition
        sweeps = min(sweeps, costs.SWEEPS_WHEN_CONVEX * math.sqrt(weights.max() / weights.min()))
    return sweeps * (typical_projection_cost(program.groups) + cost_around_projection(program))


class Forecast:
    """Follows the cost so far, and the best residual at that cost."""

    def __init__(self) -> None:
        self._trail: list[tuple[float, float]] = []

    @property
    def best(self) -> float:
        return self._trail[-1][1] if self._trail else math.inf

    def note(self, spent: float, residual: float) -> None:
        self._trail.append((spent, min(residual, self.best)))

    def bid(self, target: float) -> float:
        """The cost of a rival that the sweeps should now yield to."""
        spent = self._trail[-1][0]
        return min(spent / _LEAST_SHARE, max(self._remaining(target), spent / _MOST_SHARE))

    def _remaining(self, target: float) -> float:
        """The cost of reaching the target at the rate of the second half of the run."""
        spent, now = self._trail[-1]
        then_spent, then = next((entry for entry in reversed(self._trail) if entry[0] <= spent / 2), self._trail[0])
        if not 0 < now < then:
            return math.inf
        return (spent - then_spent) * math.log(max(now / target, 1.0)) / math.log(then / now)
