"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """Members compare equal to their strings."""

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    max_iter = "max_iter"
    time_limit = "time_limit"
    stalled = "stalled"
    interrupted = "interrupted"

    @property
    def conclusive(self) -> bool:
        """Whether the status is a verified answer, and not a stop on the way to one."""
        return self in (Status.optimal, Status.infeasible, Status.unbounded)
