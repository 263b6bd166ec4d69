"""Solving a modelling layer's flat programs, one after another."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..engine.workspace import Workspace
from ..phases.admm.phase import method_name
from ..report.running import run
from ..result import Result
from ..result.start import Start
from ..support import deadline, threads
from ..support.arrays import Array
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import ended_as_a_near_miss, ended_by_ctrl_c, ended_nearly_infeasible
from .cone_program import ConeProgram
from .dropped import on_dropped_bounds, warn_if_broken
from .recovery import Form, Recovery


@dataclass(frozen=True)
class FlatAnswer:
    """The outcome of a solve in the flat program's terms: its x, y and objective `value`, with the solver's `result`.

    After `infeasible`, y is a Farkas ray.
    """

    result: Result
    x: Array
    y: Array
    value: float
    setup_time: float
    solve_time: float
    nearly_infeasible: bool  # the solve stalled near a Farkas ray, and the objective is constant

    @property
    def near_miss(self) -> bool:
        """Return whether the solve has stalled at a point that is optimal to a looser tolerance."""
        return ended_as_a_near_miss(self.result.status, self.result.message)


@dataclass(frozen=True)
class Answer(FlatAnswer):
    """The outcome of a solve in double precision, with the `form` in which the solver had the program."""

    form: Form


class Session:
    """What one model keeps between solves: its structure, its workspace and its last start.

    `plain` is as for `Recovery`.
    """

    def __init__(self, start: Start | None = None, plain: bool = False) -> None:
        """Set up the caches that successive solves of one model share, with `start` as the first warm start, if given.

        `plain` leaves out the presolve that turns rows into bounds and drops repeated ones, so that the solver's
        vectors stay linear in the model's, as differentiation needs.
        """
        self._recovery, self._workspace, self._start = Recovery(plain), Workspace(), start

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy or pickle only the warm start and the flag `plain`, which turns presolve off.

        The cached matrix factorisations belong to libraries that cannot copy them.
        """
        return Session, (self._start, self._recovery.plain)

    def solve(
        self, source: ConeProgram, settings: Settings, *, warm: bool, prove: Callable[[Result], Result] | None = None
    ) -> Answer:
        """Solve the cone program `source`, with b - A x in cones, and return its primal x and dual y in an `Answer`.

        The program is first restated with matrix variables, which counts against the time limit. If `warm`, the solve
        starts from the previous solve's point, provided that the dimensions agree. Ctrl-C raises `KeyboardInterrupt`.
        With the setting `certify`, the function `prove` adds the proof to the result.
        """
        started = time.perf_counter()
        with threads.limited(1), deadline.within(settings.time_limit):
            form = self._recovery.form(source)
            if settings.time_limit is not None:  # restating the program has used some of the time
                settings = replace(settings, time_limit=max(deadline.remaining(), 0.0))
        if settings.verbose:
            print(f"sdpadmm recovered {form.describe()}; running {method_name(form.program, settings.method)}")
        if warm and self._start is not None and form.accepts(self._start):
            settings = replace(settings, warm_start=self._start)
        recovery = time.perf_counter() - started
        result, start = run(form.statement, settings, self._workspace, negated=source.maximize, prove=prove)
        self._start = start or self._start
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt  # as from any other solver; the next solve starts from this iterate
        x, y = form.back(result)
        if form.clean.dropped:
            x = on_dropped_bounds(form.clean, x)
            warn_if_broken(form.clean, result.status, x, y, settings.tol)
        setup = recovery + result.timings.get("setup", 0.0)
        only_feasibility = source.P is None and not source.c.any()
        doubtful = only_feasibility and ended_nearly_infeasible(result.status, result.message)
        return Answer(result, x, y, source.objective(x), setup, time.perf_counter() - started, doubtful, form)
