"""Certified trees against enumeration, and the ways in which a search can end or go on."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction
from multiprocessing import get_context

import cvxpy as cp
import numpy as np
import pytest

from sdpadmm import GlobalResult, models, solve_global
from sdpadmm.cvxpy import relax

from ..helpers.sample_sizes import cases
from ..tree.enumerated import WEIGHTS, assignment_values, bits, cut_value, weights
from .truth import contents, is_true, optimum_of, vector


def cut(rng, n):
    W = weights(rng.choice(WEIGHTS), n, rng)
    return models.maxcut(W), cut_value(W, bits(n)).max()


def binary(rng, n):
    Q = weights(rng.choice(WEIGHTS), n, rng) + np.diag(rng.integers(-9, 9, n))
    return models.biq(Q), np.vecdot(bits(n) @ Q, bits(n)).min()


def with_rows(rng, n):
    """The rows are tight at a planted point, or miss it by one. Some have a single variable."""
    Q, c, x = weights(rng.choice(["signed", "halves", "ties"]), n, rng), rng.integers(-5, 6, n), rng.integers(2, size=n)
    E, G = (rng.integers(-3, 4, (rng.integers(k), n)) * (rng.random(n) < rng.choice([0.2, 1])) for k in (2, 4))
    b, h, sign = E @ x + (rng.random(len(E)) < 0.1), G @ x + rng.integers(-1, 2, len(G)), rng.choice([1, -1])
    points = bits(n)[(bits(n) @ E.T == b).all(axis=1) & (bits(n) @ G.T >= h).all(axis=1)]
    values = sign * (np.vecdot(points @ Q, points) / 2 + points @ c)
    problem = models.quadratic_program(Q, c, E, b, G, h, binary=True, maximize=sign < 0, level="shor")
    return problem, sign * values.min() if len(values) else None


def stable_set(rng, n):
    W = weights("plain", n, rng)
    return models.theta(W), bits(n)[np.vecdot(bits(n) @ W, bits(n)) == 0].sum(axis=1).max()


def assignment(rng, n):
    n = min(n, rng.integers(1, 6))
    ring = np.minimum(gaps := np.abs(np.arange(n)[:, None] - np.arange(n)), n - gaps)
    A, B = ([rng.integers(-3, 9, (n, n)), ring, gaps, weights("halves", n, rng)][rng.integers(4)] for _ in "AB")
    return models.qap(A, B), assignment_values(A, B)[1].min()


FAMILIES = [cut, binary, with_rows, stable_set, assignment]
COSTS = {"A", "B", "objective", "edges"}


def agrees(result, optimum):
    """With no gap, the proof is as sharp as the search, and exact if the search's arithmetic was."""
    proof = result.proof
    if optimum is None:
        assert proof.infeasible and result.status == "infeasible"
        return
    optimum, statement = Fraction(float(optimum)), contents(proof)["statement"]
    keys = ["weights"] if "weights" in statement else COSTS & statement.keys()
    data = [vector(statement[key] if key in ("A", "B", "weights") else statement[key][-1]) for key in keys]
    numbers = [value for part in data for value in part]
    is_exact = all(value.denominator <= 2 and abs(value) < 1e6 for value in numbers)
    error = 0 if is_exact else 1e-9 * sum(map(abs, numbers))
    assert optimum - error <= proof.lower <= proof.upper <= optimum + error and not proof.infeasible, result.message


@pytest.mark.parametrize("seed", range(cases(4)))
@pytest.mark.parametrize("family", FAMILIES)
def test_tiny_trees_agree_with_enumeration(family, seed, real_leaves, unaided):
    rng, nodes = np.random.default_rng(seed), 0
    for k in range(100):
        problem, optimum = family(rng, int(rng.integers(1, 7)))
        agrees(result := solve_global(problem, gap=0, certify=True), optimum)
        nodes += result.nodes
        if k % 10 == 0:
            statement = contents(result.proof)["statement"]
            assert is_true(result.proof, optimum_of(statement), statement["maximize"])
    assert nodes > 10


@pytest.mark.parametrize("family", FAMILIES[:4])
def test_trees_with_the_usual_leaves_agree_with_enumeration(family):
    rng = np.random.default_rng(0)
    for _ in range(4):
        problem, optimum = family(rng, 15)
        agrees(solve_global(problem, gap=0, certify=True), optimum)


@pytest.fixture
def hard():
    W = 100 * weights("ties", 11, rng := np.random.default_rng(3)) + weights("signed", 11, rng)
    return models.maxcut(W), cut_value(W, bits(11)).max()


@pytest.mark.parametrize(
    "limit", [{"time_limit": 0}, {"node_limit": 0}, {"node_limit": 1}, {"node_limit": 4}, {"gap": 0.3}]
)
def test_a_stopped_search_proves_the_bound_that_it_has(hard, limit, real_leaves, unaided):
    result = solve_global(hard[0], certify=True, **limit)
    assert result.solution_value == result.proof.lower <= hard[1] <= result.proof.upper <= result.bound


def test_an_assignment_is_proved_with_no_node_solved_and_where_all_costs_are_equal():
    A = np.random.default_rng(0).integers(9, size=(8, 8))
    early = solve_global(models.qap(A, A.T), certify=True, time_limit=0).proof
    assert early.lower <= assignment_values(A, A.T)[1].min() <= early.upper
    level = solve_global(models.qap(A, 1 - np.eye(8)), certify=True).proof
    assert level.lower == level.upper == A.sum() - np.trace(A)


def test_a_resumed_search_keeps_its_record_or_begins_again(hard, real_leaves, unaided, tmp_path):
    first = solve_global(hard[0], certify=True, node_limit=3)
    first.save(tmp_path / "tree.npz")
    loaded = GlobalResult.load(tmp_path / "tree.npz")
    assert loaded.proof.upper == first.proof.upper == pickle.loads(pickle.dumps(first)).proof.upper > hard[1]
    for start, begins_again in ((first, False), (loaded, True), (solve_global(hard[0], node_limit=3), True)):
        result = solve_global(hard[0], certify=True, warm_start=start)
        assert result.proof.lower == result.proof.upper == hard[1]
        assert ("began again" in result.message) == begins_again


def test_a_full_ledger_still_gives_a_true_bound(hard, real_leaves, unaided, monkeypatch):
    monkeypatch.setattr("sdpadmm.support.memory.available", lambda: 10**9)
    monkeypatch.setattr("sdpadmm.tree.ledger._FRACTION", 1e-7)
    result = solve_global(hard[0], certify=True)
    assert result.proof.lower == hard[1] < result.proof.upper and "did not fit in memory" in result.message


@pytest.mark.parametrize("family", FAMILIES)
def test_a_search_on_threads_is_proved(family, real_leaves, unaided):
    rng = np.random.default_rng(5)
    with ThreadPoolExecutor(2) as executor:
        for _ in range(3):
            problem, optimum = family(rng, 9)
            agrees(solve_global(problem, gap=0, certify=True, executor=executor), optimum)


def test_a_search_on_processes_is_proved():
    problem = models.maxcut(100 * weights("ties", 17, rng := np.random.default_rng(4)) + weights("plain", 17, rng))
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        result = solve_global(problem, certify=True, executor=executor, seed=0)
    assert result.nodes > 1 and result.proof.lower == result.proof.upper == result.solution_value


def test_a_large_sparse_graph_is_proved_by_its_presolve_and_its_parts():
    edges = np.kron(np.eye(60), 1 - np.eye(5)) + np.diag((np.arange(299) % 10 == 4) * 1.0, 1)
    result = solve_global(models.maxcut(np.maximum(edges, edges.T)), certify=True)
    assert result.proof.lower == result.proof.upper == 60 * 6 + 30


def test_fractions_are_kept_in_a_tight_row_where_floats_miss_it():
    tenths = np.array([[Fraction(1, 10), Fraction(2, 10)]])
    arguments = {"Q": np.zeros((2, 2)), "c": [Fraction(-1, 3)] * 2, "binary": True}
    exact = solve_global(models.quadratic_program(**arguments, A_ineq=-tenths, b_ineq=[Fraction(-3, 10)]), certify=True)
    assert exact.proof.lower == exact.proof.upper == Fraction(-2, 3)
    rounded = solve_global(models.quadratic_program(**arguments, A_ineq=[[-0.1, -0.2]], b_ineq=[-0.3]), certify=True)
    assert rounded.proof is None and "only up to rounding" in rounded.message and rounded.status == "optimal"


def test_a_quotient_that_doubles_round_gives_no_proof_against_the_solution():
    x = cp.Variable(10, boolean=True)
    for row in (cp.sum(x) / 10 == 1, cp.mean(x) <= 1):
        result = relax(cp.Problem(cp.Maximize(cp.sum(x)), [row])).solve_global(certify=True)
        assert result.solution_value == 10 and result.proof is None and "in whole numbers" in result.message


def test_a_cvxpy_model_is_proved_through_relax_but_not_as_a_cone_program():
    x = cp.Variable(3, boolean=True)
    model = cp.Problem(cp.Maximize(x[0] * x[1] + 2 * x[1] * x[2] + 1), [cp.sum(x) <= 2, x[1] == 1])
    proof = relax(model).solve_global(certify=True).proof
    assert proof.lower == proof.upper == 3
    linear = cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x) <= 2])
    assert linear.solve(solver="SDPADMM", certify=True) == pytest.approx(2)
    assert linear.solver_stats.extra_stats.proof is None and "No proof" in linear.solver_stats.extra_stats.message


def test_a_tree_on_real_variables_gets_the_bound_of_its_root():
    result = solve_global(models.quadratic_program([[0, 1], [1, 0]], lower=-1, upper=[2, 3]), certify=True)
    assert -3.0001 < result.proof.lower <= -3 == result.proof.upper and "that of the root" in result.message
