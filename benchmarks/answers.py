"""Safe bounds, rounded solutions, warm starts and resumed runs."""

import argparse
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import sdpadmm

from .harness import suites
from .harness.published import published
from .harness.table import markdown


def _core_line(instance: suites.Instance, folder: str) -> list[Any]:
    problem = instance.problem()
    solver = sdpadmm.Solver(problem, threads=1)
    full, sign = solver.solve(), -1 if problem.maximize else 1
    assert instance.value is not None
    stops = [*(sdpadmm.solve(problem, max_iter=k) for k in (20, 100, 500)), full]
    margins = [None if r.bound is None else sign * (instance.value - r.bound) / abs(instance.value) for r in stops]
    # Each entry of C changes by a random 0.1%.
    noise = np.triu(np.random.default_rng(0).standard_normal(problem.C.shape))
    changed = problem.replace(C=problem.C * (1 + 1e-3 * (noise + np.triu(noise, 1).T)))
    warm, cold = sdpadmm.solve(changed, warm_start=full), sdpadmm.solve(changed)
    half = sdpadmm.solve(problem, callback=lambda progress: progress.iteration >= full.iterations / 2)
    half.save(path := Path(folder, "half.npz"))
    rest = sdpadmm.solve(problem, warm_start=sdpadmm.Result.load(path))
    return [
        instance.name,
        *margins,
        warm.iterations / cold.iterations,
        (half.iterations + rest.iterations) / full.iterations,
    ]


def resolves() -> str:
    with tempfile.TemporaryDirectory() as folder:
        lines = [_core_line(instance, folder) for instance in suites.CORE]
    lines.append(["median", *(median(line[k] for line in lines) for k in range(1, 7))])
    header = ["instance", "bound's margin at 20", "at 100", "at 500", "at optimal", "warm / cold", "resumed / unbroken"]
    return markdown(header, lines)


def rounding() -> str:
    lines: list[list[Any]] = []
    sets = [
        ("biqmac", "be100.*"),
        ("biqmac", "bqp250-*"),
        ("maxcut", "g05_100.*"),
        ("qaplib", "*12a.dat"),
        ("qaplib", "chr15a.dat"),
    ]
    for folder, pattern in sets:
        optimum, distances, proved = published(folder), [], []
        for path in sorted((suites.data_folder() / folder).glob(pattern)):
            name, result = path.name if folder == "maxcut" else path.stem, sdpadmm.solve(sdpadmm.io.load(path))
            assert result.solution_value is not None
            distances.append(abs(result.solution_value / optimum[name] - 1))
            proved += [name] * result.proved_optimal
        lines.append([pattern, len(distances), distances.count(0.0), 100 * max(distances), ", ".join(proved)])
    return markdown(["set", "instances", "optimum found", "worst distance, %", "proved optimal"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=("resolves", "rounding"), default=("resolves", "rounding"))
    for study in parser.parse_args().only:
        print({"resolves": resolves, "rounding": rounding}[study](), flush=True)
