"""A lower bound on the interference of a frequency assignment."""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(soft: NDArray, hard: NDArray, k: int) -> cp.Problem:
    degree = np.diag(soft.sum(axis=1))
    C = degree / 2 - (k - 1) / (2 * k) * (degree - soft)
    X = cp.Variable(soft.shape, PSD=True)
    constraints = [cp.diag(X) == 1, X[hard] == -1 / (k - 1), X[soft > 0] >= -1 / (k - 1)]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), constraints)


def example(n: int = 80, seed: int = 0) -> tuple[NDArray, NDArray, int]:
    """Random arguments for `model`."""
    rng = np.random.default_rng(seed)
    places = rng.random((n, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2) + 9 * np.eye(n)
    hard = distance <= np.quantile(distance, 0.02)
    return np.where(hard | (distance > 0.7), 0.0, np.exp(-5 * distance)), hard, 8


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.status, problem.value)
