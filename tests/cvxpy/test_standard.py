"""CVXPY's own solver tests, with their dual checks."""

import inspect

import pytest
from cvxpy.tests import solver_test_helpers as helpers

import sdpadmm.cvxpy  # noqa: F401

SUITES = ["LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs"]
# One imports another solver, and two ask that the solver be handed a variable's bounds apart from the constraints.
DO_NOT_APPLY = ("test_lp_7", "test_lp_bound_attr", "test_qp_bound_attr")


def cases(suite):
    members = inspect.getmembers(getattr(helpers, f"StandardTest{suite}"))
    return [pytest.param(test, id=name) for name, test in members if name[:4] == "test" and name not in DO_NOT_APPLY]


@pytest.mark.parametrize("test", [case for suite in SUITES for case in cases(suite)])
def test_standard_problem(test):
    test(solver="SDPADMM", tol=1e-8)


@pytest.mark.parametrize("test", cases("InfeasibleProblems"))
def test_standard_infeasible_problem(test):
    test(solver="SDPADMM")
