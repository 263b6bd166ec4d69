"""Choosing the diagonal congruence: from the data before the iterations, and from the iterate during them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, reciprocal, row_of_entry, stacked
from ..cones.psd import Semidefinite
from ..linalg.cg import conjugate_gradients
from ..linalg.packing import ROOT2, diagonal_positions
from ..program import Point, Program
from .lifted import lifted_blocks

# Factors that span less than this are noise. Well-scaled problems solve sooner as they are.
_WORTHWHILE_FOR_DATA = 5.0
_WORTHWHILE_FOR_ITERATE = 2.0
_EXPLAINED = 0.35
_COST_WEIGHT = 0.01  # the cost only settles what the constraints leave open


def from_data(program: Program) -> Array | None:
    """Factors d that equilibrate badly scaled data and weigh up the corner of a lifted block, or None."""
    d = None if _plainly_scaled(program) else _equilibrate(program)
    if lifted := lifted_blocks(program):
        i, _, count = program.layout.scale_groups()
        d = np.ones(count) if d is None else d
        for block, (corner, _, _) in lifted.items():
            # The corner of S grows with the order, and that of X does not. This is what `from_iterate` would find.
            d[i[program.layout.starts[block]] + corner] /= program.layout.cones[block].shape[0] ** 0.25
    return d


def from_iterate(program: Program, point: Point) -> Array | None:
    """Further factors that bring the diagonals of X and S in proportion within each matrix block, or None."""
    layout = program.layout
    s, factors = layout.on_faces(point.s, program.faces), []
    for cone, span in layout:
        if isinstance(cone, Semidefinite) and cone.order:
            x_ii, s_ii = (np.abs(v[span][diagonal_positions(cone.order)]) for v in (point.x, s))
            # The means keep an entry that tends to zero from running away.
            d = ((x_ii + 0.15 * x_ii.mean() + 1e-300) / (s_ii + 0.15 * s_ii.mean() + 1e-300)) ** 0.25
            factors.append(d / np.exp(np.log(d).mean()))
        else:
            factors.append(np.ones(cone._scale_groups()[1].max(initial=-1) + 1))
    d = np.concatenate(factors)
    return d if d.max() > _WORTHWHILE_FOR_ITERATE * d.min() else None


def _plainly_scaled(program: Program) -> bool:
    """Whether each row's entries are of one size, and so are the right sides. Then the work below is spared."""
    rows, sides = stacked(program.A, program.G), np.append(np.abs(program.b), program.h)
    filled = np.flatnonzero(np.diff(rows.indptr))
    if not filled.size:
        return program.Q is None
    largest, least = (ufunc.reduceat(np.abs(rows.data), rows.indptr[filled]) for ufunc in (np.maximum, np.minimum))
    sides = (sides[filled] / largest)[sides[filled] > 0]
    return bool((largest <= 4 * least).all() and sides.max(initial=0.0) <= 64 * sides.min(initial=np.inf))


@dataclass(frozen=True)
class _Entries:
    """The logarithms of a matrix's entries. Under a congruence exp(u), each grows by u[first] + u[second]."""

    row: Array
    first: Array
    second: Array
    size: Array
    weight: Array

    def under(self, u: Array) -> Array:
        return self.size + u[self.first] + u[self.second]

    def below_top(self, u: Array) -> Array:
        """How far each entry lies under the largest of its row."""
        size, top = self.under(u), np.full(self.row.max(initial=0) + 1, -np.inf)
        np.maximum.at(top, self.row, size)
        return size - top[self.row]

    def centred(self, values: Array, weight: Array) -> Array:
        """Less each row's mean, which a row scaling would take up."""
        return values - (np.bincount(self.row, weight * values) * reciprocal(np.bincount(self.row, weight)))[self.row]

    def unevenness(self, u: Array) -> float:
        return float(self.weight.dot(self.centred(self.under(u), self.weight) ** 2))

    def fit(self, u: Array, weight: Array) -> Array:
        """The u that makes the rows most even in the least-squares sense, from a first guess."""

        def spread(values: Array) -> Array:
            return np.bincount(self.first, values, len(u)) + np.bincount(self.second, values, len(u))

        def normal(v: Array) -> Array:
            return spread(weight * self.centred(v[self.first] + v[self.second], weight)) + 1e-9 * v

        residual, limit = -spread(weight * self.centred(self.under(u), weight)), int(np.clip(5e6 / len(weight), 5, 200))
        return u + conjugate_gradients(normal, residual, 1e-4, limit, reciprocal(spread(weight)).__mul__)[0]


def _equilibrate(program: Program) -> Array | None:
    """Ruiz passes, after a least-squares fit of the entries' logarithms if that explains their unevenness.

    The passes have many fixed points, and which they reach depends on where they start. The fit does not depend on
    the scaling, so a problem and a rescaling of it end up alike. But it is misled by entries that are small by
    nature, so it counts only where it removes most of the unevenness.
    """
    i, j, count = program.layout.scale_groups()
    Q = None if program.Q is None else program.Q.as_matrix()
    rows = stacked(
        program.A, program.G, sp.csr_array(np.array([program.c] + ([] if Q is None else [Q.diagonal() ** 0.5])))
    )
    sides = np.append(np.abs(program.b), program.h)  # a loose inequality says nothing about the size of x
    row, first, second = row_of_entry(rows), i[rows.indices], j[rows.indices]
    own, sided = row < len(sides), np.flatnonzero(sides > 0)
    size = np.log(np.abs(rows.data) / np.where(first == second, 1.0, ROOT2))
    weight = np.where(own, 1.0, _COST_WEIGHT * min(1.0, count / max((~own).sum(), 1)))
    parts = row, first, second, size, weight
    # The right side is one more column, with its own unknown at the index `count`.
    extra = sided, np.full(len(sided), count), np.full(len(sided), count), np.log(sides[sided]), np.ones(len(sided))
    everything, constraints = _Entries(*map(np.append, parts, extra)), _Entries(*(part[own] for part in parts))
    u = np.zeros(count + 1)
    if not count or not everything.row.size:
        return None
    fitted = everything.fit(u, everything.weight)
    if everything.unevenness(fitted) < _EXPLAINED * everything.unevenness(u):
        for _ in range(3):  # let each row's large entries count for more
            fitted = everything.fit(fitted, everything.weight * np.exp(everything.below_top(fitted)))
        u = fitted
    for _ in range(6):
        reach, below = np.full(count + 1, -np.inf), constraints.below_top(u)
        np.maximum.at(reach, constraints.first, below)
        np.maximum.at(reach, constraints.second, below)
        u -= np.where(np.isfinite(reach), reach, 0.0) / 4
    u = u[:count]
    return np.exp(np.clip(u - np.median(u), -25, 25)) if np.ptp(u) >= np.log(_WORTHWHILE_FOR_DATA) else None
