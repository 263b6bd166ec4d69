"""When the second phase starts, and when it hands back."""

import math

from . import interior, newton
from .monitor import Monitor, Sample

_FIRST_LOOK = 50  # iterations; before that no rate can be seen


class SecondPhase:
    """A phase starts once the sweeps still needed, at the observed rate, would cost more than it does.

    Costs are modelled seconds. A Newton phase gets a budget in proportion to the sweeps' cost so far, and one that
    fails is not tried again until that cost has tripled, so failures waste a bounded share of the run.
    """

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._trail: list[tuple[float, float]] = []  # the cost so far, and the best residual then
        self._interior_cost: float | None = None
        self._newton_cost = self._newton_after = 0.0

    def consider(self, sample: Sample, spent: float, stalled: bool) -> Sample | None:
        """Run a phase if it should pay. Returns its best sample if that is better than the sweeps' own."""
        monitor, program = self._monitor, sample.pipeline.program
        self._trail.append((spent, min(sample.residuals.worst, self._trail[-1][1] if self._trail else math.inf)))
        if monitor.iterations < _FIRST_LOOK:
            return None
        if self._interior_cost is None:
            self._interior_cost, self._newton_cost = interior.cost(program), newton.cost(program)
        remaining = math.inf if stalled else self._remaining()
        best = None
        if self._pays(self._interior_cost, spent, remaining, 0.2):
            self._interior_cost = math.inf
            with monitor.timing("interior point"):
                best = interior.run(sample.pipeline, monitor)
        elif spent >= self._newton_after and self._pays(self._newton_cost, spent, remaining, 0.5):
            with monitor.timing("newton"):
                best = newton.run(sample, monitor, max(spent / 2, self._newton_cost))
            paid = best is not None and best.residuals.worst < self._trail[-1][1] / 10
            self._newton_after = spent * (1.2 if paid else 3)
        return best if best is not None and best.residuals.worst < self._trail[-1][1] / 2 else None

    @staticmethod
    def _pays(cost: float, spent: float, remaining: float, patience: float) -> bool:
        """The rate is often poor early on, so the sweeps first get the share `patience` of the phase's cost."""
        return spent >= patience * cost and (remaining > cost or spent > 4 * cost)

    def _remaining(self) -> float:
        """The cost of reaching the target at the rate of the second half of the run."""
        spent, now = self._trail[-1]
        then_spent, then = next((entry for entry in reversed(self._trail) if entry[0] <= spent / 2), self._trail[0])
        if not 0 < now < then:
            return math.inf
        return (spent - then_spent) * math.log(max(now / self._monitor.target, 1.0)) / math.log(then / now)
