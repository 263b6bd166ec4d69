"""The majorized iPADMM of Li, Sun and Toh, whose indefinite proximal term allows a longer step in the first block."""

import math
from collections.abc import Sequence
from typing import Any

from ..support.arrays import Array, norm
from ..support.errors import InputError
from ..support.settings import Settings, one_of
from . import maps
from .block import Block, checked_blocks
from .driver import Result, settings_of
from .maps import Linear
from .methods import check_proximal, run, short_step
from .sweep import Sweep

_ETA = 0.49
_FIRST_GAMMA = {"88": 1.1, "91": 0.25}
CHOICES = ("semidefinite", "86", "88", "91")


class IndefiniteSweep(Sweep):
    """The first block's S is ρI - Σ̂ - σ A'A, so that its step is a single proximal step of length 1 / ρ."""

    def __init__(self, blocks: Sequence[Block], c: Array, proximal: Any, settings: Settings) -> None:
        self._choice = one_of(str(proximal).strip("()"), "proximal", CHOICES)
        self._gamma = _FIRST_GAMMA.get(self._choice, 0.0)
        if blocks[0]._proximal is not None:
            raise InputError("ipadmm sets the first block's proximal term itself, from its own argument `proximal`")
        check_proximal(blocks, settings, indefinite=False)
        self._count, self._total = 0, 0.0
        self._best: tuple[float, Array | None] = math.inf, None
        super().__init__(blocks, c, (0, 1), short_step(settings, "the majorized iPADMM"), settings)

    def _rho(self, choice: str) -> float:
        """λmax of a Σ̂ + b Σ + c σ A'A: equations (87), (89) and (92), written for any smooth term."""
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
        return super().metric(k) if k else self._rho(self._choice)

    def step(self, accuracy: float) -> None:
        x, image = self.x[0].copy(), self._images[1]
        super().step(accuracy)
        if self._choice not in _FIRST_GAMMA:
            return
        # These choices converge if the residuals (90) are summable. When they seem not to be, restart with a larger ρ.
        change = self.x[0] - x
        R = change.dot(maps.times(self.blocks[0]._smooth.majorant, change))
        R += self.sigma * norm(self._images[1] - image) ** 2 + norm(self._r) ** 2
        self._count, self._total = self._count + 1, self._total + R
        if not (self._total < 50 or 10 * self._count**-1.1 > R):
            self._restart()

    def _restart(self) -> None:
        self._gamma *= 1.1
        if self._gamma > 2:  # by now ρ is about that of (86), which needs no watching
            self._choice = "86"
        self._count, self._total = 0, 0.0
        if self._best[1] is not None:
            self.state[:] = self._best[1]
            self.moved()
        self.set_sigma(self.sigma)

    def residual(self) -> float:
        kkt = super().residual()
        if kkt < self._best[0]:
            self._best = kkt, self.state.copy()
        return kkt


def ipadmm(blocks: Sequence[Block], c: Any, *, proximal: Any = 86, start: Any = None, **settings: Any) -> Result:
    """Two blocks, with the proximal term (86), (88) or (91) of the paper in the first, or a "semidefinite" one.

    (86) converges as it is. (88) and (91) are bolder, and rest on the paper's restart safeguard; (91) is for a smooth
    term whose majorant lies far above its minorant.

    Args:
        blocks: A list of `Block`.
        c: The right side.
        proximal: 86, 88, 91 or "semidefinite".
        start: A pair of a vector for each block, and a multiplier.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` has a vector for each block.

    Raises:
        InputError: If an argument is wrong, or a step length or a proximal term is outside the theorem.
    """
    return run(IndefiniteSweep(*checked_blocks(blocks, c, 2), proximal, settings_of(settings)), start)
