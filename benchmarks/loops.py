"""Small SDPs in a loop through CVXPY, against Clarabel. The seconds include CVXPY's own work, after one first solve."""

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import cvxpy as cp
import numpy as np

import sdpadmm.cvxpy  # noqa: F401
from sdpadmm.support.arrays import Array

from .harness.table import markdown

Loop = Callable[[str, int], Iterator[tuple[float, Any]]]  # of a solver's solves: each value and its `solver_stats`


def _stable(rng: np.random.Generator, order: int, rate: float) -> Array:
    A = rng.standard_normal((order, order))
    return A - (np.linalg.eigvals(A).real.max() + rate) * np.eye(order)


def _sweep(model: Any, parameter: Any, value_at: Callable[[float], Any]) -> Loop:
    def loop(solver: str, count: int) -> Iterator[tuple[float, Any]]:
        for share in np.linspace(0, 1, count):
            parameter.value = value_at(share)
            yield model.solve(solver=solver), model.solver_stats

    return loop


def cost_sweep(rng: np.random.Generator) -> Loop:
    """Max-cut relaxations of order 6, with a parameter in the cost."""
    C, X = cp.Parameter((6, 6), symmetric=True), cp.Variable((6, 6), PSD=True)
    first, second = (M + M.T for M in rng.standard_normal((2, 6, 6)))
    model = cp.Problem(cp.Maximize(cp.trace(C @ X)), [cp.diag(X) == 1])
    return _sweep(model, C, lambda share: np.cos(60 * share) * first + np.sin(60 * share) * second)


def side_sweep(rng: np.random.Generator) -> Loop:
    """The edge of a joint numerical range of order 5, with a parameter in a right side."""
    X, floor = cp.Variable((5, 5), PSD=True), cp.Parameter()
    A, B = (M + M.T for M in rng.standard_normal((2, 5, 5)))
    least, *_, most = np.linalg.eigvalsh(B)
    model = cp.Problem(cp.Minimize(cp.trace(A @ X)), [cp.trace(X) == 1, cp.trace(B @ X) >= floor])
    return _sweep(model, floor, lambda share: least + (0.05 + 0.9 * share) * (most - least))


def matrix_sweep(rng: np.random.Generator) -> Loop:
    """The Gramians of a plant of order 4 that is damped more and more, with a parameter inside the LMI."""
    A, W, plant = cp.Parameter((4, 4)), cp.Variable((4, 4), PSD=True), _stable(rng, 4, 0.5)
    model = cp.Problem(cp.Minimize(cp.trace(W)), [A @ W + W @ A.T + np.eye(4) << 0])
    return _sweep(model, A, lambda share: plant - share * np.eye(4))


def bisection(rng: np.random.Generator) -> Loop:
    """The decay rate of a plant of order 10. Only `optimal` counts as feasible."""
    A, P, rate = _stable(rng, 10, 0.4), cp.Variable((10, 10), symmetric=True), cp.Parameter()
    model = cp.Problem(cp.Minimize(0), [P >> np.eye(10), A.T @ P + P @ A << -2 * rate * P])

    def loop(solver: str, count: int) -> Iterator[tuple[float, Any]]:
        reached = 0.0
        for halvings in range(1, count + 1):
            rate.value = reached + 0.5**halvings
            with contextlib.suppress(cp.SolverError):
                model.solve(solver=solver)
                reached = rate.value if model.status == "optimal" else reached
        yield reached, model.solver_stats

    return loop


SOLVES = {cost_sweep: 200, side_sweep: 200, matrix_sweep: 200, bisection: 20}


def _timed(loop: Loop, solver: str, count: int) -> tuple[float, Any, Any]:
    """CPU seconds, values and statistics."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        list(loop(solver, 1))
        started = time.process_time()
        values, stats = zip(*loop(solver, count), strict=True)
        return time.process_time() - started, values, stats


def race(make: Callable[[np.random.Generator], Loop], count: int, seed: int) -> tuple[float, float, bool, float]:
    """Our seconds, Clarabel's, whether the values agree, and the set-up's share of our `solve_time`."""
    ours, values, stats = _timed(make(np.random.default_rng(seed)), "SDPADMM", count)
    theirs, expected, _ = _timed(make(np.random.default_rng(seed)), "CLARABEL", count)
    share = sum(each.setup_time for each in stats) / sum(each.solve_time for each in stats)
    return ours, theirs, bool(np.allclose(values, expected, rtol=1e-4, atol=1e-4)), share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, rows = range(parser.parse_args().seeds), []
    for make, count in SOLVES.items():
        ours, theirs, agree, shares = zip(*(race(make, count, seed) for seed in seeds), strict=True)
        rows.append([make.__name__, count, median(ours), max(ours), median(shares), median(theirs), all(agree)])
    print(markdown(["loop", "solves", "median seconds", "most", "set-up's share", "Clarabel", "values agree"], rows))


if __name__ == "__main__":
    main()
