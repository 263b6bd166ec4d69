"""Structure recovery and the way back for duals, on the cone programs that CVXPY makes."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sdpadmm
from benchmarks.cvxpy_models import MODELS
from sdpadmm.cones import PSD
from sdpadmm.cvxpy import SDPADMM

from ..helpers.planted_problems import random_block

# Clarabel sometimes ends just short of its own 1e-8. Our status is asserted, so this hides nothing of ours.
ROUGH_PEER = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("name", MODELS)
def test_each_model_in_problems_recovers_the_native_problem(name):
    module, native, _ = MODELS[name]
    arguments = module.example(4 if name == "QAP" else 14)
    model, problem = module.model(*arguments), native(*arguments)
    assert model.solve(solver="SDPADMM") == pytest.approx(sdpadmm.solve(problem).objective, rel=2e-5, abs=1e-6)
    result = model.solver_stats.extra_stats
    assert model.status == "optimal" and result.X.shape == problem.C.shape
    assert len(result.y_ineq) == len(problem.b_ineq)
    assert len(result.y_eq) == len(problem.b_eq) or name == "FAP"


def recovered(objective, constraints, capsys):
    model = cp.Problem(objective, constraints)
    expected = model.solve(solver="CLARABEL")
    assert model.solve(solver=SDPADMM(), verbose=True) == pytest.approx(expected, rel=1e-5, abs=1e-6)
    (line,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("sdpadmm recovered")]
    return line.removeprefix("sdpadmm recovered ")


def test_what_each_spelling_is_recovered_as(capsys):
    rng = np.random.default_rng(0)
    C, B = random_block(rng, PSD(10)), rng.standard_normal((7, 100))
    X, plain, y = cp.Variable((10, 10), symmetric=True), cp.Variable((10, 10)), cp.Variable(2)
    positive, H = cp.Variable((10, 10), nonneg=True), cp.Variable((3, 3), hermitian=True)
    x, cost = cp.vec(X, order="C"), cp.Minimize(cp.trace(C @ X))
    for objective, constraints, expected in [
        (cost, [2 * X >> C, X >= -1, X <= 5], "PSD(10), 0 equalities, bounds; running spadmm3c"),
        (
            cost,
            [X >> 0, cp.trace(X) == 1, cp.multiply(C > 1, X) == 0],
            f"PSD(10), {1 + np.triu(C > 1).sum()} equalities;",
        ),
        (
            cp.Minimize(cp.trace(C @ positive)),
            [positive >> 0, positive == positive.T, cp.trace(positive) == 1],
            "PSD(10), 1 equalities, bounds;",
        ),
        (cp.Minimize(cp.trace(C @ plain)), [plain >> 0, cp.trace(plain) == 1], "PSD(10), Free(45), 1 equalities;"),
        (cost, [X >> 0, plain == X, plain >= 0, cp.trace(plain) == 1], "PSD(10), 1 equalities, bounds;"),
        (cp.Minimize(cp.sum_squares(cp.multiply(C, X - 1 - C))), [X >> 0], "PSD(10), 0 equalities, entrywise weights;"),
        (
            cp.Minimize(cp.sum_squares(B @ x - 9)),
            [X >> 0, X <= 0.1],
            "PSD(10), 0 equalities, bounds, a quadratic operator; running sgs-inpadmm",
        ),
        (
            cp.Minimize(cp.quad_form(x, B.T @ B + np.eye(100)) + cp.trace(C @ X)),
            [X >> 0],
            "PSD(10), 0 equalities, a quadratic operator;",
        ),
        (
            cp.Minimize(y[0]),
            [y[0] * np.eye(10) + y[1] * C @ C - C >> 0, y[1] <= 0.1],
            "an LMI, the dual of NonNegative(1), PSD(10), 2 equalities;",
        ),
        (cp.Maximize(cp.imag(H[0, 1])), [H >> 0, cp.real(cp.diag(H)) == 1], "Hermitian(3), 3 equalities;"),
    ]:
        assert recovered(objective, constraints, capsys).startswith(expected)


@ROUGH_PEER
def test_a_kronecker_product_is_recognised_from_its_numbers(monkeypatch):
    from sdpadmm.conic import objective

    monkeypatch.setattr(objective, "gram_operator", None)
    module = MODELS["QSDP-BIQ"][0]
    model = module.model(*module.example(12))
    assert model.solve(solver="CLARABEL") == pytest.approx(model.solve(solver="SDPADMM"), rel=1e-5)
    assert model.status == "optimal"


def test_duplicated_rows_share_their_dual():
    X, C = cp.Variable((4, 4), PSD=True), random_block(np.random.default_rng(1), PSD(4))
    constraints = [X >= 0, cp.multiply(np.eye(4)[::-1], X) == 0, cp.trace(X) == 1]
    cp.Problem(cp.Minimize(cp.trace(C @ X)), constraints).solve(solver="SDPADMM")
    for constraint in constraints[:2]:
        assert constraint.dual_value.any() and constraint.dual_value == pytest.approx(constraint.dual_value.T)


def test_verdicts_of_an_lmi():
    y, E = cp.Variable(), np.array([[0.0, 1], [1, 0]])
    constraint = y * E - np.eye(2) >> 0
    assert cp.Problem(cp.Minimize(y), [constraint]).solve(solver="SDPADMM") == np.inf
    Y = constraint.dual_value
    assert np.linalg.eigvalsh(Y)[0] >= -1e-9 and abs(Y[0, 1]) < 1e-6 * np.trace(Y)
    assert cp.Problem(cp.Maximize(y), [y * (E + 2 * np.eye(2)) - E >> 0]).solve(solver="SDPADMM") == np.inf


def pieces(rng, x, X):
    """Convex functions of the variables, from many atoms."""
    A, b, C = rng.standard_normal((3, 4)), rng.standard_normal(3), random_block(rng, PSD(3))
    r = A @ x - b
    return [
        cp.norm(r),
        cp.norm1(r),
        cp.norm_inf(r),
        cp.sum_squares(r),
        cp.quad_form(x, A.T @ A + np.eye(4)),
        cp.log_sum_exp(r),
        cp.sum(cp.huber(r)),
        -cp.sum(cp.entr(x + 3)),
        cp.pnorm(r, 3, approx=False),
        cp.quad_over_lin(r, 3 + x[0]),
        cp.lambda_max(X + cp.diag(r)),
        cp.sum_squares(X - C),
        cp.trace(C @ X) + b @ r,
        -cp.log_det(X + np.eye(3)),
        cp.norm(X - C, "fro"),
    ]


@ROUGH_PEER
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
@example(seed=627281)
def test_mixed_atoms_agree_with_clarabel_and_the_duals_are_optimal(seed):
    rng, x, X = np.random.default_rng(seed), cp.Variable(4), cp.Variable((3, 3), symmetric=True)
    x.value, X.value = rng.uniform(-1, 1, 4), np.eye(3) / 2
    chosen = [atoms[k] for atoms in [pieces(rng, x, X)] for k in rng.permutation(len(atoms))[:4]]
    row, objective = rng.standard_normal(4), chosen[0] + chosen[1]
    constraints = [X >> 0, x >= -2, x <= 2, cp.trace(X) <= 3, row @ x + X[0, 1] == row @ x.value]
    constraints += [piece <= piece.value + 0.3 for piece in chosen[2 : 2 + seed % 3]]
    model = cp.Problem(cp.Minimize(objective), constraints)
    expected = cp.Problem(model.objective, constraints).solve(solver="CLARABEL")
    assert model.solve(solver="SDPADMM", tol=1e-7) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert model.status == "optimal" and max(np.max(c.violation()) for c in constraints) < 1e-5
    duals = [np.array(c.dual_value) for c in constraints]
    assert np.linalg.eigvalsh(duals[0])[0] >= -1e-9 and all(
        duals[k].min() >= -1e-9 for k in range(1, len(duals)) if k != 4
    )
    priced = [
        cp.sum(cp.multiply(-y if k == 0 else y if k == 4 else np.maximum(y, 0), c.expr))
        for k, (y, c) in enumerate(zip(duals, constraints, strict=True))
    ]
    assert all(abs(term.value) < 1e-4 for term in priced)
    # Stationarity: near the solution, nothing lowers the Lagrangian.
    near = [cp.abs(x - x.value) <= 0.5, cp.abs(X - X.value) <= 0.2]
    lagrangian = cp.Problem(cp.Minimize(objective + sum(priced)), near)
    try:
        least = lagrangian.solve(solver="CLARABEL")
    except cp.SolverError:  # it is flat at its minimum
        least = lagrangian.solve(solver="SCS", eps=1e-8)
    assert least == pytest.approx(expected, abs=1e-4)
