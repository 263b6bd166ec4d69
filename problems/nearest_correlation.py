"""The correlation matrix nearest to G, with entrywise weights H."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(G: NDArray, H: NDArray) -> cp.Problem:
    X = cp.Variable(G.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(H, X - G)) / 2), [cp.diag(X) == 1])


def example(n: int = 100, seed: int = 0) -> tuple[NDArray, NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    noise, H = np.triu(rng.uniform(-0.3, 0.3, (n, n)), 1), rng.uniform(0.05, 5, (n, n))
    return np.corrcoef(rng.standard_normal((n, max(n // 4, 3)))) + noise + noise.T, H + H.T


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
