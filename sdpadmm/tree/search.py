"""The loop of branch and bound: select a node, bound it, look for feasible points, and branch."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .frontier import Frontier
from .kind import Found, Kind, Node

_LONGEST_DIVE = (
    100  # a dive for a first point ends after this many nodes, as an unbounded integer could lead on for ever
)


class Tree:
    """The search tree of one independent part of a model, with its open nodes and its incumbent `best`.

    `slack` is the absolute gap that is allowed: points that beat the incumbent by no more than that need not be found.
    """

    def __init__(self, kind: Kind, nodes: Iterable[Node], best: Found | None = None) -> None:
        self.kind, self.frontier, self.best = kind, Frontier(nodes), best
        self.slack, self.visited = 0.0, 0

    def visit(self, rng: np.random.Generator, watch: Callable[[], None]) -> None:
        """Take the next open node, bound it and look for points in it, and then prune it or replace it by its children.

        `watch` is called after each stretch of work, and may end the visit by an exception. While there is no
        incumbent, the search dives into the first child.
        """
        node = self.frontier.take()
        if node.bound < self.cutoff():
            self.visited += 1
            relaxation = self.kind.relaxation(node, rng)
            for bound in relaxation.bounds(self.cutoff):
                node.bound = max(node.bound, bound)  # a NaN changes nothing
                self.offer(relaxation.rounded())
                watch()
                if node.bound >= self.cutoff():
                    break
            else:
                children = relaxation.children()
                dive = self.best is None and self.visited % _LONGEST_DIVE > 0
                self.frontier.replace(node, children or [], [node] if children is None else [], dive=dive)
                return
        if self.kind.values.raised(node.bound) < self.value:
            self.frontier.shelve(node)
        else:
            self.frontier.replace(node, [])

    def offer(self, points: Iterable[Found]) -> None:
        """Make the best of these feasible points the incumbent, if it is better than the present one."""
        for found in points:
            if found.value < self.value:
                self.best = found

    @property
    def value(self) -> float:
        """The incumbent's value, or inf if there is none."""
        return math.inf if self.best is None else self.best.value

    @property
    def bound(self) -> float:
        """A lower bound on the optimum of this part, which is at most the incumbent's value."""
        return min(self.kind.values.raised(self.frontier.bound), self.value)

    def cutoff(self) -> float:
        """Return the bound at which a node is pruned, as it cannot beat the incumbent by more than the allowed gap."""
        values = self.kind.values
        return values.cutoff(self.value - max(self.slack, values.rounding))

    @property
    def has_work(self) -> bool:
        """True if some waiting node has a bound under the cutoff."""
        return self.frontier.next_bound < self.cutoff()

    @property
    def is_closed(self) -> bool:
        """True if all open nodes have reached the cutoff, including those in hand and those that are stuck."""
        return self.frontier.bound >= self.cutoff()


class Forest:
    """The search trees of a model's independent parts, whose values and bounds add up.

    `gap` is the relative gap that is allowed for the sum, and `near_zero` is the least denominator of that gap.
    """

    def __init__(self, trees: list[Tree], gap: float, near_zero: float) -> None:
        self.trees, self._gap, self._near_zero = trees, gap, near_zero

    @property
    def value(self) -> float:
        return sum(tree.value for tree in self.trees)

    @property
    def bound(self) -> float:
        bounds = [tree.bound for tree in self.trees]
        return math.inf if math.inf in bounds else sum(bounds)

    @property
    def visited(self) -> int:
        return sum(tree.visited for tree in self.trees)

    def gap_between(self, value: float, bound: float) -> float:
        """Return the relative gap (value - bound) / max(|value|, near_zero).

        It is 0 if the two are equal, and otherwise inf if the value is infinite.
        """
        if value == bound:
            return 0.0
        return (value - bound) / max(abs(value), self._near_zero) if math.isfinite(value) else math.inf

    def share_the_gap(self) -> None:
        """Set each tree's `slack` to an equal part of the absolute gap that is allowed at the present best value."""
        value = self.value
        allowed = self._gap * max(abs(value), self._near_zero) if math.isfinite(value) else 0.0
        for tree in self.trees:
            tree.slack = allowed * (1 - 1e-9) / len(self.trees)

    def selected(self) -> Iterator[Tree]:
        """Yield the tree with the widest absolute gap among those that have work, again and again until none has."""
        while True:
            self.share_the_gap()
            if not (busy := [tree for tree in self.trees if tree.has_work]):
                return
            yield max(busy, key=lambda tree: tree.value - tree.bound)
