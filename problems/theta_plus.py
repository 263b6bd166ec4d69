"""θ+, an upper bound on the stable set number of a graph."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(adjacency: NDArray) -> cp.Problem:
    X = cp.Variable(adjacency.shape, PSD=True)
    i, j = np.nonzero(np.triu(adjacency, 1))
    return cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[i, j] == 0, X >= 0])


def example(n: int = 100, seed: int = 0) -> tuple[NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    edges = np.triu(rng.random((n, n)) < 0.3, 1)
    return (edges | edges.T,)


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
