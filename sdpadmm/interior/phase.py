"""When the interior-point method applies, what it costs, and its run from start to end."""

import math

import numpy as np

from ..checks.certificates import Ray
from ..checks.monitor import Monitor, Sample
from ..prepare.widening import in_users_units, widened
from ..program import Point
from ..support import deadline
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import TooLargeError
from .path import Path, centre
from .plan import Plan, can_form_quadratic, least_step_cost, plan
from .system import System

_TYPICAL_STEPS = 20
_MOST_STEPS = 200
_PATIENCE = 40  # steps without a clear gain in the answer
_STUCK = 5  # and in the embedding
_ROUNDED = 3  # steps with a ray that is at rounding level in norm, in which its small equations may still catch up
_CHEAP = 0.01  # modelled seconds of a step that is worth taking just for two more digits
_SHARP = 1e-5  # a ray with this error in norm shows in which rows and columns a solution lies far out


class _Progress:
    """Whether a path still leads anywhere. The answer may not improve for long while the iterate travels outwards,
    but the embedding's own residual falls with each sound step."""

    def __init__(self) -> None:
        self._steps = self._idle = self._rounded = self.stuck = 0
        self._error = self._residual = math.inf

    def note(self, residual: float, error: float, ray: Ray | None) -> None:
        self._steps += 1
        self._rounded += ray is not None and ray.at_rounding
        gained = error < 0.9 * self._error
        self._error, self._idle = (error, 0) if gained else (self._error, self._idle + 1)
        self.stuck = 0 if gained or residual < 0.9 * self._residual else self.stuck + 1
        self._residual = min(residual, self._residual)

    @property
    def ended(self) -> bool:
        spent = self._steps >= _MOST_STEPS or self._rounded >= _ROUNDED
        return spent or self._idle > _PATIENCE or self.stuck >= _STUCK


class InteriorPhase:
    """It has one turn, in which it follows the central path as far as rounding allows."""

    name = "interior"

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._alone = monitor, monitor.settings.method == self.name
        self._plan: Plan | None = None
        self._done = monitor.retreated

    def obstacle(self) -> str | None:
        if not self._monitor.settings.newton and not self._alone:
            return "newton is off"
        if not can_form_quadratic(self._monitor.pipeline.program):
            return "Q is an operator on too many entries to be formed as a matrix"
        return None

    @cached_property
    def _least_step_cost(self) -> float:
        return least_step_cost(self._monitor.pipeline.program)

    def cost(self) -> float:
        if self._done:
            return math.inf
        if self._alone:
            return 0.0
        if self._monitor.rows_in_flux:
            return math.inf
        step = self._least_step_cost if self._plan is None else self._plan.seconds
        # The other phases work on a face. This one has to creep up to it, which a cheap step can afford.
        steps = _TYPICAL_STEPS * (3 if self._monitor.pipeline.program.faces and step > _CHEAP else 1)
        return steps * step if step <= deadline.remaining() / 5 else math.inf

    def halt(self) -> None:
        """Each step is recorded as it ends."""

    def advance(self) -> None:
        """The first turn only makes the plan, whose cost may tell the driver to choose again."""
        monitor = self._monitor
        with monitor.timing("interior point"):
            if self._plan is None or self._plan.form.program is not monitor.pipeline.program:
                self._plan = plan(monitor.pipeline.program)
                if self._alone and self._plan.seconds == math.inf:
                    raise TooLargeError(f"method {self.name!r} does not apply: its system does not fit in memory")
                return
            self._done = True
            deadline.require(self._plan.seconds)
            self._run(self._plan)

    def _run(self, plan: Plan) -> None:
        monitor, form, system = self._monitor, plan.form, System(plan)
        first_step = monitor.iterations
        e, origin = centre(form), np.zeros(form.size)
        if system.rows.indices.size or system.columns.indices.size:
            monitor.try_ray(
                form.undo(np.append(origin[: form.conic], system.columns.contradiction), 0 * form.b, origin)
            )
            monitor.try_ray(form.undo(origin, system.rows.contradiction, origin))
        if monitor.warm is not None and (distance := monitor.warm.residuals.worst) < 0.5:
            # A start needs about as much room inside the cones as it has errors to remove.
            x, y, s = form.apply(monitor.pipeline.adopt(monitor.warm.point, monitor.warm.pipeline))
            room = max(distance, 1e-12) ** 0.8 * e
            self._follow(plan, system, x + room, y, s + room)
        furthest = self._follow(plan, system, e, 0 * form.b, e.copy())
        if furthest is not None and monitor.settings.adaptive:
            along_ray = monitor.hint is not None and monitor.hint.error < _SHARP
            other = widened(monitor.pipeline, furthest, along_ray=along_ray)
            other = other or monitor.answering_scales() or monitor.pipeline.whole()
            if monitor.begin_again(other or (in_users_units(monitor.pipeline) if plan.seconds < _CHEAP else None)):
                return
        monitor.retreat(max(monitor.iterations - first_step, _TYPICAL_STEPS) * plan.seconds)

    def _follow(self, plan: Plan, system: System, *start: Array) -> Point | None:
        """Step until the monitor ends the run or progress does. Returns the last point that rounding had not spoilt."""
        monitor, form = self._monitor, plan.form
        last = held = sound = None
        try:
            path = Path(form, system, *start)
            progress = _Progress()
            while not progress.ended:
                monitor.count("interior point", plan.seconds)
                path.step()
                sample = monitor.sample(form.undo(path.x / path.tau, path.y / path.tau, path.s / path.tau))
                if not math.isfinite(sample.residuals.worst):
                    break
                held = self._judge(plan, sample, last, held)
                if path.kappa > path.tau:
                    monitor.try_ray(sample.point)
                progress.note(path.residual, min(sample.residuals.worst, monitor.ray_error), monitor.ray)
                last, sound = sample, sound if progress.stuck else sample.point
        except np.linalg.LinAlgError:
            if held is not None:
                monitor.confirm(held)
        return sound

    def _judge(self, plan: Plan, sample: Sample, last: Sample | None, held: Sample | None) -> Sample | None:
        """Offer a point, or hold it back for one that is better. Returns the point that is held.

        A point that only just passes has few digits in X, and can be off in the objective by several times `tol`. So
        one more step is taken while steps are cheap and gain much, or while they reduce that error.
        """
        monitor, tol = self._monitor, self._monitor.settings.tol
        more_allowed = sample.iteration < monitor.settings.max_iter and plan.seconds < deadline.remaining() / 20
        if more_allowed and last is not None and sample.residuals.worst <= tol and sample.on_source.worst <= tol:
            worst, gain = (
                max(sample.residuals.worst, sample.on_source.worst),
                last.residuals.worst / (sample.residuals.worst + 1e-300),
            )
            more_digits = held is None and plan.seconds < _CHEAP and worst > tol / 30 and gain > 5
            if more_digits or (sample.on_source.spread > tol and gain > 1.2):
                monitor.note(sample)
                return sample
        monitor.offer(sample, rays=False)
        if held is not None:
            monitor.confirm(held)
        return None
