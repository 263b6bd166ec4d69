"""A solver that has seen other data gives the answer of a fresh one, and keeps what still holds."""

import itertools
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import InputError, models
from sdpadmm.cones import PSD, Free, NonNegative
from sdpadmm.engine.workspace import Workspace
from sdpadmm.prepare.congruence import from_data
from sdpadmm.problem import statement_of
from sdpadmm.support.settings import Settings

from ..helpers.cvxpy_solving import CONCLUSIVE, has_value, solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, plant, random_block, random_graph, unit, verified
from ..helpers.success_rates import share_of

N = 5
CONES = [PSD(N), NonNegative(3), Free(1)]
CHANGES = [
    "cost",
    "blocks apart",
    "sides",
    "face",
    "no trace",
    "floors",
    "bounds",
    "fix",
    "add",
    "add",
    "clash",
    "remove",
]


class Changing:
    """A solver, and beside it the same problem as plain data."""

    def __init__(self, rng, **settings):
        self.rng, self.added = rng, {}
        ties = [[unit(N, 0, 0), [1.0, 0, 0], [0.0]], [unit(N, 1, 2), None, [-1.0]], [unit(N, 3, 3), None, None]]
        self.data = {
            "C": self.cost(),
            "A_eq": [[np.eye(N), np.ones(3), None], *ties],
            "b_eq": [4, 1, 0.2, 0.5],
            "A_ineq": [[unit(N, 1, 1), [0, 1.0, 0], None], [unit(N, 2, 2), None, None]],
            "b_ineq": [0.3, 0.1],
            "cones": CONES,
        }
        self.solver = sdpadmm.Solver(sdpadmm.Problem(**self.data), **settings)

    def cost(self):
        return [random_block(self.rng, cone) for cone in CONES]

    def update(self, **changes):
        self.data |= changes
        self.solver.update(**changes)

    def add(self, rows, sides):
        self.added |= zip(
            self.solver.add_inequalities(rows, sides).tolist(), zip(rows, sides, strict=True), strict=True
        )

    def change(self, kind):
        rng, free = self.rng, [np.inf, np.inf]
        if kind in ("cost", "blocks apart"):
            C = [10.0 ** rng.integers(-3, 4) * block for block in self.cost()]
            self.update(C=[np.diag(np.diag(C[0])), *C[1:]] if kind == "blocks apart" else C)
        elif kind in ("sides", "face", "no trace"):
            self.update(b_eq=[-1 if kind == "no trace" else rng.uniform(3, 30), 1, 0, 0 if kind == "face" else 0.4])
        elif kind == "floors":
            self.update(b_ineq=rng.choice([-np.inf, -1e9, 0, 0.4], 2))
        elif kind == "bounds":
            self.update(lower=rng.choice([-np.inf, -0.1, 0]), upper=rng.choice([np.inf, 2]))
        elif kind == "fix":
            self.update(lower=[-np.inf, [0, 0, 0.25], -np.inf], upper=[np.inf, [*free, 0.25], np.inf])
        elif kind == "add":
            self.add([self.cost(), [unit(N, *rng.integers(N, size=2)), None, None]], rng.uniform(-1, 0.05, 2))
        elif kind == "clash":
            self.add([[-np.eye(N), None, None]], [0.5])
        elif self.added:
            gone = rng.choice(list(self.added), rng.integers(1, len(self.added) + 1), replace=False)
            self.solver.remove_inequalities(gone)
            self.added = {key: row for key, row in self.added.items() if key not in gone}

    def problem(self):
        problem = sdpadmm.Problem(**self.data)
        return problem.with_inequalities(*map(list, zip(*self.added.values(), strict=True))) if self.added else problem


@each_route
def test_any_sequence_of_changes_gives_the_answers_of_fresh_solves(newton):
    def conclusive(case):
        seed, kinds = case
        changing, statuses = Changing(np.random.default_rng(seed), newton=newton, max_iter=2000), []
        for kind in ["cost", *kinds]:
            changing.change(kind)
            problem, result = changing.problem(), changing.solver.solve()
            fresh = sdpadmm.solve(problem)
            assert result.status == fresh.status or not (result.status.conclusive and fresh.status.conclusive)
            if result.status == "optimal":
                verified(problem, result, fresh.objective, rel=1e-4)
                assert result.bound is None or result.bound <= fresh.objective + 1e-5 * abs(fresh.objective)
            elif result.status == "infeasible":
                certified(problem, result, "farkas")
            statuses.append(result.status)
        return set(statuses) <= set(CONCLUSIVE)

    cases = st.tuples(st.integers(0, 10**6), st.lists(st.sampled_from(CHANGES), min_size=6, max_size=6))
    # On a face the dual optimum may not be attained, and rounding then decides whether a run stalls.
    assert share_of(conclusive, cases, 25 if newton else 8) >= (0.9 if newton else 0.6)


@pytest.mark.parametrize("shape", ["primal", "dual", "plain"])
def test_parameters_inside_matrices_give_the_answers_of_fresh_models(shape):
    rng, A = np.random.default_rng(0), cp.Parameter((3, 3))
    P, t = cp.Variable((3, 3), symmetric=shape != "plain"), cp.Variable()
    model = {
        "primal": cp.Problem(cp.Minimize(cp.trace(P)), [P >> 0, A.T @ P + P @ A << -np.eye(3)]),
        "plain": cp.Problem(cp.Minimize(t), [P >> 0, P == P.T, t == cp.trace(P), A.T @ P + P @ A << -np.eye(3)]),
        "dual": cp.Problem(cp.Minimize(t), [t * (A + A.T) << -np.eye(3), t >= 0]),
    }[shape]
    for shift, size, pattern in [(4, 1, 1), (5, 1, 1), (4, 1e4, 1), (-4, 1, 1), (4, 1, np.tri(3)), (4, 1e-3, 1)]:
        A.value = size * (rng.uniform(-1, 1, (3, 3)) * pattern - shift * np.eye(3))
        fresh = cp.Problem(model.objective, model.constraints)
        assert (
            solved(model, tol=1e-8).status
            == solved(fresh, tol=1e-8).status
            == ("optimal" if shift > 0 else "infeasible")
        )
        assert model.value == pytest.approx(fresh.value, rel=1e-4)


def in_unit_disc(x):
    return np.eye(3) + x[0] * (2 * unit(3, 0, 1)) + x[1] * (2 * unit(3, 0, 2)) >> 0


def test_an_auxiliary_gets_a_cost_in_the_step_that_changes_a_matrix():
    x, t, weight, stretch = cp.Variable(2), cp.Variable(), cp.Parameter(), cp.Parameter()
    model = cp.Problem(cp.Minimize(x[0] + weight * t), [cp.SOC(t, x), t <= 5, in_unit_disc(stretch * x)])
    for weight.value, stretch.value in [(0, 1), (0.5, 2), (0, 4)]:
        has_value(model, (weight.value - 1) / stretch.value)


def test_the_head_of_a_cone_changes_its_sign():
    x, t, sign = cp.Variable(2), cp.Variable(), cp.Parameter()
    model = cp.Problem(cp.Minimize(x[0]), [cp.SOC(sign * t, x), t <= 0.5, in_unit_disc(x)])
    for sign.value, value in [(1, -0.5), (-1, -1), (1, -0.5)]:
        has_value(model, value)


@pytest.mark.parametrize("newton", [True, False])
def test_a_problem_that_comes_back_in_other_units_does_not_keep_the_old_scales(newton):
    M, units = np.random.default_rng(1).standard_normal((6, 6)), np.logspace(-2, 2, 6)
    solver = sdpadmm.Solver(sdpadmm.Problem(M + M.T, [unit(6, k, k) for k in range(6)], np.ones(6)), newton=newton)
    value = solver.solve().objective
    for d in (units, 1 / units, units**0):
        solver.update(C=(M + M.T) / np.outer(d, d), b_eq=d * d)
        result = solver.solve(max_iter=4000)
        assert result.status == "optimal" and result.objective == pytest.approx(value, rel=1e-4)


def test_new_bounds_speak_of_the_matrix_that_a_model_shows():
    solver = sdpadmm.Solver(models.nearest_correlation([[1, -0.9], [-0.9, 1]], min_eigenvalue=0.2))
    solver.update(lower=[[1, -0.3], [-0.3, 1]])
    np.testing.assert_allclose(solver.solve().X, [[1, -0.3], [-0.3, 1]], atol=1e-4)
    solver.update(lower=-1, upper=0.9)
    assert solver.solve().status == "infeasible"


def steps_after_changes(problem, *changes):
    """For each of some changed programs, whether it was analysed anew, as its congruence shows."""
    workspace, program = Workspace(), statement_of(problem).program
    scales = [workspace.load(replace(program, **change), Settings()).scaling.d for change in ({}, *changes)]
    return [new is not old for old, new in itertools.pairwise(scales)]


def test_new_values_are_only_loaded_until_they_void_the_scales():
    rows, sides = [unit(3, k, k) for k in range(3)], np.array([1e-4, 1, 1e4])
    problem = sdpadmm.Problem(np.ones((3, 3)), rows, sides)
    program = statement_of(problem).program
    assert from_data(program) is not None
    changes = {"b": 3 * sides}, {"c": -program.c}, {"A": 2 * program.A}, {"b": sides[::-1]}
    assert steps_after_changes(problem, *changes) == [False, False, False, True]


@pytest.mark.parametrize("settings", [{}, {"newton": False}, {"method": "interior"}], ids=str)
def test_the_same_calls_give_the_same_digits(settings):
    problem = plant(3, [PSD(4), NonNegative(2)], 3, 60).problem()
    solver, fresh = sdpadmm.Solver(problem, **settings), sdpadmm.solve(problem, **settings)
    for each in (solver, solver, pickle.loads(pickle.dumps(solver))):
        again = each.solve(warm_start=None)
        assert again.iterations == fresh.iterations and np.array_equal(again.X[0], fresh.X[0])


@each_route
def test_added_rows_come_last_and_keep_their_multipliers_when_others_go(newton):
    """X11, X22 and X33 cost 2, 3 and 4, so each of their floors has that multiplier, less the trace's 1."""
    problem = sdpadmm.Problem(np.diag([1.0, 2, 3, 4]), [np.eye(4)], [10], [unit(4, 0, 0)], [-1])
    solver = sdpadmm.Solver(problem, newton=newton)
    solver.solve()
    ids = solver.add_inequalities([unit(4, k, k) for k in (1, 0, 2)], [1, 1, 1])
    more = solver.add_inequalities(sp.csr_array(unit(4, 3, 3).reshape(1, -1)), [1])
    assert len({*ids, *more}) == 4 and solver.solve().y_ineq == pytest.approx([0, 1, 0, 2, 3], abs=1e-4)
    solver.remove_inequalities(ids[1])
    result = solver.solve()
    assert result.iterations == 0 and result.y_ineq == pytest.approx([0, 1, 2, 3], abs=1e-4)
    solver.remove_inequalities([ids[0], *more])
    assert solver.solve().y_ineq == pytest.approx([0, 2], abs=1e-4)


@pytest.mark.parametrize("ids", [[0], [7], [1, 9], [1.5], "a", [True]])
def test_an_id_of_no_added_row_is_refused_and_nothing_is_lost(ids):
    solver = sdpadmm.Solver(sdpadmm.Problem(np.eye(2), A_ineq=[unit(2, 0, 0)], b_ineq=[1]))
    assert solver.add_inequalities([unit(2, 1, 1)], [2]).tolist() == [1]
    with pytest.raises(InputError, match="id"):
        solver.remove_inequalities(ids)
    with pytest.raises(InputError, match="b_ineq"):
        solver.add_inequalities([unit(2, 1, 1)], [1, 2])
    with pytest.raises(InputError, match="lower is greater"):
        solver.update(C=2 * np.eye(2), lower=1, upper=0)
    assert solver.solve().objective == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize(("order", "triangles"), [(12, True), (70, False)], ids=["a family", "a factor"])
def test_a_cut_is_added_to_a_model_and_removed_again(order, triangles):
    problem = models.maxcut(random_graph(order, 0.1 if order > 20 else 0.5), triangles=triangles)
    solver, row = sdpadmm.Solver(problem), [unit(order, 0, 1)]
    first = solver.solve()
    ids = solver.add_inequalities([sign * row[0] for sign in (1, -1)], [0.2, -0.3])
    expected = sdpadmm.solve(problem.with_inequalities([row[0], -row[0]], [0.2, -0.3]))
    result = solver.solve()
    assert result.objective == pytest.approx(expected.objective, rel=1e-5) and result.solution is None
    assert len(result.y_ineq) == len(first.y_ineq) + 2 and result.y_ineq[-2:].sum() > 0
    solver.remove_inequalities(ids)
    assert solver.solve().solution_value == first.solution_value
