"""Proofs of optima for clusterings, k-cuts, quadratic knapsacks, cone programs with integers, and many components.

Each search runs in a fresh process on one thread. Its time includes building the problem, and its memory is the peak of
that process. A value `agrees` if it is within the gap of the known one.
"""

import argparse
import fnmatch
import multiprocessing
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import sdpadmm
from sdpadmm import io, models

from .harness.published import published
from .harness.suites import data_folder
from .harness.table import markdown
from .harness.trees import GAP
from .harness.worker import peak_mb

Make = Callable[[], sdpadmm.Problem]
Instances = dict[str, tuple[Make, float | None]]  # each with its known optimum, if there is one


def clustering(name: str) -> sdpadmm.Problem:
    """The name is a file's and then k. The archive has one table, after a line with its shape."""
    file, clusters = name.split(".")
    with zipfile.ZipFile(data_folder() / f"clusters/{file}.zip") as archive:
        return models.kmeans(np.loadtxt(archive.open(archive.namelist()[0]), skiprows=1), int(clusters))


def knapsack(name: str) -> sdpadmm.Problem:
    """After its name, the file has n, the gains of the items, those of the pairs, a 0, the capacity and the sizes."""
    lines = (data_folder() / f"knapsack/{name}.txt").read_text().partition("Comments")[0]
    numbers = np.array(lines.split()[1:], float)
    n = int(numbers[0])
    _, own, of_pairs, _, capacity, sizes = np.split(numbers, np.cumsum([1, n, n * (n - 1) // 2, 1, 1]))
    Q = np.zeros((n, n))
    Q[np.triu_indices(n, 1)] = of_pairs
    return models.quadratic_program(Q + Q.T, own, A_ineq=-sizes[None], b_ineq=-capacity, binary=True, maximize=True)


def cone_program(name: str) -> sdpadmm.Problem:
    return io.load(data_folder() / f"conic/{name}.cbf.gz")


def k_cut(n: int, k: int, seed: int) -> sdpadmm.Problem:
    """Each pair of vertices is an edge with probability 1/2."""
    edges = np.triu(np.random.default_rng(seed).random((n, n)) < 0.5, 1)
    return models.max_k_cut(edges | edges.T, k)


def components(count: int) -> sdpadmm.Problem:
    """A max-cut of so many complete graphs on nine vertices, with weights of ±1."""
    signs = np.triu(2.0 * np.random.default_rng(0).integers(2, size=(count, 9, 9)) - 1, 1)
    return models.maxcut(sp.block_diag(list(map(sp.csr_array, signs + signs.transpose(0, 2, 1))), format="csr"))


def from_files(group: str, read: Callable[[str], sdpadmm.Problem]) -> Instances:
    return {name: (partial(read, name), value) for name, value in published(group).items()}


PARTS: dict[str, Instances] = {
    "clusters": from_files("clusters", clustering),
    "cuts": {
        f"{k}-cut of {n}, seed {seed}": (partial(k_cut, n, k, seed), None)
        for n, k, seeds in ((40, 3, 10), (40, 4, 5), (50, 3, 5))
        for seed in range(seeds)
    },
    "knapsacks": from_files("knapsack", knapsack),
    "conic": from_files("conic", cone_program),
    "components": {f"{count} components": (partial(components, count), None) for count in (100, 1000, 10_000)},
}


def searched(make: Make, known: float | None, limit: float, certify: bool) -> list[Any]:
    started = time.perf_counter()
    result = sdpadmm.solve_global(make(), time_limit=limit, certify=certify)
    seconds, value, proof = time.perf_counter() - started, result.solution_value, result.proof
    agrees = None if known is None or value is None else abs(value - known) <= 2 * GAP * abs(known)
    row = [result.status, agrees, result.gap, result.nodes, seconds, peak_mb()]
    if proof is None or proof.lower is None or proof.upper is None:  # reading a side runs the checker
        return [*row, None, None]
    return [*row, float((proof.upper - proof.lower) / abs(proof.upper)), time.perf_counter() - started - seconds]


def rows(instances: Instances, limit: float, certify: bool) -> Iterator[list[Any]]:
    yield ["instance", "status", "agrees", "gap", "nodes", "seconds", "MB", "proved gap", "checking"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, (make, known) in instances.items():
            yield [name, *pool.submit(searched, make, known, limit, certify).result()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--only", nargs="+", default=["*"], help="shell patterns of the instances' names")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each search")
    parser.add_argument("--certify", action="store_true", help="also make an exact proof, and check it")
    given = parser.parse_args()
    instances = PARTS[given.part]
    chosen = {name: instances[name] for pattern in given.only for name in fnmatch.filter(instances, pattern)}
    table = rows(chosen, given.limit, given.certify)
    print(markdown(header := next(table), []), end="")
    for row in table:
        print(markdown(header, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
