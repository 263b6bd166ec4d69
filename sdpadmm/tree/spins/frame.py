"""The variables of a node. Each decision gives the old ones in terms of new ones, which lie in [-1, 1] again.

The decision (i, j, e) says that t_j = e t_i, and takes t_j out. With i = `HALF` it keeps the half of t_j's interval
that has the sign e. Since i < j, the constant t_0 = 1 stays first.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg import csr
from ...support.arrays import Array, Sparse

HALF = -1
Decision = tuple[int, int, int]


def decisions_in(rows: Array) -> list[Decision]:
    """Return the branches that lead to a node, one in each row of a float array, as a list of integer triples.

    The triple (i, j, e) sets variable j to e times variable i, or with i = `HALF` keeps one half of j's interval.
    """
    return [(i, j, e) for i, j, e in rows.astype(int).tolist()]


@dataclass(frozen=True)
class Frame:
    """The map s = shift + factor t[owner], which gives the model's variables s in terms of a node's variables t.

    The t that are not `continuous` are ±1.
    """

    owner: Array
    factor: Array
    shift: Array
    continuous: Array

    @classmethod
    def of(cls, continuous: Array) -> "Frame":
        """Return the identity map s = t from the root node's variables t to the model's variables s.

        The mask `continuous` marks those that range over [-1, 1]. The others are ±1.
        """
        n = len(continuous)
        return cls(np.arange(n), np.ones(n), np.zeros(n), continuous)

    @property
    def order(self) -> int:
        """The number of variables t that are left at a branch-and-bound node, including the constant t_0 = 1."""
        return len(self.continuous)

    def after(self, decision: Decision) -> "Frame":
        """Return the affine map from a child node's variables t to the model's, after the branch (i, j, e).

        That `decision` sets t_j = e t_i and removes t_j. With i = `HALF` it instead keeps the half of t_j's interval
        [-1, 1] that has the sign e, and stretches it to [-1, 1] again.
        """
        (i, j, e), own = decision, self.owner == decision[1]
        if i == HALF:
            factor = np.where(own, self.factor / 2, self.factor)
            return Frame(self.owner, factor, self.shift + e * factor * own, self.continuous)
        owner = np.where(own, i, self.owner - (self.owner > j))
        return Frame(owner, np.where(own, e * self.factor, self.factor), self.shift, np.delete(self.continuous, j))

    def matrix(self) -> Sparse:
        """Return the sparse T with s = T t, which gives the model's variables s in terms of a node's variables t.

        The map's constant part is in the first column, as t_0 = 1.
        """
        rows, shape = np.arange(len(self.owner)), (len(self.owner), self.order)
        return csr.from_entries(rows, [self.owner, 0 * self.owner], [self.factor, self.shift], shape)

    def spins(self, t: Array) -> Array:
        """Return the original model's variables, each ±1 or in [-1, 1], given those of a branch-and-bound node, t.

        Branching has removed or rescaled some variables, and this affine map undoes that. t is one vector, or an array
        with a vector in each row.
        """
        return self.shift + self.factor * t[..., self.owner]


def form_after(M: Array, decision: Decision) -> Array:
    """Return T'MT, the matrix of the quadratic form t'Mt after the substitution t = T t_new that a branch makes.

    The `decision` (i, j, e) sets t_j = e t_i and removes t_j. With i = `HALF` it instead puts (t_j + e t_0) / 2 for
    t_j, where t_0 = 1. M is a matrix such as the cost or the dual slack.
    """
    (i, j, e), M = decision, M.copy()
    for side in (M, M.T):
        if i == HALF:
            side[j] /= 2
        side[max(i, 0)] += e * side[j]
    return M if i == HALF else _without(M, j)


def moments_after(X: Array, decision: Decision) -> Array:
    """Return a warm start for a child node's relaxation, from its parent's matrix X that relaxes tt'.

    Take X as the Gram matrix of a vector v_k for each variable. The branch `decision` = (i, j, e) sets t_j = e t_i:
    then v_i becomes v_i + e v_j, normalised, and v_j is removed. With i = `HALF` it keeps the half of t_j's interval
    that has the sign e: then v_j becomes 2 v_j - e v_0, where v_0 stands for the constant 1.
    """
    (i, j, e), X = decision, X.copy()
    length = 1.0 if i == HALF else max(X[i, i] + X[j, j] + 2 * e * X[i, j], 0.05) ** 0.5
    for side in (X, X.T):
        if i == HALF:
            side[j] = 2 * side[j] - e * side[0]
        else:
            side[i] = (side[i] + e * side[j]) / length
    return X if i == HALF else _without(X, j)


def _without(M: Array, j: int) -> Array:
    """Return M without its row and column j."""
    kept = np.arange(len(M)) != j
    return M[kept][:, kept]
