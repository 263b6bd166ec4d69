"""Sweeps, with their reviews. This knows kernels only by their state vector, and cones not at all."""

import math
from dataclasses import replace

from ..checks.certificates import PROMISING
from ..checks.monitor import Monitor, Sample
from ..linalg.gram import FactorCache, Gram
from ..prepare import congruence
from ..prepare.pipeline import Pipeline
from ..prepare.widening import FAR, widened
from ..program import Program
from ..program.projection import projection_cost
from ..support import deadline
from ..support.arrays import norm
from ..support.cached import cached_property
from .anderson import CYCLE, Anderson
from .forecast import FIRST_LOOK, Forecast, cost_around_projection, typical_cost
from .kernels.kernel import Kernel
from .kernels.relaxed import Relaxed
from .kernels.sgs_inpadmm import SgsInpadmm
from .kernels.spadmm3c import ConicAdmm3c, ConicSpadmm3c
from .penalty import Penalty, moving_parts
from .polish import polish

REBALANCE_AT = (40, 120, 360, 1080, 3240)
_LONG_RUN = 400  # sweeps; from here on the residuals on the user's data have a say in the scales and in σ
_LARGE = 50_000  # entries; from here on the residuals' passes cost more than their Python
_MOST_LAG = 30.0
_USABLE = 0.1  # another phase's point is a start if its residuals are under this
_SHARP = 1e-9  # a ray with this error in norm, that is still no proof, will not become one in these scales


def choose_kernel(program: Program, method: str, tau: float | None, cache: FactorCache) -> Kernel:
    if method == "auto":
        return Relaxed(program, tau, cache)
    if method == "sgs-inpadmm":
        return SgsInpadmm(program, tau, cache)
    return (ConicSpadmm3c if len(program.h) else ConicAdmm3c)(program, tau, cache)


def method_name(program: Program, method: str) -> str:
    """The paper whose sweep serves a program. The default sweep is that of sGS-inPADMM only with a general Q."""
    general = program.Q is not None and program.Q.diagonal is None
    return method if method != "auto" else "sgs-inpadmm" if general else "spadmm3c"


def _lags(sample: Sample) -> tuple[float, float]:
    """By what factors the primal and the dual residual are larger on the user's data than on the scaled program."""
    user, scaled = sample.on_source, sample.residuals
    primal, dual = user.primal / max(scaled.primal, 1e-300), user.dual / max(scaled.dual, 1e-300)
    return min(max(primal, 1.0), _MOST_LAG), min(max(dual, 1.0), _MOST_LAG)


class AdmmPhase:
    name = "admm"
    _anderson: Anderson  # this and the rest come with the kernel
    _pipeline: Pipeline
    _pace: float

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._settings = monitor, monitor.settings
        self._kernel: Kernel | None = None
        self._forecast = Forecast()
        self._rebalances = [k for k in REBALANCE_AT if k > monitor.age]
        self._sweeps = self._checked = self._polish_from = self._revise_from = 0
        self._answer_from: int | None = None
        self._torn = self._overflowed = False

    def obstacle(self) -> str | None:
        return None

    @cached_property
    def _typical_cost(self) -> float:
        return typical_cost(self._monitor.pipeline.program) if self._settings.method == "auto" else 0.0

    def cost(self) -> float:
        if self._overflowed or self._monitor.stalled:
            return math.inf
        return self._typical_cost if self._sweeps < FIRST_LOOK else self._forecast.bid(self._monitor.target)

    @property
    def _age(self) -> int:
        """The sweeps behind the iterate, those of a warm start included."""
        return self._monitor.age + self._sweeps

    def advance(self) -> None:
        """Sweep up to the next review."""
        monitor, kernel = self._monitor, self._take_up()
        reserve = 2 * projection_cost(kernel.program.groups)  # for this sweep, and for the exact one at the end
        while True:
            self._anderson.begin(kernel.state)
            for _ in range(CYCLE):
                monitor.count("admm", reserve)
                self._torn, self._sweeps = True, self._sweeps + 1
                kernel.sweep(self._pace)
                self._torn = False
            reviewed = self._check_is_due()
            if reviewed and self._review(kernel):
                return
            self._anderson.step(kernel.state)
            # The cap makes the inexact steps' errors summable.
            self._pace = min(self._anderson.residual / CYCLE, 100 * self._sweeps**-1.2)
            if reviewed:
                return

    def halt(self) -> None:
        """An interrupt may have torn a sweep, but any state is a valid start."""
        if self._kernel is not None and self._checked < self._sweeps:
            if self._torn:
                self._kernel.sweep(self._pace)
            self._monitor.record(self._sample(self._kernel))

    def _take_up(self) -> Kernel:
        """The kernel, set up on the first turn, and moved to another phase's point if that is clearly better."""
        monitor, best = self._monitor, self._monitor.best
        foreign = best is not None and best.phase not in (self.name, None)
        better = foreign and best is not None and best.residuals.worst < min(self._forecast.best / 2, _USABLE)
        if self._kernel is None or better:
            start = best if better else monitor.warm
            with monitor.timing("setup"):
                if self._kernel is None:
                    deadline.require(projection_cost(monitor.pipeline.program.groups))
                    monitor.pipeline = monitor.pipeline.with_hidden_faces()
                self._restart(start)
            if better and best is not None:
                self._forecast.note(monitor.work, best.residuals.worst)
        assert self._kernel is not None
        return self._kernel

    def _restart(self, start: Sample | None) -> None:
        """Go on from a sample, on the monitor's pipeline, which may have changed."""
        monitor, settings, pipeline = self._monitor, self._settings, self._monitor.pipeline
        point, sigma = pipeline.program.origin(), monitor.first_sigma
        if start is not None:
            point = pipeline.adopt(start.point, start.pipeline)
            sigma = start.sigma * start.pipeline.sigma_unit / pipeline.sigma_unit
        self._checked = self._sweeps
        if self._kernel is None or self._pipeline is not pipeline:
            self._kernel, self._anderson = None, Anderson(0)  # free their memory first
            self._kernel = choose_kernel(
                self._consistent_program(), settings.method, settings.tau, pipeline.context.cache
            )
            self._anderson = Anderson(self._kernel.state.size, None if settings.accelerate else 0)
            self._pipeline, self._booked = pipeline, 0.0
        self._kernel.start(point, sigma)
        self._kernel.projection.tracking, self._kernel.projection.timings = settings.accelerate, monitor.ledger.timings
        self._anderson.reset()
        self._penalty = Penalty(self._age, *moving_parts(pipeline.program, point))
        self._residual_per_pace, self._lags = math.inf, (1.0, 1.0)
        self._pace = min(1.0, monitor.sample(point, sigma).residuals.eta) / 10

    def _consistent_program(self) -> Program:
        """Dependent rows that disagree by rounding would blow their multipliers up. More than that may be a proof."""
        pipeline, program = self._monitor.pipeline, self._monitor.pipeline.program
        self._gram = Gram(program.A, pipeline.context.cache)
        reached = program.A @ (program.A.T @ self._gram.solve(program.b))
        deadline.require()
        mismatch = program.b - reached
        if norm(mismatch) > self._settings.tol / 2:
            for _ in range(2):
                mismatch -= self._gram.solve(program.A @ (program.A.T @ mismatch))
            self._monitor.try_ray(replace(program.origin(), y=mismatch))
        elif norm(mismatch) > 1e-13:
            return replace(program, b=reached)
        return program

    def _check_is_due(self) -> bool:
        """Residuals cost about two sweeps, so they wait for a review, or for the pace to say that they may pass."""
        waited = self._sweeps - self._checked
        promising = self._residual_per_pace * self._pace <= 1.5 * self._monitor.target
        routine = min(max(self._sweeps // 10, 20 if self._pipeline.program.size > _LARGE else 10), 50)
        return waited >= 10 and (promising or waited >= routine or self._age >= self._penalty.due)

    def _sample(self, kernel: Kernel) -> Sample:
        return replace(self._monitor.sample(kernel.point(), kernel.sigma), tracked=True)

    def _review(self, kernel: Kernel) -> bool:
        """Judge the iterate, and adapt to it. True if the state was changed, or is of no more use."""
        monitor = self._monitor
        self._book(kernel)
        with monitor.timing("checks"):
            sample = self._sample(kernel)
            if self._revise_rows(sample):
                return True
            monitor.offer(sample, kernel.exact_point)
        worst = sample.residuals.worst
        self._residual_per_pace, self._overflowed = worst / max(self._pace, 1e-300), not math.isfinite(worst)
        self._forecast.note(monitor.work, worst)
        if self._overflowed or self._follow_ray(sample):
            return True
        if not self._settings.adaptive:
            return False
        return self._answer_objection(sample) or self._rebalance(sample) or self._adapt_penalty(kernel, sample)

    def _answer_objection(self, sample: Sample) -> bool:
        """Change the scales for an objection that more sweeps have not answered. True if they have changed."""
        monitor = self._monitor
        if monitor.objected is not sample:
            return False
        if self._answer_from is None:
            self._answer_from = self._sweeps + max(FIRST_LOOK, self._sweeps // 4)
        if self._sweeps < self._answer_from:
            return False
        self._answer_from = 2 * self._sweeps
        with monitor.timing("setup"):
            if (other := monitor.answering_scales()) is None:
                return False
            monitor.pipeline = other
            self._restart(sample)
        return True

    def _revise_rows(self, sample: Sample) -> bool:
        """Look at the rows outside the working set, ever more rarely. True if the set has changed."""
        monitor, worst = self._monitor, sample.residuals.worst
        if not math.isfinite(worst) or (self._age < self._revise_from and worst > monitor.settings.tol):
            return False
        self._revise_from = self._age + max(10, self._age // 8)
        if not monitor.revise_rows(sample):
            return False
        with monitor.timing("setup"):
            self._forecast = Forecast()
            self._forecast.note(monitor.work, worst)
            self._restart(sample)
        monitor.note(monitor.sample(monitor.pipeline.adopt(sample.point, sample.pipeline), sample.sigma))
        return True

    def _book(self, kernel: Kernel) -> None:
        """Add the modelled seconds of the sweeps since the last check to the monitor's."""
        around = cost_around_projection(kernel.program, self._gram.coupled * (self._gram.kind == "dense"))
        self._monitor.work += kernel.projection.work - self._booked + (self._sweeps - self._checked) * around
        self._booked, self._checked = kernel.projection.work, self._sweeps

    def _follow_ray(self, sample: Sample) -> bool:
        """Sharpen a promising ray, or correct the scales if the iterate has left them. True after a correction."""
        monitor = self._monitor
        if monitor.ray_error < PROMISING and self._sweeps >= self._polish_from:
            with monitor.timing("checks"):
                polish(monitor, max(100, self._sweeps // 2), monitor.work / self._sweeps)
            self._polish_from = 2 * self._sweeps
            if monitor.ray is not None and monitor.ray.error < _SHARP and self._settings.adaptive:
                far_out = monitor.ray.point * (1 / _SHARP / monitor.ray.length)
                return monitor.begin_again(widened(monitor.pipeline, far_out, along_ray=True))
        outgrown = monitor.ray is None and max(norm(sample.point.x), norm(sample.point.y)) > 10 * FAR
        if outgrown and self._settings.adaptive:
            return monitor.begin_again(widened(monitor.pipeline, sample.point, along_ray=False))
        return False

    def _adapt_penalty(self, kernel: Kernel, sample: Sample) -> bool:
        (x, s), errors = moving_parts(kernel.program, sample.point), sample.residuals
        if self._age >= max(self._penalty.due, _LONG_RUN):
            self._lags = _lags(sample)
        primal, dual = errors.primal * self._lags[0], errors.dual * self._lags[1]
        sigma = self._penalty.review(self._age, x, s, primal, dual, kernel.sigma)
        if sigma == kernel.sigma:
            return False
        kernel.set_sigma(sigma)
        self._anderson.reset()
        return True

    def _rebalance(self, sample: Sample) -> bool:
        """Refit the congruence to the iterate, if one is due and there is a clear gain."""
        if not self._rebalances or self._age < self._rebalances[0]:
            return False
        del self._rebalances[0]
        monitor, pipeline = self._monitor, self._pipeline
        # Near the end, or where it means a large new factor, a new scaling costs more than it saves.
        costly = len(pipeline.program.h) > 0 or (self._gram.kind != "diagonal" and self._gram.coupled > 3000)
        if costly or sample.residuals.worst < 10 * monitor.target or monitor.ray_error < 1:
            return False
        # Each refit takes the scales further from the user's, in which the answer has to hold too.
        if self._age >= _LONG_RUN and sample.on_source.worst > sample.residuals.worst:
            return False
        with monitor.timing("setup"):
            if (factors := congruence.from_iterate(pipeline.program, sample.point)) is None:
                return False
            monitor.pipeline = pipeline.with_factors(factors)
            self._restart(sample)
        return True
