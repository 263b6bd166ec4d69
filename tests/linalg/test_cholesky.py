"""Each sparse factor against a dense one. A build of QDLDL for another NumPy gives wrong numbers, and no error."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm.linalg import cholesky, fronts
from sdpadmm.linalg.cholesky import Refactoring
from sdpadmm.linalg.fill import Fill, count_fill
from sdpadmm.support import deadline, threads

from .patterns import patterns

SIGNS = np.repeat([1.0, -1.0], [30, 10])
SOLUTION = np.arange(40.0)


def quasi_definite(scale):
    """The pattern is the same for every scale."""
    rng = np.random.default_rng(0)
    B = sp.csr_array(scale * rng.standard_normal((10, 30)) * (rng.random((10, 30)) < 0.2))
    H = sp.diags_array([-1.0, 2.0 + scale, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    return sp.block_array([[H, B.T], [B, -sp.eye_array(10)]], format="csc")


def factored(M, fill, signs=None):
    upper = sp.triu(M, format="coo")
    return Refactoring(upper.row, upper.col, fill, np.ones(M.shape[0]) if signs is None else signs)(upper.data)


def test_a_quasi_definite_system_is_solved(sparse_method):
    M = quasi_definite(1.0)
    assert cholesky.solver(M, count_fill(M), SIGNS)(M @ SOLUTION) == pytest.approx(SOLUTION, abs=1e-10)


def test_one_analysis_serves_other_values_and_repeated_entries_add_up(sparse_method):
    upper = sp.triu(quasi_definite(1.0), format="coo")
    refactor = Refactoring(np.tile(upper.row, 2), np.tile(upper.col, 2), count_fill(quasi_definite(1.0)), SIGNS)
    for M in map(quasi_definite, (1.0, 3.0)):
        values = np.outer([3, -2], sp.triu(M, format="coo").data).ravel()
        assert refactor(values)(M @ SOLUTION) == pytest.approx(SOLUTION, abs=1e-10)


def test_a_factor_with_the_wrong_inertia_is_refused(sparse_method):
    M = quasi_definite(1.0)
    assert factored(M, count_fill(M)) is None
    with pytest.raises(np.linalg.LinAlgError, match="wrong sign"):
        cholesky.solver(M, count_fill(M), -SIGNS)


def with_values(pattern, rng):
    upper = np.triu(pattern.toarray() * rng.standard_normal(pattern.shape), 1)
    return upper + upper.T


@settings(max_examples=40)
@given(pattern=patterns(), seed=st.integers(0, 10**6), negative=st.sampled_from([0.0, 0.3, 1.0]))
def test_a_solve_agrees_with_a_dense_one(sparse_method, monkeypatch, pattern, seed, negative):
    monkeypatch.setattr(fronts, "_WIDEST", 40)
    rng, n = np.random.default_rng(seed), pattern.shape[0]
    M, signs, b = with_values(pattern, rng), np.where(rng.random(n) < negative, -1.0, 1.0), rng.standard_normal(n)
    M += np.diag(signs * (1 + np.abs(M * (signs == signs[:, None])).sum(axis=1)))
    solve, untouched = cholesky.solver(sp.csr_array(M), count_fill(pattern), signs), b.copy()
    assert solve(b) == pytest.approx(np.linalg.solve(M, b), abs=1e-10)
    assert (b == untouched).all()


@given(pattern=patterns(), seed=st.integers(0, 10**6), count=st.integers(2, 5))
def test_threads_share_out_the_subtrees(monkeypatch, pattern, seed, count):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 1e-15)
    rng, n = np.random.default_rng(seed), pattern.shape[0]
    M, b = with_values(pattern, rng), rng.standard_normal(n)
    upper = sp.coo_array(np.triu(M := M + np.diag(1 + np.abs(M).sum(axis=1))))
    with threads.limited(count, 10):
        factor = fronts.Multifrontal(upper.row, upper.col, count_fill(pattern).elimination, np.ones(n))
        assert factor.factor(upper.data)(b) == pytest.approx(np.linalg.solve(M, b), abs=1e-10)
        assert factor.factor(-upper.data) is None


@settings(max_examples=40)
@given(pattern=patterns(), seed=st.integers(0, 10**6))
def test_definiteness_turns_at_a_singular_matrix(sparse_method, pattern, seed):
    M = with_values(pattern, np.random.default_rng(seed))
    M -= np.linalg.eigvalsh(M)[0] * np.eye(len(M))
    is_definite = cholesky.definiteness_test(sp.csr_array(M), count_fill(pattern))
    assert [is_definite(shift) for shift in (1e-9, -1e-9, -1.0, 1.0)] == [True, False, False, True]


@pytest.mark.parametrize("bad", [np.nan, 0.0])
def test_a_pivot_that_is_no_positive_number_is_refused(sparse_method, bad):
    upper = sp.eye_array(200, format="csc")
    upper.data[77] = bad
    assert factored(upper, count_fill(upper)) is None


def test_the_fronts_stop_at_the_deadline(monkeypatch):
    M = sp.csc_array(np.ones((300, 300)) + np.eye(300))
    upper = sp.triu(M, format="coo")
    factor = fronts.Multifrontal(upper.row, upper.col, count_fill(M).elimination, np.ones(300))
    monkeypatch.setattr(deadline, "_GRACE", 0.0)
    with deadline.within(0.0), pytest.raises(deadline.OutOfTime):
        factor.factor(upper.data)


def test_dense_fronts_are_chosen_for_long_columns_and_qdldl_for_short_ones():
    blocks = sp.kron(sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(8, 8)), np.ones((150, 150)))
    assert cholesky.method_for(count_fill(blocks)).name == "fronts"
    assert cholesky.method_for(count_fill(sp.eye_array(5000)), solves=100).name == "QDLDL"
    assert cholesky.method_for(Fill.of_dense(20)).name == "QDLDL"


def test_an_indefinite_matrix_has_no_factor_and_a_tiny_pivot_is_kept(capfd):
    def factor(rows):
        return factored(sp.csc_array(rows), Fill.of_dense(2))

    assert factor([[1.0, 2], [0, 1]]) is None
    assert factor([[1.0, 0], [0, 1e-18]])(np.ones(2)) == pytest.approx([1, 1e18])
    assert capfd.readouterr() == ("", "")


def test_an_entry_that_was_not_counted_is_refused():
    pair = sp.block_diag([sp.csc_array(np.ones((100, 100)))] * 2, format="csc")
    with pytest.raises(ValueError, match="outside the pattern"):
        fronts.Multifrontal(*np.triu_indices(200), count_fill(pair).elimination, np.ones(200))
