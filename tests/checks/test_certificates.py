"""Problems without a solution get a proof of that."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative, SecondOrder

from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import ALL_CONES, certified, complementary, dot, plant, unit

seeds = st.integers(0, 10**6)
CONES = st.sampled_from(
    [(PSD(5),), (PSD(40),), (Hermitian(3), NonNegative(2)), (PSD(3), SecondOrder(4), Free(1)), ALL_CONES]
)


@given(seed=seeds, cones=CONES, finish=st.booleans())
def test_planted_infeasible_problems_get_a_farkas_ray(seed, cones, finish):
    rng, planted = np.random.default_rng(seed), plant(seed, cones, 5)
    S = [sum(complementary(rng, cone)[1] for _ in range(4)) for cone in cones]
    rows, b = planted.data["A_eq"], planted.data["b_eq"]
    # With the first equality, the new inequality says <S, X> <= -1.
    problem = planted.problem(A_ineq=[[A - M for A, M in zip(rows[0], S, strict=True)]], b_ineq=[b[0] + 1])
    result = sdpadmm.solve(problem, newton=finish)
    assert (result.status, result.objective, result.bound) == ("infeasible", np.inf, None)
    assert finish or result.phase == "admm"
    certified(problem, result, "farkas")


@given(seed=seeds, cones=CONES, finish=st.booleans())
def test_planted_unbounded_problems_get_an_improving_ray(seed, cones, finish):
    rng, planted = np.random.default_rng(seed), plant(seed, cones, 4)
    ray = [sum(complementary(rng, cone)[0] for _ in range(6)) for cone in cones]

    def along(blocks, slope):
        return [B + (slope - dot(blocks, ray)) / dot(ray, ray) * R for B, R in zip(blocks, ray, strict=True)]

    rows = [along(row, 0) for row in planted.data["A_eq"]]
    problem = planted.problem(C=along(planted.data["C"], -1), A_eq=rows, b_eq=[dot(row, planted.X) for row in rows])
    result = sdpadmm.solve(problem, newton=finish)
    assert (result.status, result.objective) == ("unbounded", -np.inf)
    assert finish or result.phase == "admm"
    certified(problem, result, "ray")


@each_route
def test_bounds_that_contradict_the_cone_get_a_certificate(newton):
    problem = sdpadmm.Problem(
        np.eye(3), [unit(3, k, k) for k in range(3)], np.ones(3), upper=np.where(np.eye(3), 9, -0.6)
    )
    result = sdpadmm.solve(problem, newton=newton)
    assert newton or result.phase == "admm"
    certified(problem, result, "farkas")
