"""A lower bound on x'Qx over binary x."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(Q: NDArray) -> cp.Problem:
    n = len(Q)
    Y, x = cp.Variable((n, n), symmetric=True), cp.Variable((n, 1))
    X = cp.bmat([[Y, x], [x.T, np.ones((1, 1))]])
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(Q, Y))), [X >> 0, X >= 0, cp.diag(Y) == x[:, 0]])


def example(n: int = 80, seed: int = 0) -> tuple[NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    Q = np.triu(rng.integers(-50, 51, (n, n)) * (rng.random((n, n)) < 0.3))
    return (Q + Q.T,)


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
