"""One block's subproblem: minimise p(x) + <g, x - anchor> + ½|x - anchor|² in the metric of M."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.cg import conjugate_gradients
from ..linalg.gram import semidefinite_solver
from ..support.arrays import Array, norm
from . import maps
from .maps import Linear

if TYPE_CHECKING:
    from .terms import Term


class LinearSystem:
    """Solves with a PSD map: by a cached factor where one is affordable, and otherwise by warm-started CG."""

    def __init__(self, M: Linear) -> None:
        self.M, self.products = M, 0
        self._factor = None if maps.is_number(M) or isinstance(M, LinearOperator) else semidefinite_solver(M)

    def solve(self, r: Array, guess: Array, accuracy: float) -> Array:
        if maps.is_number(self.M):
            return r / self.M if self.M else 0 * r
        if self._factor is not None:
            return self._factor(r)
        floor = max(accuracy, 1e-13 * norm(r))
        step, _, count = conjugate_gradients(self.M.__matmul__, r - self.M @ guess, floor, 10 * len(r) + 100)
        self.products += count + 1
        return guess + step


class Subproblem:
    """In closed form if M is a number or there is no p. Otherwise accelerated proximal gradients solve it inexactly."""

    def __init__(self, term: "Term | None", M: Linear) -> None:
        self._term, self.M, self._steps = term, M, 0
        self._system = LinearSystem(M) if term is None else None
        self._lipschitz = None if term is None or maps.is_number(M) else 1.01 * maps.largest(M)

    @property
    def inner_iterations(self) -> int:
        return self._steps if self._system is None else self._system.products

    def solve(self, g: Array, anchor: Array, guess: Array, accuracy: float) -> Array:
        """`accuracy` bounds the least subgradient at the answer."""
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
