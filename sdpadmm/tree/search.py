"""The loop of branch and bound: select a node, bound it, look for feasible points, and branch."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from .frontier import Frontier
from .kind import Found, Kind, Node
from .ledger import Ledger

# After this many nodes the search returns to the best bound, as an unbounded integer could lead a dive on for ever.
_LONGEST_DIVE = 100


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

        `watch` is called after each new bound, and may end the visit by an exception.
        """
        if self.visited % _LONGEST_DIVE == 0:
            self.frontier.end_the_dive()
        node = self.frontier.take()
        if node.bound < self.cutoff():
            self.visited += 1
            # A proof has to cover the points that are no better than the incumbent too.
            node.ceiling = math.inf if self.ledger else self.kind.values.cutoff(self.value)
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
                stuck, children = [node] if children is None else [], children or []
                self.frontier.replace(node, children, stuck, first=self._first(children))
                return
        if self.kind.values.raised(node.bound) < self.value:
            self.frontier.shelve(node)
        else:
            self.frontier.replace(node, [])

    def _first(self, children: list[Node]) -> list[Node]:
        """Return the children that are solved next, depth first.

        They are those whose bound ties with the best, to within the allowed gap, as only deep nodes can settle a tie.
        The first child is among them also if it asks for that, or if there is no incumbent yet.
        """
        values, bounds = self.kind.values, [child.bound for child in children]
        level = values.raised(min([self.frontier.next_bound, *bounds])) + max(self.slack, values.rounding)
        dives = [child for child in children[:1] if child.dives or self.best is None]
        return [child for child in children if child in dives or child.bound <= level]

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
