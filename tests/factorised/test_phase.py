"""The low-rank start."""

import numpy as np

import sdpadmm
from sdpadmm import models

from ..phases import last_phase
from ..planted import random_graph, verified


def test_the_low_rank_start_agrees_with_the_sweeps():
    W = random_graph(90, 0.03) * np.add.outer(*[np.cos(np.arange(90))] * 2)  # signed, with isolated vertices
    problem = models.maxcut(W)
    result, phase = last_phase(problem)
    sweeps = sdpadmm.solve(problem, method="spadmm3c", newton=False)
    verified(problem, result, sweeps.objective)
    assert (phase, result.phase, sweeps.phase) == ("low-rank start", "factorised", "admm")
