"""A search on an executor. A worker gets a node for a short while, and hands back what is left of its subtree.

So the incumbent and the open nodes are shared at each hand-over. A node stays open here until it has come back.
"""

import contextlib
import os
import pickle
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import deadline, threads
from .kind import Found, Node
from .search import Forest, Tree

_SLICE = 0.25  # seconds after which a worker begins no further node
_LOOK = 0.1  # seconds between two looks at the limits
_MOST_FAILURES = 5  # in a row
_QUEUED = 2  # errands for each worker, so that it need not wait for the next


@dataclass(frozen=True)
class _Errand:
    kind: bytes  # each worker makes its own copy, as a thread must not share one
    node: Node
    best: Found | None
    slack: float
    seed: int
    most_nodes: float
    seconds: float


@dataclass(frozen=True)
class _Return:
    waiting: list[Node]
    stuck: list[Node]
    best: Found | None
    visited: int


def _explore(errand: _Errand) -> _Return:
    node = Node(errand.node.bound, errand.node.decisions, errand.node.start, errand.node.size)
    tree, rng = Tree(pickle.loads(errand.kind), [node], errand.best), np.random.default_rng(errand.seed)
    tree.slack, end = errand.slack, time.perf_counter() + _SLICE
    out_of_time = contextlib.suppress(deadline.OutOfTime)
    with threads.limited(1), deadline.within(errand.seconds), np.errstate(all="ignore"), out_of_time:
        while tree.has_work and tree.visited < errand.most_nodes and time.perf_counter() < end:
            tree.visit(rng, deadline.require)
    stuck = tree.frontier.stuck
    return _Return([node for node in tree.frontier.nodes if node not in stuck], stuck, tree.best, tree.visited)


class Workers:
    """`failure` is the error for which the executor was given up."""

    def __init__(self, executor: Any) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None  # of Dask
        self._executor = executor.get_executor(pure=False) if self._client else executor
        self._out: dict[Future[_Return], tuple[Tree, _Errand]] = {}
        self._failures = 0
        self.failure: BaseException | None = None

    def _count(self) -> int:
        """A cluster's may change."""
        client = self._client or getattr(self._executor, "_client", None)
        if hasattr(client, "nthreads"):
            with contextlib.suppress(OSError):
                return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]  # it has that attribute
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def search(self, forest: Forest, rng: np.random.Generator, node_limit: float, watch: Callable[[], None]) -> None:
        """Until no work or no node is left, or the executor has failed. `watch` may end it by an exception."""
        kinds, counted = {tree: pickle.dumps(tree.kind) for tree in forest.trees}, -np.inf
        try:
            while self.failure is None:
                if time.perf_counter() > counted + 10 * _SLICE:
                    count, counted = self._count(), time.perf_counter()
                for tree in forest.selected():
                    left = node_limit - forest.visited - sum(errand.most_nodes for _, errand in self._out.values())
                    if len(self._out) >= _QUEUED * count or left <= 0 or self.failure:
                        break
                    # While nodes are scarce, children come back at once, for the idle workers.
                    most = 1 if len(tree.frontier) < _QUEUED * count else int(min(left, 1e9) / count / _QUEUED) or 1
                    seed, seconds = int(rng.integers(2**63)), deadline.remaining()
                    errand = _Errand(kinds[tree], tree.frontier.take(), tree.best, tree.slack, seed, most, seconds)
                    self._send(tree, errand)
                if not self._out:
                    return
                for future in wait(self._out, _LOOK, FIRST_COMPLETED).done:
                    self._receive(future)
                watch()
        finally:
            for future, (tree, errand) in list(self._out.items()):
                future.cancel()
                with contextlib.suppress(ValueError):  # an interrupt has struck just as it came back
                    tree.frontier.replace(errand.node, [errand.node])

    def _send(self, tree: Tree, errand: _Errand) -> None:
        try:
            self._out[self._executor.submit(_explore, errand)] = tree, errand
        except Exception as error:  # it has broken down, or was shut down
            tree.frontier.replace(errand.node, [errand.node])
            self.failure = error

    def _receive(self, future: "Future[_Return]") -> None:
        tree, errand = self._out[future]
        if future.cancelled() or future.exception() is not None:
            tree.frontier.replace(errand.node, [errand.node])
            self._failures += 1
            if self._failures >= _MOST_FAILURES:
                self.failure = RuntimeError("cancelled") if future.cancelled() else future.exception()
        else:
            back, self._failures = future.result(), 0
            tree.offer([back.best] if back.best else [])
            tree.visited += back.visited
            tree.frontier.replace(errand.node, back.waiting, back.stuck)
        del self._out[future]
