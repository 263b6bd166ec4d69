"""The face of a region's cones in which an exactly feasible point is sought, and the rounding of a point onto it.

A point can be rounded safely only where it has room. So the rows that have none are pinned: they become equations.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg

from ..exact.equations import correction
from ..exact.rationals import Rationals, Table
from ..linalg import csr, packing
from ..support.arrays import Array
from .region import Projection, Region

_ROUNDING = 1e-15  # the error of a row's value in doubles, relative to its terms
_CONSTANT = 1e-11  # a row that is under this fraction of its terms at random solutions of the equations is always zero
_BITS = 60  # of the checker's Cholesky factors. Their error is then far under any margin that doubles can see


class Face:
    """The points of a region at which the diagonal rows `pinned` are zero, and some matrices have known `kernels`.

    `units` has a unit for each row. `kernels` has integer vectors, as rows, for some blocks.
    """

    def __init__(self, region: Region, units: Array, pinned: Array, kernels: dict[int, Array]) -> None:
        """Collect the face's equations, and prepare the projection on them."""
        self.region, self.units, self.pinned, self.kernels = region, units, pinned, kernels
        self._zero = region.is_equation | pinned[region.first] | pinned[region.second]
        self._equations, self._count = _equations(region, self._zero, kernels)
        # An unknown moves in proportion to the units of the rows that it enters. One in no cone moves most freely.
        pull = np.sqrt(csr.column_sums(G := csr.rescaled(region.G, region.in_cone / units), G.data**2))
        self._scales = 1 / np.where(pull > 0, pull, pull.min(initial=1.0, where=pull > 0))
        self.projected = Projection(self._equations.floats(self._count, len(pull) + 1), self._scales)
        roots = {
            k: np.sqrt(units[region.starts[k] + packing.diagonal_positions(V.shape[1])]) for k, V in kernels.items()
        }
        self._null = {k: scipy.linalg.orth((V.astype(float) * roots[k]).T) for k, V in kernels.items()}

    @classmethod
    def implied(cls, region: Region, units: Array) -> "Face":
        """Return a face that holds the whole region, as far as its equations show that.

        An equation <M, X> = 0 with a semidefinite M gives X a kernel. A diagonal row is pinned if it is zero wherever
        the equations hold, or if it is a negative multiple of another one there.
        """
        face, rng = cls(region, units, np.zeros(len(units), bool), _exposed(region)), np.random.default_rng(0)
        while True:
            points = [face._scales * rng.standard_normal(len(face._scales)) for _ in range(3)]
            open_rows = np.flatnonzero(region.is_diagonal & ~face.pinned)
            values = np.array([region.values(face.projected(u))[open_rows] for u in points]).T
            lengths = np.linalg.norm(values, axis=1)
            found = lengths <= _CONSTANT * region.terms(np.abs(points).max(axis=0))[open_rows]
            found[~found] = _opposed(values[~found] / lengths[~found, None])
            if not found.any():
                return face
            face = face.with_pinned(open_rows[found])

    def with_pinned(self, rows: Array) -> "Face":
        """Return the face on which these diagonal rows are zero too."""
        pinned = self.pinned.copy()
        pinned[rows] = True
        return Face(self.region, self.units, pinned, self.kernels)

    def inward(self) -> Array:
        """Return the direction into the face, as a change of the rows: one unit on each diagonal row that has room."""
        direction = self.units * (self.region.is_diagonal & ~self.pinned)
        for block, N in self._null.items():
            at = slice(*self.region.starts[block : block + 2])
            direction[at] -= (N @ N.T)[np.triu_indices(len(N))] * self.units[at] * ~self._zero[at]
        return direction

    def _margins(self, values: Array) -> Array:
        """Return for each row how far its cone's point is inside the face, in the rows' units."""
        return self.region.margins(np.where(self._zero, self.pinned, values / self.units), self._null)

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
        longest = max((int(np.abs(V).max()) ** 2 * V.size for V in self.kernels.values()), default=1)
        spread = math.ceil(math.log2(self.units.max() / self.units.min())) * bool(self.kernels)
        kernels = [[block, V.tolist()] for block, V in self.kernels.items()]
        parts = base.listed() + (change.listed() if change.numerators.any() else [])
        return {key: parts, "kernels": kernels, "bits": _BITS + longest.bit_length() + spread}


def _equations(region: Region, zero: Array, kernels: dict[int, Array]) -> tuple[Table, int]:
    """Return the exact equations which say that the rows `zero` vanish and that M v = 0, and their number."""
    rows, count = region.exact.rows, int(np.count_nonzero(zero))
    own = rows.taken(zero[rows.indices[0]])
    terms = [((zero.cumsum() - 1)[own.indices[0]], own.indices[1], own.values)]
    for block, V in kernels.items():
        (start, end), order = region.starts[block : block + 2], V.shape[1]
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


def _exposed(region: Region) -> dict[int, Array]:
    """Return integer vectors v with X v = 0, as rows, for the matrix blocks X whose entries are unknowns themselves.

    They are independent rows of the semidefinite M for which some equation says that <M, X> = 0.
    """
    G, rows, kernels = region.G, region.exact.rows, dict[int, Array]()
    row_of = np.full(G.shape[1], -1)  # for each unknown, a row of a matrix that is a multiple of it
    for name, _, _, at in region.stacks():
        if name == "psd":
            own = at[((csr.row_lengths(G)[at] == 1) & (region.h[at] == 0)).all(axis=1)].ravel()
            row_of[G.indices[G.indptr[own]]] = own
    strangers = csr.row_sums(G, 1.0 * (row_of[G.indices] < 0))
    on_diagonal = [
        csr.row_sums(G, 1.0 * (region.is_diagonal[row_of[G.indices]] & (sign * G.data > 0))) for sign in (1, -1)
    ]
    candidates = (
        region.is_equation & (region.h == 0) & (strangers == 0) & ((on_diagonal[0] > 0) != (on_diagonal[1] > 0))
    )
    for row in np.flatnonzero(candidates).tolist():
        own = slice(*rows.indices[0].searchsorted([row, row + 1]))
        entries = row_of[rows.indices[1][own] - 1]
        block = int(region.starts.searchsorted(entries[0], side="right")) - 1
        if not ((entries >= region.starts[block]) & (entries < region.starts[block + 1])).all():
            continue
        order = region.exact.blocks[block][1]
        i, j = packing.entry_at(order, entries - region.starts[block])
        weights = Rationals.of(np.where(i == j, 2.0, 1.0) / G.data[G.indptr[entries]])
        values, M = (rows.values[own] * weights).numerators, np.zeros((order, order), object)
        M[i, j] = M[j, i] = values // math.gcd(*values.tolist())
        used = np.unique([i, j])
        spectrum = np.linalg.eigvalsh((M[np.ix_(used, used)] / np.abs(M).max()).astype(float))
        if min(-spectrum[0], spectrum[-1]) < _CONSTANT:
            V = np.vstack([kernels.get(block, M[:0]), M[used]])
            R, pivots = scipy.linalg.qr((V / np.abs(V).max(axis=1)[:, None]).astype(float).T, mode="r", pivoting=True)
            kernels[block] = V[pivots[: np.count_nonzero(np.abs(R.diagonal()) > math.sqrt(_CONSTANT))]]
    return kernels
