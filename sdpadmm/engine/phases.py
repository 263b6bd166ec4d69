"""What a phase is, and the list of them."""

from typing import Protocol

from ..admm.phase import AdmmPhase
from ..checks.monitor import Monitor
from ..factorised.phase import FactorisedPhase
from ..interior.phase import InteriorPhase
from ..newton.phase import NewtonPhase
from .handover import Handover


class Phase(Protocol):
    """A method. It takes its program and its start from the monitor, and hands every point back to be judged."""

    name: str  # as in `result.phase`

    def __init__(self, monitor: Monitor) -> None:
        """This does no work, so that a phase that never runs costs nothing."""

    def obstacle(self) -> str | None:
        """Why the phase does not apply to this program, or is ruled out by the settings."""

    def cost(self) -> float:
        """The modelled seconds that it expects to need from here. They are infinite while it has nothing to offer."""

    def advance(self) -> None:
        """Run up to a point where another phase might do better."""

    def halt(self) -> None:
        """A limit or an interrupt has broken off `advance`. Record the current iterate, if the monitor lacks it."""


PHASES: list[type[Phase]] = [InteriorPhase, AdmmPhase, NewtonPhase]
# For a program that is stored for a factor, on which nothing can be projected.
WITH_FACTOR: list[type[Phase]] = [FactorisedPhase, Handover]
