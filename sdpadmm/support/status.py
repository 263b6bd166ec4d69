"""How a solve ended."""

from enum import StrEnum

BY_THE_USER = "by the user"  # the reason in the message after Ctrl-C
ON_THE_WAY = "on the way"  # and in that of a result that a callback asks for
RAY_ALONE = "a ray was found, but no feasible point yet"  # the reason if the search for that point is left open
NEARLY_INFEASIBLE = "nearly infeasible"  # the advice after a stall with a ray that is no proof
NEAR_MISS_TOL = 1e-4  # the looser tolerance at which the point of a stall is judged once more
NEAR_MISS = f"The point passes all tests of an optimum at the looser tolerance {NEAR_MISS_TOL:.0e}."


class Status(StrEnum):
    """How a solve ended. Members compare equal to their strings.

    Attributes:
        optimal: The answer has passed all tests on the problem's own data.
        infeasible: It is proved that no point is feasible.
        unbounded: It is proved that the objective improves without limit.
        max_iter: The limit on iterations was reached.
        time_limit: That on time was.
        node_limit: That on a tree's nodes was.
        stalled: No method can do better.
        interrupted: By Ctrl-C, a callback or the cutoff.
    """

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    max_iter = "max_iter"
    time_limit = "time_limit"
    node_limit = "node_limit"
    stalled = "stalled"
    interrupted = "interrupted"

    @property
    def conclusive(self) -> bool:
        """Whether the status is a verified answer, and not a stop on the way to one."""
        return self in (Status.optimal, Status.infeasible, Status.unbounded)


def ended_by_ctrl_c(status: Status, message: str) -> bool:
    """As opposed to a callback or a cutoff."""
    return status == Status.interrupted and BY_THE_USER in message


def ended_as_a_near_miss(status: Status, message: str) -> bool:
    return status == Status.stalled and NEAR_MISS in message


def ended_nearly_infeasible(status: Status, message: str) -> bool:
    return status == Status.stalled and NEARLY_INFEASIBLE in message
