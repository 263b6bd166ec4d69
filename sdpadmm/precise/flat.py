"""Solving a modelling layer's programs to many digits, one after another."""

import dataclasses
import time
from functools import partial

import numpy as np

from ..certify.conic import Conic
from ..conic.cleaning import cleaned
from ..conic.cone_program import ConeProgram
from ..conic.session import FlatAnswer
from ..linalg import csr
from ..result.precise import rounded
from ..result.start import Start
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import ended_by_ctrl_c
from .sides import marks
from .solving import solved_precisely


def _without_identities(source: ConeProgram, subject: Conic) -> Conic:
    """Return a model's exact program without the equalities that only rounding keeps from being 0 = 0.

    The imaginary part of trace(H X) = 1 is one, if H is Hermitian only to rounding. Taken exactly, it would cut off the
    optimum. `source` is the program in doubles, which knows what has cancelled, and has the equalities in their order.
    """
    lengths = (csr.row_lengths(program.A)[: source.zero] for program in (source, cleaned(source).stated))
    if not (is_identity := next(lengths) > next(lengths)).any():
        return subject
    whole, count = subject.program, int(is_identity.sum())
    gone = np.flatnonzero(marks(whole.constraints, "zero"))[is_identity]
    program = dataclasses.replace(whole, rows=whole.rows.taken(~np.isin(whole.rows.indices[0], gone)))
    equalities = f"{count:,} equalities that are" if count > 1 else "an equality that is"
    return Conic(lambda: program, f"{subject.differs}, without {equalities} 0 = 0 but for rounding")


class PreciseSession:
    """What one model keeps between solves with `digits`: the state of a run that was stopped."""

    def __init__(self) -> None:
        """Begin with no earlier run."""
        self._start: Start | None = None

    def solve(self, source: ConeProgram, subject: Conic, settings: Settings, *, warm: bool) -> FlatAnswer:
        """Solve a model's exact program, and return its variables and the multipliers of its rows, rounded.

        `source` is that program in doubles. If `warm`, a stopped run on the same data is resumed.
        Ctrl-C raises `KeyboardInterrupt`.
        """
        started = time.perf_counter()
        settings = replace(settings, warm_start=self._start if warm else None)
        result, program, answer = solved_precisely(partial(_without_identities, source, subject), settings)
        self._start = None if result.status.conclusive else Start.of(result)
        if settings.verbose:
            print(result)
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt
        x, y = rounded(answer.values[: program.n]), rounded(answer.multipliers[program.n :])
        value = -result.objective if program.maximize else result.objective
        return FlatAnswer(result, x, y, value, result.timings.get("setup", 0.0), time.perf_counter() - started, False)
