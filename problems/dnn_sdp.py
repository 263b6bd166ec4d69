"""A doubly non-negative SDP in standard form."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(C: NDArray, A: NDArray, b: NDArray) -> cp.Problem:
    X = cp.Variable(C.shape, PSD=True)
    rows = [cp.sum(cp.multiply(Ai, X)) == bi for Ai, bi in zip(A, b, strict=True)]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [*rows, X >= 0])


def example(n: int = 50, seed: int = 0) -> tuple[NDArray, NDArray, NDArray]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n, n)) * (rng.random((n, n, n)) < 3 / n)
    A[0] = np.eye(n)
    A += A.transpose(0, 2, 1)
    factor, C = rng.random((n, n)), rng.standard_normal((n, n))
    return C + C.T, A, (A * (factor @ factor.T + n * np.eye(n))).sum(axis=(1, 2)) / n**2


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
