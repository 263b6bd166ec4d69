"""Discrete models on generated data, as the arguments of `models.quadratic_program`, so that a peer can take them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpadmm.support.arrays import Array

Arguments = dict[str, Any]


def _symmetric(values: Array) -> Array:
    return np.triu(values, 1) + np.triu(values, 1).T


def _graph(rng: np.random.Generator, n: int, density: float) -> Array:
    return _symmetric(1.0 * (rng.random((n, n)) < density))


def dense_cut(rng: np.random.Generator, n: int) -> Arguments:
    W = _graph(rng, n, 0.5)
    return {"Q": 2 * W, "c": -W.sum(axis=1), "binary": True}


def densest_subgraph(rng: np.random.Generator, n: int) -> Arguments:
    return {"Q": -_graph(rng, n, 0.3), "A_eq": np.ones((1, n)), "b_eq": [n // 4], "binary": True}


def indefinite_box(rng: np.random.Generator, n: int) -> Arguments:
    Q = _graph(rng, n, 0.5) * _symmetric(rng.integers(-50, 51, (n, n))) + np.diag(rng.integers(-50, 51, n))
    return {"Q": Q, "c": rng.integers(-100, 101, n), "lower": 0, "upper": 1}


def grid_layout(rng: np.random.Generator, n: int) -> Arguments:
    """Facilities with random flows, on a grid of three rows."""
    sites, flows = np.array(np.divmod(np.arange(n), 3)).T, _symmetric(rng.integers(0, 10, (n, n)))
    distances = np.abs(sites[:, None] - sites).sum(axis=2)
    rows = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    return {"Q": np.kron(flows, distances), "A_eq": rows, "b_eq": np.ones(2 * n), "binary": True}


def paired_gains(rng: np.random.Generator, n: int) -> Arguments:
    """A quadratic knapsack."""
    gains, sizes = _graph(rng, n, 0.5) * _symmetric(rng.integers(1, 101, (n, n))), rng.integers(1, 51, n)
    return {"Q": -gains, "A_ineq": -sizes[None], "b_ineq": [-(sizes.sum() // 3)], "binary": True}


def sparse_stable_set(rng: np.random.Generator, n: int) -> Arguments:
    i, j = np.nonzero(np.triu(_graph(rng, n, 0.1)))
    conflicts = -np.eye(n)[i] - np.eye(n)[j]
    return {"Q": np.zeros((n, n)), "c": -np.ones(n), "A_ineq": conflicts, "b_ineq": -np.ones(len(i)), "binary": True}


def best_subset(rng: np.random.Generator, n: int) -> Arguments:
    """Least squares with at most five coefficients, each in [-2, 2]. The last n variables switch them on."""
    A = rng.standard_normal((3 * n, n)) + rng.standard_normal((3 * n, 1)) / 2
    b, eye = A[:, :5] @ rng.uniform(0.3, 1, 5) + 2 * rng.standard_normal(3 * n), np.eye(n)
    rows = np.block([[eye, 2 * eye], [-eye, 2 * eye], [np.zeros(n), -np.ones(n)]])
    objective = {"Q": np.pad(A.T @ A, (0, n)), "c": np.pad(-A.T @ b, (0, n)), "offset": b @ b / 2}
    ranges = {"lower": np.repeat([-2, 0], n), "upper": np.repeat([2, 1], n), "binary": np.arange(2 * n) >= n}
    return objective | ranges | {"A_ineq": rows, "b_ineq": np.append(np.zeros(2 * n), [-5])}


def linear_knapsacks(rng: np.random.Generator, n: int) -> Arguments:
    sizes = rng.integers(1, 100, (3, n))
    objective = {"Q": np.zeros((n, n)), "c": -rng.integers(1, 100, n)}
    return objective | {"A_ineq": -sizes, "b_ineq": -(sizes.sum(axis=1) // 2), "binary": True}


MODELS: dict[Callable[[np.random.Generator, int], Arguments], int] = {
    dense_cut: 60,
    densest_subgraph: 80,
    indefinite_box: 70,
    grid_layout: 9,
    paired_gains: 60,
    sparse_stable_set: 100,
    best_subset: 25,
    linear_knapsacks: 50,
}
