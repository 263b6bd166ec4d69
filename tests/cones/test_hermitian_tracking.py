"""The tracked projection of a large Hermitian block."""

import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import Hermitian
from sdpadmm.cones.psd.tracking import TrackedProjection

from ..helpers.planted_problems import plant, random_block, verified

CONE = Hermitian(50)


def projected(v, null=None):
    V = np.eye(CONE.order) if null is None else np.linalg.qr(null, mode="complete")[0][:, null.shape[1] :]
    values, vectors = np.linalg.eigh(V.conj().T @ CONE.unpack(v) @ V)
    return CONE.pack((V @ vectors * np.maximum(values, 0)) @ (V @ vectors).conj().T)


@pytest.mark.parametrize("shift", [-30, -6, 0, 6, 30])
@pytest.mark.parametrize("face", [False, True])
def test_tracking_stays_below_the_pace_and_spares_most_decompositions(shift, face):
    rng = np.random.default_rng(0)
    null = np.linalg.qr(random_block(rng, CONE)[:, :4])[0] if face else None
    tracker, out = TrackedProjection(CONE, null), np.empty(CONE.dim)
    v, drift = CONE.pack(random_block(rng, CONE) + shift * np.eye(CONE.order)), rng.standard_normal(CONE.dim)
    for k in range(80):
        step = 1e-4 * 0.93**k * drift
        v += step
        tracker(v, out, np.linalg.norm(step))
        assert np.linalg.norm(out - projected(v, null)) <= np.linalg.norm(step) + 1e-6 * np.linalg.norm(v) * (k < 50)
    assert tracker.decompositions < 20
    tracker(v, out, 0.0)
    assert np.abs(out - projected(v, null)).max() < 1e-11


@pytest.mark.parametrize("scale", [0.0, 1e-30, 1e30])
def test_an_exact_projection_holds_at_any_scale_and_leaves_its_argument(scale):
    v, out = CONE.pack(random_block(np.random.default_rng(0), CONE)), np.empty(CONE.dim)
    given = scale * v
    TrackedProjection(CONE, None)(given, out, 0.0)
    assert np.abs(out - scale * projected(v)).max() <= 1e-12 * scale
    assert np.array_equal(given, scale * v)


@pytest.mark.parametrize("face", [False, True])
def test_the_sweeps_find_a_planted_optimum_with_tracked_projections(face, monkeypatch):
    planted, predict, predictions = plant(0, [Hermitian(70)], 20), TrackedProjection._predict, []
    monkeypatch.setattr(TrackedProjection, "_predict", lambda *args: predictions.append(predict(*args)))
    null = np.linalg.eigh(planted.X[0])[1][:, :2]
    rows, b = [*planted.data["A_eq"], [null @ null.conj().T]], [*planted.data["b_eq"], 0]
    problem = planted.problem(A_eq=rows, b_eq=b) if face else planted.problem()
    result = sdpadmm.solve(problem, newton=False)
    assert result.status == "optimal" and result.objective == pytest.approx(planted.value, rel=2e-5)
    assert len(predictions) > result.iterations / 4
    if face:
        assert np.abs(result.X @ null).max() < 1e-6
    else:
        verified(problem, result)
