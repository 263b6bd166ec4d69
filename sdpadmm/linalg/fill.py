"""What a sparse factor will cost, found out before it is attempted."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..support import costs, deadline
from ..support.arrays import Array, Sparse
from .csr import row_lengths, with_data

_FULL = 0.2  # from this density on, the rest of a factor counts as dense


@dataclass(frozen=True)
class Fill:
    """The size of a Cholesky factor. `flops` is the sum of its columns' squared lengths."""

    entries: float
    flops: float

    def seconds(self, *, supernodal: bool) -> float:
        return costs.sparse_factor(self.entries, self.flops, supernodal=supernodal)


def product_work(counts: Array) -> float:
    """The multiplications in M M', given the entries in each column of M."""
    return float((counts.astype(float) ** 2).sum())


def predict_fill(M: Sparse, budget: float, *, enough: float = 0.0, quick: bool = False) -> Fill:
    """About the size of a symmetric matrix's factor. It is infinite beyond `budget` entries, or past the deadline.

    This plays minimum degree on the pattern, eliminating an independent set of low degrees in each round. Once the
    whole has at most `enough` entries with the rest taken as dense, it looks no further. A `quick` look
    ends after a few rounds in any case.
    """
    M = M.tocsr()
    pattern = with_data(M, np.ones(M.nnz, bool)) + sp.eye_array(M.shape[0], dtype=bool, format="csr")
    rng, entries, flops = np.random.default_rng(0), 0.0, 0.0
    effort = 2.0 * pattern.nnz if quick else 2e7 + 8.0 * pattern.nnz  # entries to look at; little fill needs few rounds
    while True:
        n = float(pattern.shape[0])
        with_dense_rest = Fill(entries + n * (n + 1) / 2, flops + n**3 / 3)
        effort -= pattern.nnz
        nearly_full = n <= 40 or pattern.nnz > (_FULL if n > 1000 else 0.5) * n * n
        if nearly_full or effort < 0 or with_dense_rest.entries <= min(enough, budget):
            return with_dense_rest if with_dense_rest.entries <= budget else Fill(math.inf, math.inf)
        degree = row_lengths(pattern)
        # Rows with the same pattern get the same key, and so go together.
        key = degree + (pattern @ rng.integers(2**30, size=len(degree)).astype(float)) % 2**30 / 2**30
        least_nearby = np.minimum.reduceat(key[pattern.indices], pattern.indptr[:-1])
        chosen = (least_nearby == key) & (degree <= np.median(degree))
        # Of rows that go together, each has one entry fewer than the last.
        _, twins, counts = np.unique(key[chosen], return_inverse=True, return_counts=True)
        lengths = degree[chosen] - (counts[twins] - 1) / 2
        work = product_work(lengths / np.sqrt(counts[twins]))
        too_late = not deadline.fits(math.inf if deadline.passed() else costs.sparse_pairs(work))
        if too_late or entries + pattern.nnz > budget or work > 20 * budget:
            return Fill(math.inf, math.inf)
        entries, flops = entries + lengths.sum(), flops + product_work(lengths)
        pivots = chosen.nonzero()[0][np.unique(key[chosen], return_index=True)[1]]
        cliques = pattern[pivots][:, ~chosen]
        pattern = pattern[~chosen][:, ~chosen] + cliques.T.tocsr() @ cliques


def factor_fits(M: Sparse, budget: float, *, supernodal: bool = False) -> bool:
    """Whether a symmetric matrix's factor is likely to have at most `budget` entries, and to be made in time."""
    n = M.shape[0]
    if n * (n + 1) / 2 <= budget and deadline.fits(Fill(n * n / 2, n**3 / 3).seconds(supernodal=supernodal)):
        return True
    fill = predict_fill(M, budget, enough=budget if deadline.remaining() == math.inf else 0.0)
    return fill.entries <= budget and deadline.fits(fill.seconds(supernodal=supernodal))
