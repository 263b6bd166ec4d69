"""A shift that is shown to make a matrix semidefinite really does, with a factor and without."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm.linalg.definite import Definiteness
from sdpadmm.linalg.fill import Fill


@pytest.mark.parametrize("fill", [Fill(1e3, 1e4), None], ids=["factor", "chance"])
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), least=st.sampled_from([-1.0, -1e-3, -1e-6, 1e-5, 0.1]))
def test_the_deficit_is_valid_and_close(fill, seed, least):
    """Three copies of a matrix share an eigenvalue just above 0, which hides the least one of a fourth."""
    rng = np.random.default_rng(seed)
    M = sp.random_array((50, 50), density=0.06, random_state=rng)
    M = M + M.T - np.linalg.eigvalsh((M + M.T).toarray())[0] * sp.eye_array(50)
    shifts = [least, *[abs(least) + 1e-7] * 3]
    test = Definiteness(sp.block_diag([M + shift * sp.eye_array(50) for shift in shifts], format="csr"), fill)
    assert max(-least, 0) <= test.deficit(1e-13) <= 2.3 * max(-least, 0)
    assert not test.by_chance or fill is None
