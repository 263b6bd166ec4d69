"""The open nodes of a search tree. A node stays listed while it is worked on, so that an interrupt loses none."""

import heapq
import itertools
import math
from collections.abc import Iterable, Sequence

from ..support import memory
from .kind import Node

# The search turns depth-first once the waiting nodes take this many bytes, or this fraction of the available memory.
_MOST_BYTES, _FRACTION = 2e9, 0.25
_NODE_BYTES = 400  # the memory of a node, without its decisions and its start
_WORTH_A_LOOK = 1e8  # the available memory is looked up only once the nodes take this many bytes


def _bytes(node: Node) -> int:
    """Return about how many bytes a node takes."""
    return _NODE_BYTES + node.decisions.nbytes + node.size


class Frontier:
    """The open nodes of a search tree: those that wait, those in hand, and those that are stuck.

    The waiting node with the least bound is taken first, except during a dive. Once the nodes fill their memory, the
    newest always is, so that they stay few.
    """

    def __init__(self, nodes: Iterable[Node]) -> None:
        """Begin with these branch-and-bound nodes waiting, in a heap that is ordered by their lower bounds."""
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._in_hand: list[Node] = []
        self._stuck: list[Node] = []
        self._stuck_bound = math.inf
        self._tickets, self._bytes, self._room = itertools.count(), 0, math.inf
        for node in nodes:
            self._push(node)

    def __len__(self) -> int:
        """Return the number of open nodes: those that wait, are being worked on, or can be neither pruned nor split."""
        return len(self._heap) + len(self._stack) + len(self._in_hand) + len(self._stuck)

    @property
    def nodes(self) -> list[Node]:
        """All open nodes: those that wait, those being worked on, and those that can be neither pruned nor split."""
        return [*self.waiting, *self._in_hand, *self._stuck]

    @property
    def waiting(self) -> list[Node]:
        """The open nodes that are queued to be worked on, in no special order."""
        return [*(node for *_, node in self._heap), *self._stack]

    @property
    def stuck(self) -> list[Node]:
        """The nodes that can be neither pruned nor split. They still count in the bound."""
        return self._stuck

    @property
    def next_bound(self) -> float:
        """The least bound of the waiting nodes, or inf if there are none."""
        return min([self._heap[0][0] if self._heap else math.inf, *(node.bound for node in self._stack)])

    @property
    def bound(self) -> float:
        """The least lower bound of all open nodes, including those being worked on and those that cannot be split."""
        return min([self.next_bound, self._stuck_bound, *(node.bound for node in self._in_hand)])

    def take(self) -> Node:
        """Dequeue and return the next node: the top of the depth-first stack, or else that of least bound.

        It still counts as open while it is worked on, until `replace` or `shelve` is called for it.
        """
        self._in_hand.append(node := self._stack[-1] if self._stack else self._heap[0][2])
        _ = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        self._bytes -= _bytes(node)
        return node

    def replace(self, node: Node, others: list[Node], stuck: Iterable[Node] = (), first: Sequence[Node] = ()) -> None:
        """Close a node that `take` handed out, and queue the `others` in its place.

        The `stuck` nodes, which can be neither pruned nor split, are kept only to count in the bound. Those of the
        others that are in `first` are taken next, in their order. If the queue has filled its memory, all of them are.
        """
        first = others if self._is_full() else first
        for other in others:
            if other not in first:
                self._push(other)
        self._stack += reversed(first)
        self._bytes += sum(map(_bytes, first))
        for other in stuck:
            self._stuck_bound = min(self._stuck_bound, other.bound)
            self._stuck.append(other)
        self._in_hand.remove(node)

    def end_the_dive(self) -> None:
        """Let the nodes of the depth-first stack wait in the order of their bounds, unless memory is short."""
        while self._stack and not self._is_full():
            self._push(node := self._stack[-1])
            self._stack.pop()
            self._bytes -= _bytes(node)

    def shelve(self, node: Node) -> None:
        """Put a node that was being worked on back in the queue, without its warm start.

        It is for a node that may beat the incumbent, but by no more than the allowed gap. The node still counts in the
        lower bound, and a search with a smaller gap takes it up again.
        """
        self._push(Node(node.bound, node.decisions))
        self._in_hand.remove(node)

    def _push(self, node: Node) -> None:
        """Add a node to those that wait in the order of their bounds."""
        heapq.heappush(self._heap, (node.bound, next(self._tickets), node))
        self._bytes += _bytes(node)

    def _is_full(self) -> bool:
        """Return whether the waiting nodes take more memory than is allowed for them."""
        if self._room == math.inf and self._bytes > min(_WORTH_A_LOOK, _MOST_BYTES):
            self._room = min(_MOST_BYTES, _FRACTION * memory.available())
        return self._bytes > self._room
