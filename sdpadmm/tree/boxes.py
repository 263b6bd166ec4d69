"""What the nodes share that are boxes, and go to the general solver. A decision is (variable, low, high)."""

import math

import numpy as np

from ..result import Result
from ..support import deadline
from ..support.arrays import Array
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import Status, ended_by_ctrl_c
from .kind import Node

_MOST_ITERATIONS = 5000  # of a node; to branch is quicker than to crawl
_MIDDLE = 0.2  # of an interval, that each half gets at least
_NARROWEST = 1e-10  # beside its ends, an interval that is not halved again


def box_of(node: Node, lower: Array, upper: Array) -> tuple[Array, Array]:
    lower, upper, variables = lower.copy(), upper.copy(), node.decisions[:, 0].astype(int)
    np.maximum.at(lower, variables, node.decisions[:, 1])
    np.minimum.at(upper, variables, node.decisions[:, 2])
    return lower, upper


def halves(node: Node, variable: int, value: float, low: float, high: float, *, whole: bool) -> list[Node] | None:
    """The range is cut near a value, and the half that has it comes first."""
    if whole:
        below = min(max(math.floor(value), low), high - 1)
        above = below + 1
    elif high - low <= _NARROWEST * max(abs(low), abs(high), _NARROWEST):
        return None
    else:
        below = above = min(max(value, low + _MIDDLE * (high - low)), high - _MIDDLE * (high - low))
    if whole and above == below:  # so far out that there are no whole numbers in between
        return None
    decisions = [(variable, -math.inf, below), (variable, above, math.inf)]
    return node.children(decisions if value <= (below + above) / 2 else decisions[::-1])


def node_settings(settings: Settings, *, is_leaf: bool = False) -> Settings:
    limit = None if deadline.remaining() == math.inf else max(deadline.remaining(), 0.0)
    iterations = settings.max_iter if is_leaf else min(settings.max_iter, _MOST_ITERATIONS)
    return replace(settings, time_limit=limit, threads=1, max_iter=iterations)


def raise_if_stopped(result: Result) -> None:
    """A solve keeps its iterate at a limit or at Ctrl-C, but the tree has to stop."""
    if ended_by_ctrl_c(result.status, result.message):
        raise KeyboardInterrupt
    if result.status == Status.time_limit:
        raise deadline.OutOfTime
