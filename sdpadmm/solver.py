"""`solve`, and the `Solver` that keeps its factor between solves."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .checks.monitor import Ledger, Monitor, Sample, Stop
from .checks.residuals import residuals
from .engine.choice import prepare
from .engine.driver import drive
from .linalg.gram import FactorCache
from .prepare.pipeline import Pipeline
from .prepare.step import Context, Scales
from .prepare.widening import widened
from .prepare.working_set import around
from .presentation import Presentation
from .problem import Problem, Statement, statement_of
from .program import Factor, Layout, Point, Program
from .program.factors import leading_factor, with_products
from .report import Report
from .result import Progress, Result
from .result.record import Scattered, factored_blocks, inequality_multipliers, packed, tuning_of
from .settings import Settings
from .status import BY_THE_USER, ON_THE_WAY, Status
from .support import arrays, deadline, threads
from .support.errors import InputError

_WARM_RANK = 100  # the most that a factor takes over from a whole X


def solve(problem: Problem, **settings: Any) -> Result:
    """Solve a problem to a verified accuracy.

    The settings are `tol`, `max_iter`, `time_limit`, `threads`, `verbose`, `callback`, `warm_start`, `method`,
    `accelerate`, `newton`, `decompose`, `tau`, `sigma`, `adaptive`, `cutoff` and `seed`. See docs/interface.md.
    """
    return run(problem, Settings.of(settings), FactorCache())


class Solver:
    """Solves one problem again and again as C and b change. It keeps the factor, and starts from its last answer."""

    def __init__(self, problem: Problem, **settings: Any) -> None:
        Settings.of(settings)
        statement_of(problem)
        self._problem, self._settings, self._cache = problem, settings, FactorCache()

    def update(self, *, C: Any = None, b_eq: Any = None, b_ineq: Any = None) -> None:
        """Change the cost or the right sides."""
        self._problem = self._problem.replace(C=C, b_eq=b_eq, b_ineq=b_ineq)

    def solve(self, **settings: Any) -> Result:
        """Solve the current problem. These settings go before the solver's own; `warm_start=None` starts cold."""
        result = run(self._problem, Settings.of(self._settings | settings), self._cache)
        self._settings = self._settings | {"warm_start": result}
        return result


def run(problem: Problem, settings: Settings, cache: FactorCache, *, negated: bool = False) -> Result:
    """Solve, with the limits set and the display open. That shows the user's sign, if the problem has it `negated`."""
    ledger, statement = Ledger(time.perf_counter()), statement_of(problem)
    program, orders = statement.program, statement.program.layout.orders
    cache.begin_solve()
    with (
        deadline.within(settings.time_limit),
        threads.limited(settings.threads, orders.max()),
        np.errstate(all="ignore"),
    ):
        if not settings.verbose:
            return _Solve(statement, settings, cache, ledger).result()
        from .result.display import progress_display, summary  # rich is slow to import

        with progress_display(program.describe(), settings.tol, settings.callback, negated) as callback:
            result = _Solve(statement, replace(settings, callback=callback), cache, ledger).result()
        print(summary(result, negated))
        return result


class _Solve:
    """One solve: prepare, iterate, undo, check."""

    def __init__(self, statement: Statement, settings: Settings, cache: FactorCache, ledger: Ledger) -> None:
        self._statement, self._settings, self._ledger = statement, settings, ledger
        self._context, self._report = Context(settings.tol, cache, Scales()), Report(statement, settings)
        if not isinstance(start := settings.warm_start, Result | None):
            raise InputError(f"warm_start must be a Result, not {type(start).__name__}")
        if settings.cutoff is not None and statement.opposite:
            raise InputError("cutoff needs a safe bound, but a problem that is solved as its dual has none")
        with ledger.timing("setup"):
            self._monitor = (
                self._cold_monitor(statement.program, self._observe) if start is None else self._warm_monitor(start)
            )
        if settings.cutoff is not None and np.isinf(self._report.extent(self._monitor.pipeline).traces).all():
            raise InputError(
                "cutoff needs a safe bound, but the constraints bound no trace; give Problem a trace_bound"
            )

    def _cold_monitor(self, program: Program, observe: Callable[[Sample], str | None]) -> Monitor:
        return Monitor(prepare(program, self._context, self._settings), self._settings, self._ledger, observe)

    def _warm_monitor(self, start: Result) -> Monitor:
        """It goes on with the earlier run's congruence, σ and age."""
        settings, tuning = self._settings, tuning_of(start)
        stated, y = self._statement.program, inequality_multipliers(start, "warm_start.y_ineq")
        if stated.family is not None:
            chosen = np.sort(y.places[y.places < stated.family.rule.count])
            stated = replace(stated, family=replace(stated.family, chosen=chosen))
        pipeline = prepare(stated, replace(self._context, scales=Scales(tuning.congruence)), settings)
        point = _warm_point(self._statement.presentation, pipeline, start, y)
        if start.certificate is not None:  # the iterates of such a run diverge, and are no place to start
            return self._cold_monitor(self._statement.program, self._observe)
        if start.face is not None and start.phase != "interior":
            pipeline = pipeline.with_hidden_faces()  # to take the earlier lift out
            point = pipeline.reduction.lower(point)
        pipeline = around(pipeline, point)
        if (wider := widened(pipeline, pipeline.apply(point), along_ray=False)) is not None:
            if not residuals(pipeline.source, point, cones=False).worst < 1:  # it is far out only for the old data
                return self._cold_monitor(self._statement.program, self._observe)
            pipeline = wider
        monitor = Monitor(pipeline, settings, self._ledger, self._observe)
        monitor.age = tuning.age
        monitor.begin(pipeline.apply(point), settings.sigma or min(max(tuning.sigma / pipeline.sigma_unit, 1e-6), 1e6))
        return monitor

    def result(self) -> Result:
        stop = drive(self._monitor)
        if stop.ray is not None and stop.ray.farkas == self._statement.program.dualised:
            stop = self._settle(stop)
        try:
            return self._report.result(stop, self._monitor)
        except KeyboardInterrupt:  # the iterations are over already, and their result should not be lost
            stop = stop if stop.status.conclusive else Stop(Status.interrupted, BY_THE_USER)
            return self._report.result(stop, self._monitor)

    def _settle(self, stop: Stop) -> Stop:
        """A ray means unbounded only if there is a feasible point, so look for one with the objective taken out."""
        program = self._statement.program
        plain = replace(program.without_sides(), offset=0.0) if program.dualised else program.without_cost()
        second = drive(self._cold_monitor(plain, lambda _: None))
        if second.status == Status.optimal:
            return stop
        reason = "a ray was found, but no feasible point yet" + f"; {BY_THE_USER}" * (second.reason == BY_THE_USER)
        return second if second.ray else Stop(second.status, reason)

    def _observe(self, sample: Sample) -> str | None:
        pipeline, sign, settings = sample.pipeline, self._statement.sign, self._settings
        if settings.cutoff is not None and pipeline.value(sample.residuals.dual_objective) >= sign * settings.cutoff:
            bound = self._report.bound(pipeline, pipeline.undo(sample.point))
            if bound is not None and bound >= sign * settings.cutoff:
                return "the bound has passed the cutoff"
        if settings.callback is None:
            return None
        own = sample.on_source
        objective, dual_objective = self._report.objectives(pipeline.source, lambda: pipeline.undo(sample.point).x, own)
        progress = Progress(
            iteration=sample.iteration,
            seconds=self._ledger.seconds,
            phase=self._monitor.stage,
            objective=sign * objective,
            dual_objective=sign * dual_objective,
            eta=own.eta,
            gap=own.gap,
            sigma=sample.sigma,
            result=self._now,
        )
        answer = settings.callback(progress)
        return "by the callback" if isinstance(answer, bool | np.bool_) and answer else None

    def _now(self) -> Result:
        return self._report.result(Stop(Status.interrupted, ON_THE_WAY), self._monitor)


def _warm_point(presentation: Presentation, pipeline: Pipeline, start: Result, y_ineq: Scattered) -> Point:
    """The packed point of an earlier result. Inequalities added since then start with a zero multiplier."""
    program = pipeline.source
    x, s, z = (packed(start, name, program.layout, f"warm_start.{name}") for name in "XSZ")
    y = arrays.vector(start.y_eq, "warm_start.y_eq", len(program.b))
    family = program.family
    count = len(pipeline.stated.h) + (0 if family is None else family.rule.count)
    if y_ineq.size > count:
        raise InputError(f"warm_start has {y_ineq.size} inequalities, but the problem has only {count}")
    numbers = np.arange(count) if family is None else family.numbers(len(program.h))
    multipliers, arranged = np.zeros(len(numbers)), numbers.argsort(kind="stable")
    multipliers[arranged[numbers.searchsorted(y_ineq.places, sorter=arranged)]] = y_ineq.values
    point = Point(presentation.internal(x, program.layout), s, z, y, multipliers)
    return _with_factor(point, program.layout, start) if pipeline.storage.factorised else point


def _with_factor(point: Point, layout: Layout, start: Result) -> Point:
    """The point with the result's own factor, or else with one of its X. It claims nothing of S."""
    if (factored := factored_blocks(start)) is None or (R := factored["X"].R) is None:
        R = leading_factor(layout, start.X if isinstance(start.X, list) else [start.X], _WARM_RANK)
    factor = Factor(R, np.full(len(R), arrays.norm(point.s) + 1.0))
    return replace(point, x=with_products(point.x, layout, R), factor=factor)
