import numpy as np
import pytest
from scipy.optimize import nnls

from sdpadmm.extensions import kernels
from sdpadmm.linalg import csr
from sdpadmm.tree import halfspaces
from sdpadmm.tree.spins import cuts, model

N = 12


@pytest.fixture
def X():
    R = np.random.default_rng(0).standard_normal((N, 4))
    R /= np.linalg.norm(R, axis=1, keepdims=True)
    return (R @ R.T).astype(np.float32)


def some_cuts(count=30):
    rng = np.random.default_rng(1)
    members = np.array([rng.permutation(N)[:5] for _ in range(count)], np.int32)
    weights = rng.choice([-1, 1], (count, 5)).astype(np.int8)
    weights[::2, 3:] = 0
    return members, weights


def test_rows():
    for ours, theirs in zip(kernels.cuts.pairs(*some_cuts(), N), cuts.pairs(*some_cuts(), N), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("floor", [-np.inf, 0.0])
def test_both_ways_reach_the_projection(floor):
    A, _ = cuts.OddCuts(*some_cuts(), np.zeros(30)).rows(N)
    A, (x, b) = (
        csr.rescaled(A, 1 / csr.row_norms(A)),
        (np.random.default_rng(2).standard_normal(A.shape[1]), np.zeros(30)),
    )
    normals = np.hstack([A.T.toarray(), np.eye(len(x)) * (floor == 0)])
    expected, ours, theirs = x + normals @ nnls(normals, -x)[0], x.copy(), x.copy()
    kernels.cuts.onto_rows(ours, A.indptr, A.indices, A.data, b, np.ones(30), 500, floor)
    halfspaces.onto_rows(theirs, A, b, np.ones(30), 2000, floor)
    assert ours.clip(floor) == pytest.approx(expected, abs=1e-6)
    assert theirs.clip(floor) == pytest.approx(expected, abs=1e-5)


def test_triangles(X):
    (thirds, least), (expected_thirds, expected) = kernels.cuts.third_vertices(X), cuts.third_vertices(X)
    assert least.any() and least == pytest.approx(expected, abs=1e-6) and np.array_equal(thirds, expected_thirds)


def test_pentagons(X):
    ours, theirs = some_cuts(), some_cuts()
    assert kernels.cuts.exchange(X, *ours, 6) == pytest.approx(cuts.exchange(X, *theirs, 6), abs=1e-5)
    assert all(map(np.array_equal, ours, theirs)) and all(len(set(row)) == 5 for row in ours[0].tolist())


def test_descent(X):
    C = X.astype(float) - np.diag(np.arange(N) % 2)
    ours = np.random.default_rng(3).uniform(-1, 1, (5, N))
    theirs = ours.copy()
    kernels.cuts.descend(C, ours, ours @ C, 20, 1e-12)
    model.descend(C, theirs, theirs @ C, 20, 1e-12)
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_a_vertex_out_of_range_is_refused(X):
    with pytest.raises(ValueError, match="out of range"):
        kernels.cuts.exchange(X[:4, :4].copy(), *some_cuts(), 1)
