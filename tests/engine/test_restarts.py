"""Each row of the table of restarts has a problem that is solved with it, and is not solved without it.

Nothing is patched to reach a restart. Most answer a loss of accuracy, and whether that happens on given data depends on
the processor's rounding. So each case is a family of problems, indexed by a seed, and one member has to need the row.
"""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from sdpadmm import Problem
from sdpadmm.cli import main
from sdpadmm.cones import PSD, Free
from sdpadmm.engine import restarts

from ..helpers.cvxpy_solving import solved
from ..helpers.planted_problems import certified, cycle, unit, verified

SEEDS = range(60)  # at least a fifth of each family needs its restart, so the first few seeds usually find one
CASES = {}


def needs(name):
    """Register a family. It solves its member for a seed, and returns the result and a check of a right answer."""
    return lambda family: CASES.setdefault(name, family)


def solved_to(value, problem, rel=1e-4, **settings):
    """The check allows for rounding in recomputing the residuals, as these problems have huge multipliers."""
    result = sdpadmm.solve(problem, **settings)
    return result, lambda: verified(problem, result, value, 100 * settings.get("tol", 1e-6), rel)


def band(n, width):
    return [(i, j) for i in range(n) for j in range(i, min(n, i + width + 1))]


@needs("more rows")
def the_cut_of_an_odd_cycle(seed):
    """The triangle inequalities make the relaxation exact, but the first working set has none of them."""
    n = 5 + 2 * seed
    return solved_to(n - 1, sdpadmm.models.maxcut(cycle(n), triangles=True), method="interior")


def under_distant_caps(seed):
    """Maximise the sum of the entries of X under 2,500 inequalities v'Xv <= 1e6. Only that with v = 1 is tight."""
    vectors = np.random.default_rng(seed).uniform(0, 0.9, (2500, 4))
    vectors[0] = 1
    rows = sp.csr_array(-np.einsum("ki,kj->kij", vectors, vectors).reshape(2500, 16))
    return Problem(np.ones((4, 4)), [unit(4, 0, 0)], [1], rows, np.full(2500, -1e6), maximize=True)


@needs("all rows")
def caps_that_the_iterates_take_long_to_reach(seed):
    return solved_to(1e6, under_distant_caps(seed), max_iter=2000)


@needs("no factor")
def a_diagonal_of_very_uneven_sizes(seed, max_iter=150, **settings):
    """On a path, each edge can take its best value: X[i, j] = ±sqrt(X[i, i] X[j, j])."""
    rng, n = np.random.default_rng(seed), 60
    sizes, weights = rng.permutation(np.logspace(-6, 6, n)), rng.integers(1, 10, n - 1) / 10
    problem = Problem(np.diag(weights, 1) + np.diag(weights, -1), [unit(n, i, i) for i in range(n)], sizes)
    return solved_to(-2 * weights @ np.sqrt(sizes[1:] * sizes[:-1]), problem, tol=1e-9, max_iter=max_iter, **settings)


@needs("wider scaling")
def a_tiny_lower_bound(seed):
    """The bound sets the first scaling, but the solution is (0, 0, 15, 25)."""
    rows, lower = -np.array([[1.0, 1, 1, 1], [0, 0, -1, 1]]), (1 + seed) * 1e-11
    problem = Problem([2.0, 1, 4, 6], A_ineq=rows, b_ineq=[-40, -10], lower=lower, cones=Free(4), maximize=True)
    return solved_to(210, problem, newton=False, max_iter=1500)


@needs("balanced scaling")
def a_band_of_rank_one_with_uneven_rows(seed):
    """The given band of vv' has no other positive semidefinite completion."""
    rng, n = np.random.default_rng(seed), 25
    v, places = rng.standard_normal(n) * 10 ** rng.uniform(-3, 3, n), band(n, 1)
    rows, values, costs = [unit(n, *at) for at in places], [v[i] * v[j] for i, j in places], rng.normal(size=2 * n - 1)
    cost = sum(weight * row for weight, row in zip(costs, rows, strict=True))
    return solved_to(costs @ values, Problem(cost, rows, values), tol=1e-10, method="interior")


@needs("whole blocks")
def a_chain_with_links_of_very_uneven_lengths(seed):
    """Spread out points with given distances from each to the next. The best is to lay them on a ray."""
    rng, n = np.random.default_rng(seed), 90
    lengths = np.abs(rng.standard_normal(n)) * 10 ** rng.uniform(-2, 2, n) + 1e-3
    rows = [unit(n, 0, 0), *(unit(n, i, i) + unit(n, i + 1, i + 1) - 2 * unit(n, i, i + 1) for i in range(n - 1))]
    problem = Problem(sp.eye_array(n), rows, lengths**2, maximize=True)
    return solved_to(np.sum(lengths.cumsum() ** 2), problem, tol=1e-9, method="interior")


@needs("no congruence")
def a_minimiser_of_very_uneven_coordinates(seed):
    """The minimum of x²/2 + y² - far x - 4y is at (far, 2)."""
    far = (7 + seed) * 1e9
    problem = sdpadmm.models.quadratic_program(np.diag([1.0, 2]), [-far, -4], lower=0)
    result = sdpadmm.solve(problem)
    return result, lambda: np.testing.assert_allclose(result.solution, [far, 2], rtol=1e-6)


@needs("best scaling")
def many_blocks_with_no_interior(seed):
    """Each block has a given trace and sums to zero, so it is that trace times [[1, -1], [-1, 1]] / 2."""
    rng, count = np.random.default_rng(seed), 1200
    (a, b, c), traces = rng.uniform(-1, 3, (3, count)), rng.uniform(1, 2, count)
    rows = sp.vstack([sp.kron(sp.eye(count), [row]) for row in ([1, 0, 0, 1], [1, 1, 1, 1])], format="csr")
    costs = list(np.array([[a, b], [b, c]]).transpose(2, 0, 1))
    problem = Problem(costs, rows, np.append(traces, np.zeros(count)), cones=[PSD(2)] * count)
    return solved_to(traces @ ((a + c) / 2 - b), problem)


@needs("rounding")
def decimals_that_cancel_only_on_paper(seed):
    """With x = 0 the inequality is 0 <= 0, but its constants leave a rounding error."""
    x, y, tenths = cp.Variable(), cp.Variable(nonneg=True), 1 + seed
    model = cp.Problem(cp.Minimize(1 + y), [x == 0, x + tenths / 10 + 0.2 - (tenths + 2) / 10 <= 0])
    return solved(model), lambda: np.testing.assert_allclose(model.value, 1, rtol=1e-5)


@needs("preparation")
def equalities_that_contradict_each_other(seed):
    problem = Problem(np.eye(3), [np.eye(3), np.zeros((3, 3))], [1, 1 + seed])
    result = sdpadmm.solve(problem)
    return result, lambda: certified(problem, result, "farkas")


@needs("no symmetry")
def a_ring_whose_asymmetry_hides_behind_a_large_constant(seed):
    """As the trace is 1, the 1e12 only adds a constant. Next to it, the diagonal's other part looks like rounding."""
    n = 100
    ring = np.roll(np.eye(n), 1, axis=0)
    diagonal = 1e12 + np.random.default_rng(seed).uniform(0, 0.5, n)
    problem = Problem(1 + ring + ring.T + np.diag(diagonal), [np.eye(n)], [1], lower=0)
    return solved_to(1e12, problem, rel=1e-8, tol=1e-9, decompose=False)


def with_rows_of_a_new_size(seed):
    """A solver that has solved a problem, and rows that force X[1, 1] >= 1 by X[0, 1] = 1e-4 and X[0, 0] <= 1e-8."""
    noise = np.random.default_rng(seed).integers(-9, 10, (4, 4))
    problem = Problem(np.eye(4) + (noise + noise.T) / 100, [unit(4, 3, 3)], [1])
    solver = sdpadmm.Solver(problem, newton=False, max_iter=20000)
    solver.solve()
    return solver, problem, ([unit(4, 0, 1), -unit(4, 0, 1), -unit(4, 0, 0)], [1e-4, -1e-4, -1e-8])


@needs("new analysis")
def added_rows_that_the_first_scaling_does_not_suit(seed):
    solver, problem, rows = with_rows_of_a_new_size(seed)
    solver.add_inequalities(*rows)
    result, problem = solver.solve(), problem.with_inequalities(*rows)
    return result, lambda: verified(problem, result, sdpadmm.solve(problem).objective, rel=1e-2)


@needs("cold start")
def removed_rows_whose_scaling_comes_with_the_warm_start(seed):
    solver, problem, rows = with_rows_of_a_new_size(seed)
    ids = solver.add_inequalities(*rows)
    solver.solve()
    solver.remove_inequalities(ids)
    result = solver.solve()
    return result, lambda: verified(problem, result, 1 / np.linalg.inv(problem.C)[3, 3])


@needs("feasible point")
def an_improving_ray_and_no_feasible_point(seed):
    problem = Problem(-unit(3, 0, 0), [unit(3, 1, 1), unit(3, 2, 2), unit(3, 1, 2)], [1, 1, 1.1 + seed])
    result = sdpadmm.solve(problem)
    return result, lambda: certified(problem, result, "farkas")


@pytest.mark.parametrize("name", [row.name for row in restarts.RESTARTS])
def test_some_problem_is_solved_only_thanks_to_the_restart(name, monkeypatch):
    if name == "preparation" and not sdpadmm.compiled:
        pytest.skip("only the compiled kernels make a first try without presolve")

    def needs_it(seed):
        result, check = CASES[name](seed)
        if name not in result.restarts or not result.status.conclusive:
            return False
        check()
        with monkeypatch.context() as patch:
            patch.setattr(restarts, "RESTARTS", [row for row in restarts.RESTARTS if row.name != name])
            return CASES[name](seed)[0].status != result.status

    assert any(map(needs_it, SEEDS))


def test_a_limit_just_after_a_restart_returns_the_best_point_before_it():
    def errors_around_the_restart(seed):
        result, _ = a_diagonal_of_very_uneven_sizes(seed, callback=(seen := []).append)
        if "no factor" not in result.restarts:
            return None
        first = next(k for k, progress in enumerate(seen) if progress.phase != seen[0].phase)
        limits = seen[first - 1].iteration, seen[first].iteration
        before, after = (a_diagonal_of_very_uneven_sizes(seed, max_iter=limit)[0] for limit in limits)
        return max(before.eta, before.gap), max(after.eta, after.gap)

    before, after = next(filter(None, map(errors_around_the_restart, SEEDS)))
    assert after <= 2 * before


def test_the_manual_lists_the_restarts_in_order():
    section = (Path(__file__).parents[2] / "docs/phases.md").read_text().partition("## Restarts")[2]
    names = [line.split("`")[1] for line in section.splitlines() if line.startswith("| `")]
    assert names[: len(restarts.RESTARTS)] == [row.name for row in restarts.RESTARTS]


def test_a_solve_that_never_starts_over_names_no_restart():
    result = sdpadmm.solve(Problem(np.diag([1.0, 2]), [np.eye(2)], [1]))
    assert result.restarts == () and "restarts" not in str(result)


def test_a_restart_is_shown_as_it_fires_and_is_kept_in_a_saved_result(capsys, tmp_path):
    result = sdpadmm.solve(under_distant_caps(0), verbose=True)
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("restart")]
    assert result.restarts == ("all rows",) and lines[-1].split(maxsplit=1) == ["restarts", "all rows"]
    assert "all rows, at iteration" in lines[0] and "working set" in lines[0]
    result.save(tmp_path / "result.npz")
    assert sdpadmm.Result.load(tmp_path / "result.npz").restarts == result.restarts


def test_the_command_line_names_the_restarts(tmp_path, capsys):
    (path := tmp_path / "unbounded.dat-s").write_text("1\n1\n1\n-1\n1 1 1 1 1\n")  # minimise -x subject to x >= 0
    main(["solve", str(path), "--json"])
    line = json.loads(capsys.readouterr().out)
    assert line["status"] == "unbounded" and "feasible point" in line["restarts"]
