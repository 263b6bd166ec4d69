"""Choose a few of many sites, as far from each other as can be. The model is not convex, so it goes to `relax`."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from sdpadmm.cvxpy import relax


def model(distances: NDArray, rents: NDArray, count: int, budget: float) -> cp.Problem:
    chosen = cp.Variable(len(rents), boolean=True)
    spread = chosen @ distances @ chosen / 2
    return cp.Problem(cp.Maximize(spread), [cp.sum(chosen) == count, rents @ chosen <= budget])


def example(n: int = 20, seed: int = 0) -> tuple[NDArray, NDArray, int, float]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    sites = rng.integers(100, size=(n, 2))
    return np.abs(sites[:, None] - sites).sum(axis=2), rng.integers(1, 20, n), n // 5, 7.0 * (n // 5)


if __name__ == "__main__":
    problem = model(*example())
    print(relax(problem).solve())  # a bound and a good point
    print(relax(problem).solve_global())  # the proved optimum
    print("sites     ", np.flatnonzero(problem.variables()[0].value))
