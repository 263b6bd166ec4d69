"""A small problem beside a large one has a say in the verdict."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Free

from ..helpers.cvxpy_solving import CONCLUSIVE, has_value, solved
from ..helpers.known_verdicts import MIXTURES, Flat, each_spelling, is_not_wrong, planted
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import random_block, unit
from ..helpers.success_rates import share_of

TRACKED = PSD(32)  # the least order at which the sweeps track their projection


def side_by_side(large, small, cost, size):
    """Both problems as one, with the second's cost and solution multiplied."""
    A, b = scipy.linalg.block_diag(large.A, small.A), np.append(large.b, size * small.b)
    is_equality = np.concatenate([np.arange(len(part.b)) < part.equalities for part in (large, small)])
    order = np.argsort(~is_equality, kind="stable")
    value = None if small.value is None else large.value + cost * size * small.value
    c = np.append(large.c, cost * small.c)
    return Flat([*large.cones, *small.cones], A[order], b[order], c, value, int(is_equality.sum()))


@st.composite
def unequal_pairs(draw, verdict):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    large = planted(rng, draw(st.sampled_from([[PSD(5)], [TRACKED]])), 1, "optimal")
    small = planted(rng, draw(st.sampled_from(MIXTURES)), draw(st.integers(0, 2)), verdict)
    ratio = 10.0 ** draw(st.sampled_from([8, 6, 4]))
    size = draw(st.sampled_from([1.0, ratio]))  # with the larger, both values count alike
    return side_by_side(replace(large, c=ratio * large.c, value=ratio * large.value), small, 1.0, size)


@each_route
@each_spelling
@pytest.mark.parametrize("verdict", CONCLUSIVE)
def test_two_problems_whose_costs_differ_by_up_to_1e8(solve, verdict, newton):
    def conclusive(data):
        return is_not_wrong(data, verdict, *solve(data, max_iter=1000, newton=newton))

    assert share_of(conclusive, unequal_pairs(verdict), 6) >= (0.8 if newton else 0.5)


def least_eigenvalue(order=12, weight=1e5):
    """A cost, its constraints and its value."""
    C, X = weight * random_block(np.random.default_rng(order), PSD(order)), cp.Variable((order, order), PSD=True)
    return cp.trace(C @ X), [cp.trace(X) == order], order * np.linalg.eigvalsh(C)[0]


@each_route
def test_a_small_cost_is_followed_to_a_far_bound(newton):
    (cost, rows, value), y = least_eigenvalue(), cp.Variable(3)
    model = cp.Problem(cp.Minimize(cost - 2 * y[0]), [*rows, y[:2] <= y[1:], y[2] <= 3e8])
    has_value(model, value - 6e8, newton=newton)


@each_route
@pytest.mark.parametrize("helpers", [1, 400])
def test_a_small_cost_is_followed_along_a_ray_that_is_mostly_free_of_cost(helpers, newton):
    (cost, rows, _), gain, y = least_eigenvalue(), cp.Variable(), cp.Variable(helpers)
    model = cp.Problem(cp.Minimize(cost - gain), [*rows, y >= 5 * gain])
    assert solved(model, newton=newton).status == "unbounded"


@each_route
def test_a_tiny_regulariser_does_not_hold_up_the_answer(newton):
    (cost, rows, value), y = least_eigenvalue(weight=1.0), cp.Variable(4)
    model = cp.Problem(cp.Minimize(cost + 1e-8 * cp.norm1(y)), [*rows, cp.sum(y) >= 2, y[0] >= y[1] + 1])
    has_value(model, value, newton=newton)


def test_an_objection_that_nothing_answers_is_named():
    C = 1e9 * random_block(np.random.default_rng(0), PSD(4))
    rows, sides = [[None, [-1.0, 1.0]], [unit(4, 0, 1), None]], [0, -5]
    problem = sdpadmm.Problem(
        [C, [-1.0, 0]], [[np.eye(4), None]], [1], rows, sides, upper=[np.inf, 1e9], cones=[PSD(4), Free(2)]
    )
    result = sdpadmm.solve(problem, newton=False, accelerate=False, adaptive=False)
    assert result.status == "stalled" and "a cost is off by" in result.message


def test_costs_count_beside_a_majority_of_huge_ones():
    """The penalties leave only the pairs that differ in at most two bits. X = I meets η, at a value far too high."""
    words = np.arange(64)
    allowed, N = np.bitwise_count(words[:, None] ^ words) <= 2, np.random.default_rng(0).standard_normal((64, 64))
    C, diagonal = np.where(allowed, N + N.T, 1e14), [np.diag(row) for row in np.eye(64)]
    result = sdpadmm.solve(sdpadmm.Problem(C, diagonal, np.ones(64), lower=0), max_iter=400, newton=False)
    assert result.status != "optimal" or result.objective == pytest.approx(-294.73, rel=1e-4)
    assert result.bound <= -294.72
