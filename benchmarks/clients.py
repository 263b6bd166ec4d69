"""Our time beside Clarabel's, on cone programs that other libraries hand to their solver.

A file in the folder `clients` of SDPADMM_DATA holds min x'Px/2 + c'x + offset with b - Ax in K, with the rows in the
order of SCS. Its `optimal.csv` has each one's kind, value and tolerance. Times leave out CVXPY's compilation.
"""

import argparse
import csv
import fnmatch
import json
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sdpadmm.cvxpy import SDPADMM
from sdpadmm.linalg.packing import ROOT2, packed_size, position
from sdpadmm.support import threads
from sdpadmm.support.arrays import Array, Sparse

from .harness.suites import data_folder
from .harness.table import markdown

CONCLUSIVE = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


@dataclass(frozen=True)
class Run:
    status: str
    value: float | None
    seconds: float


@dataclass(frozen=True)
class Comparison:
    name: str
    kind: str
    verdict: str
    ours: Run
    peer: Run

    @property
    def ratio(self) -> float:
        return self.ours.seconds / self.peer.seconds


def _stored_matrix(stored: Any, name: str, shape: tuple[int, int]) -> Sparse:
    columns = stored[f"{name}_data"], stored[f"{name}_indices"], stored[f"{name}_indptr"]
    return sp.csr_array(sp.csc_array(columns, shape=shape))


def _constraints(A: Sparse, b: Array, x: cp.Variable, dims: dict[str, Any]) -> list[Any]:
    def slack(rows: Array, weights: Array | float = 1.0) -> Any:
        scale = sp.diags_array(np.ones(len(rows)) * weights)
        return scale @ b[rows] - (scale @ A[rows]) @ x

    def triples(rows: Array) -> list[Any]:
        return [slack(column) for column in rows.reshape(-1, 3).T]

    def matrix(rows: Array, order: int) -> Any:
        i, j = np.divmod(np.arange(order * order), order)
        entries = slack(rows[position(order, i, j)], np.where(i == j, 1.0, 1 / ROOT2))
        return cp.reshape(entries, (order, order), order="C")

    sizes = [dims["z"], dims["l"], *dims["q"], *map(packed_size, dims["s"]), 3 * dims["ep"]]
    zero, signs, *blocks, exponential, power = np.split(np.arange(len(b)), np.cumsum(sizes))
    second_order, semidefinite = blocks[: len(dims["q"])], blocks[len(dims["q"]) :]
    constraints = []
    if zero.size:
        constraints.append(A[zero] @ x == b[zero])
    if signs.size:
        constraints.append(slack(signs) >= 0)
    for rows in second_order:
        constraints.append(cp.SOC(slack(rows[:1]), slack(rows[1:])) if rows.size > 1 else slack(rows) >= 0)
    for rows, order in zip(semidefinite, dims["s"], strict=True):
        constraints.append(matrix(rows, order) >> 0)
    if exponential.size:
        constraints.append(cp.ExpCone(*triples(exponential)))
    if power.size:
        constraints.append(cp.PowCone3D(*triples(power), np.array(dims["p"])))
    return constraints


def read_model(path: Path) -> cp.Problem:
    with np.load(path) as stored:
        c, b = stored["c"], stored["b"]
        x = cp.Variable(len(c))
        objective = c @ x + float(stored["offset"])
        if "P_data" in stored:
            objective += cp.quad_form(x, _stored_matrix(stored, "P", (len(c), len(c))), assume_PSD=True) / 2
        A = _stored_matrix(stored, "A", (len(b), len(c)))
        return cp.Problem(cp.Minimize(objective), _constraints(A, b, x, json.loads(str(stored["dims"]))))


def _run(model: cp.Problem, solver: Any, **options: Any) -> Run:
    data, chain, way_back = model.get_problem_data(solver, solver_opts=options.copy())
    started = time.perf_counter()
    raw = chain.solver.solve_via_data(data, False, False, options)
    seconds = time.perf_counter() - started
    solution = chain.invert(raw, way_back)
    return Run(solution.status, solution.opt_val, seconds)


def verdict(run: Run, expected: str, tolerance: float) -> str:
    """`expected` is a value or a status. A run that claims nothing is missed, and only a false claim is wrong."""
    if run.status not in CONCLUSIVE:
        return "missed"
    if expected in CONCLUSIVE or run.status != cp.OPTIMAL:
        return "right" if run.status == expected else "wrong"
    assert run.value is not None
    error = abs(run.value - float(expected)) / (1 + abs(float(expected)))
    return "right" if error <= tolerance else "wrong"


def _compare(folder: Path, entry: dict[str, str], limit: float) -> Comparison:
    model = read_model(folder / entry["file"])
    ours = _run(model, SDPADMM(), time_limit=limit, threads=1)
    peer = _run(model, cp.CLARABEL, time_limit=limit, max_threads=1)
    judged = verdict(ours, entry["value"], float(entry["tolerance"]))
    return Comparison(Path(entry["file"]).stem, entry["kind"], judged, ours, peer)


def _summary(kind: str, comparisons: list[Comparison]) -> list[Any]:
    verdicts, ratios = [one.verdict for one in comparisons], [one.ratio for one in comparisons]
    return [kind, len(comparisons), verdicts.count("missed"), verdicts.count("wrong"), median(ratios), max(ratios)]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="*", metavar="PATTERN", help="files, as a shell pattern")
    parser.add_argument("--time-limit", type=float, default=5.0)
    given, folder = parser.parse_args(argv), data_folder() / "clients"
    table = folder / "optimal.csv"
    entries = csv.DictReader(table.read_text().splitlines() if table.exists() else [])
    chosen = [entry for entry in entries if fnmatch.fnmatchcase(entry["file"], given.only)]
    if not chosen:
        parser.error(f"{table} lists no such problem")
    with threads.limited(1), warnings.catch_warnings(action="ignore"):
        comparisons = [_compare(folder, entry, given.time_limit) for entry in chosen]
    lines = [[one.name, one.kind, one.verdict, one.ours.seconds, one.peer.seconds, one.ratio] for one in comparisons]
    print(markdown(["problem", "kind", "our answer", "seconds", "Clarabel's", "ratio"], lines))
    kinds = sorted({one.kind for one in comparisons})
    totals = [_summary(kind, [one for one in comparisons if one.kind == kind]) for kind in kinds]
    header = ["kind", "problems", "missed", "wrong", "time ratio, median", "time ratio, largest"]
    print(markdown(header, [*totals, _summary("all", comparisons)]))


if __name__ == "__main__":
    main()
