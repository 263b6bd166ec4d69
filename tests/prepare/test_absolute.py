"""Absolute values are solved as differences of non-negative entries, and users get t and both multipliers back."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
import sdpadmm.cvxpy
from sdpadmm.cones import PSD, Free
from sdpadmm.prepare import pipeline
from sdpadmm.prepare.absolute import AbsoluteValues

from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, random_block, unit, verified

N = 6
ENTRIES = [(i, j) for i in range(N) for j in range(N)]


@pytest.fixture
def added(monkeypatch):
    """How many equalities the step made, each time that it ran."""
    counts = []

    def step(program, context):
        made = AbsoluteValues(program, context)
        counts.append(len(made.program.b) - len(program.b))
        return made

    monkeypatch.setattr(pipeline, "STEPS", [step if make is AbsoluteValues else make for make in pipeline.STEPS])
    return counts


def fit(seed, weights, budget=100.0, trace=3.0):
    """Minimise <C, X> + weights't with t >= |X - M| in rows of many scales, and Σt <= budget. Also M and C."""
    rng = np.random.default_rng(seed)
    M, C, eye = random_block(rng, PSD(N)), random_block(rng, PSD(N)), np.eye(N * N)
    rows, sides = [[None, -eye.sum(axis=0)]], [-budget]
    for k, (i, j) in enumerate(ENTRIES):
        for sign in rng.permutation([1, -1]):
            scale = 2.0 ** rng.integers(-3, 4)
            rows.append([scale * sign * unit(N, i, j), scale * eye[k]])
            sides.append(scale * sign * M[i, j])
    cones = [PSD(N), Free(N * N)]
    return sdpadmm.Problem([C, weights], [[np.eye(N), None]], [trace], rows, sides, cones=cones), M, C


@each_route
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), twins=st.booleans())
def test_the_answer_is_that_of_a_peer(added, newton, seed, twins):
    weights = np.ones(N * N) if twins else np.random.default_rng(seed).uniform(0.5, 2, N * N)
    problem, M, C = fit(seed, weights)
    X = cp.Variable((N, N), PSD=True)
    peer = cp.Problem(cp.Minimize(cp.trace(C @ X) + weights @ cp.abs(X - M).flatten("C")), [cp.trace(X) == 3])
    result = verified(problem, sdpadmm.solve(problem, newton=newton, tol=1e-7), peer.solve(solver="CLARABEL"))
    assert added[-1] == (N * (N + 1) // 2 if twins else N * N)
    assert result.X[1] == pytest.approx(np.abs(result.X[0] - M).ravel(), abs=1e-4)
    assert sdpadmm.solve(problem, warm_start=result, tol=1e-5).iterations == 0


@each_route
def test_certificates_hold_on_the_stated_rows(added, newton):
    infeasible, unbounded = fit(0, np.ones(N * N), budget=1.0)[0], fit(0, -np.ones(N * N), budget=np.inf)[0]
    certified(infeasible, sdpadmm.solve(infeasible, newton=newton), "farkas")
    certified(unbounded, sdpadmm.solve(unbounded, newton=newton), "ray")
    assert min(added) > 0


def test_rows_that_do_not_mirror_each_other_are_left_alone(added):
    x, target = cp.Variable(30), np.linspace(-1, 1, 30)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.maximum(x, -2 * x)) + cp.sum_squares(x - 2 * target)))
    problem.solve(solver="SDPADMM")
    assert x.value == pytest.approx(np.maximum(2 * target - 0.5, 0) + np.minimum(2 * target + 1, 0), abs=1e-3)
    assert not any(added)
