"""A multi-block ADMM as an order of block steps. Every method in `methods` is one such order."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..phases.admm.penalty import Penalty
from ..support import arrays
from ..support.arrays import Array, norm
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.settings import Settings
from . import maps
from .block import Block
from .driver import Iteration
from .maps import Linear
from .subproblem import Subproblem

# A function from the blocks' vectors and the multiplier to an application's own solution, objective, multiplier and
# KKT residual.
View = Callable[[list[Array], Array], tuple[Any, float, Any, float]]
StartLike: TypeAlias = tuple[Sequence[VectorLike], VectorLike]  # a vector for each block, and the multiplier


class Sweep(Iteration):
    """A multi-block ADMM. An iteration minimises over the blocks in `order`, and then adds τσ r to the multiplier z.

    The augmented Lagrangian is Σ p_i + f_i + <z, r> + σ‖r‖² / 2 with r = Σ A_i x_i - c, and each f_i is replaced by its
    quadratic majorant. The centre of that majorant and of the proximal term is the anchor, the block's value at the
    start of the iteration, also if the block comes twice in the order.
    """

    def __init__(self, blocks: Sequence[Block], c: Array, order: Sequence[int], tau: float, settings: Settings) -> None:
        """Set up a multi-block ADMM that minimises the blocks' objectives with Σ A_i x_i = c, starting from zero.

        `order` lists the indices of the blocks as one iteration updates them, and may repeat some. `tau` is the step
        length of the multiplier's update.
        """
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
        """Set ADMM's iterate to the pair (the blocks' vectors, the multiplier), and reset the rule for its penalty σ.

        With None the iterate stays as it is, which at first is zero.
        """
        if start is not None:
            if not isinstance(start, list | tuple) or len(start) != 2 or len(start[0]) != len(self.x):
                raise InputError(f"start must be a pair: a list of {len(self.x)} vectors, and the multiplier")
            for part, value in zip([*self.x, self.z], [*start[0], start[1]], strict=True):
                part[:] = arrays.vector(value, "a vector of start", len(part))
        self.moved()
        self._penalty = Penalty(0, self.z.copy(), self._images[0])

    def moved(self) -> None:
        """Recompute the cached A_i x_i and the residual of Σ A_i x_i = c, after ADMM's blocks x_i have changed."""
        self._images = [maps.times(block._A, x) for block, x in zip(self.blocks, self.x, strict=True)]
        self._r = sum(self._images, -self.c)

    def metric(self, k: int) -> Linear:
        """Return the Hessian Σ̂ + σ A'A + S of the quadratic in ADMM's subproblem for block k.

        Σ̂ bounds the Hessian of the block's smooth objective from above, σ is the penalty, A is the block's constraint
        matrix, and S is the matrix of its proximal term. If the block has a nonsmooth term and was given no S, a
        Hessian that is no multiple of the identity is replaced by a number just above its largest eigenvalue, so that
        the update is a single proximal step.
        """
        block = self.blocks[k]
        M = maps.combination(
            (1.0, block._smooth.majorant),
            (self.sigma, block._gram),
            (1.0, block._proximal if block._proximal is not None else 0.0),
        )
        linearise = block._prox is not None and block._proximal is None and not maps.is_number(M)
        return 1.005 * maps.largest(M) if linearise else M

    def set_sigma(self, sigma: float) -> None:
        """Set ADMM's penalty σ, and rebuild the blocks' subproblems and the scaling for Anderson acceleration."""
        self.sigma, self._spent = sigma, self.inner_iterations
        self._subproblems = [Subproblem(block._prox, self.metric(k)) for k, block in enumerate(self.blocks)]
        scales = [self._weight(k) for k in range(len(self.blocks))]
        self.weights = np.repeat([*scales, sigma**-0.5], self._sizes)

    def _weight(self, k: int) -> float:
        """Return the factor by which block k's variables are scaled for Anderson acceleration.

        It is √M if the Hessian of the block's ADMM subproblem is M times the identity, with M nonzero. Otherwise it is
        √σ ‖A‖, for the penalty σ and the block's constraint matrix A.
        """
        M = self._subproblems[k].M
        return M**0.5 if maps.is_number(M) and M else self._norms[k] * self.sigma**0.5

    def step(self, accuracy: float) -> None:
        """Run one ADMM iteration: minimise over the blocks in turn, to within `accuracy`, then update the multiplier.

        Block k has the objective p_k + f_k with f_k smooth, and its anchor is its value at the start of the iteration.
        r is the residual of the constraint Σ A_i x_i = c, z its multiplier, σ the penalty and τ the step length.
        `metric(k)` is the Hessian of the block's subproblem: a bound on f_k's, plus σ A_k'A_k and any proximal term.
        """
        anchors, images = [x.copy() for x in self.x], list(self._images)
        gradients = [block._smooth.gradient(x) for block, x in zip(self.blocks, anchors, strict=True)]
        # 1. In turn, x_k minimises p_k(x) + <g, x - anchor> + ½ (x - anchor)'M_k (x - anchor), where M_k is `metric(k)`
        #    and g = ∇f_k(anchor) + A_k'(z + σ r), for r with block k at its anchor and the others at their latest.
        for k in self.order:
            A, x = self.blocks[k]._A, self.x[k]
            rest = self._r - self._images[k]
            g = gradients[k] + maps.times(maps.transposed(A), self.z + self.sigma * (rest + images[k]))
            x[:] = self._subproblems[k].solve(g, anchors[k], x, accuracy * min(self.sigma, 1.0))
            self._images[k] = maps.times(A, x)
            self._r = rest + self._images[k]
        # 2. z += τ σ r.
        self.z += self.tau * self.sigma * self._r
        self.inner_iterations = self._spent + sum(subproblem.inner_iterations for subproblem in self._subproblems)

    def residual(self) -> float:
        """Return the relative KKT residual of min Σ p_i(x_i) + f_i(x_i) with Σ A_i x_i = c, whose multiplier is z.

        Each block x_i has a smooth term f_i, and a term p_i with a proximal map. The result is the largest of ‖Σ A_i
        x_i - c‖ / (1 + ‖c‖), each block's ‖x - prox_p(x - ∇f(x) - A'z)‖ / (1 + max(‖∇f(x)‖, ‖A'z‖)), and any extra
        residual from `view`, the caller's function that maps the iterate to its own problem.
        """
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
        """Return copies of the blocks' vectors, the objective and the multiplier at ADMM's present iterate.

        If the caller has set `view`, a function that maps the iterate to its own problem, the three come from that.
        """
        x, z = [x.copy() for x in self.x], self.z.copy()
        if self.view is not None:
            return self.view(x, z)[:3]
        return x, sum(block._value(part) for block, part in zip(self.blocks, x, strict=True)), z

    def review(self, iteration: int) -> bool:
        """Adapt ADMM's penalty σ if the setting `adaptive` is on, and return whether it changed.

        The rule mostly makes the multiplier move as far as σ A_1 x_1 does, where A_1 x_1 is the first block's term in
        the constraint. It partly balances the primal and dual residuals too. It allows changes ever more rarely as the
        count `iteration` grows.
        """
        if not self.settings.adaptive:
            return False
        errors = self._stationarity, self._infeasibility
        sigma = self._penalty.review(iteration, self.z.copy(), self._images[0], *errors, self.sigma)
        if changed := sigma != self.sigma:
            self.set_sigma(sigma)
        return changed
