"""The bound on x'Qx over binary x, tightened by three inequalities for each pair."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(Q: NDArray) -> cp.Problem:
    n = len(Q)
    X = cp.Variable((n + 1, n + 1), PSD=True)
    Y, x = X[:n, :n], X[:n, n]
    i, j = np.triu_indices(n, 1)
    cuts = [Y[i, j] <= x[i], Y[i, j] <= x[j], Y[i, j] >= x[i] + x[j] - 1]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(Q, Y))), [cp.diag(Y) == x, X[n, n] == 1, X >= 0, *cuts])


def example(n: int = 60, seed: int = 0) -> tuple[NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    Q = np.triu(rng.integers(-50, 51, (n, n)) * (rng.random((n, n)) < 0.3))
    return (Q + Q.T,)


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
