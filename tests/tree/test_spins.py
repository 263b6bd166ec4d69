import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import models, solve_global
from sdpadmm.problem import statement_of
from sdpadmm.tree.kind import Node
from sdpadmm.tree.spins.frame import Frame, decisions_in
from sdpadmm.tree.tasks import task_of

from ..helpers.planted_problems import cycle, random_graph
from .enumerated import WEIGHTS, bits, box_minimum, cut_value, proved, weights


def gap_for(W):
    return 0.0 if (W % 1 == 0).all() else 1e-4


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("n", [1, 2, 3, 16])
def test_cuts(kind, n):
    W = weights(kind, n, np.random.default_rng(n))
    result = proved(solve_global(models.maxcut(W)), cut_value(W, bits(n)).max(), gap_for(W))
    assert cut_value(W, result.solution) == pytest.approx(result.solution_value, rel=1e-13)


def test_no_variables():
    empty = np.zeros((0, 0))
    for make in (models.maxcut, models.biq, models.theta, models.quadratic_program, lambda M: models.qap(M, M)):
        try:
            problem = make(empty)
        except sdpadmm.InputError:
            continue
        assert proved(solve_global(problem), 0).solution.shape == (0,)


@given(st.sampled_from(WEIGHTS), st.integers(4, 12), st.integers(0, 10**6))
def test_the_tree_alone_finds_the_best_cut(deep, unaided, kind, n, seed):
    W = weights(kind, n, np.random.default_rng(seed))
    proved(solve_global(models.maxcut(W), gap=0, seed=seed), cut_value(W, bits(n)).max(), 1e-11)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("make", [models.biq, models.biq_plus])
def test_binary_quadratic_programs(deep, kind, make):
    rng, x = np.random.default_rng(0), bits(11)
    Q = weights(kind, 11, rng) + np.diag(weights(kind, 11, rng)[0])
    result = proved(solve_global(make(Q)), np.vecdot(x @ Q, x).min(), gap_for(2 * Q) or gap_for(Q.diagonal()))
    assert result.solution @ Q @ result.solution == result.solution_value


@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(0, 3), st.booleans(), st.booleans())
def test_rows_offsets_and_either_sense(deep, seed, equalities, inequalities, maximize, fractional):
    rng, n, unit = np.random.default_rng(seed), 10, 0.1 if fractional else 1.0
    Q, c, x = 2 * weights("signed", n, rng) * unit, rng.integers(-9, 10, n) * unit, bits(n)
    A, G = (rng.integers(-2, 4, (count, n)) for count in (equalities, inequalities))
    b, h = rng.integers(0, 9, equalities), rng.integers(-2, 8, inequalities)
    rows = {"A_eq": A * unit, "b_eq": b * unit} if equalities else {}
    rows |= {"A_ineq": G * unit, "b_ineq": h * unit} if inequalities else {}
    values = (np.vecdot(x @ Q, x) / 2 + x @ c + 700)[(x @ A.T == b).all(axis=1) & (x @ G.T >= h).all(axis=1)]
    result = solve_global(models.quadratic_program(Q, c, **rows, binary=True, offset=700, maximize=maximize))
    proved(result, values.max(initial=-np.inf) if maximize else values.min(initial=np.inf), 1e-4 * fractional)


@pytest.mark.parametrize(("row", "side"), [(1, 41), (1, 7.5), (2, 15), (1, -1)])
def test_equalities_that_no_point_meets(row, side):
    problem = models.quadratic_program(random_graph(40) * 1.0, None, np.full(40, row), [side], binary=True)
    assert proved(solve_global(problem), np.inf).nodes <= 1


def test_equalities_that_only_contradict_each_other():
    A = np.array([np.arange(30) < 15, np.arange(30) >= 15, np.ones(30)])
    proved(solve_global(models.quadratic_program(random_graph(30) * 1.0, None, A, [4, 4, 9], binary=True)), np.inf)


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 2), st.sampled_from([0.0, 2.0, 8.0]))
def test_boxes(seed, n, equalities, convexity):
    rng = np.random.default_rng(seed)
    Q, c = weights("fractional", n, rng) + np.diag(rng.standard_normal(n) + convexity), rng.standard_normal(n)
    lower, upper = rng.uniform(-2, 0, n), rng.uniform(0.5, 3, n)
    A = rng.standard_normal((min(equalities, n - 1), n))
    b = A @ rng.uniform(lower, upper) + 3 * (seed % 5 == 0)
    rows = (A, b) if len(A) else (None, None)
    result = solve_global(models.quadratic_program(Q, c, *rows, lower=lower, upper=upper), node_limit=2000)
    if (x := proved(result, box_minimum(Q, c, lower, upper, *rows), 1e-4).solution) is not None:
        assert (x >= lower).all() and (x <= upper).all() and np.abs(A @ x - b).max(initial=0) < 1e-8


def test_a_concave_variable_that_an_equality_holds_is_no_spin():
    problem = models.quadratic_program(-2 * np.eye(3), None, np.ones(3), [1.5], lower=0, upper=1)
    assert sorted(proved(solve_global(problem), -1.25, 1e-4).solution) == pytest.approx([0, 0.5, 1], abs=1e-3)


def test_an_optimum_of_zero_is_reached_by_the_floor_of_the_gap():
    B = np.random.default_rng(0).standard_normal((8, 6))
    Q, x = 2 * B.T @ B, np.full(6, 0.3)
    proved(solve_global(models.quadratic_program(Q, -Q @ x, lower=0, upper=1, offset=x @ Q @ x / 2)), 0, 1e-4)


@pytest.mark.parametrize("sweeps", [1, 3, 15])
@pytest.mark.parametrize("rows", [False, True])
def test_each_nodes_bound_is_valid_however_few_its_sweeps(deep, unaided, visited, monkeypatch, sweeps, rows):
    monkeypatch.setattr("sdpadmm.tree.rounds._SWEEPS", sweeps)
    rng, n = np.random.default_rng(sweeps), 11
    limits = (np.ones(n), [5], -rng.integers(1, 9, n), [-24]) if rows else ()
    problem = models.quadratic_program(weights("fractional", n, rng), rng.standard_normal(n), *limits, binary=True)
    (kind,) = task_of(statement_of(problem)).parts
    assert solve_global(problem).proved_optimal and len(visited) > 1
    for node in visited:
        frame = Frame.of(kind._model.continuous)
        for decision in decisions_in(node.decisions):
            frame = frame.after(decision)
        points = frame.spins(1 - 2 * bits(frame.order)[::2])
        assert all(node.bound <= found.value for found in kind._model.best_of(points))


def test_trees_and_cycles_are_settled_by_dominance_alone():
    n = 3001
    path = sp.eye_array(n, k=1) + sp.eye_array(n, k=n - 1)
    assert proved(solve_global(models.maxcut(path + path.T)), n - 1).nodes <= 1


def test_components_are_searched_apart():
    W = weights("signed", 16, np.random.default_rng(0))
    problem = models.maxcut(sp.block_diag([sp.csr_array(W)] * 30))
    assert len(task_of(statement_of(problem)).parts) == 30
    assert proved(solve_global(problem), 30 * cut_value(W, bits(16)).max()).nodes <= 90


@pytest.mark.parametrize("make", [models.theta, models.theta_plus])
@pytest.mark.parametrize("complement", [False, True])
def test_stable_sets(deep, make, complement):
    graph, x = random_graph(14, 0.4), bits(14)
    barred = (graph != complement) & ~np.eye(14, dtype=bool)
    result = proved(
        solve_global(make(graph, complement=complement)), x[np.vecdot(x @ barred, x) == 0].sum(axis=1).max()
    )
    assert len(result.solution) == result.solution_value and not barred[np.ix_(result.solution, result.solution)].any()


def test_the_stable_sets_of_a_long_cycle_and_of_no_edges():
    proved(solve_global(models.theta(cycle(41))), 20)
    proved(solve_global(models.theta(np.zeros((30, 30)))), 30)


@pytest.mark.parametrize(
    ("file", "model", "optimum"),
    [
        ("maxcut/g05_60.0", "maxcut", 536),
        ("biqmac/bqp100-1.sparse", None, -7970),
        ("more/qubo/bqp100_1.qubo", None, -12392),
        ("more/boxqp/spar050-050-1.in", "boxqp", 1198.40909),
        ("qaplib/nug12.dat", None, 578),
        ("qaplib/tai10b.dat", None, 1183760),
    ],
)
def test_published_optima(data, file, model, optimum):
    proved(solve_global(sdpadmm.io.load(data / file, model)), optimum, 1e-4 * (model == "boxqp"))


@pytest.mark.parametrize("with_an_equality", [False, True])
def test_variables_that_multipliers_fix_lose_no_better_point(with_an_equality):
    """The ceiling is set among the best values, so that many variables can be fixed, but not all."""
    count, points = 0, bits(14)
    for rng in map(np.random.default_rng, range(6)):
        Q, sizes = -np.abs(weights("signed", 14, rng)) / 10, rng.integers(1, 50, 14) / 10
        equality = {"A_eq": [np.arange(14) < 6], "b_eq": [2]} if with_an_equality else {}
        problem = models.quadratic_program(Q, A_ineq=[-sizes], b_ineq=[-sizes[::2].sum()], binary=True, **equality)
        feasible = (points @ sizes <= sizes[::2].sum() + 1e-9) & ((points[:, :6].sum(axis=1) == 2) >= with_an_equality)
        values = np.where(feasible, np.vecdot(points @ Q, points) / 2, np.inf)
        (kind,), node = task_of(statement_of(problem)).parts, Node(ceiling=np.sort(values)[4] + 1e-9)
        relaxation = kind.relaxation(node, rng)
        assert max(relaxation.bounds(lambda: np.inf)) <= values.min()
        fixings = (children := relaxation.children())[0].decisions[: -1 if len(children) > 1 else None].astype(int)
        assert (2 * points[values < node.ceiling][:, fixings[:, 1] - 1] - 1 == fixings[:, 2]).all()
        count += len(fixings)
    assert count > 6


def test_a_knapsack_of_sixty_items_needs_few_nodes():
    """With no pairs' gains, dynamic programming gives the optimum."""
    rng, best = np.random.default_rng(0), np.zeros(701)
    sizes, gains = rng.integers(1, 51, (2, 60))
    for size, gain in zip(sizes, gains, strict=True):
        best[size:] = np.maximum(best[size:], best[:-size] + gain)
    problem = models.quadratic_program(
        np.zeros((60, 60)), gains, A_ineq=[-sizes], b_ineq=[-700], binary=True, maximize=True
    )
    proved(solve_global(problem, node_limit=200), best[-1])
