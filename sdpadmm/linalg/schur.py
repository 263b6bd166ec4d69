"""One PSD block's share of the interior-point system: M[i, j] = <A_i, X A_j Y>."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array, Sparse, densified, rescaled
from . import packing
from .packing import ROOT2

_SLICE = 96  # columns at a time, so that the temporaries stay in the cache


def plan(n: int, counts: Array) -> tuple[int, float]:
    """How many of the rows, sorted by their `counts` of entries, to treat as light, and the modelled seconds."""
    entries = np.minimum(np.concatenate([[0], np.cumsum(counts)]), packing.packed_size(n)).astype(float)
    each = 2e-5 + n * n * (5e-11 * np.minimum(2 * counts, n) + 2e-9) + 4e-10 * counts.sum()
    costs = (
        entries * (1.5e-8 * entries + 4e-10 * counts.sum())
        + np.concatenate([np.cumsum(each[::-1])[::-1], [0]])
        + 1e9 * (entries > 12_000)
    )
    return int(costs.argmin()), float(costs.min()) + 1.5e-4


class SchurBlock:
    """Light rows go entry by entry through the Kronecker product. Each heavy row gets one matrix product."""

    def __init__(self, n: int, A: Sparse) -> None:
        counts = np.diff(A.indptr)
        touching = np.flatnonzero(counts)
        self._rows = touching[np.argsort(counts[touching], kind="stable")]
        self._light = light = plan(n, counts[self._rows])[0]
        self._where: Any = np.ix_(self._rows, self._rows)
        if light == len(touching) > len(counts) / 2:  # adding a whole matrix is faster than scattering most of one
            self._rows, self._where = np.arange(len(counts)), slice(None)
            self._light = light = len(counts)
        A = A[self._rows]
        self._A = densified(A) if light < len(self._rows) else A
        used = np.unique(A[:light].indices)
        self._i, self._j = packing.entry_at(n, used)
        self._thin = densified(rescaled(A[:light][:, used], columns=np.where(self._i == self._j, 0.5, 1 / ROOT2)))
        self._heavy = [packing.on_support(n, A.indices[a:b], A.data[a:b]) for a, b in pairwise(A.indptr[light:])]

    def add_to(self, M: Array, X: Array, Y: Array) -> None:
        if not self._rows.size:
            return
        light, i, j = self._light, self._i, self._j
        part = np.empty((len(self._rows),) * 2)
        if light:
            half = np.empty((len(i), light))
            for first in range(0, len(i), _SLICE):
                some = slice(first, first + _SLICE)
                Xa, Xb, Ya, Yb = (np.take(P, index[some], axis=1) for P in (X, Y) for index in (i, j))
                half[some] = (self._thin @ (Xa[i] * Yb[j] + Xb[i] * Ya[j] + Xa[j] * Yb[i] + Xb[j] * Ya[i])).T
            part[:light, :light] = self._thin @ half
        width = max(1, min(_SLICE, 2**21 // X.size))
        for first in range(0, len(self._heavy), width):
            products = (X[:, support] @ (small @ Y[support]) for support, small in self._heavy[first : first + width])
            columns = self._A @ np.column_stack([packing.pack(T + T.T) for T in products]) / 2
            some = slice(light + first, light + first + width)
            part[:, some], part[some] = columns, columns.T
        M[self._where] += part
