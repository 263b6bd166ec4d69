"""Slack variables are solved as inequalities or bounds, and users get their slacks and multipliers back."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Free, NonNegative
from sdpadmm.prepare import pipeline
from sdpadmm.prepare.slacks import Slacks

from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, complementary, dot, random_block, unit, verified

N, M = 7, 28
SOME = np.arange(M) < 5
each_kind = pytest.mark.parametrize("bounds", [False, True], ids=["inequalities", "bounds"])


@pytest.fixture
def removed(monkeypatch):
    """How many entries the step took out, each time that it ran."""
    counts = []

    def step(program, context):
        made = Slacks(program, context)
        counts.append(program.size - made.program.size)
        return made

    monkeypatch.setattr(pipeline, "STEPS", [step if make is Slacks else make for make in pipeline.STEPS])
    return counts


def slack_rows(rng, bounds):
    """Matrices, with one entry each for `bounds`, and the slacks' coefficients, which have both signs."""
    entries = zip(*np.triu_indices(N), strict=True)
    A = [rng.choice([-2, 0.5]) * unit(N, i, j) if bounds else random_block(rng, PSD(N)) for i, j in entries]
    return np.array(A), rng.uniform(0.5, 2, M) * rng.choice([-1, 1], M)


def stated(C, A, E, b, cost=None, **more):
    """The rows <A_k, X> + E_k w = b_k, and a last one that sets the trace of X."""
    rows = [*map(list, zip(A, E, strict=True)), [np.eye(N), None]]
    return sdpadmm.Problem([C, np.zeros(E.shape[1]) if cost is None else cost], rows, b, **more)


def plant_slacks(seed, bounds):
    """The problem, its value, and its optimal slacks and multipliers."""
    rng = np.random.default_rng(seed)
    (A, alpha), (X, S) = slack_rows(rng, bounds), complementary(rng, PSD(N))
    active = np.isin(np.arange(M), rng.choice(M, 8, replace=False))
    w, y = rng.uniform(0.5, 2, M) * ~active, -rng.uniform(0.5, 2, M) * active / alpha
    C = S + np.tensordot(y, A, 1) + np.eye(N)
    return stated(C, A, np.diag(alpha), [*(np.tensordot(A, X) + alpha * w), np.trace(X)]), dot(C, X), w, y


@each_route
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), bounds=st.booleans())
def test_planted_slacks_and_multipliers_come_back(removed, newton, seed, bounds):
    problem, value, w, y = plant_slacks(seed, bounds)
    result = verified(problem, sdpadmm.solve(problem, newton=newton, tol=1e-8), value)
    assert removed[-1] == M
    assert result.X[1] == pytest.approx(w, abs=1e-2)
    assert result.y_eq[:M] == pytest.approx(y, abs=1e-2)
    assert value - 1e-4 <= result.bound <= value + 1e-10


@each_route
@each_kind
@pytest.mark.parametrize("twist", ["cost", "upper", "lower", "two rows", "two slacks", "opposite slacks", "inequality"])
def test_entries_that_are_more_than_slacks_stay(removed, newton, bounds, twist):
    rng = np.random.default_rng(0)
    (A, alpha), C = slack_rows(rng, bounds), random_block(rng, PSD(N))
    E = np.diag(alpha)
    if twist == "two rows":
        E[-1, SOME] = 1.0
    if twist.endswith("slacks"):
        E = np.hstack([E, E[:, SOME] * (2 if twist == "two slacks" else -1)])
    X, w = cp.Variable((N, N), PSD=True), cp.Variable(E.shape[1], nonneg=True)
    b = np.trace(A, axis1=1, axis2=2) + 0.2 * E.sum(axis=1)
    more, constraints = {
        "cost": ({"cost": 1.0 * SOME}, []),
        "upper": ({"upper": [None, np.where(SOME, 0.25, np.inf)]}, [w[:5] <= 0.25]),
        "lower": ({"lower": [None, 0.15 * SOME]}, [w[:5] >= 0.15]),
        "inequality": ({"A_ineq": [[None, -1.0 * SOME]], "b_ineq": [-1.1]}, [cp.sum(w[:5]) <= 1.1]),
    }.get(twist, ({}, []))
    constraints += [A.reshape(M, -1) @ cp.vec(X, "C") + E @ w == b, cp.trace(X) == N]
    value = cp.Problem(cp.Minimize(cp.trace(C @ X) + (twist == "cost") * cp.sum(w[:5])), constraints).solve("CLARABEL")
    problem = stated(C, A, E, [*b, N], **more)
    verified(problem, sdpadmm.solve(problem, newton=newton), value)
    assert M - 5 <= removed[-1] <= (M if twist.endswith("slacks") else M - 5)


def test_free_entries_are_no_slacks(removed):
    rng = np.random.default_rng(0)
    (A, alpha), C = slack_rows(rng, False), random_block(rng, PSD(N))
    problem = stated(C, A, np.diag(alpha), np.ones(M + 1), cones=[PSD(N), Free(M)])
    verified(problem, sdpadmm.solve(problem), np.linalg.eigvalsh(C)[0])
    assert not any(removed)


@each_route
def test_slacks_in_blocks_of_their_own_leave_a_later_block_its_face(removed, newton):
    (A, alpha), C = slack_rows(np.random.default_rng(0), False), np.diag(np.arange(N) > 1) * 1.0
    rows = [[alpha[k] if j == k else None for j in range(M)] + [A[k]] for k in range(M)]
    rows += [[None] * M + [B] for B in (np.eye(N), np.ones((N, N)))]
    problem = sdpadmm.Problem([None] * M + [C + np.eye(N)], rows, [*(20 * alpha), 1, 0], cones=[PSD(1)] * M + [PSD(N)])
    result = verified(problem, sdpadmm.solve(problem, newton=newton), 1.0)
    assert removed[-1] == M and result.face[M].shape == (N, N - 1)


@each_route
@each_kind
def test_a_farkas_ray_covers_the_slacks(removed, newton, bounds):
    A, alpha = slack_rows(np.random.default_rng(0), bounds)
    problem = stated(np.eye(N), A, np.diag(alpha), [*(-3 * alpha), 1])
    certified(problem, sdpadmm.solve(problem, newton=newton), "farkas")
    assert removed[-1] == M


@each_route
@each_kind
def test_an_improving_ray_runs_through_the_slacks(removed, newton, bounds):
    A, alpha = slack_rows(np.random.default_rng(0), bounds)
    alpha = -np.copysign(alpha, np.tensordot(A, np.eye(N) + 1))
    problem = sdpadmm.Problem([-np.eye(N), np.zeros(M)], list(map(list, zip(A, np.diag(alpha), strict=True))), alpha)
    result = sdpadmm.solve(problem, newton=newton)
    certified(problem, result, "ray")
    assert removed[-1] == M and result.certificate.X[1].max() > 1e-3


@each_route
@each_kind
def test_a_warm_start_carries_the_slacks_and_survives_their_getting_a_cost(removed, newton, bounds):
    problem, value, w, _ = plant_slacks(0, bounds)
    start = sdpadmm.solve(problem, tol=1e-8)
    assert sdpadmm.solve(problem, newton=newton, warm_start=start).iterations == 0
    costly = problem.replace(C=[problem.C[0], 1.0 * (w == 0)])
    later = verified(costly, sdpadmm.solve(costly, newton=newton, warm_start=start), value)
    assert removed[-1] < M
    verified(problem, sdpadmm.solve(problem, newton=newton, warm_start=later), value)
    assert removed[-1] == M


@each_route
def test_a_linear_program_of_bounds_alone_has_its_closed_form(removed, newton):
    c, b = np.linspace(-1, 1, M), np.linspace(1, 2, M)
    problem = sdpadmm.Problem([np.append(c, 0 * c)], sp.hstack([sp.eye_array(M)] * 2), b, cones=NonNegative(2 * M))
    result = verified(problem, sdpadmm.solve(problem, newton=newton), np.minimum(c, 0) @ b)
    assert removed[-1] == M
    assert result.y_eq == pytest.approx(np.minimum(c, 0), abs=1e-4)
