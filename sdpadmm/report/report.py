"""Builds what users ask of a run: progress, a safe bound, a start for the next solve, or a `Result`."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..checks.certificates import CheckedRay
from ..checks.judge import Optimum, Sample, in_whole_cone
from ..checks.residuals import Residuals, cancels
from ..cones.psd.pattern import Pattern
from ..engine.driver import Driver, Ending
from ..linalg.definite import CHANCE
from ..phases.admm.phase import method_name
from ..prepare.pipeline import Pipeline
from ..problem import Statement
from ..problem.presentation import Combinatorial
from ..program import Point, Program
from ..program.blocks import single_or_list
from ..program.patterns import restored
from ..program.projection import projection_cost
from ..result.record import HISTORY, Certificate, Deferred, Rounded, Scattered, Tuning, private_fields
from ..result.result import Progress, Result
from ..result.start import Start
from ..support import deadline
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.records import replace
from ..support.settings import Settings, asks_to_stop
from ..support.status import BY_THE_USER, ON_THE_WAY, RAY_ALONE, Status
from .bounds import bound_alone, extent_of, lower_bound
from .message import advice_on_digits, verdict_in_words
from .point import chosen, near_miss, unpacked
from .rounding import rounding_of

_BY_CHANCE = (
    "The least eigenvalue of S, and so any bound, rests on Lanczos steps from a random start: "
    f"the chance of failure is under {CHANCE:.0e}."
)
_NO_POINT = "No feasible point of the model was found, so there is no solution to report."
_SEARCH_INTERRUPTED = "The search for a solution was interrupted."
_OVERTIME = 0.1  # the fraction of the time limit by which the result and the rounding may each overrun it


@dataclass(frozen=True)
class _Answer:
    """The point that is reported, as users see it. The objectives and the bound are those of the minimisation."""

    sample: Sample
    point: Point
    blocks: dict[str, Any]
    residuals: Residuals
    objectives: tuple[float, float]
    bound: float | None


class Report:
    """Watches the driver during one solve, and builds what is asked of it, at the end or on the way."""

    def __init__(self, statement: Statement, settings: Settings, driver: Driver) -> None:
        """Prepare to report on the solve of the user's problem `statement` by the solver's loop `driver`.

        Until that loop ends, the status is "interrupted", so that a callback can ask for a result on the way.
        """
        self._statement, self._settings, self._driver, self._ledger = statement, settings, driver, driver.attempt.ledger
        self.ending = Ending(Status.interrupted, ON_THE_WAY)
        self._best_bound: float | None = None
        self._answer: _Answer | None = None  # the point to report, cached once the solve has ended

    def drive(self) -> None:
        """Run the solver's loop, showing its iterates to the callback and the cutoff, and keep how it ended.

        After a stall, the best point is tested again at a looser tolerance.
        """
        self._require_bound_for_cutoff(self._driver.attempt.pipeline)
        self.ending = self._driver.run(self._observe)
        if self.ending.status == Status.stalled and self.ending.reason != RAY_ALONE:
            with self._ledger.timing("finish"), contextlib.suppress(deadline.OutOfTime, np.linalg.LinAlgError):
                self.ending = replace(self.ending, verdict=near_miss(self._driver))

    def _require_bound_for_cutoff(self, pipeline: Pipeline) -> None:
        """Raise `InputError` if the settings have a cutoff, but no rigorous bound on the optimum can be computed.

        A cutoff stops the solve once that bound passes it. It is refused if the problem is solved as its dual, or
        if no block of the user's program `pipeline.source` has a bounded trace.
        """
        if self._settings.cutoff is None:
            return
        if self._statement.opposite:
            raise InputError("cutoff is not available for a problem that is solved as its dual")
        if np.isinf(extent_of(self._statement, pipeline.source, pipeline.context.cache).traces).all():
            raise InputError(
                "cutoff needs a safe bound, but the constraints bound no trace; give Problem a trace_bound"
            )

    def _observe(self, sample: Sample) -> str | None:
        """Show an iterate to the user's callback, and return a reason to stop the solve, or None to go on.

        It stops if the callback returns True, or if the rigorous bound on the optimum has passed the `cutoff` setting.
        """
        pipeline, sign, cutoff = sample.pipeline, self._statement.sign, self._settings.cutoff
        if cutoff is not None and pipeline.scaling.value(sample.residuals.dual_objective) >= sign * cutoff:
            bound = self.bound()
            if bound is not None and sign * bound >= sign * cutoff:
                return "the bound has passed the cutoff"
        if self._settings.callback is None:
            return None
        own, ledger = sample.on_source, self._ledger
        objective, dual_objective = self._objectives(pipeline.source, lambda: pipeline.undo(sample.point).x, own)
        figures = sign * objective, sign * dual_objective, own.eta, own.gap, sample.sigma
        answer = self._settings.callback(
            Progress(sample.iteration, ledger.seconds, ledger.stage, *figures, self.result, self.bound)
        )
        return "by the callback" if asks_to_stop(answer) else None

    def bound(self) -> float | None:
        """Return the best rigorous bound on the optimum so far, in the user's sign, or None if there is none.

        One is first computed from the last iterate's multipliers.
        """
        last = self._driver.attempt.last
        with self._ledger.timing("finish"), np.errstate(all="ignore"):
            bound = self._bound_from(last.pipeline, last.pipeline.undo(last.point))
        return None if bound is None else self._statement.users_sign * bound

    def start(self) -> Start | None:
        """Return the reported point and the solver's tuning, as a warm start for the next solve.

        After a certificate of infeasibility or unboundedness it returns None, as the iterates have then diverged.
        """
        if isinstance(self.ending.verdict, CheckedRay):
            return None
        answer = self._answered()
        blocks, y = {name: answer.blocks[name] for name in "XSZ"}, answer.blocks["y_ineq"]
        multipliers = answer.point.y.copy(), y if isinstance(y, Scattered) else Scattered.of(y)
        tuning, phase = self._tuning(answer.sample), self._phase(answer.sample)
        return Start(blocks, *multipliers, tuning, phase, bool(answer.sample.pipeline.source.faces))

    def result(self) -> Result:
        """Return the `Result`. A first Ctrl-C while it is built does not lose a finished solve: it is built again."""
        try:
            return self._result()
        except KeyboardInterrupt:
            if self.ending.reason == ON_THE_WAY:
                raise
            if not self.ending.status.conclusive:  # the iterations are over, and their result should not be lost
                self.ending = Ending(Status.interrupted, BY_THE_USER)
            return self._result()

    def _answered(self) -> _Answer:
        """Return the point to report, with its residuals, its objectives and any rigorous bound on the optimum.

        It is cached once the solve has ended.
        """
        if self._answer is not None:
            return self._answer
        statement, verdict, bound = self._statement, self.ending.verdict, None
        with self._ledger.timing("finish"), deadline.within(self._time_left()):
            sample, point, final = chosen(self.ending, self._driver)
            pipeline, layout = sample.pipeline, sample.pipeline.source.layout
            objectives = self._objectives(pipeline.source, lambda: point.x, final)
            if isinstance(verdict, CheckedRay):
                objectives = (math.inf, math.inf) if verdict.farkas else (-math.inf, -math.inf)
            elif not self._defers_bound and (self._ledger.iterations or deadline.fits(projection_cost(layout.groups))):
                bound = self._bound_from(pipeline, point)
                point = point if verdict else in_whole_cone(pipeline, point, self._settings.tol)
            if (shown := statement.presentation.shown(point.x, layout)) is not point.x:
                point = replace(point, x=shown, factor=None)
        blocks = unpacked(point, pipeline.source, statement.presentation.floor)
        answer = _Answer(sample, point, blocks, final, objectives, bound)
        self._answer = None if self.ending.reason == ON_THE_WAY else answer
        return answer

    def _result(self) -> Result:
        """Assemble the `Result`: the status in the user's terms, the message, the point, and any certificate.

        Rounding X to a solution of the user's model is left until it is read. It is done now if it may find none, which
        the message has to say.
        """
        statement, settings, ledger, ending = self._statement, self._settings, self._ledger, self.ending
        answer, status, certificate = self._answered(), ending.status, None
        pipeline, final, bound = answer.sample.pipeline, answer.residuals, answer.bound
        layout = pipeline.source.layout
        if isinstance(proof := ending.verdict, CheckedRay):
            certificate = Certificate("farkas" if proof.farkas else "ray", **unpacked(proof.point, proof.source))
            status = Status.infeasible if proof.farkas != statement.program.dualised else Status.unbounded
        sentences = [verdict_in_words(status, ending, final, self._driver.attempt), *statement.presentation.notices()]
        sentences.append(advice_on_digits(status, answer.sample))
        if any(isinstance(cone, Pattern) and cone.by_chance for cone in layout.distinct):
            sentences.append(_BY_CHANCE)
        rounding = (
            Rounded
            if certificate
            else rounding_of(statement, answer.blocks["X"], answer.point.y, settings.seed, self._time_left())
        )
        may_fail = isinstance(statement.presentation, Combinatorial) and statement.presentation.may_fail
        if may_fail and ending.reason != ON_THE_WAY:
            with ledger.timing("finish"):
                try:
                    found = rounding()
                except KeyboardInterrupt:  # the solve is finished, and should not be lost
                    found = Rounded()
                    sentences.append(_SEARCH_INTERRUPTED)
            rounding = partial(replace, found)
            sentences += [_NO_POINT] * found.sought
            if bound is not None and found.value is not None:  # rounding error can put its value past the bound
                bound = min(bound, statement.sign * found.value)
        seconds, in_users_sense = ledger.seconds, statement.opposite and statement.presentation.in_users_sense
        return Result(
            status=status,
            message=" ".join(filter(None, [*sentences, str(pipeline.dropped)])),
            objective=statement.sign * answer.objectives[0] + 0.0,
            dual_objective=statement.sign * answer.objectives[1] + 0.0,
            bound=self._deferred_bound(answer) if self._defers_bound else bound and statement.users_sign * bound,
            eta=final.eta,
            gap=final.gap,
            iterations=ledger.iterations,
            seconds=seconds,
            method=method_name(statement.program, settings.method),
            phase=self._phase(answer.sample),
            restarts=tuple(ledger.restarts),
            _relaxed=settings.method == "auto",
            maximize=statement.maximize != in_users_sense,
            _opposite=statement.opposite and not in_users_sense,
            face=single_or_list(layout.listed(pipeline.reduction.bases())) if pipeline.source.faces else None,
            certificate=certificate,
            residuals=final.terms,
            timings=dict(ledger.timings) | {"sweeps": max(seconds - sum(ledger.timings.values()), 0.0)},
            history=_history(self._driver, statement.sign),
            **private_fields(self._tuning(answer.sample), rounding, answer.blocks),
        )

    @property
    def _defers_bound(self) -> bool:
        """True if the rigorous bound on the optimum is to be computed only when the user reads it.

        The problem must ask for that, no bound may be known yet, and the solve must be optimal. Every matrix block must
        also be stored whole: for one that is stored in part, the result's message depends on how the bound was found.
        """
        verdict, wanted = self.ending.verdict, self._statement.presentation.defers_bound and self._best_bound is None
        return wanted and isinstance(verdict, Optimum) and not verdict.sample.pipeline.storage.patterns

    def _deferred_bound(self, answer: _Answer) -> Deferred:
        """Return a deferred computation of the rigorous bound on the optimum, from the reported point in `answer`."""
        statement, pipeline = self._statement, answer.sample.pipeline
        point = pipeline.reduction.lower(answer.point) * 1.0  # a copy, as users may write into the result's arrays
        return Deferred(partial(bound_alone, statement, pipeline.source, point))

    def _bound_from(self, pipeline: Pipeline, point: Point) -> float | None:
        """Update the best rigorous bound from a point of `pipeline.source`, and return it, or None if there is none.

        It is a lower bound on the user's objective, negated if they maximise.
        """
        bound = lower_bound(self._statement, pipeline.source, pipeline.reduction.lower(point), pipeline.context.cache)
        if bound is not None and (self._best_bound is None or bound > self._best_bound):
            self._best_bound = bound
        return self._best_bound

    def _objectives(self, source: Program, x: Callable[[], Array], errors: Residuals) -> tuple[float, float]:
        """Return the primal and dual objectives, as a minimisation, of a point of `source` with the residuals `errors`.

        They are read from `errors`, unless a large constant cancels in them and the problem has its own formula for the
        objective, such as an unexpanded sum of squares. That formula then gives the primal objective at `x()`, the
        point's x. The dual objective moves by the same amount, so that the gap is unchanged.
        """
        exact = self._statement.objective
        if exact is None or not cancels(source, errors.objective):
            return errors.objective, errors.dual_objective
        stated = self._statement.program.layout
        value = exact(restored(x(), source.layout, stated) if source.size < stated.size else x())
        return value, value - (errors.objective - errors.dual_objective)

    def _tuning(self, sample: Sample) -> Tuning:
        """Return ADMM's penalty, the diagonal scaling and the iteration count, for a warm start from this iterate."""
        scaling, age = sample.pipeline.scaling, self._driver.attempt.age + self._ledger.iterations
        return Tuning(sample.sigma * scaling.sigma_unit, scaling.d, age, sample.pipeline.symmetry is not None)

    def _time_left(self) -> float | None:
        """Return the seconds that building the result may take, or None if there is no time limit.

        That is what is left of the limit, but at least a short overtime.
        """
        limit = self._settings.time_limit
        return None if limit is None else max(deadline.remaining(), _OVERTIME * limit + 0.1)

    def _phase(self, sample: Sample) -> str:
        """Return `result.phase`: the name of the method, such as "admm", that produced the iterate or the certificate.

        A point that no method has moved keeps the name in its warm start, or else takes that of the method asked for.
        """
        settings, own = (
            self._settings,
            self._ledger.phase if isinstance(self.ending.verdict, CheckedRay) else sample.phase,
        )
        inherited = settings.warm_start and settings.warm_start.phase
        return own or inherited or (settings.method if settings.method in ("interior", "factorised") else "admm")


def _history(driver: Driver, sign: float) -> dict[str, Array]:
    """Return the columns of `result.history` by name, from the rows that the solver's loop `driver` has recorded.

    The objectives are multiplied by `sign`, which is -1 if the user maximises.
    """
    history = dict(zip(HISTORY, np.array(driver.history).reshape(-1, len(HISTORY)).T.copy(), strict=True))
    history["objective"] *= sign
    history["dual_objective"] *= sign
    return history
