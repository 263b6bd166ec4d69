"""Relaxations of min x'Qx over binary x, on the lifted block X = [Y x; x' 1]."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import quadratic
from ..checks.safe_bound import Extent
from ..linalg.packing import entry_rows
from ..problem import Problem, Statement, problem_of, statement_of
from ..problem.presentation import Combinatorial
from ..support.arrays import Array
from .common import gaussian_samples, is_integral, one_block, symmetric_data
from .spins import lowest_bits


def biq(Q: Any) -> Problem:
    """A binary quadratic program: minimise <Q, Y> with diag(Y) = x and X doubly non-negative.

    Args:
        Q: The symmetric matrix of min x'Qx over binary x. A linear term goes on its diagonal.

    Returns:
        The relaxation. The `solution` of a result is x.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    Q = symmetric_data(Q, "Q")
    n, k = len(Q), np.arange(len(Q))
    A = entry_rows(n + 1, n + 1, (k, k, k, 1.0), (k, k, n, -1.0), (n, n, n, 1.0))
    program = one_block(np.pad(Q, (0, 1)), A, np.append(np.zeros(n), 1.0), nonneg=True)
    integral = is_integral(2 * Q, np.diag(Q))
    return problem_of(Statement(program, extent=Extent(n + 1), presentation=Binary(Q, integral)))


def biq_plus(Q: Any) -> Problem:
    """The extended BIQ: `biq` with Y_ij <= x_i, Y_ij <= x_j and Y_ij >= x_i + x_j - 1 for all i < j.

    Args:
        Q: The symmetric matrix of min x'Qx over binary x. A linear term goes on its diagonal.

    Returns:
        The relaxation. The `solution` of a result is x.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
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


def qsdp_biq(Q: Any, operator: Any) -> Problem:
    """`biq_plus` with ½<X, operator(X)> added.

    Args:
        Q: As for `biq`, of order n.
        operator: Anything that `Problem` takes as Q, of order n + 1.

    Returns:
        The problem.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    linear = statement_of(biq_plus(Q))
    term = quadratic.bind(operator, linear.program.layout)
    return problem_of(Statement(term.added_to(linear.program), extent=linear.extent))


@dataclass(frozen=True)
class Binary(Combinatorial):
    """Random hyperplanes in the ±1 form, where the last spin stands for the constant, then tabu search."""

    Q: Array
    integral: bool

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        samples = gaussian_samples(X, 200, rng)
        samples[0] = X[-1]
        samples[:, :-1] = 2 * samples[:, :-1] - samples[:, -1:]
        x = lowest_bits(self.Q, samples, rng)
        return x, float(x @ self.Q @ x)
