"""Planted problems, by every method and phase."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import sdpadmm
from sdpadmm import models, quadratic
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative, SecondOrder
from sdpadmm.interior import phase
from sdpadmm.newton import phase
from sdpadmm.engine import driver

from .planted import ALL_CONES, certified, complementary, dot, plant, random_block, random_graph, unit, verified

MIXES = list(itertools.product([0, 10], [0, 8], [False, True], [None, "weights", "operator"]))
each_mix = pytest.mark.parametrize(("equalities", "inequalities", "bounds", "Q"), MIXES)
each_method = pytest.mark.parametrize("method", ["auto", "spadmm3c", "sgs-inpadmm"])
seeds = st.integers(0, 10**6)


@each_method
@each_mix
def test_each_method_finds_the_planted_value(method, equalities, inequalities, bounds, Q):
    planted = plant(1, [PSD(6), NonNegative(3), PSD(3), Free(1)], equalities, inequalities, bounds, Q)
    problem = planted.problem()
    result = verified(problem, sdpadmm.solve(problem, method=method, newton=False))
    assert result.objective == pytest.approx(planted.value, rel=2e-5, abs=2e-5)
    assert result.method == (method if method != "auto" else "sgs-inpadmm" if Q == "operator" else "spadmm3c")


@each_method
def test_every_cone_in_one_problem(method):
    planted = plant(2, ALL_CONES, 15, 5, True, "weights")
    verified(planted.problem(), sdpadmm.solve(planted.problem(), method=method), planted.value)


@pytest.fixture
def second_phase_at_once(monkeypatch):
    monkeypatch.setattr(second_phase, "_FIRST_LOOK", 0)
    monkeypatch.setattr(second_phase.SecondPhase, "_pays", staticmethod(lambda cost, *_: cost < np.inf))


def last_phase(problem, **settings):
    phases = []
    result = sdpadmm.solve(problem, callback=lambda progress: phases.append(progress.phase), **settings)
    return result, phases[-1]


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("Q", [None, "weights", "operator"])
def test_the_newton_phase_finishes_every_kind_of_problem(second_phase_at_once, monkeypatch, Q, direct):
    monkeypatch.setattr(newton, "_step_costs", lambda _: (1e-4, 1e-6, 1e-6 if direct and Q != "operator" else np.inf))
    planted = plant(3, ALL_CONES, 15, 5, True, Q)
    result, phase = last_phase(planted.problem(), tol=1e-8)
    verified(planted.problem(), result, planted.value, tol=1e-8, rel=1e-6)
    assert phase == "newton" and result.iterations < 200


def test_the_interior_point_finish_takes_inequalities_bounds_and_free_entries(second_phase_at_once):
    planted = plant(4, [PSD(6), PSD(3), PSD(3), NonNegative(3), Free(2), SecondOrder(4)], 12, 6, True)
    result, phase = last_phase(planted.problem())
    verified(planted.problem(), result, planted.value)
    assert phase == "interior point" and result.iterations < 60


def test_a_second_phase_that_fails_hands_back(second_phase_at_once, monkeypatch):
    monkeypatch.setattr(interior, "_MOST_STEPS", 2)
    monkeypatch.setattr(newton, "_INNER_STEPS", 0)
    planted = plant(5, bounds=True)
    result, phase = last_phase(planted.problem())
    verified(planted.problem(), result, planted.value)
    assert phase == "admm" and {"interior point", "newton"} <= set(result.timings)
    assert not {"interior point", "newton"} & set(sdpadmm.solve(planted.problem(), newton=False).timings)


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
    verified(
        problem,
        sdpadmm.solve(problem, newton=False, **settings),
        sdpadmm.solve(problem).objective,
        settings.get("tol", 1e-6),
    )


def test_a_quadratic_problem_with_everything_agrees_with_clarabel():
    rng, X = np.random.default_rng(0), cp.Variable((6, 6), PSD=True)
    C, G = random_block(rng, PSD(6)), [random_block(rng, PSD(6)) for _ in range(8)]
    U, V = rng.standard_normal((6, 2)), rng.standard_normal((6, 3))
    objective = cp.Maximize(cp.trace(C @ X) - cp.sum_squares(U.T @ X @ V) / 2 + 3)
    constraints = [cp.trace(X) == 2, X >= -0.1, X <= 0.5, *(cp.trace(row @ X) >= -0.3 for row in G)]
    Q = quadratic.Kronecker(U @ U.T, V @ V.T)
    problem = sdpadmm.Problem(C, [np.eye(6)], [2], G, [-0.3] * 8, lower=-0.1, upper=0.5, Q=Q, offset=3, maximize=True)
    verified(problem, sdpadmm.solve(problem), cp.Problem(objective, constraints).solve(solver="CLARABEL"))


@given(seed=seeds)
def test_each_operator_is_its_formula(seed):
    rng, zero = np.random.default_rng(seed), np.zeros((4, 4))
    X, W = random_block(rng, PSD(4)), random_block(rng, PSD(4)) ** 2
    U, V, B, d = (
        rng.standard_normal((4, 2)),
        rng.standard_normal((4, 3)),
        rng.standard_normal((5, 16)),
        rng.standard_normal(5),
    )
    half, normal = U @ U.T @ X @ V @ V.T, (B.T @ B @ X.ravel()).reshape(4, 4)
    for Q, expected in [
        (quadratic.Identity(2), 2 * X),
        (quadratic.Weights(W), W * X),
        (quadratic.Kronecker.from_factors(U, V), (half + half.T) / 2),
        (sp.csr_array(B.T @ B), (normal + normal.T) / 2),
        (quadratic.LeastSquares(B, d), (normal + normal.T) / 2),
        ([lambda M: W @ W @ M @ W @ W], W @ W @ X @ W @ W),
    ]:
        assert sdpadmm.Problem(zero, Q=Q).Q(X) == pytest.approx(expected)
    for form in (B, sp.csr_array(B), aslinearoperator(B), [(M + M.T) / 2 for M in B.reshape(5, 4, 4)]):
        problem = sdpadmm.Problem(zero, Q=quadratic.LeastSquares(form, d))
        value = dot(X, problem.Q(X)) / 2 + dot(problem.C, X) + problem.offset
        assert value == pytest.approx(np.sum((B @ X.ravel() - d) ** 2) / 2)


def test_a_sparse_quadratic_term_and_one_operator_for_each_block():
    M = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(5, 5))
    c = -M @ np.arange(5.0)
    problem = sdpadmm.Problem(c, Q=M, cones=Free(5))
    assert pytest.approx(np.arange(5), abs=1e-4) == verified(problem, sdpadmm.solve(problem)).X
    problem = sdpadmm.Problem(
        [c, -np.eye(2), np.ones(1)], Q=[M, quadratic.Identity(2), None], cones=[Free(5), PSD(2), NonNegative(1)]
    )
    verified(problem, sdpadmm.solve(problem), c @ np.arange(5) / 2 - 0.5)


@given(seed=seeds, what=st.sets(st.sampled_from(["rows", "cost", "congruence"]), min_size=1), bounds=st.booleans())
def test_scaling_changes_neither_the_status_nor_the_value(seed, what, bounds):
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
    result = sdpadmm.solve(planted.problem(**changes))
    assert result.status == "optimal", result.message
    assert result.objective / cost == pytest.approx(planted.value, rel=1e-4, abs=1e-4)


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
    certified(problem, result, "ray")


def test_bounds_that_contradict_the_cone_get_a_certificate():
    problem = sdpadmm.Problem(
        np.eye(3), [unit(3, k, k) for k in range(3)], np.ones(3), upper=np.where(np.eye(3), 9, -0.6)
    )
    certified(problem, sdpadmm.solve(problem), "farkas")


def test_a_block_diagonal_block_is_solved_as_its_parts():
    planted, order = plant(6, [PSD(4), PSD(1), PSD(3)], 7), np.random.default_rng(0).permutation(8)

    def joined(blocks):
        return scipy.linalg.block_diag(*blocks)[np.ix_(order, order)]

    problem = sdpadmm.Problem(
        joined(planted.data["C"]), list(map(joined, planted.data["A_eq"])), planted.data["b_eq"], lower=-9
    )
    result = verified(problem, sdpadmm.solve(problem), planted.value)
    assert not result.X[joined([np.ones((n, n)) for n in (4, 1, 3)]) == 0].any()


@pytest.mark.parametrize("n", [20, 80])
def test_graph_partitioning_is_solved_on_its_face_with_a_small_lift(n):
    W = random_graph(n) * 1.0
    problem = sdpadmm.Problem(
        np.diag(W.sum(1)) - W, [np.ones((n, n)), *(unit(n, k, k) for k in range(n))], [0, *np.ones(n)]
    )
    result = verified(problem, sdpadmm.solve(problem))
    assert result.face.shape == (n, n - 1) and np.abs(result.face.sum(axis=0)).max() < 1e-12
    assert np.linalg.norm(result.S) < 1e4 * np.linalg.norm(result.face.T @ result.S @ result.face)
    assert (result.timings["low-rank start"] > result.timings.get("projection", 0)) == (n == 80)


def test_the_low_rank_start_agrees_with_the_sweeps():
    W = random_graph(90, 0.03) * np.add.outer(*[np.cos(np.arange(90))] * 2)  # signed, with isolated vertices
    problem = models.maxcut(W)
    result, phase = last_phase(problem)
    verified(problem, result, sdpadmm.solve(problem, method="spadmm3c").objective)
    assert phase == "low-rank start"
