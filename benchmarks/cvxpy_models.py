"""The models in problems/, through CVXPY, against the native interface and against SCS on the same CVXPY model."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm
from problems import biq, clustering, dnn_sdp, extended_biq, fap, nearest_correlation, qap, qsdp_biq, theta_plus
from sdpadmm import models
from sdpadmm.quadratic import Kronecker
from sdpadmm.support import threads

from .harness.table import markdown

# Each model's module, the same problem in the native interface, and the size to run.
MODELS: dict[str, tuple[Any, Callable[..., sdpadmm.Problem], int]] = {
    "DNN-SDP": (dnn_sdp, lambda C, A, b: sdpadmm.Problem(C, A, b, lower=0), 150),
    "θ+": (theta_plus, models.theta_plus, 200),
    "BIQ": (biq, models.biq, 200),
    "extended BIQ": (extended_biq, models.biq_plus, 120),
    "QAP": (qap, models.qap, 15),
    "clustering": (clustering, models.kmeans, 200),
    "FAP": (fap, models.fap, 200),
    "nearest correlation": (nearest_correlation, lambda G, H: models.nearest_correlation(G, weights=H), 300),
    "QSDP-BIQ": (qsdp_biq, lambda Q, U, V: models.qsdp_biq(Q, Kronecker.from_factors(U, V)), 80),
}
AGAINST_SCS = ("θ+", "BIQ", "QAP", "clustering")


def spellings(L: NDArray) -> dict[str, cp.Problem]:
    """The max-cut relaxation of a Laplacian, written in four ways."""

    def primal(X: Any, *constraints: Any) -> cp.Problem:
        return cp.Problem(cp.Maximize(cp.sum(cp.multiply(L, X)) / 4), [cp.diag(X) == 1, *constraints])

    symmetric, plain, y = cp.Variable(L.shape, symmetric=True), cp.Variable(L.shape), cp.Variable(len(L))
    return {
        "PSD=True": primal(cp.Variable(L.shape, PSD=True)),
        "symmetric, X >> 0": primal(symmetric, symmetric >> 0),
        "plain, X == X.T, X >> 0": primal(plain, plain == plain.T, plain >> 0),
        "the dual LMI": cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) - L / 4 >> 0]),
    }


def _cold(model: cp.Problem) -> float:
    """The solver's time, recovery included, with nothing kept from an earlier solve."""
    model._solver_cache.clear()
    model.solve(solver="SDPADMM", threads=1)
    return model.solver_stats.solve_time


def _compare(name: str, limit: float) -> list[Any]:
    module, native, size = MODELS[name]
    arguments = module.example(size)
    model, problem = module.model(*arguments), native(*arguments)
    runs = [(sdpadmm.solve(problem, threads=1), _cold(model)) for _ in range(3)]
    ours, theirs = min(run[0].seconds for run in runs), min(run[1] for run in runs)
    difference = abs(model.value / runs[0][0].objective - 1)
    row = [
        name,
        problem.cones[0].shape[0],
        difference,
        f"{runs[0][0].iterations} / {model.solver_stats.num_iters}",
        ours,
        theirs,
        theirs / ours,
    ]
    if name not in AGAINST_SCS or not limit:
        return [*row, None, None]
    with threads.limited(1), warnings.catch_warnings(action="ignore"):
        model.solve(
            solver="SCS", eps_abs=1e-6, eps_rel=1e-6, max_iters=10**8, time_limit_secs=limit, linear_solver="qdldl"
        )
    seconds = model.solver_stats.solve_time + model.solver_stats.setup_time
    return [*row, f"{seconds:.3g}" + " (stopped)" * (model.status != "optimal"), seconds / theirs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scs-limit", type=float, default=60.0, help="seconds; 0 leaves SCS out")
    limit = parser.parse_args().scs_limit
    header = [
        "model",
        "order",
        "difference",
        "iterations",
        "native s",
        "CVXPY s",
        "ratio",
        "SCS s",
        "SCS / CVXPY",
    ]
    print(markdown(header, (_compare(name, limit) for name in MODELS)))
    ring = np.roll(np.eye(200), 1, axis=0)
    timed = (
        (name, min(_cold(model) for _ in range(5)), model.value)
        for name, model in spellings(2 * np.eye(200) - ring - ring.T).items()
    )
    print(markdown(["max-cut of a 200-cycle", "seconds", "value"], timed))


if __name__ == "__main__":
    main()
