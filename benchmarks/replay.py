"""Record a tree on one worker, and replay it on many, to predict their efficiency.

Each node goes to a worker by itself, and the one process that hands them out pays for each. A real search sends whole
subtrees once it has nodes to spare. It may also meet its best solution at another time, which a replay cannot show.
"""

import argparse
import heapq
import pickle
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any
from unittest import mock

import sdpadmm
from sdpadmm.cli.workers import pool
from sdpadmm.tree.frontier import Frontier
from sdpadmm.tree.kind import Node

from .harness import suites
from .harness.table import markdown


@dataclass(frozen=True)
class Visit:
    parent: int  # -1 for a root
    seconds: float
    size: int  # the bytes of its children


def recorded(problem: sdpadmm.Problem) -> list[Visit]:
    """In the order of the search."""
    visits: list[Visit] = []
    parents: dict[Node, int] = {}
    original, started = Frontier.replace, time.perf_counter()

    def replace(frontier: Frontier, node: Node, others: list[Node], *rest: Any, **options: Any) -> None:
        nonlocal started
        seconds = time.perf_counter() - started
        parents.update(dict.fromkeys(others, len(visits)))
        visits.append(Visit(parents.pop(node, -1), seconds, len(pickle.dumps(others))))
        original(frontier, node, others, *rest, **options)
        started = time.perf_counter()

    with mock.patch.object(Frontier, "replace", replace):
        sdpadmm.solve_global(problem)
    return visits


def hand_over(size: int) -> float:
    """The seconds in which so many bytes go to a local worker and back."""
    with pool(1) as executor:
        executor.submit(bytes).result()
        started = time.perf_counter()
        for _ in range(50):
            executor.submit(bytes, bytes(size)).result()
        return (time.perf_counter() - started) / 50


def replayed(visits: list[Visit], workers: int, toll: float) -> float:
    """The seconds of the whole search. A free worker gets the open node that came first in the record."""
    children = defaultdict(list)
    for number, visit in enumerate(visits):
        children[visit.parent].append(number)
    waiting, running, now = children[-1], list[tuple[float, int]](), 0.0
    while waiting or running:
        while waiting and len(running) < workers:
            now += toll
            number = heapq.heappop(waiting)
            heapq.heappush(running, (now + visits[number].seconds, number))
        end, number = heapq.heappop(running)
        now = max(now, end)
        for child in children[number]:
            heapq.heappush(waiting, child)
    return now


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=suites.SUITES)
    parser.add_argument("only", nargs="+", metavar="PATTERN")
    given, rows = parser.parse_args(), []
    for instance in suites.select(given.suite, given.only):
        visits = recorded(instance.problem())
        alone, toll = sum(visit.seconds for visit in visits), hand_over(max(visit.size for visit in visits))
        shares = [f"{alone / count / replayed(visits, count, toll):.0%}" for count in (2, 16, 256)]
        rows.append([instance.name, len(visits), alone, 1e3 * toll, *shares])
    print(markdown(["instance", "nodes", "seconds", "ms for a hand-over", "2 workers", "16", "256"], rows))


if __name__ == "__main__":
    main()
