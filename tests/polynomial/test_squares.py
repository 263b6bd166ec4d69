"""Sum-of-squares programs in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm.cvxpy  # noqa: F401
from sdpadmm import InputError, TooLargeError
from sdpadmm.polynomial import sos, unknown, variables

from .plain import at, polynomials

x, y = v = variables("x y")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


def solved(rules, objective=0):
    problem = cp.Problem(cp.Maximize(objective), rules)
    problem.solve(solver="SDPADMM")
    return problem


def size(p):
    return float(max(map(abs, p.terms()[1]), default=0))


def orders(rules):
    return sorted(one.shape[0] for rule in rules for one in rule.variables() if one.ndim == 2)


@settings(max_examples=20)
@given(st.lists(polynomials(2, 3, 3), min_size=1, max_size=3))
def test_a_planted_sum_of_squares_keeps_the_monomials_that_it_needs(parts):
    p = sum(at(q, v) ** 2 for q in parts)
    assert solved(rules := sos(p)).status == "optimal"
    assert size(p - sum(q**2 for q in rules.squares())) <= 1e-4 * (1 + size(p))


def test_motzkins_polynomial_is_no_sum_of_squares_but_a_multiple_is():
    assert orders(sos(MOTZKIN)) == [4]  # 1, xy, x²y and xy², of the ten monomials
    assert solved(sos(MOTZKIN)).status == "infeasible" and solved(sos(MOTZKIN * (1 + v @ v))).status == "optimal"


@pytest.mark.parametrize("p", [x**3 + 1, x * y, -1 + 0 * x, x**2 - 0.01, x**2 * y**2 + x])
def test_a_polynomial_that_can_be_negative_is_infeasible(p):
    assert solved(sos(p)).status == "infeasible"


def test_the_identity_on_a_set_can_be_read_back():
    t = cp.Variable()
    rules = sos(x * y + x - t, on=[v @ v == 1, True, y <= 0], degree=4)
    assert solved(rules, t).value == pytest.approx(-1, abs=1e-4)
    right = sum(q**2 for q in rules.squares()) + rules.multiplier(0) * (v @ v - 1) - rules.multiplier(2) * y
    assert size(x * y + x - float(t.value) - right) < 1e-4
    assert rules.multiplier(2) == sum(q**2 for q in rules.squares(2))


def test_a_lyapunov_function_falls_along_the_flow():
    flow = np.array([-x - 1.5 * x**2 - x**3 / 2 - y, 3 * x - y])
    V = unknown(v, 4, least=2)
    assert V.value is None
    assert solved([*sos(V - v @ v), *sos(-(V.diff(v) @ flow) - v @ v)], -V([1, 1])).status == "optimal"
    points = np.random.default_rng(0).uniform(-2, 2, (200, 2))
    assert (V.value(points) > 0).all() and ((V.value.diff(v) @ flow)(points) < 0).all()


def test_the_best_approximation_on_an_interval_is_chebyshevs():
    t = variables()
    p, error = unknown(t, 3), cp.Variable()
    rules = [rule for sign in (1, -1) for rule in sos(sign * (t**4 - p) + error, on=t * t <= 1)]
    assert solved(rules, -error).value == pytest.approx(-1 / 8, abs=1e-5)
    assert size(p.value - (t**2 - 1 / 8)) < 1e-3


def test_a_parameter_can_change_between_solves():
    a, t = cp.Parameter(), cp.Variable()
    problem = cp.Problem(cp.Maximize(t), sos(x**4 - x**2 * a - t))
    for a.value in (2.0, 4.0):
        assert problem.solve(solver="SDPADMM") == pytest.approx(-(a.value**2) / 4, abs=1e-4)


def test_a_sparse_polynomial_in_many_variables_gets_a_small_matrix():
    z = variables(20)
    assert orders(sos(z[0] ** 6 + z[1:] @ z[1:])) == [20]
    with pytest.raises(TooLargeError):
        sos((z**30).sum() + 1)


REFUSED = {
    "must be affine": lambda: sos(unknown(v, 1) * unknown(v, 1)),
    "only real variables": lambda: sos(variables(domain="spin") + 1),
    "known coefficients": lambda: sos(x, on=unknown(v, 1) >= 0),
    "degree": lambda: sos(x**4, degree=2),
    "beyond the range of floats": lambda: sos(10**400 * x**2),
    "no monomial": lambda: unknown(v, 1, least=2),
    "has not been solved": lambda: sos(x**2).squares(),
    "no constraint 1": lambda: sos(x**2, on=x >= 0).multiplier(1),
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_refused_with_its_cause(words):
    with pytest.raises(InputError, match=words):
        REFUSED[words]()
