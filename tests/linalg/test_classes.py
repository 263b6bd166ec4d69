"""The null space of rows that tie two entries, against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.linalg.classes import Classes


@given(seed=st.integers(0, 10**6), size=st.integers(3, 30), count=st.integers(1, 40))
def test_the_basis_and_the_other_rows_give_the_null_space(seed, size, count):
    """Ties may close cycles that agree or disagree, and may be repeated."""
    rng, A = np.random.default_rng(seed), np.zeros((count, size))
    for row in A:
        length = rng.choice([1, 2, 3], p=[0.05, 0.85, 0.1])
        row[rng.choice(size, length, replace=False)] = rng.choice([-1, 1, 0.5], length)
    classes = Classes(sp.csr_array(A))
    B, ties = classes.basis.toarray(), np.delete(A, classes.others, axis=0)
    assert classes.sound and pytest.approx(np.eye(B.shape[1])) == B.T @ B
    assert np.abs(ties @ B).max(initial=0) < 1e-12
    assert B.shape[1] == (scipy.linalg.null_space(ties).shape[1] if len(ties) else size)
    x = rng.standard_normal(size)
    x -= B @ (B.T @ x)
    assert classes.particular(A @ x) == pytest.approx(x, abs=1e-9)
    y = classes.multipliers(x)
    assert A.T @ y == pytest.approx(x, abs=1e-9) and not y[classes.others].any()


@pytest.mark.parametrize(("ratio", "sound"), [(1.0, True), (10.0, False)])
def test_a_long_chain_is_used_unless_it_magnifies(ratio, sound):
    A = sp.diags_array([ratio, -1.0], offsets=[0, 1], shape=(99, 100), format="csr")
    assert Classes(A).sound == sound
