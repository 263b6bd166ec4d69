"""The majorized iPADMM of Li, Sun and Toh, whose indefinite proximal term allows a longer step in the first block."""

import math
from collections.abc import Sequence
from typing import Any

from ..support.arrays import Array, norm
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.settings import Settings, one_of
from . import maps
from .block import Block, checked_blocks
from .driver import Result, settings_of
from .maps import Linear
from .methods import check_proximal, run, short_step
from .sweep import StartLike, Sweep

_ETA = 0.49  # the parameter η in the paper's proximal terms (88) and (91)
_FIRST_GAMMA = {"88": 1.1, "91": 0.25}  # the first γ of those two terms, which each restart raises
CHOICES = ("semidefinite", "86", "88", "91")


class IndefiniteSweep(Sweep):
    """The two-block ADMM whose first block has the proximal term S = ρI - Σ̂ - σ A'A, which may be indefinite.

    That block's step is then a single proximal step of length 1 / ρ. Σ̂ and Σ are the majorant and the minorant of its
    smooth term. `proximal` is one of the `CHOICES`, which name the paper's equations for S.
    """

    def __init__(self, blocks: Sequence[Block], c: Array, proximal: Any, settings: Settings) -> None:
        """Set up a two-block ADMM for A_1 x_1 + A_2 x_2 = c, in which x_1 has a proximal term that may be indefinite.

        `proximal` chooses that term: "semidefinite", or 86, 88 or 91 for that equation of Li, Sun and Toh. `InputError`
        is raised if the first block has a proximal term already, or if the second block's or the step length fails the
        conditions for convergence.
        """
        self._choice = one_of(str(proximal).strip("()"), "proximal", CHOICES)
        self._gamma = _FIRST_GAMMA.get(self._choice, 0.0)
        if blocks[0]._proximal is not None:
            raise InputError("ipadmm sets the first block's proximal term itself, from its own argument `proximal`")
        check_proximal(blocks, settings, indefinite=False)
        self._count, self._total = 0, 0.0
        self._best: tuple[float, Array | None] = math.inf, None
        super().__init__(blocks, c, (0, 1), short_step(settings, "the majorized iPADMM"), settings)

    def _rho(self, choice: str) -> float:
        """Return ρ for the first block's proximal term ρI - Σ̂ - σ A'A, which makes its update a proximal step of 1 /
        ρ.

        Σ̂ and Σ bound the Hessian of the block's smooth term from above and below, A is its constraint matrix, and σ is
        ADMM's penalty. ρ is the largest eigenvalue of a Σ̂ + b Σ + c σ A'A, times a margin. The `choice` "semidefinite"
        takes (a, b, c) = (1, 0, 1). The choices "86", "88" and "91" take the weights of Li, Sun and Toh's equations
        (87), (89) and (92), written for any smooth term, which let the proximal term be indefinite.
        """
        smooth, gamma = self.blocks[0]._smooth, self._gamma
        a, b, c, margin = {
            "semidefinite": (1.0, 0.0, 1.0, 1.001),
            "86": (1.0, -0.5, 1.0, 1.01),
            "88": (1.0, -0.5, gamma * (1 - _ETA), 1.0),
            "91": (gamma, 0.5 - gamma, 1 - _ETA, 1.0),
        }[choice]
        if smooth.majorant is smooth.minorant:
            a, b = a + b, 0.0
        return margin * maps.largest(
            maps.combination((a, smooth.majorant), (b, smooth.minorant), (c * self.sigma, self.blocks[0]._gram))
        )

    def metric(self, k: int) -> Linear:
        """Return the Hessian of the quadratic in ADMM's subproblem for the variables x_k, where k is 0 or 1.

        For k = 0 it is ρI, returned as the number ρ, as a possibly indefinite proximal term cancels all other
        curvature. For k = 1 it is as in any ADMM: the smooth term's Hessian bound, plus σ A'A, plus the proximal term.
        """
        return super().metric(k) if k else self._rho(self._choice)

    def step(self, accuracy: float) -> None:
        """Run one two-block ADMM iteration, with inner errors under `accuracy`, and restart if convergence is in doubt.

        Only the indefinite proximal terms (88) and (91) of Li, Sun and Toh need that safeguard. It watches their
        residual (90), R = Δx_1'Σ̂ Δx_1 + σ ‖A_2 Δx_2‖² + ‖A_1 x_1 + A_2 x_2 - c‖², where Δ is the iteration's change
        and Σ̂ bounds the Hessian of x_1's smooth term. It restarts if, k iterations after the last restart, the sum of
        the R has reached 50 and R is at least 10 / k^1.1.
        """
        x, image = self.x[0].copy(), self._images[1]
        super().step(accuracy)
        if self._choice not in _FIRST_GAMMA:
            return
        # These terms converge if the R are summable. When they seem not to be, restart with a larger proximal term.
        change = self.x[0] - x
        R = change.dot(maps.times(self.blocks[0]._smooth.majorant, change))
        R += self.sigma * norm(self._images[1] - image) ** 2 + norm(self._r) ** 2
        self._count, self._total = self._count + 1, self._total + R
        if not (self._total < 50 or 10 * self._count**-1.1 > R):
            self._restart()

    def _restart(self) -> None:
        """Go back to the iterate of least KKT residual, and enlarge the first block's indefinite proximal term.

        That term is ρI less a fixed curvature, and ρ grows with a parameter γ, which is raised by a tenth. Once γ
        exceeds 2, the term becomes that of Li, Sun and Toh's equation (86), which converges with no restarts.
        """
        self._gamma *= 1.1
        if self._gamma > 2:  # by now ρ is about that of (86), which needs no watching
            self._choice = "86"
        self._count, self._total = 0, 0.0
        if self._best[1] is not None:
            self.state[:] = self._best[1]
            self.moved()
        self.set_sigma(self.sigma)

    def residual(self) -> float:
        """Return the relative KKT residual, and keep the state for a restart if it is the best so far."""
        kkt = super().residual()
        if kkt < self._best[0]:
            self._best = kkt, self.state.copy()
        return kkt


def ipadmm(
    blocks: Sequence[Block], c: VectorLike, *, proximal: int | str = 86, start: StartLike | None = None, **settings: Any
) -> Result:
    """Solve a problem of two blocks by the majorized ADMM with an indefinite proximal term, of Li, Sun and Toh.

    It minimises Σ p_i(x_i) + f_i(x_i) with A_1 x_1 + A_2 x_2 = c. Block i gives A_i, a p_i with a cheap proximal map,
    and a smooth f_i. The indefinite term allows a longer step in the first block, which helps if f_1 is large.

    Args:
        blocks: A list of two `Block` objects. The first must have no `proximal` of its own.
        c: The right-hand side, of shape (m,).
        proximal: The first block's proximal term: 86, 88 or 91 for that equation of the paper, or "semidefinite". The
            default, 86, converges as it is. 88 and 91 take longer steps, and rest on the paper's restart safeguard. 91
            is for an f_1 whose upper bound on the Hessian (`majorant`) lies far above its lower one (`minorant`).
        start: A pair of a list with a vector for each block, and a multiplier of shape (m,). By default all are zero.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is a list with a vector for each block.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        Minimise ‖x‖₁ + ½‖x - (3, -5)‖² with x = y and y >= -2.

        >>> import numpy as np
        >>> from sdpadmm.composite import L1, Block, Box, LeastSquares, ipadmm
        >>> blocks = [Block(1.0, L1(), LeastSquares(np.eye(2), [3, -5])), Block(-1.0, Box(lower=-2))]
        >>> ipadmm(blocks, [0, 0]).x[0].round(3).tolist()
        [2.0, -2.0]
    """
    return run(IndefiniteSweep(*checked_blocks(blocks, c, 2), proximal, settings_of(settings)), start)
