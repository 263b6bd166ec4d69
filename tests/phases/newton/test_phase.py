"""The semismooth Newton phase, from an early iterate of the sweeps."""

import numpy as np
import pytest

from sdpadmm.phases.interior import phase as interior
from sdpadmm.phases.newton import inner
from sdpadmm.phases.newton import phase as newton

from ...helpers.phase_watching import last_phase
from ...helpers.planted_problems import ALL_CONES, plant, verified


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("Q", [None, "weights", "operator"])
def test_the_newton_phase_finishes_every_kind_of_problem(second_order_at_once, monkeypatch, Q, direct):
    step_costs = 1e-4, 1e-6, 1e-6 if direct and Q != "operator" else np.inf
    for module in (inner, newton):
        monkeypatch.setattr(module, "step_costs", lambda _: step_costs)
    monkeypatch.setattr(interior.InteriorPhase, "obstacle", lambda _: "it is switched off")
    planted = plant(3, ALL_CONES, 15, 5, True, Q)
    result, phase = last_phase(planted.problem(), tol=1e-8)
    verified(planted.problem(), result, planted.value, tol=1e-8, rel=1e-6)
    assert phase == result.phase == "newton" and result.iterations < 200
