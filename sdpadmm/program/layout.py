"""The product cone: where each block sits in the packed vector, and which blocks are handled in one call.

Loops here run over kinds of block, never over blocks.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cones import Cone, Free, NonNegative
from ..cones.base import Derivative
from ..cones.psd import Semidefinite
from ..cones.psd.pattern import Pattern
from ..linalg import packing
from ..linalg.csr import from_entries, maxima, ranges
from ..support import threads
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property

# From these orders on a matrix block is worth a call, and a tracker, of its own: always, and in a stack of a few.
_LARGE_ORDER, _LARGE_IF_FEW, _FEW = 32, 24, 4

_SMALL = 10_000  # entries, up to which a layout keeps index arrays of its own length
_SCALAR = NonNegative(1)


@dataclass(frozen=True, eq=False)
class Face:
    """Matrix blocks of one kind, each with as many orthonormal columns that every feasible X annihilates."""

    blocks: Array
    null: Any  # an array of the shape (blocks, order, columns); for an `Algebra`, the faces of its small blocks


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks that one call serves, with the columns of their face if they have one."""

    cone: Cone
    blocks: Array
    where: slice | Array
    size: int
    null: Any = None

    @property
    def count(self) -> int:
        """Of elementary cones."""
        return self.size // self.cone.width

    @property
    def large(self) -> bool:
        least = _LARGE_IF_FEW if len(self.blocks) <= _FEW else _LARGE_ORDER
        return isinstance(self.cone, Semidefinite) and self.cone.order >= least

    @property
    def matrices(self) -> Semidefinite:
        """The cone, where it is known to be one of matrices."""
        assert isinstance(self.cone, Semidefinite)
        return self.cone

    @property
    def positions(self) -> Array:
        return np.arange(self.where.start, self.where.stop) if isinstance(self.where, slice) else self.where

    @property
    def _face(self) -> tuple[Any, ...]:
        return () if self.null is None else (self.null,)

    def take(self, v: Array) -> Array:
        """The stack, with a row for each elementary cone."""
        return v[self.where].reshape(-1, self.cone.width)

    def project(self, v: Array) -> Array:
        if not isinstance(self.cone, Semidefinite) or self.count == 1:
            return self.cone.project(self.take(v), *self._face).ravel()
        stack = self.take(v)
        out = np.empty_like(stack)

        def project_some(some: slice) -> None:
            out[some] = self.matrices.project(stack[some], None if self.null is None else self.null[some])

        threads.in_parts(project_some, self.count, self.cone.projection_cost(self.count))
        return out.ravel()

    def derivative(self, v: Array) -> Derivative:
        return self.cone.derivative(self.take(v), *self._face)

    def contains(self, v: Array, allowance: Array, *, dual: bool) -> bool:
        return self.cone.contains(self.take(v), self.take(allowance), dual, *self._face)

    def on_face(self, s: Array, *, padded: bool = False) -> Array:
        """The stack of a dual slack, without its parts outside the face."""
        if self.null is None:
            return self.take(s)
        return self.cone.on_face(self.take(s), self.null, padded)


def distance(groups: Iterable[Group], v: Array, *, dual: bool = False) -> float:
    """The distance from the groups' cones, or from their duals. On a face, the dual asks only for V'SV PSD."""
    stacks = ((group.cone, group.on_face(v, padded=True) if dual else group.take(v)) for group in groups)
    return math.hypot(*(cone.distance(stack, dual) for cone, stack in stacks))


def split_by(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct key, with the places where it stands."""
    if not keys.size:
        return
    if len(keys) == 1:
        yield int(keys[0]), np.zeros(1, np.int64)
        return
    order = keys.argsort(kind="stable")
    in_order = keys[order]
    ends = [*((in_order[1:] != in_order[:-1]).nonzero()[0] + 1).tolist(), len(keys)]
    for first, end in zip([0, *ends], ends, strict=False):
        yield int(in_order[first]), order[first:end]


class Layout:
    """A sequence of cones, packed one after another. With `kind_of`, block k is `cones[kind_of[k]]`."""

    def __init__(self, cones: Sequence[Cone], kind_of: Array | None = None) -> None:
        numbers: dict[Cone, int] = {}
        distinct = np.array([numbers.setdefault(cone, len(numbers)) for cone in cones], int)
        self.distinct, self.kind_of = list(numbers), distinct if kind_of is None else distinct[kind_of]
        self.dims = self.per_block([cone.dim for cone in self.distinct])
        self.starts = np.concatenate([[0], self.dims.cumsum()])
        self.size, self.count = int(self.starts[-1]), len(self.dims)

    @classmethod
    def of_sizes(cls, runs: Iterable[tuple[Callable[[int], Cone], Any]], last: Sequence[Cone] = ()) -> "Layout":
        """Runs of blocks, each run of one class with an array of sizes, and then some more cones."""
        cones: list[Cone] = []
        kind_of = []
        for make, sizes in runs:
            if len(sizes):
                distinct, which = np.unique(sizes, return_inverse=True)
                kind_of.append(len(cones) + which)
                cones += [make(size) for size in distinct.tolist()]
        return cls([*cones, *last], np.concatenate([*kind_of, len(cones) + np.arange(len(last))]))

    def between(self, before: Sequence[Cone], after: Sequence[Cone]) -> "Layout":
        """These blocks with others around them. Blocks with no entries are left out, unless all have none."""
        cones = [*before, *self.distinct, *after, Free(0)]
        last = len(before) + len(self.distinct) + np.arange(len(after))
        kind_of = np.concatenate([np.arange(len(before)), len(before) + self.kind_of, last])
        kind_of = kind_of[np.array([cone.dim > 0 for cone in cones])[kind_of]]
        return Layout(cones, kind_of if kind_of.size else np.array([len(cones) - 1]))

    @cached_property
    def signature(self) -> tuple[tuple[Cone, ...], bytes]:
        """It is equal for two layouts that were built alike."""
        return tuple(self.distinct), self.kind_of.tobytes()

    def same_as(self, other: "Layout") -> bool:
        return self is other or self.signature == other.signature

    def per_block(self, by_kind: Sequence[Any], dtype: type = np.int64) -> Array:
        """A value for each block, from one for each of the `distinct` cones."""
        return np.array(by_kind, dtype)[self.kind_of]

    def marks(self, kind: Any) -> Array:
        """Whether each block is of this class."""
        return self.per_block([isinstance(cone, kind) for cone in self.distinct], bool)

    @cached_property
    def cones(self) -> tuple[Cone, ...]:
        return tuple(self.per_block(self.distinct, object))

    @cached_property
    def kinds(self) -> list[Group]:
        """The blocks of each distinct cone."""
        return [self.group(self.distinct[kind], blocks) for kind, blocks in split_by(self.kind_of)]

    def group(self, cone: Cone, blocks: Array, null: Array | None = None) -> Group:
        """Some blocks, in ascending order, as a group."""
        lengths = self.dims[blocks]
        first, end, size = int(self.starts[blocks[0]]), int(self.starts[blocks[-1] + 1]), int(lengths.sum())
        where = slice(first, end) if end - first == size else ranges(self.starts[blocks], lengths)
        return Group(cone, blocks, where, size, null)

    def span(self, block: int) -> slice:
        return slice(int(self.starts[block]), int(self.starts[block + 1]))

    def block_of(self, positions: Array) -> Array:
        return self.starts.searchsorted(positions, side="right") - 1

    def entries(self, positions: Array) -> tuple[Array, Array, Array, Array]:
        """The block, the row and the column at some positions, and whether it is an imaginary part.

        Outside matrices, the row and the column both count the elementary cones of the block.
        """
        block = self.block_of(positions)
        local, order = positions - self.starts[block], self.orders[block]
        imaginary = (order > 0) & (local >= packing.packed_size(order))
        # The imaginary parts are laid out as a whole triangle of one order less.
        within = np.where(order > 0, local - imaginary * packing.packed_size(order), -1)
        i, j = packing.entry_at(order - imaginary, within)
        elementary = local // self._widths[block]
        i, j = np.where(order > 0, i, elementary), np.where(order > 0, j + imaginary, elementary)
        for cone, own in self._patterns(block):
            i[own], j[own], imaginary[own] = cone.i[local[own]], cone.j[local[own]], cone.imaginary[local[own]]
        return block, i, j, imaginary

    def positions(self, block: Array, i: Array, j: Array, imaginary: Array | bool = False) -> Array:
        """The inverse of `entries`, for matrix blocks."""
        order = self.orders[block]
        past_real = (packing.packed_size(order) - np.minimum(i, j) - 1) * imaginary
        local = packing.position(order, i, j) + past_real
        for cone, own in self._patterns(block):
            local[own] = cone.position(i[own], j[own], np.broadcast_to(imaginary, own.shape)[own])
        return self.starts[block] + local

    def _patterns(self, block: Array) -> Iterator[tuple[Pattern, Array]]:
        """Each cone that stores only some entries, and where its blocks are among these."""
        for kind, cone in enumerate(self.distinct):
            if isinstance(cone, Pattern):
                yield cone, self.kind_of[block] == kind

    @cached_property
    def _widths(self) -> Array:
        return self.per_block([cone.width for cone in self.distinct])

    def pack(self, blocks: Sequence[Array]) -> Array:
        out = np.empty(self.size)
        for kind in self.kinds:
            members = [blocks[k] for k in kind.blocks.tolist()]
            out[kind.where] = kind.cone.pack(members[0] if len(members) == 1 else np.array(members)).ravel()
        return out

    def unpack(self, v: Array) -> list[Array]:
        return self.listed(
            (kind.blocks, kind.cone.unpack(v[kind.where].reshape(len(kind.blocks), kind.cone.dim)))
            for kind in self.kinds
        )

    def listed(self, stacks: Iterable[tuple[Array, Array | list[Array]]]) -> list[Any]:
        """The rows of some stacks, each at its block's place in one list. Other places hold None."""
        out = np.empty(self.count, object)
        for blocks, stack in stacks:
            out[blocks] = np.fromiter(stack, object, len(blocks))
        return out.tolist()

    @cached_property
    def orders(self) -> Array:
        """The order of each block, or 0 unless it is a matrix that is stored whole."""
        return self.per_block([cone.order if isinstance(cone, Semidefinite) else 0 for cone in self.distinct])

    @cached_property
    def matrix_rows(self) -> Array:
        """The order of each block, even if only a pattern of it is stored. It is 0 for a block that is no matrix."""
        return self.per_block([cone.matrix_rows for cone in self.distinct])

    @cached_property
    def diagonals(self) -> Array:
        """The positions of the matrix blocks' diagonals."""
        return self.unsigned[self.matrix_rows[self.block_of(self.unsigned)] > 0]

    def _positions(self, kinds: Iterable[tuple[Group, Array]]) -> Array:
        parts = [(self.starts[kind.blocks, None] + local).ravel() for kind, local in kinds]
        return np.sort(np.concatenate([np.zeros(0, int), *parts]))

    @cached_property
    def unsigned(self) -> Array:
        """The positions that the cone itself keeps non-negative. Those of a block add up to its trace."""
        return self._positions((kind, kind.cone.unsigned()) for kind in self.kinds)

    @cached_property
    def free(self) -> Array:
        """The positions of the free blocks."""
        return self._positions((kind, np.arange(kind.cone.dim)) for kind in self.kinds if isinstance(kind.cone, Free))

    @cached_property
    def scalars(self) -> Array:
        """The positions of the entries that are a non-negative cone each."""
        parts = [group.positions for group in self.groups if isinstance(group.cone, NonNegative)]
        return parts[0] if parts else np.zeros(0, int)

    @cached_property
    def scale_starts(self) -> Array:
        """Where the factors of each block begin in a vector d that scales the cone, and the length of d."""
        return np.concatenate([[0], self.per_block([cone.scale_count for cone in self.distinct]).cumsum()])

    def scale_groups(self) -> tuple[Array, Array]:
        """Indices (i, j) for each entry, such that the factors d[i] d[j] keep the cone. Nobody writes into them."""
        return self._kept_scale_groups if self.size <= _SMALL else self._find_scale_groups()

    @cached_property
    def _kept_scale_groups(self) -> tuple[Array, Array]:
        return self._find_scale_groups()

    def _find_scale_groups(self) -> tuple[Array, Array]:
        if self.count == 1:
            return self.cones[0].scale_groups()
        first, second = np.empty((2, self.size), np.int64)
        for kind in self.kinds:
            i, j = kind.cone.scale_groups()
            offsets = self.scale_starts[kind.blocks, None]
            first[kind.where], second[kind.where] = (offsets + i).ravel(), (offsets + j).ravel()
        return first, second

    def scale_incidence(self) -> Sparse:
        """A row for each entry, which counts how often each factor of d multiplies it."""
        shape = self.size, int(self.scale_starts[-1])
        return from_entries(np.arange(self.size), np.array(self.scale_groups()), 1.0, shape)

    def scale_sizes(self, v: Array) -> Array:
        """For each factor of d, the largest size of the entries that its square multiplies."""
        i, j = self.scale_groups()
        own = (i == j).nonzero()[0]
        return maxima(i[own], np.abs(v[own]), int(self.scale_starts[-1]))

    @cached_property
    def groups(self) -> list[Group]:
        """The blocks, stacked by family. Large matrix blocks stay by themselves."""
        return self.groups_on(())

    def groups_on(self, faces: Sequence[Face]) -> list[Group]:
        """The same, with the blocks of each face as a group."""
        groups = [self.group(self.cones[face.blocks[0]], face.blocks, face.null) for face in faces]
        plain = self.dims > 0
        for face in faces:
            plain[face.blocks] = False
        families: dict[Hashable, list[Group]] = defaultdict(list)
        for kind in self.kinds:
            is_scalar = kind.cone.dim == 1 and not isinstance(kind.cone, Free)
            families[NonNegative if is_scalar else kind.cone.family].append(kind)
        for family, kinds in families.items():
            blocks = np.sort(np.concatenate([kind.blocks for kind in kinds]))
            if (blocks := blocks[plain[blocks]]).size:
                cone = _SCALAR if family is NonNegative else kinds[0].cone.joined(self.cones[k] for k in blocks)
                groups.append(self.group(cone, blocks))
        return [part for group in groups for part in (self._singly(group) if group.large else [group])]

    def _singly(self, group: Group) -> Iterator[Group]:
        for k in range(len(group.blocks)):
            one = self.group(group.cone, group.blocks[k : k + 1])
            yield replace(one, null=None if group.null is None else group.null[k : k + 1])

    def sizes(self, v: Array) -> Array:
        """For each entry, the size beside which a change in it is small or large."""
        out = np.empty(self.size)
        for group in self.groups:
            out[group.where] = group.cone.sizes(group.take(v)).ravel()
        return out

    def describe(self) -> list[str]:
        """The most frequent kinds of block."""
        kinds = sorted(self.kinds, key=lambda kind: (-len(kind.blocks), kind.blocks[0]))
        names = [(len(kind.blocks), f"{type(kind.cone).__name__}({kind.cone.shape[0]})") for kind in kinds[:4]]
        listed = [name if count == 1 else f"{count} x {name}" for count, name in names]
        return listed + ["more blocks"] * (len(kinds) > len(listed))
