"""The one driver. It gives each turn to the phase that expects to finish soonest, and acts on each event."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks.certificates import Proof, Ray, Residue, judge_ray, rays_along
from ..checks.entrywise import balancing_factors
from ..checks.judge import Objection, Optimum, Sample, judge
from ..checks.leverage import strictly_feasible
from ..phases.exchange import events
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.ledger import OutOfIterations
from ..prepare.pipeline import Pipeline
from ..prepare.widening import in_users_units, widened
from ..program import Point, Program
from ..program.patterns import restored_point
from ..support import deadline
from ..support.errors import TooLargeError
from ..support.records import replace
from ..support.status import BY_THE_USER, Status
from .choice import undecomposed, unfactorised
from .phases import Phase, cheapest, phases_for

_NEAR_RAY = 1e-4  # a ray with this error in norm speaks against any optimum nearby
_SHARP_RAY = 1e-5  # and one with this shows in which rows and columns a solution lies far out
_MOST_RESCALINGS = 4
_MOST_RESIDUES = 8  # rays that turn out to be rounding; each costs a new start
_OUTSIDE = 0.3  # of a point's error, that may come from rows outside the pool
_USABLE = 1e-3  # a factor's point with residuals under this is a start for the other phases


@dataclass(frozen=True)
class Ending:
    status: Status
    reason: str = ""
    verdict: Optimum | Proof | None = None


class Driver:
    """A run, from its first attempt to its ending."""

    _observe: Callable[[Sample], str | None]

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self._ledger, self._settings = attempt, attempt.ledger, attempt.settings
        self.history: list[tuple[float, ...]] = []
        self.former_bests: list[Sample] = []  # of the attempts in other scales
        self.near_ray: Ray | None = None  # the best that was good in norm, but no proof
        self.objection: Objection | None = None  # the last that had a reason
        self._most_feasible: Sample | None = None
        self._phases, self._failure = phases_for(attempt), ""
        self._revisions, self._scanned = 0, -1  # of the pool, and the iteration of the last look outside it
        self._residues = 0  # how many have been taken as zero

    def run(self, observe: Callable[[Sample], str | None] = lambda _: None) -> Ending:
        """`observe` sees every iterate, and may return a reason to stop."""
        self._observe = observe
        try:
            return self._run()
        finally:
            del self._observe  # its owner holds the driver, and a cycle would keep all of the run's arrays alive

    def _run(self) -> Ending:
        """Until the judge gives a verdict, a limit is reached, or no phase has anything more to offer."""
        phase = None
        try:
            ending = self._judge_start()
            while ending is None:
                deadline.require()
                phase = cheapest(self._phases)
                ending = self._stalled() if phase is None else self._turn(phase)
        except OutOfIterations:
            ending = Ending(Status.max_iter)
        except deadline.OutOfTime:
            ending = Ending(Status.time_limit)
        except KeyboardInterrupt:
            ending = Ending(Status.interrupted, BY_THE_USER)
        except np.linalg.LinAlgError as error:
            return Ending(Status.stalled, str(error))
        if phase in self._phases and not ending.status.conclusive and (sample := phase.unreported()):
            self._record(sample)
        return ending

    def _turn(self, phase: Phase) -> Ending | None:
        """It ends with the first event that ends the run, or that changes what the phase works on."""
        attempt, pipeline, self._ledger.phase = self.attempt, self.attempt.pipeline, phase.name
        try:
            with contextlib.closing(phase.advance()) as turn:
                for event in turn:
                    ending = self._after(event)
                    if ending or self.attempt is not attempt or attempt.pipeline is not pipeline:
                        return ending
        except np.linalg.LinAlgError as error:  # another phase may do without what failed
            self._phases, self._failure = [other for other in self._phases if other is not phase], str(error)
        return None

    def _after(self, event: events.Event) -> Ending | None:
        """What follows what."""
        pipeline = self.attempt.pipeline
        match event:
            case events.Visited(sample):
                return self._show(sample)
            case events.Passed(figures):
                self._record_figures(figures, pipeline)
            case events.Candidate(sample, exact):
                return self._judge(sample, exact)
            case events.Direction(point, afresh):
                return self._follow(point, afresh)
            case events.RowsNeeded(sample):
                if self._revise_rows(sample, _OUTSIDE * max(sample.residuals.worst, self.attempt.target)):
                    point = self.attempt.pipeline.adopt(sample.point, pipeline)
                    return self._show(self.attempt.sample(point, sample.sigma))
            case events.FacesNeeded():
                self.attempt.pipeline = pipeline.with_hidden_faces()
            case events.Unbalanced(sample, factors):
                other = self._answering(sample) if factors is None else pipeline.with_factors(factors)
                self.attempt.pipeline = other or pipeline
            case events.FarOut(point, along_ray):
                self._begin_in_scales(widened(pipeline, point, along_ray=along_ray))
            case events.NoProgress(furthest, work, cheap):
                if ending := self._judge_feasibility():
                    return ending
                self._after_failure(furthest, work, cheap)
            case events.FactorTooCostly():
                self._leave_factor()
        return None

    def _record(self, sample: Sample) -> None:
        if math.isfinite((scaled := sample.residuals).worst):
            self.attempt.record(sample)
            figures = scaled.primal, scaled.dual, scaled.gap, scaled.objective, scaled.dual_objective, sample.sigma
            self._record_figures(figures, sample.pipeline)

    def _record_figures(self, figures: tuple[float, ...], pipeline: Pipeline) -> None:
        (*errors, objective, dual_objective, sigma), value = figures, pipeline.scaling.value
        when = self._ledger.iterations, self._ledger.seconds
        self.history.append((*when, *errors, value(objective), value(dual_objective), sigma))

    def _show(self, sample: Sample) -> Ending | None:
        self._record(sample)
        self.attempt.ray = None
        if sample.pipeline.program.asks_only_feasibility:
            self._most_feasible = min(sample, self._most_feasible or sample, key=_infeasibility)
        return Ending(Status.interrupted, reason) if (reason := self._observe(sample)) else None

    def _judge_start(self) -> Ending | None:
        if (start := self.attempt.start) is None or not start.residuals.worst <= self._settings.tol:
            return None
        self._record(start)
        return self._judge(start)

    def _judge(self, sample: Sample, exact: Callable[[], Point] | None = None) -> Ending | None:
        attempt, tol, worst = self.attempt, self._settings.tol, sample.residuals.worst
        if not worst <= tol:
            return None
        unscanned = sample.pipeline is attempt.pipeline and sample.iteration != self._scanned
        if unscanned and self._begin_with_better_rows(sample, tol):
            return None
        with self._ledger.timing("finish"):
            verdict = judge(sample, tol, exact)
        if isinstance(verdict, Optimum):
            return Ending(Status.optimal, verdict=verdict)
        attempt.target = min(tol, max(worst, 1e-300) / verdict.excess) if verdict.excess else tol
        if verdict.reason:
            self.objection, attempt.objected = verdict, sample
        if unscanned:
            self._begin_with_better_rows(sample, _OUTSIDE * worst)
        return None

    def _judge_feasibility(self) -> Ending | None:
        """With a constant objective any feasible point is optimal, whatever has become of its multipliers."""
        nearest = self._most_feasible
        if nearest is None or nearest.pipeline is not self.attempt.pipeline:
            return None
        point = strictly_feasible(nearest.pipeline.program, nearest.point)
        return None if point is None else self._judge(replace(self.attempt.sample(point), phase=nearest.phase))

    def _follow(self, direction: Point, afresh: bool) -> Ending | None:
        attempt, pipeline = self.attempt, self.attempt.pipeline
        attempt.ray = None if afresh else attempt.ray
        for ray in rays_along(pipeline.program, direction):
            attempt.gains.note("ray", ray.error, self._ledger.iterations, attempt.work)
            if isinstance(verdict := judge_ray(pipeline, ray), Proof):
                return Ending(Status.infeasible if ray.farkas else Status.unbounded, verdict=verdict)
            if isinstance(verdict, Residue) and self._begin_without_residue(verdict.program):
                return None
            if not ray.farkas and self._begin_with_all_rows():
                return None
            if ray.error < attempt.ray_error:
                attempt.ray = ray
            if ray.error < (_NEAR_RAY if self.near_ray is None else self.near_ray.error):
                self.near_ray = ray
        return None

    def _stalled(self) -> Ending | None:
        reason = self._failure or f"no clear gain since iteration {self.attempt.gains.last}"
        return self._judge_feasibility() or (None if self._begin_with_all_rows() else Ending(Status.stalled, reason))

    def _after_failure(self, furthest: Point | None, work: float, cheap: bool) -> None:
        """Try other scales, or no cliques. If none help, the other phases go on, as long as they clearly gain."""
        attempt, pipeline = self.attempt, self.attempt.pipeline
        if furthest is not None and self._settings.adaptive:
            along_ray = self.near_ray is not None and self.near_ray.error < _SHARP_RAY
            other = widened(pipeline, furthest, along_ray=along_ray) or self._answering(attempt.objected)
            if self._begin_in_scales(other or undecomposed(pipeline) or (in_users_units(pipeline) if cheap else None)):
                return
        if self.former_bests:  # go back to the scales that came nearest on the user's data
            self.former_bests.append(attempt.best or attempt.last)
            nearest = min(self.former_bests, key=lambda sample: sample.on_source.worst)
            attempt = self._begin(nearest.pipeline, None, 1.0)
            attempt.best = nearest
        to_beat = {} if self.near_ray is None else {"ray": self.near_ray.error}
        if attempt.best is not None:
            to_beat |= {"worst": attempt.best.residuals.worst, "eta": attempt.best.residuals.eta}
        attempt.interior_failed = True
        attempt.gains.ration(work, attempt.work, to_beat)

    def _answering(self, objected: Sample | None) -> Pipeline | None:
        """The pipeline with scales that bring out the faint part to which the judge has objected, if there is one."""
        if objected is None:
            return None
        factors = balancing_factors(objected.pipeline.program, objected.point, self._settings.tol)
        return None if factors is None else objected.pipeline.with_factors(factors)

    def _revise_rows(self, sample: Sample, allowed: float) -> bool:
        """Change the pool, if the point violates the rows outside it by more than is allowed."""
        attempt, pipeline = self.attempt, self.attempt.pipeline
        if pipeline.pool.chosen is None:
            return False
        with self._ledger.timing("checks"):
            pool = pipeline.pool.revised(sample.point, lambda: pipeline.undo(sample.point).x, allowed, self._revisions)
        self._scanned, attempt.rows_settled = sample.iteration, pool is None or pool.chosen is None
        if pool is not None:
            attempt.pipeline, attempt.best, self._revisions = pipeline.with_pool(pool), None, self._revisions + 1
            attempt.gains.forget(self._ledger.iterations)
        return pool is not None

    def _begin(self, pipeline: Pipeline, start: Point | None, sigma: float | None, age: int = 0) -> Attempt:
        """A new attempt, with new phases."""
        settled, self._most_feasible = self.attempt.rows_settled, None
        self.attempt = Attempt(pipeline, self._settings, self._ledger, start, sigma, age)
        self.attempt.rows_settled |= settled and not pipeline.storage.factorised
        self._phases = phases_for(self.attempt)
        return self.attempt

    def _begin_in_scales(self, pipeline: Pipeline | None) -> bool:
        if pipeline is None or len(self.former_bests) >= _MOST_RESCALINGS or self._went_back:
            return False
        self.former_bests.append(self.attempt.best or self.attempt.last)
        self._begin(pipeline, None, 1.0)
        return True

    @property
    def _went_back(self) -> bool:
        return self.attempt.interior_failed and bool(self.former_bests)

    def _begin_with_better_rows(self, sample: Sample, allowed: float) -> bool:
        if revised := self._revise_rows(sample, allowed):
            pipeline, self.objection = self.attempt.pipeline, None
            self._begin(pipeline, pipeline.adopt(sample.point, sample.pipeline), None, self.attempt.age)
        return revised

    def _begin_with_all_rows(self) -> bool:
        """If stored rows were left out. Without them the program may be unbounded, or ill-posed."""
        pipeline = self.attempt.pipeline
        if pipeline.pool.chosen is None or pipeline.source.family is not None:
            return False
        self.near_ray, self.objection, self.former_bests = None, None, []
        self._begin(pipeline.with_rows(None).as_given(), None, self._settings.sigma or 1.0, self.attempt.age)
        return True

    def _begin_without_residue(self, program: Program) -> bool:
        """Start over on the stated program, now that a contradiction in it has turned out to be rounding."""
        if self._residues == _MOST_RESIDUES:
            return False
        old, self._residues = self.attempt.pipeline, self._residues + 1
        with self._ledger.timing("setup"):
            pipeline = Pipeline(program, old.context)
        self.near_ray, self.objection, self.former_bests = None, None, []
        self._begin(pipeline, None, self._settings.sigma or 1.0)
        return True

    def _leave_factor(self) -> None:
        old, best, start = self.attempt.pipeline, self.attempt.best, None
        with self._ledger.timing("setup"), contextlib.suppress(TooLargeError):
            new = unfactorised(old, self._settings)
            if best is not None and best.residuals.worst < _USABLE and (point := old.undo(best.point)).factor:
                start = new.apply(restored_point(point, point.factor, old.source.layout, new.source.layout))
            self.objection = None
            self._begin(new, start, (self._settings.sigma or 1.0) if start is None else None, self.attempt.age)


def _infeasibility(sample: Sample) -> float:
    """Of the side that the user stated."""
    return sample.residuals.dual if sample.pipeline.program.dualised else sample.residuals.primal
