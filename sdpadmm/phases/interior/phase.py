"""When the interior-point method applies, what it costs, and its run from start to end."""

import contextlib
import math
from collections.abc import Generator, Iterator

import numpy as np

from ...checks.certificates import Ray
from ...checks.judge import Sample
from ...prepare.symmetry.blocks import InBlocks
from ...program import Point
from ...support import costs, deadline
from ...support.arrays import Array
from ...support.cached import cached_property
from ...support.errors import TooLargeError
from ..exchange.attempt import Attempt
from ..exchange.events import Candidate, Direction, Event, NoProgress, Passed, Turn, Visited
from .compiled_path import CompiledPath, CompiledSystem
from .form import Form
from .path import Iterate, Path
from .plan import Plan, around_cost, can_form_quadratic, least_step_cost, planned
from .system import System

_MOST_STEPS = 200
_GAIN = 0.9  # times the least error so far
_PATIENCE = 40  # steps without a clear gain in the answer
_STUCK = 5  # and in the embedding
_ROUNDED = 3  # steps with a ray that is at rounding level in norm, in which its small equations may still catch up
_CHEAP = 0.01  # modelled seconds of a step that is worth taking just for two more digits
_ON_A_FACE = 3  # times as many steps; the other phases work on a face, and this one has to creep up to it
_LEAST_STEPS = 5  # that must fit in the time that is left
_WARM = 0.5  # a start whose residuals are under this is tried first
_FAST, _SLOW = 5.0, 1.2  # by which a step has divided the residuals
_SPARE_DIGITS = 30.0  # times under tol
_LONGEST_STRIDE = 0.02  # modelled seconds of steps, between two chances for a limit or Ctrl-C


def _system(plan: Plan) -> System | CompiledSystem:
    return System(plan) if plan.kernel is None else CompiledSystem(plan)


class _Progress:
    """Whether a path still leads anywhere. The answer may not improve for long while the iterate travels outwards,
    but the embedding's own residual falls with each sound step."""

    def __init__(self) -> None:
        self._steps = self._idle = self._rounded = self.stuck = 0
        self._error = self._residual = math.inf

    def note(self, residual: float, error: float, ray: Ray | None) -> None:
        self._steps += 1
        self._rounded += ray is not None and ray.at_rounding
        gained = error < _GAIN * self._error
        self._error, self._idle = (error, 0) if gained else (self._error, self._idle + 1)
        self.stuck = 0 if gained or residual < _GAIN * self._residual else self.stuck + 1
        self._residual = min(residual, self._residual)

    @property
    def ended(self) -> bool:
        spent = self._steps >= _MOST_STEPS or self._rounded >= _ROUNDED
        return spent or self._idle > _PATIENCE or self.stuck >= _STUCK


class InteriorPhase:
    """It has one turn, in which it follows the central path as far as rounding allows."""

    name = "interior"

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._ledger, self._alone = attempt, attempt.ledger, attempt.settings.method == self.name
        self._plan: Plan | None = None
        self._done = False

    def obstacle(self) -> str | None:
        if not self._attempt.settings.newton and not self._alone:
            return "newton is off"
        if not can_form_quadratic(self._attempt.pipeline.program):
            return "Q is an operator on too many entries to be formed as a matrix"
        return None

    @property
    def _in_blocks(self) -> InBlocks:
        return self._attempt.pipeline.pool.in_blocks

    def _point(self, form: Form, x: Array, y: Array, s: Array) -> Point:
        return self._in_blocks.undo(form.undo(x, y, s))

    @cached_property
    def _least_step_cost(self) -> float:
        return max(least_step_cost(self._in_blocks.program), costs.cholesky(self._in_blocks.coupled))

    def cost(self) -> float:
        attempt = self._attempt
        if self._done or attempt.gains.has_a_budget:  # a budget follows a failed run of this phase
            return math.inf
        if self._alone:
            return 0.0
        if not attempt.rows_settled:
            return math.inf
        step = self._least_step_cost if self._plan is None else self._plan.seconds
        steps = costs.TYPICAL_STEPS * (_ON_A_FACE if attempt.pipeline.program.faces and step > _CHEAP else 1)
        return steps * step if step <= deadline.remaining() / _LEAST_STEPS else math.inf

    def unreported(self) -> Sample | None:
        """Each step is reported as it ends."""
        return None

    def advance(self) -> Turn:
        """The first turn only makes the plan, whose cost may tell the driver to choose again."""
        pipeline, program = self._attempt.pipeline, self._in_blocks.program
        if self._plan is None or self._plan.form.program is not program:
            with self._ledger.timing("setup"):
                self._ledger.announce("set-up", "planning an interior-point step")
                self._plan = planned(program, pipeline.context.cache)
            if self._alone and self._plan.seconds == math.inf:
                raise TooLargeError(f"method {self.name!r} does not apply: its system does not fit in memory")
            return
        self._done, plan = True, self._plan
        self._ledger.require(plan.seconds)
        with self._ledger.timing("interior point"):
            system = pipeline.context.cache.remember("system", (plan.identity,), lambda: _system(plan))
            system.reset()
            self._ledger.announce("factor", system.kind)
            yield from self._run(plan, system)

    def _run(self, plan: Plan, system: System | CompiledSystem) -> Turn:
        attempt, form, first_step = self._attempt, plan.form, self._ledger.iterations
        e, origin, start = form.centre, np.zeros(form.size), attempt.start
        if system.rows.indices.size or system.columns.indices.size:
            along_free = system.columns.contradiction(-form.c[form.conic :])
            yield Direction(self._point(form, np.append(origin[: form.conic], along_free), 0 * form.b, origin))
            yield Direction(self._point(form, origin, system.rows.contradiction(form.b), origin))
        if start is not None and (distance := start.residuals.worst) < _WARM:
            # A start needs about as much room inside the cones as it has errors to remove.
            x, y, s = form.apply(self._in_blocks.apply(attempt.pipeline.adopt(start.point, start.pipeline)))
            room = max(distance, 1e-12) ** 0.8 * e
            yield from self._follow(plan, system, x + room, y, s + room)
        furthest = yield from self._follow(plan, system, e, 0 * form.b, e.copy())
        steps = max(self._ledger.iterations - first_step, costs.TYPICAL_STEPS)
        # The phases that may follow run in Python. So they are measured against steps that do.
        seconds = max(plan.seconds, around_cost(form))
        yield NoProgress(furthest, steps * seconds, cheap=plan.seconds < _CHEAP)

    def _follow(
        self, plan: Plan, system: System | CompiledSystem, *start: Array
    ) -> Generator[Event, None, Point | None]:
        """Step until progress ends. Returns the last point that rounding had not spoilt."""
        attempt, form = self._attempt, plan.form
        watched = attempt.settings.callback is not None or attempt.settings.cutoff is not None
        held = sound = last = None
        progress = _Progress()
        with contextlib.suppress(np.linalg.LinAlgError):
            for iterate in self._iterates(self._path(form, system, *start), plan, progress):
                if iterate.figures is not None:
                    if watched:
                        yield Visited(attempt.sample(self._point(form, *iterate[:3])))
                    else:
                        yield Passed(iterate.figures)
                    progress.note(iterate.residual, last := iterate.error, None)
                    continue
                sample = attempt.sample(self._point(form, *iterate[:3]))
                if not math.isfinite(sample.residuals.worst):
                    break
                yield Visited(sample)
                if last is not None and self._wants_one_more(plan, sample, last, again=held is not None):
                    held = sample
                else:
                    yield from (Candidate(one) for one in (sample, held) if one is not None)
                    held = None
                if iterate.outwards:
                    yield Direction(sample.point)
                progress.note(iterate.residual, min(sample.residuals.worst, attempt.ray_error), attempt.ray)
                last, sound = sample.residuals.worst, sound if progress.stuck else sample.point
        if held is not None:
            yield Candidate(held)
        return sound

    def _path(self, form: Form, system: System | CompiledSystem, *start: Array) -> Path | CompiledPath:
        if isinstance(system, CompiledSystem):
            return CompiledPath(form, system, *start, go_on=not self._attempt.pipeline.context.unprepared)
        return Path(form, system, *start)

    def _iterates(self, path: Path | CompiledPath, plan: Plan, progress: _Progress) -> Iterator[Iterate]:
        """Each is counted as it is given. A compiled path takes several steps between two looks at the limits."""
        ledger, spare = self._ledger, _SPARE_DIGITS if plan.seconds < _CHEAP else 1.0
        while not progress.ended:
            left = self._attempt.settings.max_iter - ledger.iterations
            most = min(1 + _LONGEST_STRIDE / plan.seconds, left, _PATIENCE)
            ledger.count("interior point", plan.seconds)
            for k, iterate in enumerate(path.steps(int(most), self._attempt.target / spare)):
                ledger.iterations += k > 0
                yield iterate

    def _wants_one_more(self, plan: Plan, sample: Sample, last: float, *, again: bool) -> bool:
        """A point that only just passes has few digits in X, and can be off in the objective by several times `tol`.

        So one more step is taken if steps are cheap and gain much, or while they reduce that error.
        """
        settings, tol = self._attempt.settings, self._attempt.settings.tol
        if sample.iteration >= settings.max_iter or costs.TYPICAL_STEPS * plan.seconds >= deadline.remaining():
            return False
        if not (sample.residuals.worst <= tol and sample.on_source.worst <= tol):
            return False
        worst = max(sample.residuals.worst, sample.on_source.worst)
        gain = last / (sample.residuals.worst + 1e-300)
        more_digits = not again and plan.seconds < _CHEAP and worst > tol / _SPARE_DIGITS and gain > _FAST
        return more_digits or (sample.on_source.spread > tol and gain > _SLOW)
