"""Costs that the arithmetic does not explain: a tiny problem, many small blocks, and set-up under a time limit.

The cases use only the public interface, so that they also run against another checkout. Each has its own process.
"""

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import scipy.sparse as sp

import sdpadmm

from .harness.table import markdown

ROOT = Path(__file__).parents[1]
Timing = tuple[str, float]  # the status, and seconds

# The package comes from the checkout under test, and this module from ours.
_CHILD = """
import sys
sys.path.insert(0, sys.argv[1])
import sdpadmm
del sys.path[0]
from benchmarks.fixed_costs import report_case
report_case(*sys.argv[2:])
"""


def _timed(make: Callable[[], sdpadmm.Problem], **settings: Any) -> Timing:
    """From the user's arrays to the result."""
    started = time.perf_counter()
    result = sdpadmm.solve(make(), threads=1, **settings)
    return str(result.status), time.perf_counter() - started


def tiny() -> Timing:
    """The max-cut relaxation of a triangle, in the median of many solves."""
    C, rows = np.ones((3, 3)) - np.eye(3), [np.diag(row) for row in np.eye(3)]
    statuses, seconds = zip(*(_timed(lambda: sdpadmm.Problem(C, rows, np.ones(3))) for _ in range(51)), strict=True)
    return statuses[0], median(seconds)


def scalar_blocks(count: int) -> Timing:
    """Minimise c'y with y >= d, each bound a block of an SDPA file. The time includes starting Python."""
    c, d = np.random.default_rng(0).uniform(1, 2, (2, count))
    header = [str(count), str(count), "1 " * count, " ".join(map(str, c))]
    entries = [f"0 {k} 1 1 {floor}\n{k} {k} 1 1 1" for k, floor in enumerate(d, start=1)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "blocks.dat-s")
        path.write_text("\n".join([*header, *entries, ""]))
        command = [sys.executable, "-m", "sdpadmm", "solve", str(path), "--json"]
        checkout = Path(sdpadmm.__file__).parents[1]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=checkout, stdout=subprocess.PIPE, text=True, check=False)
        return json.loads(done.stdout)["status"], time.perf_counter() - started


def small_blocks(count: int, faces: bool) -> Timing:
    """Blocks of order 3 with random costs and unit traces. With `faces`, each also has the row X_00 = 0."""
    halves = np.random.default_rng(0).standard_normal((count, 3, 3))
    C = list(halves + halves.mT)
    rows, sides = [np.eye(3).ravel()], [1.0]
    if faces:
        rows, sides = [*rows, np.diag([1.0, 0, 0]).ravel()], [*sides, 0.0]
    A = sp.kron(sp.eye_array(count), sp.csr_array(np.array(rows)), format="csr")
    return _timed(lambda: sdpadmm.Problem(C, A, np.tile(sides, count)))


def under_a_limit(order: int, count: int, entries: int, limit: float) -> Timing:
    """Random sparse rows, whose factor takes far longer than the limit. The identity is feasible."""
    rng = np.random.default_rng(0)
    row = np.arange(count).repeat(entries)
    i, j = rng.integers(order, size=(2, len(row)))
    values = rng.standard_normal(len(row))
    upper, lower = (sp.csr_array((values, (row, p * order + q)), (count, order**2)) for p, q in ((i, j), (j, i)))
    A, identity = upper + lower, np.eye(order)
    problem = sdpadmm.Problem(identity, A, A @ identity.ravel())
    return _timed(lambda: problem, time_limit=limit)


CASES: dict[str, Callable[..., Timing]] = {
    case.__name__: case for case in (tiny, scalar_blocks, small_blocks, under_a_limit)
}


def report_case(name: str, arguments: str) -> None:
    """Run one case in this process, and print its status, seconds and peak megabytes as JSON."""
    status, seconds = CASES[name](*json.loads(arguments))
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(json.dumps([status, seconds, round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))]))


def in_process(checkout: Path, name: str, arguments: list[Any], cap: float) -> list[Any]:
    """The status, seconds and peak megabytes of one case on one checkout."""
    command = [sys.executable, "-c", _CHILD, str(checkout.resolve()), name, json.dumps(arguments)]
    environment = os.environ | dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, start_new_session=True) as child:
        try:
            out, _ = child.communicate(timeout=cap)
        except subprocess.TimeoutExpired:
            return [f"killed at {cap:g} s", None, None]
        finally:
            if child.returncode is None:
                os.killpg(child.pid, signal.SIGKILL)
    return ["failed", None, None] if child.returncode else json.loads(out)


def _runs(blocks: int, scalars: int) -> list[tuple[str, str, list[Any]]]:
    """A label, a case and its arguments for each line of the table."""
    runs: list[tuple[str, str, list[Any]]] = [
        ("order 3", "tiny", []),
        (f"a file of {scalars:,} blocks of order 1", "scalar_blocks", [scalars]),
    ]
    for faces in (False, True):
        for count in (blocks, 10 * blocks):
            runs.append((f"{count:,} blocks of order 3" + ", with faces" * faces, "small_blocks", [count, faces]))
    return [*runs, ("order 400, 30,000 rows, time_limit=2", "under_a_limit", [400, 30_000, 12, 2.0])]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="DIR", help="another checkout, to run side by side")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--blocks", type=int, default=2000, help="N, for N and 10 N small blocks")
    parser.add_argument("--scalars", type=int, default=100_000, help="blocks of order 1 in the SDPA file")
    parser.add_argument("--cap", type=float, default=120.0, help="seconds for each process")
    given = parser.parse_args(argv)
    checkouts, header = [ROOT], ["case", "status", "seconds", "peak MB"]
    if given.against:
        if not (given.against / "sdpadmm").is_dir():
            parser.error(f"{given.against} is not a checkout of sdpadmm")
        checkouts.append(given.against)
        header += [f"other's {column}" for column in header[1:]]
    lines = [
        [label, *(cell for checkout in checkouts for cell in in_process(checkout, name, arguments, given.cap))]
        for label, name, arguments in _runs(given.blocks, given.scalars)
        if name in given.only
    ]
    print(markdown(header, lines))


if __name__ == "__main__":
    main()
