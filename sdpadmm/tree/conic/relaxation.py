"""One node: propagation, the continuous relaxation, a search for a point, and the choice of a branch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...conic.cone_program import ConeProgram
from ...support.arrays import Array
from ...support.status import Status
from ..boxes import box_of, halves
from ..kind import Found, Node
from .experience import Experience
from .model import MixedProgram
from .propagation import Box
from .rounding import WHOLE, dived

_MOST_TRIED = 2  # a node solves the children of at most this many integers that have no pseudo-costs yet


class _Solved(NamedTuple):
    """A node's `bound`. Unless that is final, x has its integers' relaxed values, and its better points lie in `box`.

    If it `is_inherited`, the node has not been solved, and both are its parent's.
    """

    bound: float
    box: Box | None = None
    x: Array | None = None
    is_inherited: bool = False


@dataclass
class _Branch:
    """A child's start: its `parent`'s relaxation, and the `distance` by which it moves the k-th integer from there."""

    experience: Experience
    parent: _Solved
    k: int
    is_up: bool
    distance: float
    solved: _Solved | None = None  # if the parent has solved this child already, to choose its branch


# Takes the continuous program of a node that is unbounded, and returns the node's points and its bound.
Unbounded = Callable[[ConeProgram], tuple[list[Found], float]]


class Continuous:
    """The `Relaxation` of a node that drops integrality. The root's variables lie within `limits`."""

    def __init__(
        self, model: MixedProgram, limits: tuple[Array, Array], node: Node, experience: Experience, unbounded: Unbounded
    ) -> None:
        """Store the node. It takes the search's `experience` from its parent instead, if it can."""
        self._model, self._limits, self._node, self._unbounded = model, limits, node, unbounded
        self._experience = experience if node.start is None else node.start.experience
        self._integers, self._points, self._children = np.flatnonzero(model.whole), list[Found](), list[Node]()

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Solve the node and yield its bound. If that does not prune it, look for a point, and choose a branch."""
        node, experience = self._node, self._experience
        experience.note_node(node.dives)
        solved = (node.start and node.start.solved) or self._solved(node, cutoff())
        yield solved.bound
        if solved.box is None or solved.x is None:
            return
        while experience.may_round:
            self._round(solved.box, solved.x, min(node.ceiling, cutoff()))
            yield solved.bound
        yield from self._branch(solved, cutoff)

    def rounded(self) -> list[Found]:
        """Return the feasible points that have been found since the last call."""
        points, self._points = self._points, []
        return points

    def children(self) -> list[Node] | None:
        """Return two children that split an integer's range, or None if all are fixed or the node is unbounded."""
        if self._children and (self._node.dives or self._experience.may_dive):
            self._children[0].dives = True
        return self._children or None

    def _solved(self, node: Node, cutoff: float) -> _Solved:
        """Solve this node or a child of it, and record what its branch has gained.

        Points that are no better than the incumbent are left out, so the bound is at most this node's `ceiling`. Where
        solves have proved idle, every other level of the tree does without.
        """
        branch, ceiling, experience = node.start, self._node.ceiling, self._experience
        limits = box_of(node, *(self._limits if branch is None else branch.parent.box[:2]))
        solved, has_a_parent = _Solved(ceiling), branch is not None and not branch.parent.is_inherited
        if (box := self._model.propagation.narrowed(*limits, ceiling)) is not None:
            lower, upper = box.lower[self._integers], box.upper[self._integers]
            if (count := int((lower < upper).sum())) and has_a_parent and experience.is_idle(count):
                return _Solved(branch.parent.bound, box, np.clip(branch.parent.x, lower, upper), is_inherited=True)
            solved = self._within(box, cutoff)
            solved = solved._replace(bound=min(solved.bound, ceiling))
            if cutoff < math.inf:
                experience.note_solve(count, solved.bound >= cutoff)
        if has_a_parent and branch.distance > WHOLE and min(branch.parent.bound, solved.bound) > -math.inf:
            experience.costs.record(branch.k, branch.is_up, branch.distance, solved.bound - branch.parent.bound)
        return solved

    def _within(self, box: Box, cutoff: float) -> _Solved:
        """Solve the relaxation within a box, and keep any feasible point that this finds.

        If only its margin for the tolerance keeps the bound under the `cutoff`, it is solved again more sharply.
        """
        model, lower, upper = self._model, box.lower[self._integers], box.upper[self._integers]
        if (least := model.least_in(box)) >= cutoff:
            return _Solved(least)
        if np.array_equal(lower, upper):
            points, bound = model.completed(lower, box)
            self._points += points
            return _Solved(max(bound, least))
        answer, bound = model.solved(program := model.within(box), is_leaf=False)
        if answer.result.status == Status.optimal and bound < cutoff and not self._experience.has_probed:
            self._experience.has_probed = True
            answer, bound = model.add_cuts(model.propagation.narrowed(*self._limits) or box, box, answer, bound)
            program = model.within(box)
        if answer.result.status == Status.unbounded:
            points, bound = self._unbounded(program)
            self._points += points
            return _Solved(bound)
        x = np.clip(np.nan_to_num(answer.x[self._integers]), lower, upper)
        narrow = model.by_multipliers(box, program, answer, self._node.ceiling - bound)
        value = math.inf
        if bound < cutoff and np.abs(x - np.rint(x)).max() <= WHOLE:
            self._points += (points := model.completed(np.rint(x), box)[0])
            value = points[0].value if points else value
        bound = model.reached(bound, value)
        if max(bound, least) < min(cutoff, value) <= bound + 2 * model.margin(bound):
            bound = model.reached(max(bound, model.solved(program, is_leaf=False, sharp=True)[1]), value)
        return _Solved(max(bound, least), narrow, x)

    def _round(self, box: Box, x: Array, ceiling: float) -> None:
        """Look for a point in the box with a value under the `ceiling`, near the relaxed values x."""
        model = self._model
        leaf = dived(model.propagation, self._integers, x, box, ceiling)
        points = [] if leaf is None else model.completed(leaf.lower[self._integers], box)[0]
        self._points += points
        self._experience.note_rounding(any(found.value < ceiling for found in points))

    def _branch(self, solved: _Solved, cutoff: Callable[[], float]) -> Iterator[float]:
        """Choose the children by reliability branching, and yield the bounds that this proves on the way.

        The fractional integer with the best score is taken. But if it has no pseudo-costs yet, its children are solved
        first, and the scores are then compared again. A child that is pruned settles the choice at once. So do two that
        gain nothing, as the bound is then too flat to compare branches.
        """
        (bound, box, x, is_inherited), costs, tried = solved, self._experience.costs, dict[int, list[Node]]()
        assert box is not None and x is not None
        is_open = box.lower[self._integers] < box.upper[self._integers]
        fractional = is_open & (np.abs(x - np.rint(x)) > WHOLE)
        while True:
            k = int(np.where(fractional if fractional.any() else is_open, costs.scores(x), -1.0).argmax())
            self._children = tried.get(k) or self._halves(solved, k)
            can_learn = fractional[k] and self._children and bound > -math.inf and not is_inherited
            if not can_learn or costs.is_known(k) or k in tried or len(tried) == _MOST_TRIED:
                return
            tried[k] = self._children
            for child in self._children:
                child.start.solved = self._solved(child, cutoff())
                child.bound = max(child.bound, child.start.solved.bound)
                yield min(one.bound for one in self._children)
            if (most := max(child.bound for child in self._children)) >= cutoff():
                self._children.sort(key=lambda child: child.bound)
            if not bound + 2 * self._model.margin(bound) < most < cutoff():
                return

    def _halves(self, solved: _Solved, k: int) -> list[Node]:
        """Return the children that split the k-th integer at its relaxed value, or none if it is too large to split."""
        (_, box, x, _), variable = solved, int(self._integers[k])
        assert box is not None and x is not None
        children = halves(self._node, variable, x[k], box.lower[variable], box.upper[variable], whole=True) or []
        for child in children:
            _, low, high = child.decisions[-1]
            is_up = high == math.inf
            child.start = _Branch(self._experience, solved, k, is_up, low - x[k] if is_up else x[k] - high)
            child.size = box.lower.nbytes + x.nbytes
        return children
