"""Solving a modelling layer's programs to many digits, one after another."""

import time

from ..certify.conic import Conic
from ..conic.session import FlatAnswer
from ..result.precise import rounded
from ..result.start import Start
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import ended_by_ctrl_c
from .solving import solved_precisely


class PreciseSession:
    """What one model keeps between solves with `digits`: the state of a run that was stopped."""

    def __init__(self) -> None:
        """Begin with no earlier run."""
        self._start: Start | None = None

    def solve(self, subject: Conic, settings: Settings, *, warm: bool) -> FlatAnswer:
        """Solve a model's exact program, and return its variables and the multipliers of its rows, rounded.

        If `warm`, a stopped run on the same data is resumed. Ctrl-C raises `KeyboardInterrupt`.
        """
        started = time.perf_counter()
        result, program, answer = solved_precisely(subject, replace(settings, warm_start=self._start if warm else None))
        self._start = None if result.status.conclusive else Start.of(result)
        if settings.verbose:
            print(result)
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt
        x, y = rounded(answer.values[: program.n]), rounded(answer.multipliers[program.n :])
        value = -result.objective if program.maximize else result.objective
        return FlatAnswer(result, x, y, value, result.timings.get("setup", 0.0), time.perf_counter() - started, False)
