"""Rounding noise is dropped and reported, and small data are kept."""

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative

from ..helpers.cvxpy_solving import has_value, solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, random_block, unit, verified

DROPPED = "Rounding noise was dropped"
RESIDUE = 0.1 + 0.2 - 0.3


@each_route
@pytest.mark.parametrize("order", [3, 6])
def test_a_computed_hermitian_observable_adds_no_imaginary_constraint(order, newton):
    rng = np.random.default_rng(order)
    U = np.linalg.eigh(random_block(rng, Hermitian(order)))[1]
    levels = np.arange(2.0, order + 2)
    observable = U @ np.diag(levels) @ U.conj().T
    if np.array_equal(observable, observable.conj().T):  # some BLAS round both triangles alike
        observable[0, 1] += 4e-16
    assert 0 < np.abs(observable - observable.conj().T).max() < 1e-14
    X = cp.Variable((order, order), hermitian=True)
    model = cp.Problem(cp.Maximize(cp.real(cp.trace(X))), [X >> 0, cp.trace(observable @ X) == 5])
    assert DROPPED in has_value(model, 5 / levels[0], newton=newton).message


@each_route
@pytest.mark.parametrize("side", [0.0, 3e-17])
@pytest.mark.parametrize("kind", ["equality", "inequality"])
def test_a_row_of_noise_is_dropped(kind, side, newton):
    C = random_block(np.random.default_rng(1), PSD(5))
    noise = -2e-17 * np.eye(5)  # as a constraint, it would contradict the trace
    if kind == "equality":
        problem = sdpadmm.Problem(C, [np.eye(5), noise], [1, side])
    else:
        problem = sdpadmm.Problem(C, [np.eye(5)], [1], [noise], [side])
    result = verified(problem, sdpadmm.solve(problem, newton=newton), np.linalg.eigvalsh(C)[0])
    assert f"{DROPPED}: 1 row" in result.message


@each_route
def test_an_empty_row_with_a_side_of_noise_is_no_contradiction(newton):
    problem = sdpadmm.Problem(np.diag([4.0, 2, 7]), [np.eye(3), np.zeros((3, 3))], [3, RESIDUE])
    result = verified(problem, sdpadmm.solve(problem, newton=newton), 6)
    assert f"{DROPPED}: 1 right-hand side" in result.message


@each_route
def test_a_constant_entry_may_equal_its_value_up_to_rounding(newton):
    a, b, c = cp.Variable(), cp.Variable(), cp.Variable()
    X = cp.bmat([[0.7, a, b], [a, c, 0], [b, 0, 0.7]])
    assert 0.1 * 7 != 0.7
    model = cp.Problem(cp.Maximize(3 * a + 4 * b), [X >> 0, cp.diag(X) == 0.1 * 7])
    assert DROPPED in has_value(model, 0.7 * 5, newton=newton).message


@each_route
def test_an_empty_row_with_a_real_side_is_infeasible(newton):
    problem = sdpadmm.Problem(np.eye(3), [np.eye(3), np.zeros((3, 3))], [3, 1e-3])
    assert sdpadmm.solve(problem, newton=newton).status == "infeasible"


@each_route
@pytest.mark.parametrize("factor", [1e-8, 1e-9])
@pytest.mark.parametrize("kind", ["equality", "inequality"])
def test_a_row_scaled_far_down_still_binds(kind, factor, newton):
    C, row, side = np.diag([1.0, 2, 5]), factor * unit(3, 2, 2), factor / 4
    if kind == "equality":
        problem = sdpadmm.Problem(C, [np.eye(3), row], [1, side])
    else:
        problem = sdpadmm.Problem(C, [np.eye(3)], [1], [row], [side])
    result = verified(problem, sdpadmm.solve(problem, newton=newton), 2)
    assert result.X[2, 2] == pytest.approx(0.25, abs=1e-5)
    assert DROPPED not in result.message


@each_route
@pytest.mark.parametrize("factor", [1e-8, 1e-9])
def test_a_row_scaled_far_down_still_binds_through_cvxpy(factor, newton):
    X = cp.Variable((3, 3), PSD=True)
    constraints = [cp.trace(X) == 1, factor * (X[2, 2] - X[0, 0]) == factor / 2]
    model = cp.Problem(cp.Minimize(cp.diag(X) @ [1, 4, 5]), constraints)
    assert DROPPED not in has_value(model, 4, newton=newton).message
    assert np.diag(X.value) == pytest.approx([0.25, 0, 0.75], abs=1e-4)


@pytest.mark.parametrize("noise", [0.0, 1e-16])
@pytest.mark.parametrize("seed", range(3))
def test_a_column_of_noise_with_a_real_cost_hides_no_ray(seed, noise):
    """Raising x[0] only costs. The other entries can grow together, and gain."""
    rng = np.random.default_rng(seed)
    A, c = rng.standard_normal((3, 7)), rng.standard_normal(7)
    A = np.column_stack([noise * rng.standard_normal(3), A - A.mean(axis=1, keepdims=True)])
    c = np.append([1.0], c - c.mean() - 0.1)
    problem = sdpadmm.Problem(c, A, A @ rng.uniform(1, 2, 8), cones=NonNegative(8))
    certified(problem, sdpadmm.solve(problem, max_iter=2000), "ray")


@pytest.mark.parametrize("noise", [0.0, 1.0], ids=["clean", "noisy"])
def test_a_column_of_noise_hides_no_ray_among_mixed_units(noise):
    A = np.array(
        [
            [-79, -1.2e-17 * noise, -0.022, 4.9e-4, -1.6e-5, 0.092, -0.15, -42],
            [96_000, -2.5e-14 * noise, -9, 0.14, 0, 0, -8.6, 2900],
            [-2700, -1e-16 * noise, -0.57, 0.033, 0, 0, -17, -14_000],
        ]
    )
    c = [np.array([1300, 1.2, -0.013, -1.4e-3, -6.9e-5, -0.22]), np.array([-0.33, 790])]
    problem = sdpadmm.Problem(c, A, [0.019, -27, 57], cones=[NonNegative(6), Free(2)])
    certified(problem, sdpadmm.solve(problem, max_iter=2000), "ray")


def rates():
    """Differences of numbers near 1, which have few bits."""
    return 1 - np.array([1 - 2e-9, 1 - 5e-9, 1 - 7e-9])


@each_route
@pytest.mark.parametrize("kind", ["inequality", "equality", "balance"])
@pytest.mark.parametrize("front", ["native", "cvxpy"])
def test_a_row_of_small_differences_is_data(front, kind, newton):
    """All of the allowance goes to the first entry, or else the first two are in a fixed ratio."""
    weights, row, side, value = np.array([3e3, 2e3, 5e3]), rates(), 12 * rates()[0], 12
    if kind == "balance":
        row, side, value = rates() * [1, -1, 1], 0.0, 1.9e5 * 7 / 19e3
    if front == "native":
        rows = ([-weights, -row], [-1.9e5, -side]) if kind == "inequality" else ([-weights], [-1.9e5])
        equal = (None, None) if kind == "inequality" else ([row], [side])
        problem = sdpadmm.Problem(np.ones(3), *equal, *rows, cones=NonNegative(3), maximize=True)
        result = verified(problem, sdpadmm.solve(problem, newton=newton), value)
    else:
        y = cp.Variable(3, nonneg=True)
        small = row @ y <= side if kind == "inequality" else row @ y == side
        result = has_value(cp.Problem(cp.Maximize(cp.sum(y)), [weights @ y <= 1.9e5, small]), value, newton=newton)
    assert DROPPED not in result.message


@pytest.mark.parametrize("nonneg", [True, False])
def test_a_small_column_in_single_precision_is_data(nonneg):
    B, y = np.float32([[3e5, 2e-7], [1e5, 7e-7], [2e5, 4e-7]]), cp.Variable(2, nonneg=nonneg)
    model = cp.Problem(cp.Minimize(0), [B @ y >= 6, y[0] <= 1e-6])
    assert DROPPED not in has_value(model, 0).message
    assert (B.astype(float) @ y.value >= 6 - 1e-4).all()


def ill_conditioned(rng, cone, condition):
    U = np.linalg.eigh(random_block(rng, cone))[1]
    return U * np.geomspace(2, 2 * condition, cone.order) @ U.conj().T


@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("spelling", ["complex", "by parts"])
def test_an_imaginary_part_well_above_rounding_is_noise(spelling, condition):
    inverse = np.linalg.inv(ill_conditioned(np.random.default_rng(0), Hermitian(4), condition))
    X = cp.Variable((4, 4), hermitian=True)
    level = cp.trace(inverse @ X)
    rows = [level == 1] if spelling == "complex" else [cp.imag(level) == 0, cp.real(level) == 1]
    assert DROPPED in has_value(cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, *rows]), 2).message


def test_the_symmetry_of_a_congruence_with_an_inverse_is_an_identity():
    inverse = np.linalg.inv(ill_conditioned(np.random.default_rng(1), PSD(4), 1e4))
    X = cp.Variable((4, 4), PSD=True)
    image = inverse @ X @ inverse
    has_value(cp.Problem(cp.Minimize(cp.trace(X)), [image == image.T, cp.trace(image) == 1]), 4)


@pytest.mark.parametrize(
    ("constraint", "named"),
    [
        (lambda x: 2e-19 * x[0] + 3e-19 * x[1] <= 4e-19, "1 row"),
        (lambda x: x[0] + 1e-17 * x[2] >= 20, "1 column"),
    ],
)
def test_what_is_dropped_and_then_broken_is_a_warning(constraint, named):
    x = cp.Variable(3, nonneg=True)
    model = cp.Problem(cp.Maximize(x[0] + x[1]), [x[0] + 2 * x[1] <= 10, constraint(x)])
    with pytest.warns(UserWarning, match=f"dropped.*{named}"):
        assert DROPPED in solved(model).message


def test_what_is_dropped_and_holds_anyway_is_no_warning():
    x = cp.Variable(2, nonneg=True)
    model = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] + 2 * x[1] <= 10, 2e-19 * x[0] + 3e-19 * x[1] <= 9e-18])
    assert DROPPED in has_value(model, 10).message


def test_slow_rates_that_cancel_against_ones_are_data():
    T, q = np.eye(2) + 2.0**-36 * np.array([[-3, 3], [1, -1]]), cp.Variable(2, nonneg=True)
    has_value(cp.Problem(cp.Maximize(q[0]), [T.T @ q == q, cp.sum(q) == 1]), 0.25)
