"""Trees for k-means, frequency assignment and max-k-cut, against enumeration in fractions."""

import itertools
import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import GlobalResult, InputError, io, models, solve, solve_global
from sdpadmm.cli import main
from sdpadmm.linalg import csr
from sdpadmm.problem import statement_of
from sdpadmm.tree.partitions.cuts import Cuts
from sdpadmm.tree.partitions.groups import APART, TOGETHER, Groups

from ..helpers.sample_sizes import cases
from .enumerated import WEIGHTS, brackets, proved, weights


def partitions(items):
    """Yields each partition of a list once, as a list of lists."""
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        yield from ([*rest[:k], [items[0], *part], *rest[k + 1 :]] for k, part in enumerate(rest))


def parts_of(labels):
    return [np.flatnonzero(labels == label).tolist() for label in set(labels.tolist())]


def within(W, parts):
    return sum(Fraction(W[i, j]) for part in parts for i, j in itertools.combinations(part, 2))


def spread(P, parts):
    columns = [list(map(Fraction, column)) for part in parts for column in P[part].T.tolist()]
    return sum(sum(v * v for v in column) - sum(column) ** 2 / len(column) for column in columns)


def best(value, n, sense=min):
    return sense((v for v in map(value, partitions(list(range(n)))) if v is not None), default=None)


def k_cut(rng, n):
    """Each family gives a problem, and the value of a partition, which is None if that is not allowed."""
    W, k = weights(rng.choice(WEIGHTS), n, rng), int(rng.choice([1, 2, 3, 3, 4, n, n + 2]))
    return models.max_k_cut(W, k), lambda p: within(W, [range(n)]) - within(W, p) if len(p) <= k else None, max


def frequencies(rng, n):
    W, k = weights(rng.choice(WEIGHTS), n, rng), int(rng.choice([2, 2, 3, 3, n + 1]))
    W, hard = rng.choice([W, np.abs(W)]), weights("plain", n, rng) * rng.integers(2)
    return models.fap(W, hard, k), lambda p: within(W, p) if len(p) <= k and not within(hard, p) else None, min


def clusters(rng, n):
    turns, k = 2 * np.pi * np.arange(n) / n, int(rng.choice([1, n, *rng.integers(1, n + 1, 6)]))
    P = [
        rng.integers(3, size=(n, 1)) / 10,
        rng.integers(2, size=(n, 3)) * 1.0,
        np.eye(n),
        np.column_stack([np.cos(turns), np.sin(turns)]),
        1e9 + rng.integers(50, size=(n, 2)) / 10,
        1e-9 * rng.standard_normal((n, 4)),
        rng.standard_normal((n, 2)) + 1e5 * rng.integers(2, size=(n, 1)),
    ][rng.integers(7)]
    return models.kmeans(P, k), lambda p: spread(P, p) if len(p) == k else None, min


FAMILIES = [k_cut, frequencies, clusters]


def agrees(result, value, optimum):
    """The solution has its stated value, the bound holds, and the proof is as sharp as the search."""
    if optimum is None:
        assert result.status == "infeasible" and result.proof.infeasible
        return
    error = 1e-12 * abs(optimum) + 1e-9 * abs(result.history["bound"][0]) * (optimum % 1 != 0)
    assert result.status == "optimal" and abs(value(parts_of(result.solution)) - result.solution_value) <= error
    low, high = sorted([result.bound, result.solution_value])
    assert low - error <= optimum <= high + error and result.proof.lower <= optimum <= result.proof.upper
    assert result.proof.upper - result.proof.lower <= 1.5 * (high - low) + 1e-8 * abs(optimum) + error


@pytest.mark.parametrize("seed", range(cases(5)))
@pytest.mark.parametrize("family", FAMILIES)
def test_tiny_trees_with_no_heuristics_agree_with_enumeration(family, seed, deep, unaided):
    rng, nodes = np.random.default_rng(seed), 0
    for _ in range(12):
        problem, value, sense = family(rng, n := int(rng.integers(1, 7)))
        agrees(result := solve_global(problem, certify=True), value, best(value, n, sense))
        nodes += result.nodes
    assert nodes > 12


@pytest.mark.parametrize("family", FAMILIES)
def test_the_usual_search_and_the_relaxation_agree_with_enumeration(family):
    rng = np.random.default_rng(0)
    for n in (1, 2, 3, 4, 5, 6, 6, 7):
        problem, value, sense = family(rng, n)
        agrees(solve_global(problem, certify=True), value, optimum := best(value, n, sense))
        if optimum is not None:
            proof = solve(problem, certify=True).proof
            assert proof.lower <= optimum and (proof.upper is None or optimum <= proof.upper)


@given(st.lists(st.integers(-2, 2), min_size=2, max_size=5), st.integers(1, 5), st.booleans())
@settings(max_examples=40)
def test_a_cut_holds_for_every_partition(b, k, is_averaged):
    n, k = len(b), min(k, len(b))
    cuts = Cuts(csr.from_entries(0, np.arange(n), np.array(b, float), (1, n)), np.ones(1))
    A, (side,) = cuts.rows(k, n - k + 1 if is_averaged else 1)
    for parts in (p for p in partitions(list(range(n))) if len(p) == k or (len(p) < k and not is_averaged)):
        Y = np.zeros((n, n))
        for part in parts:
            Y[np.ix_(part, part)] = 1 / len(part) if is_averaged else 1
        assert (A @ Y[np.triu_indices(n)])[0] >= side - 1e-12


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_two_children_share_their_parents_partitions(seed):
    rng, decisions, k = np.random.default_rng(seed), np.zeros((0, 3)), 3
    hard = weights("sparse", 6, rng) > 4

    def held(decisions):
        groups = Groups.of(hard, decisions)
        return sorted(sorted(parts_of(labels[groups.owner])) for labels in groups.labellings(k, 0, 10**6))

    assert held(decisions) == sorted(
        sorted(p) for p in partitions([*range(6)]) if len(p) <= k and not within(1 * hard, p)
    )
    while len(pairs := np.argwhere(np.triu(~Groups.of(hard, decisions).apart, 1))):
        i, j = rng.choice(pairs)
        children = [np.vstack([decisions, (i, j, e)]) for e in (TOGETHER, APART)]
        assert sorted(held(children[0]) + held(children[1])) == held(decisions)
        decisions = children[rng.integers(2)]


def test_known_values():
    assert proved(solve_global(models.max_k_cut(1 - np.eye(13), 3)), 56).solution.shape == (13,)
    proved(solve_global(models.max_k_cut(nx.petersen_graph(), 2)), 12)
    # Grötzsch's graph has no triangle, and needs four colours.
    grotzsch, nothing = nx.mycielski_graph(4), np.zeros((11, 11))
    assert solve_global(models.fap(nothing, grotzsch, 3), certify=True).proof.infeasible
    proved(solve_global(models.fap(nothing, grotzsch, 4)), 0)
    proved(solve_global(models.fap(grotzsch, None, 3)), 1)


def test_points_on_a_line_agree_with_dynamic_programming():
    x = np.sort(np.random.default_rng(0).integers(400, size=60) / 10)
    least = np.append([0], np.full(60, np.inf))
    for _ in range(5):
        least[1:] = [min(least[a] + (b - a) * x[a:b].var() for a in range(b)) for b in range(1, 61)]
    result = proved(solve_global(models.kmeans(x[:, None], 5), certify=True), least[-1], 1e-4)
    assert least[-1] * (1 - 1.2e-4) <= result.proof.lower and set(result.solution) == set(range(5))


def test_the_relaxation_of_a_complete_graph_has_its_closed_form():
    for n, k in ((5, 1), (5, 2), (7, 3), (6, 9)):
        value, problem = Fraction(n * n * (min(k, n) - 1), 2 * min(k, n)), models.max_k_cut(1 - np.eye(n), k)
        assert value <= (result := solve(problem, certify=True)).proof.upper < value + 1e-4
        assert result.bound == pytest.approx(value, abs=1e-4) and result.solution_value == result.proof.lower
        assert abs(solve(problem, digits=20).precise.objective - value) < 1e-18


def test_components_have_their_own_trees_and_one_proof():
    result = solve_global(models.max_k_cut(np.pad(np.kron(np.eye(30), 1 - np.eye(7)), (0, 3)), 3), certify=True)
    assert result.nodes == 30 and result.proof.lower == result.proof.upper == 30 * 16
    hard = nx.disjoint_union(nx.cycle_graph(4), nx.cycle_graph(15))
    assert solve_global(
        models.fap(np.ones((19, 19)) * (np.arange(19) < 4) * (np.arange(19)[:, None] < 4), hard, 2), certify=True
    ).proof.infeasible


@pytest.fixture(params=["cut", "clusters"])
def hard(request, deep, unaided):
    """A problem whose tree has several nodes, with its optimum."""
    if request.param == "cut":
        W = 10 * weights("ties", 7, rng := np.random.default_rng(0)) + weights("fractional", 7, rng)
        optimum = best(lambda p: W.sum() / 2 - within(W, p) if len(p) <= 3 else None, 7, max)
        return models.max_k_cut(W, 3), float(optimum)
    P = np.eye(7) + np.random.default_rng(0).random((7, 7)) / 10
    return models.kmeans(P, 3), float(best(lambda p: spread(P, p) if len(p) == 3 else None, 7))


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_a_stopped_tree_is_proved_saved_and_resumed(hard, tmp_path, limit):
    problem, optimum = hard
    stopped = brackets(solve_global(problem, node_limit=limit, certify=True), optimum)
    assert stopped.status == "node_limit"
    assert (
        stopped.proof.upper <= stopped.bound + 1e-8 if stopped.maximize else stopped.proof.lower >= stopped.bound - 1e-8
    )
    stopped.save(tmp_path / "tree.npz")
    proved(solve_global(problem, warm_start=GlobalResult.load(tmp_path / "tree.npz")), optimum, 1e-4)
    assert solve_global(problem, warm_start=stopped, certify=True).proof.lower == pytest.approx(optimum, rel=2e-4)


def test_a_tree_for_another_k_is_refused():
    for model in (models.kmeans, models.max_k_cut):
        with pytest.raises(InputError, match="another problem"):
            solve_global(model(1 - np.eye(5), 3), warm_start=solve_global(model(1 - np.eye(5), 2)))


def test_threads_share_a_tree(hard):
    with ThreadPoolExecutor(2) as executor:
        result = proved(solve_global(hard[0], executor=executor, certify=True), hard[1], 1e-4)
    assert result.proof.upper == pytest.approx(result.proof.lower, rel=2e-4)


def test_processes_share_a_tree():
    grid = models.kmeans(np.indices((7, 7)).reshape(2, -1).T, 5)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        result = solve_global(grid, node_limit=2, executor=executor)
    assert result.nodes == 2 and "executor" not in result.message and result.gap < 0.02


def test_the_command_line_proves_each_model(write, tmp_path, capsys):
    graph = write("named.edges", "".join(f"{a} {b} 0.1\n" for a, b in itertools.combinations("abcde", 2)))
    table, proof = write("points.csv", "x,y\n0,0\n0.2,0\n5,5\n5,5.4\n"), str(tmp_path / "proof")
    for file, flags, value in ((graph, ["--parts", "3"], "4/5"), (table, ["--clusters", "2"], "1/10")):
        assert main(["solve", str(file), *flags, "--global", "--proof", proof, "--json"]) == 0
        assert main(["check", proof, str(file), *flags, "--json"]) == 0
        answer, checked = map(json.loads, capsys.readouterr().out.splitlines())
        assert answer["status"] == "optimal" and checked["lower"] == checked["upper"] == value
        assert main(["check", proof, str(file), flags[0], "4"]) == 1
        capsys.readouterr()
    with pytest.raises(InputError, match="give --parts"):
        io.load(graph, "maxkcut")
    with pytest.raises(InputError, match="--parts goes with the model maxkcut"):
        io.load(graph, "maxcut", parts=3)


def test_tight_clusters_that_are_far_apart_get_the_same_relative_gap():
    rng = np.random.default_rng(3)
    P = np.arange(24)[:, None] % 3 + 1e-4 * rng.standard_normal((24, 1))
    values = [solve_global(models.kmeans(unit * P, 8), node_limit=20) for unit in (1, 1e4, 1e-100, 1e100)]
    assert all(result.proved_optimal and result.bound > 0.999 * result.solution_value for result in values)
    assert values[0].solution_value == pytest.approx(values[1].solution_value / 1e8, rel=2e-4, abs=0)


def test_whole_numbers_that_doubles_would_merge_stay_apart():
    stamps = 1_700_000_000 * 10**9 + np.array([[0], [10], [20], [100], [110], [120], [300], [310]])
    for points in (stamps, [[Fraction(int(stamp))] for (stamp,) in stamps]):
        assert proved(solve_global(models.kmeans(points, 3), certify=True), 450, 1e-4).proof.upper == 450
    for far in ([[0]], [[0], [3], [4]]):
        proved(solve_global(models.kmeans(np.vstack([far, stamps[:6]]), 3)), 400 + 26 / 3 * (len(far) > 1), 1e-4)


def test_a_far_outlier_has_its_own_cluster():
    P = np.random.default_rng(0).standard_normal((20, 2))
    rest = solve_global(models.kmeans(P, 3)).solution_value
    proved(solve_global(models.kmeans(np.vstack([P, [1e18, 0]]), 4), node_limit=20), rest, 2e-4)


@pytest.mark.parametrize("penalty", [1e6, 1e10])
def test_a_heavy_edge_acts_as_a_hard_one(penalty):
    W, edge = np.abs(weights("fractional", 16, np.random.default_rng(0))), np.zeros((16, 16))
    edge[0, 1] = edge[1, 0] = 1
    hard = solve_global(models.fap(W, edge, 3)).solution_value
    result = proved(solve_global(models.fap(W + penalty * edge, None, 3), node_limit=30, certify=True), hard, 2e-4)
    together = solve_global(models.max_k_cut(W - penalty * edge, 3), node_limit=30, certify=True)
    assert together.proved_optimal and together.solution[0] == together.solution[1]
    assert all(own.proof.upper < 1.001 * own.proof.lower for own in (result, together))


def test_no_gap_is_needed_where_clusterings_tie_or_nothing_is_cut():
    proved(solve_global(models.kmeans(np.eye(12), 3), gap=0, node_limit=30), 9, 1e-9)
    W = 1e7 * np.abs(weights("fractional", 14, np.random.default_rng(0)))
    proved(solve_global(models.max_k_cut(-W, 3), gap=0), 0)
    proved(solve_global(models.max_k_cut(W, 1), gap=0), 0)


@pytest.mark.parametrize("penalty", [1e6, 1e8, 1e11])
def test_a_chain_of_heavy_edges_that_the_first_labels_cut_does_not_set_the_scale(penalty):
    W = np.triu(np.random.default_rng(14).integers(-5, 9, (14, 14)) / 10, 2) - penalty * np.eye(14, k=1)
    proved(solve_global(models.max_k_cut(W + W.T, 3), node_limit=200), 0, 1e-4)


def test_a_value_keeps_what_is_left_when_large_weights_cancel():
    W = np.array([[0, 1e17, 3], [1e17, 0, -1e17], [3, -1e17, 0]])
    assert solve_global(models.fap(W, None, 2)).solution_value == -1e17
    assert statement_of(models.fap(W, None, 2)).presentation.value(np.zeros(3, int)) == 3
