"""The face of a region's cones in which an exactly feasible point is sought, and the rounding of a point onto it.

A point can be rounded safely only where it has room. So the rows that have none are pinned: they become equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..exact.equations import correction
from ..exact.rationals import Rationals, Table
from ..linalg import csr, packing
from ..support.arrays import Array
from .conic_program import Inclusion, starts_of
from .region import Projection, Region

_ROUNDING = 1e-15  # the error of a row's value in doubles, relative to its terms
_CONSTANT = 1e-11  # a row that is under this fraction of its terms at random solutions of the equations is always zero
_BITS = 60  # of the checker's Cholesky factors. Their error is then far under any margin that doubles can see
_FAR = 90  # a push is 2 to this power units long, which outweighs the reciprocal of any such margin


class Push(NamedTuple):
    """An integer `direction` of the unknowns that is free of cost, and adds PSD matrices with `ranges` to blocks.

    Far enough along it, those blocks are definite if they are so on the complement of the ranges.
    """

    direction: Array
    ranges: dict[int, Array]

    def undone(self, region: Region, u: Array) -> Array:
        """Return u without its part along the direction, which can be large enough to hide the rest."""
        if not self.ranges:
            return u
        along = (self.direction / np.abs(self.direction).max()).astype(float)
        rows = region.G @ along
        return u - along * (rows.dot(region.values(u)) / rows.dot(rows))


class Face:
    """The points of a region at which the diagonal rows `pinned` are zero, and some matrices have known `kernels`.

    `units` has a unit for each row. `kernels` has integer vectors, as rows, for some blocks. A point is taken far along
    the `push` when it is rounded, unless the equations forbid that.
    """

    def __init__(self, region: Region, units: Array, pinned: Array, kernels: dict[int, Array], push: Push) -> None:
        """Collect the face's equations, and prepare the projection on them."""
        self.region, self.units, self.pinned, self._kernels = region, units, pinned, kernels
        self._zero = region.is_equation | pinned[region.first] | pinned[region.second]
        self._equations, self._count = face_equations(region.exact, self._zero, kernels)
        is_free = (
            push.ranges
            and not self._equations.times(
                Rationals.joined([0], Rationals(push.direction)), self._count
            ).numerators.any()
        )
        self._push = push if is_free else Push(push.direction, {})
        # An unknown moves in proportion to the units of the rows that it enters. One in no cone moves most freely.
        pull = np.sqrt(csr.column_sums(G := csr.rescaled(region.G, region.in_cone / units), G.data**2))
        self._scales = 1 / np.where(pull > 0, pull, pull.min(initial=1.0, where=pull > 0))
        self._projection = Projection(self._equations.floats(self._count, len(pull) + 1), self._scales)
        self._null = {block: self._basis(block, [(V, 0.5)]) for block, V in kernels.items()}
        self._ignored = self._null | {
            block: self._basis(block, [(V, -0.5), (kernels.get(block, V[:0]), 0.5)])
            for block, V in self._push.ranges.items()
        }

    def _basis(self, block: int, parts: list[tuple[Array, float]]) -> Array:
        """Return an orthonormal basis for some integer rows V, each times a power of a block's diagonal units."""
        units = self.units[self.region.starts[block] + packing.diagonal_positions(parts[0][0].shape[1])]
        vectors = np.vstack([V.astype(float) * units**power for V, power in parts])
        return scipy.linalg.orth((vectors / np.linalg.norm(vectors, axis=1)[:, None]).T)

    @classmethod
    def implied(cls, region: Region, units: Array, kernels: dict[int, Array], push: Push) -> "Face":
        """Return a face that holds the whole region, as far as its equations show that.

        A diagonal row is pinned if it is zero wherever they hold, or if it is a negative multiple of another one there.
        """
        face, rng = cls(region, units, np.zeros(len(units), bool), kernels, push), np.random.default_rng(0)
        while True:
            points = [face._scales * rng.standard_normal(len(face._scales)) for _ in range(3)]
            open_rows = np.flatnonzero(region.is_diagonal & ~face.pinned)
            values = np.array([region.values(face._projection(u))[open_rows] for u in points]).T
            lengths = np.linalg.norm(values, axis=1)
            found = lengths <= _CONSTANT * region.terms(np.abs(points).max(axis=0))[open_rows]
            found[~found] = _opposed(values[~found] / lengths[~found, None])
            if not found.any():
                return face
            pinned = face.pinned.copy()
            pinned[open_rows[found]] = True
            face = face.changed(pinned=pinned)

    def changed(self, units: Array | None = None, pinned: Array | None = None) -> "Face":
        """Return the face with other units, or with other pinned rows."""
        units, pinned = self.units if units is None else units, self.pinned if pinned is None else pinned
        return Face(self.region, units, pinned, self._kernels, self._push)

    def projected(self, u: Array) -> Array:
        """Return a solution of the face's equations near u, in doubles, with no part along the push."""
        return self._projection(self._push.undone(self.region, u))

    def inward(self) -> Array:
        """Return the direction into the face, as a change of the rows: one unit on each diagonal row that has room."""
        direction = self.units * (self.region.is_diagonal & ~self.pinned)
        for block, N in self._null.items():
            at = slice(*self.region.starts[block : block + 2])
            direction[at] -= (N @ N.T)[np.triu_indices(len(N))] * self.units[at] * ~self._zero[at]
        return direction

    def _margins(self, values: Array) -> Array:
        """Return for each row how far its cone's point is inside the face, in the rows' units."""
        return self.region.margins(np.where(self._zero, self.pinned, values / self.units), self._ignored)

    def _error(self, sizes: Array) -> Array:
        """Return for each row how much its cone's margin can change, if the rows are off by rounding in these sizes."""
        region, errors = self.region, _ROUNDING * (1 + sizes / self.units) * ~self._zero
        blocks = np.sqrt(np.add.reduceat(errors**2, region.starts[:-1])).repeat(np.diff(region.starts))
        return np.where(region.is_linear, errors, blocks)

    def mixed(self, near: Array, inner: Array, safety: float) -> Array | None:
        """Return the first point on the way from `near` to `inner` that has room to be rounded, or None if none has.

        Both must solve the face's equations in doubles. The room is a margin of `safety` times the rounding error.
        Margins are concave, so interpolating them is safe.
        """
        region = self.region
        wanted = safety * self._error(np.maximum(region.terms(near), region.terms(inner)))
        start, end = (self._margins(region.values(u)) for u in (near, inner))
        if not (end >= wanted).all():
            return None
        short = start < wanted
        return near + ((wanted - start)[short] / (end - start)[short]).max(initial=0.0) * (inner - near)

    def rounded(self, u: Array, key: str) -> dict[str, Any] | None:
        """Return the checker's evidence for an exact point of the face next to u, with the point under `key`.

        The result is None if repairing the equations uses up u's margin. If they cannot be, it raises `Unsolved`.
        """
        region = self.region
        grid = np.ldexp(1.0, np.frexp(self._scales)[1] - 54)  # finer digits would only lengthen the numbers
        base = Rationals.of(np.rint(u / grid) * grid)
        change = correction(self._equations, self._count, base, self._scales)
        point = (base + change).floats()
        if not (self._margins(region.values(point)) >= self._error(region.terms(point))).all():
            return None
        bits = _BITS + kernel_bits(self._kernels)
        bits += math.ceil(math.log2(self.units.max() / self.units.min())) * bool(self._ignored)
        if self._push.ranges:
            reach = np.abs(region.G @ self._push.direction.astype(float) / self.units).max()
            base += Rationals(self._push.direction) * np.ldexp(1.0, _FAR - np.frexp(reach)[1])
        parts = base.listed() + (change.listed() if change.numerators.any() else [])
        kernels = [[block, V.tolist()] for block, V in self._kernels.items()]
        return {key: parts, "kernels": kernels, "bits": bits + _FAR * bool(self._push.ranges)}


def kernel_bits(kernels: dict[int, Array]) -> int:
    """Return the bits by which adding the squares of its kernel's vectors can worsen a matrix's conditioning."""
    return max((int(np.abs(V).max()) ** 2 * V.size for V in kernels.values()), default=0).bit_length()


def face_equations(inclusion: Inclusion, zero: Array, kernels: dict[int, Array]) -> tuple[Table, int]:
    """Return the exact equations which say that the rows `zero` vanish and that M v = 0, and their number."""
    rows, count, starts = inclusion.rows, int(np.count_nonzero(zero)), starts_of(inclusion.blocks)
    own = rows.taken(zero[rows.indices[0]])
    terms = [((zero.cumsum() - 1)[own.indices[0]], own.indices[1], own.values)]
    for block, V in kernels.items():
        (start, end), order = starts[block : block + 2], V.shape[1]
        row, column, values = rows.taken((rows.indices[0] >= start) & (rows.indices[0] < end)).terms
        i, j = packing.entry_at(order, row - start)
        for v in V:
            terms += [
                (count + i, column, values * Rationals(v[j])),
                (count + j, column, values * Rationals(v[i] * (i != j))),
            ]
            count += order
    return Table.of(*terms), count


def _opposed(directions: Array) -> Array:
    """Return a mask of the unit vectors, which are rows, whose negative is among them too."""
    signs = np.where(directions[:, 0] < 0, -1.0, 1.0)
    order = np.argsort(signs * directions[:, 0])
    steps = np.diff((signs[:, None] * directions)[order], axis=0, prepend=np.full((1, 3), 2.0))
    group = np.zeros(len(order), int)
    group[order] = (np.abs(steps).max(axis=1, initial=0.0) > _CONSTANT).cumsum()
    return np.abs(np.bincount(group, signs))[group] < np.bincount(group)[group]
