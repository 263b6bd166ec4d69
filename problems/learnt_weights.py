"""Learn a graph's weights by gradient descent, so that its max-cut relaxation gives a cut that was asked for."""

import numpy as np
from numpy.typing import NDArray

import sdpadmm


def learn(weights: NDArray, sides: NDArray, steps: int = 100, rate: float = 1.0) -> tuple[NDArray, list[float]]:
    """The new weights on the same edges, and the loss at each step: half the mean of (X - ss')²."""
    edges, target, losses = weights != 0, np.outer(sides, sides), []
    diagonal, result = [np.diag(row) for row in np.eye(len(sides))], None
    for _ in range(steps):
        problem = sdpadmm.Problem(weights, diagonal, np.ones(len(sides)))  # the heaviest cut has the least <W, X>
        result = sdpadmm.solve(problem, warm_start=result)
        errors = result.X - target
        losses.append(float(np.mean(errors**2)) / 2)
        if np.abs(errors).max() < 1e-3:  # X has rank one, and moves no more
            break
        gradient = edges * sdpadmm.derivative(problem, result).backward(X=errors / errors.size).C
        weights = weights - rate * gradient / np.linalg.norm(gradient)
    return weights, losses


def example(n: int = 20, seed: int = 0) -> tuple[NDArray, NDArray]:
    """Random arguments for `learn`."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(0.5, 1.5, (n, n)) * (rng.random((n, n)) < 0.5), 1)
    return upper + upper.T, rng.choice([-1.0, 1.0], n)


if __name__ == "__main__":
    weights, sides = example()
    learnt, losses = learn(weights, sides)
    print("loss      ", " ".join(f"{loss:.3f}" for loss in losses))
    cut = sdpadmm.solve_global(sdpadmm.models.maxcut(learnt)).solution
    print("recovered ", cut is not None and abs((2 * cut - 1) @ sides) == len(sides))
