"""Feasibility problems near the edge, as a bisection asks them."""

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm.cvxpy  # noqa: F401

from ..helpers.cvxpy_solving import solved

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize(
    ("A", "rate"), [([[-2, 1], [0, -2]], -4), ([[-0.5, 3, 0], [-3, -0.5, 1], [0, 0, -2]], -1)], ids=["Jordan", "spiral"]
)
def test_a_quasiconvex_problem_gets_its_value(A, rate):
    A = np.array(A, float)
    P = cp.Variable(A.shape, symmetric=True)
    model = cp.Problem(cp.Minimize(cp.gen_lambda_max(A.T @ P + P @ A, P)), [P >> np.eye(len(A))])
    assert model.solve(solver="SDPADMM", qcp=True) == pytest.approx(rate, abs=5e-3)


@pytest.mark.parametrize(("weight", "status"), [(0, "infeasible_inaccurate"), (1, "user_limit")])
def test_only_a_constant_objective_makes_nearly_infeasible_a_status(weight, status):
    X = cp.Variable((2, 2), PSD=True)
    model = cp.Problem(cp.Minimize(3 + weight * X[0, 1]), [X[0, 1] == 2, X[1, 1] <= 0])
    result = solved(model)
    assert (result.status, model.status) == ("stalled", status) and "nearly infeasible" in result.message
    assert (X.value is None) == (weight == 0)


def test_a_limit_stays_a_limit_with_a_constant_objective():
    X = cp.Variable((2, 2), PSD=True)
    model = cp.Problem(cp.Minimize(0), [X[0, 1] == 2, X[1, 1] <= 0])
    assert solved(model, max_iter=30).status == "max_iter" and model.status == "user_limit" and X.value is not None
