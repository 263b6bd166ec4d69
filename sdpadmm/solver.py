"""`solve`, and the `Solver` that keeps its factor between solves."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from . import arrays, memory, threads
from .blocks import pack_blocks
from .checks.residuals import residuals
from .errors import InputError
from .linalg.gram import FactorCache
from .methods.loop import BY_THE_USER, Loop
from .methods.monitor import Monitor, Sample, Stop
from .prepare.pipeline import Pipeline
from .problem import Problem
from .program import Point
from .report import Report
from .result import Progress, Result
from .settings import Settings
from .status import Status


def solve(problem: Problem, **settings: Any) -> Result:
    """Solve a problem to a verified accuracy.

    The settings are `tol`, `max_iter`, `time_limit`, `threads`, `verbose`, `callback`, `warm_start`, `method`,
    `accelerate`, `newton`, `tau`, `sigma`, `adaptive`, `cutoff` and `seed`. See docs/interface.md.
    """
    return run(problem, Settings.of(settings), FactorCache())


class Solver:
    """Solves one problem again and again as C and b change. It keeps the factor, and starts from its last answer."""

    def __init__(self, problem: Problem, **settings: Any) -> None:
        Settings.of(settings)
        self._problem, self._settings, self._cache = _checked(problem), settings, FactorCache()

    def update(self, *, C: Any = None, b_eq: Any = None, b_ineq: Any = None) -> None:
        """Change the cost or the right sides."""
        self._problem = self._problem.replace(C=C, b_eq=b_eq, b_ineq=b_ineq)

    def solve(self, **settings: Any) -> Result:
        """Solve the current problem. These settings go before the solver's own; `warm_start=None` starts cold."""
        result = run(self._problem, Settings.of(self._settings | settings), self._cache)
        self._settings = self._settings | {"warm_start": result}
        return result


def run(problem: Problem, settings: Settings, cache: FactorCache) -> Result:
    """Solve, with the threads set and the display open."""
    started, program = time.perf_counter(), _checked(problem)._program
    orders = program.layout.orders
    memory.require_solve("the problem", orders, rows=len(program.b) + len(program.h))
    with threads.limited(settings.threads, max(orders, default=0)), np.errstate(all="ignore"):
        if not settings.verbose:
            return _Solve(problem, settings, cache, started).result()
        from .display import progress_display  # rich is slow to import

        with progress_display(program.describe(), settings.tol, settings.callback) as callback:
            result = _Solve(problem, replace(settings, callback=callback), cache, started).result()
        print(result)
        return result


def _checked(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a sdpadmm.Problem, not {type(problem).__name__}")
    return problem


class _Solve:
    """One solve: prepare, iterate, undo, check."""

    def __init__(self, problem: Problem, settings: Settings, cache: FactorCache, started: float) -> None:
        self.problem, self.settings, self.cache = problem, settings, cache
        self.monitor = Monitor(settings, started, self._observe)
        point, sigma = _warm_point(problem, settings.warm_start), 1.0
        tuning = None if point is None else settings.warm_start._tuning
        with self.monitor.timing("setup"):
            pipeline = Pipeline(problem._program, settings.tol, cache, tuning and tuning.congruence)
            if point is not None and tuning is not None:
                point, sigma = pipeline.apply(pipeline.reduction.lower(point)), tuning.sigma / pipeline.sigma_unit
        age = tuning.age if tuning else 0
        self.report, self.loop = Report(problem, cache, age), Loop(pipeline, self.monitor, age)
        if settings.cutoff is not None and np.isinf(self.report.traces(pipeline.source)).all():
            raise InputError(
                "cutoff needs a safe bound, but the constraints bound no trace; give Problem a trace_bound"
            )
        self.start = point, settings.sigma or min(max(sigma, 1e-6), 1e6)

    def result(self) -> Result:
        stop = self.loop.run(*self.start)
        if stop.ray is not None and stop.ray.farkas == self.problem._notes.lmi:
            stop = self._settle(stop)
        try:
            return self.report.result(stop, self.monitor, self.loop.method)
        except KeyboardInterrupt:  # the iterations are over already, and their result should not be lost
            stop = stop if stop.status.conclusive else Stop(Status.interrupted, reason=BY_THE_USER)
            return self.report.result(stop, self.monitor, self.loop.method)

    def _settle(self, stop: Stop) -> Stop:
        """A ray means unbounded only if there is a feasible point, so look for one with the objective taken out."""
        program, monitor = self.problem._program, self.monitor
        plain = program.without_sides() if self.problem._notes.lmi else replace(program, c=0 * program.c, Q=None)
        inner = Monitor(self.settings, monitor.started, lambda *_: None)
        inner.iterations = inner.progressed = monitor.iterations
        second = Loop(Pipeline(replace(plain, offset=0.0), self.settings.tol, self.cache), inner, 0).run(None, 1.0)
        monitor.iterations = inner.iterations
        if second.status == Status.optimal:
            return stop
        return second if second.ray else Stop(second.status, reason="a ray was found, but no feasible point yet")

    def _observe(self, monitor: Monitor, sample: Sample) -> str | None:
        pipeline, sign, cutoff = sample.pipeline, self.problem._sign, self.settings.cutoff
        if cutoff is not None and pipeline.value(sample.residuals.dual_objective) >= sign * cutoff:
            bound = self.report.bound(pipeline.source, pipeline.undo(sample.point))
            if bound is not None and bound >= sign * cutoff:
                return "the bound has passed the cutoff"
        if self.settings.callback is None:
            return None
        own = residuals(pipeline.source, pipeline.undo(sample.point), cones=False)
        figures = sign * own.objective, sign * own.dual_objective, own.eta, own.gap, sample.sigma
        answer = self.settings.callback(Progress(sample.iteration, monitor.seconds, sample.phase, *figures, self._now))
        return "by the callback" if isinstance(answer, bool | np.bool_) and answer else None

    def _now(self) -> Result:
        return self.report.result(Stop(Status.interrupted, reason="on the way"), self.monitor, self.loop.method)


def _warm_point(problem: Problem, start: Any) -> Point | None:
    """The packed point of an earlier result. Inequalities added since then start with a zero multiplier."""
    if start is None:
        return None
    if not isinstance(start, Result):
        raise InputError(f"warm_start must be a Result, not {type(start).__name__}")
    program = problem._program
    x, s, z = (pack_blocks(getattr(start, name), program.layout, f"warm_start.{name}") for name in "XSZ")
    x[program.layout.unsigned] -= problem._notes.shift
    y = arrays.vector(start.y_eq, "warm_start.y_eq", len(program.b))
    y_ineq = arrays.vector(start.y_ineq, "warm_start.y_ineq")
    if len(y_ineq) > len(program.h):
        raise InputError(f"warm_start has {len(y_ineq)} inequalities, but the problem has only {len(program.h)}")
    if start.certificate is not None:  # the iterates of such a run diverge, and are no place to start
        return None
    return Point(x, s, z, y, np.pad(y_ineq, (0, len(program.h) - len(y_ineq))))
