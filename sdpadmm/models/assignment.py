"""The doubly non-negative relaxation of the quadratic assignment problem."""

import math
from dataclasses import dataclass

import numpy as np

from ..certify.assignment import Assignments
from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Combinatorial
from ..support import arrays, deadline, memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import MatrixLike
from ..support.labels import with_columns_as_rows
from .common import exact_matrix, is_integral, one_block


def qap(A: MatrixLike, B: MatrixLike) -> Problem:
    """Return the doubly non-negative relaxation of a quadratic assignment problem.

    Its optimum is a lower bound on Σ A[i, j] B[p(i), p(j)] over the permutations p. Its matrix has order n², and the
    index j n + i stands for p(i) = j. A and B need not be symmetric.

    Args:
        A: A matrix of shape (n, n), such as the flows between facilities.
        B: A matrix of shape (n, n), such as the distances between places.

    Returns:
        The relaxation. The `solution` of a result is a permutation p, of shape (n,): facility i goes to place p[i].

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The largest flow gets the shortest distance, and so on, which costs 2 (3 * 1 + 1 * 2 + 0 * 5).

        >>> from sdpadmm import models, solve
        >>> flows = [[0, 3, 1], [3, 0, 0], [1, 0, 0]]
        >>> distances = [[0, 5, 2], [5, 0, 1], [2, 1, 0]]
        >>> result = solve(models.qap(flows, distances))
        >>> round(result.objective, 3), result.solution.tolist()
        (10.0, [2, 1, 0])
    """
    stated = with_columns_as_rows(A, "A"), with_columns_as_rows(B, "B")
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
    given, presentation = Assignments(*map(exact_matrix, stated, (A, B))), Permutation(A, B, is_integral(A, B))
    return problem_of(Statement(program, extent=Extent(n), presentation=presentation, given=given))


def lifted_cost(A: Array, B: Array) -> Array:
    """Return the symmetric C with x'Cx = Σ A[i, k] B[p(i), p(k)], where x[j n + i] is 1 if p(i) = j, and 0 if not."""
    C = np.kron(B, A)
    return (C + C.T) / 2


def by_facility_and_place(x: Array) -> Array:
    """Return the n by n view of a vector of length n² whose entry (i, j) is x[j n + i]."""
    return x.reshape(math.isqrt(len(x)), -1).T


def nearest_permutation(x: Array) -> Array:
    """Return the permutation p that maximises Σ x[p(i) n + i], for x of length n², by solving a linear assignment."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only here

    return linear_sum_assignment(np.nan_to_num(by_facility_and_place(x)), maximize=True)[1]


@dataclass(frozen=True)
class Permutation(Combinatorial):
    """The rounding of a relaxation to a permutation p of low cost Σ A[i, j] B[p(i), p(j)]."""

    A: Array
    B: Array
    integral: bool
    indices = True

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the X of a quadratic assignment's relaxation, and return the best permutation found and its cost.

        X's diagonal and each of its rows have an entry for each pair of a facility and a place. The starts are the
        permutations nearest to the diagonal, and to the 11 rows with the largest diagonal entries. A tabu search over
        swaps improves each.
        """
        n, weight = len(self.A), np.diag(X)
        guides = [weight, *X[np.argsort(-weight)[:11]]]
        best = min((self.improved(nearest_permutation(guide), 20 * n, rng) for guide in guides), key=self.value)
        return best, self.value(best)

    def value(self, p: Array) -> float:
        """Return the cost Σ A[i, j] B[p(i), p(j)] of a permutation."""
        return float((self.A * self.B[np.ix_(p, p)]).sum())

    def improved(self, p: Array, steps: int, rng: np.random.Generator) -> Array:
        """Return the best permutation that a tabu search from p meets in so many steps. It overwrites p.

        Each step makes the best swap of the places of two facilities. A swap is tabu if it returns both to places that
        they have recently left, unless it gives a new best cost.
        """

        def across(M: Array) -> Array:
            """Return the matrix of all M_rr + M_ss - M_rs - M_sr, a part of the cost of swapping r and s."""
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
