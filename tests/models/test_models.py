"""The models against closed forms and enumeration, with their bounds and rounded solutions."""

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from problems import biq, clustering, fap, nearest_correlation, qap, qsdp_biq
from sdpadmm import InputError, Problem, models, quadratic, solve
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative, SecondOrder

from ..helpers.planted_problems import cycle, plant, random_graph, unit, verified


def test_theta_of_known_graphs_in_every_form():
    for graph in (cycle(5), sp.coo_matrix(cycle(5)), nx.cycle_graph("abcde"), cycle(5) + np.eye(5)):
        verified(models.theta(graph), solve(models.theta(graph)), 5**0.5)
    result = solve(models.theta_plus(nx.petersen_graph()))
    assert (result.objective, result.solution_value, result.proved_optimal) == (pytest.approx(4, rel=1e-5), 4, True)
    assert "proved optimal" in str(result)
    assert solve(models.theta(nx.petersen_graph(), complement=True)).objective == pytest.approx(2.5, rel=1e-5)


def test_theta_plus_is_tighter_on_schrijvers_example():
    distance = np.array([[(u ^ v).bit_count() for u in range(64)] for v in range(64)])
    graph = (distance > 0) & (distance <= 3)
    assert [solve(model(graph)).objective for model in (models.theta, models.theta_plus)] == pytest.approx(
        [16 / 3, 4], rel=1e-5
    )


def test_a_single_vertex_and_a_graph_without_edges():
    for model in (models.theta_plus, models.maxcut):
        for n in (1, 4):
            result = solve(model(np.zeros((n, n))))
            assert result.solution_value == pytest.approx(result.objective, abs=1e-5)


def binary(n):
    return np.array(list(itertools.product([0, 1], repeat=n)))


def combinatorial():
    """A problem, the value of any solution, and all solutions."""
    rng = np.random.default_rng(0)
    graph, (Q,), (A, B) = random_graph(11), biq.example(10), rng.integers(0, 9, (2, 5, 5))
    W, (D, _), (soft, hard, _) = Q - np.diag(np.diag(Q)), clustering.example(9), fap.example(7)
    hard = hard | cycle(7).astype(bool)
    soft = np.where(hard, 0, soft + 0.1 - 0.1 * np.eye(7))
    same = lambda labels: np.equal.outer(labels, labels)  # noqa: E731
    return {
        "stable": (
            models.theta_plus(graph),
            lambda s: -np.inf if graph[np.ix_(s, s)].any() else len(s),
            map(np.flatnonzero, binary(11)),
        ),
        "cut": (models.maxcut(nx.from_numpy_array(W)), lambda x: x @ W @ (1 - x), binary(10)),
        "biq": (models.biq(Q), lambda x: x @ Q @ x, binary(10)),
        "biq+": (models.biq_plus(Q), lambda x: x @ Q @ x, binary(10)),
        "qap": (models.qap(A, B), lambda p: (A * B[np.ix_(p, p)]).sum(), itertools.permutations(range(5))),
        "kmeans": (
            models.kmeans(D, 2),
            lambda x: sum(D[x == k].var(axis=0).sum() * sum(x == k) for k in set(x)),
            binary(9),
        ),
        "fap": (
            models.fap(soft, hard, 3),
            lambda f: np.inf if hard[same(f)].any() else soft[same(f)].sum() / 2,
            itertools.product(range(3), repeat=7),
        ),
    }


@pytest.mark.parametrize("name", combinatorial())
def test_bounds_hold_at_any_stop_and_rounding_finds_the_optimum(name):
    problem, value, solutions = combinatorial()[name]
    sign = -1 if problem.maximize else 1
    optimum, result = sign * min(sign * value(solution) for solution in solutions), verified(problem, solve(problem))
    assert result.solution_value == pytest.approx(value(result.solution)) == pytest.approx(optimum)
    assert sign * result.bound <= sign * optimum
    assert result.bound == pytest.approx(result.objective, rel=1e-4)
    relaxed = solve(problem, tol=1e-10).objective
    for limit in (0, 3, 20, 100):
        early = solve(problem, max_iter=limit)
        assert sign * early.bound <= sign * relaxed + 1e-9 * abs(relaxed)
        assert early.solution_value == pytest.approx(value(early.solution))
        assert not early.proved_optimal or early.solution_value == optimum


def test_fractional_data_prove_nothing():
    assert solve(models.maxcut(cycle(4))).proved_optimal
    assert not solve(models.maxcut(cycle(4) / 3)).proved_optimal


def test_hard_edges_that_cannot_be_met_give_no_solution():
    result = solve(models.fap(np.zeros((5, 5)), nx.wheel_graph(6).subgraph(range(1, 6)), 2), max_iter=30)
    assert result.solution is None and result.solution_value is None


def restated(problem):
    """The problem without what its model knows."""
    rows = problem.A_eq, problem.b_eq, problem.A_ineq, problem.b_ineq
    return Problem(problem.C, *rows, lower=problem.lower, Q=problem.Q, offset=problem.offset, maximize=problem.maximize)


def with_kronecker():
    Q, U, V = qsdp_biq.example(8)
    return models.qsdp_biq(Q, quadratic.Kronecker.from_factors(U, V))


@pytest.mark.parametrize(
    "make",
    [
        lambda: restated(models.theta(random_graph(10))),
        lambda: restated(models.biq_plus(*biq.example(8))),
        lambda: restated(models.qap(*qap.example(4))),
        lambda: restated(with_kronecker()),
        lambda: Problem(-np.ones((3, 3)), upper=2),
        lambda: Problem(-np.ones((3, 3)), A_ineq=[-np.diag([1, 2, 3])], b_ineq=[-1]),
        lambda: Problem(cycle(3) - 1, [np.eye(3) + cycle(3) / 10], [1]),
        lambda: Problem(
            [-unit(2, 0, 1), [1, -1.0]],
            [[np.eye(2), [1, 0]]],
            [1],
            lower=[None, 0],
            upper=[None, 3],
            cones=[PSD(2), Free(2)],
        ),
        lambda: plant(0, [PSD(4), Hermitian(2), NonNegative(2), SecondOrder(3)], 9, 3, Q="operator").problem(
            trace_bound=20
        ),
    ],
)
def test_a_bound_follows_from_the_constraints_or_from_the_user(make):
    problem = make()
    sign, value = -1 if problem.maximize else 1, solve(problem, tol=1e-10).objective
    assert solve(problem).bound == pytest.approx(value, rel=1e-3)
    for limit in (1, 10, 40):
        assert sign * solve(problem, max_iter=limit).bound <= sign * value + 1e-9 * abs(value)


def test_without_a_trace_bound_there_is_no_bound():
    assert solve(plant().problem()).bound is None


@pytest.mark.parametrize("make", [lambda: models.biq(*biq.example(40)), lambda: models.theta_plus(random_graph(50))])
def test_a_cutoff_stops_the_solve_once_the_bound_passes_it(make):
    problem = make()
    full, sign = solve(problem), -1 if problem.maximize else 1
    cutoff = full.objective - sign * 0.02 * abs(full.objective)
    early = solve(problem, cutoff=cutoff)
    assert early.status == "interrupted" and "cutoff" in early.message
    assert sign * cutoff <= sign * early.bound <= sign * full.objective and early.iterations < full.iterations
    assert solve(problem, cutoff=full.objective + sign).status == "optimal"


def test_highams_nearest_correlation_matrix():
    X = solve(models.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])).X
    assert X[0, 1:] == pytest.approx([0.7607, 0.1573], abs=1e-4)


@pytest.mark.parametrize("weighting", ["weights", "weight_matrix"])
def test_nearest_correlation_with_every_option_agrees_with_clarabel(weighting):
    (G, H), X = nearest_correlation.example(8), cp.Variable((8, 8), symmetric=True)
    root, off, fixed = H / 10 + np.eye(8), ~np.eye(8, dtype=bool), unit(8, 0, 1) > 0
    G[fixed] = 0.7
    distance = cp.multiply(H, X - G) if weighting == "weights" else root @ (X - G) @ root
    constraints = [cp.diag(X) == 1, X >> 0.1 * np.eye(8), X[off] >= -0.5, X[off & ~fixed] <= 0.6, X[0, 1] == 0.7]
    value = cp.Problem(cp.Minimize(cp.sum_squares(distance) / 2), constraints).solve(solver="CLARABEL")
    given = {"weights": H} if weighting == "weights" else {"weight_matrix": root @ root}
    assert np.linalg.eigvalsh(root)[0] > 0 or weighting == "weights"
    problem = models.nearest_correlation(G, lower=-0.5, upper=0.6, fixed=fixed, min_eigenvalue=0.1, **given)
    result = solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-5))
    assert pytest.approx(X.value, abs=1e-3) == result.X and np.linalg.eigvalsh(result.X)[0] >= 0.1 - 1e-12
    assert result.bound <= value and solve(problem, warm_start=result).iterations < result.iterations


def test_complement_has_to_be_true_or_false():
    with pytest.raises(InputError, match="complement must be True or False"):
        models.theta(cycle(5), complement="no")
