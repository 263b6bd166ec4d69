"""The two families of cutting planes that a node adds. A row has coefficients of X_ij for i < j, in packed order."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...extensions import kernels
from ...linalg import csr, packing
from ...support.arrays import Array, Sparse
from .frame import HALF, Decision

_WIDTH = 5  # the most vertices in one of the `OddCuts`
_VIOLATED = 0.02  # a cut is added only if it is violated by more than this
_DEEP = 0.3  # no pentagons are sought while a full batch of new triangles has at least this mean violation
_JOINING = 5  # a round adds at most this many cuts of one kind for each vertex
_SEEDS = 5  # a round runs this many searches for pentagons for each vertex
_MOVES = 6  # the exchanges of a vertex in one such search
_EXAMINED = 2**22  # a round examines about this many `Products` at most; if there are more, it takes random rows


@lru_cache(4)
def _keys(n: int) -> Array:
    """Return a fixed random integer for each of n vertices, by which cuts are hashed."""
    return np.random.default_rng(0).integers(2**56, size=n)


def _worst(violations: Array, most: int) -> Array:
    """Return the indices of the `most` largest violations, among those that exceed `_VIOLATED`, in no special order."""
    found = np.flatnonzero(violations > _VIOLATED)
    return found if len(found) <= most else found[np.argpartition(-violations[found], most)[:most]]


@dataclass(frozen=True)
class OddCuts:
    """A set of cuts, each given by a vector b of whole numbers with an odd sum.

    A row of `members` has the positions of up to five nonzeros of b, and that of `weights` has their values. For t =
    ±1, |b't| >= 1. So Σ b_i b_j X_ij >= (1 - b'b) / 2 over i < j. With X_ij = t_i t_j that is linear in each t_i, and
    so holds for continuous t too. Three weights of ±1 make a triangle, and five a pentagon. `y` has the multipliers.
    """

    members: Array
    weights: Array
    y: Array

    @classmethod
    def none(cls) -> "OddCuts":
        return cls(np.zeros((0, _WIDTH), np.int32), np.zeros((0, _WIDTH), np.int8), np.zeros(0))

    def rows(self, n: int) -> tuple[Sparse, Array]:
        """Return the cuts as A and b, with the packed rows A x >= b on a matrix of order n."""
        values, places, counts = (kernels.cuts.pairs if kernels.ON else pairs)(self.members, self.weights, n)
        squares = np.square(self.weights, dtype=float) @ np.ones(_WIDTH)
        return csr.from_lengths(values, places, counts, packing.packed_size(n)), (1.0 - squares) / 2

    def active(self, y: Array) -> "OddCuts":
        """Return the cuts whose new multipliers y are positive, with those multipliers."""
        kept = np.flatnonzero(y > 0)
        return OddCuts(self.members.take(kept, axis=0), self.weights.take(kept, axis=0), y[kept])

    def after(self, decision: Decision, n: int) -> "OddCuts":
        """Return the cuts in the variables that a decision leaves of the n present ones.

        With t_j = e t_i, the weight of j moves to i. Cuts with fewer than three members left are dropped, and
        duplicates are merged. Halving an interval changes nothing.
        """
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
        """Return these cuts, and new triangles and pentagons that X violates, with multipliers of 0.

        Pentagons are sought only once the violated triangles are few or shallow.
        """
        n, X = len(X), X.astype(np.float32)
        members, weights, violations = _triangles(X, _JOINING * n)
        found = [(self.members, self.weights), (members, weights)]
        if n > _WIDTH and len(self.y) and (len(violations) < _JOINING * n or violations.mean() < _DEEP):
            found.append(self._pentagons(X, rng))
        members, weights = map(np.concatenate, zip(*found, strict=True))
        return OddCuts(members, weights, np.append(self.y, np.zeros(len(members) - len(self.y))))._distinct(n)

    def _pentagons(self, X: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the members and weights of pentagon inequalities that X violates.

        They are found by local searches. Each starts from three vertices of a present cut, and a random fourth.
        """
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
        """Return the cuts without duplicates, counting b and -b as one. The multipliers of copies are added up."""
        keys = np.abs((_keys(n + 1)[self.members] * self.weights) @ np.ones(_WIDTH, np.int64))
        _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
        y = np.zeros(len(keys))
        y[first] = np.bincount(copy_of, self.y, len(first))
        first.sort()
        return OddCuts(self.members.take(first, axis=0), self.weights.take(first, axis=0), y[first])


def _triangles(X: Array, most: int) -> tuple[Array, Array, Array]:
    """Return the members, weights and violations of up to `most` triangle inequalities that X violates most.

    Among the triangles i < j < k, at most one is taken for each pair (i, j).
    """
    thirds, least = (kernels.cuts.third_vertices if kernels.ON else third_vertices)(X)
    found = _worst(violations := -1 - least.ravel(), most)
    (i, j), k = np.divmod(found, len(X)), thirds.ravel()[found]
    members, weights = np.zeros((len(k), _WIDTH), np.int32), np.zeros((len(k), _WIDTH), np.int8)
    a = np.where(X[i, j] - np.abs(X[i, k] + X[j, k]) < -X[i, j] - np.abs(X[i, k] - X[j, k]), 1, -1)
    members[:, 0], members[:, 1], members[:, 2] = i, j, k
    weights[:, 0], weights[:, 1], weights[:, 2] = 1, a, np.where(X[i, k] + a * X[j, k] > 0, -1, 1)
    return members, weights, violations[found]


def pairs(members: Array, weights: Array, n: int) -> tuple[Array, Array, Array]:
    """Return the rows of odd cuts on a matrix of order n as sparse data: values, packed positions and row lengths.

    A cut's row has b_i b_j at the position of each pair of its vertices.
    """
    p, q = np.triu_indices(_WIDTH, 1)
    values, i, j = weights[:, p] * 1.0 * weights[:, q], members[:, p], members[:, q]
    kept = values != 0
    return values[kept], packing.position(n, i, j)[kept].astype(np.int32), kept.sum(axis=1)


def third_vertices(X: Array) -> tuple[Array, Array]:
    """Find for each pair i < j the k > j whose triangle inequality X violates most.

    Return two arrays of shape (n, n): that k, and the least a X_ij + b X_ik + a b X_jk over the signs a and b. Both are
    0 where that value is not under -1.
    """
    n = len(X)
    thirds, least = np.zeros((n, n), np.int32), np.zeros((n, n), np.float32)
    for j in range(1, n - 1):
        side, first, second = X[:j, j, None], X[:j, j + 1 :], X[j, j + 1 :]
        sums = np.minimum(side - np.abs(first + second), -side - np.abs(first - second))
        thirds[:j, j], least[:j, j] = j + 1 + sums.argmin(axis=1), sums.min(axis=1)
    return thirds * (least < -1), least * (least < -1)


def exchange(X: Array, members: Array, weights: Array, moves: int) -> Array:
    """Improve pentagon cuts in place by exchanging one vertex at a time, and return b'Xb for each.

    Each of the `moves` replaces one member, in turn and beginning with the last, by the vertex and sign that make b'Xb
    least. X's diagonal is taken as constant for that choice.
    """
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
    """A set of cuts (a't)(1 + sign t_j) >= 0, where a't >= 0 is one of the model's inequalities.

    For each cut, `row` is the number of that inequality, `variable` is j, and `y` is the multiplier. All variables must
    be ±1.
    """

    row: Array
    variable: Array
    sign: Array
    y: Array

    @classmethod
    def none(cls) -> "Products":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def rows(self, G: Sparse) -> tuple[Sparse, Array]:
        """Return the cuts as A and b, with the packed rows A x >= b, for the node's inequalities G t >= 0.

        Terms on X's unit diagonal go into b.
        """
        n, m, lengths = G.shape[1], len(self.y), csr.row_lengths(G)[self.row]
        entries, row = csr.ranges(G.indptr[self.row], lengths), np.tile(np.arange(m).repeat(lengths), 2)
        i, j = np.tile(G.indices[entries], 2), np.append(0 * entries, self.variable.repeat(lengths))
        values = np.append(G.data[entries], G.data[entries] * self.sign.repeat(lengths))
        A = csr.from_entries(row, packing.position(n, i, j), values * (i != j), (m, packing.packed_size(n)))
        return A, -np.bincount(row, values * (i == j), m)

    def active(self, y: Array) -> "Products":
        """Return the cuts whose new multipliers y are positive, with those multipliers."""
        kept = y > 0
        return Products(self.row[kept], self.variable[kept], self.sign[kept], y[kept])

    def after(self, decision: Decision) -> "Products":
        """Return the cuts in the variables that are left after the decision t_j = e t_i."""
        (i, j, e), own = decision, self.variable == decision[1]
        variable = np.where(own, i, self.variable - (self.variable > j))
        return Products(self.row, variable, np.where(own, e * self.sign, self.sign), self.y)

    def with_violated(self, G: Sparse, X: Array, rng: np.random.Generator) -> "Products":
        """Return these cuts, and the new products of the rows G t >= 0 that X violates most, with multipliers of 0.

        The product of row r and variable j is violated by |(G X)_rj| - (G X)_r0, for the worse sign.
        """
        m, n = G.shape
        examined = np.arange(m) if m * n <= _EXAMINED else np.sort(rng.choice(m, _EXAMINED // n + 1, replace=False))
        GX = (G if len(examined) == m else csr.take_rows(G, examined)) @ X
        violations, known = np.abs(GX) - GX[:, :1], np.isin(self.row, examined)
        violations[:, 0], violations[examined.searchsorted(self.row[known]), self.variable[known]] = 0.0, 0.0
        row, variable = np.divmod(_worst(violations.ravel(), max(_JOINING * n, len(self.y))), n)
        new = examined[row], variable, np.where(GX[row, variable] > 0, -1, 1), np.zeros(len(row))
        return Products(*map(np.append, (self.row, self.variable, self.sign, self.y), new))
