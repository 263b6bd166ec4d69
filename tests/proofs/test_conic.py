"""Proofs for cone programs: planted optima in exact numbers, through each way of stating a problem."""

import pickle
from decimal import Decimal
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm.cvxpy  # noqa: F401
from sdpadmm import InputError, Problem, Proof, Result, Solver, cones, io, models, quadratic, solve, solve_many
from sdpadmm.certify import conic

from .truth import contents

THIRD = Fraction(1, 3)


def encloses(result, optimum, width=1e-6):
    proof = result.proof
    assert proof is not None and None not in (proof.lower, proof.upper), result.message
    assert proof.lower <= optimum <= proof.upper and not proof.infeasible
    assert proof.upper - proof.lower <= width * (1 + abs(optimum))
    return proof


def planted(rng, n, m, denominator):
    """Complementary X and S. The first row is the trace, and the others keep a definite point feasible."""
    R = rng.integers(-2, 3, (n, n)) * (np.arange(n)[:, None] < n // 2)
    X, S, inner = R @ R.T, np.diag((np.arange(n) >= n // 2) * rng.integers(1, 4, n)), np.eye(n, dtype=int)
    X[0, 0] += 1
    away = n * X - np.trace(X) * inner
    halves = rng.integers(-9, 10, (m, n, n))
    rows = [inner, *(A * np.vdot(away, away) - away * np.vdot(A, away) for A in halves + halves.mT)]
    rows = [A.astype(object) * Fraction(1, denominator * (int(np.abs(A).max()) or 1)) for A in rows]
    C = S + sum(int(y) * A for y, A in zip(rng.integers(-3, 4, m + 1), rows, strict=True))
    return C, rows, [(A * X).sum() for A in rows], (C * X).sum()


@given(st.integers(0, 1000), st.integers(2, 6), st.integers(0, 4), st.sampled_from([1, 10, 7]), st.booleans())
def test_a_planted_optimum_in_fractions_is_enclosed_natively_and_as_an_lmi(seed, n, m, denominator, repeated):
    C, A, b, optimum = planted(np.random.default_rng(seed), n, m, denominator)
    if repeated:
        A, b = [*A, A[0] - 3 * A[-1]], [*b, b[0] - 3 * b[-1]]
    encloses(solve(Problem(C, A, b), certify=True), optimum, 1e-5)
    encloses(solve(models.lmi(b, C, A), certify=True), -optimum, 1e-5)


def test_dense_rows_of_doubles_are_repaired_exactly():
    rng = np.random.default_rng(0)
    A = [(M := rng.standard_normal((12, 12))) + M.T for _ in range(50)]
    result = solve(Problem(np.eye(12) + sum(A), A, list(map(np.trace, A))), certify=True, tol=1e-8)
    assert result.proof.lower <= result.proof.upper and result.proof.upper - result.proof.lower < 1e-6
    assert float(result.proof.lower) == pytest.approx(result.objective, rel=1e-6)


I2, OFF, PAULI = np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
CASES = {
    "a fraction": (lambda: Problem([[2, 1], [1, 2]], [I2], [THIRD], offset=THIRD), 2 * THIRD),
    "a decimal": (lambda: Problem(I2, [I2], [Decimal("0.1")], offset=Decimal("0.2")), Fraction(3, 10)),
    "a sparse matrix": (lambda: Problem(sp.csr_array(OFF), sp.csr_array([[1, 0, 0, 1]]), [1], maximize=True), 1),
    "Hermitian": (lambda: Problem(3 * OFF + 4 * PAULI, [I2], [1]), -5),
    "a Hermitian row": (lambda: Problem(I2, [PAULI], [1], lower=-1), 1),
    "complex next to fractions": (lambda: Problem(I2, [PAULI, np.diag([THIRD, 0])], [1 + 0j, 1]), 3 + THIRD / 4),
    "a zero that its bound keeps": (lambda: Problem(-np.ones((2, 2)), [I2, OFF], [1, 0], lower=0), -1),
    "equal bounds": (lambda: Problem(I2, lower=[[0, THIRD], [THIRD, 0]], upper=[[9, THIRD], [THIRD, 9]]), 2 * THIRD),
    "opposite rows": (lambda: Problem(OFF, A_ineq=[I2, -I2, OFF], b_ineq=[1, -1, -np.inf]), -1),
    "a zero diagonal": (lambda: Problem(OFF + I2, [np.diag([1, 0]), I2], [0, 2]), 2),
    "a face": (lambda: Problem(np.diag([1, 2, 3]), [np.ones((3, 3)), *map(np.diag, np.eye(3))], [0, 1, 1, 1]), 6),
    "a vertex with no room": (
        lambda: Problem([1, 2, 3], A_ineq=-np.ones((1, 3)), b_ineq=[0], cones=cones.NonNegative(3)),
        0,
    ),
    "a split variable": (lambda: Problem([1, -1], np.array([[3, -3]]), [1], cones=cones.NonNegative(2)), THIRD),
    "free and second-order": (
        lambda: Problem(
            [[1], [0, 0, 0]],
            np.array([[1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]),
            [0, 3, 4],
            cones=[cones.Free(1), cones.SecondOrder(3)],
        ),
        5,
    ),
    "weights": (lambda: Problem(-I2, Q=quadratic.Weights([[3, 1], [1, 3 * THIRD]])), -2 * THIRD),
    "a Hermitian identity": (lambda: Problem(-I2 - PAULI, Q=quadratic.Identity(3), offset=1), THIRD),
    "maximised": (lambda: Problem(I2, Q=quadratic.Identity(3), maximize=True), THIRD),
    "a definite Q": (lambda: Problem([-3, -7], Q=quadratic.Matrix([[1, 2], [2, 5]]), cones=cones.Free(2)), -5),
    "a singular Q": (lambda: Problem([-1, -3], Q=sp.csr_array([[1, 3], [3, 9]]), cones=cones.Free(2)), -0.5),
    "Q by blocks": (lambda: Problem([-I2, np.array([-1])], Q=[quadratic.Identity(), np.array([[3]])]), -1 - THIRD / 2),
    "replaced": (lambda: Problem(I2, [I2], [1]).replace(C=2 * I2 + OFF, b_eq=[THIRD], lower=0), 2 * THIRD),
    "more rows": (lambda: Problem(I2).with_inequalities([OFF], [1]).replace(b_ineq=[THIRD]), THIRD),
    "an LMI in blocks": (lambda: models.lmi([1, 1], [PAULI, np.array([-THIRD])], [[I2, None], [None, [1]]]), 4 * THIRD),
    "a correlation": (lambda: models.nearest_correlation([[1, 2], [2, 1]], min_eigenvalue=THIRD), (4 * THIRD) ** 2),
    "a held entry": (lambda: models.nearest_correlation([[3, THIRD], [THIRD, 1]], fixed=OFF, weights=3), 18),
}


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form_is_enclosed(name):
    make, optimum = CASES[name]
    result = solve(pickle.loads(pickle.dumps(make())), certify=True)
    encloses(result, optimum)
    assert "proof" not in result.message and "proof      the optimum is" in str(result)


def test_no_digit_of_a_long_integer_is_lost():
    big = 2**62 + 1
    for cost in ([[big]], np.array([[big]]), sp.csr_array([[big]])):
        assert solve(Problem(cost, [[[1]]], [1]), certify=True).proof.upper == big
    for rows in (np.array([[big]]), sp.csr_array([[big]]), [sp.csr_array([[big]])], [[[big]]]):
        assert solve(Problem([[1]], rows, [1]), certify=True).proof.upper == Fraction(1, big)
    mixed = Problem([big, 0.5], np.eye(2), [1, 1], cones=cones.Free(2))
    assert solve(mixed, certify=True).proof.upper == big + Fraction(1, 2)


def test_the_data_are_copies_and_follow_a_solvers_changes():
    C, A, b = 2 * I2 + OFF, [I2.copy()], np.ones(1)
    solver = Solver(Problem(C, A, b), certify=True)
    C[:], A[0][:], b[:] = 0, 0, 0
    encloses(solver.solve(), 1)
    ids = solver.add_inequalities([OFF, OFF], [THIRD, 0])
    encloses(solver.solve(), 2 + THIRD)
    solver.remove_inequalities(ids[:1])
    solver.update(b_eq=[THIRD])
    encloses(solver.solve(), 2 * THIRD)
    assert solver.solve(certify=False).proof is None


def test_cvxpy_is_proved_in_the_users_sense_with_no_root_of_two():
    X, shift = cp.Variable((2, 2), symmetric=True), cp.Parameter()
    model = cp.Problem(cp.Maximize(3 * X[0, 1] + 1 - cp.square(X[0, 0] - shift)), [X >> 0, cp.diag(X) == 1])
    for shift.value in (1.0, 2.0):
        model.solve(solver="SDPADMM", certify=True)
        proof = encloses(model.solver_stats.extra_stats, 4 - (shift.value - 1) ** 2)
        assert contents(proof)["statement"]["rows"][-1][0][0] == 1


def test_a_geometric_program_gets_no_proof_about_its_logarithm():
    x = cp.Variable(pos=True)
    model = cp.Problem(cp.Minimize(x), [x >= 2])
    assert model.solve(solver="SDPADMM", gp=True, certify=True) == pytest.approx(2, rel=1e-5)
    assert model.solver_stats.extra_stats.proof is None and "gp=True" in model.solver_stats.extra_stats.message


def test_a_lyapunov_inequality_is_proved_feasible_or_infeasible():
    P = cp.Variable((2, 2), symmetric=True)
    for sign in (-1, 1):
        A = sign * np.array([[1, 2], [0, 3]])
        model = cp.Problem(cp.Minimize(cp.trace(P)), [P >> 0, A.T @ P + P @ A << -I2])
        model.solve(solver="SDPADMM", certify=True)
        result = model.solver_stats.extra_stats
        assert result.proof.infeasible if sign > 0 else encloses(result, Fraction(5, 6))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(I2, [I2], [-1]),
        Problem(I2, [np.diag([1, 0])], [-1]),
        Problem(I2, [I2, I2], [1, 2]),
        Problem(I2, [I2], [1], lower=0.6),
        models.lmi([1], [[-1, 0], [0, 1]], [OFF]),
    ],
)
def test_infeasibility_is_proved(problem):
    result = solve(problem, certify=True)
    assert (
        result.status == "infeasible" and result.proof.infeasible and result.proof.lower is result.proof.upper is None
    )


def test_a_side_with_no_interior_is_left_out_with_its_reason():
    """X[0, 1] = 1 on a unit diagonal leaves only the matrix of ones, and no single row shows that."""
    result = solve(Problem(OFF, [np.diag([1, 0]), np.diag([0, 1]), OFF], [1, 1, 2]), certify=True)
    assert result.status == "optimal" and 1.999 < result.proof.lower <= 2
    assert result.proof.upper is None and "No upper bound was proved: no point was found strictly" in result.message
    unbounded = solve(Problem(-I2), certify=True)
    assert unbounded.proof.lower is None and "the problem is unbounded" in unbounded.message


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem([[0, 0, 1]], np.eye(3)[:2], [1, 1], cones=cones.Exponential(1)), "exponential"),
        (Problem(-I2, Q=lambda X: X), "neither entrywise nor a sparse matrix"),
        (Problem(I2, [I2], [Decimal("1e-99999")]), "too many digits"),
    ],
)
def test_what_cannot_be_proved_keeps_its_answer(problem, reason):
    result = solve(problem, certify=True)
    assert result.status == "optimal" and result.proof is None and reason in result.message


@pytest.mark.parametrize(
    ("error", "reason"),
    [(KeyboardInterrupt, "interrupted"), (TypeError, "failed with"), (MemoryError, "fit in memory")],
)
def test_a_proof_that_is_cut_short_keeps_its_answer(error, reason, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(conic.Conic, "sides", fail)
    result = solve(Problem(I2, [I2], [1]), certify=True)
    assert result.status == "optimal" and result.proof is None and reason in result.message


def test_a_side_that_the_checker_refuses_is_left_out(monkeypatch):
    monkeypatch.setattr(conic, "squares_of", lambda _: {"weights": [[1, -1]], "squares": [[[], []]]})
    result = solve(Problem(I2, [I2], [1]), certify=True)
    assert (result.proof.lower, result.proof.upper) == (None, 1) and "negative weight" in result.message


def test_a_proof_is_saved_alone_and_with_its_result(tmp_path):
    (outcome,) = solve_many([CASES["a fraction"][0]()], certify=True)
    result, path = outcome.result, tmp_path / "proof"
    result.save(tmp_path / "result.npz")
    result.proof.save(path)
    for other in (
        Proof.load(path),
        Result.load(tmp_path / "result.npz").proof,
        pickle.loads(pickle.dumps(result)).proof,
    ):
        assert (other.lower, other.upper, str(other)) == (result.proof.lower, result.proof.upper, str(result.proof))
    with pytest.raises(InputError, match="cannot be written"):
        result.proof.save(tmp_path / "missing" / "proof")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="proof: the proof cannot be read"):
        Proof.load(path)


CBF = "VER\n3\nOBJSENSE\n{}\n"
FILES = {
    "sparse.dat-s": ("1\n2\n2 -1\n0.1\n0 1 1 2 0.3\n1 1 1 1 1\n1 1 2 2 1D0\n1 2 1 1 1\n", Fraction(3, 100)),
    "dense.dat": ("1\n1\n2\n{0.1}\n{{0, 0.3}, {0.3, 0}}\n{{1, 0}, {0, 1}}\n", Fraction(3, 100)),
    "complex.dat-c": ("1\n1\n2\n1\n0 1 2 1 0.3-0.4j\n1 1 1 1 1\n1 1 2 2 1\n", Fraction(1, 2)),
    "matrix.cbf": (
        CBF.format("MAX")
        + "PSDVAR\n1\n2\nCON\n1 1\nL- 1\nOBJFCOORD\n1\n0 1 0 0.1\nOBJBCOORD\n0.7\n"
        + "FCOORD\n2\n0 0 0 0 1\n0 0 1 1 1\nBCOORD\n1\n0 -3\n",
        1,
    ),
    "rotated.cbf": (
        CBF.format("MIN")
        + "VAR\n3 1\nQR 3\nCON\n2 1\nL= 2\nOBJACOORD\n1\n0 1\nACOORD\n2\n0 1 1\n1 2 1\nBCOORD\n2\n0 -0.3\n1 -0.2\n",
        Fraction(1, 15),
    ),
    "inequality.cbf": (
        CBF.format("MIN")
        + "VAR\n1 1\nF 1\nPSDCON\n1\n2\nOBJACOORD\n1\n0 1\nHCOORD\n2\n0 0 0 0 1\n0 0 1 1 1\nDCOORD\n1\n0 1 0 0.3\n",
        Fraction(3, 10),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_files_decimals_count_as_they_are_written(name, write):
    text, optimum = FILES[name]
    statement = contents(encloses(solve(io.load(write(name, text)), certify=True), optimum))["statement"]
    assert {statement[part][-1][0][0] for part in ("objective", "rows")} <= {1, 2, 5, 10, 20}


def test_digits_beyond_a_double_and_the_flag_nonneg_reach_the_proof(write):
    long = io.load(write("long.dat-s", "1\n1\n-1\n1\n0 1 1 1 0.1000000000000000000000001\n1 1 1 1 1\n"))
    assert solve(long, certify=True).proof.lower == Fraction("0.1000000000000000000000001")
    negative = write("negative.dat-s", "1\n1\n2\n1\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 1\n")
    encloses(solve(io.load(negative), certify=True), 1)
    encloses(solve(io.load(negative, nonneg=True), certify=True), 0)


@pytest.mark.parametrize("name", ["control1", "truss4", "hinf1", "hinf2", "theta1", "qap5"])
def test_no_proof_contradicts_a_precise_value(name, data):
    values = dict(line.split(",")[:2] for line in (data / "precise.csv").read_text(encoding="utf-8").splitlines())
    proof, value = solve(io.load(data / (file := f"sdplib/{name}.dat-s")), certify=True).proof, Fraction(values[file])
    assert value <= proof.upper and (name in ("hinf1", "qap5") or proof.lower is not None)
    assert proof.lower is None or proof.lower <= value
