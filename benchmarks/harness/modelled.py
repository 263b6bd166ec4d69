"""One solver on a CVXPY model. The time leaves out CVXPY's compilation, and the check is on the user's constraints."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)
from sdpadmm.support.arrays import as_dense

_QUICK = 0.2  # seconds, under which the best of three runs counts
_ALLOWED = 100  # times tol; a constraint is measured by its worst entry, where the solvers take norms over all


def _options(solver: str, tol: float, limit: float, threads: int) -> dict[str, Any] | None:
    return {
        "sdpadmm": {"tol": tol, "time_limit": limit, "threads": threads},
        "scs": {"eps_abs": tol, "eps_rel": tol, "max_iters": 10**8, "time_limit_secs": limit},
        "clarabel": dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tol / 10)
        | {"time_limit": limit, "max_threads": threads},
    }.get(solver)


def _violation(model: cp.Problem) -> float:
    """The largest, beside the size of the constraint's sides."""
    errors = [0.0]
    for constraint in model.constraints:
        size = max(np.abs(as_dense(side.value)).max() for side in constraint.args)
        errors.append(float(np.max(constraint.violation()) / (1 + size)))
    return max(errors)


def solve_model(build: Callable[[], cp.Problem], solver: str, tol: float, limit: float, threads: int) -> dict[str, Any]:
    if (options := _options(solver, tol, limit, threads)) is None:
        return {"status": "skipped", "note": "CVXPY has no interface to it"}
    model, times = build(), list[float]()
    data, chain, inverse = model.get_problem_data(solver.upper(), solver_opts=dict(options))
    while not times or (min(times) < _QUICK and len(times) < 3):
        started = time.perf_counter()
        answer = chain.solver.solve_via_data(data, False, False, dict(options), {})
        times.append(time.perf_counter() - started)
    try:
        with warnings.catch_warnings(action="ignore"):  # the status says it
            model.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return {"status": "failed", "seconds": min(times)}
    row = {"status": model.status, "seconds": min(times), "iterations": model.solver_stats.num_iters}
    if model.status.startswith("optimal"):
        error = _violation(model)
        row |= {"objective": float(model.solution.opt_val), "eta": error, "accurate": bool(error <= _ALLOWED * tol)}
    return row
