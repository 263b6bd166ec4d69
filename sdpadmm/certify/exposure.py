"""Equations <M, X> = 0 with a semidefinite M, which leave a matrix X no interior.

On their own side they give X a kernel. On the other side, any multiple of M can be added to X's multiplier for free.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..exact.rationals import Rationals
from ..linalg import csr, packing
from ..support.arrays import Array
from .region import Region

_SEMIDEFINITE = 1e-11  # an eigenvalue of M under this, relative to M's largest entry, counts as zero


@dataclass(frozen=True, eq=False)
class Exposure:
    """The exposing equations of a region. For some blocks, `ranges` has integer rows that span the range of their M.

    `multipliers` has an integer for each row of the region. They combine the rows to 0, and are the sum of the M.
    """

    ranges: dict[int, Array]
    multipliers: Array

    @classmethod
    def of(cls, region: Region) -> "Exposure":
        """Find the exposing equations on the matrix blocks whose entries are unknowns themselves, or their doubles."""
        G, rows, found = region.G, region.exact.rows, cls({}, np.zeros(len(region.h), object))
        row_of, is_unknown = np.full(G.shape[1], -1), (csr.row_lengths(G) == 1) & (region.h == 0)
        is_unknown &= np.isin(csr.row_sums(G, G.data), (1.0, 2.0))
        for name, _, _, at in region.stacks():
            if name == "psd":
                own = at[is_unknown[at].all(axis=1)].ravel()
                row_of[G.indices[G.indptr[own]]] = own
        on_diagonal = region.is_diagonal[row_of[G.indices]]
        positive, negative = (csr.row_sums(G, 1.0 * (on_diagonal & (sign * G.data > 0))) > 0 for sign in (1, -1))
        is_on_matrices = csr.row_sums(G, 1.0 * (row_of[G.indices] < 0)) == 0
        for row in np.flatnonzero(region.is_equation & (region.h == 0) & is_on_matrices & (positive != negative)):
            own = slice(*rows.indices[0].searchsorted([row, row + 1]))
            entries, sign = row_of[rows.indices[1][own] - 1], 1 if positive[row] else -1
            values = (rows.values[own] * Rationals.of(2 * sign / G.data[G.indptr[entries]])).numerators
            if found._added(region, entries, values):
                found.multipliers[entries] += values
                found.multipliers[row] = -2 * sign * rows.values.over
        return found

    def _added(self, region: Region, entries: Array, values: Array) -> bool:
        """Return whether these multipliers of some rows are those of one PSD matrix M. If so, record its range."""
        block = int(region.starts.searchsorted(entries.min(), side="right")) - 1
        if entries.max() >= region.starts[block + 1]:
            return False
        order = region.exact.blocks[block][1]
        (i, j), M = packing.entry_at(order, entries - region.starts[block]), np.zeros((order, order), object)
        M[i, j] = M[j, i] = values * np.where(i == j, 2, 1)
        used = np.unique([i, j])
        if np.linalg.eigvalsh((M[np.ix_(used, used)] / np.abs(M).max()).astype(float))[0] < -_SEMIDEFINITE:
            return False
        V = np.vstack([self.ranges.get(block, M[:0]), M[used]])
        R, pivots = scipy.linalg.qr((V / np.abs(V).max(axis=1)[:, None]).astype(float).T, mode="r", pivoting=True)
        V = V[pivots[: np.count_nonzero(np.abs(R.diagonal()) > math.sqrt(_SEMIDEFINITE))]]
        self.ranges[block] = V // np.array([[math.gcd(*v)] for v in V.tolist()], object)
        return True
