"""Optima in variables, against enumeration, grids, closed forms and published values."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import solve
from sdpadmm.polynomial import maximize, minimize, relaxation, variables

from .plain import DECIMALS, at, in_floats, polynomials


def finds(result, value, points):
    assert result.status == "optimal" and result.proved_optimal
    assert result.solution_value == pytest.approx(value, abs=1e-7)
    assert result.bound >= value - 1e-9 if result.maximize else result.bound <= value + 1e-9
    assert len(result.solutions) == len(points)
    assert all(any(np.allclose(point, one, atol=1e-5) for one in result.solutions) for point in points)
    return True


@given(st.data(), st.sampled_from([("binary", (0, 1)), ("spin", (-1, 1))]), polynomials(4, 3), st.booleans())
def test_a_discrete_problem_agrees_with_enumeration(data, domain, f, is_max):
    points, x, rules = list(itertools.product(domain[1], repeat=4)), variables(4, domain[0]), []
    feasible = points
    for g in data.draw(st.lists(polynomials(4, 2, 3), max_size=3)):
        limit, is_equality = at(g, data.draw(st.sampled_from(points))), data.draw(st.booleans())  # tight at a point
        rules.append(at(g, x) == limit if is_equality else at(g, x) >= limit)
        feasible = [p for p in feasible if (at(g, p) == limit if is_equality else at(g, p) >= limit)]
    result = (maximize if is_max else minimize)(at(f, x), rules, certify=True)
    assert (result.status == "infeasible") == result.proof.infeasible == (not feasible)
    if feasible:
        optimum = (max if is_max else min)(at(f, p) for p in feasible)
        assert result.proved_optimal and result.solution_value == float(optimum)
        assert all(
            tuple(point) in feasible and at(f, point.astype(int).tolist()) == optimum for point in result.solutions
        )
        assert result.bound >= float(optimum) if is_max else result.bound <= float(optimum)
        assert result.proof.lower <= optimum <= result.proof.upper <= result.proof.lower + Fraction(1, 10)


@given(st.data(), polynomials(2, 4), st.sampled_from([1, 50]), st.sampled_from([1e-2, 1e-6]), st.booleans())
def test_no_bound_passes_a_point_of_a_grid(data, f, scale, tol, as_floats):
    x, ends = variables(2), [sorted(scale * data.draw(DECIMALS) for _ in range(2)) for _ in range(2)]
    grid = list(itertools.product(*([low + (high - low) * k / 8 for k in range(9)] for low, high in ends)))
    rules = [rule for v, (low, high) in zip(x, ends, strict=True) for rule in (v >= low, v <= high)]
    rows = [(g, at(g, data.draw(st.sampled_from(grid)))) for g in data.draw(st.lists(polynomials(2, 3, 3), max_size=1))]
    f = [(exponents, Fraction(c)) for exponents, c in in_floats(f)] if as_floats else f
    result = minimize(
        at(in_floats(f) if as_floats else f, x), rules + [at(g, x) >= b for g, b in rows], tol=tol, certify=True
    )
    best = min(at(f, p) for p in grid if all(at(g, p) >= b for g, b in rows))
    assert result.bound <= float(best) and result.proof.lower <= best
    if result.proved_optimal:
        assert result.solution_value <= best + 1e-5 * max(abs(best), 3)
    for point in ([Fraction(v) for v in point] for point in result.solutions):
        assert float(at(f, point)) == pytest.approx(result.solution_value, rel=1e-7, abs=1e-7)
        assert all(low - 1e-8 * scale <= v <= high + 1e-8 * scale for v, (low, high) in zip(point, ends, strict=True))
        assert all(at(g, point) >= b - 1e-7 * scale**3 for g, b in rows)


@settings(max_examples=12)
@given(st.lists(polynomials(2, 2, 3), min_size=1, max_size=3), st.tuples(DECIMALS, DECIMALS), DECIMALS)
def test_a_planted_minimum_with_no_ranges_gets_no_false_verdict(parts, point, least):
    x = variables(2)
    result = minimize(sum((at(q, x) - at(q, point)) ** 2 for q in parts) + least, max_order=2, certify=True)
    assert result.status not in ("infeasible", "unbounded") and result.solution_value == pytest.approx(least, abs=1e-4)
    assert result.bound is None or result.bound <= float(least)
    assert result.proof.lower is None or result.proof.lower <= least


def test_the_six_hump_camel_has_two_minimisers_whose_average_is_none():
    x, y = variables(2)
    result = minimize(4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4, [x**2 + y**2 <= 9])
    assert finds(result, -1.0316284535, [(0.089842, -0.712656), (-0.089842, 0.712656)])
    assert result.moment([x, y, y * y]) == pytest.approx([0, 0, 0.712656**2], abs=1e-3)


def test_the_order_rises_until_the_optimum_is_proved():
    """Three ellipses, from "GloptiPoly" by Henrion and Lasserre. Order 1 gives -3."""
    x, y = variables(2)
    problem = -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2, [(x - 1) ** 2 <= 1, (x - y) ** 2 <= 1, (y - 3) ** 2 <= 1]
    assert finds(result := minimize(*problem), -2, [(1, 2), (2, 2), (2, 3)]) and result.order == 2
    for short in (minimize(*problem, order=1), minimize(*problem, max_order=1)):
        assert (short.status, short.proved_optimal, short.order) == ("optimal", False, 1)
        assert short.bound == pytest.approx(-3, abs=1e-4) and "not proved optimal" in short.message
    assert minimize(*problem, gap=0.6).order == 1


def test_motzkins_polynomial_is_proved_on_a_disc_and_is_never_called_unbounded():
    x, y = variables(2)
    f = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    assert finds(minimize(f, x**2 + y**2 <= 4), 0, list(itertools.product((-1, 1), repeat=2)))
    free = minimize(f, max_order=4)
    assert (free.status, free.bound, free.proved_optimal) == ("stalled", None, False)
    assert "no finite range is known for x[0], x[1]" in free.message


def test_a_quadratic_form_on_the_sphere_gives_the_extreme_eigenpair():
    x, A = variables(4), np.array([[2, 1, 0, 3], [1, -1, 2, 0], [0, 2, 1, 1], [3, 0, 1, 0]])
    values, vectors = np.linalg.eigh(A)
    assert finds(maximize(x @ A @ x, x @ x == 1), values[-1], [vectors[:, -1], -vectors[:, -1]])


def test_real_and_binary_variables_mix():
    x, b = variables(), variables(2, "binary", name="b")
    result = minimize((x - 3) ** 2 + 2 * b[0] + 7 * b[1], [x >= 0, x <= 2 * b[0] + 3 * b[1]])
    assert finds(result, 3, [(2, 1, 0)]) and repr(result.variables) == "[x, b[0], b[1]]"


@pytest.mark.parametrize(("centre", "width"), [(0, 1e-4), (1000.1, 1), (-3e5, 2e4)])
def test_a_range_of_any_size_and_place_is_scaled(centre, width):
    x = variables()
    t = (x - centre) / Fraction(width)
    result = minimize(t**4 - t**2 + t / 4, [x >= centre - width, x <= centre + width])
    best = min(np.roots([4, 0, -2, 0.25]).real)
    assert result.proved_optimal and (result.solution[0] - centre) / width == pytest.approx(best, abs=1e-6)
    assert (result.moment(x) - centre) / width == pytest.approx(best, abs=1e-3)


def test_a_minimum_that_is_small_relative_to_the_values_on_its_range_is_still_proved():
    x, y = variables(2)
    assert finds(minimize(100 * (y - x**2) ** 2 + (1 - x) ** 2, [x**2 <= 100, y**2 <= 100]), 0, [(1, 1)])


def test_a_coercive_polynomial_is_bounded_with_no_range():
    x, y = variables(2)
    result = minimize(x**4 + y**4 - 4 * x * y, certify=True)
    assert finds(result, -2, [(1, 1), (-1, -1)]) and -2.0001 < result.proof.lower <= -2 == result.proof.upper


def test_fixed_and_unused_variables_and_constant_objectives():
    x = variables(3)
    result = minimize(x[0] * x[1], [x[0] == Fraction(1, 2), x[1] >= -2, x <= np.inf, x[1] <= 3])
    assert result.proved_optimal and result.solution[:2].tolist() == [0.5, -2] and len(result.solution) == 3
    assert finds(minimize(5 + 0 * x[0], [x >= 1, x <= 1]), 5, [(1, 1, 1)])
    assert minimize(7).solution_value == 7


def test_a_chain_gets_small_matrices_and_the_same_optimum():
    x = variables(7)
    problem = sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), [x >= 0, x <= 2], 2
    sparse, dense = minimize(*problem), minimize(*problem, cliques=False)
    assert finds(sparse, 0, [np.ones(7)]) and finds(dense, 0, [np.ones(7)])
    assert [max(map(len, result.relaxed.X)) for result in (sparse, dense)] == [6, 36]


def test_a_ring_of_spins_is_extracted_across_its_cliques():
    s = variables(31, "spin")
    result = minimize(s @ np.roll(s, 1) + s[0] / 2)
    assert result.proved_optimal and result.solution_value == -29.5 and max(map(len, result.relaxed.X)) < 20


x, y = variables(2)
INFEASIBLE = {
    "by the ranges": (x, [x >= 2, x**2 + y**2 <= 1]),
    "by a relaxation": (x, [x**2 + y**2 <= 1, x * y >= Fraction(51, 100)]),
    "with no range": (x, [x**2 * y**2 + 1 == 0]),
    "by parity": (0, [variables(3, "spin").sum() == 0]),
    "by a number": (x, [0 * x >= 1]),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasibility_is_proved(name):
    result = maximize(*INFEASIBLE[name], certify=True)
    assert (result.status, result.objective, result.bound, result.solution) == ("infeasible", -np.inf, None, None)
    assert result.proof.infeasible


a, b, c = variables(3, "binary")
u = variables(name="u")  # it comes after the binary variables in each term
# Each has its minimum, by hand.
DELICATE = {
    "a binary variable times a real one": (u, [u >= 0, u <= 4, 2 * a * u + u >= 7], 7 / 3),
    "a narrow power far from 0": (x, [x >= 1000, x <= 1001, (x - 1000.5) ** 4 <= 0.0001], 1000.4),
    "decimals in a discrete row": (-a - b, [0.1 * a + 0.2 * b <= 0.3], -2),
    "decimals that fix variables": (u * x, [x == 0.1, y == 0.2, x + y == 0.3, u * u <= 1], -0.1),
    "decimals on both sides": (x, [x == 0.1, x + 100.2 == 100.3], 0.1),
    "decimals on both sides of a discrete row": (-a - 2 * b, [1632.8 + 0.4 * a + 1.2 * b == 1634.4], -3),
    "decimals with a slack": (-2 * a - 2 * b - 3 * c, [0.1 * a + 0.2 * b + 0.3 * c + u == 0.3, u >= 0], -4),
    "generous limits": (x + y, [x * y >= 1, x >= 0, y >= 0, x <= 10**4, y <= 10**4], 2),
    "a double root": (x + y, [(x - Fraction(1, 3)) ** 2 <= 0, y * y <= 1], -2 / 3),
    "one limit, far from 0": (x**4 + y**4 - x * y, [x >= 10**7], 1e28),
    "scales that differ": ((x - 1e6) ** 2 + (y - 1e-6) ** 2, [], 0),
    "a steep slope": (-(x**2) - 1000002.001 * x - 1, [x >= -1, x <= 0], -1),
}
# In these, a tolerance for the constraints would change the minimum. It need not be found.
EXTREME = {
    "big M": (2 * a - y, [y <= 10**10 * x, x <= 10 * a, x >= 0, y >= 0, y <= 1], 0),
    "a tiny limit": (-y, [y >= 0, y <= 1, x * y <= 0, x >= 1e-10, x <= 10], 0),
    "a tiny limit with a huge cost": (1e12 * x + y, [x >= 1e-11, x <= 1, y >= 0, y <= 1], 10),
    "long whole numbers": (-a - b - c, [1e15 * a + b + c <= 1e15, a >= 1, 0.1 * b <= 1], -1),
}


@pytest.mark.parametrize("name", DELICATE | EXTREME)
def test_delicate_data_give_no_false_point_and_no_false_bound(name):
    f, rules, least = (DELICATE | EXTREME)[name]
    result = minimize(f, rules, max_order=3)
    value = np.inf if result.solution is None else result.solution_value
    assert (result.bound or -np.inf) <= result.objective <= value and (result.bound or -np.inf) <= least + 1e-12
    assert value >= least - 1e-9 * (1 + abs(least))
    if name in DELICATE or result.proved_optimal:
        assert value == pytest.approx(least, rel=1e-5, abs=1e-9)


@given(st.data(), st.permutations(["real", "binary", "spin"]), polynomials(3, 2), polynomials(3, 2, 4))
def test_no_bound_passes_a_point_in_variables_of_all_kinds(data, domains, f, g):
    v = [variables(domain=domain) for domain in domains]
    values = {"real": [Fraction(k, 2) for k in range(-2, 7)], "binary": [0, 1], "spin": [-1, 1]}
    grid, real = list(itertools.product(*map(values.get, domains))), v[domains.index("real")]
    limit = at(g, data.draw(st.sampled_from(grid)))
    result = minimize(at(f, v), [real >= -1, real <= 3, at(g, v) >= limit], certify=True)
    best = min(at(f, p) for p in grid if at(g, p) >= limit)
    assert result.bound <= float(best) and result.proof.lower <= best and result.solution_value <= best + 1e-4


def test_the_limits_along_a_chain_of_squares_stay_short():
    state, control = variables(41), variables(40)
    steps = [
        state[0] == 1,
        state[1:] == state[:-1] + 0.05 * (control - state[:-1] ** 2),
        control**2 <= 1,
        state**2 <= 4,
    ]
    assert minimize(state @ state + control @ control, steps).proved_optimal
    for start in (0.3, 3):
        problem = relaxation(state[1], [state[0] >= 0, state[0] <= start, state[1:] >= 0, state[1:] <= state[:-1] ** 2])
        assert len(problem.cones) > 40


def test_a_solution_with_digits_leaves_a_limit_that_it_nearly_touches():
    result = minimize((x - Fraction(1, 10**7)) ** 2, [x >= 0, x <= 1], digits=30)
    assert abs(result.precise.solution[0] * 10**7 - 1) < 1e-23


def test_nearly_dependent_equalities_raise_nothing(capfd):
    s, t = variables(2, "spin")
    rules = [0.1 * a * s + 0.7 * x * s + 1.4000001 == 0, -2 * x * s - 0.7 * x * t - 1.5 * a - 2.6000001 == 0]
    assert minimize(1.5 * a - 0.5 * x, rules, max_iter=1500).solution is None and capfd.readouterr() == ("", "")


def test_a_solution_with_digits_is_feasible_or_absent():
    rules = [x >= 0.1, x <= 0.101, u >= 0, u <= 1000, x * x + 0.3 * y * u + 150000 >= 0, y >= -1000.000001]
    result = maximize(-0.7 * y * u, rules, digits=20, order=1)
    assert (
        "could not refine" in result.message if result.precise.solution is None else result.precise.solution[0] > 0.099
    )


def test_a_single_feasible_point_is_not_lost():
    result = minimize(x + 2 * y, [x**2 + y**2 <= 2, x * y >= 1, x >= 0], certify=True)
    assert result.solution == pytest.approx([1, 1], abs=1e-4) and result.proof.lower <= 3 and result.bound <= 3


@pytest.mark.parametrize(
    "problem",
    [
        (x**3, []),
        (x * y, [x >= 1]),
        (x**4 + y**4 - 3 * x**2 * y**2, []),
        (-x, [x == y]),
        (-x - y, [x - 2 * y == 1, x >= 0, y >= 0]),
    ],
)
def test_an_unbounded_problem_is_shown_by_a_line(problem):
    result = minimize(*problem)
    assert (result.status, result.objective, result.bound) == ("unbounded", -np.inf, None)
    assert "improves without limit" in result.message


def test_an_infimum_that_is_not_attained_gets_no_false_bound():
    result = minimize(x**2 + (x * y - 1) ** 2, max_order=3)
    assert result.status != "unbounded" and (result.bound is None or result.bound <= 0)


@pytest.mark.parametrize("is_max", [False, True])
def test_a_relaxation_is_a_problem_with_the_users_sense_and_a_safe_bound(is_max):
    sign, problem = 1 if is_max else -1, relaxation(x * y + 10, x**2 + y**2 <= 1, maximize=is_max)
    assert solve(problem).objective == pytest.approx(10 + sign / 2, abs=1e-5)
    for max_iter in (1, 5, 20):
        assert sign * (solve(problem, max_iter=max_iter, method="spadmm3c").bound - 10) >= 0.5
    proof = solve(problem, certify=True).proof
    assert proof.lower <= 10 + Fraction(sign, 2) <= proof.upper


def test_a_proof_finds_a_rational_point_on_a_circle():
    proof = maximize(x + y, x**2 + y**2 == 1, certify=True).proof
    assert 2 - 1e-9 < proof.lower**2 <= 2 <= proof.upper**2 < 2 + 1e-4


def test_digits_reach_the_value_the_solution_and_the_proof():
    result = minimize(x**3 - x + y**2, [x >= 0, x <= 1, y**2 <= 1], digits=30, certify=True)
    tiny = Fraction(1, 10**27)
    assert abs(27 * result.precise.objective**2 - 4) < tiny and abs(3 * result.precise.solution[0] ** 2 - 1) < tiny
    assert 4 - tiny < 27 * result.proof.upper**2 <= 4 <= 27 * result.proof.lower**2 < 4 + tiny
