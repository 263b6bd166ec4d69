"""Relaxations of min x'Qx over binary x, on the lifted block X = [Y x; x' 1]."""

from dataclasses import dataclass, replace

import numpy as np

from .. import quadratic
from ..certify.binary import Bits
from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of, statement_of
from ..problem.presentation import Combinatorial
from ..support.arrays import Array
from ..support.given import MatrixLike
from ..support.labels import with_columns_as_rows
from .common import exact_matrix, gaussian_samples, is_integral, one_block, symmetric_data
from .spins import lowest_bits


def biq(Q: MatrixLike) -> Problem:
    """Return the doubly non-negative relaxation of min x'Qx over x in {0, 1}ⁿ.

    It minimises <Q, Y> subject to diag(Y) = x, where X = [Y x; x' 1] is positive semidefinite and has no negative
    entry.

    Args:
        Q: A symmetric matrix of shape (n, n). A linear term goes on its diagonal, since x_i² = x_i.

    Returns:
        The relaxation. The `solution` of a result is a binary x, of shape (n,).

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        Minimise -x - 2y + 4xy.

        >>> from sdpadmm import models, solve
        >>> result = solve(models.biq([[-1, 2], [2, -2]]))
        >>> round(result.objective, 3), result.solution.tolist()
        (-2.0, [0, 1])
    """
    given = Bits(exact_matrix(with_columns_as_rows(Q, "Q"), Q := symmetric_data(Q, "Q")))
    n, k = len(Q), np.arange(len(Q))
    A = entry_rows(n + 1, n + 1, (k, k, k, 1.0), (k, k, n, -1.0), (n, n, n, 1.0))
    program = one_block(np.pad(Q, (0, 1)), A, np.append(np.zeros(n), [1.0]), nonneg=True)
    integral = is_integral(2 * Q, np.diag(Q))
    return problem_of(Statement(program, extent=Extent(n + 1), presentation=Binary(Q, integral), given=given))


def biq_plus(Q: MatrixLike) -> Problem:
    """Return the relaxation `biq`, tightened by three inequalities for each pair of variables.

    They are Y_ij <= x_i, Y_ij <= x_j and Y_ij >= x_i + x_j - 1, for all i < j. This is known as the extended BIQ.

    Args:
        Q: The symmetric matrix of min x'Qx over binary x, of shape (n, n). A linear term goes on its diagonal.

    Returns:
        The relaxation. The `solution` of a result is a binary x, of shape (n,).

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The minimum of 8 (xy - x - y) is -8. The inequalities close the gap that `biq` leaves.

        >>> from sdpadmm import models, solve
        >>> Q = [[-8, 4], [4, -8]]
        >>> round(solve(models.biq(Q)).objective, 3), round(solve(models.biq_plus(Q)).objective, 3)
        (-9.0, -8.0)
    """
    plain = statement_of(biq(Q))
    n = len(plain.program.b) - 1
    i, j = np.triu_indices(n, 1)
    first, second, third = np.arange(3 * len(i)).reshape(3, -1)
    G = entry_rows(
        n + 1,
        3 * len(i),
        *((first, i, j, -1.0), (first, i, n, 1.0)),
        *((second, i, j, -1.0), (second, j, n, 1.0)),
        *((third, i, j, 1.0), (third, i, n, -1.0), (third, j, n, -1.0)),
    )
    return problem_of(replace(plain, program=replace(plain.program, G=G, h=np.repeat([0.0, 0.0, -1.0], len(i)))))


def qsdp_biq(Q: MatrixLike, operator: quadratic.Given) -> Problem:
    """Return the quadratic SDP that is `biq_plus` with ½<X, operator(X)> added to its objective.

    Args:
        Q: A symmetric matrix of shape (n, n), as for `biq`.
        operator: A positive semidefinite operator on matrices of order n + 1, in any form that `Problem` takes as Q.

    Returns:
        The problem. Its result is not rounded to a binary vector.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        With one variable, X = [x x; x 1]. The objective -3x + ‖X‖² = 3x² - 3x + 1 is least at x = 1/2.

        >>> from sdpadmm import models, quadratic, solve
        >>> round(solve(models.qsdp_biq([[-3]], quadratic.Identity(2))).objective, 3)
        0.25
    """
    linear = statement_of(biq_plus(Q))
    term = quadratic.bind(operator, linear.program.layout)
    return problem_of(Statement(term.added_to(linear.program), extent=linear.extent))


@dataclass(frozen=True)
class Binary(Combinatorial):
    """The rounding of X = [Y x; x' 1] to a binary vector x with a low x'Qx."""

    Q: Array
    integral: bool

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's X = [Y x; x' 1], and return the binary x with the least x'Qx found, and that value.

        Random hyperplanes round X in its ±1 form, where the last entry stands for the constant 1. A tabu search
        improves the best of the results.
        """
        samples = gaussian_samples(X, 200, rng)
        samples[0] = X[-1]
        samples[:, :-1] = 2 * samples[:, :-1] - samples[:, -1:]
        x = lowest_bits(self.Q, samples, rng)
        return x, float(x @ self.Q @ x)
