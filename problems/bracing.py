"""Choose the bars that make a frame stiffest. The model is convex but for its booleans, so `solve` takes it."""

import itertools

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import sdpadmm.cvxpy  # noqa: F401  (it registers the solver's name)


def model(bars: NDArray, lengths: NDArray, steel: float) -> cp.Problem:
    """A row of `bars` says how a bar stretches as the free joints move. The softest mode is to be stiff."""
    built = cp.Variable(len(bars), boolean=True)
    stiffness = bars.T @ cp.diag(built / lengths) @ bars
    return cp.Problem(cp.Maximize(cp.lambda_min(stiffness)), [lengths @ built <= steel])


def example(joints: int = 6, seed: int = 0) -> tuple[NDArray, NDArray, float]:
    """Random arguments for `model`. The first three joints are held."""
    places = np.random.default_rng(seed).random((joints, 2))
    pairs = [(i, j) for i, j in itertools.combinations(range(joints), 2) if j >= 3]
    spans = np.array([places[j] - places[i] for i, j in pairs])
    lengths, bars = np.linalg.norm(spans, axis=1), np.zeros((len(pairs), joints, 2))
    for bar, (i, j), direction in zip(bars, pairs, spans / lengths[:, None], strict=True):
        bar[i], bar[j] = -direction, direction
    return bars[:, 3:].reshape(len(pairs), -1), lengths, 0.6 * float(lengths.sum())


if __name__ == "__main__":
    problem = model(*example())
    problem.solve(solver="SDPADMM")
    print(problem.solver_stats.extra_stats)
    print("bars      ", np.flatnonzero(problem.variables()[0].value))
