"""The further solves that a proof needs, and their limits."""

from ..engine.workspace import Workspace
from ..problem import Statement
from ..report.running import run
from ..result import Result
from ..result.start import Start
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import ended_by_ctrl_c

LEAST_TOL = 1e-10  # doubles seldom reach less

_TIGHTER = 100.0  # a proof starts from a solve that is this much more accurate, as rounding it loses a few tolerances
_LEAST_ITERATIONS, _ITERATIONS = 3000, 10  # a further solve may take so many, plus this many times the first one's
_SHARE = 0.25  # of the time limit, for each further solve


class Solves:
    """A series of solves of similar problems, each of which starts where the last one ended."""

    def __init__(self, settings: Settings, iterations: int) -> None:
        """Derive the limits from the settings and the iterations of the user's own solve."""
        kept = {name: getattr(settings, name) for name in ("threads", "accelerate", "newton", "decompose", "symmetry")}
        most = min(settings.max_iter, _LEAST_ITERATIONS + _ITERATIONS * iterations)
        seconds = settings.time_limit and settings.time_limit * _SHARE
        self.tol = min(max(settings.tol / _TIGHTER, LEAST_TOL), settings.tol)
        self._settings, self._workspace = Settings(max_iter=most, time_limit=seconds, **kept), Workspace()
        self.start: Start | None = None

    def __call__(self, statement: Statement, tol: float, cutoff: float | None = None) -> Result:
        """Solve a problem to this tolerance, from `start`. Ctrl-C raises `KeyboardInterrupt`."""
        settings = replace(self._settings, tol=tol, cutoff=cutoff, warm_start=self.start)
        result, start = run(statement, settings, self._workspace)
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt
        self.start = start or self.start
        return result
