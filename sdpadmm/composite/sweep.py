"""A multi-block ADMM as an order of block steps. Every method in `methods` is one such order."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..phases.admm.penalty import Penalty
from ..support import arrays
from ..support.arrays import Array, norm
from ..support.errors import InputError
from ..support.settings import Settings
from . import maps
from .block import Block
from .driver import Iteration
from .maps import Linear
from .subproblem import Subproblem

# An application's view of the blocks and the multiplier: its own solution, objective, multiplier and KKT residual.
View = Callable[[list[Array], Array], tuple[Any, float, Any, float]]


class Sweep(Iteration):
    """Minimise the majorised augmented Lagrangian over the blocks in `order`, then move the multiplier by τσ r.

    The Lagrangian is Σ p_i + f_i + <z, r> + σ|r|² / 2 with r = Σ A_i x_i - c. A block that comes twice in the order
    keeps the iteration's first point as the centre of its majorant and its proximal term.
    """

    def __init__(self, blocks: Sequence[Block], c: Array, order: Sequence[int], tau: float, settings: Settings) -> None:
        self.blocks, self.c, self.order, self.tau, self.settings = blocks, c, order, tau, settings
        self.view: View | None = None
        self._sizes = [*(block._size(len(c)) for block in blocks), len(c)]
        self.state = np.zeros(sum(self._sizes))
        *self.x, self.z = (self.state[a:b] for a, b in pairwise(np.cumsum([0, *self._sizes])))
        self._norms = [maps.largest(block._gram, 10) ** 0.5 or 1.0 for block in blocks]
        self._subproblems: list[Subproblem] = []
        self._spent = 0
        self.set_sigma(settings.sigma or 1.0)
        self.start(None)

    def start(self, start: Any) -> None:
        """From a pair (the blocks' vectors, the multiplier), or from zero."""
        if start is not None:
            if not isinstance(start, list | tuple) or len(start) != 2 or len(start[0]) != len(self.x):
                raise InputError(f"start must be a pair: a list of {len(self.x)} vectors, and the multiplier")
            for part, value in zip([*self.x, self.z], [*start[0], start[1]], strict=True):
                part[:] = arrays.vector(value, "a vector of start", len(part))
        self.moved()
        self._penalty = Penalty(0, self.z.copy(), self._images[0])

    def moved(self) -> None:
        self._images = [maps.times(block._A, x) for block, x in zip(self.blocks, self.x, strict=True)]
        self._r = sum(self._images, -self.c)

    def metric(self, k: int) -> Linear:
        """Σ̂ + σ A'A + S for block k."""
        block = self.blocks[k]
        M = maps.combination(
            (1.0, block._smooth.majorant),
            (self.sigma, block._gram),
            (1.0, block._proximal if block._proximal is not None else 0.0),
        )
        linearise = block._prox is not None and block._proximal is None and not maps.is_number(M)
        return 1.005 * maps.largest(M) if linearise else M

    def set_sigma(self, sigma: float) -> None:
        self.sigma, self._spent = sigma, self.inner_iterations
        self._subproblems = [Subproblem(block._prox, self.metric(k)) for k, block in enumerate(self.blocks)]
        scales = [self._weight(k) for k in range(len(self.blocks))]
        self.weights = np.repeat([*scales, sigma**-0.5], self._sizes)

    def _weight(self, k: int) -> float:
        M = self._subproblems[k].M
        return M**0.5 if maps.is_number(M) and M else self._norms[k] * self.sigma**0.5

    def step(self, accuracy: float) -> None:
        anchors, images = [x.copy() for x in self.x], list(self._images)
        gradients = [block._smooth.gradient(x) for block, x in zip(self.blocks, anchors, strict=True)]
        for k in self.order:
            A, x = self.blocks[k]._A, self.x[k]
            rest = self._r - self._images[k]
            g = gradients[k] + maps.times(maps.transposed(A), self.z + self.sigma * (rest + images[k]))
            x[:] = self._subproblems[k].solve(g, anchors[k], x, accuracy * min(self.sigma, 1.0))
            self._images[k] = maps.times(A, x)
            self._r = rest + self._images[k]
        self.z += self.tau * self.sigma * self._r
        self.inner_iterations = self._spent + sum(subproblem.inner_iterations for subproblem in self._subproblems)

    def residual(self) -> float:
        """The slides' R(u), block by block, each part relative to the size of its terms."""
        self._r = sum(self._images, -self.c)
        self._infeasibility, self._stationarity = norm(self._r) / (1 + norm(self.c)), 0.0
        for block, x in zip(self.blocks, self.x, strict=True):
            gradient, pull = block._smooth.gradient(x), maps.times(maps.transposed(block._A), self.z)
            error = gradient + pull
            if block._prox is not None and np.isfinite(error).all():
                error = x - block._prox.prox(x - error, 1.0)
            self._stationarity = max(norm(error) / (1 + max(norm(gradient), norm(pull))), self._stationarity)
        own = self._infeasibility + 0 * self._stationarity  # so that NaN in either comes through
        return max(own, self._stationarity, 0.0 if self.view is None else self.view(self.x, self.z)[3])

    def answer(self) -> tuple[Any, float, Any]:
        x, z = [x.copy() for x in self.x], self.z.copy()
        if self.view is not None:
            return self.view(x, z)[:3]
        return x, sum(block._value(part) for block, part in zip(self.blocks, x, strict=True)), z

    def review(self, iteration: int) -> bool:
        if not self.settings.adaptive:
            return False
        errors = self._stationarity, self._infeasibility
        sigma = self._penalty.review(iteration, self.z.copy(), self._images[0], *errors, self.sigma)
        if changed := sigma != self.sigma:
            self.set_sigma(sigma)
        return changed
