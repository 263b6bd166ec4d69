"""The protocol that every phase follows, the list of phases, and the choice of the one that runs next."""

import math
from typing import Protocol

from ..checks.judge import Sample
from ..phases.admm.phase import AdmmPhase
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.events import FactorTooCostly, Turn
from ..phases.factorised.phase import FactorisedPhase
from ..phases.interior.phase import InteriorPhase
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

    def __init__(self, attempt: Attempt) -> None:
        """Prepare this solution method to run within `attempt`, the program and the state that all methods share."""

    def obstacle(self) -> str | None:
        """Return why this solution method cannot run on the program or with the settings, or None if it can."""

    def cost(self) -> float:
        """Return the modelled seconds that this solution method still needs, or inf if it should not run now."""

    def advance(self) -> Turn:
        """Run this solution method until another might do better, and yield events, such as iterates, to the driver."""

    def unreported(self) -> Sample | None:
        """Return this method's latest iterate if a limit or an interrupt kept it from being yielded, or else None."""


class Handover:
    """A stand-in for the other phases while X is stored as a low-rank factor, on which they cannot run.

    Its cost is theirs. When that is the least, its turn asks for the restart that stores the blocks for them.
    """

    name = "admm"

    def __init__(self, attempt: Attempt) -> None:
        """Set up a placeholder for the methods that cannot run while X is stored as a low-rank factor.

        `attempt` holds the program and the state that all methods share.
        """
        self._attempt, self._asked = attempt, False

    def obstacle(self) -> str | None:
        """Return None, for no obstacle: the solver can always try to leave the low-rank method for another."""
        return None

    @cached_property
    def _seconds(self) -> float:
        """Return the modelled seconds of a solve with X stored whole or by cliques, not as a low-rank product RR'."""
        pipeline = self._attempt.pipeline
        return cost_without_factor(pipeline.stated, pipeline.storage.patterns, self._attempt.settings)

    def cost(self) -> float:
        """Return the modelled seconds of giving up the low-rank factor of X and solving by another method.

        A huge finite cost is returned instead, to make that switch a last resort, until the low-rank method has run for
        `_FIRST_LOOK` modelled seconds, or if the estimate exceeds the time left. Once the switch has been asked for,
        the cost is infinite.
        """
        in_view = not self._asked and self._attempt.work >= _FIRST_LOOK and self._seconds < deadline.remaining()
        return self._seconds if in_view else math.inf if self._asked else _LAST_RESORT

    def advance(self) -> Turn:
        """Ask the driver to restart with X stored whole or by cliques, in place of the low-rank factor."""
        self._asked = True
        yield FactorTooCostly()

    def unreported(self) -> Sample | None:
        """Return None, for no pending iterate, as this placeholder only asks for a change of method."""
        return None


PHASES: list[type[Phase]] = [InteriorPhase, AdmmPhase]
WITH_FACTOR: list[type[Phase]] = [FactorisedPhase, Handover]


def phases_for(attempt: Attempt) -> list[Phase]:
    """Return the solution methods that can run on the program of `attempt`, the state that they share.

    If `settings.method` names one, only that one is returned, and `InputError` is raised if it does not apply.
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
