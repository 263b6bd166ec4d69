"""Scaling, splitting and faces, as they show in a solve."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, NonNegative

from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import plant, random_graph, unit, verified

seeds = st.integers(0, 10**6)


@each_route
@given(seed=seeds, what=st.sets(st.sampled_from(["rows", "cost", "congruence"]), min_size=1), bounds=st.booleans())
def test_scaling_changes_neither_the_status_nor_the_value(newton, seed, what, bounds):
    rng, planted = np.random.default_rng(seed), plant(seed, [PSD(6), NonNegative(3), PSD(4)], 14, 3, bounds)

    def factors(kind, size):
        return 10 ** rng.uniform(-4, 4, size) if kind in what else np.ones(size)

    d = [factors("congruence", n) for n in (6, 3, 4)]
    D, cost = [np.outer(d[0], d[0]), d[1], np.outer(d[2], d[2])], factors("cost", 1)[0]
    changes = {"C": [cost * C * scale for C, scale in zip(planted.data["C"], D, strict=True)]}
    for kind in ("eq", "ineq"):
        r = factors("rows", len(planted.data[f"b_{kind}"]))
        changes[f"b_{kind}"] = r * planted.data[f"b_{kind}"]
        changes[f"A_{kind}"] = [
            [w * A * scale for A, scale in zip(row, D, strict=True)]
            for w, row in zip(r, planted.data[f"A_{kind}"], strict=True)
        ]
    for side in ("lower", "upper") * bounds:
        changes[side] = [limit / scale for limit, scale in zip(planted.data[side], D, strict=True)]
    result = sdpadmm.solve(planted.problem(**changes), newton=newton)
    assert newton or result.phase == "admm"
    assert result.status == "optimal", result.message
    assert result.objective / cost == pytest.approx(planted.value, rel=1e-4, abs=1e-4)


@each_route
def test_a_block_diagonal_block_is_solved_as_its_parts(newton):
    planted, order = plant(6, [PSD(4), PSD(1), PSD(3)], 7), np.random.default_rng(0).permutation(8)

    def joined(blocks):
        return scipy.linalg.block_diag(*blocks)[np.ix_(order, order)]

    problem = sdpadmm.Problem(
        joined(planted.data["C"]), list(map(joined, planted.data["A_eq"])), planted.data["b_eq"], lower=-9
    )
    result = verified(problem, sdpadmm.solve(problem, newton=newton), planted.value)
    assert newton or result.phase == "admm"
    assert not result.X[joined([np.ones((n, n)) for n in (4, 1, 3)]) == 0].any()


@each_route
@pytest.mark.parametrize("n", [20, 80])
def test_graph_partitioning_is_solved_on_its_face_with_a_small_lift(n, newton):
    W = random_graph(n) * 1.0
    problem = sdpadmm.Problem(
        np.diag(W.sum(1)) - W, [np.ones((n, n)), *(unit(n, k, k) for k in range(n))], [0, *np.ones(n)]
    )
    result = verified(problem, sdpadmm.solve(problem, newton=newton))
    assert newton or result.phase == ("factorised" if n == 80 else "admm")
    assert result.face.shape == (n, n - 1) and np.abs(result.face.sum(axis=0)).max() < 1e-12
    assert np.linalg.norm(result.S) < 1e4 * np.linalg.norm(result.face.T @ result.S @ result.face)
    assert (result.timings.get("low-rank start", 0) > result.timings.get("projection", 0)) == (n == 80)
