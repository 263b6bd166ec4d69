"""`digits` through files, the command line, CVXPY and PICOS."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.io import savemat

from sdpadmm import InputError, Result, io, solve
from sdpadmm.cli import main

from .planted import agrees, root

# Minimise x + z with [[x, 1], [1, 2z]] PSD.
SDPA = "2\n1\n2\n1 1\n0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 2\n"
# Maximise 0.1 + w with (u, v, w) in the rotated cone, u = 1 and v = 1.
CBF = (
    "VER\n3\nOBJSENSE\nMAX\nVAR\n3 1\nQR 3\nCON\n2 1\nL= 2\nOBJACOORD\n1\n2 1\nOBJBCOORD\n0.1\n"
    "ACOORD\n2\n0 0 1\n1 1 1\nBCOORD\n2\n0 -1\n1 -1\n"
)


def test_the_command_line_prints_saves_and_proves_the_digits(write, tmp_path, capsys):
    file, saved, proof = (str(path) for path in (write("p.dat-s", SDPA), tmp_path / "p.npz", tmp_path / "p.proof"))
    assert main(["solve", file, "--digits", "30", "--json", "--output", saved, "--proof", proof]) == 0
    line = json.loads(capsys.readouterr().out)
    assert line["objective_digits"] == "1.41421356237309504880168872421"
    assert Fraction(line["proof"]["upper"]) - Fraction(line["proof"]["lower"]) < 1e-30
    assert agrees(-Result.load(saved).precise.y_eq[0], root(2) / 2, 30)
    assert main(["check", proof, file]) == 0
    assert main(["solve", file, "--digits", "30", "--global"]) == 2
    assert "--digits" in capsys.readouterr().err


def test_a_proof_about_a_graphs_relaxation_is_checked_against_its_file(write, tmp_path):
    cycle, proof = "p edge 5 5\ne 1 2\ne 2 3\ne 3 4\ne 4 5\ne 5 {}\n", str(tmp_path / "p.proof")
    file, other = str(write("cycle.col", cycle.format(1))), str(write("other.col", cycle.format(2)))
    assert main(["solve", file, "--digits", "20", "--json", "--proof", proof]) == 0
    assert (main(["check", proof, file]), main(["check", proof, other])) == (0, 1)


@pytest.mark.parametrize("nonneg", [False, True])
def test_an_sdpa_files_point_is_that_of_the_problem_that_is_read(write, nonneg):
    problem = io.read_sdpa(write("p.dat-s", SDPA), nonneg=nonneg)
    result = solve(problem, digits=25)
    assert agrees(result.precise.objective, 0 if nonneg else root(2), 25)
    adjoint = (problem.A_eq.T @ result.y_eq).reshape(2, 2)
    np.testing.assert_allclose(result.S + result.Z + adjoint, -problem.C, atol=1e-14)
    np.testing.assert_allclose(problem.A_eq @ result.X.ravel(), problem.b_eq, atol=1e-14)
    assert solve(problem, warm_start=result).objective == pytest.approx(result.objective, abs=1e-5)


def test_an_sdpa_files_verdicts_refer_to_its_lmi(write):
    for text, status in (("0 1 1 1 1\n1 1 1 2 1\n", "infeasible"), ("1 1 1 1 -1\n", "unbounded")):
        problem = io.read_sdpa(write("p.dat-s", "1\n1\n2\n1\n" + text))
        result, plain = solve(problem, digits=20), solve(problem)
        assert (result.status, result.objective) == (status, plain.objective)
        assert result.certificate.kind == plain.certificate.kind


def test_a_cbf_file_gives_its_own_variables(write):
    result = solve(io.read_cbf(write("p.cbf", CBF)), digits=30)
    assert agrees(result.precise.objective, root(2) + Fraction(1, 10), 30)
    assert (result.solution.tolist(), result.maximize) == ([1, 1, math.sqrt(2)], True)


def test_a_sedumi_files_doubles_are_kept(tmp_path):
    savemat(path := tmp_path / "p.mat", {"A": [[1, 0, 0, 1]], "b": [1], "c": [0, 0.1, 0.1, 0], "K": {"s": 2}})
    assert agrees(solve(io.read_sedumi(path), digits=30).precise.objective, -Fraction(0.1), 30)
    assert solve(io.read_sedumi(path, nonneg=True), digits=20).precise.objective_digits == "0"


@pytest.fixture
def cp():
    pytest.importorskip("sdpadmm.cvxpy")
    return pytest.importorskip("cvxpy")


def test_cvxpy_gets_the_rounded_values_and_duals(cp):
    X, t, weight = cp.Variable((5, 5), symmetric=True), cp.Variable(), cp.Parameter(value=3.0)
    constraints = [X >> 0, cp.trace(X) == 1, *(X[k, k - 1] == 0 for k in range(5)), t <= weight * cp.sum(X)]
    problem = cp.Problem(cp.Maximize(t), [*constraints, t <= np.inf])
    problem.solve(solver="SDPADMM", tol=1e-9)
    duals = [constraint.dual_value for constraint in constraints]
    for weight.value in (1.0, 3.0):
        problem.solve(solver="SDPADMM", digits=30, certify=True)
        result = problem.solver_stats.extra_stats
        assert agrees(result.precise.objective, int(weight.value) * root(5), 30)
        assert result.proof.lower < int(weight.value) * root(5) < result.proof.upper
    assert (problem.status, t.value) == ("optimal", float(3 * root(5)))
    for constraint, dual in zip(constraints, duals, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, atol=1e-4)


def test_cvxpy_hermitian_variables_and_verdicts(cp):
    X = cp.Variable((2, 2), hermitian=True)
    cost = cp.real(cp.trace(np.array([[1, 1 + 2j], [1 - 2j, 3]]) @ X))
    problem = cp.Problem(cp.Minimize(cost), [X >> 0, cp.real(cp.trace(X)) == 1])
    problem.solve(solver="SDPADMM", digits=25)
    assert agrees(problem.solver_stats.extra_stats.precise.objective, 2 - root(6), 25)
    assert cp.Problem(cp.Maximize(cost), [X >> 0]).solve(solver="SDPADMM", digits=20) == np.inf
    assert cp.Problem(cp.Minimize(cost), [X >> 0, cost <= -1e-15, X[0, 0] == 0]).solve("SDPADMM", digits=20) == np.inf


def test_cvxpy_the_imaginary_part_of_a_real_equality_is_no_constraint(cp):
    X, H = cp.Variable((2, 2), hermitian=True), np.array([[2, 1j], [-1j + 2**-52, 2]])
    problem = cp.Problem(
        cp.Minimize(cp.real(X[0, 1]) + cp.imag(X[0, 1]) + cp.real(X[0, 0])), [X >> 0, cp.trace(H @ X) == 1]
    )
    assert problem.solve(solver="SDPADMM", tol=1e-9) == pytest.approx(problem.solve(solver="SDPADMM", digits=20))


@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
def test_cvxpy_a_model_that_is_compiled_anew_or_has_changed(cp):
    X, g = cp.Variable((2, 2), PSD=True), cp.Parameter(value=2.0)
    again = cp.Problem(cp.Minimize(X[0, 1]), [cp.trace(X) == g * g])
    assert [again.solve("SDPADMM", digits=20, canon_backend="SCIPY") for _ in range(2)] == [-2, -2]
    problem = cp.Problem(cp.Minimize(X[0, 1]), [cp.trace(X) == g])
    data, chain, _ = problem.get_problem_data("SDPADMM")
    g.value = 3.0
    with pytest.raises(InputError, match="has changed"):
        chain.solve_via_data(problem, data, solver_opts={"digits": 20})


def test_cvxpy_models_that_are_not_covered_are_refused(cp):
    x, whole, X = cp.Variable(2), cp.Variable(integer=True), cp.Variable((2, 2), PSD=True)
    squares = cp.Problem(cp.Minimize(cp.sum_squares(x)), [3 * cp.sum(x) == 1, X[0, 0] == x[0]])
    refused = {"use_quad_obj=False": squares, "exponential cones": cp.Problem(cp.Maximize(cp.sum(cp.entr(x))))}
    for words, problem in (refused | {"integer variables": cp.Problem(cp.Minimize(whole), [whole >= 0])}).items():
        with pytest.raises(InputError, match=words):
            problem.solve(solver="SDPADMM", digits=20)
    squares.solve(solver="SDPADMM", digits=25, use_quad_obj=False)
    assert agrees(squares.solver_stats.extra_stats.precise.objective, Fraction(1, 18), 25)


def test_picos_coefficients_are_restored_or_said_to_be_rounded():
    picos = pytest.importorskip("picos")
    pytest.importorskip("sdpadmm.picos")
    for C, is_whole in (([[0, 101], [-100, 0]], True), ([[0, 0.1], [0.2, 0]], False)):
        problem, X = picos.Problem(), picos.SymmetricVariable("X", 2)
        problem.minimize = picos.Constant(C) | X
        problem += X >> 0, picos.trace(X) == 1
        result = problem.solve(solver="sdpadmm", digits=25).info["result"]
        assert agrees(result.precise.objective, Fraction(-1, 2), 25) == is_whole == ("√2" not in result.message)


def test_picos_takes_digits_as_an_option():
    picos = pytest.importorskip("picos")
    pytest.importorskip("sdpadmm.picos")
    problem, X, v = picos.Problem(), picos.HermitianVariable("X", 2), picos.RealVariable("v", 2, lower=0)
    problem.maximize = (picos.Constant([[1, 3 + 2j], [3 - 2j, 3]]) | X).real + v[1]
    constraints = problem.add_list_of_constraints([X >> 0, picos.trace(X).real == 1, v[0] <= 3, v[1] <= v[0]])
    problem.add_constraint(abs(v[1]) ** 2 <= v[0] * 1)
    problem.solve(solver="sdpadmm")
    values, duals = X.np, [np.array(constraint.dual) for constraint in constraints]
    solution = problem.solve(solver="sdpadmm", digits=30)
    assert agrees(solution.info["result"].precise.objective, 2 + root(14) + root(3), 30)
    assert v.np.tolist() == [3, math.sqrt(3)]
    np.testing.assert_allclose(X.np, values, atol=1e-3)
    for constraint, dual in zip(constraints, duals, strict=True):
        np.testing.assert_allclose(np.array(constraint.dual), dual, atol=1e-3)
