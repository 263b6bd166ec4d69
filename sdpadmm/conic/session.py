"""Solving a modelling layer's flat programs, one after another."""

import time
from dataclasses import dataclass, replace
from typing import Any

from ..admm.phase import method_name
from ..linalg.gram import FactorCache
from ..result import Result
from ..settings import Settings
from ..solver import run
from ..status import ended_by_ctrl_c
from ..support import deadline, threads
from ..support.arrays import Array
from .cone_program import ConeProgram
from .recovery import Recovery


@dataclass(frozen=True)
class Answer:
    """After `infeasible`, y is a Farkas ray."""

    result: Result
    x: Array
    y: Array
    value: float
    setup_time: float
    solve_time: float


class Session:
    """What one model keeps between solves: its structure, its factors and its last result."""

    def __init__(self, result: Result | None = None) -> None:
        self._recovery, self._factors, self._result = Recovery(), FactorCache(), result

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps the warm start. Factors belong to libraries that cannot copy them."""
        return Session, (self._result,)

    def solve(self, source: ConeProgram, settings: Settings, *, warm: bool) -> Answer:
        started = time.perf_counter()
        with threads.limited(1), deadline.within(settings.time_limit):
            form = self._recovery.form(source)
            if settings.time_limit is not None:  # recovery counts against the limit
                settings = replace(settings, time_limit=max(deadline.remaining(), 0.0))
        if settings.verbose:
            print(f"sdpadmm recovered {form.describe()}; running {method_name(form.program, settings.method)}")
        if warm and self._result is not None and form.accepts(self._result):
            settings = replace(settings, warm_start=self._result)
        recovery = time.perf_counter() - started
        result = run(form.problem, settings, self._factors)
        if result.certificate is None:
            self._result = result
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt  # as from any other solver; the next solve starts from this iterate
        x, y = form.back(result)
        setup = recovery + result.timings.get("setup", 0.0)
        return Answer(result, x, y, source.objective(x), setup, time.perf_counter() - started)
