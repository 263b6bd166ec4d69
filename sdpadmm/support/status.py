"""How a solve ended."""

from enum import StrEnum

BY_THE_USER = "by the user"  # the reason in the message after Ctrl-C
ON_THE_WAY = "on the way"  # the reason in the message of an intermediate result that a callback asks for
# The reason if an improving ray was found, and the search for a feasible point has not ended.
RAY_ALONE = "a ray was found, but no feasible point yet"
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
        time_limit: The limit on time was reached.
        node_limit: The limit on the nodes of a branch-and-bound search was reached.
        stalled: No method could make further progress. The result's `message` says why.
        interrupted: The solve was stopped by Ctrl-C, by a callback, or by the setting `cutoff`.

    Example:
        No positive semidefinite matrix has a negative trace.

        >>> import numpy as np
        >>> from sdpadmm import Problem, Status, solve
        >>> status = solve(Problem(np.eye(2), A_eq=[np.eye(2)], b_eq=[-1])).status
        >>> status is Status.infeasible, status == "infeasible", status.conclusive
        (True, True, True)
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
        """True if the status is a verified answer, which is `optimal`, `infeasible` or `unbounded`."""
        return self in (Status.optimal, Status.infeasible, Status.unbounded)


def ended_by_ctrl_c(status: Status, message: str) -> bool:
    """Return whether a result was interrupted by Ctrl-C, and not by a callback or the cutoff."""
    return status == Status.interrupted and BY_THE_USER in message


def ended_as_a_near_miss(status: Status, message: str) -> bool:
    """Return whether a result's status and message say that it stalled at a point that is nearly optimal.

    Such a point passes all the tests of an optimum at the looser tolerance `NEAR_MISS_TOL`.
    """
    return status == Status.stalled and NEAR_MISS in message


def ended_nearly_infeasible(status: Status, message: str) -> bool:
    """Return whether a result stalled with a Farkas ray that is nearly, but not quite, a proof of infeasibility."""
    return status == Status.stalled and NEARLY_INFEASIBLE in message
