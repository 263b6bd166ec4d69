"""Large sparse problems whose solutions have a low rank, and a check that forms no whole matrix."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import lobpcg

import sdpadmm

from .accuracy import Accuracy


@dataclass(frozen=True)
class Sparse:
    """A problem, with the cost of its minimisation, as `problem.C` would be a whole matrix."""

    problem: sdpadmm.Problem
    cost: Any


def _cut(i: Any, j: Any, weights: Any, n: int) -> Sparse:
    W = sp.csr_array((weights * (i != j), (i, j)), shape=(n, n))
    W = W + W.T
    return Sparse(sdpadmm.models.maxcut(W), (W - sp.diags_array(W.sum(axis=1))) / 4)


def random_cut(n: int, degree: int = 6) -> Sparse:
    i, j = np.random.default_rng(n).integers(n, size=(2, degree * n // 2))
    return _cut(i, j, np.ones(len(i)), n)


def torus_cut(side: int) -> Sparse:
    """With weights of ±1."""
    grid = np.arange(side * side).reshape(side, side)
    neighbours = np.append(np.roll(grid, 1, axis=0), np.roll(grid, 1, axis=1))
    return _cut(
        np.append(grid, grid), neighbours, np.random.default_rng(side).choice([-1.0, 1.0], 2 * grid.size), grid.size
    )


def completion(side: int, entries: int) -> Sparse:
    """The least nuclear norm that agrees with some entries of a matrix of rank 3."""
    rng, n = np.random.default_rng(side), 2 * side
    U, V = rng.standard_normal((2, side, 3))
    i, j = np.divmod(rng.choice(side * side, entries, replace=False), side)
    places = np.append(i * n + side + j, (side + j) * n + i)
    A = sp.csr_array((np.full(2 * entries, 0.5), (np.tile(np.arange(entries), 2), places)), shape=(entries, n * n))
    cost = sp.eye_array(n, format="csr") / 2
    return Sparse(sdpadmm.Problem(cost, A, (U[i] * V[j]).sum(axis=1)), cost)


def measure_factor(case: Sparse, result: sdpadmm.Result) -> Accuracy:
    """S is rebuilt from y. Its least eigenvalue is estimated from above, starting at the factor's own columns."""
    problem, R, y = case.problem, result.factor, result.y_eq
    A, n = problem.A_eq.tocoo(), len(R)
    i, j = np.divmod(A.col, n)
    values = np.bincount(A.row, A.data * np.vecdot(R[i], R[j]), len(y))
    S = sp.csr_array(case.cost - sp.coo_array((A.data * y[A.row], (i, j)), shape=(n, n)))
    start = np.linalg.qr(np.column_stack([R[:, :20], np.random.default_rng(0).standard_normal((n, 4))]))[0]
    with warnings.catch_warnings(action="ignore"):  # that it has not converged
        least = lobpcg(S, start, largest=False, maxiter=40)[0].min()
    terms = {
        "P": norm(values - problem.b_eq) / (1 + norm(problem.b_eq)),
        "K*": max(-least, 0.0) / (1 + norm(S.data)),
        "C1": abs(np.vdot(R, S @ R)) / (1 + norm(R.T @ R) + norm(S.data)),
    }
    sign = -1.0 if problem.maximize else 1.0
    return Accuracy(terms, sign * np.vdot(R, case.cost @ R), sign * (problem.b_eq @ y))
