"""The cutting planes for partitions. They are one family, with a vector b of whole numbers for each cut.

Let t be the sum of b over one part. As t is whole, t (t - 1) >= 0. For a graph, these terms add up over the parts to

    b'Yb - Σ b_i Y_ii,

and that is at least the `least_sum` of t (t - 1) over any k whole numbers that add up to Σ b. For k-means, each term is
divided by the size of its part, and so the right-hand side is divided by the largest size that a part can have.

With b = (1, -1) the cut is Y_ij <= Y_jj. With (-1, 1, 1) it is the triangle inequality Y_ij + Y_ih <= Y_ii + Y_jh. With
k + 1 ones it is the clique inequality, which says that two of any k + 1 items share a part.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...linalg import csr, packing
from ...support import deadline
from ...support.arrays import Array, Sparse
from .groups import membership

_VIOLATED = 0.02  # a cut is added only if it is violated by more than this, relative to Y's mean diagonal
_JOINING = 10  # a round adds at most this many cuts of one shape for each group
_PAIRS = 15  # a round looks for the best triangle on at most this many pairs for each group
_FEW = 5  # the larger shapes are sought once a round finds fewer triangles than this for each group
_SEEDS = 3  # a round runs this many local searches for each group, for each of the larger shapes
_WIDEST = 12  # no cut with more entries than this is sought
_CHUNK = 2**18  # the searches run in batches whose arrays have about this many entries


def least_sum(total: Array, k: int) -> Array:
    """Return the least Σ t (t - 1) over k whole numbers t that add up to `total`. They are then as equal as can be."""
    t, larger = np.divmod(total, k)
    return k * t * (t - 1) + 2 * t * larger


@lru_cache(4)
def _keys(n: int) -> Array:
    """Return a fixed random number for each of n groups. A cut's hash is their sum, weighted by its entries."""
    return np.random.default_rng(0).integers(2**46, size=n).astype(float)


@dataclass(frozen=True)
class Cuts:
    """A set of cuts, whose vectors b are the rows of B, with their multipliers y."""

    B: Sparse
    y: Array

    @classmethod
    def none(cls, n: int) -> "Cuts":
        """Return the empty set of cuts on n groups."""
        return cls(csr.from_entries([], [], [], (0, n)), np.zeros(0))

    @property
    def nbytes(self) -> int:
        """About how many bytes these take."""
        return 12 * (self.B.nnz + len(self.y))

    def rows(self, k: int, largest: float) -> tuple[Sparse, Array]:
        """Return the cuts as A y >= rhs, where y lists the upper triangle of Y, for k parts of the `largest` size.

        A graph's Y has no sizes in it, so there `largest` is 1.
        """
        B, row = self.B, csr.row_of_entry(self.B)
        later = B.indptr[row + 1] - np.arange(B.nnz)  # the entries of its row from each entry on
        p, q = np.arange(B.nnz).repeat(later), csr.ranges(np.arange(B.nnz), later)
        values = np.where(p == q, B.data[p] * (B.data[p] - 1), 2 * B.data[p] * B.data[q])
        p, q, values = p[kept := values != 0], q[kept], values[kept]
        places = packing.position(n := B.shape[1], B.indices[p], B.indices[q])
        A = csr.from_lengths(values, places, np.bincount(row[p], minlength=len(self.y)), packing.packed_size(n))
        return A, least_sum(csr.row_sums(B, B.data), k) / largest

    def active(self, y: Array) -> "Cuts":
        """Return the cuts whose new multipliers, given in y, are positive, with those multipliers."""
        kept = np.flatnonzero(y > 0)
        return Cuts(csr.take_rows(self.B, kept), y[kept])

    def merged(self, owner: Array) -> "Cuts":
        """Return the cuts for the groups that are left once each has joined its `owner`. Their entries add up."""
        B = csr.canonical(csr.product(self.B, membership(owner)))
        return Cuts(B, self.y).active(self.y * (csr.row_lengths(B) > 1))._distinct()

    def with_violated(self, Y: Array, k: int, largest: float, rng: np.random.Generator) -> "Cuts":
        """Return these cuts, and some that Y violates with multipliers of 0, for k parts of the `largest` size.

        Pairs and triangles are sought where Y_ij is clearly positive, and the larger shapes from random pairs.
        """
        n, unit = len(Y), max(Y.diagonal().mean(), 1e-300)
        Y = (Y / unit).astype(np.float32)

        def violated(shape: tuple[int, ...], seeds: Array, moves: int) -> Sparse:
            """Return the cuts with the entries `shape` that searches of so many `moves` find from the `seeds`."""
            batches = np.array_split(seeds, 1 + len(seeds) * n * (moves > 0) // _CHUNK)
            ends = [_lowered(Y, shape, batch, moves) for batch in batches]
            members, values = map(np.concatenate, zip(*ends, strict=True))
            return _worst(members, shape, (least_sum(np.sum(shape), k) / (largest * unit) - values) / 2, n)

        pairs = np.argwhere((Y > _VIOLATED) & ~np.eye(n, dtype=bool))
        some = pairs[rng.choice(len(pairs), min(len(pairs), _PAIRS * n), replace=False)]
        found = [violated((-1, 1), pairs, 0), violated((-1, 1, 1), some, 1)]
        for shape in _larger_shapes(k) if found[1].shape[0] < _FEW * n else ():
            if len(shape) <= n:
                found.append(violated(shape, rng.integers(n, size=(_SEEDS * n, 2)), 2 * len(shape) - 2))
        B = csr.stacked(self.B, *found)
        return Cuts(B, np.append(self.y, np.zeros(B.shape[0] - len(self.y))))._distinct()

    def _distinct(self) -> "Cuts":
        """Return the cuts without duplicates. The multipliers of copies are added up."""
        _, first, copy_of = np.unique(csr.times(self.B, _keys(self.B.shape[1])), return_index=True, return_inverse=True)
        y = np.zeros(len(self.y))
        y[first] = np.bincount(copy_of, self.y, len(first))
        first.sort()
        return Cuts(csr.take_rows(self.B, first), y[first])


def _larger_shapes(k: int) -> list[tuple[int, ...]]:
    """Return the nonzero entries of the other vectors b that are worth a search, for k parts."""
    cliques = [(1,) * size for size in (k + 1, k + 2) if size <= _WIDEST]
    return [(-1, 1, 1, 1), (-1, 1, 1, 1, -1), (-1, 1, 1, 1, 1), *cliques]


def _lowered(Y: Array, shape: tuple[int, ...], seeds: Array, moves: int) -> tuple[Array, Array]:
    """Search for places of the entries in `shape` that make b'Yb - Σ b_i Y_ii small. Return them, and that value.

    There is one search for each row of `seeds`, which has the places of the first two entries. Each of the `moves`
    gives the next entry in turn its best place, which differs from those of the others.
    """
    deadline.require()
    width, searches, diagonal = len(shape), np.arange(len(seeds))[:, None], Y.diagonal()
    members = np.column_stack([seeds, *[seeds[:, :1]] * (width - 2)])
    if moves:
        field = shape[0] * Y[seeds[:, 0]] + shape[1] * Y[seeds[:, 1]]
    for move in range(2, 2 + moves):
        sign = shape[p := move % width]
        if move >= width:
            field -= sign * Y[members[:, p]]
        gains = field.copy() if sign > 0 else diagonal - field
        gains[searches, np.delete(members[:, : min(move + 1, width)], p, axis=1)] = np.inf
        members[:, p] = gains.argmin(axis=1)
        if move < 1 + moves:
            field += sign * Y[members[:, p]]
    b = np.array(shape, np.float32)
    return members, Y[members[:, :, None], members[:, None]] @ b @ b - diagonal[members] @ b


def _worst(members: Array, shape: tuple[int, ...], violations: Array, n: int) -> Sparse:
    """Return as rows the distinct vectors with the largest `violations`. Each has `shape` at a row of `members`."""
    found = np.flatnonzero(violations > _VIOLATED)
    found = found[np.unique(_keys(n)[members[found]] @ np.array(shape, float), return_index=True)[1]]
    found = found[np.argsort(-violations[found], kind="stable")[: _JOINING * n]]
    values = np.tile(np.array(shape, float), len(found))
    return csr.from_lengths(values, members[found].ravel(), np.full(len(found), len(shape)), n)
