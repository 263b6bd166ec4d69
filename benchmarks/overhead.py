"""Costs around the projection: passes per iteration, building a model, and reading a large file."""

import tempfile
import time
import timeit
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import numpy as np

import sdpadmm
from problems import biq
from sdpadmm.phases.exchange.attempt import Attempt
from sdpadmm.phases.exchange.events import Turn, offer

from .harness.suites import random_theta_plus
from .harness.table import markdown


def _passes(name: str, problem: sdpadmm.Problem, iterations: int) -> list[Any]:
    """A pass is A += B on n by n arrays. It is timed between the sweeps, and again in a loop that keeps it in cache."""
    n = problem.cones[0].shape[0]
    A, B = np.ones((2, n, n))
    beside: list[float] = []
    cached: list[float] = []

    def timed_offer(attempt: Attempt, *arguments: Any) -> Turn:
        with attempt.ledger.timing("benchmark"):
            beside.append(timeit.timeit(lambda: np.add(A, B, out=A), number=1))
            cached.append(min(timeit.repeat(lambda: np.add(A, B, out=A), number=1, repeat=5)))
        return offer(attempt, *arguments)

    with mock.patch("sdpadmm.phases.admm.phase.offer", timed_offer):
        result = sdpadmm.solve(problem, threads=1, max_iter=iterations, newton=False)
    inside, *rest = (result.timings[phase] / result.iterations for phase in ("projection", "sweeps", "checks"))
    return [name, n, 1e3 * inside, 1e3 * sum(rest), *(sum(rest) / median(samples) for samples in (beside, cached))]


def _reading() -> list[Any]:
    rng, count = np.random.default_rng(0), 3_200_000
    i, j = np.triu_indices(80)
    k = np.arange(count)
    table = np.column_stack([k // len(i), k * 0 + 1, i[k % len(i)] + 1, j[k % len(i)] + 1, rng.standard_normal(count)])
    with tempfile.TemporaryDirectory() as folder:
        path, m = Path(folder, "large.dat-s"), int(table[-1, 0])
        np.savetxt(path, table, "%d %d %d %d %.16g", header=f"{m}\n1\n80\n" + "1 " * m, comments="")
        started = time.perf_counter()
        sdpadmm.io.load(path)
        return [f"reading an SDPA file of {path.stat().st_size / 1e6:.0f} MB", time.perf_counter() - started]


def main() -> None:
    makers = {"θ+": random_theta_plus, "BIQ": lambda n: sdpadmm.models.biq(*biq.example(n - 1))}
    lines = (_passes(name, make(n), 500) for name, make in makers.items() for n in (500, 1000))
    print(markdown(["problem", "n", "projection ms", "the rest ms", "in passes beside it", "in cached passes"], lines))
    Q = biq.example(820)[0]
    builds = {
        "θ+ with 1.0 million edges": lambda: random_theta_plus(2600),
        "BIQ with 1.0 million cuts": lambda: sdpadmm.models.biq_plus(Q),
    }
    print(
        markdown(
            ["task", "seconds"],
            [*([f"building {name}", timeit.timeit(make, number=1)] for name, make in builds.items()), _reading()],
        )
    )


if __name__ == "__main__":
    main()
