"""The compiled projections against their twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm.cones import PSD, Hermitian
from sdpadmm.cones.psd.tracking import TrackedProjection
from sdpadmm.extensions import kernels

from ..helpers.planted_problems import random_block

kinds = st.sampled_from([PSD, Hermitian])


def spectrum(rng, order, shape):
    return {
        "random": rng.standard_normal(order),
        "repeated": rng.choice([-1.0, 0.0, 1.0], order),
        "graded": rng.choice([-1, 1], order) * 10.0 ** rng.uniform(-20, 0, order),
        "zero": np.zeros(order),
    }[shape]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    kind=kinds,
    order=st.sampled_from([1, 2, 3, 4, 5, 12, 30]),
    count=st.sampled_from([0, 1, 3]),
    shape=st.sampled_from(["random", "repeated", "graded", "zero"]),
    scale=st.sampled_from([1e-170, 1e-30, 1.0, 1e100, 1e170]),
)
def test_a_stack_is_projected(seed, kind, order, count, shape, scale):
    rng, cone = np.random.default_rng(seed), kind(order)
    values = np.array([spectrum(rng, order, shape) for _ in range(count)]).reshape(count, order)
    V = np.linalg.eigh(np.array([random_block(rng, cone) for _ in range(count)]).reshape(count, order, order))[1]
    v, expected = (cone.pack(V * part[:, None] @ V.conj().mT) for part in (values, np.maximum(values, 0)))
    strided = np.repeat(scale * v, 2, axis=1)[:, ::2]
    assert cone.project(strided) / scale == pytest.approx(expected, abs=1e-13)
    found = kernels.spectra.eigenvalues(scale * v, order, cone.is_complex)
    assert np.sort(found) / scale == pytest.approx(np.sort(values), abs=1e-13)


@pytest.mark.parametrize("cone", [PSD(1), PSD(2), PSD(4), PSD(6), Hermitian(2), Hermitian(6)], ids=str)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, -1, 1])
def test_a_block_that_is_not_finite_is_never_taken_for_one_in_the_cone(cone, bad, place):
    v = np.array([cone.centre()] * 2)
    v[0, place % cone.dim] = -bad
    assert not cone.distance(v, dual=False) < np.inf
    assert cone.project(v)[1] == pytest.approx(v[1])


@given(seed=st.integers(0, 10**6), shift=st.sampled_from([-100.0, -3.0, 0.0, 3.0, 100.0]), on_a_face=st.booleans())
def test_a_tracked_projection(pure, seed, shift, on_a_face):
    rng, cone = np.random.default_rng(seed), PSD(25)
    null = np.linalg.qr(rng.standard_normal((25, 3)))[0] if on_a_face else None
    v, change = cone.pack(random_block(rng, cone) + shift * np.eye(25)), 1e-3 * rng.standard_normal(cone.dim)

    def moves():
        tracker, outs = TrackedProjection(cone, null), np.zeros((4, cone.dim))
        for k, out in enumerate(outs):
            tracker(v + k * change, out, 0.5 if k > 1 else 1e-9)
        assert tracker.decompositions == 2
        return outs

    ours = moves()
    with pure():
        assert ours == pytest.approx(moves(), abs=1e-7)


@given(
    seed=st.integers(0, 10**6),
    kind=kinds,
    order=st.sampled_from([1, 3, 7]),
    rows=st.sampled_from([0, 4]),
    first=st.sampled_from([1.0, 1e200, np.nan]),
)
def test_rows_are_scaled(pure, seed, kind, order, rows, first):
    rng, cone, members = np.random.default_rng(seed), kind(order), np.array([2, 0])
    roots = np.array([random_block(rng, cone) for _ in range(6)])
    barrier = cone.barrier(*np.split(cone.pack(roots @ roots + np.eye(order)), 2))
    v = rng.standard_normal((rows, 2, 2 * cone.dim)).swapaxes(0, 1)[..., ::2]
    v[:1, :1] *= first
    ours = barrier.scale(v, members)
    assert ours.shape == v.shape
    with pure():
        assert not rows or ours == pytest.approx(barrier.scale(v, members), rel=1e-8, abs=1e-12, nan_ok=True)
