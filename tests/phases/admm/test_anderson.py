"""Anderson acceleration, and the forecast of the sweeps' cost, on maps and curves that are known."""

import numpy as np
import pytest

from sdpadmm.phases.admm.anderson import Anderson
from sdpadmm.phases.admm.forecast import Forecast


def iterated(step, state, count, memory):
    anderson = Anderson(len(state), memory)
    for _ in range(count):
        anderson.begin(state)
        state[:] = step(state)
        anderson.step(state)
    return state


def test_a_slow_linear_map_converges_in_a_few_times_its_dimension():
    rates, fixed = np.array([0.99, 0.9, -0.95, 0.5]), np.array([1.0, -2, 3, 4])
    plain, fast = (iterated(lambda u: fixed + rates * (u - fixed), np.zeros(4), 25, memory) for memory in (0, 8))
    assert plain == pytest.approx(fixed - rates**25 * fixed) and fast == pytest.approx(fixed, abs=1e-5)


def test_an_extrapolation_that_raises_the_residual_is_undone():
    anderson, state = Anderson(1), np.ones(1)
    for image in (0.5, 0.25):
        anderson.begin(state)
        state[:] = image
        anderson.step(state)
    assert state == pytest.approx(0, abs=1e-3)
    anderson.begin(state)
    state[:] = 100.0
    anderson.step(state)
    assert state == 0.25


def test_a_map_with_no_fixed_point_keeps_drifting_at_its_own_speed():
    drift = np.array([1.0, -2])
    assert iterated(lambda u: u + drift, np.zeros(2), 50, 8) == pytest.approx(50 * drift)


def forecast_of(residual):
    forecast = Forecast()
    for seconds in range(1, 11):
        forecast.note(seconds, residual(seconds))
    return forecast


def test_a_steady_rate_foretells_the_remaining_cost():
    assert forecast_of(lambda t: 10 ** (-t / 5)).bid(1e-6) == pytest.approx(20)


def test_the_bid_stays_within_a_share_and_a_multiple_of_what_was_spent():
    stuck, nearly_done = forecast_of(lambda t: 1.0), forecast_of(lambda t: 10.0**-t)
    assert stuck.bid(1e-6) == pytest.approx(100) and nearly_done.bid(1e-10) == pytest.approx(2.5)


def test_a_residual_that_rises_again_leaves_the_best():
    assert forecast_of(lambda t: abs(t - 4) + 0.5).best == 0.5
