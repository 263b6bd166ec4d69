"""Projections, their derivatives, packing and tracking."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.accuracy import outside
from sdpadmm.program import blocks
from sdpadmm.cones import PSD, Exponential, Hermitian, NonNegative, Power, SecondOrder
from sdpadmm.program.layout import Layout
from sdpadmm.program.projection import Projection
from sdpadmm.cones.tracking import TrackedProjection

from .planted import ALL_CONES, dot, random_block

seeds = st.integers(0, 10**6)
CONES = [*ALL_CONES, PSD(1), PSD(40), SecondOrder(1), Exponential(40), Power(np.linspace(0.01, 0.99, 40))]
each_cone = pytest.mark.parametrize("cone", CONES, ids=lambda cone: f"{type(cone).__name__}{cone.shape[0]}")
MIXED = Layout([PSD(3), NonNegative(2), *ALL_CONES, PSD(3), PSD(0), PSD(1), SecondOrder(4), Power(0.5), PSD(33)])


def project(layout, v, faces=None):
    out = np.empty_like(v)
    Projection(layout, faces or {})(v, out)
    return out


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


@given(seed=seeds)
def test_stacked_blocks_project_as_they_do_alone(seed):
    v = np.random.default_rng(seed).standard_normal(MIXED.size)
    alone = [project(Layout([cone]), v[span]) for cone, span in MIXED]
    assert project(MIXED, v) == pytest.approx(np.concatenate(alone), abs=1e-12)


@given(seed=seeds, shift=st.sampled_from([-1, 0, 2]))
def test_the_derivative_matches_differences_and_its_own_gram_matrix(seed, shift):
    rng = np.random.default_rng(seed)
    v, d = rng.standard_normal((2, MIXED.size))
    v[MIXED.unsigned] += shift
    expected = (project(MIXED, v + 1e-7 * d) - project(MIXED, v - 1e-7 * d)) / 2e-7
    for where, J in Projection(MIXED, {}).derivatives(v):
        assert J.apply(d[where]) == pytest.approx(expected[where], abs=1e-5)
        A = rng.standard_normal((3, len(d[where])))
        gram = J.gram(sp.csr_array(A))
        assert (gram.toarray() if sp.issparse(gram) else gram) == pytest.approx(
            A @ np.array([J.apply(a) for a in A]).T, abs=1e-9
        )


@given(seed=seeds)
def test_packing_round_trips_and_keeps_inner_products(seed):
    rng, layout = np.random.default_rng(seed), Layout([*ALL_CONES, PSD(120), Hermitian(1)])
    U, V = ([random_block(rng, cone) for cone in layout.cones] for _ in range(2))
    assert all(np.allclose(a, b, atol=1e-15) for a, b in zip(layout.unpack(layout.pack(U)), U, strict=True))
    assert layout.pack(U) @ layout.pack(V) == pytest.approx(dot(U, V))
    rows = blocks.pack_rows([U], layout, "A")
    assert rows.toarray()[0] == pytest.approx(layout.pack(U))
    assert blocks.pack_rows(blocks.unpack_rows(rows, layout), layout, "A").toarray() == pytest.approx(rows.toarray())


@given(seed=seeds, n=st.integers(3, 40))
def test_a_projection_on_a_face_is_the_reduced_one(seed, n):
    rng, layout = np.random.default_rng(seed), Layout([PSD(n)])
    null, V = np.hsplit(np.linalg.qr(rng.standard_normal((n, n)))[0], [rng.integers(1, n)])
    M = random_block(rng, PSD(n))
    values, vectors = np.linalg.eigh(V.T @ M @ V)
    expected = V @ (vectors * np.maximum(values, 0)) @ vectors.T @ V.T
    assert layout.unpack(project(layout, layout.pack([M]), {0: null}))[0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("shift", [-6, 0, 6])
@pytest.mark.parametrize("face", [False, True])
def test_tracking_stays_below_the_pace_and_spares_most_decompositions(shift, face):
    rng, layout = np.random.default_rng(0), Layout([PSD(60)])
    null = np.linalg.qr(rng.standard_normal((60, 4)))[0] if face else None
    tracker, out = TrackedProjection(60, null), np.empty(layout.size)
    v, drift = layout.pack([random_block(rng, PSD(60)) + shift * np.eye(60)]), rng.standard_normal(layout.size)
    for k in range(200):
        step = 1e-4 * 0.97**k * drift
        v += step
        tracker(v, out, np.linalg.norm(step))
        exact = project(layout, v, {0: null} if face else None)
        assert np.linalg.norm(out - exact) <= np.linalg.norm(step) + 1e-6 * np.linalg.norm(v) * (k < 120)
    assert tracker.decompositions < 20
    tracker(v, out, 0.0)
    assert out == pytest.approx(exact, abs=1e-12)
