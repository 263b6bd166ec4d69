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
    """Return a fixed random integer for each of n vertices. A cut's hash is their sum, weighted by its coefficients."""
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
        """Return an empty set of cutting planes of the triangle and pentagon type."""
        return cls(np.zeros((0, _WIDTH), np.int32), np.zeros((0, _WIDTH), np.int8), np.zeros(0))

    def rows(self, n: int) -> tuple[Sparse, Array]:
        """Return the cutting planes as sparse rows A x >= rhs, where x lists the upper triangle of an X of order n.

        A cut has an integer vector b with an odd sum, and says that Σ b_i b_j X_ij >= (1 - b'b) / 2 over i < j. The
        result is the pair (A, rhs).
        """
        values, places, counts = (kernels.cuts.pairs if kernels.ON else pairs)(self.members, self.weights, n)
        squares = np.square(self.weights, dtype=float) @ np.ones(_WIDTH)
        return csr.from_lengths(values, places, counts, packing.packed_size(n)), (1.0 - squares) / 2

    def active(self, y: Array) -> "OddCuts":
        """Return the cutting planes whose new dual multipliers, given in y, are positive, with those multipliers."""
        kept = np.flatnonzero(y > 0)
        return OddCuts(self.members.take(kept, axis=0), self.weights.take(kept, axis=0), y[kept])

    def after(self, decision: Decision, n: int) -> "OddCuts":
        """Return the cutting planes rewritten for a child node, after the branch `decision` = (i, j, e) on n variables.

        A cut is b'Xb >= 1 for an integer vector b, where X relaxes tt'. The branch sets t_j = e t_i and removes t_j, so
        e b_j is added to b_i. Cuts with fewer than three nonzeros left are dropped, and duplicates are merged. A branch
        with i = `HALF` only halves the interval of t_j, and changes no cut.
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
        """Return these cuts, and max-cut's triangle and pentagon inequalities that X violates, with multipliers of 0.

        Pentagons are sought only once the violated triangles are few, or only slightly violated.
        """
        n, X = len(X), X.astype(np.float32)
        members, weights, violations = _triangles(X, _JOINING * n)
        found = [(self.members, self.weights), (members, weights)]
        if n > _WIDTH and len(self.y) and (len(violations) < _JOINING * n or violations.mean() < _DEEP):
            found.append(self._pentagons(X, rng))
        members, weights = map(np.concatenate, zip(*found, strict=True))
        return OddCuts(members, weights, np.append(self.y, np.zeros(len(members) - len(self.y))))._distinct(n)

    def _pentagons(self, X: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the five vertices and their signs for pentagon inequalities that X violates, a row for each.

        With those signs b, an inequality says that Σ b_i b_j X_ij >= -2 over its ten pairs of vertices. They are found
        by local searches. Each starts from three vertices of a present cut, and a random fourth.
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
        """Return the cuts b'Xb >= 1 without duplicates, counting the integer vectors b and -b as one.

        n is the number of vertices. The dual multipliers of copies are added up.
        """
        keys = np.abs((_keys(n + 1)[self.members] * self.weights) @ np.ones(_WIDTH, np.int64))
        _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
        y = np.zeros(len(keys))
        y[first] = np.bincount(copy_of, self.y, len(first))
        first.sort()
        return OddCuts(self.members.take(first, axis=0), self.weights.take(first, axis=0), y[first])


def _triangles(X: Array, most: int) -> tuple[Array, Array, Array]:
    """Return the vertices, signs and violations of up to `most` triangle inequalities that X violates most.

    With signs b = ±1 on the vertices i < j < k, an inequality says that b_i b_j X_ij + b_i b_k X_ik + b_j b_k X_jk >=
    -1. Each has a row (i, j, k) in the first array and a row (b_i, b_j, b_k) in the second, both padded with zeros to
    five entries. At most one is taken for each pair (i, j), and none with a violation of at most `_VIOLATED`.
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
    """Return the left sides Σ b_i b_j X_ij, over i < j, of cuts as sparse rows: values, columns and row lengths.

    For each cut, a row of `members` lists its vertices, and that of `weights` their integers b, with 0 for an unused
    slot. The column of X_ij is its position in the packed upper triangle of a matrix of order n.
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
    """Make pentagon inequalities b'Xb >= 1 more violated by exchanging vertices in place, and return b'Xb for each.

    A row of `members` has the five vertices on which b is not zero, and that of `weights` has b's signs there. Each of
    the `moves` replaces one vertex, in turn and beginning with the last, by the vertex and sign that make b'Xb least.
    X's diagonal is taken as constant for that choice.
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
        """Return an empty set of the cuts (a't)(1 ± t_j) >= 0, which multiply an inequality by a variable's bound."""
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def rows(self, G: Sparse) -> tuple[Sparse, Array]:
        """Return the cuts (G t)_r (1 ± t_j) >= 0 as A x >= b, on the upper triangle x of the X that relaxes tt'.

        G t >= 0 are the node's inequalities on its ±1 variables t, with t_0 = 1. Terms on X's unit diagonal go into b.
        """
        n, m, lengths = G.shape[1], len(self.y), csr.row_lengths(G)[self.row]
        entries, row = csr.ranges(G.indptr[self.row], lengths), np.tile(np.arange(m).repeat(lengths), 2)
        i, j = np.tile(G.indices[entries], 2), np.append(0 * entries, self.variable.repeat(lengths))
        values = np.append(G.data[entries], G.data[entries] * self.sign.repeat(lengths))
        A = csr.from_entries(row, packing.position(n, i, j), values * (i != j), (m, packing.packed_size(n)))
        return A, -np.bincount(row, values * (i == j), m)

    def active(self, y: Array) -> "Products":
        """Return the cutting planes whose new dual multipliers, given in y, are positive, with those multipliers."""
        kept = y > 0
        return Products(self.row[kept], self.variable[kept], self.sign[kept], y[kept])

    def after(self, decision: Decision) -> "Products":
        """Return the cuts (a't)(1 ± t_k) >= 0 rewritten for a child node, after the branch `decision` = (i, j, e).

        That sets t_j = e t_i and removes t_j. So a factor in t_j becomes one in t_i, and later variables are
        renumbered.
        """
        (i, j, e), own = decision, self.variable == decision[1]
        variable = np.where(own, i, self.variable - (self.variable > j))
        return Products(self.row, variable, np.where(own, e * self.sign, self.sign), self.y)

    def with_violated(self, G: Sparse, X: Array, rng: np.random.Generator) -> "Products":
        """Return these cuts, and the new ones (G t)_r (1 ± t_j) >= 0 that X violates most, with dual multipliers of 0.

        G t >= 0 are inequalities on ±1 variables t with t_0 = 1, and X relaxes tt'. The product of row r and variable j
        is violated by |(G X)_rj| - (G X)_r0, for the worse sign. If G is large, only a random sample of its rows is
        examined.
        """
        m, n = G.shape
        examined = np.arange(m) if m * n <= _EXAMINED else np.sort(rng.choice(m, _EXAMINED // n + 1, replace=False))
        GX = (G if len(examined) == m else csr.take_rows(G, examined)) @ X
        violations, known = np.abs(GX) - GX[:, :1], np.isin(self.row, examined)
        violations[:, 0], violations[examined.searchsorted(self.row[known]), self.variable[known]] = 0.0, 0.0
        row, variable = np.divmod(_worst(violations.ravel(), max(_JOINING * n, len(self.y))), n)
        new = examined[row], variable, np.where(GX[row, variable] > 0, -1, 1), np.zeros(len(row))
        return Products(*map(np.append, (self.row, self.variable, self.sign, self.y), new))
