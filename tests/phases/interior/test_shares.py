"""Each formula for a block's share of the system gives <A_i, W A_j W>. Only the upper triangle counts."""

import numpy as np
import pytest

from sdpadmm.cones import PSD, Hermitian
from sdpadmm.extensions import kernels
from sdpadmm.phases.interior.form import Stack
from sdpadmm.phases.interior.large_block import Crosses
from sdpadmm.phases.interior.shares import Cliques, Entries, Entrywise, Joint, Scattered
from sdpadmm.phases.interior.sparse_block import HkmBarrier, SparseBlock

from ...helpers.planted_problems import random_block

each_kind = pytest.mark.parametrize("kind", [PSD, Hermitian])


class Blocks:
    """A stack of blocks at a random interior pair, with a row of each given density."""

    def __init__(self, cone, count, densities):
        rng = np.random.default_rng(0)
        self.cone, self.stack = cone, Stack(cone, slice(0, count * cone.dim), count)
        self.rows = rng.standard_normal((len(densities), count, cone.dim))
        self.rows *= rng.random(self.rows.shape) < np.reshape(densities, (-1, 1, 1))
        self.entries = Entries(*self.rows.nonzero(), self.rows[self.rows != 0])
        roots = np.array([random_block(rng, cone) for _ in range(2 * count)])
        self.X, self.S = np.split(roots @ roots + np.eye(cone.order), 2)
        self.barrier = cone.barrier(cone.pack(self.X), cone.pack(self.S))

    def expected(self):
        """From the W with W S W = X, which is S^-½ (S^½ X S^½)^½ S^-½."""
        half, inverse_half = power(self.S, 0.5), power(self.S, -0.5)
        W = inverse_half @ power(half @ self.X @ half, 0.5) @ inverse_half
        A = self.cone.unpack(self.rows)
        return np.triu(np.einsum("ikpq,jkpq->ij", A.conj(), W @ A @ W).real)

    def assembled(self, share):
        M, values = np.zeros((len(self.rows),) * 2), share.values(self.barrier)
        if isinstance(share, Scattered):
            np.add.at(M, share.places(), values)
        else:
            M[np.ix_(share.rows, share.rows)] = np.triu(values)
        return M


def power(M, exponent):
    values, vectors = np.linalg.eigh(M)
    return (vectors * values[:, None] ** exponent) @ vectors.conj().mT


@each_kind
def test_crosses_with_light_heavy_and_empty_rows(kind):
    densities = np.random.default_rng(0).permutation(np.repeat([0.002, 1.0, 0.0], [24, 4, 2]))
    blocks = Blocks(kind(50), 1, densities)
    share = Crosses(blocks.cone, blocks.entries)
    assert 0 < np.count_nonzero(~share._light) < 20
    assert blocks.assembled(share) == pytest.approx(blocks.expected())


@each_kind
@pytest.mark.parametrize("light", [True, False])
def test_crosses_with_more_rows_of_one_weight_than_a_slice_holds(kind, light, monkeypatch):
    monkeypatch.setattr(Crosses, "_plan", lambda share: (np.full(len(share.rows), light), 0.0))
    blocks = Blocks(kind(20), 1, [0.02] * 150)
    assert blocks.assembled(Crosses(blocks.cone, blocks.entries)) == pytest.approx(blocks.expected())


@each_kind
@pytest.mark.parametrize("formula", [Joint, Cliques])
@pytest.mark.parametrize("chunk", [50, 10**6])
def test_a_stack_of_small_blocks_whole_and_in_pieces(kind, formula, chunk, monkeypatch):
    monkeypatch.setattr("sdpadmm.phases.interior.shares._CHUNK", chunk)
    blocks = Blocks(kind(4), 6, [0.05] * 8 + [0.0, 1.0, 1.0] + [0.05] * 4)
    assert blocks.assembled(formula(blocks.stack, blocks.entries)) == pytest.approx(blocks.expected())


@pytest.mark.skipif(not kernels.ON, reason="the kernels are not compiled")
def test_a_stack_of_small_blocks_entry_by_entry():
    blocks = Blocks(PSD(5), 6, [0.05] * 8 + [0.0, 1.0, 0.3] + [0.05] * 4)
    assert blocks.assembled(Entrywise(blocks.stack, blocks.entries)) == pytest.approx(blocks.expected())


@pytest.mark.parametrize("light", [True, False])
def test_crosses_in_the_hkm_direction(light, monkeypatch):
    monkeypatch.setattr(Crosses, "_plan", lambda share: (np.full(len(share.rows), light), 0.0))
    blocks = Blocks(cone := PSD(20), 1, [0.02] * 80 + [1.0])
    blocks.barrier = HkmBarrier(SparseBlock(cone, np.ones(cone.dim, bool)), cone.pack(blocks.X), cone.pack(blocks.S))
    A = cone.unpack(blocks.rows[:, 0])
    expected = np.triu(np.einsum("ipq,jpq->ij", A, blocks.X @ A @ np.linalg.inv(blocks.S)))
    assert blocks.assembled(Crosses(cone, blocks.entries)) == pytest.approx(expected)


@each_kind
@pytest.mark.parametrize("light", [None, True, False])
def test_rows_of_low_rank_are_few_crosses_beside_rows_of_every_other_kind(kind, light, monkeypatch):
    if light is not None:
        monkeypatch.setattr(Crosses, "_plan", lambda share: (np.full(len(share.rows), light), 0.0))
    rng, cone, ranks = np.random.default_rng(1), kind(24), np.tile([1, 2, 4, 5], 20)
    blocks = Blocks(cone, 1, [1.0] * len(ranks) + [0.005] * 10 + [1.0, 0.0, 0.3])
    for row, rank in enumerate(ranks):
        V = random_block(rng, cone)[:, :rank]
        blocks.rows[row, 0] = cone.pack(V * rng.standard_normal(rank) @ V.conj().T)
    share = Crosses(cone, Entries(*blocks.rows.nonzero(), blocks.rows[blocks.rows != 0]))
    assert (share._counts[: len(ranks)] == ranks)[ranks < 5].mean() > 0.9
    assert blocks.assembled(share) == pytest.approx(blocks.expected())
