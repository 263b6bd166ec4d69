import math
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import models
from sdpadmm.cones import PSD, Hermitian, SecondOrder
from sdpadmm.engine import choice, symmetry
from sdpadmm.engine.workspace import Workspace
from sdpadmm.prepare.symmetry import diagonal, screen, step
from sdpadmm.problem import statement_of
from sdpadmm.program.algebra import Algebra
from sdpadmm.quadratic import Matrix
from sdpadmm.result.start import Start
from sdpadmm.support.settings import Settings

from ..helpers.planted_problems import certified, cycle, plant, random_graph, unit, verified
from ..helpers.symmetric_problems import GROUPS, cube, plant_group

ROUTES = {"default": {}, "sweeps": {"newton": False}, "interior": {"method": "interior"}}


@pytest.fixture
def eager(monkeypatch, the_long_way):
    """Any symmetry is used, however small the problem. It lists the programs that were solved on."""
    monkeypatch.setattr(symmetry, "with_search", lambda _, s, whole: replace(whole, symmetry=100.0 * s.symmetry))
    monkeypatch.setattr(step, "pays", lambda *_: True)
    loaded, load = [], Workspace.load
    monkeypatch.setattr(Workspace, "load", lambda *args: loaded.append(load(*args)) or loaded[-1])
    return loaded


def pipeline_of(problem):
    return Workspace().load(statement_of(problem).program, Settings())


def small_blocks(problem):
    layout = pipeline_of(problem).pool.in_blocks.program.layout
    return sorted((type(cone).__name__, cone.order) for cone in layout.cones if cone.matrix_rows)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("terms", [{}, {"bounds": True}, {"bounds": True, "weights": True}, {"hermitian": True}])
def test_a_planted_group_is_used_and_gives_the_planted_value(eager, group, route, terms):
    planted = plant_group(group, **terms)
    problem = planted.problem()
    result = verified(problem, sdpadmm.solve(problem, **ROUTES[route]))
    assert result.objective == pytest.approx(planted.value, abs=1e-4, rel=2e-5)
    assert [pipeline.program.size < 0.7 * pipeline.source.size for pipeline in eager] == [True]


@pytest.mark.parametrize("route", ["default", "sweeps"])
@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(("status", "kind"), [("infeasible", "farkas"), ("unbounded", "ray")])
def test_certificates_are_whole(eager, group, route, status, kind):
    problem = plant_group(group, status=status).problem()
    result = sdpadmm.solve(problem, **ROUTES[route])
    assert eager[0].symmetry and result.status == status == sdpadmm.solve(problem, symmetry=False).status
    certified(problem, result, kind)


@given(st.sampled_from(list(GROUPS)), st.integers(0, 10**6), st.integers(1, 4), st.booleans(), st.booleans())
def test_either_way_gives_one_value(eager, group, seed, copies, bounds, hermitian):
    planted = plant_group(group, seed, copies=copies, bounds=bounds, hermitian=hermitian)
    problem = planted.problem()
    for setting in (True, False):
        result = verified(problem, sdpadmm.solve(problem, symmetry=setting))
        assert result.objective == pytest.approx(planted.value, abs=1e-4, rel=2e-5)


@pytest.mark.parametrize(
    ("group", "blocks"),
    [
        ("cyclic", [("Hermitian", 3), ("Hermitian", 3), ("PSD", 3), ("PSD", 3), ("PSD", 4)]),
        ("dihedral", [("PSD", 3), ("PSD", 3), ("PSD", 3), ("PSD", 4)]),
        ("symmetric", [("PSD", 3), ("PSD", 3), ("PSD", 4)]),
        ("quaternion", [("Hermitian", 6), *[("PSD", 3)] * 5, ("PSD", 4)]),
        ("signs", [*[("PSD", 3)] * 5, ("PSD", 4)]),
    ],
)
def test_the_blocks_are_those_of_the_groups_representations(eager, group, blocks):
    assert small_blocks(plant_group(group).problem()) == blocks


@pytest.mark.parametrize("size", [1e-12, 1e-10, 1e-8, 1e-6, 1e-3])
@pytest.mark.parametrize("part", ["C", "b_eq", "A_eq"])
def test_a_near_symmetry_gives_the_answer_of_the_true_data(eager, size, part):
    data, rng = plant_group("dihedral", bounds=True).data, np.random.default_rng(0)
    if part == "b_eq":
        data[part] = data[part] + size * rng.standard_normal(len(data[part]))
    else:
        blocks, noise = data["C"] if part == "C" else data[part][3], rng.standard_normal(data["C"][0].shape)
        blocks[0] = blocks[0] + size * (noise + noise.T)
    problem = sdpadmm.Problem(**data)
    verified(
        problem, sdpadmm.solve(problem, tol=1e-8), sdpadmm.solve(problem, symmetry=False, tol=1e-8).objective, 1e-8
    )


@pytest.mark.parametrize("group", ["cyclic", "signs"])
@pytest.mark.parametrize("change", ["bound", "row", "weight"])
def test_a_single_exception_is_respected(eager, group, change):
    planted = plant_group(group, bounds=True, weights=change == "weight")
    data, X = planted.data, planted.X[0]
    i, j = np.unravel_index((data["upper"][0] - X - 9 * np.eye(len(X))).argmax(), X.shape)
    if change == "bound":
        data["lower"][0][[i, j], [j, i]] = X[i, j] + 0.3
    elif change == "row":
        data["A_ineq"].append([unit(len(X), i, j), None, None, None, None])
        data["b_ineq"] = np.append(data["b_ineq"], X[i, j] + 0.3)
    else:
        data["Q"] = Matrix(sp.diags_array(np.arange(sum(c.size for c in data["C"])) == 0, dtype=float))
    problem = sdpadmm.Problem(**data)
    expected = verified(problem, sdpadmm.solve(problem, symmetry=False)).objective
    assert expected != pytest.approx(planted.value, abs=1e-4)
    verified(problem, sdpadmm.solve(problem), expected)


@pytest.mark.parametrize("n", [5, 31, 101])
def test_theta_of_an_odd_cycle(eager, n):
    problem, cosine = models.theta(cycle(n)), math.cos(math.pi / n)
    verified(problem, sdpadmm.solve(problem), n * cosine / (1 + cosine))
    assert small_blocks(problem) == [("PSD", 1)] * (n // 2 + 1)


def test_a_hermitian_block_with_real_data_becomes_real(eager):
    planted = plant(cones=[PSD(6)], equalities=5)
    problem = planted.problem(cones=[Hermitian(6)])
    assert np.iscomplexobj(verified(problem, sdpadmm.solve(problem), planted.value).X[0])
    assert small_blocks(problem) == [("PSD", 6)]


def test_other_cones_stay_as_they_are(eager):
    n, A = 12, cycle(12)
    rows = [[unit(n, i, i), None] for i in range(n)] + [[A, [0, -1, 0]], [None, [0, 0, 1]]]
    problem = sdpadmm.Problem([A @ A, [1, 0, 0]], rows, [1] * n + [-3, 4], cones=[PSD(n), SecondOrder(3)])
    verified(problem, sdpadmm.solve(problem), sdpadmm.solve(problem, symmetry=False).objective)
    assert SecondOrder(3) in eager[0].program.layout.cones and eager[0].program.size == 10


def grid_assignment(rows=2, columns=4):
    places = np.array([(i, j) for i in range(rows) for j in range(columns)])
    flows = np.triu(np.random.default_rng(0).integers(0, 9, (len(places),) * 2), 1)
    return models.qap(flows + flows.T, np.abs(places[:, None] - places).sum(axis=2))


def test_a_face_stays_a_face_and_the_sweeps_lose_nothing(eager):
    problem = grid_assignment()
    fixed = {"newton": False, "adaptive": False, "accelerate": False, "max_iter": 200}
    reduced, whole = (sdpadmm.solve(problem, symmetry=setting, **fixed) for setting in (True, False))
    assert isinstance(eager[0].program.layout.cones[0], Algebra)
    assert reduced.face.shape == whole.face.shape == (64, 50)
    assert np.abs(reduced.X - whole.X).max() < 1e-7


def test_bounds_rounding_starts_and_files_speak_of_the_whole_problem(tmp_path, capsys):
    order = np.random.default_rng(0).permutation(128)
    problem = models.theta_plus(cube(7, [1, 2])[order][:, order])
    result = verified(problem, sdpadmm.solve(problem, verbose=True), 16)  # the Hamming code is perfect
    assert re.search(r"symmetry +8,256 entries in \d classes", capsys.readouterr().out)
    assert 16 <= result.bound < 16.01 and result.solution_value == 16 and result.proved_optimal
    result.save(tmp_path / "saved.npz")
    whole = sdpadmm.solve(problem, symmetry=False)
    for start, setting in ((sdpadmm.Result.load(tmp_path / "saved.npz"), False), (result, True), (whole, True)):
        assert verified(problem, sdpadmm.solve(problem, warm_start=start, symmetry=setting), 16).iterations <= 10


def test_an_update_keeps_the_analysis_only_while_the_symmetry_holds(eager):
    problem = models.theta_plus(cycle(9))
    solver, lopsided = sdpadmm.Solver(problem), np.ones((9, 9)) + unit(9, 0, 0)
    solver.solve()
    solver.update(C=2 * np.ones((9, 9)))
    solver.solve()
    assert eager[1].program.layout is eager[0].program.layout
    for change in ({"C": lopsided}, {"lower": 0.05 * unit(9, 0, 2)}, {"b_eq": np.append([1, 0.01], np.zeros(8))}):
        solver, changed = sdpadmm.Solver(problem), problem.replace(**change)
        solver.solve()
        solver.update(**change)
        verified(changed, solver.solve(), sdpadmm.solve(changed, symmetry=False).objective)


def test_added_rows_may_break_it(eager):
    problem, row = models.theta_plus(cycle(9)), [unit(9, 0, 0)]
    solver, tighter = sdpadmm.Solver(problem), problem.with_inequalities(row, [0.3])
    before = solver.solve().objective
    ids = solver.add_inequalities(row, [0.3])
    verified(tighter, solver.solve(), sdpadmm.solve(tighter, symmetry=False).objective)
    solver.remove_inequalities(ids)
    verified(problem, solver.solve(), before)


def test_huge_limits_do_not_make_the_others_equal(eager):
    upper = np.full((9, 9), 1e15)
    np.fill_diagonal(upper, np.linspace(0.1, 0.2, 9))
    assert pipeline_of(models.theta(cycle(9)).replace(upper=upper)).symmetry is None


def test_a_reduced_run_has_not_given_up_a_factor(eager, tmp_path):
    result = sdpadmm.solve(models.theta_plus(cycle(81)))
    result.save(tmp_path / "saved.npz")
    assert result.phase == "interior"
    for start in (result, sdpadmm.Result.load(tmp_path / "saved.npz")):
        assert not choice._was_handed_over(replace(Settings(), warm_start=Start.of(start)))


def test_a_false_symmetry_costs_only_time(eager, monkeypatch):
    monkeypatch.setattr("sdpadmm.prepare.symmetry.colours.SAME", 0.1)
    problem = models.theta_plus(cycle(9)).replace(C=np.ones((9, 9)) + 0.05 * unit(9, 0, 0))
    verified(problem, sdpadmm.solve(problem), sdpadmm.solve(problem, symmetry=False).objective)
    assert eager[0].program.size == 5


def test_blocks_that_are_not_found_leave_the_program_whole(eager, monkeypatch):
    monkeypatch.setattr(diagonal, "_ORTHOGONAL", -1.0)
    assert pipeline_of(models.theta(cycle(9))).symmetry is None


def test_no_search_without_time():
    result = sdpadmm.solve(models.theta_plus(cube(9, [1, 2])), time_limit=0)
    assert result.status == "time_limit" and result.X.shape == (512, 512)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("seed", [0, 3])
def test_the_screen_passes_planted_groups(group, seed):
    assert screen.looks_symmetric(statement_of(plant_group(group, seed, copies=6).problem()).program, 1.0)


@pytest.mark.parametrize("make", [models.theta, models.theta_plus, models.maxcut, models.biq_plus])
@pytest.mark.parametrize("density", [0.05, 0.5])
def test_the_screen_stops_random_graphs(make, density):
    assert not screen.looks_symmetric(statement_of(make(random_graph(120, density) * 1.0)).program, 1.0)


def test_a_regular_graph_passes_the_screen_but_not_the_search(eager):
    graph = pytest.importorskip("networkx").random_regular_graph(3, 60, seed=0)
    assert screen.looks_symmetric(statement_of(models.theta(graph)).program, 1.0)
    assert pipeline_of(models.theta(graph)).symmetry is None


def test_through_cvxpy(eager):
    cp = pytest.importorskip("cvxpy")
    pytest.importorskip("sdpadmm.cvxpy")
    X, (i, j) = cp.Variable((32, 32), PSD=True), np.nonzero(np.triu(cube(5, [1, 2])))
    model = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[i, j] == 0, X >= 0])
    assert model.solve(solver="SDPADMM") == pytest.approx(4, rel=1e-5)
    assert eager[0].program.size <= 6
    assert model.solve(solver="SDPADMM", symmetry=False) == pytest.approx(4, rel=1e-5) and not eager[1].symmetry
