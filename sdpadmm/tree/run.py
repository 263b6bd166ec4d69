"""One search from its start to its result: the limits, the history, and what users see."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..support import deadline
from ..support.errors import InputError
from ..support.settings import asks_to_stop
from ..support.status import BY_THE_USER, ON_THE_WAY, Status
from .forest import Forest
from .kind import Found, Kind, Node, Task
from .ledger import Ledger
from .result import GlobalProgress, GlobalResult, snapshot_of
from .search import Tree
from .storage import FORMAT_VERSION, HISTORY, Part, Snapshot, fingerprint_of
from .workers import Workers

DEFAULT_GAP = 1e-4  # for an objective whose values are not all whole numbers

_ROUNDED = 1e-9  # a search with no node left is optimal even if rounding has added this much to its gap
_NOTED = 0.99  # the history gets a new entry once the gap is under this times that of the last entry
_VERDICTS = {
    Status.infeasible: "No point satisfies the constraints.",
    Status.unbounded: "The objective improves without limit.",
    Status.time_limit: "Stopped at the time limit. Raise time_limit, or resume with warm_start.",
    Status.node_limit: "Stopped at the node limit. Raise node_limit, or resume with warm_start.",
    Status.stalled: "Some nodes can be neither pruned nor split, and hold the bound back. Accept a larger gap.",
}
_BEGUN_ANEW = (
    "The search began again at the root: warm_start was saved by an earlier release, "
    "and its nodes are not those that this release has for the model."
)
_FOR_THE_PROOF = (
    "The search began again at the root, with the solution of warm_start: "
    "a proof needs the multipliers of all nodes, and warm_start does not have them."
)
_HIDDEN = (
    "The rest of the gap is lost in the rounding of terms that are far larger than the value. "
    "Tighten the loosest bounds, or lower the largest costs."
)


@dataclass(frozen=True)
class Limits:
    """The checked arguments of `solve_global`, except `time_limit` and `verbose`."""

    gap: float | None = None
    node_limit: int | None = None
    executor: Any = None
    warm_start: GlobalResult | None = None
    callback: Callable[[GlobalProgress], Any] | None = None
    seed: int = 0
    certify: bool = False


class _Assembled(NamedTuple):
    """The user's solution, as it was `found` when the forest had this `value`, after so many `improvements`."""

    found: Found
    value: float
    improvements: int


class _Stopped(Exception):
    """Raised to end the search when the callback has returned True."""


class Run:
    """One branch-and-bound search of a task. `started` is the `time.perf_counter()` from which its seconds count."""

    def __init__(self, task: Task, limits: Limits, started: float) -> None:
        """Set up branch and bound on the model `task`, with a search tree for each of its independent parts.

        `limits` has the checked arguments of `solve_global`, and any warm start among them supplies the trees.
        `started` is the `time.perf_counter()` from which the seconds count.
        """
        self._task, self._limits, self._started = task, limits, started
        self._sign = -1.0 if task.maximize else 1.0
        self._gap = limits.gap if limits.gap is not None else 0.0 if task.whole else DEFAULT_GAP
        self._fingerprint = fingerprint_of(task.parts)
        self._notices = list(task.notices)
        self._forest = Forest(self._trees(), self._gap, task.near_zero)
        self._history: list[tuple[float, ...]] = []
        self._known: _Assembled | None = None

    def _trees(self) -> list[Tree]:
        """Return a search tree for each independent part of the model: the warm start's, or else one with only a root.

        A new tree gets an incumbent if a feasible point is easy to guess. A warm start of another model raises
        `InputError`. But if an earlier release may have saved it for this same model, the search begins anew, with a
        notice.
        """
        kinds, records = self._task.parts, self._limits.certify and self._task.evidence is not None
        if (earlier := self._limits.warm_start) is not None:
            snapshot = snapshot_of(earlier)
            if snapshot.fingerprint == self._fingerprint and len(snapshot.parts) == len(kinds):
                if records and any(part.visits is None for part in snapshot.parts):
                    self._notices.append(_FOR_THE_PROOF)
                return [_resumed(kind, part, records) for kind, part in zip(kinds, snapshot.parts, strict=True)]
            if snapshot.version >= self._task.revised_in:
                raise InputError("warm_start is the tree of another problem")
            self._notices.append(_BEGUN_ANEW)
        trees = [Tree(kind, [Node(kind.values.least)], None, Ledger() if records else None) for kind in kinds]
        for tree in trees:
            tree.offer(tree.kind.guess())
        return trees

    @property
    def trees(self) -> list[Tree]:
        """The search tree of each independent part of the model."""
        return self._forest.trees

    def finished(self) -> GlobalResult:
        """Run the search until it ends or is stopped, and return the result. A limit or Ctrl-C only sets its status."""
        status, reason = Status.stalled, ""
        try:
            self._watch()
            if self._search():
                status = Status.node_limit
        except deadline.OutOfTime:
            status = Status.time_limit
        except _Stopped:
            status, reason = Status.interrupted, "by the callback"
        except KeyboardInterrupt:
            status, reason = Status.interrupted, BY_THE_USER
        return self._result(status, reason)

    def _search(self) -> bool:
        """Visit branch-and-bound nodes until no work is left, and return whether the node limit ended the search first.

        There is a tree for each independent part of the model. Nodes are solved in this process until the tree whose
        turn it is has two open nodes. Then any parallel executor takes over all the trees. If it fails, the search goes
        on here.
        """
        forest, limits, rng = self._forest, self._limits, np.random.default_rng(self._limits.seed)
        most = math.inf if limits.node_limit is None else limits.node_limit
        workers = limits.executor and Workers(limits.executor)
        while tree := forest.next_tree():
            if forest.totals.visited >= most:
                return True
            if not workers or workers.failure or len(tree.frontier) < 2:
                tree.visit(rng, partial(self._watch, tree))
                forest.note(tree)
                continue
            workers.search(forest, rng, most, self._watch)
            if failure := workers.failure:
                self._notices.append(
                    f"The executor failed ({type(failure).__name__}), so the search went on without it."
                )
        return False

    def _watch(self, changed: Tree | None = None) -> None:
        """Record the search's progress in its history, and pass it to the user's callback.

        First the forest takes in the tree that has `changed`, if any. Raises `_Stopped` if the callback returns True,
        and `OutOfTime` past the time limit.
        """
        if changed is not None:
            self._forest.note(changed)
        value, bound, gap = self._figures(lag=len(self.trees))
        if self._is_news(entry := self._entry(value, bound, gap)):
            self._history.append(entry)
        if (callback := self._limits.callback) is not None:
            seconds, nodes, best, bound, _ = entry
            open_nodes = self._forest.totals.open_nodes
            figures = best if value < math.inf else None, bound, gap
            answer = callback(GlobalProgress(int(nodes), open_nodes, seconds, *figures, self._on_the_way))
            if asks_to_stop(answer):
                raise _Stopped
        deadline.require()

    def _is_news(self, entry: tuple[float, ...]) -> bool:
        """Return whether a row (seconds, nodes, value, bound, gap) is worth adding to the history of the search.

        It is if it is the first, or has a new best value or a clearly smaller gap. While the gap is infinite, any
        change of the bound counts.
        """
        if not self._history:
            return True
        (*_, value, bound, gap), (*_, last_value, last_bound, last_gap) = entry, self._history[-1]
        return value != last_value or (gap < _NOTED * last_gap if gap < math.inf else bound != last_bound)

    def _on_the_way(self) -> GlobalResult:
        """Return the search so far as a result that can be resumed, for a checkpoint."""
        return self._result(Status.interrupted, ON_THE_WAY)

    def _entry(self, value: float, bound: float, gap: float) -> tuple[float, ...]:
        """Return the history's row (seconds, nodes, value, bound, gap), with the signs of the user's objective."""
        seconds = time.perf_counter() - self._started
        return seconds, self._forest.totals.visited, self._sign * value + 0.0, self._sign * bound + 0.0, gap

    def _figures(self, lag: int) -> tuple[float, float, float]:
        """Return the best value, the lower bound and the relative gap, with the model taken as a minimisation.

        The value is that of the user's solution, recomputed from their data. That takes as long as all the model's
        independent parts together. So it is done only after `lag` new incumbents, and until then their gains are added.
        """
        forest, known = self._forest, self._known
        if (value := forest.totals.value) < math.inf:
            if known is None or forest.improvements - known.improvements >= max(lag, 1):
                points = [tree.best.point for tree in forest.trees if tree.best]
                known = self._known = _Assembled(self._task.solution(points), value, forest.improvements)
            value = value if value == -math.inf else known.found.value + (value - known.value)
        bound = value if forest.bound == forest.totals.value else min(forest.bound, value)
        return float(value), float(bound), float(forest.gap_between(value, bound))

    def _result(self, status: Status, reason: str) -> GlobalResult:
        """Return the `GlobalResult` of the search as it stands.

        It has the given status, unless the search has proved the model optimal, infeasible or unbounded. For an
        interrupted search, `reason` is a phrase for the message, such as "by the callback".
        """
        (forest := self._forest).note_all()
        (value, bound, gap), found = self._figures(lag=1), self._known and self._known.found
        is_closed = all(tree.is_closed for tree in forest.trees)
        if math.isinf(value) and value == bound:
            status, found = Status.infeasible if value > 0 else Status.unbounded, None
        elif found is not None and (gap <= self._gap or (is_closed and gap <= self._gap + _ROUNDED)):
            status = Status.optimal
        verdict = _VERDICTS.get(status) or f"Stopped ({reason}). Resume with warm_start."
        if status == Status.stalled and is_closed:
            verdict = _HIDDEN
        if status == Status.optimal:
            by = f"{gap:.1e} of its value" if abs(value) >= self._task.near_zero else f"{value - bound:.1e}"
            verdict = f"No solution is better by more than {by}." if gap else "No solution is better."
        entries = np.array([*self._history, last := self._entry(value, bound, gap)])
        return GlobalResult(
            status=status,
            message=" ".join([verdict, *filter(None, self._notices)]),
            solution=None if found is None else found.point.copy(),
            solution_value=None if found is None else last[2],
            bound=last[3],
            gap=math.inf if found is None else gap,
            nodes=forest.totals.visited,
            seconds=last[0],
            maximize=self._task.maximize,
            history=dict(zip(HISTORY, entries.T.copy(), strict=True)),
            _snapshot=Snapshot(self._fingerprint, list(map(_part_of, forest.trees)), FORMAT_VERSION),
        )


def _resumed(kind: Kind, part: Part, records: bool) -> Tree:
    """Return the tree that goes on from a saved part. If it `records` its nodes, it needs the earlier record too.

    Without that record it begins at the root, and keeps only the incumbent.
    """
    nodes = [Node(kind.values.least)] if records and part.visits is None else part.nodes()
    return Tree(kind, nodes, part.best, Ledger(part.visits or ()) if records else None)


def _part_of(tree: Tree) -> Part:
    """Return what is saved of a search tree: its incumbent, and the open nodes that may hold a better point."""
    nodes = [node for node in tree.frontier.nodes if tree.kind.values.raised(node.bound) < tree.value]
    bounds, visits = np.array([node.bound for node in nodes], float), tree.ledger.visits.copy() if tree.ledger else None
    return Part(tree.best, bounds, [node.decisions for node in nodes], visits)
