"""The loop of branch and bound: select a node, bound it, look for feasible points, and branch."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .frontier import Frontier
from .kind import Found, Kind, Node
from .ledger import Ledger

_LONGEST_DIVE = (
    100  # a dive for a first point ends after this many nodes, as an unbounded integer could lead on for ever
)


class Tree:
    """The search tree of one independent part of a model, with its open nodes and its incumbent `best`.

    `slack` is the absolute gap that is allowed: points that beat the incumbent by no more than that need not be found.
    The `ledger`, if there is one, records the nodes for a proof.
    """

    def __init__(
        self, kind: Kind, nodes: Iterable[Node], best: Found | None = None, ledger: Ledger | None = None
    ) -> None:
        """Start branch and bound on the model `kind`, from the open `nodes` and the incumbent `best`."""
        self.ledger = ledger
        self.kind, self.frontier, self.best = kind, Frontier(nodes), best
        self.slack, self.visited = 0.0, 0

    def visit(self, rng: np.random.Generator, watch: Callable[[], None]) -> None:
        """Take the next open node, bound it and look for points in it, and then prune it or replace it by its children.

        `watch` is called after each new bound, and may end the visit by an exception. While there is no incumbent, the
        search dives into the first child, except at every `_LONGEST_DIVE`th node.
        """
        node = self.frontier.take()
        if node.bound < self.cutoff():
            self.visited += 1
            decisions, relaxation = node.decisions, self.kind.relaxation(node, rng)
            visit = self.ledger and self.ledger.opened(decisions, node, relaxation)
            for bound in relaxation.bounds(self.cutoff):
                node.bound = max(node.bound, bound)  # a bound of NaN is ignored
                if visit:
                    visit.improve(bound, relaxation)
                self.offer(relaxation.rounded())
                watch()
                if node.bound >= self.cutoff():
                    break
            else:
                children = relaxation.children()
                if visit and children:
                    visit.split(node, children, relaxation)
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
        """A lower bound on the minimum: the least of the incumbent's value and the bounds of the open nodes.

        It is rounded up to a value that the objective can take.
        """
        return min(self.kind.values.raised(self.frontier.bound), self.value)

    def cutoff(self) -> float:
        """Return the bound at which a node is pruned, as it cannot beat the incumbent by more than the allowed gap."""
        values = self.kind.values
        return values.cutoff(self.value - max(self.slack, values.rounding))

    @property
    def has_work(self) -> bool:
        """True if some queued node cannot be pruned yet, as it may beat the incumbent by more than the allowed gap."""
        return self.frontier.next_bound < self.cutoff()

    @property
    def is_closed(self) -> bool:
        """True if no open node can beat the incumbent by more than the allowed gap.

        That includes the nodes that are being worked on, and those that cannot be split.
        """
        return self.frontier.bound >= self.cutoff()


class Forest:
    """The search trees of a model's independent parts, whose values and bounds add up.

    `gap` is the relative gap that is allowed for the sum, and `near_zero` is the least denominator of that gap.
    """

    def __init__(self, trees: list[Tree], gap: float, near_zero: float) -> None:
        """Store the search trees of a model's independent parts, and the relative `gap` that is allowed for their sum.

        `near_zero` is the floor under |value| in that gap, (value - bound) / |value|.
        """
        self.trees, self._gap, self._near_zero = trees, gap, near_zero

    @property
    def value(self) -> float:
        """The sum of the incumbents' values over the model's independent parts, or inf if one has no incumbent."""
        return sum(tree.value for tree in self.trees)

    @property
    def bound(self) -> float:
        """The sum of the lower bounds of the model's independent parts, or inf if one of them is infeasible."""
        bounds = [tree.bound for tree in self.trees]
        return math.inf if math.inf in bounds else sum(bounds)

    @property
    def visited(self) -> int:
        """The number of branch-and-bound nodes solved so far, in all the trees together."""
        return sum(tree.visited for tree in self.trees)

    def gap_between(self, value: float, bound: float) -> float:
        """Return the relative gap (value - bound) / max(|value|, near_zero), where near_zero is a small positive floor.

        It is 0 if the two are equal, and otherwise inf if the value is infinite.
        """
        if value == bound:
            return 0.0
        return (value - bound) / max(abs(value), self._near_zero) if math.isfinite(value) else math.inf

    def share_the_gap(self) -> None:
        """Divide the absolute gap that is allowed at the present best value equally among the independent parts' trees.

        A tree keeps its share as `slack`, and prunes the nodes that cannot beat its incumbent by more than that.
        """
        value = self.value
        allowed = self._gap * max(abs(value), self._near_zero) if math.isfinite(value) else 0.0
        for tree in self.trees:
            tree.slack = allowed * (1 - 1e-9) / len(self.trees)

    def selected(self) -> Iterator[Tree]:
        """Yield the search tree to work on next, again and again until none has a queued node that it cannot prune.

        Of those that have one, it is the tree whose incumbent is furthest from its lower bound.
        """
        while True:
            self.share_the_gap()
            if not (busy := [tree for tree in self.trees if tree.has_work]):
                return
            yield max(busy, key=lambda tree: tree.value - tree.bound)
