"""Solves with `digits`, next to SDPA-GMP, on the files whose values are known to 20 digits.

The peer comes from `pip install sdpa-multiprecision`, and is skipped if it is missing. It keeps its defaults, except
for its tolerances, its limit on iterations, and one thread. It returns only doubles, so it counts as right if it claims
the optimum and has 9 digits of it. Each run has a process of its own, and its time leaves out reading the file.
"""

import argparse
import fnmatch
import gzip
import importlib.util
import math
import multiprocessing
import resource
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import sdpadmm

from .harness.published import exactly
from .harness.suites import data_folder
from .harness.table import markdown

MEMORY = 8 * 2**30
REPEAT_UNDER = 1.0  # a run of fewer seconds is made three times, and the quickest counts

Outcome = tuple[Fraction | None, str, float]  # the optimum if one is claimed, the phase or the status, and the seconds


def ours(file: Path, digits: int) -> Outcome:
    problem, started = sdpadmm.io.read_sdpa(file), time.perf_counter()
    result = sdpadmm.solve(problem, digits=digits)
    text, seconds = result.precise and result.precise.objective_digits, time.perf_counter() - started
    return (Fraction(text), str(result.phase), seconds) if text else (None, result.status, seconds)


def peers(file: Path, digits: int) -> Outcome:
    import sdpap

    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.dat-s")
        plain.write_bytes(gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes())
        data = sdpap.importsdpa(str(plain))
    options = {"epsilonStar": 10.0**-digits, "epsilonDash": 10.0**-digits, "maxIteration": 10_000, "numThreads": 1}
    started = time.perf_counter()
    _, _, values, _, details = sdpap.solve(*data, options | {"print": "no"})
    status, seconds = details["phasevalue"], time.perf_counter() - started
    return -Fraction(values["primalObj"]) if status == "pdOPT" else None, status, seconds


def quickest(solver: Callable[[Path, int], Outcome], file: Path, digits: int) -> Outcome:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    runs = [solver(file, digits)]
    runs += [solver(file, digits) for _ in range(2 * (runs[0][2] < REPEAT_UNDER))]
    return min(runs, key=lambda run: run[2])


def alone(solver: Callable[[Path, int], Outcome], file: Path, digits: int, limit: float) -> Outcome:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(quickest, (solver, file, digits)).get(limit)
        except multiprocessing.TimeoutError:
            return None, "time limit", limit


def correct_digits(value: Fraction | None, true: Fraction) -> int | None:
    """The significant digits that agree, or the decimal places if the true value is 0. A known value has 22 or more."""
    return None if value is None else min(int(-math.log10(abs(value - true) / (abs(true) or 1) or 1e-99)), 22)


def rows(
    files: dict[Path, Fraction], digits: int, limit: float, *, with_peer: bool, run: Any = alone
) -> Iterator[list[Any]]:
    yield ["file", "correct digits", "phase", "seconds", "the peer's status", "the peer's seconds", "times sooner"]
    ratios = []
    for file, true in files.items():
        value, phase, seconds = run(ours, file, digits, limit)
        other, status, theirs = run(peers, file, digits, limit) if with_peer else [None] * 3
        ratio = theirs / seconds if (correct_digits(other, true) or 0) >= 9 else None
        ratios += [ratio] if ratio else []
        yield [file.name.split(".")[0], correct_digits(value, true), phase, seconds, status, theirs, ratio]
    if ratios:
        yield [f"mean of {len(ratios)}", *[None] * 5, statistics.geometric_mean(ratios)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--digits", type=int, default=25)
    parser.add_argument("--only", nargs="+", default=["*"], help="shell patterns of the files' names")
    parser.add_argument("--limit", type=float, default=600.0, help="seconds for each solve")
    given, files = parser.parse_args(), {}
    for name, true in exactly("precise").items():
        found = sorted(data_folder().glob(f"**/{name}.dat-s*"))
        if found and any(fnmatch.fnmatchcase(name, pattern) for pattern in given.only):
            files[found[0]] = true
    table = rows(files, given.digits, given.limit, with_peer=importlib.util.find_spec("sdpap") is not None)
    print(markdown(header := next(table), []), end="")
    for row in table:
        print(markdown(header, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
