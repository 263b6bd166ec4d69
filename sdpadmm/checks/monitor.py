"""Judging the points that any phase produces: the stopping test, the certificates, the limits and the best iterate."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from ..prepare.pipeline import Pipeline
from ..prepare.working_set import revised
from ..program import Point, Program
from ..settings import Settings
from ..status import PATIENCE, Status
from ..support import deadline
from ..support.arrays import norm
from ..support.cached import cached_property
from . import certificates, optimality
from .certificates import Ray
from .entrywise import balancing_factors
from .optimality import Objection
from .residuals import Residuals, residuals

_HINT = 1e-4  # a ray with this error in norm speaks against any optimum nearby
_MOST_RESTARTS = 4
_AFTER_FAILURE = 1.0  # times the cost of a failed interior-point run, for each clear gain of the other phases
_CLEAR_GAIN = 2.0
_OUTSIDE = 0.3  # of a point's error, that may come from rows outside the working set


@dataclass(frozen=True)
class Sample:
    """A point of a pipeline's prepared program, and its residuals there. `phase` is None for a starting point."""

    pipeline: Pipeline
    point: Point
    residuals: Residuals
    sigma: float
    iteration: int
    phase: str | None
    tracked: bool = False  # it rests on an inexact projection

    @cached_property
    def on_source(self) -> Residuals:
        """On the user's data, without the terms that need a factorisation."""
        return residuals(self.pipeline.source, self.pipeline.undo(self.point), cones=False)


@dataclass
class Stop(Exception):  # it ends the search from any depth, and is no error
    """The run is over. `point` and `residuals`, on the user's program, come with `optimal`; `ray` with a verdict."""

    status: Status
    reason: str = ""
    sample: Sample | None = None
    point: Point | None = None
    residuals: Residuals | None = None
    ray: Ray | None = None
    source: Program | None = None  # of the ray

    __hash__ = Exception.__hash__


class Restart(Exception):
    """The monitor has begun again with other inequalities, so the driver makes new phases."""


class Ledger:
    """The iterations and the time of a solve, over all of its runs."""

    def __init__(self, started: float) -> None:
        self._started = started
        self.iterations = 0
        self.timings: dict[str, float] = defaultdict(float)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @contextlib.contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Book the time spent inside, less what is booked there to other stages."""
        started = time.perf_counter() - sum(self.timings.values())
        try:
            yield
        finally:
            self.timings[stage] += time.perf_counter() - sum(self.timings.values()) - started


class Monitor:
    """All that the phases of a run share. `observe` sees every sample, and may return a reason to stop.

    `age` is how many iterations went into the warm start; schedules go on from there.
    """

    def __init__(
        self, pipeline: Pipeline, settings: Settings, ledger: Ledger, observe: Callable[[Sample], str | None]
    ) -> None:
        self.pipeline = pipeline
        self.settings, self.ledger, self.timing, self._observe = settings, ledger, ledger.timing, observe
        self.phase: str | None = None  # the driver names the one that runs
        self.stage = "admm"  # and the phase says what it is doing
        self.history: list[tuple[float, ...]] = []
        self.age, self.attempts, self.retreated = 0, 1, False
        self.revisions, self._scanned = 0, -1  # of the working set, and the iteration of the last look at it
        self.rows_in_flux = pipeline.leaves_rows_out  # only sweeps can follow a set that keeps changing
        self.former_bests: list[Sample] = []  # of the earlier attempts
        self.hint: Ray | None = None  # the best ray that was good in norm, but no proof
        self.objection: Objection | None = None  # to the last point that met η
        self.beginnings = 0
        self.failed_work = 0.0  # the modelled seconds of the last interior-point run, if it gave no verdict
        self.begin(None, settings.sigma or 1.0)

    def begin(self, point: Point | None, sigma: float | None) -> None:
        """Start afresh, from a point of the prepared program or from nothing."""
        self.beginnings += 1
        self.phase, self.work = None, 0.0  # `work` is the modelled seconds of the sweeps, or of a factor's steps
        self.last = self.sample(self.pipeline.program.origin() if point is None else point, sigma)
        self.warm, self.first_sigma = None if point is None else self.last, self.last.sigma
        self.best: Sample | None = None
        self.objected: Sample | None = None  # the point of the last objection
        self.handicap = 1.0  # how much worse the user's residuals were than the scaled ones, when last compared
        self.ray: Ray | None = None  # the best that the last sample suggested
        self.progressed = self._begun = self.iterations  # the iteration of the last clear gain, and the first
        self._records = dict.fromkeys(("worst", "eta", "ray"), math.inf)
        self._cleared, self._gained_at = dict(self._records), 0.0  # the errors and the work at the last clear gains

    @property
    def iterations(self) -> int:
        return self.ledger.iterations

    @property
    def target(self) -> float:
        """What the scaled residuals must reach."""
        return self.settings.tol / self.handicap

    @property
    def ray_error(self) -> float:
        return math.inf if self.ray is None else self.ray.error

    @property
    def out_of_patience(self) -> bool:
        """Where the interior-point phase has failed, the others seldom succeed, and have to keep gaining by much."""
        return 0 < _AFTER_FAILURE * self.failed_work < self.work - self._gained_at

    @property
    def stalled(self) -> bool:
        """No new best for most of the run, and no clear fall in the typical residual either, as after a lucky dip."""
        if self.out_of_patience:
            return True
        length = self.iterations - self._begun
        if self.iterations - self.progressed < max(PATIENCE, 2 * length // 3):
            return False
        steps, _, primal, dual = np.array(self.history).reshape(-1, 8).T[:4]
        share, errors = (steps - self._begun) / length, np.maximum(primal, dual)
        recent, earlier = errors[share > 2 / 3], errors[(share > 1 / 3) & (share <= 2 / 3)]
        if earlier.size and recent.size and np.median(recent) < np.median(earlier) / 2:
            self.progressed = self._begun + length // 2  # look again when the run is half as long again
            return False
        return True

    def count(self, stage: str, seconds: float = 0.0) -> None:
        """Count the iteration that is about to be taken, if the limits allow one of these modelled seconds."""
        if self.iterations >= self.settings.max_iter:
            raise Stop(Status.max_iter)
        deadline.require(seconds)
        self.stage = stage
        self.ledger.iterations += 1

    def sample(self, point: Point, sigma: float | None = None, *, cones: bool = False) -> Sample:
        """Measure a point. `cones` is for one that may lie outside them. By default σ balances its two sides."""
        if sigma is None:
            sigma = min(max((norm(point.x) + 1e-6) / (norm(point.s) + norm(point.z) + 1e-6), 1e-4), 1e4)
        scaled = residuals(self.pipeline.program, point, cones=cones)
        return Sample(self.pipeline, point, scaled, sigma, self.iterations, self.phase)

    def record(self, sample: Sample) -> None:
        pipeline, scaled = sample.pipeline, sample.residuals
        if math.isfinite(scaled.worst):
            self.last = sample
            if self.best is None or scaled.worst <= self.best.residuals.worst:
                self.best = sample
            errors = scaled.primal, scaled.dual, scaled.gap
            values = pipeline.value(scaled.objective), pipeline.value(scaled.dual_objective)
            self.history.append((self.iterations, self.ledger.seconds, *errors, *values, sample.sigma))
            self._note_progress("worst", scaled.worst)
            self._note_progress("eta", scaled.eta)

    def note(self, sample: Sample) -> None:
        """Record a point, and show it to the observer."""
        self.record(sample)
        if reason := self._observe(sample):
            raise Stop(Status.interrupted, reason)

    def offer(self, sample: Sample, exact: Callable[[], Point] | None = None, *, rays: bool = True) -> Sample:
        """Judge a point, and raise `Stop` if the run is over. `exact` replaces one that rests on inexact steps."""
        if not math.isfinite(sample.residuals.worst):
            return sample
        directions = self._directions(sample) if rays else []
        self.note(sample)
        if sample.residuals.worst <= self.settings.tol:
            with self.timing("finish"):
                self.confirm(sample, exact)
        self.ray = None
        for direction in directions:
            self.try_ray(direction)
        return sample

    def try_warm_start(self) -> None:
        """Raise `Stop` if the starting point is an answer already."""
        if self.last.residuals.worst <= self.settings.tol:
            self.record(self.last)
            self.confirm(self.last)

    def _directions(self, sample: Sample) -> list[Point]:
        """What may be a ray. Along one, the dual objective passes the primal one and the residuals stop falling."""
        scaled, before = sample.residuals, self.last
        crossed = scaled.dual_objective > scaled.objective and scaled.gap > 1e-3
        stuck = before.pipeline is sample.pipeline and scaled.worst > before.residuals.worst / 1.2
        return [sample.point - before.point, sample.point] if stuck and (crossed or self.objection) else []

    def confirm(self, sample: Sample, exact: Callable[[], Point] | None = None) -> None:
        """Raise `Stop` if a point that meets η on the prepared program is an answer on the user's."""
        pipeline, tol = sample.pipeline, self.settings.tol
        if pipeline is self.pipeline and sample.iteration != self._scanned and self.revise_rows(sample):
            self._restart(self.pipeline, self.pipeline.adopt(sample.point, pipeline))
        point, worst = pipeline.undo(sample.point), sample.on_source.worst
        if worst <= tol and self._objects(sample, optimality.hidden_error(pipeline, point, tol)):
            return
        self.handicap = max(1.0, worst / max(sample.residuals.worst, 1e-300))
        if worst > tol:
            return
        if exact is not None:
            if not residuals(pipeline.program, point := exact(), cones=False).worst <= tol:
                return
            point = pipeline.undo(point)
        if not (final := residuals(pipeline.source, point)).worst <= tol:
            return
        point = optimality.lifted(pipeline, point, tol)
        if not self._objects(sample, optimality.unmet_constraint(pipeline, point, tol)):
            raise Stop(Status.optimal, sample=sample, point=point, residuals=final)

    def revise_rows(self, sample: Sample) -> bool:
        """Change the pipeline's working set, if the rows outside it account for much of the point's error."""
        if not self.pipeline.leaves_rows_out:
            return False
        with self.timing("checks"):
            other = revised(self.pipeline, sample.point, _OUTSIDE * sample.residuals.worst, self.revisions)
        self._scanned, self.rows_in_flux = sample.iteration, other is not None and other.leaves_rows_out
        if other is None:
            return False
        self.pipeline, self.revisions, self.best, self.progressed = other, self.revisions + 1, None, self.iterations
        self._records = dict.fromkeys(self._records, math.inf)
        self._cleared = dict(self._records)
        return True

    def take_all_rows(self) -> None:
        """Raise `Restart` if stored rows were left out. Without them the program may be unbounded, or ill-posed."""
        if self.pipeline.rows is not None:
            self.hint, self.rows_in_flux, self.former_bests, self.retreated = None, False, [], False
            self._restart(self.pipeline.with_rows(None).as_given(), None)

    def _restart(self, pipeline: Pipeline, point: Point | None) -> NoReturn:
        self.hand_over(pipeline, point)
        raise Restart

    def _objects(self, sample: Sample, objection: Objection | None) -> bool:
        if objection is not None:
            self.objection, self.objected = objection, sample
            self.handicap = max(1.0, self.settings.tol * objection.excess / max(sample.residuals.worst, 1e-300))
        return objection is not None

    def answering_scales(self) -> Pipeline | None:
        """The pipeline with scales that bring out the faint part to which the judge has objected, if there is one."""
        if self.objected is None or not self.settings.adaptive:
            return None
        pipeline = self.objected.pipeline
        factors = balancing_factors(pipeline.program, self.objected.point, self.settings.tol)
        return None if factors is None else pipeline.with_factors(factors)

    def try_ray(self, direction: Point) -> None:
        """Raise `Stop` if a direction of the prepared program gives a certificate."""
        for ray in certificates.rays_along(self.pipeline.program, direction):
            self._note_progress("ray", ray.error)
            if (proof := certificates.proof(self.pipeline, ray)) is not None:
                status = Status.infeasible if ray.farkas else Status.unbounded
                raise Stop(status, ray=replace(ray, point=proof), source=self.pipeline.source)
            if not ray.farkas:
                self.take_all_rows()
            if ray.error < self.ray_error:
                self.ray = ray
            if ray.error < (_HINT if self.hint is None else self.hint.error):
                self.hint = ray

    def begin_again(self, pipeline: Pipeline | None) -> bool:
        """Start over with other scales, if there are any and that has not been tried too often.

        The driver then makes new phases.
        """
        if pipeline is None or self.retreated or self.attempts > _MOST_RESTARTS:
            return False
        self.former_bests.append(self.best or self.last)
        self.pipeline, self.attempts, self.age = pipeline, self.attempts + 1, 0
        self.begin(None, 1.0)
        return True

    def hand_over(self, pipeline: Pipeline, point: Point | None) -> None:
        """Go on with another storage or other rows. The driver then makes new phases."""
        self.pipeline, self.objection, self.failed_work = pipeline, None, 0.0
        self.begin(point, (self.settings.sigma or 1.0) if point is None else None)

    def retreat(self, failed_work: float) -> None:
        """No other scales have helped. Go back, for good, to the attempt that came nearest on the user's data."""
        if self.former_bests and not self.retreated:
            nearest = min([*self.former_bests, self.best or self.last], key=lambda sample: sample.on_source.worst)
            self.former_bests.append(self.best or self.last)
            self.pipeline, self.attempts, self.retreated = nearest.pipeline, self.attempts + 1, True
            self.begin(None, 1.0)
            self.best = nearest
        self.failed_work, self._gained_at = failed_work, self.work
        self._cleared["ray"] = math.inf if self.hint is None else self.hint.error
        if self.best is not None:
            self._cleared.update(worst=self.best.residuals.worst, eta=self.best.residuals.eta)

    def _note_progress(self, kind: str, error: float) -> None:
        if error < 0.9 * self._records[kind]:
            self._records[kind], self.progressed = error, self.iterations
        if error < self._cleared[kind] / _CLEAR_GAIN:
            self._cleared[kind], self._gained_at = error, self.work
