"""The protocol that every phase follows, the list of phases, and the choice of the one that runs next."""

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

_FIRST_LOOK = 0.5  # the other phases' cost is estimated only after so many modelled seconds of the low-rank phase
_LAST_RESORT = 1e9  # a finite cost above that of any phase that can still make progress


class Phase(Protocol):
    """An algorithm that the driver can run. It reads its program and start from the attempt, and is idle until its
    turn.
    """

    name: str  # as in `result.phase`

    def __init__(self, attempt: Attempt) -> None: ...

    def obstacle(self) -> str | None:
        """Return why the phase does not apply to this program or is ruled out by the settings, or None if
        it can run.
        """

    def cost(self) -> float:
        """Return the modelled seconds that the phase expects to need from here, or infinity while it has nothing to
        offer.
        """

    def advance(self) -> Turn:
        """Iterate and yield events, up to a point where another phase might do better."""

    def unreported(self) -> Sample | None:
        """Return the current iterate if a limit or an interrupt broke off the turn before it was reported, or else
        None.
        """


class Handover:
    """A stand-in for the other phases while X is stored as a low-rank factor, on which they cannot run.

    Its cost is theirs. When that is the least, its turn asks for the restart that stores the blocks for them.
    """

    name = "admm"

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._asked = attempt, False

    def obstacle(self) -> str | None:
        """Return None, as the phases that this one stands in for can always be tried."""
        return None

    @cached_property
    def _seconds(self) -> float:
        """Return the modelled seconds that the other phases would need, with X stored whole or by cliques in place of
        RR'.
        """
        pipeline = self._attempt.pipeline
        return cost_without_factor(pipeline.stated, pipeline.storage.patterns, self._attempt.settings)

    def cost(self) -> float:
        """Return the modelled seconds of giving up the low-rank factor and solving by the other phases.

        Until the low-rank phase has run for `_FIRST_LOOK`, or if they do not fit the time limit, it is a huge finite
        cost, so that this is a last resort. Once it has been tried, the cost is infinite.
        """
        in_view = not self._asked and self._attempt.work >= _FIRST_LOOK and self._seconds < deadline.remaining()
        return self._seconds if in_view else math.inf if self._asked else _LAST_RESORT

    def advance(self) -> Turn:
        """Ask the driver to restart with X stored whole or by cliques, in place of the low-rank factor."""
        self._asked = True
        yield FactorTooCostly()

    def unreported(self) -> Sample | None:
        """Return None, as this stand-in makes no iterates."""
        return None


PHASES: list[type[Phase]] = [InteriorPhase, AdmmPhase, NewtonPhase]
WITH_FACTOR: list[type[Phase]] = [FactorisedPhase, Handover]


def phases_for(attempt: Attempt) -> list[Phase]:
    """Return the phases that apply to an attempt. One that `settings.method` names runs alone, or raises
    `InputError`.
    """
    kinds = WITH_FACTOR if attempt.pipeline.storage.factorised else PHASES
    method, phases = attempt.settings.method, [kind(attempt) for kind in kinds]
    for phase in phases:
        if phase.name == method:
            if obstacle := phase.obstacle():
                raise InputError(f"method {method!r} does not apply: {obstacle}")
            return [phase]
    return [phase for phase in phases if phase.obstacle() is None]


def cheapest(phases: list[Phase]) -> Phase | None:
    """Return the phase with the least modelled cost, the earlier one in a tie, or None if all costs are infinite."""
    best, least = None, math.inf
    for phase in phases:
        if least > 0 and (cost := phase.cost()) < least:
            best, least = phase, cost
    return best
