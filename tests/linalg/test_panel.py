"""Products through a dense panel are those of the sparse matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.linalg.panel import Multiplier, Outer, dense_part


def with_panel(rng, rows, columns, scattered):
    A = rng.standard_normal((400, 500)) * (rng.random((400, 500)) < scattered)
    A[np.ix_(rng.permutation(400)[:rows], rng.permutation(500)[:columns])] = rng.standard_normal((rows, columns))
    return A


@given(
    seed=st.integers(0, 10**6),
    rows=st.sampled_from([0, 1, 200, 400]),
    columns=st.sampled_from([0, 1, 200, 500]),
    scattered=st.sampled_from([0.0, 0.01]),
)
def test_the_products_agree(seed, rows, columns, scattered):
    rng = np.random.default_rng(seed)
    A, x, y = with_panel(rng, rows, columns, scattered), rng.random(500), rng.random(400)
    matrix = Multiplier(sp.csr_array(A))
    assert np.allclose(matrix.times(x), A @ x) and np.allclose(matrix.transposed_times(y), y @ A)
    assert np.allclose(Outer(sp.csr_array(A))(x), A * x @ A.T)


@pytest.mark.parametrize(("rows", "columns", "found"), [(200, 150, [200, 150]), (0, 0, [0, 0])])
def test_a_panel_is_found_among_scattered_entries(rows, columns, found):
    A = with_panel(np.random.default_rng(0), rows, columns, 0.02)
    assert [len(part) for part in dense_part(sp.csr_array(A))] == found
