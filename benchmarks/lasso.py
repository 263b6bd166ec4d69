"""The constrained lasso, against SCS and Clarabel. Their times leave out CVXPY's compilation."""

import argparse
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from sdpadmm import composite
from sdpadmm.support import threads

from .harness.table import markdown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=2, default=(500, 20_000))
    parser.add_argument("--limit", type=float, default=100.0, help="seconds for each peer; 0 leaves them out")
    given, rng = parser.parse_args(), np.random.default_rng(0)
    m, n = given.shape
    Phi, planted = rng.standard_normal((m, n)) / m**0.5, rng.standard_normal(n) * (rng.random(n) < m / 10 / n)
    eta = Phi @ planted + 0.01 * rng.standard_normal(m)
    E, G = rng.standard_normal((2, 10, n)) / n**0.5
    lam, e, h = 0.05 * np.abs(Phi.T @ eta).max(), E @ planted, G @ planted
    x = cp.Variable(n)
    model = cp.Problem(cp.Minimize(cp.sum_squares(Phi @ x - eta) / 2 + lam * cp.norm1(x)), [E @ x == e, G @ x >= h])

    def line(name: str, status: str, seconds: float) -> list[Any]:
        violation = max(float(np.max(constraint.violation())) for constraint in model.constraints)
        return [name, status, seconds, f"{model.objective.value:.8g}", violation]

    ours = composite.lasso(Phi, eta, lam, E, e, G, h, threads=1)
    x.value = ours.x
    lines = [line("sdpadmm", ours.status, ours.seconds)]
    peers = {
        "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6, "time_limit_secs": given.limit, "linear_solver": "qdldl"},
        "CLARABEL": {
            "tol_feas": 1e-6,
            "tol_gap_rel": 1e-6,
            "tol_gap_abs": 1e-6,
            "time_limit": given.limit,
            "max_threads": 1,
        },
    }
    for name, options in peers.items() if given.limit else ():
        with threads.limited(1), warnings.catch_warnings(action="ignore"):
            model.solve(solver=name, **options)
        lines.append(line(name, model.status, model.solver_stats.solve_time + (model.solver_stats.setup_time or 0)))
    print(markdown([f"{m} × {n:,}", "status", "seconds", "objective", "largest violation"], lines))


if __name__ == "__main__":
    main()
