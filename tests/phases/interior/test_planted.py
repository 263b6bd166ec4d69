"""The interior-point method alone: values, duals and certificates in every cone."""

import numpy as np
import pytest

import sdpadmm
from benchmarks.harness.accuracy import flat
from sdpadmm.cones import PSD, Exponential, Free, Hermitian, NonNegative, Power, SecondOrder

from ...helpers.planted_problems import ALL_CONES, certified, complementary, dot, plant, random_block, unit, verified

TOL = 1e-8
CONES = {
    "non-negative": [NonNegative(12)],
    "second-order": [SecondOrder(9)],
    "PSD": [PSD(6)],
    "Hermitian": [Hermitian(4)],
    "exponential": [Exponential(4)],
    "power": [Power([0.15, 0.5, 0.7, 0.9])],
    "free and non-negative": [Free(3), NonNegative(8)],
    "stacked": [PSD(3), PSD(2), PSD(3), SecondOrder(3), SecondOrder(3), PSD(1)],
    "all": list(ALL_CONES),
}
each_mixture = pytest.mark.parametrize("cones", CONES.values(), ids=CONES)


def by_interior(problem):
    return sdpadmm.solve(problem, method="interior", tol=TOL)


def accurate(problem, value):
    result = verified(problem, by_interior(problem), tol=TOL)
    assert result.phase == "interior"
    assert (result.objective, result.dual_objective) == pytest.approx((value, value), rel=10 * TOL, abs=10 * TOL)
    return result


def combined(weights, rows):
    return [
        sum(weight * block for weight, block in zip(weights, blocks, strict=True)) for blocks in zip(*rows, strict=True)
    ]


def inner_points(rng, cones):
    """Means of points on the boundary of the cones, and of their duals."""
    pairs = [[complementary(rng, cone) for cone in cones] for _ in range(12)]
    return [combined([1 / 12] * 12, [[pair[side] for pair in blocks] for blocks in pairs]) for side in (0, 1)]


@each_mixture
@pytest.mark.parametrize(
    "terms",
    [{}, {"inequalities": 5}, {"bounds": True}, {"Q": "weights"}, {"inequalities": 4, "bounds": True, "Q": "operator"}],
    ids=["equalities", "inequalities", "bounds", "Q", "everything"],
)
def test_the_planted_value_is_reached(cones, terms):
    planted = plant(31, cones, 6, **terms)
    assert accurate(planted.problem(), planted.value).iterations < 60


@each_mixture
def test_a_unique_solution_and_its_multipliers_are_recovered(cones):
    """With a strongly convex objective X is unique, and with few rows so are y and S."""
    rng = np.random.default_rng(32)
    X, S = map(list, zip(*(complementary(rng, cone) for cone in cones), strict=True))
    rows, y = [[random_block(rng, cone) for cone in cones] for _ in range(2)], np.array([0.7, 1.3])
    C, b = combined([*y, 1, -1], [*rows, S, X]), [dot(row, X) for row in rows]
    problem = sdpadmm.Problem(C, rows[:1], b[:1], rows[1:], b[1:], Q=sdpadmm.quadratic.Identity(), cones=cones)
    result = accurate(problem, dot(C, X) + dot(X, X) / 2)
    close = 5 * TOL**0.5  # along a curved boundary, the objective sees only the square of an error
    assert flat(result.X) == pytest.approx(flat(X), abs=close)
    assert flat(result.S) == pytest.approx(flat(S), abs=close)
    assert [*result.y_eq, *result.y_ineq] == pytest.approx(y, abs=close)


@pytest.mark.parametrize("name", ["exponential", "power", "all"])
def test_no_path_jams_at_the_boundary_of_a_three_dimensional_cone(name):
    problems = [plant(seed, CONES[name], 6).problem() for seed in range(15)]
    assert [seed for seed, problem in enumerate(problems) if by_interior(problem).status != "optimal"] == []


def test_free_variables_alone_solve_a_linear_system():
    rng = np.random.default_rng(33)
    A, x, y = rng.standard_normal((5, 5)), rng.standard_normal(5), rng.standard_normal(5)
    result = accurate(sdpadmm.Problem(y @ A, A, A @ x, cones=Free(5)), y @ A @ x)
    assert pytest.approx(x, abs=1e-7) == result.X
    assert result.y_eq == pytest.approx(y, abs=1e-7)


@each_mixture
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_infeasibility_is_certified(cones, kind):
    rng = np.random.default_rng(34)
    rows = [[random_block(rng, cone) for cone in cones] for _ in range(4)]
    y, b = rng.uniform(0.5, 2, 4), rng.standard_normal(4)
    S = inner_points(rng, cones)[1]
    rows.append(combined([*-y, -1], [*rows, S]))  # (y, 1) is a ray
    problem = sdpadmm.Problem(S, **{f"A_{kind}": rows, f"b_{kind}": [*b, 1 - b @ y]}, cones=cones)
    result = by_interior(problem)
    assert (result.status, result.phase) == ("infeasible", "interior")
    certified(problem, result, "farkas")
    proof = result.certificate
    error = flat(proof.S) + problem.A_eq.T @ proof.y_eq + problem.A_ineq.T @ proof.y_ineq
    assert np.linalg.norm(error) <= TOL * (1 + np.linalg.norm(flat(proof.S)))


@each_mixture
def test_unboundedness_is_certified(cones):
    rng = np.random.default_rng(35)
    ray, point = inner_points(rng, cones)[0], inner_points(rng, cones)[0]

    def with_slope(slope):
        row = [random_block(rng, cone) for cone in cones]
        return combined([1, (slope - dot(row, ray)) / dot(ray, ray)], [row, ray])

    rows = [with_slope(0) for _ in range(4)]
    problem = sdpadmm.Problem(with_slope(-1), rows, [dot(row, point) for row in rows], cones=cones)
    result = by_interior(problem)
    assert (result.status, result.phase) == ("unbounded", "interior")
    certified(problem, result, "ray")
    found = flat(result.certificate.X)
    assert np.linalg.norm((problem.A_eq.conj() @ found).real) <= TOL * (1 + np.linalg.norm(found))


def test_bounds_that_contradict_the_cone_are_certified():
    problem = sdpadmm.Problem(np.eye(3), [np.eye(3)], [2], lower=0.8 * (1 - np.eye(3)))
    certified(problem, by_interior(problem), "farkas")


def test_a_ray_in_the_null_space_of_q_is_certified():
    Q = sdpadmm.quadratic.Weights(np.array([1.0, 0, 0]))
    problem = sdpadmm.Problem(np.array([-5.0, -2, 1]), [np.array([1.0, 1, -1])], [1], Q=Q, cones=NonNegative(3))
    result = by_interior(problem)
    certified(problem, result, "ray")
    assert pytest.approx([0, 1, 1], abs=1e-6) == result.certificate.X


def with_dependent_rows(planted, error):
    rows, b = planted.data["A_eq"], planted.data["b_eq"]
    weights = np.linspace(-1, 2, len(b))
    return planted.problem(A_eq=[*rows, rows[0], combined(weights, rows)], b_eq=[*b, b[0], weights @ b + error])


@each_mixture
def test_dependent_rows_change_nothing(cones):
    planted = plant(36, cones, 6)
    accurate(with_dependent_rows(planted, 0), planted.value)


@each_mixture
def test_dependent_rows_that_disagree_are_certified(cones):
    problem = with_dependent_rows(plant(36, cones, 6), 0.5)
    certified(problem, by_interior(problem), "farkas")


def test_more_free_variables_than_rows():
    planted = plant(37, [Free(7), PSD(3)], 4)
    accurate(planted.problem(), planted.value)


@pytest.mark.parametrize(
    "pinning",
    [
        {"A_eq": [np.eye(4), unit(4, 0, 0)], "b_eq": [1, 0]},
        {"A_eq": [np.eye(4), np.diag([0.0, 1, 1, 1])], "b_eq": [1, 1]},
        {"A_eq": [np.eye(4)], "b_eq": [1], "A_ineq": [-unit(4, 0, 0)], "b_ineq": [0]},
        {"A_eq": [np.eye(4)], "b_eq": [1], "upper": np.where(unit(4, 0, 0), 0, np.inf)},
    ],
    ids=["a row", "a difference of rows", "an inequality", "a bound"],
)
def test_an_empty_interior(pinning):
    """Each forces the first row of X to zero. The cost does not couple it, so the dual optimum is attained."""
    C = random_block(np.random.default_rng(38), PSD(4))
    C[0], C[:, 0], C[0, 0] = 0, 0, -10
    accurate(sdpadmm.Problem(C, **pinning), np.linalg.eigvalsh(C[1:, 1:])[0])


def test_opposite_inequalities_act_as_an_equality():
    planted = plant(39, [PSD(4), SecondOrder(3)], 5)
    rows, b = planted.data["A_eq"], planted.data["b_eq"]
    both = [*rows, *(combined([-1], [row]) for row in rows)]
    accurate(planted.problem(A_eq=None, b_eq=None, A_ineq=both, b_ineq=[*b, *-b]), planted.value)
