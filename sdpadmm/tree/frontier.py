"""The open nodes of a tree. None is ever out of sight, wherever an interrupt may strike."""

import heapq
import itertools
import math
from collections.abc import Iterable

from ..support import memory
from .kind import Node

_MOST_BYTES, _SHARE = 2e9, 0.25  # for the open nodes, and beside the memory that is available
_NODE_BYTES = 400  # without its decisions and its start
_WORTH_A_LOOK = 1e8  # bytes, under which the machine is not asked


def _bytes(node: Node) -> int:
    return _NODE_BYTES + node.decisions.nbytes + node.size


class Frontier:
    """The best bound comes first. But once the nodes fill their memory, the newest does, so that they stay few."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._in_hand: list[Node] = []
        self._stuck: list[Node] = []
        self._stuck_bound = math.inf
        self._tickets, self._bytes, self._room = itertools.count(), 0, math.inf
        for node in nodes:
            self._push(node)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack) + len(self._in_hand) + len(self._stuck)

    @property
    def nodes(self) -> list[Node]:
        return [*self.waiting, *self._in_hand, *self._stuck]

    @property
    def waiting(self) -> list[Node]:
        return [*(node for *_, node in self._heap), *self._stack]

    @property
    def stuck(self) -> list[Node]:
        """Those that can be neither pruned nor split. They stay in the bound."""
        return self._stuck

    @property
    def next_bound(self) -> float:
        """The least of the waiting nodes."""
        return min([self._heap[0][0] if self._heap else math.inf, *(node.bound for node in self._stack)])

    @property
    def bound(self) -> float:
        return min([self.next_bound, self._stuck_bound, *(node.bound for node in self._in_hand)])

    def take(self) -> Node:
        """It counts as open until it is replaced."""
        self._in_hand.append(node := self._stack[-1] if self._stack else self._heap[0][2])
        _ = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        self._bytes -= _bytes(node)
        return node

    def replace(self, node: Node, others: list[Node], stuck: Iterable[Node] = (), *, dive: bool = False) -> None:
        """With `dive`, the first of the others comes next."""
        deep = len(others) if self._is_full() else int(dive)
        for other in others[deep:]:
            self._push(other)
        self._stack += reversed(others[:deep])
        self._bytes += sum(map(_bytes, others[:deep]))
        for other in stuck:
            self._stuck_bound = min(self._stuck_bound, other.bound)
            self._stuck.append(other)
        self._in_hand.remove(node)

    def shelve(self, node: Node) -> None:
        """Keep a node that only the allowed gap has closed. It stays in the bound, and a smaller gap reopens it."""
        self._push(Node(node.bound, node.decisions))
        self._in_hand.remove(node)

    def _push(self, node: Node) -> None:
        heapq.heappush(self._heap, (node.bound, next(self._tickets), node))
        self._bytes += _bytes(node)

    def _is_full(self) -> bool:
        if self._room == math.inf and self._bytes > min(_WORTH_A_LOOK, _MOST_BYTES):
            self._room = min(_MOST_BYTES, _SHARE * memory.available())
        return self._bytes > self._room
