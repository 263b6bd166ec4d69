"""The product cone: where each block sits in the packed vector, and which blocks are handled in one call."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..linalg import packing
from .base import Cone
from .exponential import Exponential
from .linear import Free, Linear, NonNegative
from .power import Power
from .psd import PSD, Semidefinite, deflate, distance_from_psd

# For a real PSD block that has a face: orthonormal columns that every feasible X annihilates, by block number.
Faces = Mapping[int, Array]

LARGE_ORDER = 32  # from here on a real block is worth a call, and a tracker, of its own


@dataclass(frozen=True)
class Group:
    """Equal blocks that one call serves. `block` is the block's number if it is a real PSD block on its own."""

    cone: Cone
    where: slice | Array
    block: int | None = None

    def take(self, v: Array) -> Array:
        return v[self.where].reshape(-1, self.cone._dim)


class Layout:
    """A sequence of cones, packed one after another."""

    def __init__(self, cones: Sequence[Cone]) -> None:
        self.cones = tuple(cones)
        self.starts = np.concatenate([[0], np.cumsum([cone._dim for cone in cones], dtype=np.int64)])
        self.size = int(self.starts[-1])
        self._groups: dict[frozenset[int], list[Group]] = {}

    def span(self, block: int) -> slice:
        return slice(int(self.starts[block]), int(self.starts[block + 1]))

    def __iter__(self) -> Iterator[tuple[Cone, slice]]:
        return ((cone, self.span(block)) for block, cone in enumerate(self.cones))

    def pack(self, blocks: Sequence[Array]) -> Array:
        return np.concatenate([cone._pack(block) for cone, block in zip(self.cones, blocks, strict=True)])

    def unpack(self, v: Array) -> list[Array]:
        return [cone._unpack(v[span]) for cone, span in self]

    @property
    def orders(self) -> list[int]:
        """The orders of the matrix blocks."""
        return [cone.order for cone in self.cones if isinstance(cone, Semidefinite)]

    @cached_property
    def unsigned(self) -> Array:
        """The positions that the cone itself keeps non-negative: diagonals, and non-negative blocks."""
        parts = [np.zeros(0, int)]
        for cone, span in self:
            if isinstance(cone, Semidefinite):
                parts.append(span.start + packing.diagonal_positions(cone.order))
            elif isinstance(cone, NonNegative):
                parts.append(np.arange(span.start, span.stop))
        return np.concatenate(parts)

    @cached_property
    def free(self) -> Array:
        """The positions of the free blocks."""
        spans = (np.arange(span.start, span.stop) for cone, span in self if isinstance(cone, Free))
        return np.concatenate([np.zeros(0, int), *spans])

    def scale_groups(self) -> tuple[Array, Array, int]:
        """Indices (i, j) for each entry such that the factors d[i] d[j] keep the cone, and the length of d."""
        first, second, count = [np.zeros(0, int)], [np.zeros(0, int)], 0
        for cone in self.cones:
            i, j = cone._scale_groups()
            first.append(i + count)
            second.append(j + count)
            count += int(j.max(initial=-1)) + 1
        return np.concatenate(first), np.concatenate(second), count

    def groups(self, alone: Collection[int] = ()) -> list[Group]:
        """The blocks, stacked. Large real PSD blocks, and those in `alone`, stay by themselves."""
        key = frozenset(alone)
        if key not in self._groups:
            self._groups[key] = self._stack(key)
        return self._groups[key]

    def _stack(self, alone: frozenset[int]) -> list[Group]:
        groups = []
        members: dict[Cone | type, list[int]] = defaultdict(list)
        for block, cone in enumerate(self.cones):
            if not cone._dim:
                continue
            if isinstance(cone, PSD) and (cone.order >= LARGE_ORDER or block in alone):
                groups.append(Group(cone, self.span(block), block))
            elif cone._dim == 1 and not isinstance(cone, Free):
                members[NonNegative].append(block)
            else:
                members[type(cone) if isinstance(cone, Linear | Exponential | Power) else cone].append(block)
        for kind, blocks in members.items():
            index = np.concatenate([np.arange(self.starts[block], self.starts[block + 1]) for block in blocks])
            if kind is Power:
                kind = Power(np.concatenate([vars(self.cones[block])["alpha"] for block in blocks]))
            elif isinstance(kind, type):
                kind = kind(len(index) // (3 if kind is Exponential else 1))
            assert isinstance(kind, Cone)
            unbroken = index[-1] - index[0] + 1 == len(index)
            groups.append(Group(kind, slice(int(index[0]), int(index[-1]) + 1) if unbroken else index))
        return groups

    def on_faces(self, s: Array, faces: Faces) -> Array:
        """A dual slack without its parts outside the faces: P S P, which has the norm and the spectrum of V'SV."""
        if faces:
            s = s.copy()
            for block, null in faces.items():
                span = self.span(block)
                s[span] = packing.pack(deflate(packing.unpack(s[span], len(null)), null, 0.0))
        return s

    def distance(self, v: Array, *, dual: bool = False, faces: Faces | None = None) -> float:
        """The distance from the cone or from its dual. With faces, the dual asks for V'SV PSD only."""
        total = 0.0
        for group in self.groups(faces or ()):
            if faces and group.block is not None and group.block in faces:
                null = faces[group.block]
                M = packing.unpack(v[group.where], len(null))
                total += distance_from_psd(deflate(M, null, float(np.linalg.norm(M)) / len(M))) ** 2
            else:
                total += group.cone._distance(group.take(v), dual) ** 2
        return math.sqrt(total)
