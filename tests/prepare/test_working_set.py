"""Very many inequalities, stored or given by a rule, of which the phases see only a few."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from benchmarks.harness.accuracy import measure
from sdpadmm import models
from sdpadmm.prepare.pipeline import Pipeline

SIGNS = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))


def graph(seed, n):
    W = np.triu(np.random.default_rng(seed).integers(-1, 3, (n, n)), 1)
    return (W + W.T) * 1.0


def triangle_rows(n):
    """In the documented order, over the flattened matrix."""
    triples = [(i, j, k) for k in range(n) for j in range(k) for i in range(j)]
    G = sp.lil_array((4 * len(triples), n * n))
    for row, ((i, j, k), signs) in enumerate(itertools.product(triples, SIGNS)):
        for (a, b), sign in zip(((i, j), (i, k), (j, k)), signs, strict=True):
            G[row, a * n + b] = G[row, b * n + a] = sign / 2
    return G.tocsr(), -np.ones(G.shape[0])


def stored(W):
    return models.maxcut(W).with_inequalities(*triangle_rows(len(W)))


@pytest.fixture
def set_sizes(monkeypatch):
    sizes, with_pool = [], Pipeline.with_pool
    monkeypatch.setattr(Pipeline, "with_pool", lambda self, pool: sizes.append(len(pool.ids)) or with_pool(self, pool))
    return sizes


@given(st.integers(0, 1000), st.integers(1, 11))
def test_triangles_agree_with_a_peer_that_has_all_the_rows(seed, n):
    W, X, (G, h) = graph(seed, n), cp.Variable((n, n), PSD=True), triangle_rows(n)
    rows = [G @ cp.vec(X, order="C") >= h] if n > 2 else []
    peer = cp.Problem(cp.Maximize(cp.sum(cp.multiply(W, 1 - X)) / 4), [cp.diag(X) == 1, *rows])
    expected = peer.solve(solver="SCS", eps=1e-8)
    result = sdpadmm.solve(models.maxcut(W, triangles=True))
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=2e-5, abs=2e-5)
    assert result.solution_value <= result.bound <= expected + 1e-3 * (1 + abs(expected))


@pytest.mark.parametrize("by_rule", [False, True])
def test_every_row_is_met_and_has_its_multiplier(by_rule, set_sizes):
    W = graph(24, 24)  # its relaxation is not exact; at a cut, three rows in four would be tight
    result = sdpadmm.solve(models.maxcut(W, triangles=True) if by_rule else stored(W))
    assert result.status == "optimal" and result.y_ineq.shape == (4 * 2024,)
    assert set_sizes and max(set_sizes) < 2000
    assert measure(stored(W), result).eta <= 2e-6


@pytest.mark.parametrize("by_rule", [False, True])
def test_a_saved_run_resumes(by_rule, tmp_path):
    problem = models.maxcut(graph(2, 22), triangles=True) if by_rule else stored(graph(2, 22))
    early = sdpadmm.solve(problem, max_iter=60)
    early.save(tmp_path / "run.npz")
    loaded = sdpadmm.Result.load(tmp_path / "run.npz")
    assert (loaded.y_ineq == early.y_ineq).all()
    result = sdpadmm.solve(problem, warm_start=loaded)
    assert result.status == "optimal" and early.bound >= result.objective - 1e-6
    assert sdpadmm.solve(problem, warm_start=result).iterations <= 20


@pytest.mark.parametrize("method", ["interior", "spadmm3c", "sgs-inpadmm"])
def test_a_named_method_takes_the_rule_too(method):
    problem = models.maxcut(graph(3, 10), triangles=True)
    assert sdpadmm.solve(problem, method=method).objective == pytest.approx(sdpadmm.solve(problem).objective, rel=1e-5)


def test_rows_can_be_added_to_a_rule():
    W, row = graph(4, 9), np.zeros((9, 9))
    row[0, 1] = row[1, 0] = 1
    both = [problem.with_inequalities([row], [1.9]) for problem in (models.maxcut(W, triangles=True), stored(W))]
    result = sdpadmm.solve(both[0])
    assert result.status == "optimal" and measure(both[1], result).eta <= 2e-6


def pair_rows(n, sign):
    """sign (X_ii + X_jj + t X_ij) for several t, on all pairs."""
    i, j, t = (np.repeat(part, 5) for part in (*np.triu_indices(n, 1), np.zeros(n * (n - 1) // 2)))
    t = t + np.tile(np.linspace(-1, 1, 5), len(t) // 5)
    columns = np.concatenate([i * (n + 1), j * (n + 1), i * n + j, j * n + i])
    values = np.concatenate([np.ones(2 * len(t)), t / 2, t / 2])
    return sp.csr_array((sign * values, (np.tile(np.arange(len(t)), 4), columns)), shape=(len(t), n * n))


def test_a_ray_of_the_working_set_is_no_verdict():
    G = pair_rows(30, -1.0)
    result = sdpadmm.solve(sdpadmm.Problem(-np.eye(30), A_ineq=G, b_ineq=np.full(G.shape[0], -2.0)))
    assert result.status == "optimal" and result.objective == pytest.approx(-30, rel=1e-5)


def test_one_row_among_many_makes_the_problem_infeasible():
    G = pair_rows(30, 1.0)
    h = np.where(np.arange(G.shape[0]) == 1234, 3.5, 0.0)
    diagonal = [np.diag(row) for row in np.eye(30)]
    result = sdpadmm.solve(sdpadmm.Problem(graph(5, 30), diagonal, np.ones(30), G, h))
    assert result.status == "infeasible" and result.certificate.y_ineq.argmax() == 1234


def test_rows_that_leave_a_ray_open_keep_the_problem_unbounded():
    G = pair_rows(30, 1.0)
    assert sdpadmm.solve(sdpadmm.Problem(-np.eye(30), A_ineq=G, b_ineq=np.ones(G.shape[0]))).status == "unbounded"
