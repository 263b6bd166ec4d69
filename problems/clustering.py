"""A lower bound on the k-means cost of the rows of D."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(D: NDArray, clusters: int) -> cp.Problem:
    W = D @ D.T
    X = cp.Variable(W.shape, PSD=True)
    constraints = [cp.sum(X, axis=1) == 1, cp.trace(X) == clusters, X >= 0]
    return cp.Problem(cp.Minimize(np.trace(W) - cp.sum(cp.multiply(W, X))), constraints)


def example(n: int = 90, seed: int = 0) -> tuple[NDArray, int]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, 4)) + 3 * np.eye(4)[rng.integers(3, size=n)], 3


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
