"""The loop: select, bound, round, branch."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .frontier import Frontier
from .kind import Found, Kind, Node

_LONGEST_DIVE = 100  # nodes; an integer with no bounds could lead on for ever


class Tree:
    """The search of one part. `slack` gives the distance from the incumbent that need not be searched."""

    def __init__(self, kind: Kind, nodes: Iterable[Node], best: Found | None = None) -> None:
        self.kind, self.frontier, self.best = kind, Frontier(nodes), best
        self.slack, self.visited = 0.0, 0

    def visit(self, rng: np.random.Generator, watch: Callable[[], None]) -> None:
        """One node. `watch` is called between any two stretches of work, and may end the visit by an exception."""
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
        for found in points:
            if found.value < self.value:
                self.best = found

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def bound(self) -> float:
        return min(self.kind.values.raised(self.frontier.bound), self.value)

    def cutoff(self) -> float:
        """A node with at least this bound needs no more work."""
        values = self.kind.values
        return values.cutoff(self.value - max(self.slack, values.rounding))

    @property
    def has_work(self) -> bool:
        return self.frontier.next_bound < self.cutoff()

    @property
    def is_closed(self) -> bool:
        return self.frontier.bound >= self.cutoff()


class Forest:
    """The trees of a model's independent parts, which share the gap that is allowed."""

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
        if value == bound:
            return 0.0
        return (value - bound) / max(abs(value), self._near_zero) if math.isfinite(value) else math.inf

    def share_the_gap(self) -> None:
        value = self.value
        allowed = self._gap * max(abs(value), self._near_zero) if math.isfinite(value) else 0.0
        for tree in self.trees:
            tree.slack = allowed * (1 - 1e-9) / len(self.trees)

    def selected(self) -> Iterator[Tree]:
        """Again and again the tree with the widest gap, as long as any has work."""
        while True:
            self.share_the_gap()
            if not (busy := [tree for tree in self.trees if tree.has_work]):
                return
            yield max(busy, key=lambda tree: tree.value - tree.bound)
