"""Bounds and signs are the user's, whichever shape is recovered."""

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm

from ..helpers.cvxpy_solving import solved

M = np.array([[8.0, 1, 0], [1, 8, 0], [0, 0, 9]])  # with the eigenvalues 7, 9 and 9


def least_eigenvalue(shape):
    X, t = cp.Variable((3, 3), PSD=True), cp.Variable()
    if shape == "dual":
        return cp.Problem(cp.Maximize(t), [M >> t * np.eye(3)])
    return cp.Problem(cp.Maximize(14 - cp.trace(M @ X)), [cp.trace(X) == 1])


def test_a_bound_is_below_the_minimum_or_absent():
    assert solved(least_eigenvalue("dual")).bound is None
    assert -7.001 < solved(least_eigenvalue("primal")).bound <= -7


@pytest.mark.parametrize("shape", ["primal", "dual"])
def test_the_display_has_the_sign_of_a_maximisation(shape, capsys):
    model, other = least_eigenvalue(shape), cp.Problem(cp.Minimize(cp.lambda_max(M + cp.Variable(nonneg=True))))
    for one, value in ((model, 7), (other, 9), (model, 7)):
        solved(one, verbose=True, warm_start=False)
        progress, summary = capsys.readouterr().out.split("\nstatus")
        assert float(progress.splitlines()[-1].split()[2]) == pytest.approx(value, rel=0.1)
        assert float(summary.split("objective")[1].split()[0]) == pytest.approx(value, rel=1e-5)
        assert "at least" not in summary or one is other


@pytest.mark.parametrize(("sense", "sign"), [("MIN", 1), ("MAX", -1)])
def test_a_file_that_is_solved_as_its_dual_is_never_pruned(write, sense, sign):
    """It optimises ±t with tI - M PSD."""
    head = f"VER\n3\nOBJSENSE\n{sense}\nPSDCON\n1\n3\nVAR\n1 1\nF 1\nOBJACOORD\n1\n0 {sign}\nHCOORD\n3\n"
    identity = "".join(f"0 0 {k} {k} 1\n" for k in range(3))
    constant = "".join(f"0 {i} {j} {-M[i, j]}\n" for i in range(3) for j in range(i + 1))
    problem = sdpadmm.io.load(write("top.cbf", f"{head}{identity}DCOORD\n6\n{constant}"))
    result = sdpadmm.solve(problem)
    assert result.objective == pytest.approx(9 * sign, rel=1e-5) and result.bound is None
    with pytest.raises(sdpadmm.InputError, match="solved as its dual"):
        sdpadmm.solve(problem, cutoff=20 * sign)
