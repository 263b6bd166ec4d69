"""The outer iteration of the augmented Lagrangian method with semismooth Newton steps, and when it is worth running."""

import math

from ...checks.judge import Sample
from ...support.arrays import Array, norm
from ...support.cached import cached_property
from ..exchange.attempt import Attempt
from ..exchange.events import Turn, offer
from .inner import Inner, Trial, line_search, step_costs

_INNER_STEPS = 25  # the most Newton steps on one inner problem
_TYPICAL_STEPS = 60  # the Newton steps in a turn that the cost model assumes
_FIRST_LOOK = 50  # other phases must have taken so many iterations first, as Newton steps need a good start
_CAUTION = 2.5  # the expected cost is multiplied by this, as the phase fails about as often as it succeeds


class NewtonPhase:
    """The semismooth Newton phase, which goes on from the last iterate of another phase.

    A turn has a budget in proportion to the cost of the ADMM sweeps so far. A turn that fails is not repeated until
    that cost has tripled, so failures waste a bounded fraction of the run.
    """

    name = "newton"

    def __init__(self, attempt: Attempt) -> None:
        """Prepare to run the semismooth Newton method within `attempt`, the state that all methods share."""
        self._attempt, self._not_before = attempt, 0.0

    def obstacle(self) -> str | None:
        """Return why the semismooth Newton method cannot run, or None. Only the settings can rule it out."""
        return None if self._attempt.settings.newton else "newton is off"

    @cached_property
    def _typical_cost(self) -> float:
        """Return the modelled seconds of a typical run of this method, taken as `_TYPICAL_STEPS` Newton steps."""
        projection, product, direct = step_costs(self._attempt.pipeline.pool.in_blocks.program)
        return _TYPICAL_STEPS * (3 * projection + min(direct, 150 * product))

    def cost(self) -> float:
        """Return a cautious estimate of the modelled seconds of a run of Newton steps, or inf if none should start.

        The solver runs the cheapest method. No run should start early in the solve, soon after the last one, while the
        subset of inequalities in use still changes, or if it would overrun the time allowed for halving the error.
        """
        attempt = self._attempt
        ready = attempt.work > self._not_before and attempt.ledger.iterations >= _FIRST_LOOK and attempt.rows_settled
        affordable = ready and not attempt.gains.too_slow(attempt.work + self._typical_cost)
        return _CAUTION * self._typical_cost if affordable else math.inf

    def unreported(self) -> Sample | None:
        """Return None, as no iterate is ever left unreported: each outer step is reported when it ends."""
        return None

    def advance(self) -> Turn:
        """Take augmented Lagrangian steps within a time budget, and yield each iterate to be recorded and tested.

        The next such run must wait until the other methods' total cost has grown by 20%, or has tripled if this one did
        not cut the error tenfold.
        """
        attempt = self._attempt
        before = (attempt.best or attempt.last).residuals.worst
        with attempt.ledger.timing("newton"):
            yield from self._run(max(attempt.work / 2, self._typical_cost))
        paid = (attempt.best or attempt.last).residuals.worst < before / 10
        self._not_before = attempt.work * (1.2 if paid else 3)

    def _run(self, budget: float) -> Turn:
        """Take augmented Lagrangian steps on the dual from the last iterate, and yield each new one to be tested.

        Each step minimises over the dual variables u = (y, w) of the rows and the quadratic term, and then updates the
        primal x, the rows' values t and the penalty σ. It stops once `budget` modelled seconds have passed without a
        tenfold fall in the error.
        """
        attempt, start = self._attempt, self._attempt.last
        in_blocks = attempt.pipeline.pool.in_blocks
        point = in_blocks.apply(attempt.pipeline.adopt(start.point, start.pipeline))
        self._inner = inner = Inner(in_blocks.program)
        self._first_sigma, self._damping, self._work_limit = start.sigma, 1e-3, budget
        x, u, t = point.x, inner.first(point), (inner.R @ point.x).clip(inner.low, inner.high)
        sigma, record = 10 * start.sigma, start.residuals.worst
        while inner.work < self._work_limit:
            # 1. Minimise over u = (y, w), with x and t held fixed.
            trial, steps, solved = self._minimise(u, x, t, sigma)
            yield from offer(attempt, sample := attempt.sample(in_blocks.undo(inner.point(trial, sigma))))
            if not math.isfinite(worst := sample.residuals.worst):
                break
            if (error := min(worst, attempt.ray_error)) < record / 10:
                record, self._work_limit = error, inner.work + budget
            # 2. Replace x and t by their projections, unless the inner problem's error exceeds that step.
            u = trial.u
            if solved or norm(trial.gradient) <= trial.distance(x, t):
                x, t = trial.x, trial.t
            # 3. Update σ. It grows fastest where the inner problem was easy, and shrinks where it was not solved.
            sigma = min(sigma * (0.3 if not solved else 5 if steps <= 4 else 2.5 if steps <= 10 else 1.3), 1e10)
        del self._inner

    def _minimise(self, u: Array, x: Array, t: Array, sigma: float) -> tuple[Trial, int, bool]:
        """Minimise the augmented Lagrangian by damped semismooth Newton steps from the dual variables u.

        The primal variable x, the constraint rows' values t and the penalty σ stay fixed. Returns the last accepted
        point, the number of steps (`_INNER_STEPS` if a line search failed), and whether the gradient has become small
        enough, relative to the pending change in (x, t) or to the target residual.
        """
        attempt, inner = self._attempt, self._inner
        trial, steps = inner.trial(u, x, t, sigma), 0
        while True:
            attempt.ledger.count("newton", inner.projection_cost)
            size = norm(trial.gradient)
            relative_to_step = 0.2 * trial.distance(x, t) * min(1.0, self._first_sigma / sigma)
            solved = size <= max(relative_to_step, 0.05 * attempt.target / (1 + norm(u)))
            if solved or steps == _INNER_STEPS or inner.work >= self._work_limit:
                return trial, steps, solved
            d = inner.direction(trial, sigma, ridge=sigma * (self._damping * min(size, 0.1) + 1e-15))
            trial, step = line_search(inner, trial, d, x, t, sigma)
            self._damping = min(max(self._damping * (0.3 if step == 1 else 4 if step > 0.2 else 10), 1e-8), 1e3)
            steps = steps + 1 if step else _INNER_STEPS
