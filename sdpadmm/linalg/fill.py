"""Whether a sparse factor is affordable, found out before it is attempted."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Sparse


def product_work(counts: np.ndarray) -> float:
    """The multiplications in M M', given the entries in each column of M."""
    return float((counts.astype(float) ** 2).sum())


def factor_fits(M: Sparse, budget: float) -> bool:
    """Whether the Cholesky factor of a symmetric matrix is likely to have at most `budget` entries.

    This plays minimum degree on the pattern, eliminating an independent set of low degrees in each round.
    """
    pattern = sp.csr_array((abs(M) + sp.eye_array(M.shape[0])) != 0)
    rng = np.random.default_rng(0)
    while (n := pattern.shape[0]) * (n + 1) / 2 > budget:
        if pattern.nnz > min(budget, 0.2 * n * n):
            return False
        degree = np.diff(pattern.indptr)
        key = degree + rng.random(n)
        chosen = (np.minimum.reduceat(key[pattern.indices], pattern.indptr[:-1]) == key) & (degree <= np.median(degree))
        budget -= degree[chosen].sum()
        if product_work(degree[chosen]) > 20 * budget:
            return False
        rest = pattern[~chosen]
        coupling = rest[:, chosen]
        pattern = sp.csr_array(rest[:, ~chosen] + coupling @ coupling.T)
    return True
