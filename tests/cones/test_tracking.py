"""The tracked projection of a large PSD block."""

import numpy as np
import pytest

from sdpadmm.cones import PSD
from sdpadmm.cones.psd.tracking import TrackedProjection
from sdpadmm.program.layout import Layout

from ..helpers.packed_vectors import project
from ..helpers.planted_problems import random_block


@pytest.mark.parametrize("shift", [-6, 0, 6])
@pytest.mark.parametrize("face", [False, True])
def test_tracking_stays_below_the_pace_and_spares_most_decompositions(shift, face):
    rng, layout = np.random.default_rng(0), Layout([PSD(60)])
    null = np.linalg.qr(rng.standard_normal((60, 4)))[0] if face else None
    tracker, out = TrackedProjection(PSD(60), null), np.empty(layout.size)
    v, drift = layout.pack([random_block(rng, PSD(60)) + shift * np.eye(60)]), rng.standard_normal(layout.size)
    for k in range(200):
        step = 1e-4 * 0.97**k * drift
        v += step
        tracker(v, out, np.linalg.norm(step))
        exact = project(layout, v, null)
        assert np.linalg.norm(out - exact) <= np.linalg.norm(step) + 1e-6 * np.linalg.norm(v) * (k < 120)
    assert tracker.decompositions < 20
    tracker(v, out, 0.0)
    assert out == pytest.approx(exact, abs=1e-12)
