"""A problem with sparse data holds only its entries, and behaves as one with dense data does."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from sdpadmm.cones import PSD, Hermitian, NonNegative
from sdpadmm.problem import statement_of

from ..helpers.planted_problems import unit, verified

N, VAST = 100, 100_000


def path(n, weight=1.0):
    upper = sp.diags_array(np.full(n - 1, weight), offsets=1, format="csr")
    return upper + upper.conj().T


def on_a_path(n, C=None, **more):
    """With a unit diagonal, each of the n - 1 edges adds -2 |weight| to the minimum."""
    k = np.arange(n)
    rows = sp.csr_array((np.ones(n), (k, k * (n + 1))), (n, n * n))
    return sdpadmm.Problem(path(n) if C is None else C, rows, np.ones(n), **more)


def is_compact(problem):
    return statement_of(problem).program.compact


@pytest.mark.parametrize("weight", [1.0, 0.6 + 0.8j])
@pytest.mark.parametrize("maximize", [False, True])
def test_sparse_and_dense_data_state_the_same_problem(weight, maximize):
    C = path(N, weight)
    sparse, dense = (on_a_path(N, cost, maximize=maximize, offset=3.0) for cost in (C, C.toarray()))
    assert is_compact(sparse) and not is_compact(dense)
    assert repr(sparse) == repr(dense) and np.abs(sparse.C - C).max() < 1e-15
    for decompose in (True, False):
        verified(dense, sdpadmm.solve(sparse, decompose=decompose), 3 + (2 if maximize else -2) * (N - 1))


def test_a_vast_block_is_stated_changed_and_pickled_in_little_memory():
    tracemalloc.start()
    try:
        cut = sp.coo_array(([1.0, 1.0], ([0, VAST - 1], [VAST - 1, 0])), (VAST, VAST))
        problem = on_a_path(VAST).replace(C=path(VAST, 2.0)).with_inequalities([cut], [0.0])
        rows = pickle.loads(pickle.dumps(problem)).A_ineq
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1e8
    assert rows.indices.tolist() == [VAST - 1, VAST * (VAST - 1)]


def test_a_block_too_large_to_hold_whole_is_solved_and_only_its_matrices_are_refused(monkeypatch):
    monkeypatch.setattr("sdpadmm.support.memory.available", lambda: 10**8)
    n = 2500
    problem = on_a_path(n)
    result = sdpadmm.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(-2 * (n - 1), rel=1e-5)
    assert result.objective - 0.1 < result.bound <= -2 * (n - 1)
    assert sdpadmm.solve(problem, warm_start=result).iterations == 0
    for whole in (lambda: result.X, lambda: result.S, lambda: problem.C):
        with pytest.raises(sdpadmm.TooLargeError, match="whole matri"):
            whole()
    with pytest.raises(sdpadmm.TooLargeError, match="memory"):
        sdpadmm.solve(problem, decompose=False, accelerate=False)


def test_the_cost_can_be_replaced_by_a_dense_one_and_back():
    dense = on_a_path(N).replace(C=np.ones((N, N)) + np.eye(N))
    verified(dense, sdpadmm.solve(dense), N)
    back = dense.replace(C=path(N, 2.0))
    verified(back, sdpadmm.solve(back), -4 * (N - 1))


def test_the_data_are_copied_and_repeated_entries_add_up():
    C = sp.coo_array(([1.0, 2.0, 3.0], ([0, 0, 1], [1, 1, 0])), (N, N))
    problem = on_a_path(N, C)
    C.data[:] = 0.0
    assert np.abs(problem.C - 6 * unit(N, 0, 1)).max() < 1e-14


def test_a_block_without_a_cost_may_be_none():
    rows = [[sp.eye_array(N), np.ones(2)]]
    problem = sdpadmm.Problem([None, np.array([-1.0, -2.0])], rows, [3.0], cones=[Hermitian(N), NonNegative(2)])
    assert is_compact(problem)
    verified(problem, sdpadmm.solve(problem), -6.0)


def test_a_compact_problem_survives_an_sdpa_file(tmp_path):
    problem = on_a_path(N, maximize=True)
    sdpadmm.io.write_sdpa(problem, tmp_path / "path.dat-s")
    read = sdpadmm.io.read_sdpa(tmp_path / "path.dat-s")
    assert is_compact(read) and np.allclose(read.C, problem.C) and abs(read.A_eq - problem.A_eq).max() < 1e-15
    assert not sdpadmm.io.read_sdpa(tmp_path / "path.dat-s", nonneg=True).lower.any()


@pytest.mark.parametrize(
    ("C", "complaint"),
    [
        (sp.triu(path(N)), "C is not symmetric"),
        (path(N) * np.nan, "C contains NaN"),
        (path(N + 1), "C has shape"),
        (path(N, 1j), "^C "),
    ],
)
def test_a_bad_sparse_cost_is_refused_by_name(C, complaint):
    with pytest.raises(sdpadmm.InputError, match=complaint):
        on_a_path(N, C, cones=PSD(N))


def test_a_problem_with_sparse_data_can_be_written_as_an_sdpa_file(tmp_path):
    n = 200
    C = sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], format="csr")
    sdpadmm.io.write_sdpa(sdpadmm.Problem(C, [sp.eye_array(n)], [1], maximize=True), tmp_path / "path.dat-s")
    read = sdpadmm.io.read_sdpa(tmp_path / "path.dat-s")
    sdpadmm.io.write_sdpa(read, tmp_path / "again.dat-s")
    result = sdpadmm.solve(sdpadmm.io.read_sdpa(tmp_path / "again.dat-s"))
    assert result.objective == pytest.approx(2 * np.cos(np.pi / (n + 1)), abs=1e-5)  # the path's largest eigenvalue
