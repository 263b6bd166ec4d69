"""Proofs with `digits`, whose enclosures are that narrow."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm import Problem, Proof, models, solve

from .planted import hard, planted, root


@given(st.integers(0, 10**6))
def test_a_planted_optimum_is_enclosed(seed):
    case = planted(seed)
    proof = solve(case.problem(), digits=25, certify=True).proof
    assert proof.lower <= case.value <= proof.upper
    assert proof.upper - proof.lower <= Fraction(1, 10**25) * (abs(case.value) or 1)


def test_a_rational_face_gives_the_exact_value(tmp_path):
    C = np.array([[9, 12], [12, 16]]) * Fraction(1, 7) + np.eye(2, dtype=int) * Fraction(1, 3)
    solve(Problem(C, [np.eye(2)], [1]), digits=25, certify=True).proof.save(tmp_path / "third.proof")
    proof = Proof.load(tmp_path / "third.proof")
    assert proof.lower == proof.upper == Fraction(1, 3)


def test_an_irrational_optimum_of_a_relaxation_is_enclosed():
    step = np.roll(np.eye(5), 1, 0)
    proof = solve(models.theta(step + step.T), digits=50, certify=True).proof
    assert proof.lower**2 < 5 < proof.upper**2
    assert proof.upper - proof.lower < 1e-50


def test_a_feasible_set_with_no_interior_is_no_obstacle():
    """X e = 0 leaves a least eigenvalue on the complement of e, which is irrational."""
    problem = Problem(np.diag([0, 1, 2]), [np.eye(3), np.ones((3, 3))], [1, 0])
    proof = solve(problem, digits=25, certify=True).proof
    assert proof.lower < 1 - root(3) / 3 < proof.upper < proof.lower + Fraction(1, 10**25)


def test_an_optimum_that_is_not_attained_is_enclosed():
    proof = solve(hard(), digits=20, certify=True).proof
    assert proof.lower == 0 < proof.upper < 1e-40


def test_verdicts_are_proved():
    thin = Problem(np.eye(2), [np.eye(2)], [1], [np.diag([1, 0])], [1 + Fraction(1, 10**18)])
    assert solve(thin, digits=25, certify=True).proof.infeasible
    result = solve(Problem(np.diag([1, -1]), [np.diag([1, 0])], [1]), digits=20, certify=True)
    assert (result.status, result.proof.lower) == ("unbounded", None)
    assert result.proof.upper is not None
