"""Judging the points that any phase produces: the stopping test, the certificates, the limits and the best iterate."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..checks import certificates
from ..checks.certificates import Ray
from ..checks.residuals import Residuals, residuals
from ..prepare.pipeline import Pipeline
from ..program import Point
from ..settings import Settings
from ..status import Status

PATIENCE = 5000  # the fewest iterations without a clear gain that make a stall


@dataclass(frozen=True)
class Sample:
    """A point of a pipeline's prepared program, and its residuals there."""

    pipeline: Pipeline
    point: Point
    residuals: Residuals
    sigma: float
    iteration: int
    phase: str


class Stop(Exception):  # it ends the search from any depth, and is no error
    """The run is over. `point` and `residuals`, on the user's program, come with `optimal`; `ray` with a verdict."""

    def __init__(
        self,
        status: Status,
        *,
        reason: str = "",
        point: Point | None = None,
        residuals: Residuals | None = None,
        ray: Ray | None = None,
    ) -> None:
        self.status, self.reason, self.point, self.residuals, self.ray = status, reason, point, residuals, ray


class Monitor:
    """`observe` sees every sample, and may return a reason to stop."""

    def __init__(self, settings: Settings, started: float, observe: Callable[["Monitor", Sample], str | None]) -> None:
        self.settings, self.started, self._observe = settings, started, observe
        self.iterations = 0
        self.phase = "admm"
        self.timings: dict[str, float] = defaultdict(float)
        self.history: list[tuple[float, ...]] = []
        self.last: Sample | None = None
        self.best: Sample | None = None
        self.handicap = 1.0  # how much worse the user's residuals were than the scaled ones, when last compared
        self.ray: Ray | None = None  # the best that the last sample suggested
        self.progressed = 0  # the iteration of the last clear gain
        self._records = dict.fromkeys(("worst", "eta", "ray"), math.inf)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def target(self) -> float:
        """What the scaled residuals must reach."""
        return self.settings.tol / self.handicap

    @property
    def ray_error(self) -> float:
        return math.inf if self.ray is None else self.ray.error

    @property
    def stalled(self) -> bool:
        """No new best for most of the run, and no clear fall in the typical residual either, as after a lucky dip."""
        k = self.iterations
        if k - self.progressed < max(PATIENCE, 2 * k // 3):
            return False
        steps, _, primal, dual = np.array(self.history).T[:4]
        errors = np.maximum(primal, dual)
        recent, earlier = errors[steps > 2 * k / 3], errors[(steps > k / 3) & (steps <= 2 * k / 3)]
        if earlier.size and np.median(recent) < np.median(earlier) / 2:
            self.progressed = k // 2  # look again when the run is half as long again
        return self.progressed != k // 2

    @contextlib.contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Book the time spent inside, less what is booked there to other phases."""
        started = time.perf_counter() - sum(self.timings.values())
        try:
            yield
        finally:
            self.timings[phase] += time.perf_counter() - sum(self.timings.values()) - started

    def check_limits(self) -> None:
        if self.iterations >= self.settings.max_iter:
            raise Stop(Status.max_iter)
        if self.settings.time_limit is not None and self.seconds >= self.settings.time_limit:
            raise Stop(Status.time_limit)

    def count(self, phase: str) -> None:
        """Count the iteration that is about to be taken, if the limits allow it."""
        self.check_limits()
        self.phase = phase
        self.iterations += 1

    def sample(self, pipeline: Pipeline, point: Point, sigma: float, *, cones: bool = False) -> Sample:
        """Measure a point. `cones` is for one that no projection made, and that may lie outside them."""
        scaled = residuals(pipeline.program, point, cones=cones)
        return Sample(pipeline, point, scaled, sigma, self.iterations, self.phase)

    def record(self, sample: Sample) -> None:
        pipeline, scaled, sigma = sample.pipeline, sample.residuals, sample.sigma
        if math.isfinite(scaled.worst):
            self.last = sample
            if self.best is None or scaled.worst <= self.best.residuals.worst:
                self.best = sample
            values = pipeline.value(scaled.objective), pipeline.value(scaled.dual_objective)
            self.history.append((self.iterations, self.seconds, scaled.primal, scaled.dual, scaled.gap, *values, sigma))
            self._note_progress("worst", scaled.worst)
            self._note_progress("eta", scaled.eta)

    def offer(self, sample: Sample, exact: Callable[[], Point] | None = None) -> Sample:
        """Judge a point, and raise `Stop` if the run is over. `exact` replaces one that rests on inexact steps."""
        if not math.isfinite(sample.residuals.worst):
            return sample
        directions = self._directions(sample)
        self.record(sample)
        if reason := self._observe(self, sample):
            raise Stop(Status.interrupted, reason=reason)
        if sample.residuals.worst <= self.settings.tol:
            with self.timing("finish"):
                self._confirm(sample, exact)
        self.ray = None
        for direction in directions:
            self.try_ray(sample.pipeline, direction)
        return sample

    def _directions(self, sample: Sample) -> list[Point]:
        """What may be a ray. Along one, the dual objective passes the primal one and the residuals stop falling."""
        scaled, before = sample.residuals, self.last
        crossed = scaled.dual_objective > scaled.objective and scaled.gap > 1e-3
        if crossed and before and before.pipeline is sample.pipeline and scaled.worst > before.residuals.worst / 1.2:
            return [sample.point - before.point, sample.point]
        return []

    def _confirm(self, sample: Sample, exact: Callable[[], Point] | None) -> None:
        pipeline, tol = sample.pipeline, self.settings.tol
        worst = residuals(pipeline.source, pipeline.undo(sample.point), cones=False).worst
        self.handicap = max(1.0, worst / max(sample.residuals.worst, 1e-300))
        if worst > tol:
            return
        point = sample.point if exact is None else exact()
        if exact is not None and not residuals(pipeline.program, point, cones=False).worst <= tol:
            return
        point = pipeline.undo(point)
        final = residuals(pipeline.source, point)
        if final.worst <= tol:
            raise Stop(Status.optimal, point=point, residuals=final)

    def try_ray(self, pipeline: Pipeline, direction: Point) -> None:
        if (ray := certificates.best_ray(pipeline.program, direction)) is None:
            return
        if ray.error < self.ray_error:
            self.ray = ray
        self._note_progress("ray", ray.error)
        if ray.error <= certificates.CONCLUSIVE:
            source, point = pipeline.source, pipeline.undo(ray.point)
            if certificates.holds(source, point, ray.farkas):
                value = source.dual_value(point) if ray.farkas else -source.c.dot(point.x)
                status = Status.infeasible if ray.farkas else Status.unbounded
                raise Stop(status, ray=replace(ray, point=point * (1 / value)))

    def _note_progress(self, kind: str, error: float) -> None:
        if error < 0.9 * self._records[kind]:
            self._records[kind], self.progressed = error, self.iterations
