"""Turns the answer of a relaxation, or of a restated problem, into a solution of the user's model."""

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
    """Return the function that computes `result.solution`, in terms of the user's model, when that is first read.

    If the problem `statement` relaxes a combinatorial model, the function rounds the primal solution X, with this
    random `seed` and within so many `seconds`. If it reformulates the user's problem, the function recovers their
    variables from X and the equalities' multipliers y. Otherwise it gives an empty solution.
    """
    if isinstance(presentation := statement.presentation, Restated):
        return partial(_restate, presentation, X, y, statement.program.layout)
    return partial(_round, presentation, X, seed, seconds) if isinstance(presentation, Combinatorial) else Rounded


def _restate(presentation: Restated, X: Packed, y: Array, layout: Layout) -> Rounded:
    """Return the user's own variables from the solution of a reformulation, which `presentation` knows how to undo.

    X is the primal solution, and y has the equalities' multipliers. If `presentation` asks for X, it gets one vector
    with the cone blocks in the order of `layout`.
    """
    return Rounded(presentation.variables(lambda: pack_blocks(X.blocks(), layout, "X"), y))


def _round(presentation: Combinatorial, X: Packed, seed: int, seconds: float | None) -> Rounded:
    """Round a relaxation's solution X to a solution of the combinatorial model `presentation`, within `seconds`.

    The rounding is randomised by `seed`, and works from a low-rank factor if X has one. If it finds no feasible
    solution, the result is empty, with the flag `sought` to show that a search was made.
    """
    with deadline.within(seconds), np.errstate(all="ignore"):
        R = X.root(rng := np.random.default_rng(seed))
        solution, value = presentation.rounded(X.blocks(), rng) if R is None else presentation.from_factor(R, rng)
    return Rounded(solution, value, presentation.integral) if math.isfinite(value) else Rounded(sought=True)
