"""Exact proofs: what they lose against the floating-point answer, and what they cost to make and to check.

`bounds` certifies the relaxations of the combinatorial models, `trees` the suite of that name, and `sdplib` those
files. Each proof is checked from its saved file, on one thread.
"""

import argparse
import fnmatch
import tempfile
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import sdpadmm

from .harness.published import exactly
from .harness.suites import CORE, Instance, select
from .harness.table import markdown

MODELS = [
    *(one for one in CORE if one.file and not one.file.endswith(".dat-s")),
    Instance("G43", "gset/G43"),
    Instance("1zc.1024", "graphs/sloane/1zc.1024.txt"),
    Instance("nug30", "qaplib/nug30.dat"),
    Instance("g05_100.1, triangles", "maxcut/g05_100.1", {"triangles": True}),
]


def reloaded(proof: sdpadmm.Proof) -> tuple[sdpadmm.Proof, float, float]:
    """The proof from its file, the seconds of checking it, and the file's megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        proof.save(path := Path(folder, "proof"))
        started = time.perf_counter()
        return sdpadmm.Proof.load(path), time.perf_counter() - started, path.stat().st_size / 1e6


def loss(result: Any, proof: sdpadmm.Proof) -> float | None:
    """How much weaker the proved bound is than `result.bound`, relative to that. A gain is negative."""
    proved = proof.upper if result.maximize else proof.lower
    if proved is None or result.bound is None:
        return None
    return float(proved - Fraction(result.bound)) * (1 if result.maximize else -1) / max(abs(result.bound), 1.0)


def bounds(instances: list[Instance], limit: float) -> Iterator[list[Any]]:
    yield ["instance", "order", "status", "loss", "solving", "making and checking", "checking", "MB"]
    for one in instances:
        problem, started = one.problem(), time.perf_counter()
        result = sdpadmm.solve(problem, certify=True, time_limit=limit, threads=1)
        making, order = time.perf_counter() - started - result.seconds, problem.cones[0].shape[0]
        assert result.proof is not None, result.message
        proof, checking, size = reloaded(result.proof)
        yield [one.name, order, result.status, loss(result, proof), result.seconds, making, checking, size]


def trees(instances: list[Instance], limit: float) -> Iterator[list[Any]]:
    """The search is timed without `certify`. Making is all that it then adds, the search's own bookkeeping included."""
    yield ["instance", "nodes", "certified", "search", "making / search", "checking / search", "MB"]
    sums = [0.0, 0.0, 0.0]
    for one in instances:
        problem, seconds = one.problem(), []
        for certify in (False, True):
            started = time.perf_counter()
            result = sdpadmm.solve_global(problem, time_limit=limit, certify=certify)
            seconds.append(time.perf_counter() - started)
        assert result.proof is not None, result.message
        (proof, checking, size), search = reloaded(result.proof), seconds[0]
        is_exact = proof.lower == proof.upper == result.solution_value and one.value in (None, result.solution_value)
        sums = [total + part for total, part in zip(sums, (search, seconds[1] - search, checking), strict=True)]
        yield [one.name, result.nodes, is_exact, search, seconds[1] / search - 1, checking / search, size]
    yield ["all", None, None, sums[0], sums[1] / sums[0], sums[2] / sums[0], None]


def sdplib(instances: list[Instance], limit: float) -> Iterator[list[Any]]:
    """A true value is known to its last digit only, so it contradicts a proof only if it misses by more than 1e-19."""
    true = exactly("precise")
    yield ["instance", "status", "sides", "width", "loss", "true value inside", "solving", "making and checking"]
    both = 0
    for one in instances:
        problem, started = one.problem(), time.perf_counter()
        result = sdpadmm.solve(problem, certify=True, time_limit=limit, threads=1)
        making, proof = time.perf_counter() - started - result.seconds, result.proof
        lower, upper = (None, None) if proof is None else (proof.lower, proof.upper)
        width = None if lower is None or upper is None else float((upper - lower) / max(abs(upper), Fraction(1)))
        both += width is not None
        inside = None
        if (value := true.get(one.name)) is not None:
            slack = Fraction(1, 10**19) * (1 + abs(value))
            inside = (lower is None or lower <= value + slack) and (upper is None or value - slack <= upper)
        sides = " and ".join(name for name, side in (("lower", lower), ("upper", upper)) if side is not None)
        sides = "a ray" if proof and proof.infeasible else sides or "none"
        yield [one.name, result.status, sides, width, proof and loss(result, proof), inside, result.seconds, making]
    yield ["all", None, f"both on {both} of {len(instances)}", None, None, None, None, None]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("bounds", "trees", "sdplib"))
    parser.add_argument("--only", nargs="+", default=["*"], help="shell patterns of the instances' names")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds for each solve")
    given = parser.parse_args()
    instances = MODELS if given.part == "bounds" else [one for one in select(given.part) if "boxqp" not in one.file]
    chosen = [one for one in instances if any(fnmatch.fnmatchcase(one.name, pattern) for pattern in given.only)]
    rows = {"bounds": bounds, "trees": trees, "sdplib": sdplib}[given.part](chosen, given.limit)
    print(markdown(header := next(rows), []), end="")
    for row in rows:
        print(markdown(header, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
