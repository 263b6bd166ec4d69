"""The extended BIQ with the term ½<X, AXB>, where A = UU' and B = VV'."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(Q: NDArray, U: NDArray, V: NDArray) -> cp.Problem:
    n = len(Q)
    X = cp.Variable((n + 1, n + 1), PSD=True)
    Y, x = X[:n, :n], X[:n, n]
    i, j = np.triu_indices(n, 1)
    cuts = [Y[i, j] <= x[i], Y[i, j] <= x[j], Y[i, j] >= x[i] + x[j] - 1]
    objective = cp.sum_squares(U.T @ X @ V) / 2 + cp.sum(cp.multiply(Q, Y))
    return cp.Problem(cp.Minimize(objective), [cp.diag(Y) == x, X[n, n] == 1, X >= 0, *cuts])


def example(n: int = 40, seed: int = 0) -> tuple[NDArray, NDArray, NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    Q = np.triu(rng.integers(-50, 51, (n, n)) * (rng.random((n, n)) < 0.3))
    U, V = (rng.standard_normal((n + 1, rank)) / np.sqrt(rank) for rank in (min(10, n), max(n // 5, 1)))
    return Q + Q.T, U, V


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
