"""A search on an executor. A worker gets a node for a short while, and hands back what is left of its subtree.

So the incumbent and the open nodes are shared at each hand-over. A node stays open here until it has come back.
"""

import contextlib
import functools
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parallel.executors import Calls, Ended
from ..support import deadline, threads
from .forest import Forest
from .kind import Found, Node
from .ledger import Ledger, Visit
from .search import Tree

_SLICE = 0.25  # seconds after which a worker begins no further node
_MOST_FAILURES = 5  # the executor is given up after this many failed calls in a row
_QUEUED = 2  # this many errands are submitted for each worker, so that it need not wait for the next


@dataclass(frozen=True, eq=False)
class _Errand:
    """A worker's job: a node to search, the incumbent and the allowed gap, and limits on the nodes and the seconds."""

    kind: bytes  # pickled, so that each worker gets its own copy, as threads must not share one
    node: Node
    best: Found | None
    slack: float
    seed: int
    most_nodes: float
    seconds: float
    keeps_a_ledger: bool


@dataclass(frozen=True)
class _Return:
    """What a worker hands back: its subtree's open nodes, its incumbent, and the number of nodes solved."""

    waiting: list[Node]
    stuck: list[Node]
    best: Found | None
    visited: int
    visits: list[Visit]  # for a proof


def _explore(errand: _Errand) -> _Return:
    """Search the subtree of one node for a short while, on a worker, and return its open nodes and its incumbent.

    The `errand` has the model, the node, the incumbent so far, the allowed gap, and limits on the nodes and the time.
    The result also counts the nodes solved.
    """
    node = Node(errand.node.bound, errand.node.decisions, errand.node.start, errand.node.size)
    ledger = Ledger() if errand.keeps_a_ledger else None
    tree, rng = Tree(pickle.loads(errand.kind), [node], errand.best, ledger), np.random.default_rng(errand.seed)
    tree.slack, end = errand.slack, time.perf_counter() + _SLICE
    out_of_time = contextlib.suppress(deadline.OutOfTime)
    with threads.limited(1), deadline.within(errand.seconds), np.errstate(all="ignore"), out_of_time:
        while tree.has_work and tree.visited < errand.most_nodes and time.perf_counter() < end:
            tree.visit(rng, deadline.require)
    stuck = tree.frontier.stuck
    waiting = [node for node in tree.frontier.nodes if node not in stuck]
    return _Return(waiting, stuck, tree.best, tree.visited, ledger.visits if ledger else [])


class Workers:
    """The search of a forest on an executor. `failure` is the error for which the executor was given up, or None."""

    def __init__(self, executor: Any) -> None:
        """Prepare to send subtrees of a search to a `concurrent.futures` executor or a Dask client."""
        self._calls = Calls[_Errand](executor, _explore)
        self._out: dict[_Errand, Tree] = {}
        self._failures = 0
        self.failure: BaseException | None = None

    def search(self, forest: Forest, rng: np.random.Generator, node_limit: float, watch: Callable[[], None]) -> None:
        """Hand out nodes to the workers until no work is left, the node limit is reached, or the executor has failed.

        `forest` has a search tree for each independent part of the model. `watch` is called between hand-overs, and may
        end the search by an exception. However it ends, the nodes that are still with workers return to their trees.
        """
        pickled = functools.cache(lambda tree: pickle.dumps(tree.kind))
        try:
            while self.failure is None:
                count = max(self._calls.threads(), 1)
                while tree := forest.next_tree():
                    left = node_limit - forest.totals.visited - sum(errand.most_nodes for errand in self._out)
                    if len(self._out) >= _QUEUED * count or left <= 0:
                        break
                    # While open nodes are scarce, a worker solves just one, so that idle workers get its children.
                    most = 1 if len(tree.frontier) < _QUEUED * count else int(min(left, 1e9) / count / _QUEUED) or 1
                    seed, seconds = int(rng.integers(2**63)), deadline.remaining()
                    node, limits = tree.frontier.take(), (tree.slack, seed, most, seconds)
                    errand = _Errand(pickled(tree), node, tree.best, *limits, tree.ledger is not None)
                    self._out[errand] = tree
                    self._calls.submit(errand, errand)
                if not self._out:
                    return
                if ended := self._calls.next_ended():
                    forest.note(self._receive(ended))
                watch()
        finally:
            self._calls.cancel()
            while self._out:
                errand, tree = self._out.popitem()
                with contextlib.suppress(ValueError):  # the node came back just before an interrupt
                    tree.frontier.replace(errand.node, [errand.node])
            forest.note_all()

    def _receive(self, ended: Ended[_Errand]) -> Tree:
        """Merge the open nodes and the incumbent from a worker's call into its node's tree, and return that tree.

        If the call failed, its node is queued again. After `_MOST_FAILURES` in a row, the executor is given up.
        """
        errand, back, error = ended
        tree = self._out[errand]
        if error is not None:
            tree.frontier.replace(errand.node, [errand.node])
            self._failures += 1
            self.failure = error if self._failures >= _MOST_FAILURES else None
        else:
            self._failures = 0
            tree.offer([back.best] if back.best else [])
            tree.visited += back.visited
            if tree.ledger:
                tree.ledger.extend(back.visits)
            tree.frontier.replace(errand.node, back.waiting, back.stuck)
        return self._out.pop(errand)
