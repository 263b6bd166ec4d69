"""Solving a CVXPY model, and reading what the solver said."""

import warnings

import pytest

from sdpadmm.cvxpy import SDPADMM

CONCLUSIVE = ("optimal", "infeasible", "unbounded")


def solved(model, **settings):
    """The native result. CVXPY warns of a stop at a limit, which the tests read from the status instead."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        model.solve(solver=SDPADMM(), **settings)
    return model.solver_stats.extra_stats


def has_value(model, value, rel=2e-5, **settings):
    result = solved(model, **settings)
    assert model.status == "optimal", result.message
    assert model.value == pytest.approx(value, rel=rel, abs=rel)
    return result
