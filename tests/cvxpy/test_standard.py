"""CVXPY's own solver tests, with their dual checks."""

import inspect

import pytest
from cvxpy.tests import solver_test_helpers as helpers

import sdpadmm.cvxpy  # noqa: F401

SUITES = ["LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs"]


def cases(suite):
    members = inspect.getmembers(getattr(helpers, f"StandardTest{suite}"))
    # Left out: integer problems, variable bounds as a solver feature, and a test that imports another solver.
    skipped = ("_mi_", "bound_attr", "bounds_attr", "test_lp_7")
    return [
        pytest.param(test, id=name)
        for name, test in members
        if name.startswith("test") and not any(s in name for s in skipped)
    ]


@pytest.mark.parametrize("test", [case for suite in SUITES for case in cases(suite)])
def test_standard_problem(test):
    test(solver="SDPADMM", tol=1e-8)


@pytest.mark.parametrize("test", cases("InfeasibleProblems"))
def test_standard_infeasible_problem(test):
    test(solver="SDPADMM")
