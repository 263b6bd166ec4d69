"""The ADMM phase: it runs sweeps, and reviews the iterate from time to time.

A review measures the residuals, reports the iterate to the driver, and adapts σ and the scaling. This module knows a
sweep kernel only by its state vector, and knows nothing of cones.
"""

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
from ...support.costs import FIRST_LOOK
from ...support.records import replace
from ..exchange.attempt import Attempt
from ..exchange.events import Direction, Event, FacesNeeded, LargeIterate, RowsNeeded, Turn, Unbalanced, offer
from .anderson import Anderson
from .forecast import Forecast, cost_around_projection, typical_cost
from .kernels.kernel import Kernel
from .kernels.relaxed import Relaxed
from .kernels.sgs_inpadmm import SgsInpadmm
from .kernels.spadmm3c import ConicAdmm3c, ConicSpadmm3c
from .kernels.weighted import Weighted, has_uneven_weights
from .penalty import Penalty, moving_parts
from .pinning.turns import Pinning
from .polish import polish
from .row_penalties import RowPenalties

REBALANCE_AT = (40, 120, 360, 1080, 3240)  # after so many sweeps, the scaling may be fitted to the iterate again
_LONG_RUN = 400  # after so many sweeps, the residuals on the user's data also influence the scaling and σ
_LARGE = 50_000  # with more variables, the residuals cost more than their Python overhead, and are measured less often
_RAREST = 50  # the most sweeps between two routine reviews
_PROMISING_CHECK = 1.5  # a residual that is predicted to be under this multiple of the target is measured at once
_SUMMABLE = 100.0  # at sweep k the errors of inexact steps are capped by this times k^-1.2, which makes them summable
_EXACT = 1e-13  # a b within this distance of the range of A does no harm, and is left as it is
_MANY_ROWS = 3000  # if more equalities share variables, factorising A A* again costs more than a new scaling gains
_LEAST_POLISH = 100  # the least budget, in sweeps, for refining a ray
_MOST_LAG = 30.0  # the largest factor by which the residuals on the user's data may weight those in the rule for σ
_USABLE = 0.1  # another phase's point can serve as a start if its residuals are under this
_SHARP = 1e-9  # a ray with a smaller error in norm that is still no certificate will not become one in this scaling


def choose_kernel(program: Program, method: str, tau: float | None, cache: FactorCache) -> Kernel:
    """Return the object that takes the iterations of the ADMM variant `method`. "auto" gets over-relaxed ADMM.

    "sgs-inpadmm" gets that method, and any other name Conic-sPADMM3c, or Conic-ADMM3c if there are no inequalities.
    `tau` is the step length, or None for the variant's default. `cache` holds factorisations for reuse.
    """
    if method == "auto":
        return Relaxed(program, tau, cache)
    if method == "sgs-inpadmm":
        return SgsInpadmm(program, tau, cache)
    return (ConicSpadmm3c if len(program.h) else ConicAdmm3c)(program, tau, cache)


def method_name(program: Program, method: str) -> str:
    """Return the name of the method to report for a program: the setting `method` itself, unless that is "auto".

    For "auto" it is the published ADMM variant whose iteration is used: "sgs-inpadmm" if the objective has a quadratic
    term that is not diagonal, and "spadmm3c" otherwise.
    """
    general = program.Q is not None and program.Q.diagonal is None
    return method if method != "auto" else "sgs-inpadmm" if general else "spadmm3c"


def _lags(sample: Sample) -> tuple[float, float]:
    """Return the ratios of an iterate's primal and dual residuals on the user's data to those on the scaled data.

    Each is clipped to the range from 1 to `_MOST_LAG`.
    """
    user, scaled = sample.on_source, sample.residuals
    primal, dual = user.primal / max(scaled.primal, 1e-300), user.dual / max(scaled.dual, 1e-300)
    return min(max(primal, 1.0), _MOST_LAG), min(max(dual, 1.0), _MOST_LAG)


class AdmmPhase:
    """The first-order phase: ADMM sweeps with Anderson acceleration. It applies to every program.

    Each turn sweeps up to the next review, at which the iterate is measured and reported to the driver.
    """

    name = "admm"
    _anderson: Anderson  # this and the next three are set when the sweep kernel is made
    _pipeline: Pipeline
    _step_norm: float
    _penalty: Penalty | RowPenalties

    def __init__(self, attempt: Attempt) -> None:
        """Prepare to run ADMM within `attempt`, the state that all methods share. Nothing is factorised yet."""
        self._attempt, self._settings, self._ledger = attempt, attempt.settings, attempt.ledger
        self._kernel: Kernel | None = None
        self._reviewed: Sample | None = None
        self._forecast, self._pinning = Forecast(), Pinning(attempt)
        self._rebalances = [k for k in REBALANCE_AT if k > attempt.age]
        self._sweeps = self._checked = 0
        # The iterations from which an approximate ray may next be refined, and the inequalities in use revised.
        self._polish_from = self._revise_from = 0
        self._answer_from: int | None = None
        self._torn = self._overflowed = False
        self._announced = ""  # the name of the linear solver, as it was last shown

    def obstacle(self) -> str | None:
        """Return None, which means that nothing prevents this method from running: ADMM applies to every program."""
        return None

    @cached_property
    def _typical_cost(self) -> float:
        """Return the modelled seconds of a typical ADMM run, by which the solver compares ADMM with its other methods.

        If the settings name a method, that one runs alone. No estimate is needed then, and the result is 0.
        """
        return typical_cost(self._attempt.pipeline.program) if self._settings.method == "auto" else 0.0

    @property
    def _is_outdated(self) -> bool:
        """Return whether the scaling, or the subset of inequalities in use, has changed since ADMM was last set up."""
        return self._kernel is not None and self._pipeline is not self._attempt.pipeline

    def cost(self) -> float:
        """Return the modelled seconds that ADMM expects to need from here. The solver runs the cheapest method.

        That is a typical cost at first, and a forecast once a rate of convergence can be seen. It is infinite after an
        overflow or a stall, or once a time budget is used up. It is 0 while ADMM has to be set up again for a changed
        program.
        """
        attempt = self._attempt
        if self._overflowed or attempt.too_slow or attempt.gains.stalled(self._ledger.iterations):
            return math.inf
        if self._is_outdated:
            return 0.0
        return self._typical_cost if self._sweeps < FIRST_LOOK else self._forecast.bid(attempt.target)

    @property
    def _age(self) -> int:
        """Return the number of ADMM iterations that went into the iterate, those behind a warm start included."""
        return self._attempt.age + self._sweeps

    def advance(self) -> Turn:
        """Run ADMM until the residuals are next measured, and yield the iterate and any requests to the solver's loop.

        An Anderson step follows every `kernel.cycle` iterations. If the scaling or the subset of inequalities in use
        has changed, this only sets ADMM up again.
        """
        if self._is_outdated:
            return self._follow_pipeline()
        kernel = yield from self._take_up()
        # An iteration needs time left for its own projection on the cones, and for the exact one that ends the solve.
        reserve = 2 * projection_cost(kernel.program.groups)
        while True:
            self._anderson.begin(kernel.state)
            for _ in range(kernel.cycle):
                self._ledger.count("admm", reserve)
                self._torn, self._sweeps = True, self._sweeps + 1
                kernel.sweep(self._step_norm)
                self._torn = False
            reviewed = self._check_is_due()
            if reviewed and (yield from self._review(kernel)):
                return None
            self._anderson.step(kernel.state)
            self._step_norm = min(self._anderson.residual / kernel.cycle, _SUMMABLE * self._sweeps**-1.2)
            if reviewed:
                return None

    def unreported(self) -> Sample | None:
        """Return the current iterate with its residuals, if it has moved since they were last measured, or else None.

        It is also None if the program has since been changed. An interrupt may have broken off an iteration halfway.
        Any state is a valid start, so one more iteration repairs that.
        """
        if self._kernel is None or self._checked == self._sweeps or self._is_outdated:
            return None
        if self._torn:
            self._kernel.sweep(self._step_norm)
        return self._sample(self._kernel)

    def _take_up(self) -> Generator[Event, None, Kernel]:
        """Return the object that takes ADMM's iterations, restarted from another method's point if that is far better.

        The first call makes that object. Before that it yields a request for facial reduction, and a Farkas ray if the
        equalities contradict each other.
        """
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
        """Return whether another method's iterate `sample` is worth restarting ADMM from.

        Its largest residual must be under `_USABLE`, and under half of the best that ADMM has had.
        """
        return sample.residuals.worst < min(self._forecast.best / 2, _USABLE)

    def _follow_pipeline(self) -> None:
        """Set ADMM up again for a new scaling or subset of inequalities, and go on from the last measured iterate.

        If the inequalities have changed, the forecast of the remaining cost starts afresh.
        """
        start, attempt = self._reviewed or self._attempt.start, self._attempt
        with self._ledger.timing("setup"):
            if start is not None and attempt.pipeline.scaling is self._pipeline.scaling:  # so the rows have changed
                self._forecast = Forecast()
                self._forecast.note(attempt.work, start.residuals.worst)
            self._restart(start)

    def _restart(self, start: Sample | None) -> None:
        """Restart ADMM on the current scaled program from the iterate `start`, or from the origin if that is None.

        The point and the penalty σ are converted to the current scaling. The linear solvers are set up again if the
        program has changed. Anderson's history and the rule that adapts σ start afresh.
        """
        attempt, settings, pipeline = self._attempt, self._settings, self._attempt.pipeline
        point, sigma = pipeline.program.origin(), attempt.first_sigma
        if start is not None:
            point = pipeline.adopt(start.point, start.pipeline)
            sigma = start.sigma * start.pipeline.scaling.sigma_unit / pipeline.scaling.sigma_unit
        self._checked = self._sweeps
        self._anderson = Anderson(0)  # free its memory first, and likewise the kernel's
        if self._kernel is None or self._pipeline is not pipeline:
            self._kernel, self._booked = None, 0.0
        kernel = self._kernel or self._new_kernel()
        kernel.start(point, sigma)
        self._kernel, self._pipeline = kernel, pipeline
        self._anderson = Anderson(kernel.state.size, None if settings.accelerate else 0)
        self._around = cost_around_projection(kernel.program) + (kernel.solve_seconds or self._gram.seconds)
        if (factor := kernel.factor or self._gram.kind) != self._announced:
            self._ledger.announce("factor", factor)
            self._announced = factor
        kernel.projection.tracking = settings.accelerate and kernel.tracks
        kernel.projection.timings = self._ledger.timings
        if isinstance(kernel, Weighted):
            self._penalty = RowPenalties(pipeline.program, pipeline.scaling, self._age, point)
        else:
            self._penalty = Penalty(self._age, *moving_parts(pipeline.program, point), bounded=kernel.program.bounded)
        self._residual_per_step, self._lags = math.inf, (1.0, 1.0)
        self._step_norm = min(1.0, attempt.sample(point, sigma).residuals.eta) / 10

    def _new_kernel(self) -> Kernel:
        """Return the variant of ADMM for the present program. By default, uneven entrywise weights get their own."""
        program, settings, pipeline = self._consistent_program(), self._settings, self._attempt.pipeline
        if settings.method == "auto" and has_uneven_weights(pipeline.scaling.source):
            return Weighted(program, settings.tau)
        return choose_kernel(program, settings.method, settings.tau, pipeline.context.cache)

    def _reachable_sides(self) -> Array:
        """Return the right-hand side nearest to b in the range of A, as A A* (A A*)⁺ b.

        The solver for A A* is kept as `_gram`.
        """
        pipeline, program = self._attempt.pipeline, self._attempt.pipeline.program
        self._gram = Gram(program.A, pipeline.context.cache)
        reached = program.A @ (program.A.T @ self._gram.solve(program.b))
        deadline.require()
        return reached

    def _contradiction(self) -> Point | None:
        """Return a ray with A*y = 0 and b'y > 0 if dependent equalities contradict each other, and otherwise None.

        They count as consistent if b is within half the tolerance of the range of A.
        """
        program = self._attempt.pipeline.program
        if norm(mismatch := program.b - self._reachable_sides()) <= self._settings.tol / 2:
            return None
        for _ in range(2):
            mismatch -= self._gram.solve(program.A @ (program.A.T @ mismatch))
        return replace(program.origin(), y=mismatch)

    def _consistent_program(self) -> Program:
        """Return the program with b moved into the range of A, if it misses that by at most half the tolerance.

        Dependent rows that disagree by rounding would otherwise make their multipliers grow without bound.
        """
        program, reached = self._attempt.pipeline.program, self._reachable_sides()
        return replace(program, b=reached) if _EXACT < norm(program.b - reached) <= self._settings.tol / 2 else program

    def _check_is_due(self) -> bool:
        """Return whether it is time to measure the residuals, which costs about two ADMM iterations.

        It is time when the length of the steps predicts that they may meet the tolerance, when the penalty σ is due to
        be adapted, or after a routine interval that grows with the run. It is never time within a few sweeps of the
        last measurement.
        """
        waited, least = self._sweeps - self._checked, self._penalty.interval
        promising = self._residual_per_step * self._step_norm <= _PROMISING_CHECK * self._attempt.target
        routine = min(max(self._sweeps // 10, least * (2 if self._pipeline.program.size > _LARGE else 1)), _RAREST)
        return waited >= least and (promising or waited >= routine or self._age >= self._penalty.due)

    def _sample(self, kernel: Kernel) -> Sample:
        """Return the last iterate of the ADMM variant `kernel`, with its residuals.

        It is marked as coming from a projection on the cones that may be inexact, as it can reuse earlier eigenvectors.
        """
        return replace(self._attempt.sample(kernel.point(), kernel.sigma), tracked=True)

    def _review(self, kernel: Kernel) -> Generator[Event, None, bool]:
        """Measure the iterate of the ADMM variant `kernel`, and yield it to be recorded and tested for optimality.

        It also refines any ray, tries pinning while over half of the work seems to lie ahead, and adapts the subset of
        inequalities in use, the scaling and the penalty σ. Returns whether σ has changed or the iterate has overflowed.
        In either case no Anderson step may follow.
        """
        attempt = self._attempt
        self._book(kernel)
        with self._ledger.timing("checks"):
            self._reviewed = sample = self._sample(kernel)
            worst = sample.residuals.worst
            if math.isfinite(worst) and (self._age >= self._revise_from or worst <= self._settings.tol):
                self._revise_from = self._age + max(Penalty.interval, self._age // 8)
                yield RowsNeeded(sample)
            yield from offer(attempt, sample, kernel.exact_point)
        self._residual_per_step, self._overflowed = worst / max(self._step_norm, 1e-300), not math.isfinite(worst)
        self._forecast.note(attempt.work, worst)
        if self._overflowed:
            return True
        yield from self._follow_ray(sample)
        if self._pinning.is_due(self._sweeps, crawling=self._forecast.remaining(attempt.target) > attempt.work):
            with self._ledger.timing("pinning"):
                pinned = yield from self._pinning.turn(sample, self._sweeps)
            if pinned is not None:
                self._restart(pinned)
                return True
        if not self._settings.adaptive:
            return False
        if isinstance(self._penalty, RowPenalties):
            with self._ledger.timing("setup"):
                factors = self._penalty.review(self._age, sample.point, sample.sigma)
                yield from [] if factors is None else [Unbalanced(sample, factors)]
            return False
        yield from self._rebalance(sample)
        return self._adapt_penalty(kernel, self._penalty, sample)

    def _book(self, kernel: Kernel) -> None:
        """Add to the run's total the modelled seconds that the ADMM variant `kernel` has spent since the last call."""
        self._attempt.work += kernel.projection.work - self._booked + (self._sweeps - self._checked) * self._around
        self._booked, self._checked = kernel.projection.work, self._sweeps

    def _follow_ray(self, sample: Sample) -> Turn:
        """Refine any approximate ray of infeasibility or unboundedness, and ask for any needed rescaling.

        The ray is refined by ADMM on the homogeneous program, at doubling intervals. A request for a new scaling is
        yielded if a very accurate ray is still no certificate, or if there is no ray and the iterate `sample` has a
        very large norm.
        """
        attempt, adaptive = self._attempt, self._settings.adaptive
        if attempt.ray_error < PROMISING and self._sweeps >= self._polish_from:
            self._polish_from = 2 * self._sweeps
            with self._ledger.timing("checks"):
                yield from polish(attempt, max(_LEAST_POLISH, self._sweeps // 2), attempt.work / self._sweeps)
            if attempt.ray is not None and attempt.ray.error < _SHARP and adaptive:
                yield LargeIterate(attempt.ray.point * (1 / _SHARP / attempt.ray.length), along_ray=True)
        primal, dual = norm(sample.point.x), norm(sample.point.y) / max(self._pipeline.program.size_of_c, 1.0)
        if adaptive and attempt.ray is None and max(primal, dual) > 10 * FAR:
            yield LargeIterate(sample.point, along_ray=False)

    def _adapt_penalty(self, kernel: Kernel, rule: Penalty, sample: Sample) -> bool:
        """Adapt the penalty σ of the ADMM variant `kernel` to the measured iterate `sample`. Return whether σ changed.

        The `rule` compares how far X and σS have moved, and the primal with the dual residual. In a long run, each
        residual is weighted by how much larger it is on the user's data. A change clears Anderson's history.
        """
        (x, s), errors = moving_parts(kernel.program, sample.point), sample.residuals
        if self._age >= max(rule.due, _LONG_RUN):
            self._lags = _lags(sample)
        primal, dual = errors.primal * self._lags[0], errors.dual * self._lags[1]
        sigma = rule.review(self._age, x, s, primal, dual, kernel.sigma)
        if sigma == kernel.sigma:
            return False
        kernel.set_sigma(sigma)
        self._anderson.reset()
        return True

    def _rebalance(self, sample: Sample) -> Turn:
        """Yield a request for a new diagonal scaling, fitted to the iterate `sample`, if there is a reason for one.

        One reason is that the iterates have long had small residuals, but still fail the finer tests of optimality. The
        other is that the iteration count has reached one of `REBALANCE_AT`, where the scaling may be fitted to bring X
        and S into proportion.
        """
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
        """Return whether it is worth fitting the diagonal scaling to this iterate.

        The answer is no near convergence, or while there is an approximate ray of infeasibility or unboundedness. It is
        no if there are inequalities or many coupled equalities, which would need a large new factorisation. In a long
        run it is also no if the residuals on the user's data exceed the scaled ones.
        """
        costly = len(self._pipeline.program.h) > 0 or self._gram.coupled > _MANY_ROWS
        if costly or sample.residuals.worst < 10 * self._attempt.target or self._attempt.ray is not None:
            return False
        # Each refit takes the scales further from the user's, in which the answer has to hold too.
        return self._age < _LONG_RUN or sample.on_source.worst <= sample.residuals.worst
