"""A stall close to the optimum is an inaccurate answer, and not a limit."""

import cvxpy as cp
import numpy as np
import pytest

from ..helpers.cvxpy_solving import solved

UNREACHABLE = 1e-20  # a tolerance under the rounding of any CPU
NEAR_MISS = "passes all tests of an optimum at the looser tolerance 1e-04"
COSTS = np.array([[1.0, 0.3, -0.7], [0.3, 2.0, 0.9], [-0.7, 0.9, 0.4]])


def least_eigenvalue():
    X = cp.Variable((3, 3), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(COSTS @ X)), [cp.trace(X) == 1])


def test_cvxpy_calls_a_near_miss_optimal_but_inaccurate():
    result = solved(model := least_eigenvalue(), tol=UNREACHABLE)
    assert (result.status, model.status) == ("stalled", "optimal_inaccurate")
    assert NEAR_MISS in result.message
    assert model.value == pytest.approx(np.linalg.eigvalsh(COSTS)[0], abs=1e-4)


def test_a_limit_is_no_near_miss():
    result = solved(model := least_eigenvalue(), tol=UNREACHABLE, max_iter=3)
    assert (result.status, model.status) == ("max_iter", "user_limit")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_picos_gets_the_point_of_a_near_miss_with_a_warning():
    picos = pytest.importorskip("picos")
    import sdpadmm.picos  # noqa: F401

    X, problem = picos.SymmetricVariable("X", 3), picos.Problem()
    problem.minimize = picos.Constant(COSTS) | X
    problem.add_list_of_constraints([X >> 0, picos.trace(X) == 1])
    with pytest.warns(UserWarning, match="solution may be inaccurate"):
        solution = problem.solve(solver="sdpadmm", rel_ipm_opt_tol=UNREACHABLE)
    assert solution.claimedStatus == "optimal"
    assert problem.value == pytest.approx(np.linalg.eigvalsh(COSTS)[0], abs=1e-4)
