"""Helpers for nodes that are boxes, and that the general solver bounds. A decision is (variable, low, high)."""

import math

import numpy as np

from ..result import Result
from ..support import deadline
from ..support.arrays import Array
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import Status, ended_by_ctrl_c
from .kind import Node

_MOST_ITERATIONS = 5000  # the limit for a node's solve, as branching is quicker than waiting for slow convergence
_MIDDLE = 0.2  # each of the two children gets at least this fraction of a continuous variable's interval
_NARROWEST = 1e-10  # an interval of at most this width, relative to the size of its ends, is not split again


def box_of(node: Node, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the variables' bounds at a node: `lower` and `upper`, tightened by the branches that lead to it.

    Each branch is a row (variable, low, high) of `node.decisions`.
    """
    lower, upper, variables = lower.copy(), upper.copy(), node.decisions[:, 0].astype(int)
    np.maximum.at(lower, variables, node.decisions[:, 1])
    np.minimum.at(upper, variables, node.decisions[:, 2])
    return lower, upper


def halves(node: Node, variable: int, value: float, low: float, high: float, *, whole: bool) -> list[Node] | None:
    """Return two children that split a variable's range [low, high] near `value`, or None if it cannot be split.

    A `whole` variable is split between two neighbouring integers. The child that is nearer to the value comes first.
    """
    if whole:
        below = min(max(math.floor(value), low), high - 1)
        above = below + 1
    elif high - low <= _NARROWEST * max(abs(low), abs(high), _NARROWEST):
        return None
    else:
        below = above = min(max(value, low + _MIDDLE * (high - low)), high - _MIDDLE * (high - low))
    if whole and above == below:  # the value is so large that adding 1 does not change it
        return None
    decisions = [(variable, -math.inf, below), (variable, above, math.inf)]
    return node.children(decisions if value <= (below + above) / 2 else decisions[::-1])


def node_settings(settings: Settings, *, is_leaf: bool = False) -> Settings:
    """Return the settings for a branch-and-bound node's solve: one thread, the time left, and a cap on the iterations.

    The cap is there because branching is quicker than slow convergence. A leaf, in which all integers are fixed, cannot
    branch, and so keeps the given iteration limit.
    """
    limit = None if deadline.remaining() == math.inf else max(deadline.remaining(), 0.0)
    iterations = settings.max_iter if is_leaf else min(settings.max_iter, _MOST_ITERATIONS)
    return replace(settings, time_limit=limit, threads=1, max_iter=iterations)


def raise_if_stopped(result: Result) -> None:
    """Raise `KeyboardInterrupt` or `OutOfTime` if a node's solve was ended by Ctrl-C or by the time limit.

    A solve reports those as a status, but the whole search has to stop.
    """
    if ended_by_ctrl_c(result.status, result.message):
        raise KeyboardInterrupt
    if result.status == Status.time_limit:
        raise deadline.OutOfTime
