"""The triangle inequalities of max-cut, as a rule.

The vertices i < j < k have the number t = C(k, 3) + C(j, 2) + i, and the rows 4t to 4t + 3. Those say that
a X_ij + b X_ik + c X_jk >= -1, for the four patterns of signs whose product is 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..linalg import packing
from ..program.family import Scan, least_of
from ..support.arrays import Array, Sparse

_SIGNS = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


@dataclass(frozen=True)
class Triangles:
    order: int

    @property
    def count(self) -> int:
        return 4 * math.comb(self.order, 3)

    def rows(self, numbers: Array) -> tuple[Sparse, Array]:
        v, (triple, pattern) = np.arange(self.order, dtype=np.int64), np.divmod(numbers, 4)
        triples_before, pairs_before = v * (v - 1) * (v - 2) // 6, v * (v - 1) // 2
        k = triples_before.searchsorted(triple, side="right") - 1
        j = pairs_before.searchsorted(triple - triples_before[k], side="right") - 1
        i, row, (a, b, c) = triple - triples_before[k] - pairs_before[j], np.arange(len(numbers)), _SIGNS[pattern].T
        G = packing.entry_rows(self.order, len(numbers), (row, i, j, a), (row, i, k, b), (row, j, k, c))
        return G, np.full(len(numbers), -1.0)

    def scan(self, x: Array, skipped: Array, most: int) -> Scan:
        """One last vertex at a time, so that nothing larger than the matrix is held."""
        X, (j, i) = packing.unpack(x, self.order), np.tril_indices(self.order, -1)
        first_sides, squares, limit = X[j, i], 0.0, np.inf if most else 0.0
        numbers, surpluses = [np.zeros(0, np.int64)], [np.zeros(0)]
        for k in range(2, self.order):
            pairs, first = math.comb(k, 2), 4 * math.comb(k, 3)
            a, b, c = first_sides[:pairs], X[k].take(i[:pairs]), X[k].take(j[:pairs])
            # The least of a triple's four surpluses tells whether any matters.
            near = np.flatnonzero(np.minimum(a - np.abs(b + c), -a - np.abs(b - c)) < max(limit, 0.0) - 1)
            surplus = (1 + np.column_stack([a[near], b[near], c[near]]) @ _SIGNS.T).ravel()
            number = (first + 4 * near[:, None] + np.arange(4)).ravel()
            own = skipped[slice(*skipped.searchsorted([first, first + 4 * pairs]))]
            surplus[np.isin(number, own, assume_unique=True)] = np.inf
            squares += np.square(np.minimum(surplus, 0.0)).sum()
            if most:
                numbers.append(number[surplus < limit])
                surpluses.append(surplus[surplus < limit])
            if most and (sum(map(len, numbers)) > 2 * most or k == self.order - 1):
                kept = least_of(np.concatenate(surpluses), most)
                numbers, surpluses = [np.concatenate(numbers)[kept]], [np.concatenate(surpluses)[kept]]
                limit = surpluses[0].max() if len(kept) == most else limit
        return Scan(math.sqrt(squares), np.concatenate(numbers))
