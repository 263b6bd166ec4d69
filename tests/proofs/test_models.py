"""Proofs from the relaxations of the combinatorial models, at any stop."""

from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from sdpadmm import Solver, models, solve

from ..helpers.planted_problems import cycle
from ..tree.enumerated import box_minimum, weights
from .truth import contents, is_true, optimum_of

MODELS = {
    "maxcut": lambda W, rng: models.maxcut(W),
    "triangles": lambda W, rng: models.maxcut(W, triangles=True),
    "biq": lambda W, rng: models.biq(W - np.diag(W[0])),
    "biq_plus": lambda W, rng: models.biq_plus(W - np.diag(W[0])),
    "theta": lambda W, rng: models.theta(np.median(W) < W),
    "theta_plus": lambda W, rng: models.theta_plus(np.median(W) < W, complement=True),
    "qap": lambda W, rng: models.qap(W[:4, :4], rng.integers(-2, 9, W[:4, :4].shape)),
    "kmeans": lambda W, rng: models.kmeans(W[:5, :2] + 1000, min(2, len(W))),
    "fap": lambda W, rng: models.fap(W[:5, :5], weights("sparse", len(W[:5]), rng) > 4, 3),
}


@pytest.mark.parametrize("limit", [{}, {"max_iter": 3}, {"time_limit": 0}], ids=["solved", "early", "at once"])
@pytest.mark.parametrize("name", MODELS)
def test_the_bound_and_the_solution_are_proved(name, limit):
    rng = np.random.default_rng(0)
    for kind, n in (("signed", 6), ("fractional", 6), ("zero", 3), ("huge", 4), ("tiny", 5), ("ties", 1)):
        result = solve(MODELS[name](W := weights(kind, n, rng), rng), certify=True, **limit)
        proof, statement = result.proof, contents(result.proof)["statement"]
        assert is_true(proof, optimum_of(statement), result.maximize)
        value, bound, sign = (proof.lower, proof.upper, -1) if result.maximize else (proof.upper, proof.lower, 1)
        assert float(value) == pytest.approx(result.solution_value, rel=1e-9, abs=1e-11)
        assert result.bound is None or sign * (result.bound - bound) <= 1e-8 * max(
            abs(result.bound), np.abs(W).max(), 1e-3
        )


def test_a_relaxations_proof_holds_for_the_relaxation_too():
    proof = solve(models.theta(cycle(5)), certify=True).proof
    assert proof.lower == 2 and 5 <= proof.upper**2 < 5.0001


@pytest.mark.parametrize("third", [Fraction(1, 3), Decimal("0.3"), 10**20 + 1])
def test_the_callers_own_numbers_are_proved_about(third):
    W, exact = np.array([[0, third], [third, 0]], object), Fraction(third)
    for graph in (W, W.tolist(), nx.Graph([(0, 1, {"weight": third})])):
        assert solve(models.maxcut(graph), certify=True).proof.lower == exact
    assert solve(models.biq(-W), certify=True).proof.upper == -2 * exact
    assert solve(models.qap(W, W), certify=True).proof.upper == 2 * exact**2
    assert solve(models.kmeans(W, 1), certify=True).proof.upper == exact**2
    assert (
        solve(models.fap((1 - np.eye(3, dtype=int)).astype(object) * third, None, 2), certify=True).proof.upper == exact
    )


def test_frequencies_that_cannot_be_kept_apart_are_proved_so():
    result = solve(models.fap(np.zeros((3, 3)), 1 - np.eye(3), 2), certify=True)
    assert result.status == "infeasible" and result.proof.infeasible


@pytest.mark.parametrize("limit", [{}, {"max_iter": 3}], ids=["solved", "early"])
@pytest.mark.parametrize(("low", "high", "total"), [(0, 1, None), (-2, 3, 1.5), (1000.1, 1001.3, None), (0, None, 1)])
def test_a_continuous_quadratic_program_is_enclosed(low, high, total, limit):
    rng = np.random.default_rng(0)
    Q, c, rows = weights("signed", 4, rng), rng.integers(-5, 6, 4), () if total is None else (np.ones((1, 4)), [total])
    result = solve(models.quadratic_program(Q, c, *rows, lower=low, upper=high), certify=True, **limit)
    optimum = box_minimum(Q, c, low, high or 1, *map(np.array, rows))
    assert result.proof.lower - 1e-13 * abs(optimum) <= optimum <= result.proof.upper + 1e-13 * abs(optimum)
    assert result.bound - result.proof.lower <= 1e-8 * abs(result.bound)
    assert float(result.proof.upper) == pytest.approx(result.solution_value, rel=1e-7)


@pytest.mark.parametrize("far", [100, 10**6, 10**7])
def test_a_narrow_range_far_from_zero_loses_no_digits(far):
    problem = models.quadratic_program(
        [[2]], [-2 * far], offset=far**2, lower=far + 0.1, upper=far + 1.3, maximize=True
    )
    proof = solve(problem, certify=True).proof
    assert proof.lower <= (Fraction(far + 1.3) - far) ** 2 <= proof.upper < 1.69001


def test_a_point_is_moved_inside_a_ball_but_cannot_be_put_on_a_sphere():
    arguments = {"Q": np.zeros((2, 2)), "c": [1, 1]}
    ball = solve(models.quadratic_program(**arguments, quadratic_ineq=[(-2 * np.eye(2), None, -3)]), certify=True).proof
    assert ball.upper < 0 and 5.9999 < ball.upper**2 <= 6 <= ball.lower**2 < 6.0001
    sphere = solve(models.quadratic_program(**arguments, quadratic_eq=[(2 * np.eye(2), None, 3)]), certify=True)
    assert sphere.proof.upper is None and 6 <= sphere.proof.lower**2 < 6.0001 and "No upper bound" in sphere.message


def test_an_infeasible_quadratic_program_is_proved_so():
    rows = {"A_ineq": [[1, 1, 1], [-1, -1, -1]], "b_ineq": [2, -1]}
    assert solve(models.quadratic_program(np.eye(3), **rows, binary=True), certify=True).proof.infeasible


def test_a_model_that_was_changed_is_proved_as_a_cone_program():
    solver = Solver(models.maxcut(1 - np.eye(3)), certify=True)
    solver.add_inequalities([np.ones((3, 3))], [1])
    result = solver.solve()
    assert 2 - 1e-6 < result.proof.lower <= 2 <= result.proof.upper < 2 + 1e-6 and "15th digit" in result.message


def test_too_large_a_matrix_leaves_only_the_solution_proved(monkeypatch):
    monkeypatch.setattr("sdpadmm.proofs.checker.MOST_ORDER", 4)
    result = solve(models.maxcut(cycle(5)), certify=True)
    assert (result.proof.lower, result.proof.upper) == (4, None) and "limit is 4" in result.message
