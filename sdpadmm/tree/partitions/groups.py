"""What a node's decisions leave: groups of items that are together, and the pairs of groups that are apart."""

from dataclasses import dataclass

import numpy as np

from ...linalg import csr
from ...support.arrays import Array, Sparse

TOGETHER, APART = 1, -1  # the last entry of a decision (i, j, e) on the groups i < j of a node


def merged(n: int, i: int, j: int) -> Array:
    """Return the new number of each of n groups, once j has joined i < j. The groups after j move up."""
    numbers = np.arange(n) - (np.arange(n) > j)
    numbers[j] = i
    return numbers


def membership(owner: Array) -> Sparse:
    """Return the 0/1 matrix T with T[v, owner[v]] = 1. So T'CT adds up the costs C of the items for their groups."""
    return csr.from_lengths(np.ones(len(owner)), owner, np.ones(len(owner), int), int(owner.max()) + 1)


def summed(M: Array, owner: Array) -> Array:
    """Return the symmetric matrix M with the rows, and the columns, that have the same `owner` added up."""
    T = membership(owner)
    return T.T @ (T.T @ M).T


@dataclass(frozen=True)
class Groups:
    """The group `owner[v]` of each item v, and the symmetric mask of the pairs of groups that must be `apart`."""

    owner: Array
    apart: Array

    @classmethod
    def of(cls, apart: Array, decisions: Array) -> "Groups":
        """Return the groups of the node with these `decisions`, in a model whose items of the mask must be `apart`."""
        owner, firsts, apart = np.arange(len(apart)), list(range(len(apart))), apart.copy()
        for i, j, e in decisions.astype(int).tolist():
            if e == TOGETHER:
                owner = merged(len(firsts), i, j)[owner]
                del firsts[j]
            else:
                apart[firsts[i], firsts[j]] = apart[firsts[j], firsts[i]] = True
        return cls(owner, summed(apart, owner) > 0)

    @property
    def sizes(self) -> Array:
        """The number of items in each group."""
        return np.bincount(self.owner)

    def labellings(self, k: int, fewest: int, work: int) -> Array | None:
        """Return all ways to divide the groups into `fewest` to k parts, as rows of labels, or None if many.

        The groups take their labels in turn, and a new part always gets the next label, so no partition comes twice.
        For n groups, it gives up as soon as it holds more than `work` / n² beginnings, unless that is just one.
        """
        n, labels, used = len(self.apart), np.zeros((1, 0), int), np.zeros(1, int)
        for v in range(n):
            choices = np.arange(min(k, v + 1))
            allowed = (choices <= used[:, None]) & (np.maximum(used[:, None], choices + 1) + (n - 1 - v) >= fewest)
            allowed[np.arange(len(labels))[:, None], labels[:, self.apart[v, :v]]] = False
            rows, new = allowed.nonzero()
            if len(rows) > max(1, work // n**2):
                return None
            labels, used = np.column_stack([labels[rows], new]), np.maximum(used[rows], new + 1)
        return labels
