"""The outer iteration, and when it is worth a turn."""

import math

from ..checks.monitor import Monitor
from ..support.arrays import Array, norm
from ..support.cached import cached_property
from .inner import Inner, Trial, line_search, step_costs

_INNER_STEPS = 25
_TYPICAL_STEPS = 60
_FIRST_LOOK = 50  # iterations of other phases; Newton steps need a start
_CAUTION = 2.5  # the phase fails about as often as it succeeds


class NewtonPhase:
    """A turn has a budget in proportion to the sweeps' cost so far. One that fails is not repeated until that cost has
    tripled, so failures waste a bounded share of the run."""

    name = "newton"

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._not_before = monitor, 0.0

    def obstacle(self) -> str | None:
        return None if self._monitor.settings.newton else "newton is off"

    @cached_property
    def _typical_cost(self) -> float:
        projection, product, direct = step_costs(self._monitor.pipeline.program)
        return _TYPICAL_STEPS * (3 * projection + min(direct, 150 * product))

    def cost(self) -> float:
        monitor = self._monitor
        ready = monitor.work > self._not_before and monitor.iterations >= _FIRST_LOOK and not monitor.rows_in_flux
        return _CAUTION * self._typical_cost if ready and not monitor.out_of_patience else math.inf

    def halt(self) -> None:
        """Each outer step is recorded as it ends."""

    def advance(self) -> None:
        monitor = self._monitor
        before = (monitor.best or monitor.last).residuals.worst
        with monitor.timing("newton"):
            self._run(max(monitor.work / 2, self._typical_cost))
        paid = (monitor.best or monitor.last).residuals.worst < before / 10
        self._not_before = monitor.work * (1.2 if paid else 3)

    def _run(self, budget: float) -> None:
        """Go on from the last sample while `budget` modelled seconds bring a tenfold gain."""
        monitor, start = self._monitor, self._monitor.last
        point = monitor.pipeline.adopt(start.point, start.pipeline)
        self._inner = inner = Inner(monitor.pipeline.program)
        self._first_sigma, self._damping, self._work_limit = start.sigma, 1e-3, budget
        x, u, t = point.x, inner.first(point), (inner.R @ point.x).clip(inner.low, inner.high)
        sigma, record = 10 * start.sigma, start.residuals.worst
        while inner.work < self._work_limit:
            trial, steps, solved = self._minimise(u, x, t, sigma)
            worst = monitor.offer(monitor.sample(inner.point(trial, sigma))).residuals.worst
            if not math.isfinite(worst):
                break
            if (error := min(worst, monitor.ray_error)) < record / 10:
                record, self._work_limit = error, inner.work + budget
            u = trial.u
            if solved or norm(trial.gradient) <= trial.distance(x, t):
                x, t = trial.x, trial.t
            # σ grows fastest where the inner problem was easy.
            sigma = min(sigma * (0.3 if not solved else 5 if steps <= 4 else 2.5 if steps <= 10 else 1.3), 1e10)
        del self._inner

    def _minimise(self, u: Array, x: Array, t: Array, sigma: float) -> tuple[Trial, int, bool]:
        """Newton steps on the inner problem: the last trial, the steps taken, and whether it is solved well enough."""
        monitor, inner = self._monitor, self._inner
        trial, steps = inner.trial(u, x, t, sigma), 0
        while True:
            monitor.count("newton", inner.projection_cost)
            size = norm(trial.gradient)
            beside_the_move = 0.2 * trial.distance(x, t) * min(1.0, self._first_sigma / sigma)
            solved = size <= max(beside_the_move, 0.05 * monitor.target / (1 + norm(u)))
            if solved or steps == _INNER_STEPS or inner.work >= self._work_limit:
                return trial, steps, solved
            d = inner.direction(trial, sigma, ridge=sigma * (self._damping * min(size, 0.1) + 1e-15))
            trial, step = line_search(inner, trial, d, x, t, sigma)
            self._damping = min(max(self._damping * (0.3 if step == 1 else 4 if step > 0.2 else 10), 1e-8), 1e3)
            steps = steps + 1 if step else _INNER_STEPS
