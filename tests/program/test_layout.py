"""Packing blocks into one vector, and projecting them in stacks and on faces."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.cones import PSD, Hermitian
from sdpadmm.program import blocks
from sdpadmm.program.layout import Layout

from ..helpers.packed_vectors import MIXED, project
from ..helpers.planted_problems import ALL_CONES, dot, random_block

seeds = st.integers(0, 10**6)


@given(seed=seeds)
def test_stacked_blocks_project_as_they_do_alone(seed):
    v = np.random.default_rng(seed).standard_normal(MIXED.size)
    alone = [project(Layout([cone]), v[MIXED.span(block)]) for block, cone in enumerate(MIXED.cones)]
    assert project(MIXED, v) == pytest.approx(np.concatenate(alone), abs=1e-12)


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
    assert layout.unpack(project(layout, layout.pack([M]), null))[0] == pytest.approx(expected, abs=1e-11)
