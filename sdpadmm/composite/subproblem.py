"""One block's subproblem: minimise p(x) + <g, x - anchor> + ½ (x - anchor)'M (x - anchor)."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.cancellation import ROUNDING
from ..linalg.cg import conjugate_gradients
from ..linalg.gram import semidefinite_solver
from ..support.arrays import Array, norm
from ..support.cached import cached_property
from ..support.errors import InputError
from . import maps
from .maps import Linear

if TYPE_CHECKING:
    from .terms import Term

_SOLVED = 1e-11  # the relative residual that `solve_fully` has to reach
_MOST_REFINEMENTS = 20  # it gives up after this many steps of iterative refinement


class LinearSystem:
    """A solver for M x = r with a PSD map M: by a kept Cholesky factor if one is affordable, or else by CG.

    `products` counts the products with M that CG has taken.
    """

    def __init__(self, M: Linear) -> None:
        """Prepare to solve systems with the PSD map M, by a Cholesky factor if M is a matrix and one is affordable.

        Otherwise they are solved by CG, or by a division if M is a number, which stands for a multiple of the identity.
        """
        self.M, self.products = M, 0
        self._factor = None if maps.is_number(M) or isinstance(M, LinearOperator) else semidefinite_solver(M)

    def solve(self, r: Array, guess: Array, accuracy: float) -> Array:
        """Return a solution of M x = r for this system's PSD map M: by any Cholesky factor, or else by CG.

        CG starts at `guess`, and stops at a residual norm of `accuracy`. A direct solve ignores both. If M is held as a
        number, r is divided by it, and the number 0 gives zero.
        """
        if maps.is_number(self.M):
            return r / self.M if self.M else 0 * r
        if self._factor is not None:
            return self._factor(r)
        floor = max(accuracy, 1e-13 * norm(r))
        step, _, count = conjugate_gradients(self.M.__matmul__, r - self.M @ guess, floor, 10 * len(r) + 100)
        self.products += count + 1
        return guess + step

    def solve_fully(self, r: Array, guess: Array) -> Array:
        """Return a solution of this system M x = r with a negligible residual, for callers that do not test it.

        Any CG starts at `guess`, and iterative refinement follows the first solve.

        Raises:
            InputError: If refinement does not get there.
        """
        x = self.solve(r, guess, 0.0)
        if maps.is_number(self.M):
            return x
        for _ in range(_MOST_REFINEMENTS):
            left = r - self.M @ x
            if not norm(left) > _SOLVED * (norm(r) + norm(guess)) + ROUNDING * self._norm * norm(x):
                return x
            x = x + self.solve(left, np.zeros_like(x), _SOLVED * norm(r) / 2)
        raise InputError(
            "a linear system with the P of a Quadratic term could not be solved. "
            "P must be symmetric and positive semidefinite. If it is an ill-conditioned operator, pass it as a matrix"
        )

    @cached_property
    def _norm(self) -> float:
        """The spectral norm of this system's PSD matrix: its largest eigenvalue, estimated if the order is large."""
        return maps.largest(self.M)


class Subproblem:
    """The minimisation of p(x) + <g, x - anchor> + ½ (x - anchor)'M (x - anchor), where p is `term`.

    With no p it is a linear system, and if M is a number it is one proximal step. Otherwise accelerated proximal
    gradient steps solve it inexactly.
    """

    def __init__(self, term: "Term | None", M: Linear) -> None:
        """Prepare to minimise p(x) + <g, x - a> + ½ (x - a)'M (x - a) for many g and a, where p is any `term`.

        With no p, this sets up a linear solver for M. With one, it estimates M's norm for the length of proximal
        gradient steps, unless M is a number, which stands for a multiple of the identity.
        """
        self._term, self.M, self._steps = term, M, 0
        self._system = LinearSystem(M) if term is None else None
        self._lipschitz = None if term is None or maps.is_number(M) else 1.01 * maps.largest(M)

    @property
    def inner_iterations(self) -> int:
        """The number of proximal gradient steps, or of CG's products, in all solves of this subproblem so far."""
        return self._steps if self._system is None else self._system.products

    def solve(self, g: Array, anchor: Array, guess: Array, accuracy: float) -> Array:
        """Return the minimiser of p(x) + <g, x - anchor> + ½ (x - anchor)'M (x - anchor), for the stored p and M.

        p is convex, and M is PSD. With no p this is a linear system, and if M is a multiple of the identity it is one
        proximal step. Otherwise accelerated proximal gradient steps solve it. An iterative solve starts at `guess`, and
        stops once the objective has a subgradient of norm about `accuracy`.
        """
        if self._term is None:
            assert self._system is not None
            return anchor + self._system.solve(-g, guess - anchor, accuracy)
        if self._lipschitz is None:
            M = self.M or 1.0  # a block that the constraint does not involve gets a proximal step
            return self._term.prox(anchor - g / M, 1 / M)
        L, x, y, t = self._lipschitz, guess, guess, 1.0
        for _ in range(100_000):
            self._steps += 1
            before, x = x, self._term.prox(y - (g + self.M @ (y - anchor)) / L, 1 / L)
            if not L * norm(x - y) > max(accuracy, 1e-14 * L * norm(x)):
                break
            t_before = 1.0 if np.dot(y - x, x - before) > 0 else t  # restart when the momentum points uphill
            t = (1 + math.sqrt(1 + 4 * t_before**2)) / 2
            y = x + (t_before - 1) / t * (x - before)
        return x
