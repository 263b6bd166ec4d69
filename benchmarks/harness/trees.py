"""One solver's proof of an optimum. Several threads are worker processes, which start within the time."""

import contextlib
import time
from typing import Any

import numpy as np

import sdpadmm
from sdpadmm.cli.workers import pool

from .discrete import Arguments

GAP = 1e-4  # for an objective that is no whole number, as `solve_global` has it


def ours(problem: sdpadmm.Problem, limit: float, threads: int) -> dict[str, Any]:
    with pool(threads) if threads > 1 else contextlib.nullcontext() as executor:
        result = sdpadmm.solve_global(problem, time_limit=limit, executor=executor)
    figures = {"objective": result.solution_value, "bound": result.bound, "gap": result.gap}
    return figures | {"status": result.status, "seconds": result.seconds, "iterations": result.nodes}


def scip(given: Arguments, limit: float) -> dict[str, Any]:
    from pyscipopt import Model, quicksum

    n, model = len(Q := given["Q"]), Model()
    binary, lower, upper, c = (
        np.broadcast_to(given.get(name, absent), n).tolist()
        for name, absent in (("binary", False), ("lower", 0), ("upper", 1), ("c", 0))
    )
    x = [model.addVar(vtype="B" if binary[k] else "C", lb=lower[k], ub=upper[k]) for k in range(n)]
    for kind in ("eq", "ineq"):
        for row, side in zip(given.get(f"A_{kind}", []), given.get(f"b_{kind}", []), strict=True):
            total = quicksum(float(row[k]) * x[k] for k in np.flatnonzero(row))
            model.addCons(total == float(side) if kind == "eq" else total >= float(side))
    objective = quicksum(c[k] * x[k] for k in range(n)) + float(given.get("offset", 0))
    if Q.any():  # it takes only linear objectives
        above = model.addVar(vtype="I" if all(binary) else "C", lb=None)
        model.addCons(quicksum(Q[i, j] / 2 * x[i] * x[j] for i, j in np.argwhere(Q)) <= above)
        objective += above
    model.setObjective(objective)
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": 0.0 if all(binary) else GAP})
    started = time.perf_counter()
    model.optimize()
    status = {"gaplimit": "optimal", "timelimit": "time_limit"}.get(model.getStatus(), model.getStatus())
    figures = {"objective": model.getPrimalbound(), "bound": model.getDualbound(), "gap": model.getGap()}
    return figures | {"status": status, "seconds": time.perf_counter() - started, "iterations": model.getNNodes()}
