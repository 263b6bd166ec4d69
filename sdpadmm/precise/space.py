"""The cone of the standard form: stacks of symmetric matrices, whose upper triangles lie in one vector.

A linear inequality is a matrix of order 1. No entry has a factor √2, so an inner product counts those off a diagonal
twice. An array may have a further axis after that of the entries, which holds several such vectors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg import packing
from ..support import deadline
from ..support.arrays import Array
from .digits import Arithmetic, Digits

_CALLS = 10_000  # the calls that one more stack needs in a step cost as much as so many entries of the scaled data
_PER_MATRIX = 30  # and each matrix costs so many for each of its own entries, in its factorisations
_CHUNK = 2**17  # the doubles in one piece of a large array, so that a piece stays in the cache
_LEAST_COLUMNS = 32  # in a piece, as BLAS is slow on fewer


class Stack(NamedTuple):
    """`depth` matrices of one `order`, whose entries lie at `span` in the vector.

    `whole` has the place within that span of each entry of each matrix. `upper` has the place of each entry of the span
    among all those entries.
    """

    order: int
    depth: int
    span: slice
    whole: Array
    upper: Array


def padded_orders(orders: Array, unknowns: int) -> Array:
    """Return for each matrix the order of its stack, which is larger than its own where that saves time."""
    distinct, which, counts = np.unique(orders, return_inverse=True, return_counts=True)
    for k in reversed(range(len(distinct) - 1)):
        if counts[k] * (distinct[k + 1] ** 2 - distinct[k] ** 2) * (unknowns + _PER_MATRIX) < _CALLS:
            distinct[k] = distinct[k + 1]
    return distinct[which]


class Space:
    """The product of the PSD cones of some `orders`. The entries of matrix k begin at `starts[k]`.

    `weights` is 1 on the diagonals and 2 elsewhere, `identity` has the identity matrices, and `degree` is their trace.
    """

    def __init__(self, orders: Array) -> None:
        """Put the matrices of each order into one stack."""
        self.stacks, self.starts, self.size, identity = list[Stack](), np.zeros(len(orders), int), 0, []
        for n in np.unique(orders).tolist():
            own, (i, j) = np.flatnonzero(orders == n), np.indices((n, n))
            firsts, upper = len(i[i <= j]) * np.arange(len(own)), np.flatnonzero(np.tile(i <= j, (len(own), 1)))
            span, whole = slice(self.size, self.size + len(upper)), firsts[:, None, None] + packing.position(n, i, j)
            self.stacks.append(Stack(n, len(own), span, whole, upper))
            self.starts[own], self.size = self.size + firsts, span.stop
            identity.append(np.tile((i == j)[i <= j], len(own)))
        self.identity = np.concatenate(identity) * 1.0
        self.weights, self.degree = 2 - self.identity, int(orders.sum())

    def lines(self) -> tuple[Array, Array]:
        """Return the row and the column of each entry, in the block-diagonal matrix of all the stacks."""
        places = [np.unravel_index(stack.upper, stack.whole.shape) for stack in self.stacks]
        firsts = np.cumsum([0, *(stack.depth * stack.order for stack in self.stacks)])
        lines = [
            first + stack.order * k + pair
            for first, stack, (k, *pair) in zip(firsts, self.stacks, places, strict=False)
        ]
        rows, columns = np.hstack(lines)
        return rows, columns

    def matrices(self, v: Array) -> list[Array]:
        """Return a vector's matrices, with an array of shape (count, order, order) for each stack."""
        return [v[stack.span][stack.whole] for stack in self.stacks]

    def vector(self, matrices: Sequence[Array]) -> Array:
        """Return the vector of some symmetric matrices, which are given stack by stack."""
        return np.concatenate([M.ravel()[stack.upper] for stack, M in zip(self.stacks, matrices, strict=True)])

    @staticmethod
    def long_matrices(stack: Stack, v: Digits) -> Digits:
        """Return one stack's matrices in a vector with many digits, or in each column of an array."""
        return v.part(stack.span).viewed(lambda digits: digits[:, stack.whole])

    def _pieces(self, stack: Stack, columns: int) -> Iterator[slice]:
        """Yield slices that divide so many vectors into pieces of a size that suits one stack, while there is time."""
        step = max(_CHUNK // stack.whole.size, _LEAST_COLUMNS)
        for first in range(0, columns, step):
            deadline.require()
            yield slice(first, first + step)

    def congruent(self, G: Sequence[Array], columns: Array) -> Array:
        """Return G'MG for the matrices M in each column of an array. G has a stack of matrices for each stack."""
        out = np.empty(columns.shape)
        for stack, own in zip(self.stacks, G, strict=True):
            if (n := stack.order) == 1:
                out[stack.span] = own[:, 0] ** 2 * columns[stack.span]
                continue
            for some in self._pieces(stack, columns.shape[1]):
                M = columns[stack.span, some][stack.whole]
                half = (own.mT @ M.reshape(stack.depth, n, -1)).reshape(M.shape)
                out[stack.span, some] = (own.mT[:, None] @ half).reshape(-1, M.shape[-1])[stack.upper]
        return out

    def long_congruent(self, at: Arithmetic, G: Sequence[Digits], columns: Digits) -> list[Digits]:
        """Return what `congruent` does with many digits, and with an array for each stack."""
        width, out = columns.shape[1], []
        for stack, own in zip(self.stacks, G, strict=True):
            n, count, turned = stack.order, stack.depth, own.T
            M = self.long_matrices(stack, columns)
            half = at.product(turned, M.reshaped(count, n, n * width)).reshaped(count, n, n, width)
            whole = at.product(turned, half.viewed(lambda digits: digits.swapaxes(2, 3)).reshaped(count, n, n * width))
            out.append(whole.reshaped(count * n * n, width).part(stack.upper))
        return out

    def columns_at_once(self, at: Arithmetic) -> int:
        """Return how many vectors `long_congruent` should be given in one call."""
        return max(4 * _CHUNK // (at.count * max(stack.whole.size for stack in self.stacks)), 1)
