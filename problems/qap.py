"""A lower bound on the quadratic assignment problem, min Σ A[i, j] B[p(i), p(j)]."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(A: NDArray, B: NDArray) -> cp.Problem:
    n = len(A)
    Y = cp.Variable((n * n, n * n), PSD=True)
    block = [[Y[i * n : (i + 1) * n, j * n : (j + 1) * n] for j in range(n)] for i in range(n)]
    constraints = [Y >= 0, sum(block[i][i] for i in range(n)) == np.eye(n)]
    for i in range(n):
        for j in range(i, n):
            constraints += [cp.trace(block[i][j]) == float(i == j), cp.sum(block[i][j]) == 1]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.kron(B, A), Y))), constraints)


def example(n: int = 7, seed: int = 0) -> tuple[NDArray, NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    flow, places = np.triu(rng.integers(0, 10, (n, n)), 1), np.array([divmod(k, 4) for k in range(n)])
    return flow + flow.T, np.abs(places[:, None] - places).sum(axis=2)


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
