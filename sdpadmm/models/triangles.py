"""The triangle inequalities of max-cut, which are generated on demand and never all stored.

The vertices i < j < k have the number t = C(k, 3) + C(j, 2) + i, and the rows 4t to 4t + 3. Those say that a X_ij + b
X_ik + c X_jk >= -1, for the four patterns of signs whose product is 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg import packing
from ..program.family import Scan, least_of
from ..support.arrays import Array, Sparse

_RUN = 20_000  # triples in one batch of a scan. Smaller batches cost more in calls, and larger ones overflow the cache
_SIGNS = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


@dataclass(frozen=True)
class Triangles:
    """The `Rule` that generates the triangle inequalities on a matrix of this order."""

    order: int

    @property
    def count(self) -> int:
        """The number of max-cut's triangle inequalities, which is four for each triple of vertices."""
        return 4 * math.comb(self.order, 3)

    def rows(self, numbers: Array) -> tuple[Sparse, Array]:
        """Return the triangle inequalities with these numbers as packed rows G x >= h, where all of h is -1.

        The vertices i < j < k have the number t = C(k, 3) + C(j, 2) + i. Inequalities 4t to 4t + 3 say that ±X_ij ±
        X_ik ± X_jk >= -1, for the four patterns of signs whose product is 1.
        """
        v, (triple, pattern) = np.arange(self.order, dtype=np.int64), np.divmod(numbers, 4)
        triples_before, pairs_before = v * (v - 1) * (v - 2) // 6, v * (v - 1) // 2
        k = triples_before.searchsorted(triple, side="right") - 1
        j = pairs_before.searchsorted(triple - triples_before[k], side="right") - 1
        i, row, (a, b, c) = triple - triples_before[k] - pairs_before[j], np.arange(len(numbers)), _SIGNS[pattern].T
        G = packing.entry_rows(self.order, len(numbers), (row, i, j, a), (row, i, k, b), (row, j, k, c))
        return G, np.full(len(numbers), -1.0)

    def scan(self, x: Array, skipped: Array, most: int) -> Scan:
        """Return the norm of the triangle inequalities' violations at the packed x, and the `most` tightest ones.

        Those have the least surplus 1 ± X_ij ± X_ik ± X_jk, and are given by their numbers, as `rows` takes them. The
        inequalities with the ascending numbers `skipped` are left out of both. The triples are taken in batches, so
        that nothing much larger than the matrix is held.
        """
        X, squares, limit = packing.unpack(x, self.order), 0.0, np.inf if most else 0.0
        numbers, surpluses = np.zeros(0, np.int64), np.zeros(0)
        for first, a, b, c in _triples(X):
            own = skipped[slice(*skipped.searchsorted([4 * first, 4 * (first + len(a))]))]
            # The least of a triple's four surpluses tells whether any of its rows is violated or among the tightest.
            least, wanted = 1 + np.minimum(a - np.abs(b + c), -a - np.abs(b - c)), most + len(own)
            cut = np.partition(least, wanted)[wanted] if limit == np.inf and wanted < len(least) else limit
            near = np.flatnonzero(least < max(np.nextafter(cut, np.inf), 0.0))
            surplus = (1 + np.column_stack([a[near], b[near], c[near]]) @ _SIGNS.T).ravel()
            number = (4 * (first + near[:, None]) + np.arange(4)).ravel()
            surplus[np.isin(number, own, assume_unique=True)] = np.inf
            squares += np.square(np.minimum(surplus, 0.0)).sum()
            if most:
                kept = least_of(surpluses := np.append(surpluses, surplus), most)
                numbers, surpluses = np.append(numbers, number)[kept], surpluses[kept]
                limit = surpluses.max() if len(kept) == most else limit
        return Scan(math.sqrt(squares), numbers)


def _triples(X: Array) -> Iterator[tuple[int, Array, Array, Array]]:
    """Yield the entries X_ij, X_ik and X_jk of a symmetric X for all triples i < j < k, in batches.

    The triple (i, j, k) has the number C(k, 3) + C(j, 2) + i. A batch is the number of its first triple, and then three
    arrays of those entries for consecutive numbers.
    """
    (j, i), first = np.tril_indices(len(X), -1), 2
    first_sides = X[j, i]
    for end in range(3, len(X) + 1):
        if math.comb(end, 3) - math.comb(first, 3) >= _RUN or end == len(X):
            pairs = [(k, slice(math.comb(k, 2))) for k in range(first, end)]
            sides = [(first_sides[some], X[k].take(i[some]), X[k].take(j[some])) for k, some in pairs]
            a, b, c = map(np.concatenate, zip(*sides, strict=True))
            yield math.comb(first, 3), a, b, c
            first = end
