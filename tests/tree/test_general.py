"""The nodes that go to the general solver, and what `relax` sees."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests.solver_test_helpers import StandardTestLPs, StandardTestSOCPs
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import InputError, Status, models, solve_global
from sdpadmm.cvxpy import relax
from sdpadmm.tree.conic.model import MixedProgram
from sdpadmm.tree.spins import cuts

from ..helpers.planted_problems import random_graph
from .enumerated import assignment_values, bits, box_minimum, brackets, proved, weights


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([0, 1000]), st.booleans())
def test_general_integers_with_a_quadratic_row(seed, shift, maximize):
    rng, x = np.random.default_rng(seed), cp.Variable(4, integer=True, bounds=[shift - 2, shift + 3.5])
    Q, P, c = (
        weights("signed", 4, rng) + np.diag(rng.integers(-5, 20, 4)),
        weights("signed", 4, rng),
        rng.integers(-20, 20, 4),
    )
    d, side, a = x - shift, rng.integers(-150, 50), rng.integers(-3, 4, 4)
    sense = cp.Maximize if maximize else cp.Minimize
    model = cp.Problem(sense(d @ Q @ d + c @ d), [d @ P @ d <= side, a @ d >= 1])
    z = np.array(list(itertools.product(range(-2, 4), repeat=4)))
    values = (np.vecdot(z @ Q, z) + z @ c)[(np.vecdot(z @ P, z) <= side) & (z @ a >= 1)]
    result = proved(
        relax(model).solve_global(), values.max(initial=-np.inf) if maximize else values.min(initial=np.inf)
    )
    assert x.value is None if result.solution is None else model.objective.value == result.solution_value


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_intervals_with_an_inequality(seed):
    rng, n = np.random.default_rng(seed), 4
    Q, c, a = weights("fractional", n, rng) + np.diag(rng.standard_normal(n)), rng.standard_normal(n), rng.random(n)
    problem = models.quadratic_program(Q, c, None, None, -a, [-a.sum() / 3], lower=-1, upper=2)
    with_slack = np.pad(Q, (0, 1)), np.append(c, [0]), np.append(np.full(n, -1), [0]), np.append(np.full(n, 2), [9])
    proved(solve_global(problem), box_minimum(*with_slack, np.append(a, [1])[None], np.array([a.sum() / 3])), 1e-4)


def test_a_pooling_problem_has_haverlys_optimum():
    flow, sulphur = cp.Variable(6, bounds=[0, 300]), cp.Variable(bounds=[1, 3])
    a, b, to_x, to_y, cx, cy = flow
    rows = [a + b == to_x + to_y, sulphur * (to_x + to_y) == 3 * a + b, to_x + cx <= 100, to_y + cy <= 200]
    rows += [sulphur * to_x + 2 * cx <= 2.5 * (to_x + cx), sulphur * to_y + 2 * cy <= 1.5 * (to_y + cy)]
    profit = 9 * (to_x + cx) + 15 * (to_y + cy) - 6 * a - 16 * b - 10 * (cx + cy)
    proved(relax(cp.Problem(cp.Maximize(profit), rows)).solve_global(), 400, 1e-4)


def switched(n=7):
    rng, w, z = np.random.default_rng(0), cp.Variable(n, bounds=[0, 1]), cp.Variable(n, boolean=True)
    risk = (F := rng.standard_normal((n, 2))) @ F.T + np.diag(rng.uniform(0.5, 2, n))
    supports = (list(some) for some in itertools.combinations(range(n), 3))
    least = min(
        box_minimum(2 * risk[k][:, k], np.zeros(3), np.zeros(3), np.full(3, 0.6), np.ones((1, 3)), [1])
        for k in supports
    )
    return cp.Problem(cp.Minimize(w @ risk @ w), [cp.sum(w) == 1, w <= 0.6 * z, cp.sum(z) <= 3]), least


def test_a_variable_that_a_binary_switches_off():
    model, least = switched()
    proved(relax(model).solve_global(), least, 1e-4)
    result = relax(model, "dnn").solve()
    assert np.abs(result.X[:7, 7:14].diagonal() - result.X[:7, -1]).max() < 1e-5
    assert 0.8 * least < result.bound <= least and result.solution_value == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize("level", ["dnn", "auto", "rlt"])
def test_conflict_rows_give_theta_plus(level):
    graph, x = random_graph(35, 0.2), cp.Variable(35, boolean=True)
    i, j = np.nonzero(np.triu(graph))
    result = relax(cp.Problem(cp.Maximize(cp.sum(x)), [x[i] + x[j] <= 1]), level).solve()
    theta = sdpadmm.solve(models.theta_plus(graph)).objective
    assert result.objective == pytest.approx(theta, rel=1e-5) or (level == "rlt" and result.objective < theta)


@given(st.integers(0, 10**6), st.sampled_from([1.0, 0.1]))
def test_no_implication_cuts_off_a_point(seed, unit):
    rng, x = np.random.default_rng(seed), bits(5)
    G, h, Q = (
        rng.integers(-3, 4, (3, 5)) * (rng.random((3, 5)) < 0.6),
        rng.integers(-3, 2, 3),
        weights("signed", 5, rng),
    )
    values = np.vecdot(x @ Q, x)[(x @ G.T >= h).all(axis=1)] / 2
    result = sdpadmm.solve(models.quadratic_program(Q, None, None, None, G * unit, h * unit, binary=True, level="dnn"))
    assert not values.size or (result.status != "infeasible" and result.bound <= values.min() + 1e-9)


def test_rounding_keeps_an_assignments_rows():
    rng, X = np.random.default_rng(0), cp.Variable((8, 8), boolean=True)
    A, B, x = np.abs(weights("signed", 8, rng)), np.abs(weights("signed", 8, rng)), cp.vec(X, order="F")
    model = cp.Problem(cp.Minimize(x @ np.kron(B, A) @ x), [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1])
    assert relax(model).solve().solution_value == assignment_values(A, B)[1].min()


def test_a_variable_with_no_range_is_refused_by_name():
    x, k = cp.Variable(3, name="x"), cp.Variable((2, 2), integer=True, name="k")
    with pytest.raises(InputError, match=r"variable x\[2\] has no finite range"):
        relax(cp.Problem(cp.Minimize(x[0] * x[1] + x[2] ** 2), [x[:2] >= 0, x[0] + x[1] <= 1])).solve_global()
    with pytest.raises(InputError, match=r"variable k\[0, 1\], an integer, has no finite range"):
        relax(cp.Problem(cp.Minimize(cp.sum_squares(k)), [k >= 0, k[:, 0] <= 3]))
    with pytest.raises(InputError, match="variable 1 has no finite range"):
        solve_global(models.quadratic_program(np.eye(2), lower=0, upper=[1, np.inf]))


CONVEX = {
    "linear": lambda M, x: cp.max(M @ x),
    "quadratic": lambda M, x: cp.sum_squares(M @ x - 1.3),
    "second-order": lambda M, x: cp.norm(M @ x - 1.3),
    "semidefinite": lambda M, x: cp.lambda_max(M.T[:3, :3] @ cp.diag(x - 0.4) @ M[:3, :3] - cp.diag(2 * x)),
    "exponential": lambda M, x: cp.log_sum_exp(M @ x),
    "power": lambda M, x: cp.sum(cp.power(cp.abs(M @ x - 0.5), 1.7, approx=False)),
}


@pytest.mark.parametrize("cone", CONVEX)
@pytest.mark.parametrize("seed", range(3))
def test_each_cone_with_general_integers(cone, seed):
    M, x = np.random.default_rng(seed).standard_normal((5, 3)), cp.Variable(3, integer=True)
    objective = CONVEX[cone](M, x) - M[0] @ x
    model, values = cp.Problem(cp.Minimize(objective), [x >= -2, x <= 2.5, cp.sum(x) >= 0.5]), []
    for point in itertools.product(range(-2, 3), repeat=3):
        x.value = np.array(point)
        values += [objective.value] * (sum(point) > 0)
    assert model.solve(solver="SDPADMM") == pytest.approx(min(values), rel=1e-4, abs=1e-5)
    assert (
        model.status == "optimal" and not (x.value % 1).any() and "tolerance" in model.solver_stats.extra_stats.message
    )


@pytest.mark.parametrize(
    "case",
    [getattr(group, name) for group in (StandardTestLPs, StandardTestSOCPs) for name in dir(group) if "_mi_" in name],
)
def test_cvxpys_own(case):
    case(solver="SDPADMM")


def test_infeasible_and_unbounded_models():
    k, t = cp.Variable(2, integer=True), cp.Variable()
    cases = [
        ("infeasible", k[0], [k >= 1, cp.sum(k) <= 1]),
        ("infeasible", k[0], [cp.norm(k - 0.5) <= 0.6]),
        ("infeasible", k[0], [2 * k[0] - 4 * k[1] == 1]),
        ("infeasible", t, [cp.norm(k - 0.5) <= 0.6]),  # its relaxation is unbounded
        ("unbounded", t, [cp.norm(k - 0.5) <= 0.8]),
        ("unbounded", k[0], [2 * k[0] - 3 * k[1] == 1]),
    ]
    for status, objective, rows in cases:
        model = cp.Problem(cp.Maximize(objective), rows)
        assert (
            model.solve(solver="SDPADMM") == (np.inf if status == "unbounded" else -np.inf) and model.status == status
        )


def selection(n=12):
    V, chosen = np.random.default_rng(1).standard_normal((n, 3)), cp.Variable(n, boolean=True)
    best = max(np.linalg.eigvalsh(V[list(k)].T @ V[list(k)])[0] for k in itertools.combinations(range(n), 4))
    return cp.Problem(cp.Maximize(cp.lambda_min(V.T @ cp.diag(chosen) @ V)), [cp.sum(chosen) == 4]), best


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_gives_the_incumbent_or_an_error():
    model, best = selection()
    with pytest.raises(cp.SolverError, match="no feasible point"):
        model.solve(solver="SDPADMM", node_limit=0)
    model.solve(solver="SDPADMM", callback=lambda progress: progress.solution_value is not None)
    assert model.status == "user_limit" and model.value <= best + 1e-5
    assert brackets(model.solver_stats.extra_stats, best, 1e-5).solution_value == pytest.approx(model.value, abs=1e-5)
    assert model.solve(solver="SDPADMM", gap=1e-5) == pytest.approx(best, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("leaves_too", [False, True])
def test_a_node_that_stalls_is_never_pruned(monkeypatch, leaves_too):
    (model, best), solved, calls = selection(7), MixedProgram.solved, itertools.count()

    def stalling(self, program, *, is_leaf, sharp=False):
        answer, bound = solved(self, program, is_leaf=is_leaf, sharp=sharp)
        if is_leaf and not (leaves_too and next(calls)):
            return answer, bound
        vars(answer.result)["status"] = Status.stalled
        return answer, -np.inf

    monkeypatch.setattr(MixedProgram, "solved", stalling)
    model.solve(solver="SDPADMM")
    result = brackets(model.solver_stats.extra_stats, best, 1e-5)
    assert (result.status, model.status) == (("stalled", "user_limit") if leaves_too else ("optimal", "optimal"))


def test_cvxpy_does_not_choose_us_unasked():
    k = cp.Variable(integer=True)
    (model := cp.Problem(cp.Minimize(k), [k >= 0.5])).solve()
    assert model.solver_stats.solver_name != "SDPADMM"


def test_picos():
    picos = pytest.importorskip("picos")
    pytest.importorskip("sdpadmm.picos")
    k, z, model = picos.IntegerVariable("k"), picos.BinaryVariable("z"), picos.Problem()
    model.maximize = k + 1.5 * z
    model += picos.block([[4.5 - 2 * z, k], [k, 3]]) >> 0
    assert model.solve(solver="sdpadmm").claimedStatus == "optimal" and (k.value, z.value, model.value) == (2, 1, 3.5)


# Minimise -x1 - x2 with [4.5 - x2, x1; x1, 1] PSD and x2 >= 0.
SDPA = "2\n2\n2 -1\n-1 -1\n0 1 1 1 -4.5\n0 1 2 2 -1\n1 1 1 2 1\n2 1 1 1 -1\n2 2 1 1 1\n"


@pytest.mark.parametrize(("marks", "optimum"), [("", -4.75), ("*INTEGER\n*1\n", -4.5), ("*INTEGER\n*1\n*2\n", -4)])
def test_sdpas_marks(write, marks, optimum):
    result = solve_global(sdpadmm.io.load(write("a.dat-s", SDPA + marks)))
    assert result.proved_optimal and not result.maximize and "dropped" not in result.message
    assert result.solution_value == pytest.approx(optimum, abs=1e-4) == -result.solution.sum()


def test_a_point_of_too_high_a_rank_does_not_count(write):
    result = solve_global(sdpadmm.io.load(write("a.dat-s", SDPA + "*INTEGER\n*1\n*2\n*RANK1\n*1\n")), node_limit=200)
    assert result.solution is None and result.status == "stalled" and result.bound <= -4


def test_the_public_files_with_integers(data):
    for line in (data / "more/optimal.csv").read_text().splitlines():
        file, optimum, _ = line.split(",")
        if file.startswith("integer/") and "_TT" not in file:
            result = solve_global(sdpadmm.io.load(data / "more" / file))
            expected = None if optimum == "infeasible" else pytest.approx(float(optimum), rel=1e-4)
            assert result.status.conclusive and result.solution_value == expected


@pytest.mark.parametrize("offset", [0, 1000, 10**7])
@pytest.mark.parametrize("equal", [True, False])
@pytest.mark.parametrize("width", [1, 2])
def test_a_decimal_row_holds_far_from_zero(offset, equal, width):
    points = offset + np.array(list(itertools.product(range(width + 1), repeat=3)))
    for rng in map(np.random.default_rng, range(3)):
        a = rng.integers(1, 30, 3)
        side, costs = a @ rng.choice(points), 10 * a + rng.integers(3, size=3)
        k = cp.Variable(3, integer=True)
        row = a / 10 @ k == side / 10 if equal else a / 10 @ k <= side / 10
        result = relax(cp.Problem(cp.Maximize(costs @ k), [k >= offset, k <= offset + width, row])).solve_global()
        assert result.proved_optimal
        assert result.solution_value == (points @ costs)[points @ a == side if equal else points @ a <= side].max()


def test_a_fixed_variable_leaves_its_rounding_in_a_row():
    row = {"A_eq": [[1000.1, 0.1, 0.2]], "b_eq": [1000.4]}
    problem = models.quadratic_program(np.zeros((3, 3)), [1, 1, 1], **row, lower=[1, 0, 0], binary=True)
    assert solve_global(problem).solution_value == 3


@pytest.mark.parametrize("penalty", [1e6, 1e9])
def test_a_large_penalty_does_not_hide_the_other_costs(penalty):
    sizes, worth = np.array([17, 13, 10, 6, 6, 1]), np.array([1, 1, 2, 8, 6, 9])
    x, excess = cp.Variable(6, boolean=True), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(penalty * excess - worth @ x), [sizes @ x <= 26 + excess, excess <= 100])
    best = (bits(6) @ worth)[bits(6) @ sizes <= 26].max()
    assert problem.solve(solver="SDPADMM") == pytest.approx(-best, rel=1e-4)
    assert problem.solver_stats.extra_stats.bound <= -best * (1 - 1e-5)


def test_large_whole_numbers_are_exact():
    x, k = cp.Variable(3, boolean=True), cp.Variable(integer=True)
    assert cp.Problem(cp.Maximize(cp.sum(x)), [(1e9 + np.arange(3)) @ x <= 2e9]).solve(solver="SDPADMM") == 1
    assert cp.Problem(cp.Maximize(k), [k >= 0, 2 * k <= 2e10 + 1]).solve(solver="SDPADMM", node_limit=100) == 1e10


def test_a_loose_big_m_does_not_set_the_scale():
    rng, x, y = np.random.default_rng(0), cp.Variable(6, boolean=True), cp.Variable(6, nonneg=True)
    objective = cp.Minimize(rng.integers(5, 30, 6) @ x + rng.uniform(1, 3, 6) @ y)
    problem = cp.Problem(objective, [y <= 1e6 * x, rng.uniform(0, 1, (3, 6)) @ y >= rng.uniform(3, 9, 3)])
    result = relax(problem).solve_global()
    assert result.proved_optimal
    assert result.solution_value == pytest.approx(problem.solve(solver="SCIPY"), rel=2e-4)


def test_a_stable_set_whose_products_are_too_many_to_examine(monkeypatch):
    graph = random_graph(22, 0.3, 0)
    whole = solve_global(models.theta(graph)).solution_value
    monkeypatch.setattr(cuts, "_EXAMINED", 300)
    assert solve_global(models.theta(graph)).solution_value == whole


def test_a_decimal_offset_does_not_raise_a_bound_by_a_step():
    v, y = cp.Variable(4, boolean=True), cp.Variable(integer=True)
    rows = [y >= 1, y <= 5, np.array([5, 4, 3, 8]) @ v + y == 5]
    (problem := cp.Problem(cp.Minimize(y + 16383.4), rows)).solve(solver="SDPADMM")
    assert problem.solver_stats.extra_stats.bound <= 16384.4 + 1e-9


def test_whole_numbers_have_no_play_however_far_out():
    x = cp.Variable(2, integer=True, bounds=[1e11, 1e11 + 3])
    assert relax(cp.Problem(cp.Minimize(x[0] - x[1]), [1000 * (x[0] - x[1]) >= 1])).solve_global().solution_value == 1


def test_a_wide_play_reaches_the_relaxation():
    x, row, only = cp.Variable(3, integer=True, bounds=[1e10, 1e10 + 3]), np.array([0.1, -0.4, -0.4]), [3, 2, 3]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1e10) + x[1] - 1e10), [row @ x == -7000000001.700001])
    assert relax(problem).solve_global().proved_optimal and list(x.value - 1e10) == only


@pytest.mark.parametrize("upper", [None, 1e6, 1e9])
def test_a_loose_bound_sets_no_scale(upper):
    problem = models.quadratic_program([[0, -1], [-1, 0]], A_ineq=[[-1, -1]], b_ineq=[-1], lower=0, upper=upper)
    assert proved(solve_global(problem), -0.25, 1e-4).gap <= 1e-4
    k = cp.Variable(2, integer=True, bounds=[0, upper or np.inf])
    proved(relax(cp.Problem(cp.Maximize(1.1 * k[0] * k[1]), [cp.sum(k) <= 4])).solve_global(), 4.4, 1e-4)


def test_a_small_row_within_loose_bounds_is_branched_on():
    x = cp.Variable(2, bounds=[0, 1e5])
    proved(relax(cp.Problem(cp.Minimize(cp.sum(x)), [x[0] * x[1] >= 1])).solve_global(), 2.0, 1e-4)


def test_a_gap_that_rounding_hides_is_no_proof():
    rng = np.random.default_rng(0)
    A, B = rng.random((8, 8)) * (rng.random((8, 8)) < 0.4), rng.random((8, 8))
    B[0, 1] = B[2, 5] = 1e14
    result = brackets(solve_global(models.qap(A, B)), assignment_values(A, B)[1].min())
    assert result.status == "stalled" and not result.proved_optimal and "largest costs" in result.message


@pytest.mark.parametrize("row", [{"A_ineq": [[-1, -1]], "b_ineq": [1]}, {"A_eq": [[1, 1]], "b_eq": [-1]}])
def test_a_row_that_leaves_a_variable_no_range(row):
    proved(solve_global(models.quadratic_program(-np.eye(2), lower=0, **row), node_limit=10), np.inf)


@pytest.mark.parametrize("large", [1e5, 1e8])
def test_a_large_entry_does_not_excuse_a_zero_on_the_diagonal(large):
    x, on = cp.Variable(integer=True), cp.Variable(boolean=True)
    model = cp.Problem(cp.Maximize(x - 100 * on), [cp.bmat([[large, x], [x, on]]) >> 0, x <= 5])
    assert model.solve(solver="SDPADMM") == 0 and model.status == "optimal"


def test_a_dropped_row_that_the_solution_breaks_brings_a_warning():
    x = cp.Variable(integer=True)
    model = cp.Problem(cp.Maximize(x), [1e-15 * x <= 3.5e-15, x >= 0, x <= 10])
    with pytest.warns(UserWarning, match="rounding noise"):
        model.solve(solver="SDPADMM")
    assert "1 row" in model.solver_stats.extra_stats.message


@pytest.mark.parametrize("is_equal", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_variable_that_names_a_bounded_expression_needs_no_bounds(is_equal, sign):
    x, product, cost = cp.Variable(2, bounds=[0, 1]), cp.Variable(), cp.Variable()
    named = x[0] - 3 * product + 0.5 * cp.square(product)
    rules = [product == x[0] * x[1], sign * cost == named if is_equal else sign * cost >= named]
    result = relax(cp.Problem((cp.Minimize if sign > 0 else cp.Maximize)(cost), rules)).solve_global()
    proved(result, -1.5 * sign, 1e-4)


def test_a_whole_name_rounds_up_and_a_name_that_is_drawn_away_has_no_range():
    x, k = cp.Variable(2, bounds=[1, 1.5]), cp.Variable(integer=True)
    proved(relax(cp.Problem(cp.Minimize(k - 9 * cp.sum(x)), [k >= x[0] * x[1]])).solve_global(), -24, 1e-4)
    with pytest.raises(sdpadmm.InputError, match="no finite range"):
        relax(cp.Problem(cp.Maximize(k), [k >= x[0] * x[1]])).solve_global()
