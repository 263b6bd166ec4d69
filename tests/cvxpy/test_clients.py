"""What client libraries do with a solver: pass other solvers' options, and copy solved problems."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from sdpadmm import InputError
from sdpadmm.cvxpy.options import in_own_names


def model(n=6):
    X, ring = cp.Variable((n, n), PSD=True), sp.eye_array(n, k=1) + sp.eye_array(n, k=2)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(ring, X))), [cp.diag(X) == 1])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"eps": 1e-4, "max_iters": 50}, {"tol": 1e-4, "max_iter": 50}),
        ({"eps_abs": 1e-8, "eps_rel": 0, "time_limit_secs": 0}, {"tol": 1e-8}),
        ({"abstol": 1e-3, "reltol": 1e-7, "feastol": 1e-5, "time_limit_secs": 2}, {"tol": 1e-7, "time_limit": 2}),
        ({"tol": 1e-3, "eps": 1e-9, "max_threads": 0}, {"tol": 1e-3}),
        ({"MIPGap": 0, "NodeLimit": 1e3, "TimeLimit": np.inf}, {"gap": 0, "node_limit": 1000}),
        ({"mip_rel_gap": 0.5, "mi_rel_eps": 0.1, "mi_max_iters": 7, "node_limit": 9}, {"gap": 0.1, "node_limit": 9}),
        ({"scip_params": {"limits/gap": 0.2, "limits/nodes": -1, "limits/time": 3}}, {"gap": 0.2, "time_limit": 3}),
        ({"scipy_options": {"mip_rel_gap": 0.2, "node_limit": 5}}, {"gap": 0.2, "node_limit": 5}),
    ],
)
def test_options_with_a_meaning_are_mapped(options, expected):
    assert in_own_names(options) == expected


def test_tuning_options_give_one_warning():
    with pytest.warns(UserWarning, match="acceleration_lookback, .*kktsolver") as caught:
        (prob := model()).solve(solver="SDPADMM", acceleration_lookback=0, kktsolver="ldl", tol_ktratio=1)
    assert len(caught) == 1 and prob.status == "optimal"


def test_a_continuous_model_takes_the_options_of_a_tree():
    with pytest.warns(UserWarning, match="MIPGapAbs, presolve"):
        (prob := model()).solve(solver="SDPADMM", MIPGap=0.5, MIPGapAbs=1, highs_options={"presolve": "on"})
    assert prob.value == pytest.approx(model().solve(solver="SDPADMM"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_itres": 5}, "max_itres"),
        ({"eps": "small"}, "eps must"),
        ({"MIPGap": -0.1}, "MIPGap must"),
        ({"scip_params": "limits/gap=0.1"}, "scip_params must be a dictionary"),
    ],
)
def test_a_mistake_is_still_an_error(options, cause):
    with pytest.raises(InputError, match=cause):
        model().solve(solver="SDPADMM", **options)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda prob: pickle.loads(pickle.dumps(prob))])
@pytest.mark.parametrize(("n", "method"), [(6, "spadmm3c"), (6, "interior"), (130, "interior"), (130, "factorised")])
def test_a_solved_problem_can_be_copied(duplicate, n, method):
    value = (prob := model(n)).solve(solver="SDPADMM", method=method)
    twin = duplicate(prob)
    assert twin.value == value and np.array_equal(twin.variables()[0].value, prob.variables()[0].value)
    assert twin.solver_stats.extra_stats.status == "optimal"
    if duplicate is not copy.deepcopy:  # CVXPY cannot solve a deep copy of a solved problem, with any solver
        assert twin.solve(solver="SDPADMM") == pytest.approx(value, rel=1e-5)
