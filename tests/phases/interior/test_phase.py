"""Planted problems, by the interior-point phase."""

from sdpadmm.cones import PSD, Free, NonNegative, SecondOrder

from ...helpers.phase_watching import last_phase
from ...helpers.planted_problems import plant, verified


def test_the_interior_point_phase_takes_inequalities_bounds_and_free_entries(interior_at_once):
    planted = plant(4, [PSD(6), PSD(3), PSD(3), NonNegative(3), Free(2), SecondOrder(4)], 12, 6, True)
    result, phase = last_phase(planted.problem())
    verified(planted.problem(), result, planted.value)
    assert (phase, result.phase) == ("interior point", "interior") and result.iterations < 60
