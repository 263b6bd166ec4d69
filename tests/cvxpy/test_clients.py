"""What client libraries do with a solver: pass other solvers' options, and copy solved problems."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from sdpadmm import InputError
from sdpadmm.cvxpy.options import settings_of


def model(n=6):
    X, ring = cp.Variable((n, n), PSD=True), sp.eye_array(n, k=1) + sp.eye_array(n, k=2)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(ring, X))), [cp.diag(X) == 1])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"eps": 1e-4, "max_iters": 50}, {"tol": 1e-4, "max_iter": 50}),
        ({"eps_abs": 1e-8, "eps_rel": 0, "time_limit_secs": 0}, {"tol": 1e-8, "time_limit": None}),
        ({"abstol": 1e-3, "reltol": 1e-7, "feastol": 1e-5, "time_limit_secs": 2}, {"tol": 1e-7, "time_limit": 2}),
        ({"tol": 1e-3, "eps": 1e-9, "max_threads": 0}, {"tol": 1e-3, "threads": None}),
    ],
)
def test_options_with_a_meaning_are_mapped(options, expected):
    assert vars(settings_of(options, verbose=False)).items() >= expected.items()


def test_tuning_options_give_one_warning():
    with pytest.warns(UserWarning, match="acceleration_lookback, .*kktsolver") as caught:
        (prob := model()).solve(solver="SDPADMM", acceleration_lookback=0, kktsolver="ldl", tol_ktratio=1)
    assert len(caught) == 1 and prob.status == "optimal"


@pytest.mark.parametrize(("options", "cause"), [({"max_itres": 5}, "max_itres"), ({"eps": "small"}, "eps must")])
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
