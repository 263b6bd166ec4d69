"""The inequalities that come and go after scaling: a working set, the rows of a family, and a user's cuts.

The judge still sees them all. Rows leave a working set only in its first revisions, so it cannot cycle.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..linalg import csr
from ..program import HUGE, Point, Program
from ..program.family import least_of
from ..support.arrays import Array, Sparse, norm
from ..support.cached import cached_property
from .scaling import Scaling, row_weights
from .symmetry.blocks import InBlocks

_FREE_REVISIONS = 40
_PER_ORDER = 4  # rows that join for each row of the matrices, beside one for each row that is active
_MOST = 0.6  # of all stored rows; a larger set saves too little
_MANY_ROWS = 2000
_INACTIVE = 1e-7  # beside the largest multiplier; those of an interior point are never quite 0


def mostly_idle(program: Program) -> bool:
    """Whether the inequalities of a matrix are so many that a solution can hardly rest on most of them."""
    if len(program.h) < max(_MANY_ROWS, program.size / 2):
        return False
    return bool(program.layout.dims[program.layout.matrix_rows > 1].sum() >= program.size / 2)


@dataclass(frozen=True, eq=False)
class _Outer:
    """The source's last rows, which have not gone through the steps. Those that say anything are scaled here."""

    count: int
    places: Array
    G: Sparse
    h: Array
    units: Array  # of their multipliers


@dataclass(frozen=True, eq=False)
class Pool:
    """Gives the phases their `program`: the scaled one, with the `chosen` rows and the added ones.

    The chosen rows are those of the family, if `base` has one, or else of the scaled program. None takes all of those.
    Each row has an id that lasts: first come the scaled program's own, then the added ones, then the family's.
    """

    base: Program  # the user's, with the added rows last
    scaling: Scaling
    carry: Callable[[Sparse, Array], tuple[Sparse, Array]]  # rows, from the user's variables to the scaled ones
    chosen: Array | None

    @cached_property
    def source(self) -> Program:
        """The user's program as it is judged, with the family's chosen rows last."""
        base, family = self.base, self.base.family
        if family is None or self.chosen is None:
            return base
        G, h = family.rule.rows(self.chosen)
        family = replace(family, chosen=self.chosen)
        return replace(base, G=csr.stacked(base.G, G), h=np.append(base.h, h), family=family)

    @cached_property
    def _own(self) -> Array:
        """The scaled program's rows that are in."""
        if self.chosen is None or self.base.family is not None:
            return np.arange(len(self.scaling.program.h))
        return self.chosen

    @cached_property
    def _outer(self) -> _Outer:
        """Raises `Uncarried` if a step cannot take these rows."""
        first = len(self.base.h) - self.base.added
        G, h = csr.take_rows(self.source.G, np.arange(first, len(self.source.h))), self.source.h[first:]
        places = np.flatnonzero(h > -HUGE * np.maximum(csr.row_norms(G), 1.0))
        G, scaled_h = self.carry(csr.take_rows(G, places), h[places])
        weights = row_weights(G, scaled_h)
        return _Outer(len(h), places, csr.rescaled(G, weights), scaled_h * weights, weights * self.scaling.cost)

    @property
    def _is_plain(self) -> bool:
        return self.chosen is None and not self.base.added

    @cached_property
    def program(self) -> Program:
        scaled = self.scaling.program
        if self._is_plain:
            return scaled
        G = csr.stacked(csr.take_rows(scaled.G, self._own), self._outer.G)
        h = np.append(scaled.h[self._own], self._outer.h)
        return replace(scaled, G=G, h=h, added=0 if self.chosen is None else len(h))

    @cached_property
    def in_blocks(self) -> InBlocks:
        """The step to the program of the second-order phases."""
        return InBlocks(self.program, self.scaling.context)

    @cached_property
    def ids(self) -> Array:
        """Of the program's inequalities, in ascending order."""
        numbers = np.arange(self.base.added)
        if self.source.family is not None:
            numbers = np.append(numbers, self.base.added + self.source.family.chosen)
        return np.append(self._own, len(self.scaling.program.h) + numbers[self._outer.places])

    def split(self, y_ineq: Array) -> tuple[Array, Array]:
        """The program's multipliers as those of the scaled program's rows, and those of the source's last rows."""
        if self._is_plain:
            return y_ineq, y_ineq[:0]
        own, outer, count = np.zeros(len(self.scaling.program.h)), np.zeros(self._outer.count), len(self._own)
        own[self._own], outer[self._outer.places] = y_ineq[:count], y_ineq[count:] * self._outer.units
        return own, outer

    def joined(self, own: Array, outer: Array) -> Array:
        """The inverse of `split`."""
        return own if self._is_plain else np.append(own[self._own], outer[self._outer.places] / self._outer.units)

    def adopted(self, y_ineq: Array, origin: "Pool") -> Array:
        """The multipliers of a pool with the same scales and other rows. A row that has joined gets 0."""
        _, here, there = np.intersect1d(self.ids, origin.ids, assume_unique=True, return_indices=True)
        out = np.zeros(len(self.ids))
        out[here] = y_ineq[there]
        return out

    def revised(self, point: Point, x: Callable[[], Array], allowed: float, revisions: int) -> "Pool | None":
        """With better rows, if a point violates the others by more than is `allowed`. `x` gives the user's point."""
        assert self.chosen is not None
        chosen, family = self.chosen, self.base.family
        multipliers = point.y_ineq[: len(chosen)] if family is None else point.y_ineq[len(self.ids) - len(chosen) :]
        active = chosen[multipliers > _INACTIVE * multipliers.max(initial=0.0)]
        joining = len(active) + _PER_ORDER * int(self.base.layout.orders.sum())
        kept = active if revisions < _FREE_REVISIONS else chosen
        if family is None:
            violation, nearest = self._scan(point.x, kept, joining)
        else:
            scan = family.rule.scan(user_x := x(), kept, joining)
            surplus = (self.source.G @ user_x - self.source.h)[len(self.base.h) :]
            inside = norm(np.minimum(surplus[~np.isin(chosen, kept, assume_unique=True)], 0.0))
            violation, nearest = max(scan.violation**2 - inside**2, 0.0) ** 0.5 / self.scaling.size, scan.nearest
        if not violation > allowed * (1 + norm(np.maximum(self.program.h, -1.0))):
            return None
        rows = np.union1d(kept, nearest)
        takes_all = family is None and len(rows) > _MOST * len(self.scaling.program.h)
        return replace(self, chosen=None if takes_all else rows)

    def around(self, start: Point) -> "Pool":
        """With the stored rows that a start needs, given as a point of the pool that has them all."""
        y_ineq = start.y_ineq[: len(self.scaling.program.h)]
        active = np.flatnonzero(y_ineq > _INACTIVE * y_ineq.max(initial=0.0))
        return replace(self, chosen=np.union1d(active, self._scan(start.x, active, len(active))[1]))

    def _scan(self, x: Array, skipped: Array, most: int) -> tuple[float, Array]:
        """The violation of the stored rows outside the set, and the nearest of all but the `skipped` ones."""
        surplus = self.scaling.program.G @ x - self.scaling.program.h
        under = np.minimum(surplus, 0.0)
        under[self._own], surplus[skipped] = 0.0, np.inf
        return norm(under), least_of(surplus, most)
