"""The product cone: where each block sits in the packed vector, and which blocks are handled in one call.

A kind is the set of all blocks with an equal cone, such as PSD(3). Loops here run over kinds, never over blocks.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cones import Cone, Free, NonNegative
from ..cones.psd import Semidefinite
from ..cones.psd.pattern import Pattern
from ..linalg import packing
from ..linalg.csr import from_entries, maxima, ranges
from ..support import threads
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property

# A matrix block is large from the order _LARGE_ORDER on, or from _LARGE_IF_FEW on if its group has at most _FEW blocks.
# A large block is not stacked with others, and gets a tracked projection of its own.
_LARGE_ORDER, _LARGE_IF_FEW, _FEW = 32, 24, 4

_SMALL = 10_000  # a layout with at most this many entries caches the index arrays of `scale_groups`
_SCALAR = NonNegative(1)


@dataclass(frozen=True, eq=False)
class Face:
    """A face of the PSD cone for each of some matrix blocks of one kind: X N = 0 for every feasible X.

    Each block's N, in `null`, has the same number of orthonormal columns.
    """

    blocks: Array
    null: Any  # an array of the shape (blocks, order, columns); for an `Algebra`, the faces of its small blocks


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks that are stacked, so that one call of a method of `cone` handles them all.

    `blocks` has their numbers, and `where` the positions of their `size` entries in the packed vector. `null` is that
    of their `Face`, if they have one. The methods take the whole packed vector, and use only the group's entries.
    """

    cone: Cone
    blocks: Array
    where: slice | Array
    size: int
    null: Any = None

    @property
    def count(self) -> int:
        """Return the number of elementary cones in these stacked blocks: one per matrix, say, or one per scalar."""
        return self.size // self.cone.width

    @property
    def large(self) -> bool:
        """Return whether the blocks are matrices so large that each is best projected by itself."""
        least = _LARGE_IF_FEW if len(self.blocks) <= _FEW else _LARGE_ORDER
        return isinstance(self.cone, Semidefinite) and self.cone.order >= least

    @property
    def matrices(self) -> Semidefinite:
        """Return `cone`, asserting that it is a PSD or Hermitian one."""
        assert isinstance(self.cone, Semidefinite)
        return self.cone

    @property
    def positions(self) -> Array:
        """Return the positions of these blocks' entries in the packed vector of all variables, as an array."""
        return np.arange(self.where.start, self.where.stop) if isinstance(self.where, slice) else self.where

    @property
    def _face(self) -> tuple[Any, ...]:
        """Return extra arguments for the cone's methods: (N,) if the blocks are confined to a face X N = 0, or ()."""
        return () if self.null is None else (self.null,)

    def take(self, v: Array) -> Array:
        """Return these blocks' entries of the packed v as a 2-D array, with a row per matrix, scalar or other cone."""
        return v[self.where].reshape(-1, self.cone.width)

    def project(self, v: Array) -> Array:
        """Project these blocks of the packed v on their cone, and return them as a flat vector.

        Blocks that are confined to a face of the cone are projected on that face. Several matrices may be divided among
        threads.
        """
        if not isinstance(self.cone, Semidefinite) or self.count == 1:
            return self.cone.project(self.take(v), *self._face).ravel()
        stack = self.take(v)
        out = np.empty_like(stack)

        def project_some(some: slice) -> None:
            """Write to `out` the projections of the matrices `stack[some]` on the PSD cone, or on their faces of it."""
            out[some] = self.matrices.project(stack[some], None if self.null is None else self.null[some])

        threads.in_parts(project_some, self.count, self.cone.projection_cost(self.count))
        return out.ravel()

    def contains(self, v: Array, allowance: Array, *, dual: bool) -> bool:
        """Return whether the group's entries of v lie in the cone, or its dual, if each may move by its `allowance`."""
        return self.cone.contains(self.take(v), self.take(allowance), dual, *self._face)

    def on_face(self, s: Array, *, padded: bool = False) -> Array:
        """Return these blocks of the dual slack s, with each S replaced by PSP if they are confined to a face X N = 0.

        N = `null` has orthonormal columns, and P = I - NN'. If `padded`, a multiple of NN' is added, so that the range
        of N gets a positive eigenvalue in place of zero. Without a face, S is unchanged.
        """
        if self.null is None:
            return self.take(s)
        return self.cone.on_face(self.take(s), self.null, padded)


def distance(groups: Iterable[Group], v: Array, *, dual: bool = False) -> float:
    """Return the Euclidean distance of the packed v from the cones of these stacks of blocks, or from their duals.

    If a block is confined to the face X = V W V', its dual cone asks only that V'SV be PSD. The primal distance ignores
    faces. If only some entries of a matrix are stored, the result is an upper bound.
    """
    stacks = ((group.cone, group.on_face(v, padded=True) if dual else group.take(v)) for group in groups)
    return math.hypot(*(cone.distance(stack, dual) for cone, stack in stacks))


def split_by(keys: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct integer key in ascending order, with the indices at which it occurs."""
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
    """A sequence of cones whose blocks are packed one after another into a vector of length `size`.

    If `kind_of` is given, block k has the cone `cones[kind_of[k]]`, and otherwise `cones[k]`. Afterwards it has the
    cone `distinct[self.kind_of[k]]`, and its `dims[k]` entries begin at `starts[k]`. There are `count` blocks.
    """

    def __init__(self, cones: Sequence[Cone], kind_of: Array | None = None) -> None:
        """Work out where each block lies in one packed vector, and number the distinct cones.

        Block k has the cone `cones[k]`, or `cones[kind_of[k]]` if `kind_of` is given.
        """
        numbers: dict[Cone, int] = {}
        distinct = np.array([numbers.setdefault(cone, len(numbers)) for cone in cones], int)
        self.distinct, self.kind_of = list(numbers), distinct if kind_of is None else distinct[kind_of]
        self.dims = self.per_block([cone.dim for cone in self.distinct])
        self.starts = np.concatenate([[0], self.dims.cumsum()])
        self.size, self.count = int(self.starts[-1]), len(self.dims)

    @classmethod
    def of_sizes(cls, runs: Iterable[tuple[Callable[[int], Cone], Any]], last: Sequence[Cone] = ()) -> "Layout":
        """Return the layout of the blocks that `runs` describes, followed by a block for each cone in `last`.

        A run is a pair (make, sizes), which gives a block with the cone `make(size)` for each of its sizes.
        """
        cones: list[Cone] = []
        kind_of = []
        for make, sizes in runs:
            if len(sizes):
                distinct, which = np.unique(sizes, return_inverse=True)
                kind_of.append(len(cones) + which)
                cones += [make(size) for size in distinct.tolist()]
        return cls([*cones, *last], np.concatenate([*kind_of, len(cones) + np.arange(len(last))]))

    def between(self, before: Sequence[Cone], after: Sequence[Cone]) -> "Layout":
        """Return the layout with the cones `before`, then these blocks, then the cones `after`.

        Blocks with no entries are left out. If none remains, the result has the one block `Free(0)`.
        """
        cones = [*before, *self.distinct, *after, Free(0)]
        last = len(before) + len(self.distinct) + np.arange(len(after))
        kind_of = np.concatenate([np.arange(len(before)), len(before) + self.kind_of, last])
        kind_of = kind_of[np.array([cone.dim > 0 for cone in cones])[kind_of]]
        return Layout(cones, kind_of if kind_of.size else np.array([len(cones) - 1]))

    @cached_property
    def signature(self) -> tuple[tuple[Cone, ...], bytes]:
        """Return a hashable key that is equal for two layouts if they list the same distinct cones and give each block
        the same one.
        """
        return tuple(self.distinct), self.kind_of.tobytes()

    def same_as(self, other: "Layout") -> bool:
        """Return whether two layouts have the same cone for each block, and number their distinct cones alike."""
        return self is other or self.signature == other.signature

    def per_block(self, by_kind: Sequence[Any], dtype: type = np.int64) -> Array:
        """Expand a sequence with a value for each of the `distinct` cones to an array with a value for each block."""
        return np.array(by_kind, dtype)[self.kind_of]

    def marks(self, kind: Any) -> Array:
        """Return a mask of the blocks whose cone is an instance of the class `kind`."""
        return self.per_block([isinstance(cone, kind) for cone in self.distinct], bool)

    @cached_property
    def cones(self) -> tuple[Cone, ...]:
        """Return the cone of each block."""
        return tuple(self.per_block(self.distinct, object))

    @cached_property
    def kinds(self) -> list[Group]:
        """Return a `Group`, a stack of blocks that one call handles, for each distinct cone, with all of its blocks."""
        return [self.group(self.distinct[kind], blocks) for kind, blocks in split_by(self.kind_of)]

    def group(self, cone: Cone, blocks: Array, null: Array | None = None) -> Group:
        """Return a `Group`, which handles these blocks of one `cone` in one call. Their numbers must be in ascending
        order.

        `null` has each block's matrix N, if they are confined to faces X N = 0.
        """
        lengths = self.dims[blocks]
        first, end, size = int(self.starts[blocks[0]]), int(self.starts[blocks[-1] + 1]), int(lengths.sum())
        where = slice(first, end) if end - first == size else ranges(self.starts[blocks], lengths)
        return Group(cone, blocks, where, size, null)

    def span(self, block: int) -> slice:
        """Return the slice of the packed vector that a block occupies."""
        return slice(int(self.starts[block]), int(self.starts[block + 1]))

    def block_of(self, positions: Array) -> Array:
        """Return the number of the block that holds each of these positions of the packed vector."""
        return self.starts.searchsorted(positions, side="right") - 1

    def entries(self, positions: Array) -> tuple[Array, Array, Array, Array]:
        """Return the block, the row and the column of each packed position, and whether it holds an imaginary part.

        A block that is no matrix is a product of elementary cones, such as half-lines. There the row and the column are
        both the number of that cone within the block.
        """
        block = self.block_of(positions)
        local, order = positions - self.starts[block], self.orders[block]
        imaginary = (order > 0) & (local >= packing.packed_size(order))
        # A Hermitian block's imaginary parts follow its real ones. With no diagonal, they fill a triangle of order - 1.
        within = np.where(order > 0, local - imaginary * packing.packed_size(order), -1)
        i, j = packing.entry_at(order - imaginary, within)
        elementary = local // self._widths[block]
        i, j = np.where(order > 0, i, elementary), np.where(order > 0, j + imaginary, elementary)
        for cone, own in self._patterns(block):
            i[own], j[own], imaginary[own] = cone.i[local[own]], cone.j[local[own]], cone.imaginary[local[own]]
        return block, i, j, imaginary

    def positions(self, block: Array, i: Array, j: Array, imaginary: Array | bool = False) -> Array:
        """Return the position in the packed vector of the entry (i, j) of each matrix block with the number `block`.

        Where `imaginary` is true, it is the position of the entry's imaginary part.
        """
        order = self.orders[block]
        past_real = (packing.packed_size(order) - np.minimum(i, j) - 1) * imaginary
        local = packing.position(order, i, j) + past_real
        for cone, own in self._patterns(block):
            local[own] = cone.position(i[own], j[own], np.broadcast_to(imaginary, own.shape)[own])
        return self.starts[block] + local

    def _patterns(self, block: Array) -> Iterator[tuple[Pattern, Array]]:
        """Yield each cone that stores only some entries of its matrix, and a mask over `block` of the blocks with it.

        `block` is an array of block numbers.
        """
        for kind, cone in enumerate(self.distinct):
            if isinstance(cone, Pattern):
                yield cone, self.kind_of[block] == kind

    @cached_property
    def _widths(self) -> Array:
        """Return, for each block, the packed length of one of the elementary cones whose product it is.

        That is 1 for a non-negative vector, and the block's whole length for a matrix.
        """
        return self.per_block([cone.width for cone in self.distinct])

    def pack(self, blocks: Sequence[Array]) -> Array:
        """Return the packed vector for a dense array per block, without any checks."""
        out = np.empty(self.size)
        for kind in self.kinds:
            members = [blocks[k] for k in kind.blocks.tolist()]
            out[kind.where] = kind.cone.pack(members[0] if len(members) == 1 else np.array(members)).ravel()
        return out

    def unpack(self, v: Array) -> list[Array]:
        """Return the list of dense blocks that a packed vector holds."""
        return self.listed(
            (kind.blocks, kind.cone.unpack(v[kind.where].reshape(len(kind.blocks), kind.cone.dim)))
            for kind in self.kinds
        )

    def listed(self, stacks: Iterable[tuple[Array, Array | list[Array]]]) -> list[Any]:
        """Return a list with an item for each block, given the items in batches.

        `stacks` has pairs of an array of block numbers and a sequence of those blocks' items. Other blocks get None.
        """
        out = np.empty(self.count, object)
        for blocks, stack in stacks:
            out[blocks] = np.fromiter(stack, object, len(blocks))
        return out.tolist()

    @cached_property
    def orders(self) -> Array:
        """Return the order of each matrix block that is stored whole, and 0 for any other block."""
        return self.per_block([cone.order if isinstance(cone, Semidefinite) else 0 for cone in self.distinct])

    @cached_property
    def matrix_rows(self) -> Array:
        """Return the order of each matrix block, even if only a pattern of it is stored, and 0 for any other block."""
        return self.per_block([cone.matrix_rows for cone in self.distinct])

    @cached_property
    def diagonals(self) -> Array:
        """Return the packed positions of the diagonal entries of all matrix blocks."""
        return self.unsigned[self.matrix_rows[self.block_of(self.unsigned)] > 0]

    def _positions(self, kinds: Iterable[tuple[Group, Array]]) -> Array:
        """Return the sorted positions in the packed vector of certain entries of certain blocks.

        `kinds` has pairs of a group of blocks and the offsets of the wanted entries within each of them.
        """
        parts = [(self.starts[kind.blocks, None] + local).ravel() for kind, local in kinds]
        return np.sort(np.concatenate([np.zeros(0, int), *parts]))

    @cached_property
    def unsigned(self) -> Array:
        """Return the packed positions of the entries that their cone keeps non-negative, such as a PSD diagonal.

        Those of a block add up to its trace.
        """
        return self._positions((kind, kind.cone.unsigned()) for kind in self.kinds)

    @cached_property
    def free(self) -> Array:
        """Return the packed positions of the entries of the free blocks."""
        return self._positions((kind, np.arange(kind.cone.dim)) for kind in self.kinds if isinstance(kind.cone, Free))

    @cached_property
    def scalars(self) -> Array:
        """Return the packed positions of the non-negative scalars, which include blocks such as PSD(1)."""
        parts = [group.positions for group in self.groups if isinstance(group.cone, NonNegative)]
        return parts[0] if parts else np.zeros(0, int)

    @cached_property
    def scale_starts(self) -> Array:
        """Return each block's offset in the vector d of scale factors, and then the length of d.

        The scaling X → DXD has one factor for each row of a matrix block, and one for each elementary cone of any other
        block.
        """
        return np.concatenate([[0], self.per_block([cone.scale_count for cone in self.distinct]).cumsum()])

    def scale_groups(self) -> tuple[Array, Array]:
        """Return indices (i, j) for each packed entry, such that multiplying it by d[i] d[j] keeps the cone for d > 0.

        d has a scale factor for each row of a matrix block, where this is the congruence X -> DXD, and one for each
        elementary cone of any other block, where i = j. The arrays may be cached, so do not write into them.
        """
        return self._kept_scale_groups if self.size <= _SMALL else self._find_scale_groups()

    @cached_property
    def _kept_scale_groups(self) -> tuple[Array, Array]:
        """Return, for each packed entry, the cached i and j such that X → DXD multiplies it by d[i] d[j]."""
        return self._find_scale_groups()

    def _find_scale_groups(self) -> tuple[Array, Array]:
        """Compute, for each packed entry, the i and j such that the scaling X → DXD multiplies it by d[i] d[j]."""
        if self.count == 1:
            return self.cones[0].scale_groups()
        first, second = np.empty((2, self.size), np.int64)
        for kind in self.kinds:
            i, j = kind.cone.scale_groups()
            offsets = self.scale_starts[kind.blocks, None]
            first[kind.where], second[kind.where] = (offsets + i).ravel(), (offsets + j).ravel()
        return first, second

    def scale_incidence(self) -> Sparse:
        """Return the sparse matrix whose element (e, k) counts how often the factor d[k] multiplies the packed entry e.

        The factors are those of the scaling X → DXD with D = Diag(d), so the count is 0, 1 or 2.
        """
        shape = self.size, int(self.scale_starts[-1])
        return from_entries(np.arange(self.size), np.array(self.scale_groups()), 1.0, shape)

    def scale_sizes(self, v: Array) -> Array:
        """Return, for each factor d[k] of the scaling X → DXD, the largest |v| among the entries that d[k]² multiplies.

        D = Diag(d), and v is a packed vector. For the factor of a row of a matrix block, that is the row's diagonal
        entry.
        """
        i, j = self.scale_groups()
        own = (i == j).nonzero()[0]
        return maxima(i[own], np.abs(v[own]), int(self.scale_starts[-1]))

    @cached_property
    def groups(self) -> list[Group]:
        """Return the blocks in groups that one vectorised call can project, such as all PSD blocks of one order.

        Each large matrix block is a group by itself.
        """
        return self.groups_on(())

    def groups_on(self, faces: Sequence[Face]) -> list[Group]:
        """Return the blocks in groups that one vectorised call can project, given the faces to which some are confined.

        The blocks of each face form a group of their own, as does each large matrix block. Blocks of one entry that are
        not free are grouped as non-negative scalars. Empty blocks are left out.
        """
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
        """Yield each block of a stack as a `Group` of its own, with that block's face if it has one."""
        for k in range(len(group.blocks)):
            one = self.group(group.cone, group.blocks[k : k + 1])
            yield replace(one, null=None if group.null is None else group.null[k : k + 1])

    def sizes(self, v: Array) -> Array:
        """Return for each entry of v the magnitude relative to which a change in it is small or large.

        In a matrix, for example, that is max(√|X_ii X_jj|, |X_ij|).
        """
        out = np.empty(self.size)
        for group in self.groups:
            out[group.where] = group.cone.sizes(group.take(v)).ravel()
        return out

    def describe(self) -> list[str]:
        """Return labels such as "3 x PSD(10)" for the four most frequent cones, then "more blocks" for any others."""
        kinds = sorted(self.kinds, key=lambda kind: (-len(kind.blocks), kind.blocks[0]))
        names = [(len(kind.blocks), f"{type(kind.cone).__name__}({kind.cone.shape[0]})") for kind in kinds[:4]]
        listed = [name if count == 1 else f"{count} x {name}" for count, name in names]
        return listed + ["more blocks"] * (len(kinds) > len(listed))
