"""The counted fill is the true one, and a pattern without a small factor is given up early."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm.linalg import ordering
from sdpadmm.linalg.fill import count_fill
from sdpadmm.support import deadline

from .patterns import patterns


def eliminated(pattern, order):
    """The length of each column of the factor, by playing the elimination on a dense array."""
    graph, lengths = pattern.toarray()[np.ix_(order, order)] != 0, []
    for k in range(len(order)):
        below = graph[k + 1 :, k]
        graph[k + 1 :, k + 1 :] |= below & below[:, None]
        lengths.append(1 + below.sum())
    return np.array(lengths)


@settings(max_examples=60)
@given(pattern=patterns())
def test_the_count_is_exact(pattern):
    fill = count_fill(pattern)
    lengths = eliminated(pattern, fill.elimination.node.argsort(kind="stable"))
    assert (fill.entries, fill.flops) == (lengths.sum(), (lengths**2).sum())
    assert count_fill(pattern, budget=fill.entries - 1) is None


@settings(max_examples=30)
@given(pattern=patterns(), seed=st.integers(0, 10**6), count=st.integers(0, 12))
def test_cliques_count_as_their_product(pattern, seed, count):
    cliques = sp.csr_array(1.0 * (np.random.default_rng(seed).random((pattern.shape[0], count)) < 0.15))
    edges = sp.triu(pattern, 1) + sp.tril(pattern, -1)
    fill = count_fill(edges, cliques)
    assert fill.entries == eliminated(edges + cliques @ cliques.T, fill.elimination.node.argsort(kind="stable")).sum()


def test_an_arrow_has_no_fill():
    n = 5000
    spokes = sp.coo_array((np.ones(n), (np.zeros(n, int), np.arange(n))), (n, n))
    assert count_fill(spokes + spokes.T).entries == 2 * n - 1


@pytest.mark.parametrize("density", [1.0, 0.6])
def test_a_shuffled_block_tridiagonal_pattern_keeps_its_band(density):
    rng, count, size = np.random.default_rng(0), 150, 20
    band = sp.kron(sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(count, count)), np.ones((size, size)), "csr")
    band.data *= rng.random(band.nnz) < density
    band.eliminate_zeros()
    order = rng.permutation(count * size)
    assert count_fill((band + band.T)[order][:, order]).entries <= 1.1 * count * 1.5 * size**2


def test_huge_cliques_are_never_multiplied_out():
    rows = np.arange(300_000)
    cliques = sp.csr_array(np.column_stack([rows < 200_000, rows >= 100_000]) * 1.0)
    assert count_fill(sp.csr_array((len(rows),) * 2), cliques).entries == pytest.approx(3.5e10, rel=1e-4)


def random_graph(n, edges, tree):
    rng = np.random.default_rng(0)
    i, j = rng.integers(n, size=(2, edges))
    if tree:
        i, j = np.append(i, np.arange(1, n)), np.append(j, rng.integers(np.arange(1, n)))
    return sp.csr_array((np.ones(2 * len(i)), (np.append(i, j), np.append(j, i))), (n, n))


def test_a_tree_with_some_more_edges_is_ordered_though_it_is_wide():
    assert count_fill(random_graph(20_000, 300, tree=True), budget=1e5) is not None


def test_an_expander_is_given_up_before_the_search(monkeypatch):
    monkeypatch.setattr(ordering, "spilu", None)
    assert count_fill(random_graph(4000, 32_000, tree=False), budget=5e5) is None
    with deadline.within(0.1):
        assert count_fill(random_graph(10_000, 50_000, tree=False)) is None
