"""From a relaxation's answer to a solution of its model."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..problem import Statement
from ..problem.presentation import Combinatorial, Restated
from ..program import Layout
from ..program.blocks import pack_blocks
from ..result.record import Packed, Rounded
from ..support import deadline
from ..support.arrays import Array


def rounding_of(statement: Statement, X: Packed, y: Array, seed: int, seconds: float | None) -> Callable[[], Rounded]:
    """It runs when a solution is first asked for."""
    if isinstance(presentation := statement.presentation, Restated):
        return partial(_restate, presentation, X, y, statement.program.layout)
    return partial(_round, presentation, X, seed, seconds) if isinstance(presentation, Combinatorial) else Rounded


def _restate(presentation: Restated, X: Packed, y: Array, layout: Layout) -> Rounded:
    return Rounded(presentation.variables(lambda: pack_blocks(X.blocks(), layout, "X"), y))


def _round(presentation: Combinatorial, X: Packed, seed: int, seconds: float | None) -> Rounded:
    with deadline.within(seconds), np.errstate(all="ignore"):
        R = X.root(rng := np.random.default_rng(seed))
        solution, value = presentation.rounded(X.blocks(), rng) if R is None else presentation.from_factor(R, rng)
    return Rounded(solution, value, presentation.integral) if math.isfinite(value) else Rounded(sought=True)
