"""Choosing and watching the phase that runs."""

import pytest

import sdpadmm

# By default a small problem goes to the interior-point phase, so what the sweeps must also do is tested both ways.
each_route = pytest.mark.parametrize("newton", [True, False], ids=["default", "sweeps"])


def last_phase(problem, **settings):
    phases = []
    result = sdpadmm.solve(problem, callback=lambda progress: phases.append(progress.phase), **settings)
    return result, phases[-1]
