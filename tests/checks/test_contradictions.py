"""A contradiction is found whichever step lies between it and the phases, and a far solution is no contradiction."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Free, NonNegative

from ..helpers.cvxpy_solving import solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, random_block, unit
from ..helpers.success_rates import share_of


def absolute_values(rng):
    """A cost and constraints, with an expression that those keep at 1 or more. So are the next four."""
    x = cp.Variable(25)
    return cp.norm1(x - rng.standard_normal(25)), [x >= 1], cp.sum(x) / 25


def slacks(rng):
    X, w, A = cp.Variable((5, 5), PSD=True), cp.Variable(24, nonneg=True), rng.uniform(0.5, 2, (24, 5))
    return cp.trace(X), [A @ cp.diag(X) - w == 1], A[0] @ cp.diag(X)


def cliques(rng):
    n, y = 150, cp.Variable(150)
    band = sp.diags_array([rng.uniform(0.5, 1, n - 1)], offsets=[1], shape=(n, n)).toarray()
    return cp.sum(y), [cp.diag(y) + band + band.T >> 0], (y[3] + y[4]) / (2 * band[3, 4])


def a_face(rng):
    X = cp.Variable((6, 6), PSD=True)
    cost = cp.trace(random_block(rng, PSD(6)) @ X)
    return cost, [cp.sum(X) == 0, cp.diag(X) == 1], -cp.sum(X[0, 1:])


def a_working_set(rng):
    X, (i, j) = cp.Variable((10, 10), PSD=True), rng.integers(0, 10, (2, 2100))
    weights = rng.uniform(0.5, 2, 2100)
    rows = cp.multiply(weights, cp.diag(X)[i]) + X[i, j] / 10 + cp.diag(X)[j] >= 1
    return cp.trace(X), [rows], weights[7] * X[i[7], i[7]] + X[i[7], j[7]] / 10 + X[j[7], j[7]]


@each_route
@pytest.mark.parametrize("step", [absolute_values, slacks, cliques, a_face, a_working_set])
def test_a_contradiction_beside_each_kind_of_step(step, newton):
    def found(case):
        seed, kind = case
        rng, y = np.random.default_rng(seed), cp.Variable(2)
        cost, constraints, at_least_one = step(rng)
        planted = {
            "through it": [at_least_one <= rng.uniform(0.2, 0.9)],
            "beside it": [y[0] + y[1] >= 1, y[0] + 2 * y[1] <= 0, y[1] >= 0],
            "a ray beside it": [y[0] <= 2 * y[1]],
        }[kind]
        model = cp.Problem(cp.Minimize(cost - y[0] * (kind == "a ray beside it")), constraints + planted)
        solved(model, newton=newton, max_iter=3000)
        assert model.status in ("unbounded" if kind == "a ray beside it" else "infeasible", "user_limit")
        return model.status != "user_limit"

    cases = st.tuples(st.integers(0, 10**6), st.sampled_from(["through it", "beside it", "a ray beside it"]))
    assert share_of(found, cases, 5) >= (0.8 if newton else 0.6)


@each_route
def test_the_ray_behind_absolute_values_is_one_of_the_stated_rows(newton):
    eye, zero = np.eye(22), np.zeros(22)
    rows = np.block([[eye, eye], [-eye, eye], [zero - 1, zero]])
    sides, lower = np.append(np.zeros(44), [-3]), np.append(zero + 0.5, zero - np.inf)
    problem = sdpadmm.Problem(np.append(zero, zero + 1), A_ineq=rows, b_ineq=sides, lower=lower, cones=Free(44))
    certified(problem, sdpadmm.solve(problem, newton=newton), "farkas")


def powers(x, t):
    return [x**4 <= t, x >= 2e4]


def repeated_squares(x, t):
    w = cp.Variable(6)
    return [w[0] == x, w[1:] >= w[:-1] ** 2, w[-1] <= t, x >= 10]


def an_exponential(x, t):
    return [cp.exp(x) <= t, x >= 400]


def a_tiny_coefficient(x, t):
    return [x + 1e-15 * t >= 1, x <= 0, x + t >= 0]


@pytest.mark.parametrize("constraints", [powers, repeated_squares, an_exponential, a_tiny_coefficient])
def test_a_solution_beyond_1e13_is_never_called_infeasible(constraints):
    x, t = cp.Variable(), cp.Variable()
    model = cp.Problem(cp.Minimize(t), constraints(x, t))
    solved(model, max_iter=300)
    assert model.status in ("optimal", "user_limit")


def test_a_ray_on_the_boundary_of_a_second_order_cone_is_a_proof():
    x, t = cp.Variable(3), cp.Variable()
    model = cp.Problem(cp.Minimize(t), [cp.norm(x) <= t, np.array([1, 2, 2]) @ x >= 3 * t + 1])
    assert solved(model).status == "infeasible"


def test_a_weakly_infeasible_problem_ends_soon():
    problem = sdpadmm.Problem([np.zeros((2, 2)), [0.0]], [[unit(2, 0, 1), None], [unit(2, 1, 1), [1.0]]], [2, 0])
    result = sdpadmm.solve(problem)
    assert problem.cones == (PSD(2), NonNegative(1))
    assert result.status == "stalled" and "nearly infeasible" in result.message and result.iterations < 5000


@pytest.mark.parametrize("slope", [0.5, -2])
def test_a_ray_on_the_edge_of_an_exponential_cone_is_a_proof(slope):
    x = cp.Variable()
    assert solved(cp.Problem(cp.Minimize(cp.logistic(x) + slope * x))).status == "unbounded"
