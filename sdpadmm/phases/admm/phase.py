"""Sweeps, with their reviews. This knows kernels only by their state vector, and cones not at all."""

import math
from collections.abc import Generator

from ...checks.certificates import PROMISING
from ...checks.judge import Sample
from ...linalg.cache import FactorCache
from ...linalg.gram import Gram
from ...prepare import congruence
from ...prepare.pipeline import Pipeline
from ...prepare.widening import FAR
from ...program import Point, Program
from ...program.projection import projection_cost
from ...support import deadline
from ...support.arrays import Array, norm
from ...support.cached import cached_property
from ...support.records import replace
from ..exchange.attempt import Attempt
from ..exchange.events import Direction, Event, FacesNeeded, FarOut, RowsNeeded, Turn, Unbalanced, offer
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
_RAREST = 50  # sweeps between two checks
_PROMISING_CHECK = 1.5  # times the target; a residual that is foreseen to be under this is measured at once
_SUMMABLE = 100.0  # times k^-1.2, a cap on the inexact steps' errors that makes them summable
_EXACT = 1e-13  # a mismatch of dependent rows that does no harm
_MANY_ROWS = 3000  # that share entries; a new factor for them costs more than a refit gains
_LEAST_POLISH = 100  # sweeps
_MOST_LAG = 30.0  # by which the user's residuals may weigh on σ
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
    _step_norm: float

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._settings, self._ledger = attempt, attempt.settings, attempt.ledger
        self._kernel: Kernel | None = None
        self._reviewed: Sample | None = None
        self._forecast = Forecast()
        self._rebalances = [k for k in REBALANCE_AT if k > attempt.age]
        self._sweeps = self._checked = 0
        self._polish_from = self._revise_from = 0  # sweeps, from which each is due again
        self._answer_from: int | None = None
        self._torn = self._overflowed = False

    def obstacle(self) -> str | None:
        return None

    @cached_property
    def _typical_cost(self) -> float:
        return typical_cost(self._attempt.pipeline.program) if self._settings.method == "auto" else 0.0

    @property
    def _is_outdated(self) -> bool:
        """Whether the driver has changed the scales or the rows under the kernel."""
        return self._kernel is not None and self._pipeline is not self._attempt.pipeline

    def cost(self) -> float:
        attempt = self._attempt
        if self._overflowed or attempt.too_slow or attempt.gains.stalled(self._ledger.iterations):
            return math.inf
        if self._is_outdated:
            return 0.0
        return self._typical_cost if self._sweeps < FIRST_LOOK else self._forecast.bid(attempt.target)

    @property
    def _age(self) -> int:
        """The sweeps behind the iterate, those of a warm start included."""
        return self._attempt.age + self._sweeps

    def advance(self) -> Turn:
        """Sweep up to the next review. A turn that finds its kernel outdated only makes a new one."""
        if self._is_outdated:
            return self._follow_pipeline()
        kernel = yield from self._take_up()
        reserve = 2 * projection_cost(kernel.program.groups)  # for this sweep, and for the exact one at the end
        while True:
            self._anderson.begin(kernel.state)
            for _ in range(CYCLE):
                self._ledger.count("admm", reserve)
                self._torn, self._sweeps = True, self._sweeps + 1
                kernel.sweep(self._step_norm)
                self._torn = False
            reviewed = self._check_is_due()
            if reviewed and (yield from self._review(kernel)):
                return None
            self._anderson.step(kernel.state)
            self._step_norm = min(self._anderson.residual / CYCLE, _SUMMABLE * self._sweeps**-1.2)
            if reviewed:
                return None

    def unreported(self) -> Sample | None:
        """An interrupt may have torn a sweep, but any state is a valid start."""
        if self._kernel is None or self._checked == self._sweeps or self._is_outdated:
            return None
        if self._torn:
            self._kernel.sweep(self._step_norm)
        return self._sample(self._kernel)

    def _take_up(self) -> Generator[Event, None, Kernel]:
        """The kernel, set up on the first turn, and moved to another phase's point if that is clearly better."""
        attempt, best = self._attempt, self._attempt.best
        if best is not None and (best.phase in (self.name, None) or not self._is_better(best)):
            best = None
        if self._kernel is None or best is not None:
            with self._ledger.timing("setup"):
                program = attempt.pipeline.program
                if self._kernel is None:
                    deadline.require(projection_cost(program.groups))
                    self._ledger.announce("set-up", "looking for faces, and factoring")
                    yield FacesNeeded()
                    if (ray := self._contradiction()) is not None:
                        yield Direction(ray)
                self._restart(best or attempt.start)
            if best is not None:
                self._forecast.note(attempt.work, best.residuals.worst)
        assert self._kernel is not None
        return self._kernel

    def _is_better(self, sample: Sample) -> bool:
        return sample.residuals.worst < min(self._forecast.best / 2, _USABLE)

    def _follow_pipeline(self) -> None:
        start, attempt = self._reviewed or self._attempt.start, self._attempt
        with self._ledger.timing("setup"):
            if start is not None and attempt.pipeline.scaling is self._pipeline.scaling:  # so it is other rows
                self._forecast = Forecast()
                self._forecast.note(attempt.work, start.residuals.worst)
            self._restart(start)

    def _restart(self, start: Sample | None) -> None:
        """Go on from a sample, on the attempt's pipeline."""
        attempt, settings, pipeline = self._attempt, self._settings, self._attempt.pipeline
        point, sigma = pipeline.program.origin(), attempt.first_sigma
        if start is not None:
            point = pipeline.adopt(start.point, start.pipeline)
            sigma = start.sigma * start.pipeline.scaling.sigma_unit / pipeline.scaling.sigma_unit
        self._checked = self._sweeps
        if self._kernel is None or self._pipeline is not pipeline:
            self._kernel, self._anderson = None, Anderson(0)  # free their memory first
            kernel = choose_kernel(self._consistent_program(), settings.method, settings.tau, pipeline.context.cache)
            self._anderson = Anderson(kernel.state.size, None if settings.accelerate else 0)
            self._kernel, self._pipeline, self._booked = kernel, pipeline, 0.0
            self._around = cost_around_projection(kernel.program) + (kernel.solve_seconds or self._gram.seconds)
            self._ledger.announce("factor", kernel.factor or self._gram.kind)
        self._kernel.start(point, sigma)
        self._kernel.projection.tracking, self._kernel.projection.timings = settings.accelerate, self._ledger.timings
        self._anderson.reset()
        self._penalty = Penalty(self._age, *moving_parts(pipeline.program, point))
        self._residual_per_step, self._lags = math.inf, (1.0, 1.0)
        self._step_norm = min(1.0, attempt.sample(point, sigma).residuals.eta) / 10

    def _reachable_sides(self) -> Array:
        """The b nearest to the program's that A can reach."""
        pipeline, program = self._attempt.pipeline, self._attempt.pipeline.program
        self._gram = Gram(program.A, pipeline.context.cache)
        reached = program.A @ (program.A.T @ self._gram.solve(program.b))
        deadline.require()
        return reached

    def _contradiction(self) -> Point | None:
        """The y that shows dependent rows to disagree, if they do by more than the tolerance allows."""
        program = self._attempt.pipeline.program
        if norm(mismatch := program.b - self._reachable_sides()) <= self._settings.tol / 2:
            return None
        for _ in range(2):
            mismatch -= self._gram.solve(program.A @ (program.A.T @ mismatch))
        return replace(program.origin(), y=mismatch)

    def _consistent_program(self) -> Program:
        """Dependent rows that disagree by rounding would blow their multipliers up."""
        program, reached = self._attempt.pipeline.program, self._reachable_sides()
        return replace(program, b=reached) if _EXACT < norm(program.b - reached) <= self._settings.tol / 2 else program

    def _check_is_due(self) -> bool:
        """Residuals cost about two sweeps, so they wait for a review, or for the steps to say that they may pass."""
        waited, least = self._sweeps - self._checked, 2 * CYCLE
        promising = self._residual_per_step * self._step_norm <= _PROMISING_CHECK * self._attempt.target
        routine = min(max(self._sweeps // 10, least * (2 if self._pipeline.program.size > _LARGE else 1)), _RAREST)
        return waited >= least and (promising or waited >= routine or self._age >= self._penalty.due)

    def _sample(self, kernel: Kernel) -> Sample:
        return replace(self._attempt.sample(kernel.point(), kernel.sigma), tracked=True)

    def _review(self, kernel: Kernel) -> Generator[Event, None, bool]:
        """Report the iterate, and adapt to it. Returns whether the state was changed, or is of no more use."""
        attempt = self._attempt
        self._book(kernel)
        with self._ledger.timing("checks"):
            self._reviewed = sample = self._sample(kernel)
            worst = sample.residuals.worst
            if math.isfinite(worst) and (self._age >= self._revise_from or worst <= self._settings.tol):
                self._revise_from = self._age + max(2 * CYCLE, self._age // 8)
                yield RowsNeeded(sample)
            yield from offer(attempt, sample, kernel.exact_point)
        self._residual_per_step, self._overflowed = worst / max(self._step_norm, 1e-300), not math.isfinite(worst)
        self._forecast.note(attempt.work, worst)
        if self._overflowed:
            return True
        yield from self._follow_ray(sample)
        if not self._settings.adaptive:
            return False
        yield from self._rebalance(sample)
        return self._adapt_penalty(kernel, sample)

    def _book(self, kernel: Kernel) -> None:
        """Add the modelled seconds of the sweeps since the last check to the attempt's."""
        self._attempt.work += kernel.projection.work - self._booked + (self._sweeps - self._checked) * self._around
        self._booked, self._checked = kernel.projection.work, self._sweeps

    def _follow_ray(self, sample: Sample) -> Turn:
        """Sharpen a promising ray, and report an iterate that has left the scales."""
        attempt, adaptive = self._attempt, self._settings.adaptive
        if attempt.ray_error < PROMISING and self._sweeps >= self._polish_from:
            self._polish_from = 2 * self._sweeps
            with self._ledger.timing("checks"):
                yield from polish(attempt, max(_LEAST_POLISH, self._sweeps // 2), attempt.work / self._sweeps)
            if attempt.ray is not None and attempt.ray.error < _SHARP and adaptive:
                yield FarOut(attempt.ray.point * (1 / _SHARP / attempt.ray.length), along_ray=True)
        if adaptive and attempt.ray is None and max(norm(sample.point.x), norm(sample.point.y)) > 10 * FAR:
            yield FarOut(sample.point, along_ray=False)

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

    def _rebalance(self, sample: Sample) -> Turn:
        """Ask for other scales: for an objection that more sweeps have not answered, or where a refit is due."""
        with self._ledger.timing("setup"):
            if self._attempt.objected is sample:
                self._answer_from = self._answer_from or self._sweeps + max(FIRST_LOOK, self._sweeps // 4)
                if self._sweeps >= self._answer_from:
                    self._answer_from = 2 * self._sweeps
                    yield Unbalanced(sample)
            if self._rebalances and self._age >= self._rebalances[0]:
                del self._rebalances[0]
                if self._refit_pays(sample):
                    factors = congruence.from_iterate(self._pipeline.program, sample.point)
                    yield from [] if factors is None else [Unbalanced(sample, factors)]

    def _refit_pays(self, sample: Sample) -> bool:
        """Near the end, or where it means a large new factor, a new scaling costs more than it saves."""
        costly = len(self._pipeline.program.h) > 0 or self._gram.coupled > _MANY_ROWS
        if costly or sample.residuals.worst < 10 * self._attempt.target or self._attempt.ray is not None:
            return False
        # Each refit takes the scales further from the user's, in which the answer has to hold too.
        return self._age < _LONG_RUN or sample.on_source.worst <= sample.residuals.worst
