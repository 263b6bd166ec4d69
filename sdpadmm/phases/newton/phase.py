"""The outer iteration, and when it is worth a turn."""

import math

from ...checks.judge import Sample
from ...support.arrays import Array, norm
from ...support.cached import cached_property
from ..exchange.attempt import Attempt
from ..exchange.events import Turn, offer
from .inner import Inner, Trial, line_search, step_costs

_INNER_STEPS = 25
_TYPICAL_STEPS = 60
_FIRST_LOOK = 50  # iterations of other phases; Newton steps need a start
_CAUTION = 2.5  # the phase fails about as often as it succeeds


class NewtonPhase:
    """A turn has a budget in proportion to the sweeps' cost so far. One that fails is not repeated until that cost has
    tripled, so failures waste a bounded share of the run."""

    name = "newton"

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._not_before = attempt, 0.0

    def obstacle(self) -> str | None:
        return None if self._attempt.settings.newton else "newton is off"

    @cached_property
    def _typical_cost(self) -> float:
        projection, product, direct = step_costs(self._attempt.pipeline.pool.in_blocks.program)
        return _TYPICAL_STEPS * (3 * projection + min(direct, 150 * product))

    def cost(self) -> float:
        attempt = self._attempt
        ready = attempt.work > self._not_before and attempt.ledger.iterations >= _FIRST_LOOK and attempt.rows_settled
        affordable = ready and not attempt.gains.too_slow(attempt.work + self._typical_cost)
        return _CAUTION * self._typical_cost if affordable else math.inf

    def unreported(self) -> Sample | None:
        """Each outer step is reported as it ends."""
        return None

    def advance(self) -> Turn:
        attempt = self._attempt
        before = (attempt.best or attempt.last).residuals.worst
        with attempt.ledger.timing("newton"):
            yield from self._run(max(attempt.work / 2, self._typical_cost))
        paid = (attempt.best or attempt.last).residuals.worst < before / 10
        self._not_before = attempt.work * (1.2 if paid else 3)

    def _run(self, budget: float) -> Turn:
        """Go on from the last sample while `budget` modelled seconds bring a tenfold gain."""
        attempt, start = self._attempt, self._attempt.last
        in_blocks = attempt.pipeline.pool.in_blocks
        point = in_blocks.apply(attempt.pipeline.adopt(start.point, start.pipeline))
        self._inner = inner = Inner(in_blocks.program)
        self._first_sigma, self._damping, self._work_limit = start.sigma, 1e-3, budget
        x, u, t = point.x, inner.first(point), (inner.R @ point.x).clip(inner.low, inner.high)
        sigma, record = 10 * start.sigma, start.residuals.worst
        while inner.work < self._work_limit:
            trial, steps, solved = self._minimise(u, x, t, sigma)
            yield from offer(attempt, sample := attempt.sample(in_blocks.undo(inner.point(trial, sigma))))
            if not math.isfinite(worst := sample.residuals.worst):
                break
            if (error := min(worst, attempt.ray_error)) < record / 10:
                record, self._work_limit = error, inner.work + budget
            u = trial.u
            if solved or norm(trial.gradient) <= trial.distance(x, t):
                x, t = trial.x, trial.t
            # σ grows fastest where the inner problem was easy.
            sigma = min(sigma * (0.3 if not solved else 5 if steps <= 4 else 2.5 if steps <= 10 else 1.3), 1e10)
        del self._inner

    def _minimise(self, u: Array, x: Array, t: Array, sigma: float) -> tuple[Trial, int, bool]:
        """Newton steps on the inner problem: the last trial, the steps taken, and whether it is solved well enough."""
        attempt, inner = self._attempt, self._inner
        trial, steps = inner.trial(u, x, t, sigma), 0
        while True:
            attempt.ledger.count("newton", inner.projection_cost)
            size = norm(trial.gradient)
            beside_the_move = 0.2 * trial.distance(x, t) * min(1.0, self._first_sigma / sigma)
            solved = size <= max(beside_the_move, 0.05 * attempt.target / (1 + norm(u)))
            if solved or steps == _INNER_STEPS or inner.work >= self._work_limit:
                return trial, steps, solved
            d = inner.direction(trial, sigma, ridge=sigma * (self._damping * min(size, 0.1) + 1e-15))
            trial, step = line_search(inner, trial, d, x, t, sigma)
            self._damping = min(max(self._damping * (0.3 if step == 1 else 4 if step > 0.2 else 10), 1e-8), 1e3)
            steps = steps + 1 if step else _INNER_STEPS
