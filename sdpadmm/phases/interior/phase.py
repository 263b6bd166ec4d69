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
from .null_space import Swapped
from .path import Iterate, Path
from .plan import Plan, around_cost, can_form_quadratic, least_step_cost, planned
from .system import System

_MOST_STEPS = 200  # from one starting point
_GAIN = 0.9  # an error counts as progress if it is under this fraction of the least so far
_PATIENCE = 40  # a run ends after more steps than this without progress in the solution or the ray
_STUCK = 5  # it ends after so many steps if the embedding's residual makes no progress either
# A run also ends after so many steps with a ray whose error in norm is at rounding level. In those steps, the ray's
# equations of small scale may still catch up.
_ROUNDED = 3
_CHEAP = 0.01  # a step of fewer modelled seconds is worth taking just for two more digits
# A known face multiplies the expected steps by this: the sweeps work on it, but this phase has to approach it. That
# counts only until the sweeps have shown their own rate.
_ON_A_FACE = 3
_LEAST_STEPS = 5  # the phase is not chosen unless so many steps fit in the time that is left
_WARM = 0.5  # a warm start whose residuals are under this is tried before the cold one
_FAST, _SLOW = 5.0, 1.2  # a step that divides the residuals by more than these is fast, or still useful
_SPARE_DIGITS = 30.0  # where steps are cheap, they aim at the tolerance divided by this
_LONGEST_STRIDE = 0.02  # modelled seconds of compiled steps between two checks for a limit or Ctrl-C


def _system(plan: Plan) -> System | CompiledSystem:
    """Build the solver for an interior-point step's linear system: compiled if `plan` says so, or else in Python."""
    return System(plan) if plan.kernel is None else CompiledSystem(plan)


class _Progress:
    """A record of whether an interior-point run is still making progress.

    The solution may not improve for a long time while the iterate's norm grows, but the embedding's own residual falls
    with each sound step. `stuck` counts the latest steps in which neither has improved.
    """

    def __init__(self) -> None:
        """Start the record of an interior-point run's progress, with no steps counted and infinite best errors."""
        self._steps = self._idle = self._rounded = self.stuck = 0
        self._error = self._residual = math.inf

    def note(self, residual: float, error: float, ray: Ray | None) -> None:
        """Record an interior-point step, and count the steps in a row that have made no progress.

        `error` is that of the iterate as a solution or as a ray, whichever is less, and `residual` is that of the
        self-dual embedding's equations. One count is of the steps that have not lowered the best `error` by 10%. The
        other, `stuck`, is of those that have not done so for `residual` either. `ray` is any approximate certificate of
        infeasibility or unboundedness that the iterate gave.
        """
        self._steps += 1
        self._rounded += ray is not None and ray.at_rounding
        gained = error < _GAIN * self._error
        self._error, self._idle = (error, 0) if gained else (self._error, self._idle + 1)
        self.stuck = 0 if gained or residual < _GAIN * self._residual else self.stuck + 1
        self._residual = min(residual, self._residual)

    @property
    def ended(self) -> bool:
        """Return whether the interior-point run should stop.

        It should after too many steps, too many without progress, or several with an approximate certificate of
        infeasibility or unboundedness whose error is only rounding.
        """
        spent = self._steps >= _MOST_STEPS or self._rounded >= _ROUNDED
        return spent or self._idle > _PATIENCE or self.stuck >= _STUCK


class InteriorPhase:
    """The interior-point phase. One turn plans the linear system, and the next follows the central path.

    It follows the path as far as rounding allows, and does not run again in the same attempt.
    """

    name = "interior"

    def __init__(self, attempt: Attempt) -> None:
        """Prepare to run the interior-point method within `attempt`, the state that all methods share."""
        self._attempt, self._ledger, self._alone = attempt, attempt.ledger, attempt.settings.method == self.name
        self._plan: Plan | None = None
        self._done, self._may_swap = False, True

    def obstacle(self) -> str | None:
        """Return why the interior-point method cannot run, or None if it can.

        The settings may rule it out, or the objective's quadratic operator may be too large to form as a matrix.
        """
        if not self._attempt.settings.newton and not self._alone:
            return "newton is off"
        if not can_form_quadratic(self._attempt.pipeline.program):
            return "Q is an operator on too many entries to be formed as a matrix"
        return None

    @property
    def _in_blocks(self) -> InBlocks:
        """Return the transformation that block-diagonalises the program by its symmetry, if it has any.

        The interior-point method solves the transformed program.
        """
        return self._attempt.pipeline.pool.in_blocks

    def _point(self, form: Form, x: Array, y: Array, s: Array, *, ray: bool = False) -> Point:
        """Convert a primal and dual point (x, y, s) of the standard `form`, or a `ray`, to the scaled program."""
        return self._in_blocks.undo(form.undo(x, y, s, ray=ray))

    @cached_property
    def _least_step_cost(self) -> float:
        """Return a quick lower bound on the modelled seconds of a step, for use until a factorisation is chosen."""
        return max(least_step_cost(self._in_blocks.program), costs.cholesky(self._in_blocks.coupled))

    def cost(self) -> float:
        """Return the modelled seconds of a typical interior-point run, or 0 if the settings ask for this method.

        The solver runs the cheapest method. The cost is infinite once this one has run, while the subset of
        inequalities in use still changes, or if too few steps fit in the time left.
        """
        attempt = self._attempt
        if self._done or attempt.gains.has_a_budget:  # a time budget is set only after this method has failed
            return math.inf
        if self._alone:
            return 0.0
        if not attempt.rows_settled:
            return math.inf
        step = self._least_step_cost if self._plan is None else self._plan.seconds
        behind = attempt.pipeline.program.faces and step > _CHEAP and self._ledger.iterations < costs.FIRST_LOOK
        steps = costs.TYPICAL_STEPS * (_ON_A_FACE if behind else 1)
        return steps * step if step <= deadline.remaining() / _LEAST_STEPS else math.inf

    def unreported(self) -> Sample | None:
        """Return None, as no iterate is ever left unreported: each step is reported when it ends."""
        return None

    def advance(self) -> Turn:
        """Choose how to factorise each step on the first call. On the next, run the method and yield its iterates.

        That choice gives a better estimate of the cost, so the solver may turn to another method in between. Raises
        `TooLargeError` if the settings ask for this method, and its linear system does not fit in memory.
        """
        pipeline, program = self._attempt.pipeline, self._in_blocks.program
        if self._plan is None or self._plan.form.program is not program:
            with self._ledger.timing("setup"):
                self._ledger.announce("set-up", "planning an interior-point step")
                self._plan = planned(program, pipeline.context.cache, may_swap=self._may_swap)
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
        """Follow the central path from any good warm start, and then from the cones' centre, yielding the iterates.

        `plan` has the standard form and the cost of a step, and `system` solves the steps' equations. Any linear
        dependence among the equalities, or among the free variables' columns, is first offered as a ray of
        infeasibility or unboundedness. The caller stops the generator as soon as it accepts a solution or a
        certificate. If it accepts none, the last event is `NoProgress`, unless the run was on the null space. The
        phase then has another turn.
        """
        attempt, form, first_step = self._attempt, plan.form, self._ledger.iterations
        e, origin, start = form.centre, np.zeros(form.size), attempt.start
        if system.rows.indices.size or system.columns.indices.size:
            along_free = system.columns.contradiction(-form.c[form.conic :])
            x = np.append(origin[: form.conic], along_free)
            yield Direction(self._point(form, x, 0 * form.b, origin, ray=True))
            yield Direction(self._point(form, origin, system.rows.contradiction(form.b), origin, ray=True))
        if start is not None and (distance := start.residuals.worst) < _WARM:
            # A start has to lie about as far inside the cones as it has errors to remove.
            x, y, s = form.apply(self._in_blocks.apply(attempt.pipeline.adopt(start.point, start.pipeline)))
            room = max(distance, 1e-12) ** 0.8 * e
            yield from self._follow(plan, system, x + room, y, s + room)
        furthest = yield from self._follow(plan, system, e, 0 * form.b, e.copy())
        if isinstance(form, Swapped):  # the rows' own side may keep more digits, and shows any contradiction among them
            self._plan, self._done, self._may_swap = None, False, False
            return
        steps = max(self._ledger.iterations - first_step, costs.TYPICAL_STEPS)
        # This cost sets the time budget of the next methods. They run in Python, so it includes Python's overhead.
        seconds = max(plan.seconds, around_cost(form))
        yield NoProgress(furthest, steps * seconds, cheap=plan.seconds < _CHEAP)

    def _follow(
        self, plan: Plan, system: System | CompiledSystem, *start: Array
    ) -> Generator[Event, None, Point | None]:
        """Take interior-point steps from `start` = (x, y, s) until progress ends, and yield each iterate to be tested.

        `plan` has the standard form, and `system` solves the steps' equations. An iterate is offered as a solution, and
        also as a ray if the self-dual embedding has κ > τ. The offer is held back while another step is worth its
        further digits. Returns the last point that made progress, and so was not spoilt by rounding, or None.
        """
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
                        yield Passed(form.figures(iterate.figures))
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
        """Return the object that takes interior-point steps on a standard form from `start` = (x, y, s).

        It is compiled if `system`, the solver for the steps' equations, is.
        """
        if isinstance(system, CompiledSystem):
            return CompiledPath(form, system, *start, go_on=not self._attempt.pipeline.context.unprepared)
        return Path(form, system, *start)

    def _iterates(self, path: Path | CompiledPath, plan: Plan, progress: _Progress) -> Iterator[Iterate]:
        """Yield the iterates of the interior-point run `path` until `progress` says to stop, and count each iteration.

        `plan` gives the modelled seconds of a step. A compiled run takes several steps between two checks of the limits
        on time and iterations.
        """
        ledger, spare = self._ledger, _SPARE_DIGITS if plan.seconds < _CHEAP else 1.0
        while not progress.ended:
            left = self._attempt.settings.max_iter - ledger.iterations
            most = min(1 + _LONGEST_STRIDE / plan.seconds, left, _PATIENCE)
            ledger.count("interior point", plan.seconds)
            for k, iterate in enumerate(path.steps(int(most), self._attempt.target / spare)):
                ledger.iterations += k > 0
                yield iterate

    def _wants_one_more(self, plan: Plan, sample: Sample, last: float, *, again: bool) -> bool:
        """Return whether the interior-point iterate `sample` meets the tolerance, but another step should still be
        taken.

        A point that only just passes has few correct digits in X, and its objective can be off by several times the
        tolerance. So one extra step is taken if the last step gained much and `plan` prices steps as cheap. Further
        ones are taken while the objective's estimated error exceeds the tolerance and the residuals still fall. `last`
        is the previous iterate's largest residual, and `again` says that `sample` itself came from an extra step.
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
