"""Handing a run from phase to phase."""

import pytest

import sdpadmm
from sdpadmm.phases.interior import phase as interior

from ..helpers.phase_watching import last_phase
from ..helpers.planted_problems import ALL_CONES, plant, verified

each_method = pytest.mark.parametrize("method", ["auto", "spadmm3c", "sgs-inpadmm"])


@each_method
def test_every_cone_in_one_problem(method):
    planted = plant(2, ALL_CONES, 15, 5, True, "weights")
    verified(planted.problem(), sdpadmm.solve(planted.problem(), method=method), planted.value)


def test_a_phase_that_fails_hands_back(interior_at_once, monkeypatch, steps_in_python):
    monkeypatch.setattr(interior, "_MOST_STEPS", 2)
    planted = plant(5, bounds=True)
    result, phase = last_phase(planted.problem())
    verified(planted.problem(), result, planted.value)
    assert phase == result.phase == "admm" and "interior point" in result.timings
    assert "interior point" not in sdpadmm.solve(planted.problem(), newton=False).timings
