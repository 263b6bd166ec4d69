"""Refining an approximate ray into a certificate of infeasibility or unboundedness.

If a program has no solution, the differences of ADMM's iterates tend to a ray, but slowly, and acceleration blurs them.
Rays are the solutions of the program with its cost and its right-hand sides set to zero. So sweeps on that homogeneous
program, started from the approximate ray, reach one nearby.
"""

import math
from dataclasses import replace

from ..exchange.attempt import Attempt
from ..exchange.events import Direction, Turn
from .anderson import Anderson
from .kernels.relaxed import Relaxed

_GAIN = 0.8  # a ray counts as progress if its error is under this fraction of the least so far


def polish(attempt: Attempt, budget: int, sweep_cost: float) -> Turn:
    """Refine `attempt.ray`, an approximate certificate of infeasibility or unboundedness, and yield each new version.

    It runs ADMM from that ray on the program with zero cost and right-hand sides. It stops when the ray no longer
    improves, when the attempt's time budget is used up, or after `budget` iterations. `sweep_cost` is the modelled
    seconds of one.
    """
    assert attempt.ray is not None
    program = attempt.pipeline.program
    kernel = Relaxed(replace(program.without_sides(), c=0 * program.c), None, attempt.pipeline.context.cache)
    kernel.start(attempt.ray.point, 1.0)
    anderson, least, idle = Anderson(kernel.state.size), math.inf, 0
    for _ in range(budget // kernel.cycle):
        anderson.begin(kernel.state)
        for _ in range(kernel.cycle):
            attempt.ledger.count("certificate")
            kernel.sweep(0.0)
        attempt.work += kernel.cycle * sweep_cost
        yield Direction(kernel.point(), afresh=True)
        least, idle = (attempt.ray_error, 0) if attempt.ray_error < _GAIN * least else (least, idle + 1)
        if idle > max(3, budget // 50) or attempt.too_slow:
            return
        anderson.step(kernel.state)
