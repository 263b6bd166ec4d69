"""Solves with `digits`, against closed forms and planted optima."""

import csv
import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import InputError, Problem, Solver, TooLargeError, io, models, quadratic, solve
from sdpadmm.cones import PSD, Exponential, Free, Hermitian, NonNegative, Power, SecondOrder
from sdpadmm.precise import search

from .planted import agrees, assert_optimal, hard, in_cone, inner, is_psd, planted, root

CYCLE = np.roll(np.eye(5, dtype=int), 1, 0) + np.roll(np.eye(5, dtype=int), -1, 0)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_planted_optima_are_found_by_either_method(seed, refine):
    case = planted(seed)
    with pytest.MonkeyPatch.context() as patch:
        if not refine:
            patch.setattr(search, "rough_point", lambda *_: None)
        result = solve(case.problem(), digits=25)
    assert result.status == "optimal"
    assert agrees(result.precise.objective, case.value, 25)
    assert_optimal(case.arguments, result.precise, 25)


@pytest.mark.parametrize("digits", [1, 30, 400])
def test_the_least_eigenvalue_has_as_many_digits_as_are_asked_for(digits):
    C = np.array([[1, 1], [1, 2]])
    result = solve(Problem(C, [np.eye(2)], [1]), digits=digits)
    with localcontext(prec=digits + 20):
        true = round((3 - Decimal(5).sqrt()) / 2, digits)
    assert Decimal(result.precise.objective_digits) == true
    assert result.precise.objective_digits in str(result)
    assert result.phase == "refinement"
    assert result.objective == float(result.precise.objective)
    for name in ("X", "S", "Z", "y_eq"):
        assert (getattr(result, name) == getattr(result.precise, name).astype(float)).all()
    assert result.bound <= result.precise.objective
    assert (C == [[1, 1], [1, 2]]).all()


def test_a_tiny_optimum_has_its_significant_digits():
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(16)] for i in range(16)])
    value = solve(Problem(hilbert, [np.eye(16)], [1]), digits=25).precise.objective
    below, above = (hilbert - value * (1 + Fraction(k, 10**25)) * np.eye(16, dtype=int) for k in (-1, 1))
    assert value < 1e-21
    assert is_psd(below)
    assert not is_psd(above)


def test_decimals_count_as_written_and_floats_at_their_binary_values(write):
    for tenth in (Decimal("0.1"), Fraction(1, 10), 0.1):
        assert agrees(solve(Problem([[tenth]], [[[1]]], [1]), digits=30).precise.objective, Fraction(tenth), 30)
    file = write("tenth.dat-s", "1\n1\n1\n1\n0 1 1 1 0.100000000000000000000001\n1 1 1 1 1\n")
    assert solve(io.read_sdpa(file), digits=25).precise.objective_digits == "0.1000000000000000000000010"


def test_a_hermitian_block_has_exact_real_and_imaginary_parts():
    C = np.array([[1, 1 + 2j], [1 - 2j, 3]])
    result = solve(Problem(C, [np.eye(2)], [1]), digits=30)
    X, S = result.precise.X, result.precise.S
    assert agrees(result.precise.objective, 2 - root(6), 30)
    assert in_cone(Hermitian(2), X, dual=False)
    assert abs(S[0, 1].imag - 2) + abs(S[0, 0].real + result.precise.y_eq[0] - 1) < 1e-30
    assert X[1, 0] == X[0, 1].conjugate()
    assert (X.astype(complex) == result.X).all()
    np.testing.assert_allclose(result.X, solve(Problem(C, [np.eye(2)], [1]), tol=1e-9).X, atol=1e-4)


def test_a_long_second_order_cone():
    n = 150
    head = np.eye(1, n + 1, dtype=int)[0]
    problem = Problem([1 - head], [[head]], [1], cones=[SecondOrder(n + 1)])
    precise = solve(problem, digits=25).precise
    assert agrees(precise.objective, -root(n), 25)
    assert in_cone(SecondOrder(n + 1), precise.X, dual=False)


def test_an_inequality_that_is_switched_off_keeps_its_place():
    rows = [np.diag([1, 0]), np.diag([0, 1])]
    result = solve(Problem(np.diag([2, 3]), None, None, rows, [-np.inf, Fraction(1, 3)]), digits=25)
    assert agrees(result.precise.objective, 1, 25)
    assert result.y_ineq.tolist() == [0, 3]


def test_an_lmi_gives_its_variables_and_its_matrix():
    F0, F = [np.array([[1, 0], [0, 2]]), np.array([5])], [[np.array([[0, 1j], [-1j, 0]]), np.array([1])]]
    result = solve(problem := models.lmi([1], F0, F), digits=30)
    (x,), (S, rest) = result.precise.solution, result.precise.S
    assert agrees(x, -root(2), 30)
    assert abs(S[0, 1].imag - x) + abs(rest[0] - 5 - x) < 1e-30
    assert result.solution.tolist() == [-math.sqrt(2)]
    assert solve(problem, warm_start=result).status == "optimal"


THIRD = Fraction(1, 3)


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (lambda: models.theta(CYCLE), root(5)),
        (lambda: models.theta_plus(CYCLE), root(5)),
        (lambda: models.maxcut(CYCLE * THIRD), (25 + 5 * root(5)) / 24),
        (lambda: models.maxcut(CYCLE * THIRD, triangles=True), 4 * THIRD),
        (lambda: models.biq(np.array([[-1, 2], [2, -2]]) * THIRD), -2 * THIRD),
        (lambda: models.qap(np.array([[0, 3, 1], [3, 0, 0], [2, 0, 0]]) * THIRD, [[0, 5, 2], [5, 0, 1], [2, 1, 0]]), 4),
        (lambda: models.kmeans(np.array([[0], [2], [7], [9]]) * THIRD, 2), Fraction(4, 9)),
        (lambda: models.fap((1 - np.eye(5, dtype=int)) * THIRD, None, 4), Fraction(5, 24)),
    ],
)
def test_a_models_relaxation_is_solved_on_its_exact_data(problem, value):
    result, plain = solve(problem(), digits=25), solve(problem())
    assert agrees(result.precise.objective, value, 25)
    assert result.solution_value == pytest.approx(plain.solution_value)
    assert (result.bound, result.maximize) == (pytest.approx(plain.bound, abs=1e-3), plain.maximize)
    assert "may differ" not in result.message


def test_a_problem_that_has_lost_its_exact_data_is_solved_only_if_they_are_short():
    result = solve(models.theta(CYCLE).replace(b_eq=[2, 0, 0, 0, 0, 0]), digits=25)
    assert agrees(result.precise.objective, 2 * root(5), 25)
    assert "The answer is about the data as the solver holds them" in result.message
    relaxation = models.quadratic_program([[6, 1], [1, -4]], [-2, -4], [[1, 1]], [1], binary=True)
    for rounded in (models.maxcut(CYCLE / 10).replace(b_eq=np.ones(5)), relaxation):
        with pytest.raises(InputError, match="its data have been rounded"):
            solve(rounded, digits=20)


def test_an_optimum_that_is_not_attained_is_found():
    result = solve(hard(), digits=20)
    assert (result.status, result.phase, result.precise.objective_digits) == ("optimal", "extended", "0")
    assert abs(result.precise.objective) < 1e-40
    assert "0 to within" in result.message


def test_double_precision_suggests_digits_only_where_there_is_cause():
    assert "digits=" in solve(hard(), tol=1e-8).message
    assert "digits=" in solve(models.theta(CYCLE), tol=1e-30).message
    assert "digits" not in solve(models.theta(CYCLE)).message
    assert "digits" not in solve(models.nearest_correlation(2.0 * CYCLE), tol=1e-30).message


def squares(count):
    """x_0 >= 2 and x_(k+1) >= x_k², so that the least last variable is 2^(2^count)."""
    F = [[np.zeros((2, 2), int) for _ in range(count)] + [np.array([k == 0]) * 1] for k in range(count + 1)]
    for k in range(count):
        F[k][k][0, 1] = F[k][k][1, 0] = F[k + 1][k][0, 0] = 1
    return models.lmi([0] * count + [1], [np.diag([0, 1])] * count + [np.array([-2])], F)


def test_a_feasible_set_that_is_very_far_away_is_not_called_empty():
    assert agrees(solve(squares(8), digits=20).precise.objective, 2**256, 20)


def test_a_ray_that_holds_only_nearly_gives_no_verdict():
    near, cones = 1 + Fraction(1, 10**50), [NonNegative(2)]
    far = Problem([np.array([1, 0])], None, None, [[np.array([1, -1])], [np.array([-1, near])]], [1, 0], cones=cones)
    assert agrees(solve(far, digits=20).precise.objective, 10**50 + 1, 20)
    # [[0, 0, 0, a], [0, a, 0, b], [0, 0, b, c], [a, b, c, d]] PSD forces c = 0, but has nearly improving rays.
    F, U = np.zeros((4, 4, 4), int), np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 1, 1, 1], [1, 0, 0, 2]])
    for k, i, j in ((0, 0, 3), (0, 1, 1), (1, 1, 3), (1, 2, 2), (2, 2, 3), (3, 3, 3)):
        F[k, i, j] = F[k, j, i] = 1
    bounded = models.lmi([0, 0, 1, 0], np.zeros((4, 4), int), list(U.T @ F @ U))
    assert solve(bounded, digits=20, max_iter=400).status != "unbounded"


@pytest.mark.parametrize("scale", [Fraction(1, 10**200), Fraction(1, 10**320), 10**140])
def test_the_size_of_the_data_does_not_matter(scale):
    C, value = np.array([[2, 1], [1, 3]], object), (5 - root(5)) / 2
    assert agrees(solve(Problem(C * scale, [np.eye(2)], [1]), digits=20).precise.objective, value * scale, 20)
    row = np.eye(2, dtype=int).astype(object) * scale
    assert agrees(solve(Problem(C, None, None, [row], [scale]), digits=20).precise.objective, value, 20)


def test_a_huge_bound_counts():
    assert agrees(solve(Problem([[1]], upper=10**25, maximize=True), digits=20).precise.objective, 10**25, 20)


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_optimum_that_is_cut_off_gives_a_farkas_ray(seed):
    arguments, value = planted(seed)
    sign, arguments = -1 if arguments["maximize"] else 1, dict(arguments)
    arguments["A_ineq"] = [*arguments.get("A_ineq", []), [-sign * c for c in arguments["C"]]]
    arguments["b_ineq"] = [*arguments.get("b_ineq", []), sign * (arguments["offset"] - value) + Fraction(1, 10**12)]
    result = solve(Problem(**arguments), digits=20)
    ray, as_list = result.certificate, lambda v: [v] if len(arguments["cones"]) == 1 else v
    assert (result.status, ray.kind, result.objective, result.precise) == ("infeasible", "farkas", sign * np.inf, None)
    rows, y = arguments.get("A_eq", []) + arguments["A_ineq"], np.append(ray.y_eq, ray.y_ineq)
    for k, (s, z) in enumerate(zip(as_list(ray.S), as_list(ray.Z), strict=True)):
        rest = s + z + sum(factor * row[k].astype(float) for factor, row in zip(y, rows, strict=True))
        assert abs(rest).max() <= 1e-12 * abs(y).max()


def test_unbounded_needs_a_feasible_point_as_well_as_a_ray():
    C, row, cones = [np.diag([1, -1]), np.array([0])], [np.diag([1, 0]), np.array([1])], [PSD(2), NonNegative(1)]
    result = solve(Problem(C, [row], [1], cones=cones), digits=20)
    assert (result.status, result.certificate.kind, result.objective) == ("unbounded", "ray", -np.inf)
    assert inner(C, result.certificate.X) == pytest.approx(-1)
    assert inner(row, result.certificate.X) == 0
    assert solve(Problem(C, [row], [-1], cones=cones), digits=20).status == "infeasible"


@pytest.mark.parametrize(
    ("C", "rows", "b", "status"),
    [
        ([1, 1], [[1, 1], [2, 2]], [1, 2], "optimal"),
        ([1, 1], [[1, 1], [2, 2]], [1, 2 + Fraction(1, 10**15)], "infeasible"),
        ([1, 1 + Fraction(1, 10**15)], [[1, 1], [2, 2]], [1, 2], "unbounded"),
        ([1, 1], [[0, 0]], [1], "infeasible"),
        ([0, 0], [[0, 0]], [0], "optimal"),
    ],
)
def test_dependent_rows_and_columns(C, rows, b, status):
    problem = Problem([np.array(C)], [[np.array(row)] for row in rows], b, cones=[Free(2)])
    assert solve(problem, digits=20).status == status


def test_rows_that_are_dependent_only_in_doubles_all_count():
    rows = [[np.array([1, 1])], [np.array([1, 1 + Fraction(1, 10**30)])]]
    problem = Problem([np.array([1, 2])], rows, [1, 1 + Fraction(1, 3 * 10**30)], cones=[NonNegative(2)])
    result = solve(problem, digits=20, certify=True)
    assert agrees(result.precise.objective, 4 * THIRD, 20)
    assert result.proof.lower <= 4 * THIRD <= result.proof.upper


def test_a_duality_gap_or_infeasibility_without_a_ray_stalls():
    weak = models.lmi([0], [[0, 1], [1, 0]], [[[1, 0], [0, 0]]])
    gap = models.lmi([1, 0], np.diag([0, 0, 1]), [[[0, 1, 0], [1, 0, 0], [0, 0, 1]], np.diag([0, 1, 0])])
    for problem in (weak, gap):
        result = solve(problem, digits=20)
        assert (result.status, result.precise.objective_digits) == ("stalled", None)
        assert "duality gap" in result.message


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (lambda: Problem(np.eye(2), [np.eye(2)], [1], Q=quadratic.Weights(np.ones((2, 2)))), "a quadratic objective"),
        (lambda: models.nearest_correlation(np.eye(2)), "a quadratic objective"),
        (lambda: Problem([np.ones(3)], cones=[Exponential()]), "exponential cones"),
        (lambda: Problem([np.ones(3)], cones=[Power(0.3)]), "power cones"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(problem, words):
    with pytest.raises(InputError, match=f"digits cannot be used with {words}"):
        solve(problem(), digits=20)


@pytest.mark.parametrize("settings", [{"digits": 0}, {"digits": 2.5}, {"digits": 10**6}, {"digits": 9, "cutoff": 1}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match="digits"):
        solve(models.theta(CYCLE), **settings)


def test_a_problem_that_does_not_fit_is_refused_before_its_solve(monkeypatch):
    problem = models.maxcut(np.ones((900, 900)) - np.eye(900))
    monkeypatch.setattr("sdpadmm.support.memory.available", lambda: 2 * 10**8)
    with pytest.raises(TooLargeError, match="digits"):
        solve(problem, digits=20)


def test_a_solver_keeps_the_exact_data_of_its_updates():
    solver = Solver(Problem(np.diag([1, 3]), [np.eye(2)], [1]), digits=25)
    solver.update(b_eq=[THIRD])
    solver.add_inequalities([np.diag([0, 1])], [THIRD / 7])
    assert agrees(solver.solve().precise.objective, THIRD * Fraction(9, 7), 25)
    assert solver.solve(digits=None).objective == pytest.approx(3 / 7, abs=1e-5)


@pytest.mark.parametrize("name", ["control1", "hinf1", "hinf5", "truss2", "schrijver_20_8"])
def test_public_files_agree_with_their_known_values(data, name):
    with open(data / "precise.csv") as file:
        row = next(row for row in csv.DictReader(file) if f"/{name}." in row["file"])
    problem = io.read_sdpa(data / row["file"])
    assert agrees(solve(problem, digits=25).precise.objective, Fraction(row["value"]), 20)
    assert name not in ("hinf5", "truss2") or ("digits=" in solve(problem).message) == (name == "hinf5")
