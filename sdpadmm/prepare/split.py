"""Splitting a matrix block that is really block diagonal."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, from_entries
from ..cones import PSD, Cone
from ..cones.layout import Layout
from ..linalg import packing
from ..linalg.operator import Operator
from ..program import Point, Program, side_or_none


class Split:
    """Entries that no datum touches, between parts of a block, can be set to 0: the block stays PSD."""

    def __init__(self, source: Program) -> None:
        self.source = self.program = source
        self._kept: Array | None = None
        Q = source.Q
        if Q is not None and Q.diagonal is None:
            return
        touched = source.c != 0
        touched[source.A.indices] = touched[source.G.indices] = True
        if source.bounded:
            touched |= source.clip(np.zeros(source.size)) != 0
        cones: list[Cone] = []
        kept, faces = [], {}
        for block, (cone, span) in enumerate(source.layout):
            parts = _parts(cone, touched[span]) if block not in source.faces else []
            if block in source.faces:
                faces[len(cones)] = source.faces[block]
            cones += [PSD(len(part)) for part in parts] or [cone]
            kept += [span.start + _positions(cone.shape[0], part) for part in parts] or [
                np.arange(span.start, span.stop)
            ]
        if len(cones) == len(source.layout.cones):
            return
        self._kept = index = np.concatenate(kept)
        self.program = replace(
            source,
            layout=Layout(cones),
            c=source.c[index],
            A=source.A[:, index].sorted_indices(),
            G=source.G[:, index].sorted_indices(),
            lower=None if source.lower is None else side_or_none(source.lower[index]),
            upper=None if source.upper is None else side_or_none(source.upper[index]),
            Q=None if Q is None or Q.diagonal is None else Operator.from_diagonal(Q.diagonal[index]),
            faces=faces,
        )

    def undo(self, point: Point) -> Point:
        if self._kept is None:
            return point
        x, s, z = np.zeros((3, self.source.size))
        x[self._kept], s[self._kept], z[self._kept] = point.x, point.s, point.z
        return replace(point, x=x, s=s, z=z)

    def apply(self, point: Point) -> Point:
        if self._kept is None:
            return point
        return replace(point, x=point.x[self._kept], s=point.s[self._kept], z=point.z[self._kept])


def _parts(cone: Cone, touched: Array) -> list[Array]:
    """The index sets of the block's parts, the largest first, or nothing if it is in one piece."""
    if not isinstance(cone, PSD) or cone.order < 2 or touched[1 : cone.order].all():
        return []
    i, j = packing.entry_at(cone.order, np.flatnonzero(touched))
    count, labels = connected_components(from_entries(i, j, 1.0, (cone.order, cone.order)), directed=False)
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return sorted(parts, key=len, reverse=True) if count > 1 else []


def _positions(n: int, part: Array) -> Array:
    i, j = np.triu_indices(len(part))
    return packing.position(n, part[i], part[j])
