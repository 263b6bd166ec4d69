"""A node whose answer is known at once."""

import math
from collections.abc import Callable, Iterable, Iterator

from .kind import Found, Node


class Settled:
    """The `Relaxation` of a node that needs no solve, as its best point is among the given `points`.

    With no points, the node is infeasible. Their values may be off by `rounding`, which is taken off the bound.
    """

    def __init__(self, points: Iterable[Found] = (), rounding: float = 0.0) -> None:
        """Hold a node that needs no solve, as its best point is among `points`, whose values may be off by `rounding`.

        With no points, the node is infeasible.
        """
        self._points, self._rounding = list(points), rounding

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Yield the one lower bound of a node whose best point is known: its value, less an allowance for rounding.

        The bound is inf if the node has no feasible point. `cutoff` is ignored.
        """
        yield min((found.value for found in self._points), default=math.inf) - self._rounding

    def rounded(self) -> list[Found]:
        """Return the feasible points of a branch-and-bound node whose optimum is known already, and is one of them."""
        return self._points

    def children(self) -> list[Node] | None:
        """Return None, for no split, as this node's best point is known already, or it has none."""
        return None
