"""Every variable and field of a MATLAB file is read, or named."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sdpadmm import InputError, solve
from sdpadmm.io import load

from .test_readers import data_of, matlab, sedumi

# A block of order 2 with trace 2, whose cost has the eigenvalues 1 and 3.
TRACE = {"A": sp.csc_array([[1.0, 0, 0, 1]]), "b": 2.0, "c": [2.0, 1, 1, 2], "K": {"s": 2}}


@pytest.fixture
def loaded(write):
    return lambda **changes: load(write("a.mat", matlab(**TRACE | changes)))


@pytest.mark.parametrize("category", [DeprecationWarning, FutureWarning, UserWarning])
def test_a_warning_from_scipy_refuses_nothing_and_is_not_shown(loaded, monkeypatch, category):
    def warning(*arguments, loadmat=scipy.io.loadmat, **options):
        warnings.warn("a default will change", category, stacklevel=2)
        return loadmat(*arguments, **options)

    monkeypatch.setattr(scipy.io, "loadmat", warning)
    assert loaded().b_eq.tolist() == [2]


def test_hermitian_blocks_follow_the_real_ones(loaded):
    parts = {"A": sp.block_diag([TRACE["A"]] * 2, "csc"), "b": [2.0, 1], "c": [2, 1, 1, 2, 0, 3 + 4j, 3 - 4j, 0]}
    problem = loaded(**parts, K={"s": 2, "z": 2})
    np.testing.assert_equal(data_of(problem), data_of(loaded(**parts, K={"s": [2, 2], "scomplex": 2})))
    assert solve(problem).objective == pytest.approx(2 - 5, abs=1e-5)
    assert "imaginary parts of A and c were ignored" in solve(loaded(**parts, K={"s": [2, 2]})).message


@pytest.mark.parametrize("zero", [0, np.zeros((0, 0)), sp.csc_array((1, 1))], ids=["scalar", "empty", "sparse"])
@pytest.mark.parametrize(("name", "length"), [("b", 7), ("c", 12)])
def test_a_plain_zero_stands_for_a_vector(loaded, name, length, zero):
    whole = data_of(loaded(**sedumi(**{name: np.zeros(length)})))
    for A in (sedumi()["A"], sedumi()["A"].T):
        np.testing.assert_equal(data_of(loaded(**sedumi(A=A, **{name: zero}))), whole)


@pytest.mark.parametrize(("J", "value"), [({"f": 2}, 2), ({"f": 1, "l": 1}, 2), ({"l": 2, "q": []}, 0)])
def test_the_cone_j_makes_rows_inequalities(loaded, J, value):
    """The rows are -trace X against -2, and X11 against 0."""
    result = solve(loaded(A=[[-1.0, 0, 0, -1], [1, 0, 0, 0]], b=[-2.0, 0], c=[1.0, 0, 0, 1], J=J))
    assert result.objective == pytest.approx(value, abs=1e-4) and len(result.y_ineq) == J.get("l", 0)


def test_fields_that_say_nothing_are_passed_over_and_other_variables_are_named(loaded):
    K = {"s": 2, "p": 0, "rank": 2, "sos": {"type": []}, "title": "mine"}
    np.testing.assert_equal(data_of(loaded(K=K, At=TRACE["A"].T)), data_of(loaded()))
    assert "were not used: lb, J." in solve(loaded(lb=0, J=np.eye(2))).message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"J": {"s": 1}}, "J.s is not supported"),
        ({"J": {"f": 1, "l": 1}}, "describe 2 rows, but A has 1"),
        ({"J": {"l": 1}, "b": 1j}, "row 1 is complex"),
        ({"K": {"s": 2, "e": 1}}, "K.e is not supported"),
        ({"K": {"s": 2, "sos": {"type": 2}}}, "K.sos is not supported"),
        ({"K": {"s": 2, "rank": 1}}, "K.rank limits the rank"),
        ({"At": np.ones((4, 1))}, "A and At are different"),
        ({"c": 3.0}, "do not fit c"),
    ],
)
def test_what_is_not_read_is_refused_by_name(loaded, changes, cause):
    with pytest.raises(InputError, match=cause):
        loaded(**changes)


def test_a_variable_that_was_saved_twice(write):
    with pytest.raises(InputError, match="holds b more than once"):
        load(write("a.mat", matlab(**TRACE) + matlab(b=3.0)[128:]))
