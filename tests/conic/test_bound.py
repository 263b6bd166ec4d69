"""The safe bound of an LMI whose variables have finite ranges."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm.cvxpy  # noqa: F401
from sdpadmm import InputError, Result, models, solve


def unit_diagonal(n):
    """The coefficient of each entry above the diagonal."""
    return [
        np.outer(a, b) + np.outer(b, a) for a, b in zip(*(np.eye(n)[k] for k in np.triu_indices(n, 1)), strict=True)
    ]


@given(st.integers(0, 1000), st.sampled_from([0, 2, 5, 1000]), st.sampled_from(["auto", "spadmm3c"]))
def test_the_bound_of_a_boxed_lmi_holds_at_any_stop_and_is_tight_at_the_end(seed, iterations, method):
    """The multipliers Y and the slack S are planted with YS = 0, in tenths."""
    rng = np.random.default_rng(seed)
    F, x = [(M := rng.integers(-9, 10, (4, 4)) / 10) + M.T for _ in range(3)], rng.integers(-9, 10, 3) / 10
    c, F0 = np.array([M[0, 0] for M in F]), np.diag([0, 1, 1, 1]) - np.tensordot(x, F, 1)
    box = [np.append(row, -row) for row in np.eye(3)]
    result = solve(
        models.lmi(c, [F0, np.ones(6)], list(map(list, zip(F, box, strict=True)))), max_iter=iterations, method=method
    )
    assert not result.maximize and result.bound <= c @ x + 1e-14 and "at least" in str(result)
    assert result.status != "optimal" or result.bound >= c @ x - 1e-4


def test_ranges_follow_from_a_matrixs_diagonal():
    result = solve(models.lmi(np.ones(6), np.eye(4), unit_diagonal(4)))
    assert -2 - 1e-5 < result.bound <= -2 and result.solution.shape == (6,)


def test_ranges_follow_from_a_trace_or_a_norm_under_cvxpy_and_a_saved_result_keeps_its_side(tmp_path):
    x = cp.Variable(3)
    M = cp.bmat([[x[0], x[1], 0], [x[1], x[2], 0], [0, 0, x[0] + x[2]]])
    for constraints, optimum in (([M >> 0, x[0] + x[2] <= 2], -1), ([M + 9 * np.eye(3) >> 0, cp.norm(x) <= 2], -2)):
        model = cp.Problem(cp.Minimize(x[1]), constraints)
        model.solve(solver="SDPADMM")
        model.solver_stats.extra_stats.save(tmp_path / "result.npz")
        result = Result.load(tmp_path / "result.npz")
        assert optimum - 1e-5 < result.bound <= optimum and "at least" in str(result)


def test_a_cost_that_is_dropped_as_noise_still_counts_in_the_bound():
    result = solve(
        models.lmi([1, 1e-14], np.array([1, 1, 1e9, 1e9]), [np.array([1, -1, 0, 0]), np.array([0, 0, 1, -1])])
    )
    assert result.bound <= -1.00001


def test_an_lmi_is_matched_by_its_labels():
    F0, F = (
        pd.DataFrame([[0, 1], [4, 0]], ["a", "b"], ["b", "a"]),
        pd.DataFrame([[1, 0], [0, 0]], ["b", "a"], ["b", "a"]),
    )
    assert solve(models.lmi([1], F0, [F])).solution == pytest.approx([-4], abs=1e-4)


def test_a_variable_with_no_range_leaves_no_bound():
    assert solve(models.lmi([1, 0], np.diag([0, 1]), [np.eye(2), [[0, 1], [1, 0]]]), max_iter=2).bound is None


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([1, 2], np.eye(2), [np.eye(2)]), "F must be a list with an entry for each of the 2"),
        (([1], np.eye(2), [np.eye(3)]), r"F\[0\] has shape \(3, 3\)"),
        (([1], [[0, 1], [2, 0]], [np.eye(2)]), "F0 is not symmetric"),
        (([1], np.ones((2, 3)), [np.eye(2)]), "F0 must be a square matrix"),
        (([1], [np.eye(2), np.eye(2)], [np.eye(3)]), r"F\[0\] must be a list"),
    ],
)
def test_bad_input_to_an_lmi_is_named(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        models.lmi(*arguments)
