"""The inequalities that a node adds, in two families. A row speaks of X_ij for i < j, at their packed places."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...extensions import kernels
from ...linalg import csr, packing
from ...support.arrays import Array, Sparse
from .frame import HALF, Decision

_WIDTH = 5
_VIOLATED = 0.02  # by which a cut has to be, to join
_DEEP = 0.3  # while triangles are violated by this in the mean, pentagons do not pay
_JOINING, _SEEDS = 5, 5  # for each vertex: cuts of one kind that join in a round, and searches for pentagons
_MOVES = 6
_EXAMINED = 2**22  # products in a round; if there are more, those of random rows


@lru_cache(4)
def _keys(n: int) -> Array:
    return np.random.default_rng(0).integers(2**56, size=n)


def _worst(violations: Array, most: int) -> Array:
    found = np.flatnonzero(violations > _VIOLATED)
    return found if len(found) <= most else found[np.argpartition(-violations[found], most)[:most]]


@dataclass(frozen=True)
class OddCuts:
    """Each is a vector b of whole numbers with an odd sum, given by up to five `members` and their `weights`.

    For t = ±1, |b't| >= 1. So Σ b_i b_j X_ij >= (1 - b'b) / 2 over i < j, which is linear in each t_i, and so holds for
    continuous ones too. Three weights of ±1 make a triangle, and five a pentagon. `y` are the multipliers.
    """

    members: Array
    weights: Array
    y: Array

    @classmethod
    def none(cls) -> "OddCuts":
        return cls(np.zeros((0, _WIDTH), np.int32), np.zeros((0, _WIDTH), np.int8), np.zeros(0))

    def rows(self, n: int) -> tuple[Sparse, Array]:
        values, places, counts = (kernels.cuts.pairs if kernels.ON else pairs)(self.members, self.weights, n)
        squares = np.square(self.weights, dtype=float) @ np.ones(_WIDTH)
        return csr.from_lengths(values, places, counts, packing.packed_size(n)), (1.0 - squares) / 2

    def active(self, y: Array) -> "OddCuts":
        kept = np.flatnonzero(y > 0)
        return OddCuts(self.members.take(kept, axis=0), self.weights.take(kept, axis=0), y[kept])

    def after(self, decision: Decision, n: int) -> "OddCuts":
        i, j, e = decision
        if i == HALF:
            return self
        at_i, at_j = ((self.members == k) & (self.weights != 0) for k in (i, j))
        weights, both = np.where(at_j, e * self.weights, self.weights), at_i.any(axis=1) & at_j.any(axis=1)
        at_i, at_j = at_i & both[:, None], at_j & both[:, None]
        weights[at_i] += weights[at_j]
        weights[at_j] = 0
        members = np.where(self.members == j, i, self.members - (self.members > j)).astype(np.int32)
        kept = np.count_nonzero(weights, axis=1) >= 3
        return OddCuts(members[kept], weights[kept], self.y[kept])._distinct(n)

    def with_violated(self, X: Array, rng: np.random.Generator) -> "OddCuts":
        n, X = len(X), X.astype(np.float32)
        members, weights, violations = _triangles(X, _JOINING * n)
        found = [(self.members, self.weights), (members, weights)]
        if n > _WIDTH and len(self.y) and (len(violations) < _JOINING * n or violations.mean() < _DEEP):
            found.append(self._pentagons(X, rng))
        members, weights = map(np.concatenate, zip(*found, strict=True))
        return OddCuts(members, weights, np.append(self.y, np.zeros(len(members) - len(self.y))))._distinct(n)

    def _pentagons(self, X: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """By local searches from cuts that are in use, each with a random vertex in its fourth place."""
        n = len(X)
        seeds = rng.integers(len(self.y), size=_SEEDS * n)
        members, weights = self.members.take(seeds, axis=0), np.sign(self.weights.take(seeds, axis=0))
        members[:, 3], weights[:, 3] = rng.integers(n, size=len(seeds)), 0
        weights[:, 4] = 0
        pull = (X[members[:, :3], members[:, 3:4]] * weights[:, :3]).sum(axis=1)
        weights[:, 3] = np.where(pull > 0, -1, 1)
        # The moves replace every vertex, each by one that differs from all the others.
        values = (kernels.cuts.exchange if kernels.ON else exchange)(X, members, weights, _MOVES)
        kept = _worst((1 - values + (X.diagonal()[members] - 1).sum(axis=1)) / 2, _JOINING * n)
        return members[kept], weights[kept]

    def _distinct(self, n: int) -> "OddCuts":
        """Copies hand their multipliers to the first."""
        keys = np.abs((_keys(n + 1)[self.members] * self.weights) @ np.ones(_WIDTH, np.int64))
        _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
        y = np.zeros(len(keys))
        y[first] = np.bincount(copy_of, self.y, len(first))
        first.sort()
        return OddCuts(self.members.take(first, axis=0), self.weights.take(first, axis=0), y[first])


def _triangles(X: Array, most: int) -> tuple[Array, Array, Array]:
    """The most violated ones, with at most one on each pair of first vertices."""
    thirds, least = (kernels.cuts.third_vertices if kernels.ON else third_vertices)(X)
    found = _worst(violations := -1 - least.ravel(), most)
    (i, j), k = np.divmod(found, len(X)), thirds.ravel()[found]
    members, weights = np.zeros((len(k), _WIDTH), np.int32), np.zeros((len(k), _WIDTH), np.int8)
    a = np.where(X[i, j] - np.abs(X[i, k] + X[j, k]) < -X[i, j] - np.abs(X[i, k] - X[j, k]), 1, -1)
    members[:, 0], members[:, 1], members[:, 2] = i, j, k
    weights[:, 0], weights[:, 1], weights[:, 2] = 1, a, np.where(X[i, k] + a * X[j, k] > 0, -1, 1)
    return members, weights, violations[found]


def pairs(members: Array, weights: Array, n: int) -> tuple[Array, Array, Array]:
    """For each cut, b_i b_j at the place of each pair of its vertices: values, places and counts."""
    p, q = np.triu_indices(_WIDTH, 1)
    values, i, j = weights[:, p] * 1.0 * weights[:, q], members[:, p], members[:, q]
    kept = values != 0
    return values[kept], packing.position(n, i, j)[kept].astype(np.int32), kept.sum(axis=1)


def third_vertices(X: Array) -> tuple[Array, Array]:
    """For each pair i < j, the k > j that gives the least a X_ij + b X_ik + a b X_jk, and that, if it is under -1."""
    n = len(X)
    thirds, least = np.zeros((n, n), np.int32), np.zeros((n, n), np.float32)
    for j in range(1, n - 1):
        side, first, second = X[:j, j, None], X[:j, j + 1 :], X[j, j + 1 :]
        sums = np.minimum(side - np.abs(first + second), -side - np.abs(first - second))
        thirds[:j, j], least[:j, j] = j + 1 + sums.argmin(axis=1), sums.min(axis=1)
    return thirds * (least < -1), least * (least < -1)


def exchange(X: Array, members: Array, weights: Array, moves: int) -> Array:
    """In place: each vertex in turn, from the last, gives way to the one that makes b'Xb least. Returns b'Xb."""
    cuts = np.arange(len(members))
    field = np.einsum("cp,cpk->ck", weights, X[members])
    for move in range(moves):
        p = (move - 1) % _WIDTH
        field -= weights[:, p, None] * X[members[:, p]]
        sizes = np.abs(field)
        sizes[cuts[:, None], np.delete(members, p, axis=1)] = -1.0
        members[:, p] = sizes.argmax(axis=1)
        weights[:, p] = np.where(field[cuts, members[:, p]] > 0, -1, 1)
        field += weights[:, p, None] * X[members[:, p]]
    return (field[cuts[:, None], members] * weights).sum(axis=1)


@dataclass(frozen=True)
class Products:
    """Each is one of the model's inequalities a't >= 0, times 1 + sign t_j. All variables must be ±1."""

    row: Array
    variable: Array
    sign: Array
    y: Array

    @classmethod
    def none(cls) -> "Products":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def rows(self, G: Sparse) -> tuple[Sparse, Array]:
        n, m, lengths = G.shape[1], len(self.y), csr.row_lengths(G)[self.row]
        entries, row = csr.ranges(G.indptr[self.row], lengths), np.tile(np.arange(m).repeat(lengths), 2)
        i, j = np.tile(G.indices[entries], 2), np.append(0 * entries, self.variable.repeat(lengths))
        values = np.append(G.data[entries], G.data[entries] * self.sign.repeat(lengths))
        A = csr.from_entries(row, packing.position(n, i, j), values * (i != j), (m, packing.packed_size(n)))
        return A, -np.bincount(row, values * (i == j), m)

    def active(self, y: Array) -> "Products":
        kept = y > 0
        return Products(self.row[kept], self.variable[kept], self.sign[kept], y[kept])

    def after(self, decision: Decision) -> "Products":
        (i, j, e), own = decision, self.variable == decision[1]
        variable = np.where(own, i, self.variable - (self.variable > j))
        return Products(self.row, variable, np.where(own, e * self.sign, self.sign), self.y)

    def with_violated(self, G: Sparse, X: Array, rng: np.random.Generator) -> "Products":
        m, n = G.shape
        examined = np.arange(m) if m * n <= _EXAMINED else np.sort(rng.choice(m, _EXAMINED // n + 1, replace=False))
        GX = (G if len(examined) == m else csr.take_rows(G, examined)) @ X
        violations, known = np.abs(GX) - GX[:, :1], np.isin(self.row, examined)
        violations[:, 0], violations[examined.searchsorted(self.row[known]), self.variable[known]] = 0.0, 0.0
        row, variable = np.divmod(_worst(violations.ravel(), max(_JOINING * n, len(self.y))), n)
        new = examined[row], variable, np.where(GX[row, variable] > 0, -1, 1), np.zeros(len(row))
        return Products(*map(np.append, (self.row, self.variable, self.sign, self.y), new))
