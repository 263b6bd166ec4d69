"""Sharpening a rough ray into a certificate.

With no solution the sweep's steps tend to a ray, but slowly, and acceleration blurs them. Rays are the solutions of the
program with its cost and its sides set to zero, so sweeps on that program, from the rough ray, reach one nearby.
"""

import math
from dataclasses import replace

from ..exchange.attempt import Attempt
from ..exchange.events import Direction, Turn
from .anderson import CYCLE, Anderson
from .kernels.relaxed import Relaxed

_GAIN = 0.8  # times the least error so far


def polish(attempt: Attempt, budget: int, sweep_cost: float) -> Turn:
    """Sweep from the attempt's ray while it improves, for at most so many sweeps of these modelled seconds."""
    assert attempt.ray is not None
    program = attempt.pipeline.program
    kernel = Relaxed(replace(program.without_sides(), c=0 * program.c), None, attempt.pipeline.context.cache)
    kernel.start(attempt.ray.point, 1.0)
    anderson, least, idle = Anderson(kernel.state.size), math.inf, 0
    for _ in range(budget // CYCLE):
        anderson.begin(kernel.state)
        for _ in range(CYCLE):
            attempt.ledger.count("certificate")
            kernel.sweep(0.0)
        attempt.work += CYCLE * sweep_cost
        yield Direction(kernel.point(), afresh=True)
        least, idle = (attempt.ray_error, 0) if attempt.ray_error < _GAIN * least else (least, idle + 1)
        if idle > max(3, budget // 50) or attempt.too_slow:
            return
        anderson.step(kernel.state)
