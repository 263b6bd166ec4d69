"""The contributions of the cones to the Schur complement M = A RR' A', each by the formula that suits its rows.

The code calls a contribution a `Share`. It names its places in the system once, and gives their values at each step.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...cones.base import Barrier
from ...cones.second_order import LorentzBarrier
from ...linalg import csr
from ...support import costs, threads
from ...support.arrays import Array, ranked
from .form import Stack

_CHUNK = 200_000  # entries at a time, so that the temporaries stay in the cache


@dataclass(frozen=True)
class Entries:
    """Some of A's entries in one stack: the row, which cone of the stack, which entry of the cone, and the value."""

    row: Array
    cone: Array
    local: Array
    value: Array

    def part(self, kept: Array) -> "Entries":
        """Return the entries that a mask or an array of indices selects."""
        return Entries(self.row[kept], self.cone[kept], self.local[kept], self.value[kept])


class Square(ABC):
    """A contribution to the Schur complement that fills the whole square on its `rows`."""

    rows: Array

    @abstractmethod
    def values(self, barrier: Barrier) -> Array:
        """Return the contribution for the barrier's scaling, as a square whose upper triangle is valid."""


class Scattered(ABC):
    """A contribution to the Schur complement that lists its entries one by one."""

    @abstractmethod
    def places(self) -> tuple[Array, Array]:
        """Return the row and the column in the system of each value, on or above the diagonal."""

    @abstractmethod
    def values(self, barrier: Barrier) -> Array:
        """Return the contribution's values for the barrier's scaling, in the order of `places`."""


Share: TypeAlias = Square | Scattered


def scaled_rows(barrier: Barrier, data: Array, members: Array, *, by_rows: bool = False) -> Array:
    """Return R' times each row of `data`, which has the shape (cones, rows, width), in pieces that fit the cache.

    `members` are the cones' indices in the barrier's stack. `by_rows` asks for a result in which each row is contiguous
    in memory across all cones.
    """
    if data.size <= _CHUNK:
        return barrier.scale(data, members)
    count, height, width = data.shape
    out = np.empty((height, count, width)).swapaxes(0, 1) if by_rows else np.empty_like(data)
    cones, rows = max(_CHUNK // (height * width), 1), max(_CHUNK // width, 1)
    for k in range(0, count, cones):
        for r in range(0, height, rows):
            out[k : k + cones, r : r + rows] = barrier.scale(data[k : k + cones, r : r + rows], members[k : k + cones])
    return out


class Joint(Square):
    """The contribution of cones that mostly the same rows touch.

    Their scaled rows are put side by side in one dense G, which gives GG' in one product.
    """

    def __init__(self, stack: Stack, entries: Entries) -> None:
        self.rows, row = ranked(entries.row)
        self._members, cone = ranked(entries.cone)
        self._data = np.zeros((len(self._members), len(self.rows), stack.cone.width))
        self._data[cone, row, entries.local] = entries.value

    @staticmethod
    def cost(stack: Stack, count: int, rows: int) -> float:
        """Return the modelled seconds of `values`, for `count` cones of the stack that so many rows touch in all."""
        width = count * stack.cone.width
        products = stack.cone.scaling_cost(count * rows) + costs.product(rows, width, rows) / 2
        return costs.calls(10) + products + costs.gathers(rows * (rows + width))

    def values(self, barrier: Barrier) -> Array:
        """Return GG', where G = A R on these cones and the rows that touch them."""
        scaled = scaled_rows(barrier, self._data, self._members, by_rows=True)
        G = scaled.swapaxes(0, 1).reshape(self._data.shape[1], -1)
        return G @ G.T


class Cliques(Scattered):
    """The contribution of cones that are each touched by their own set of rows, of about equal size.

    Each cone k adds the dense block G_k G_k' on its rows, with G_k = A_k R_k. One stacked product gives them all.
    """

    def __init__(self, stack: Stack, entries: Entries) -> None:
        height = int(entries.row.max()) + 1
        pairs, pair = ranked(entries.cone * height + entries.row)
        self._members, counts = np.unique(pairs // height, return_counts=True)
        member, rank = np.arange(len(counts)).repeat(counts), csr.ranges(0 * counts, counts)
        # A cone with fewer rows than the others is padded with rows of zeros, which stand at its last row.
        self._touching = (pairs[counts.cumsum() - 1] % height)[:, None].repeat(counts.max(), axis=1)
        self._touching[member, rank] = pairs % height
        self._data = np.zeros((*self._touching.shape, stack.cone.width))
        self._data[member[pair], rank[pair], entries.local] = entries.value
        self._i, self._j = np.triu_indices(counts.max())

    @staticmethod
    def cost(stack: Stack, count: int, rows: int) -> float:
        """Return the modelled seconds of `values`, for `count` cones of the stack that so many rows touch each."""
        products = stack.cone.scaling_cost(count * rows) + count * costs.product(rows, stack.cone.width, rows)
        return costs.calls(10) + products + costs.gathers(count * (20 + 2 * rows * rows))

    def places(self) -> tuple[Array, Array]:
        return self._touching[:, self._i].ravel(), self._touching[:, self._j].ravel()

    def values(self, barrier: Barrier) -> Array:
        """Return the upper triangles of the cones' blocks G_k G_k', one after another."""
        count, height, width = self._data.shape
        out, step = np.empty((count, len(self._i))), max(_CHUNK // (height * max(height, width)), 1)
        firsts = range(0, count, step)

        def multiply(some: slice) -> None:
            for k in firsts[some]:
                G = scaled_rows(barrier, self._data[k : k + step], self._members[k : k + step])
                products = (G * G.mT if width == 1 else G @ G.mT).reshape(len(G), -1)
                products.take(self._i * height + self._j, axis=1, out=out[k : k + step], mode="clip")

        threads.in_parts(multiply, len(firsts), count * costs.product(height, width, height))
        return out.ravel()


class Arrow(Scattered):
    """The contribution of one long second-order cone to a sparse system.

    Its RR' = η²I + pp' - qq' would make a dense block of all the rows that touch it. So only η² AA' is added to M. A p
    and A q become two more columns of the system, at `border`, with -1 and 1 on the diagonal.
    """

    def __init__(self, stack: Stack, entries: Entries, border: int) -> None:
        self._member, self._border = entries.cone[:1], border
        self._touching, row = ranked(entries.row)
        self._A = csr.from_entries(row, entries.local, entries.value, (len(self._touching), stack.cone.width))
        self._gram = (self._A @ self._A.T).tocoo()
        self._upper = self._gram.row <= self._gram.col

    def places(self) -> tuple[Array, Array]:
        rows, border = self._touching, self._border + np.arange(2)
        i, j = rows[self._gram.row[self._upper]], rows[self._gram.col[self._upper]]
        return np.concatenate([i, rows, rows, border]), np.concatenate([j, border.repeat(len(rows)), border])

    def values(self, barrier: Barrier) -> Array:
        """Return the upper entries of η² AA', the columns A p and A q, and their diagonal entries -1 and 1."""
        assert isinstance(barrier, LorentzBarrier)
        scale, p, q = (part[0] for part in barrier.low_rank_form(self._member))
        return np.concatenate([scale * self._gram.data[self._upper], self._A @ p, self._A @ q, [-1.0, 1.0]])
