"""What a phase is, and the list of them."""

import math
from typing import Protocol

from ..checks.judge import Sample
from ..phases.admm.phase import AdmmPhase
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.events import FactorTooCostly, Turn
from ..phases.factorised.phase import FactorisedPhase
from ..phases.interior.phase import InteriorPhase
from ..phases.newton.phase import NewtonPhase
from ..support import deadline
from ..support.cached import cached_property
from ..support.errors import InputError
from .choice import cost_without_factor

_FIRST_LOOK = 0.5  # modelled seconds on a factor, before which the other phases' cost is not worth finding
_LAST_RESORT = 1e9  # a cost over that of any phase that has something to offer


class Phase(Protocol):
    """A method. It reads its program and its start from the attempt, and does no work before its first turn."""

    name: str  # as in `result.phase`

    def __init__(self, attempt: Attempt) -> None: ...

    def obstacle(self) -> str | None:
        """Why the phase does not apply to this program, or is ruled out by the settings."""

    def cost(self) -> float:
        """The modelled seconds that it expects to need from here. They are infinite while it has nothing to offer."""

    def advance(self) -> Turn:
        """Run up to a point where another phase might do better."""

    def unreported(self) -> Sample | None:
        """The iterate, if a limit or an interrupt has broken off the turn before it was reported."""


class Handover:
    """While the program is stored for a factor, on which nothing can be projected, it bids for the other phases."""

    name = "admm"

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._asked = attempt, False

    def obstacle(self) -> str | None:
        return None

    @cached_property
    def _seconds(self) -> float:
        pipeline = self._attempt.pipeline
        return cost_without_factor(pipeline.stated, pipeline.storage.patterns, self._attempt.settings)

    def cost(self) -> float:
        in_view = not self._asked and self._attempt.work >= _FIRST_LOOK and self._seconds < deadline.remaining()
        return self._seconds if in_view else math.inf if self._asked else _LAST_RESORT

    def advance(self) -> Turn:
        self._asked = True
        yield FactorTooCostly()

    def unreported(self) -> Sample | None:
        return None


PHASES: list[type[Phase]] = [InteriorPhase, AdmmPhase, NewtonPhase]
WITH_FACTOR: list[type[Phase]] = [FactorisedPhase, Handover]


def phases_for(attempt: Attempt) -> list[Phase]:
    """Those that apply. One that the settings name runs alone."""
    kinds = WITH_FACTOR if attempt.pipeline.storage.factorised else PHASES
    method, phases = attempt.settings.method, [kind(attempt) for kind in kinds]
    for phase in phases:
        if phase.name == method:
            if obstacle := phase.obstacle():
                raise InputError(f"method {method!r} does not apply: {obstacle}")
            return [phase]
    return [phase for phase in phases if phase.obstacle() is None]


def cheapest(phases: list[Phase]) -> Phase | None:
    best, least = None, math.inf
    for phase in phases:
        if least > 0 and (cost := phase.cost()) < least:
            best, least = phase, cost
    return best
