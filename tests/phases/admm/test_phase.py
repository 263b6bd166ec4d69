"""Planted problems, by the sweeps alone."""

import itertools

import pytest

import sdpadmm
from sdpadmm import models
from sdpadmm.cones import PSD, Free, NonNegative

from ...helpers.planted_problems import ALL_CONES, plant, random_graph, verified

MIXES = list(itertools.product([0, 10], [0, 8], [False, True], [None, "weights", "operator"]))
each_mix = pytest.mark.parametrize(("equalities", "inequalities", "bounds", "Q"), MIXES)
each_method = pytest.mark.parametrize("method", ["auto", "spadmm3c", "sgs-inpadmm"])


@each_method
@each_mix
def test_each_method_finds_the_planted_value(method, equalities, inequalities, bounds, Q):
    planted = plant(1, [PSD(6), NonNegative(3), PSD(3), Free(1)], equalities, inequalities, bounds, Q)
    problem = planted.problem()
    result = verified(problem, sdpadmm.solve(problem, method=method, newton=False))
    assert result.objective == pytest.approx(planted.value, rel=2e-5, abs=2e-5)
    assert result.method == (method if method != "auto" else "sgs-inpadmm" if Q == "operator" else "spadmm3c")
    assert result.phase == "admm"


@each_method
def test_each_method_takes_every_cone_in_one_problem(method):
    planted = plant(2, ALL_CONES, 15, 5, True, "weights")
    result = sdpadmm.solve(planted.problem(), method=method, newton=False)
    assert verified(planted.problem(), result, planted.value).phase == "admm"


@pytest.mark.parametrize(
    "settings",
    [
        {"tau": 1.0},
        {"sigma": 1e-4},
        {"sigma": 1e4},
        {"accelerate": False},
        {"method": "spadmm3c", "tau": 1.95},
        {"tol": 1e-9},
        {"threads": 2},
    ],
)
def test_other_settings_reach_the_same_value(settings):
    problem = models.theta_plus(random_graph(40))
    result = sdpadmm.solve(problem, newton=False, **settings)
    verified(problem, result, sdpadmm.solve(problem).objective, settings.get("tol", 1e-6))
    assert result.phase == "admm"
