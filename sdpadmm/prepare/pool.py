"""The inequalities that come and go after scaling: a working set, the rows of a family, and a user's cuts.

The judge still tests them all. Rows leave a working set only in its first revisions, so it cannot cycle.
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

_FREE_REVISIONS = 40  # after so many revisions, rows no longer leave the working set
_PER_ORDER = 4  # a revision adds up to this many rows per unit of matrix order, plus one per active row
_MOST = 0.6  # a working set above this fraction of the stored rows saves too little, and all are taken
_MANY_ROWS = 2000  # with fewer inequalities than this, no working set is used
# A row is inactive if its multiplier is under this fraction of the largest. At an interior point none is exactly 0.
_INACTIVE = 1e-7


def mostly_idle(program: Program) -> bool:
    """Return whether a program has so many inequalities that most must be inactive, and a working set should pay.

    They must number at least `_MANY_ROWS` and half of the variable's entries, and at least half of those entries must
    be in matrix blocks.
    """
    if len(program.h) < max(_MANY_ROWS, program.size / 2):
        return False
    return bool(program.layout.dims[program.layout.matrix_rows > 1].sum() >= program.size / 2)


@dataclass(frozen=True, eq=False)
class _Outer:
    """The source's last `count` inequalities, which bypass the presolve: added rows and the chosen rows of a family.

    `places` has the indices of those with a finite right-hand side, and `G` and `h` are those rows after scaling.
    """

    count: int
    places: Array
    G: Sparse
    h: Array
    units: Array  # the factors that take their multipliers to the user's units


@dataclass(frozen=True, eq=False)
class Pool:
    """The working set of inequalities. Its `program` is the scaled one, with only the `chosen` rows and the added ones.

    The chosen rows are those of the family, if `base` has one, or else of the scaled program, where None takes them
    all. Each row has an id that stays the same in every working set: first come the scaled program's own rows, then the
    added ones, then the family's.
    """

    base: Program  # the user's program, with the added rows last
    scaling: Scaling
    carry: Callable[[Sparse, Array], tuple[Sparse, Array]]  # maps rows from the user's variables to the scaled ones
    chosen: Array | None

    @cached_property
    def source(self) -> Program:
        """Return the user's unscaled program, with the generated inequalities that are now in use appended.

        Those come from a family that is too large to store, such as the triangle inequalities.
        """
        base, family = self.base, self.base.family
        if family is None or self.chosen is None:
            return base
        G, h = family.rule.rows(self.chosen)
        family = replace(family, chosen=self.chosen)
        return replace(base, G=csr.stacked(base.G, G), h=np.append(base.h, h), family=family)

    @cached_property
    def _own(self) -> Array:
        """Return the numbers of the stored, presolved inequalities that are in the working set."""
        if self.chosen is None or self.base.family is not None:
            return np.arange(len(self.scaling.program.h))
        return self.chosen

    @cached_property
    def _outer(self) -> _Outer:
        """Return, in the scaled variables, the inequalities that bypass the presolve.

        They are those that the user has added to a `Solver`, and those now in use from a family that is generated on
        demand. Raises `Uncarried` if a presolve step cannot map them.
        """
        first = len(self.base.h) - self.base.added
        G, h = csr.take_rows(self.source.G, np.arange(first, len(self.source.h))), self.source.h[first:]
        places = np.flatnonzero(h > -HUGE * np.maximum(csr.row_norms(G), 1.0))
        G, scaled_h = self.carry(csr.take_rows(G, places), h[places])
        weights = row_weights(G, scaled_h)
        return _Outer(len(h), places, csr.rescaled(G, weights), scaled_h * weights, weights * self.scaling.cost)

    @property
    def _is_plain(self) -> bool:
        """Return whether the inequalities are just those of the scaled program, with none left out and none added."""
        return self.chosen is None and not self.base.added

    @cached_property
    def program(self) -> Program:
        """Return the scaled program with only the inequalities that are now in use, the working set.

        The presolved ones come first, then any that the user has added, and then any that are generated on demand.
        """
        scaled = self.scaling.program
        if self._is_plain:
            return scaled
        G = csr.stacked(csr.take_rows(scaled.G, self._own), self._outer.G)
        h = np.append(scaled.h[self._own], self._outer.h)
        return replace(scaled, G=G, h=h, added=0 if self.chosen is None else len(h))

    @cached_property
    def in_blocks(self) -> InBlocks:
        """Return the transformation that block-diagonalises the scaled program by its symmetry, if it has any.

        The interior-point method solves the transformed program, whose matrix blocks are smaller.
        """
        return InBlocks(self.program, self.scaling.context)

    @cached_property
    def ids(self) -> Array:
        """Return an id for each inequality of the working set, in ascending order. A row has the same id in every
        working set.
        """
        numbers = np.arange(self.base.added)
        if self.source.family is not None:
            numbers = np.append(numbers, self.base.added + self.source.family.chosen)
        return np.append(self._own, len(self.scaling.program.h) + numbers[self._outer.places])

    def split(self, y_ineq: Array) -> tuple[Array, Array]:
        """Split the multipliers `y_ineq` of the inequalities in use into two vectors, with 0 for a row not in use.

        The first has an entry for each presolved inequality. The second is in the user's units, and is for the rows
        that bypass the presolve: those that the user has added, and those that were generated on demand.
        """
        if self._is_plain:
            return y_ineq, y_ineq[:0]
        own, outer, count = np.zeros(len(self.scaling.program.h)), np.zeros(self._outer.count), len(self._own)
        own[self._own], outer[self._outer.places] = y_ineq[:count], y_ineq[count:] * self._outer.units
        return own, outer

    def joined(self, own: Array, outer: Array) -> Array:
        """Return the scaled multipliers of the inequalities that are now in use, gathered from two vectors.

        `own` has an entry for each presolved inequality. `outer` is in the user's units, and is for the rows that
        bypass the presolve: those that the user has added, and those that were generated on demand.
        """
        return own if self._is_plain else np.append(own[self._own], outer[self._outer.places] / self._outer.units)

    def adopted(self, y_ineq: Array, origin: "Pool") -> Array:
        """Convert the multipliers of another working set, `origin`, with the same scaling, to this one. A new row gets
        0.
        """
        _, here, there = np.intersect1d(self.ids, origin.ids, assume_unique=True, return_indices=True)
        out = np.zeros(len(self.ids))
        out[here] = y_ineq[there]
        return out

    def revised(self, point: Point, x: Callable[[], Array], allowed: float, revisions: int) -> "Pool | None":
        """Return a new working set if a point violates the rows outside this one by more than `allowed`, or else None.

        The violation is a norm, relative to the right-hand sides. The new set has the active rows, and the others with
        the least surplus Gx - h. Inactive rows stay too once the count of `revisions` has reached `_FREE_REVISIONS`.
        `x` returns the point in the user's variables, which is needed only if a rule generates the rows.
        """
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
        """Return a subset of the inequalities Gx >= h to use first, for the warm start `start`.

        It has the rows that are active there, by their multipliers, and as many others with the least Gx - h. `start`
        is a point of the scaled program with all of its inequalities.
        """
        y_ineq = start.y_ineq[: len(self.scaling.program.h)]
        active = np.flatnonzero(y_ineq > _INACTIVE * y_ineq.max(initial=0.0))
        return replace(self, chosen=np.union1d(active, self._scan(start.x, active, len(active))[1]))

    def _scan(self, x: Array, skipped: Array, most: int) -> tuple[float, Array]:
        """Return the norm of x's violation of the inequalities Gx >= h not in use, and the rows with the least Gx - h.

        Up to `most` row numbers are returned, chosen from all rows but the `skipped` ones.
        """
        surplus = self.scaling.program.G @ x - self.scaling.program.h
        under = np.minimum(surplus, 0.0)
        under[self._own], surplus[skipped] = 0.0, np.inf
        return norm(under), least_of(surplus, most)
