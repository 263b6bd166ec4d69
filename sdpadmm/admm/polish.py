"""Sharpening a rough ray into a certificate.

With no solution the sweep's steps tend to a ray, but slowly, and acceleration blurs them. Rays are the solutions of the
program with its cost and its sides set to zero, so sweeps on that program, from the rough ray, reach one nearby.
"""

import math
from dataclasses import replace

from ..checks.monitor import Monitor
from .anderson import CYCLE, Anderson
from .kernels.relaxed import Relaxed


def polish(monitor: Monitor, budget: int, sweep_cost: float) -> None:
    """Sweep from the monitor's ray while it improves. The monitor stops the run if it becomes conclusive."""
    assert monitor.ray is not None
    program = monitor.pipeline.program
    kernel = Relaxed(replace(program.without_sides(), c=0 * program.c), None, monitor.pipeline.context.cache)
    kernel.start(monitor.ray.point, 1.0)
    anderson, record, idle = Anderson(kernel.state.size), math.inf, 0
    for _ in range(budget // CYCLE):
        anderson.begin(kernel.state)
        for _ in range(CYCLE):
            monitor.count("certificate")
            kernel.sweep(0.0)
        monitor.ray, monitor.work = None, monitor.work + CYCLE * sweep_cost
        monitor.try_ray(kernel.point())
        record, idle = (monitor.ray_error, 0) if monitor.ray_error < 0.8 * record else (record, idle + 1)
        if idle > max(3, budget // 50) or monitor.out_of_patience:
            return
        anderson.step(kernel.state)
