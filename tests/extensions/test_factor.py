"""The compiled analysis, fronts and solves against their twins."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.linalg import fill, tree
from sdpadmm.linalg.fronts import Multifrontal

from ..linalg.patterns import patterns


@given(pattern=patterns())
def test_the_analysis(pure, monkeypatch, pattern):
    monkeypatch.setattr(fill, "_COMPILED_FRONT", 1.0)
    ours = fill.count_fill(pattern).elimination
    with pure():
        theirs = fill.count_fill(pattern).elimination
    for pair in zip(*([one.node, one.front, one.tree.parent, one.tree.first] for one in (ours, theirs)), strict=True):
        assert np.array_equal(*pair)


def test_an_empty_tree():
    assert not tree.parents(sp.csr_array((0, 0))).size and not tree.postorder(np.zeros(0, int))[0].size


@given(
    pattern=patterns(),
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1e-140, 1.0, 1e140]),
    spoilt=st.sampled_from([None, None, np.nan, np.inf, 1e3]),
)
def test_the_factor(pure, pattern, seed, scale, spoilt):
    rng, n = np.random.default_rng(seed), pattern.shape[0]
    signs, b = rng.choice([-1.0, 1.0], n), rng.standard_normal(2 * n)[::2]
    upper = sp.csc_array(sp.triu(pattern, 1) + sp.eye_array(n))
    upper.sort_indices()
    values = rng.uniform(-1, 1, upper.nnz) / n
    values[rng.integers(upper.nnz)] = spoilt or 0.0
    values[upper.indptr[1:] - 1] = signs
    elimination = fill.count_fill(pattern).elimination
    ours = Multifrontal(*upper.tocoo().coords, elimination, signs).factor(scale * values)
    with pure():
        theirs = Multifrontal(*upper.tocoo().coords, elimination, signs).factor(scale * values)
    assert (ours is None) == (theirs is None) and (ours is not None or spoilt is not None)
    if ours is not None:
        assert scale * ours(b) == pytest.approx(scale * theirs(b), abs=1e-7)
