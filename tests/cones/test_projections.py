"""Each cone's projection, and its derivative."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.accuracy import outside
from sdpadmm.cones import PSD, Exponential, Power, SecondOrder
from sdpadmm.program.layout import Layout

from ..helpers.packed_vectors import MIXED, project
from ..helpers.planted_problems import ALL_CONES

seeds = st.integers(0, 10**6)
CONES = [*ALL_CONES, PSD(1), PSD(40), SecondOrder(1), Exponential(40), Power(np.linspace(0.01, 0.99, 40))]
each_cone = pytest.mark.parametrize("cone", CONES, ids=lambda cone: f"{type(cone).__name__}{cone.shape[0]}")


@each_cone
@given(seed=seeds, spread=st.sampled_from([0, 2, 8]), zeros=st.booleans())
def test_a_projection_is_moreaus_decomposition(cone, seed, spread, zeros):
    rng, layout = np.random.default_rng(seed), Layout([cone])
    v = rng.standard_normal(layout.size) * 10 ** rng.uniform(-spread, spread, layout.size)
    v[rng.random(layout.size) < 0.3 * zeros] = 0
    x, size = project(layout, v), np.linalg.norm(v)
    assert outside(cone, layout.unpack(x)[0], dual=False) <= 1e-9 * size
    assert outside(cone, layout.unpack(x - v)[0], dual=True) <= 1e-7 * size
    assert abs(x @ (x - v)) <= 1e-10 * size**2


@given(seed=seeds, shift=st.sampled_from([-1, 0, 2]))
def test_the_derivative_matches_differences(seed, shift):
    rng = np.random.default_rng(seed)
    v, d = rng.standard_normal((2, MIXED.size))
    v[MIXED.unsigned] += shift
    expected = (project(MIXED, v + 1e-7 * d) - project(MIXED, v - 1e-7 * d)) / 2e-7
    for group in MIXED.groups:
        J = group.cone.derivative(group.take(v))
        assert J.apply(d[group.where]) == pytest.approx(expected[group.where], abs=1e-5)
