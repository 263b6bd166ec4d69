"""Cone programs with integers: what propagation, implied integrality, probing and branching must keep true."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm.cvxpy  # noqa: F401
from sdpadmm.linalg import csr
from sdpadmm.models.qp.ranges import tightened

from .enumerated import bits, proved

seeded = given(seed=st.integers(0, 10**6))


def searched(objective, rules=(), **options):
    (model := cp.Problem(objective, list(rules))).solve(solver="SDPADMM", **options)
    if model.status == "optimal":
        assert max([0, *(np.max(rule.violation()) for rule in rules)]) < 1e-4
    return model.solver_stats.extra_stats


def lattice(n, low, high):
    return np.array(list(itertools.product(range(low, high + 1), repeat=n)), float)


@pytest.mark.parametrize("loss", [cp.norm1, cp.norm2, cp.norm_inf, cp.sum_squares])
def test_an_optimum_of_zero_is_proved_without_the_whole_tree(loss):
    rng, z, u = np.random.default_rng(0), cp.Variable(24, boolean=True), cp.Variable(3)
    A = rng.integers(1, 99, (3, 24)) / 10
    result = searched(cp.Minimize(loss(A @ z + u - A.sum(axis=1) / 2)), [cp.abs(u) <= 7.3], node_limit=300)
    assert result.status == "optimal" and abs(result.solution_value) < 1e-7


def test_a_slack_that_can_be_zero_takes_one_node():
    z, s = cp.Variable(20, boolean=True), cp.Variable(nonneg=True)
    assert proved(searched(cp.Minimize(s), [np.arange(1, 21) / 10 @ z + s >= 10.5]), 0, 1e-4).nodes == 1


# Each is infinite at n = 0, where the cone program is only weakly infeasible.
BARRIERS = {
    "second order": (cp.inv_pos, lambda n: 1 / n),
    "exponential": (lambda n: -cp.log(n), lambda n: -np.log(n)),
    "entropy": (lambda n: cp.rel_entr(2, n), lambda n: 2 * np.log(2 / n)),
    "power": (lambda n: cp.power(n, -0.3, approx=False), lambda n: n**-0.3),
    "matrix": (lambda n: cp.hstack([cp.matrix_frac(e, cp.diag(n)) for e in np.eye(3)]), lambda n: 1 / n),
}


@pytest.mark.parametrize("step", [1, 0.1])
@pytest.mark.parametrize("name", BARRIERS)
def test_points_outside_a_domain_do_not_hold_the_bound(name, step):
    (atom, value), n, costs = BARRIERS[name], cp.Variable(3, integer=True), np.array([1, 40, 900])
    points = lattice(3, 1, 10)
    best = (value(step * points[points.sum(axis=1) <= 12]) @ costs).min()
    proved(searched(cp.Minimize(costs @ atom(step * (n - 3))), [cp.sum(n) <= 21]), best, 1e-4)


def test_a_model_with_no_point_in_its_domain_is_infeasible():
    z = cp.Variable(2, boolean=True)
    assert searched(cp.Minimize(cp.sum(cp.inv_pos(z))), [cp.sum(z) <= 1]).status == "infeasible"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # CVXPY divides by 0 to evaluate the objective
def test_the_edge_of_a_domain_can_be_the_optimum():
    z, x = cp.Variable(2, boolean=True), cp.Variable(2)
    costs = cp.quad_over_lin(x[0], z[0]) + cp.quad_over_lin(x[1], z[1]) + [5, 0.5] @ z - 2 * cp.sum(x)
    proved(searched(cp.Minimize(costs)), -0.5, 1e-4)


def test_the_largest_of_whole_numbers_is_whole():
    works = cp.Variable((7, 9), boolean=True)
    result = searched(cp.Minimize(cp.max(cp.sum(works, axis=0))), [cp.sum(works, axis=1) >= 4], node_limit=200)
    assert result.solution_value == result.bound == 4


def test_tied_bounds_are_settled_by_depth():
    sizes, z, total = np.tile([0, 0.25, 1, 2, 3, 4], 5), cp.Variable(30, boolean=True), cp.Variable()
    proved(searched(cp.Maximize(total), [total == sizes @ z, total <= 23.8], node_limit=100), 23.75)


@seeded
@settings(max_examples=25)
def test_nested_maxima_of_short_decimals_agree_with_enumeration(seed):
    """Some of their auxiliary variables lie on a grid, and others only look as if they might."""
    rng, k, points = np.random.default_rng(seed), cp.Variable(3, integer=True), lattice(3, -2, 2)
    A, B = (rng.integers(-4, 5, (3, 3)) / rng.choice([1, 1, 2, 3, 10]) for _ in "AB")
    a, b, c = rng.integers(-6, 7, (3, 3)) / rng.choice([1, 1, 4, 10], (3, 1))
    limit = np.abs(points @ B.T + b).sum(axis=1)[rng.integers(len(points))]
    values = np.abs(points @ A.T + a).max(axis=1) + 0.5 * np.maximum(points @ B.T, b).sum(axis=1) + points @ c
    best = values[np.abs(points @ B.T + b).sum(axis=1) <= limit + 1e-9].min()
    cost = cp.max(cp.abs(A @ k + a)) + 0.5 * cp.sum(cp.maximum(B @ k, b)) + c @ k
    result = searched(cp.Minimize(cost), [cp.abs(k) <= 2, cp.norm1(B @ k + b) <= limit])
    assert result.status == "optimal" and result.solution_value == pytest.approx(best, rel=1e-4, abs=1e-5)
    assert result.bound <= best + 1e-5


def test_a_variable_that_shares_its_row_with_a_continuous_one_is_not_whole():
    k, s, t = cp.Variable(integer=True), cp.Variable(), cp.Variable()
    proved(searched(cp.Minimize(t), [t >= k - s, t >= s, k >= 0.5, k <= 4]), 0.5, 1e-4)


@seeded
@settings(max_examples=8)
def test_switches_with_a_loose_big_m_agree_with_enumeration(seed):
    rng, x, z = np.random.default_rng(seed), cp.Variable(7, nonneg=True), cp.Variable(7, boolean=True)
    fixed, unit, room = rng.integers(1, 60, (3, 7)) / 10
    need, order = round(room[:3].sum(), 1), unit.argsort()
    offered = (bits(7) * room)[:, order]
    taken = np.clip(need - (offered.cumsum(axis=1) - offered), 0, offered)
    best = (taken @ unit[order] + bits(7) @ fixed)[offered.sum(axis=1) >= need - 1e-9].min()
    result = searched(cp.Minimize(unit @ x + fixed @ z), [x <= room, x <= 500 * z, cp.sum(x) >= need])
    assert result.status == "optimal" and result.solution_value == pytest.approx(best, rel=1.1e-4)
    assert result.bound <= best * (1 + 1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_least_squares_on_a_lattice_is_stopped_resumed_and_shared():
    rng, k = np.random.default_rng(2), cp.Variable(6, integer=True)
    A, b = rng.random((9, 6)), rng.standard_normal(9)
    near = np.rint(np.linalg.lstsq(A, b)[0]) + lattice(6, -3, 3)
    best, model = np.square(near @ A.T - b).sum(axis=1).min(), cp.Problem(cp.Minimize(cp.sum_squares(A @ k - b)))
    model.solve(solver="SDPADMM", node_limit=2)
    assert model.status == "user_limit" and model.solve(solver="SDPADMM") == pytest.approx(best, rel=1e-4)
    with ThreadPoolExecutor(2) as executor:
        assert model.solve(solver="SDPADMM", executor=executor) == pytest.approx(best, rel=1e-4)


def test_a_relaxation_too_weak_to_prune_is_solved_at_every_other_level(monkeypatch):
    monkeypatch.setattr("sdpadmm.tree.conic.experience._ENOUGH", 2)
    z, weights = cp.Variable(7, boolean=True), 1 + np.arange(7) / 100
    proved(
        searched(cp.Minimize(cp.norm2(cp.multiply(weights, z - 0.5)) + weights @ z / 99)),
        np.linalg.norm(weights) / 2,
        1e-4,
    )


def test_propagation_keeps_a_limit_on_one_side():
    rows = csr.from_entries([0, 0, 1, 1], [0, 2, 1, 0], [1.0, -3.0, 1.0, -2.0], (2, 3))  # x >= 3 and y >= 2 x
    lower, upper = tightened(rows, np.array([0, -np.inf]), np.full(2, np.inf), np.zeros(2, bool))
    assert lower == pytest.approx([3, 6]) and (lower <= [3, 6]).all() and np.isinf(upper).all()


@pytest.mark.parametrize("large", [1e3, 1e5, 1e6])
def test_a_nearly_whole_switch_hides_no_point_under_a_large_constant(large):
    y, z = cp.Variable(), cp.Variable(boolean=True)
    result = searched(cp.Minimize(y - large + 0.1 * z), [y >= large + 0.3 - large * z, y >= large])
    assert result.status == "optimal" and result.solution_value == pytest.approx(0.1, abs=1e-2)
