"""A node whose answer is known at once."""

import math
from collections.abc import Callable, Iterable, Iterator

from .kind import Found, Node


class Settled:
    """The `Relaxation` of a node that needs no solve, as its best point is among the given `points`.

    With no points, the node is infeasible. Their values may be off by `rounding`, which is taken off the bound.
    """

    def __init__(self, points: Iterable[Found] = (), rounding: float = 0.0) -> None:
        self._points, self._rounding = list(points), rounding

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        yield min((found.value for found in self._points), default=math.inf) - self._rounding

    def rounded(self) -> list[Found]:
        return self._points

    def children(self) -> list[Node] | None:
        return None
