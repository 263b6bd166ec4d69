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
    return [(i, j, e) for i, j, e in rows.astype(int).tolist()]


@dataclass(frozen=True)
class Frame:
    """s = shift + factor t[owner]. The t that are not `continuous` are ±1."""

    owner: Array
    factor: Array
    shift: Array
    continuous: Array

    @classmethod
    def of(cls, continuous: Array) -> "Frame":
        n = len(continuous)
        return cls(np.arange(n), np.ones(n), np.zeros(n), continuous)

    @property
    def order(self) -> int:
        return len(self.continuous)

    def after(self, decision: Decision) -> "Frame":
        (i, j, e), own = decision, self.owner == decision[1]
        if i == HALF:
            factor = np.where(own, self.factor / 2, self.factor)
            return Frame(self.owner, factor, self.shift + e * factor * own, self.continuous)
        owner = np.where(own, i, self.owner - (self.owner > j))
        return Frame(owner, np.where(own, e * self.factor, self.factor), self.shift, np.delete(self.continuous, j))

    def matrix(self) -> Sparse:
        """The T with s = T t."""
        rows, shape = np.arange(len(self.owner)), (len(self.owner), self.order)
        return csr.from_entries(rows, [self.owner, 0 * self.owner], [self.factor, self.shift], shape)

    def spins(self, t: Array) -> Array:
        """Of each row."""
        return self.shift + self.factor * t[..., self.owner]


def form_after(M: Array, decision: Decision) -> Array:
    """The matrix of the same quadratic form in the new variables, such as the cost or the dual slack."""
    (i, j, e), M = decision, M.copy()
    for side in (M, M.T):
        if i == HALF:
            side[j] /= 2
        side[max(i, 0)] += e * side[j]
    return M if i == HALF else _without(M, j)


def moments_after(X: Array, decision: Decision) -> Array:
    """A guess at the new variables' matrix of products. A merged variable has the direction of the two's sum."""
    (i, j, e), X = decision, X.copy()
    length = 1.0 if i == HALF else max(X[i, i] + X[j, j] + 2 * e * X[i, j], 0.05) ** 0.5
    for side in (X, X.T):
        if i == HALF:
            side[j] = 2 * side[j] - e * side[0]
        else:
            side[i] = (side[i] + e * side[j]) / length
    return X if i == HALF else _without(X, j)


def _without(M: Array, j: int) -> Array:
    kept = np.arange(len(M)) != j
    return M[kept][:, kept]
