"""One PSD block's share of the interior-point system: M[i, j] = <A_i, X A_j Y>."""

from itertools import pairwise

import numpy as np

from ..arrays import Array, Sparse
from . import packing
from .packing import ROOT2


def plan(n: int, counts: Array) -> tuple[int, float]:
    """How many of the rows, sorted by their `counts` of entries, to treat as light, and the modelled seconds."""
    entries = np.minimum(np.concatenate([[0], np.cumsum(counts)]), packing.packed_size(n)).astype(float)
    each = 2e-5 + n * n * (5e-11 * np.minimum(2 * counts, n) + 2e-9) + 2e-9 * counts.sum()
    costs = 2e-8 * entries**2 + np.concatenate([np.cumsum(each[::-1])[::-1], [0]]) + 1e9 * (entries > 12_000)
    return int(costs.argmin()), float(costs.min()) + 1.5e-4


class SchurBlock:
    """Light rows go entry by entry through the Kronecker product. Each heavy row gets one matrix product."""

    def __init__(self, n: int, A: Sparse) -> None:
        counts = np.diff(A.indptr)
        touching = np.flatnonzero(counts)
        self._rows = touching[np.argsort(counts[touching], kind="stable")]
        self._A = A = A[self._rows]
        self._light = light = plan(n, counts[self._rows])[0]
        used = np.unique(A[:light].indices)
        self._i, self._j = packing.entry_at(n, used)
        self._thin = A[:light][:, used].multiply(np.where(self._i == self._j, 0.5, 1 / ROOT2)).tocsr()
        self._heavy = [packing.on_support(n, A.indices[a:b], A.data[a:b]) for a, b in pairwise(A.indptr[light:])]

    def add_to(self, M: Array, X: Array, Y: Array) -> None:
        if not self._rows.size:
            return
        light, i, j = self._light, self._i, self._j
        part = np.empty((len(self._rows),) * 2)
        if light:
            half = np.empty((light, len(i)))
            for first in range(0, len(i), 500):  # in slices, to bound the memory
                a, b = i[first : first + 500], j[first : first + 500]
                Xa, Xb, Ya, Yb = X[:, a], X[:, b], Y[:, a], Y[:, b]
                half[:, first : first + 500] = self._thin @ (Xa[i] * Yb[j] + Xb[i] * Ya[j] + Xa[j] * Yb[i] + Xb[j] * Ya[i])
            part[:light, :light] = self._thin @ half.T
        for k, (support, small) in enumerate(self._heavy, light):
            T = X[:, support] @ (small @ Y[support])
            part[k] = part[:, k] = self._A @ packing.pack(T + T.T) / 2
        M[np.ix_(self._rows, self._rows)] += part
