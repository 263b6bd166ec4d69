"""The search trees of a model's independent parts. A node of one tree does not walk the others."""

import heapq
import math
from typing import NamedTuple

from .search import Tree


class Totals(NamedTuple):
    """The figures of some trees, added up."""

    value: float = 0.0  # of the incumbents, or inf if a tree has none
    bound: float = 0.0  # of the trees that may be feasible
    empty: int = 0  # the trees that have been shown to be infeasible
    visited: int = 0
    open_nodes: int = 0


class Forest:
    """The trees of a model whose value and bound are the sums of theirs.

    `gap` is the relative gap that is allowed for the sum, and `near_zero` is the least denominator of that gap. Whoever
    changes a tree has to call `note` for it. `improvements` counts the new incumbents that this has seen.
    """

    def __init__(self, trees: list[Tree], gap: float, near_zero: float) -> None:
        """Add up the figures of the trees, and queue them for work."""
        self.trees, self._gap, self._near_zero, self.improvements = trees, gap, near_zero, 0
        self._numbers = {tree: k for k, tree in enumerate(trees)}
        # Entry k is the sum of the entries 2k and 2k + 1, and the trees' own figures come last. Unlike a running total,
        # this gathers no rounding error.
        self._sums = [Totals()] * (2 * len(trees) or 2)
        self._queue: list[tuple[float, int]] = []  # a heap of (bound - value, number), some of them out of date
        self._queued: dict[int, float] = {}  # the present key of each tree in that heap
        self._widest_slack = 0.0  # with which a tree has been found to have no work
        self.note_all()

    def note(self, tree: Tree) -> None:
        """Take in a change to a tree, and give it its part of the allowed gap."""
        number, value, bound = self._numbers[tree], tree.value, tree.bound
        k, is_empty = len(self.trees) + number, bound == math.inf
        self.improvements += value != self._sums[k].value
        self._sums[k] = Totals(value, 0.0 if is_empty else bound, is_empty, tree.visited, len(tree.frontier))
        while k := k // 2:
            self._sums[k] = Totals._make(map(sum, zip(self._sums[2 * k], self._sums[2 * k + 1], strict=True)))
        if self._queued.get(number) != (key := bound - value if bound < value else 0.0):
            heapq.heappush(self._queue, (key, number))
            self._queued[number] = key
        tree.slack = self._slack

    def note_all(self) -> None:
        """Take in all the trees anew, as after an interrupt."""
        for tree in self.trees:
            self.note(tree)
        for tree in self.trees:
            tree.slack = self._slack
        self._widest_slack = 0.0

    @property
    def totals(self) -> Totals:
        """The figures of all the trees, added up."""
        return self._sums[1]

    @property
    def bound(self) -> float:
        """The sum of the trees' lower bounds, or inf if one of them is infeasible."""
        return math.inf if self.totals.empty else self.totals.bound

    @property
    def _slack(self) -> float:
        """Each tree's equal part of the absolute gap that is allowed at the present best value."""
        value = self.totals.value
        allowed = self._gap * max(abs(value), self._near_zero) if math.isfinite(value) else 0.0
        return allowed * (1 - 1e-9) / len(self.trees)

    def gap_between(self, value: float, bound: float) -> float:
        """Return the relative gap (value - bound) / max(|value|, near_zero).

        It is 0 if the two are equal, and otherwise inf if the value is infinite.
        """
        if value == bound:
            return 0.0
        return (value - bound) / max(abs(value), self._near_zero) if math.isfinite(value) else math.inf

    def next_tree(self) -> Tree | None:
        """Return the tree with work whose incumbent is furthest from its bound, or None if the search is over.

        A tree with no work leaves the queue. It is looked at again in the end if the allowed gap has shrunk since.
        """
        while not self.totals.empty and self._queue:
            key, number = self._queue[0]
            if self._queued.get(number) == key:
                (tree := self.trees[number]).slack = self._slack
                if tree.has_work:
                    return tree
                del self._queued[number]
                self._widest_slack = max(self._widest_slack, tree.slack)
            heapq.heappop(self._queue)
            if not self._queue and self._slack < self._widest_slack:
                self.note_all()
        return None
