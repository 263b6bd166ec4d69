"""The doubly non-negative relaxation of the quadratic assignment problem."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline, memory
from ..support.arrays import Array
from ..support.errors import InputError
from .common import is_integral, one_block


def qap(A: Any, B: Any) -> Problem:
    """A lower bound on Σ A[i, j] B[p(i), p(j)] over permutations p. A and B need not be symmetric.

    The block has order n². Its index j n + i stands for p(i) = j.

    Args:
        A: A square matrix, such as the flows.
        B: One of the same order, such as the distances.

    Returns:
        The relaxation. The `solution` of a result is p.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    A, B = arrays.square(A, "A"), arrays.square(B, "B")
    if A.shape != B.shape:
        raise InputError(f"A and B must have one shape, not {A.shape} and {B.shape}")
    n = len(A)
    memory.require_solve(f"the relaxation of an assignment of size {n}, of order {n * n:,},", [n * n])
    i, j = (index[:, None] for index in np.triu_indices(n))
    row, k = np.arange(len(i))[:, None], np.arange(n)
    rows = entry_rows(
        n * n,
        3 * len(i),
        (row, k * n + i, k * n + j, 1.0),  # the diagonal sub-blocks add up to I
        (row + len(i), i * n + k, j * n + k, 1.0),  # sub-block (i, j) has trace δ_ij
        (row + 2 * len(i), i * n + np.repeat(k, n), j * n + np.tile(k, n), 1.0),  # and its entries add up to 1
    )
    delta = (i == j).ravel() * 1.0
    program = one_block(lifted_cost(A, B), rows, np.concatenate([delta, delta, np.ones(len(i))]), nonneg=True)
    return problem_of(Statement(program, extent=Extent(n), presentation=Permutation(A, B, is_integral(A, B))))


def lifted_cost(A: Array, B: Array) -> Array:
    """Return the symmetric C with x'Cx = Σ A[i, k] B[p(i), p(k)], where x[j n + i] is 1 if p(i) = j, and 0 if not."""
    C = np.kron(B, A)
    return (C + C.T) / 2


def by_facility_and_place(x: Array) -> Array:
    """Return the n by n view of a vector of length n² whose entry (i, j) is x[j n + i]."""
    return x.reshape(math.isqrt(len(x)), -1).T


def nearest_permutation(x: Array) -> Array:
    """Return the permutation p that maximises Σ x[p(i) n + i]."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only here

    return linear_sum_assignment(np.nan_to_num(by_facility_and_place(x)), maximize=True)[1]


@dataclass(frozen=True)
class Permutation(Combinatorial):
    """The permutations nearest to X's diagonal and to its heaviest rows, each improved by tabu search over swaps."""

    A: Array
    B: Array
    integral: bool
    indices = True

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        n, weight = len(self.A), np.diag(X)
        guides = [weight, *X[np.argsort(-weight)[:11]]]
        best = min((self.improved(nearest_permutation(guide), 20 * n, rng) for guide in guides), key=self.value)
        return best, self.value(best)

    def value(self, p: Array) -> float:
        return float((self.A * self.B[np.ix_(p, p)]).sum())

    def improved(self, p: Array, steps: int, rng: np.random.Generator) -> Array:
        """The best permutation that a tabu search meets. It changes p."""

        def across(M: Array) -> Array:
            return np.diag(M)[:, None] + np.diag(M) - M - M.T

        A, n = self.A, len(p)
        value = least = self.value(p)
        best, barred, spread = p.copy(), np.zeros((n, n), int), across(A)
        for step in deadline.steps(1, steps):
            B = self.B[np.ix_(p, p)]
            change = spread * across(B) - across(A @ B.T + A.T @ B)
            returns = barred[:, p] >= step
            allowed = np.triu(~(returns & returns.T) | (value + change < least), 1)
            r, s = divmod(int(np.where(allowed, change, np.inf).argmin()), n)
            barred[[r, s], p[[r, s]]] = step + n // 2 + rng.integers(n)
            p[[r, s]] = p[[s, r]]
            value += change[r, s]
            if value < least:
                best, least = p.copy(), value
        return best
