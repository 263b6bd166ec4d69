"""The one loop. It knows kernels only by their state vector, and cones not at all."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import norm
from ..prepare.pipeline import Pipeline
from ..program import Point
from ..status import Status
from . import low_rank
from .anderson import CYCLE, Anderson
from .kernel import Kernel
from .monitor import Monitor, Sample, Stop
from .penalty import Penalty, moving_parts
from .polish import PROMISING, polish
from .relaxed import Relaxed
from .second_phase import SecondPhase
from .sgs_inpadmm import SgsInpadmm
from .spadmm3c import ConicAdmm3c, ConicSpadmm3c

BY_THE_USER = "by the user"
REBALANCE_AT = (40, 120, 360, 1080, 3240)
_LARGE = 50_000  # entries; from here on the residuals' passes cost more than their Python


def choose_kernel(pipeline: Pipeline, method: str, tau: float | None) -> Kernel:
    program = pipeline.program
    if method == "auto":
        return Relaxed(program, tau, pipeline.cache)
    if method == "sgs-inpadmm":
        return SgsInpadmm(program, tau, pipeline.cache)
    return (ConicSpadmm3c if len(program.h) else ConicAdmm3c)(program, tau, pipeline.cache)


class Loop:
    """`age` is how many iterations went into the starting point; the schedules go on from there."""

    def __init__(self, pipeline: Pipeline, monitor: Monitor, age: int) -> None:
        self.pipeline, self.monitor, self.settings, self._age = pipeline, monitor, monitor.settings, age
        self.kernel: Kernel | None = None
        self._second = SecondPhase(monitor)
        self._polish_from = 0
        self._rebalances = [k for k in REBALANCE_AT if k > age]
        self._work, self._checked = 0.0, 0
        self.method = "spadmm3c" if self.settings.method == "auto" else self.settings.method

    def run(self, point: Point | None, sigma: float) -> Stop:
        """Iterate from a point of the prepared program, or from nothing, until the monitor says stop."""
        origin = self.pipeline.program.origin()
        self.monitor.last = self.monitor.sample(self.pipeline, origin if point is None else point, sigma)
        try:
            kernel = self._begin(point, sigma)
            while True:
                self._anderson.begin(kernel.state)
                for _ in range(CYCLE):
                    self.monitor.count("admm")
                    kernel.sweep(self._pace)
                if self._check_is_due() and self._review(kernel):
                    assert self.kernel is not None
                    kernel = self.kernel
                    continue
                self._anderson.step(kernel.state)
                self._follow_pace()
        except Stop as stop:
            return self._end(stop.with_traceback(None))  # its frames would keep the kernel's arrays alive
        except np.linalg.LinAlgError as error:
            self._retire()
            return Stop(Status.stalled, reason=str(error))
        except KeyboardInterrupt:
            return self._end(Stop(Status.interrupted, reason=BY_THE_USER), torn=True)

    def _begin(self, point: Point | None, sigma: float) -> Kernel:
        pipeline, monitor, settings = self.pipeline, self.monitor, self.settings
        start = pipeline.program.origin() if point is None else point
        if pipeline.contradiction is not None:
            monitor.try_ray(pipeline, replace(pipeline.program.origin(), y=pipeline.contradiction))
        if settings.method == "auto" and settings.accelerate:
            with monitor.timing("low-rank start"):
                start, sigma = low_rank.start(pipeline, monitor, point) or (start, sigma)
        with monitor.timing("setup"):
            return self._restart(start, sigma)

    def _restart(self, point: Point, sigma: float) -> Kernel:
        self._checked = self.monitor.iterations
        if self.kernel is None or self.kernel.program is not self.pipeline.program:
            self._retire()
            self.kernel = choose_kernel(self.pipeline, self.settings.method, self.settings.tau)
            self._anderson = Anderson(self.kernel.state.size, None if self.settings.accelerate else 0)
        self.kernel.start(point, sigma)
        self.kernel.projection.tracking, self.kernel.projection.timings = self.settings.accelerate, self.monitor.timings
        self._anderson.reset()
        self._penalty = Penalty(self._age + self.monitor.iterations, *moving_parts(self.pipeline.program, point))
        self._yield = math.inf
        self._pace = min(1.0, self.monitor.sample(self.pipeline, point, sigma).residuals.eta) / 10
        return self.kernel

    def _retire(self) -> None:
        """Book the kernel's work, and free its memory."""
        if self.kernel is not None:
            self._work += self.kernel.projection.work
            self.method, self.kernel = self.kernel.name, None
            self._anderson = Anderson(0)

    def _follow_pace(self) -> None:
        # The cap makes the inexact steps' errors summable.
        cap = 100 * self.monitor.iterations**-1.2
        self._pace = min(self._anderson.residual / CYCLE, cap)

    def _check_is_due(self) -> bool:
        """Residuals cost about two sweeps, so they wait for a review, or for the pace to say that they may pass."""
        k = self.monitor.iterations
        waited = k - self._checked
        promising = self._yield * self._pace <= 1.5 * self.monitor.target
        routine = min(max(k // 10, 20 if self.pipeline.program.size > _LARGE else 10), 50)
        return waited >= 10 and (promising or waited >= routine or k + self._age >= self._penalty.due)

    def _review(self, kernel: Kernel) -> bool:
        """Judge the iterate, and adapt to it. True if the state was changed."""
        monitor, k = self.monitor, self.monitor.iterations
        with monitor.timing("checks"):
            sample = monitor.offer(monitor.sample(self.pipeline, kernel.point(), kernel.sigma), kernel.exact_point)
        self._checked, self._yield = k, sample.residuals.worst / max(self._pace, 1e-300)
        if not math.isfinite(sample.residuals.worst):
            raise Stop(Status.stalled, reason="the iterates overflowed")
        if monitor.ray_error < PROMISING and k >= self._polish_from:
            with monitor.timing("checks"):
                polish(self.pipeline, monitor, max(100, k // 2))
            self._polish_from = 2 * k
        stalled = monitor.stalled
        if self.settings.newton and (better := self._second.consider(sample, self._spent(kernel), stalled)):
            self._restart(better.point, _balanced_sigma(better))
            return True
        if stalled and monitor.progressed < k:
            raise Stop(Status.stalled, reason=f"no clear gain since iteration {monitor.progressed}")
        if not self.settings.adaptive:
            return False
        if self._rebalance(sample):
            return True
        (x, s), errors = moving_parts(kernel.program, sample.point), sample.residuals
        sigma = self._penalty.review(k + self._age, x, s, errors.primal, errors.dual, kernel.sigma)
        if sigma == kernel.sigma:
            return False
        kernel.set_sigma(sigma)
        self._anderson.reset()
        return True

    def _rebalance(self, sample: Sample) -> bool:
        if not self._rebalances or sample.iteration + self._age < self._rebalances[0]:
            return False
        del self._rebalances[0]
        old, program = self.pipeline, self.pipeline.program
        # Near the end, or where it means a large new factor, a new scaling costs more than it saves.
        costly = len(program.h) > 0 or (old.gram.kind != "diagonal" and old.gram.coupled > 3000)
        if costly or sample.residuals.worst < 10 * self.monitor.target or self.monitor.ray_error < 1:
            return False
        with self.monitor.timing("setup"):
            if (new := old.rebalanced(sample.point)) is None:
                return False
            self.pipeline = new
            point = new.scaling.apply(old.scaling.undo(sample.point))
            self._restart(point, sample.sigma * old.sigma_unit / new.sigma_unit)
        return True

    def _spent(self, kernel: Kernel) -> float:
        """The modelled seconds of all sweeps so far."""
        program = kernel.program
        sweep = 6e-5 + 1e-8 * kernel.state.size + 5e-9 * (program.A.nnz + program.G.nnz)
        if self.pipeline.gram.kind == "dense":
            sweep += 5e-10 * self.pipeline.gram.coupled**2
        return self._work + kernel.projection.work + self.monitor.iterations * sweep

    def _end(self, stop: Stop, *, torn: bool = False) -> Stop:
        """Record where the kernel got to. An interrupt may have torn a sweep, but any state is a valid start."""
        kernel, monitor = self.kernel, self.monitor
        unchecked = monitor.phase == "admm" and self._checked < monitor.iterations
        if kernel is not None and unchecked and not stop.status.conclusive:
            if torn:
                kernel.sweep(self._pace)
            monitor.record(monitor.sample(self.pipeline, kernel.point(), kernel.sigma))
        self._retire()
        return stop


def _balanced_sigma(sample: Sample) -> float:
    return min(max((norm(sample.point.x) + 1e-6) / (norm(sample.point.s) + norm(sample.point.z) + 1e-6), 1e-4), 1e4)
