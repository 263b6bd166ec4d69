"""The contributions of the cones to the Schur complement M = A RR' A', each by the formula that suits its rows.

The code calls a contribution a `Share`. It names its places in the system once, and gives their values at each step.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...cones import PSD
from ...cones.base import Barrier
from ...cones.psd.barrier import MatrixBarrier
from ...cones.second_order import LorentzBarrier
from ...extensions import kernels
from ...linalg import csr
from ...linalg.packing import ROOT2
from ...support import costs, threads
from ...support.arrays import Array, ranked
from ...support.cached import cached_property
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
        """Return those of these constraint nonzeros that `kept`, a mask or an array of indices, selects."""
        return Entries(self.row[kept], self.cone[kept], self.local[kept], self.value[kept])


class Square(ABC):
    """A contribution to the Schur complement that fills the whole square on its `rows`."""

    rows: Array

    @abstractmethod
    def values(self, barrier: Barrier) -> Array:
        """Return some cones' part A RR' A' of the interior-point Schur complement, as a square on the rows `self.rows`.

        A has those cones' columns of the constraints, and R is their primal-dual scaling, which `barrier` holds. Only
        the upper triangle need be valid.
        """


class Scattered(ABC):
    """A contribution to the Schur complement that lists its entries one by one."""

    @abstractmethod
    def places(self) -> tuple[Array, Array]:
        """Return the row and the column of each entry that these cones add to the Schur complement's upper triangle."""

    @abstractmethod
    def values(self, barrier: Barrier) -> Array:
        """Return the entries of A RR' A' that some cones add to the Schur complement, in the order that `places` lists.

        A has those cones' columns of the constraints, and R is their primal-dual scaling, which `barrier` holds.
        """


Share: TypeAlias = Square | Scattered


def scaled_rows(barrier: Barrier, data: Array, members: Array, *, by_rows: bool = False) -> Array:
    """Return R' times each constraint row in `data`, where R is the cones' primal-dual scaling that `barrier` holds.

    `data` has the shape (cones, rows, entries of a cone), and is done in pieces that fit the cache. `members` are its
    cones' indices among the barrier's. `by_rows` asks for a result in which each row is contiguous in memory across all
    cones.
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
        """Gather the constraint nonzeros `entries`, in some of the identical cones `stack`, into one dense array.

        Its shape is (cones, rows, entries of a cone), over all rows that involve any of those cones.
        """
        self.rows, row = ranked(entries.row)
        self._members, cone = ranked(entries.cone)
        self._data = np.zeros((len(self._members), len(self.rows), stack.cone.width))
        self._data[cone, row, entries.local] = entries.value

    @staticmethod
    def cost(stack: Stack, count: int, rows: int) -> float:
        """Return the modelled seconds to form some cones' part of the Schur complement as one dense product GG'.

        They are `count` of the identical cones `stack`, and `rows` constraints involve any of them. G holds those
        constraints' rows, after the interior-point scaling.
        """
        width = count * stack.cone.width
        products = stack.cone.scaling_cost(count * rows) + costs.product(rows, width, rows) / 2
        return costs.calls(10) + products + costs.gathers(rows * (rows + width))

    def values(self, barrier: Barrier) -> Array:
        """Return some cones' part GG' of the interior-point Schur complement, with G = A R.

        A has those cones' columns of the constraints that involve them, and R is their primal-dual scaling, which
        `barrier` holds.
        """
        scaled = scaled_rows(barrier, self._data, self._members, by_rows=True)
        G = scaled.swapaxes(0, 1).reshape(self._data.shape[1], -1)
        return G @ G.T


class _Blocks(Scattered):
    """The contribution of cones that are each touched by their own set of rows, of about equal size.

    Each cone adds a dense block on its rows. All blocks are padded to one height with rows of zeros.
    """

    def _arrange(self, entries: Entries) -> tuple[Array, Array]:
        """List the rows that touch each cone, and return each nonzero's cone and row, numbered within those lists."""
        height = int(entries.row.max()) + 1
        pairs, pair = ranked(entries.cone * height + entries.row)
        self._members, counts = np.unique(pairs // height, return_counts=True)
        member, rank = np.arange(len(counts)).repeat(counts), csr.ranges(0 * counts, counts)
        # The padding is given the index of the last constraint that involves the cone.
        self._touching = (pairs[counts.cumsum() - 1] % height).astype(np.intc)[:, None].repeat(counts.max(), axis=1)
        self._touching[member, rank] = pairs % height
        self._i, self._j = np.triu_indices(counts.max())
        return member[pair], rank[pair]

    def places(self) -> tuple[Array, Array]:
        """Return the row and the column in the Schur complement of each upper entry of each cone's dense block."""
        return self._touching.take(self._i, axis=1).ravel(), self._touching.take(self._j, axis=1).ravel()


class Cliques(_Blocks):
    """The blocks G_k G_k' of many cones k, with G_k = A_k R_k, which one stacked product gives."""

    def __init__(self, stack: Stack, entries: Entries) -> None:
        """Gather the constraint nonzeros `entries`, in some of the identical cones `stack`, into a matrix per cone.

        Each matrix is dense and has only the rows that involve its own cone.
        """
        member, rank = self._arrange(entries)
        self._data = np.zeros((*self._touching.shape, stack.cone.width))
        self._data[member, rank, entries.local] = entries.value

    @staticmethod
    def cost(stack: Stack, count: int, rows: int) -> float:
        """Return the modelled seconds to form some cones' part of the Schur complement as one dense block per cone.

        They are `count` of the identical cones `stack`, and `rows` constraints involve each.
        """
        products = stack.cone.scaling_cost(count * rows) + count * costs.product(rows, stack.cone.width, rows)
        return costs.calls(10) + products + costs.gathers(count * (20 + 2 * rows * rows))

    def values(self, barrier: Barrier) -> Array:
        """Return the upper triangles of the blocks G_k G_k' that the cones k add to the Schur complement, end to end.

        G_k = A_k R_k, where A_k has the rows that involve cone k, and R_k is its scaling in `barrier`.
        """
        count, height, width = self._data.shape
        out, step = np.empty((count, len(self._i))), max(_CHUNK // (height * max(height, width)), 1)
        firsts = range(0, count, step)

        def multiply(some: slice) -> None:
            """Write to `out` each cone's block of the Schur complement, for the batches of cones that `some` selects.

            A block is the upper triangle of GG', where G holds the cone's constraint rows after the interior-point
            scaling.
            """
            for k in firsts[some]:
                G = scaled_rows(barrier, self._data[k : k + step], self._members[k : k + step])
                products = (G * G.mT if width == 1 else G @ G.mT).reshape(len(G), -1)
                products.take(self._i * height + self._j, axis=1, out=out[k : k + step], mode="clip")

        threads.in_parts(multiply, len(firsts), count * costs.product(height, width, height))
        return out.ravel()


class Entrywise(_Blocks):
    """The blocks <A_r, W A_q W> of many real matrices whose rows A_r have few entries, summed over pairs of entries.

    It needs the compiled kernels. `Cliques` gives the same values in the same places, and keeps more of their digits,
    as it does not form W.
    """

    def __init__(self, stack: Stack, entries: Entries) -> None:
        """Sort the constraint nonzeros `entries`, in some of the identical PSD cones `stack`, by cone and by row."""
        member, rank = self._arrange(entries)
        count, height = self._touching.shape
        key = member * (height + 1) + rank + 1
        self._starts = np.bincount(key, minlength=count * (height + 1)).cumsum().reshape(count, -1).astype(np.intc)
        in_order = key.argsort(kind="stable")
        i, j = (index[entries.local[in_order]].astype(np.intc) for index in stack.cone.scale_groups())
        self._entries = i, j, entries.value[in_order] / np.where(i == j, 2.0, ROOT2)
        self._seconds, self._given = self.cost(stack, count, height, len(key)), (stack, entries)

    @cached_property
    def as_cliques(self) -> Cliques:
        """Return the same contribution by the more accurate formula."""
        return Cliques(*self._given)

    @staticmethod
    def cost(stack: Stack, count: int, rows: int, nonzeros: int) -> float:
        """Return the modelled seconds to form the blocks of `count` of the cones `stack`, or inf if they are unsuited.

        `rows` constraints involve each, with so many `nonzeros` in all.
        """
        if not kernels.ON or not isinstance(stack.cone, PSD):
            return math.inf
        pairs = costs.sparse_products(nonzeros**2 / count / 2) + costs.gathers(count * (20 + rows * rows))
        return costs.calls(10) + pairs + stack.cone.scaling_cost(count)

    def values(self, barrier: Barrier) -> Array:
        """Return the upper triangles of the cones' blocks, end to end. W = RR' is the scaling that `barrier` holds."""
        assert isinstance(barrier, MatrixBarrier)
        out = np.empty((len(self._members), len(self._i)))

        def multiply(some: slice) -> None:
            """Write to `out` the blocks of the cones that `some` selects."""
            R = barrier.R[self._members[some]]
            kernels.spectra.entry_products(R @ R.mT, self._starts[some], *self._entries, out[some])

        threads.in_parts(multiply, len(out), self._seconds)
        return out.ravel()


class Arrow(Scattered):
    """The contribution of one long second-order cone to a sparse system.

    Its RR' = η²I + pp' - qq' would make a dense block of all the rows that touch it. So only η² AA' is added to M. A p
    and A q become two more columns of the system, at `border`, with -1 and 1 on the diagonal.
    """

    def __init__(self, stack: Stack, entries: Entries, border: int) -> None:
        """Gather the constraint nonzeros `entries` of one large second-order cone of `stack` as A, and form AA'.

        The cone's part of the Schur complement is a multiple of AA' plus a dense term of rank two. To keep the system
        sparse, that term becomes two further unknowns, with the indices `border` and `border` + 1.
        """
        self._member, self._border = entries.cone[:1], border
        self._touching, row = ranked(entries.row)
        self._A = csr.from_entries(row, entries.local, entries.value, (len(self._touching), stack.cone.width))
        self._gram = (self._A @ self._A.T).tocoo()
        self._upper = self._gram.row <= self._gram.col

    def places(self) -> tuple[Array, Array]:
        """Return the row and column of each entry that one large second-order cone adds to the sparse Newton system.

        First come the upper entries of AA', where A has the cone's columns of the constraints. Then come two extra
        columns that carry the rank-two part of the cone's primal-dual scaling, and last their two diagonal entries.
        """
        rows, border = self._touching, self._border + np.arange(2)
        i, j = rows[self._gram.row[self._upper]], rows[self._gram.col[self._upper]]
        return np.concatenate([i, rows, rows, border]), np.concatenate([j, border.repeat(len(rows)), border])

    def values(self, barrier: Barrier) -> Array:
        """Return the entries that one large second-order cone adds to the sparse Newton system.

        A has the cone's columns of the constraints. Its primal-dual scaling matrix, which `barrier` holds, is η²I + pp'
        - qq' for a number η and vectors p and q. The entries are the upper ones of η² AA', the two extra columns Ap and
        Aq, and their diagonal entries -1 and 1.
        """
        assert isinstance(barrier, LorentzBarrier)
        scale, p, q = (part[0] for part in barrier.low_rank_form(self._member))
        return np.concatenate([scale * self._gram.data[self._upper], self._A @ p, self._A @ q, [-1.0, 1.0]])
