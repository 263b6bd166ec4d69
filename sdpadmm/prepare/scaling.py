"""Scaling: a diagonal congruence inside each block, unit rows, and right sides and costs of unit size."""

from dataclasses import replace

import numpy as np

from ..linalg.csr import maxima, rescaled, row_norms, row_of_entry, stacked
from ..linalg.noise import ROUNDING
from ..program import Face, Point, Program
from ..support.arrays import Array, Sparse, norm, reciprocal
from . import congruence
from .step import Scales, Step

_IDLE_FROM = 1e4  # times the other costs; a larger one on a non-negative entry most likely holds it at zero
_DRIFT, _BY_CHANCE = 30.0, 0.01  # a change in the data's sizes that voids a congruence, and the floor of those sizes
_NEGLIGIBLE = 1e-4  # beside the minimum of the quadratic term, a right side or a limit that says nothing of x's size
_LOOSE = 1e8  # a limit that is further away is no guess at the size of x


class Scaling(Step):
    """x = size * columns * x̃, where `columns` is about d[i] d[j] for the entry (i, j).

    The objective is divided by size * cost. Both begin as low as the data allow: a solution that lies further out
    shows in the iterate, and `widened` then corrects them. One that lay far inside would not show.
    """

    _sizes: Array | None = None  # of the data that were analysed

    def _analyse(self) -> bool:
        layout, self.known = self.source.layout, self._context.scales
        d = self.known.congruence
        self.d = d if d is not None and len(d) == layout.scale_starts[-1] else congruence.from_data(self.source)
        self._by_congruence: Array | float = 1.0
        if self.d is not None:
            i, j = layout.scale_groups()
            self._by_congruence = self.d[i] * self.d[j]
        return True

    def _holds_for(self, source: Program) -> bool:
        """Whether the sizes that the congruence has brought about are still roughly the same."""
        if self._sizes is None:
            self._sizes = _profile(self.source, self._by_congruence)
        ratios = _profile(source, self._by_congruence) / self._sizes
        return bool(ratios.min(initial=1.0) > 1 / _DRIFT and ratios.max(initial=1.0) < _DRIFT)

    def _load(self) -> Program:
        source, d, known = self.source, self.d, self.known
        self.columns = self._by_congruence * _idle_columns(source, source.c * self._by_congruence, known.cost)
        A, G, Q, c, layout = source.A, source.G, source.Q, source.c * self.columns, source.layout
        if isinstance(self.columns, np.ndarray):
            A, G = rescaled(A, columns=self.columns), rescaled(G, columns=self.columns)
            Q = None if Q is None else Q.congruent(self.columns)
        self._eq, self._ineq = row_weights(A, source.b), row_weights(G, source.h)
        b, h = source.b * self._eq, source.h * self._ineq
        lower, upper = (None if side is None else side / self.columns for side in (source.lower, source.upper))
        curvature = 0.0 if Q is None else Q.norm
        self.size = max(_size(b, h, lower, upper, norm(c) / curvature if curvature else 0.0), known.size)
        self.cost = max(norm(c) or self.size * curvature, known.cost) or 1.0
        return replace(
            source,
            c=c / self.cost,
            A=rescaled(A, self._eq),
            b=b / self.size,
            G=rescaled(G, self._ineq),
            h=h / self.size,
            lower=None if lower is None else lower / self.size,
            upper=None if upper is None else upper / self.size,
            Q=None if Q is None else Q.congruent(np.full(layout.size, np.sqrt(self.size / self.cost))),
            offset=0.0,
            faces=source.faces if d is None else tuple(_scaled_face(source, face, d) for face in source.faces),
        )

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        primal, dual = self.size * self.columns, self.cost / self.columns
        y, y_ineq = point.y * (self.cost * self._eq), point.y_ineq * (self.cost * self._ineq)
        return Point(point.x * primal, point.s * dual, point.z * dual, y, y_ineq)

    def apply(self, point: Point) -> Point:
        primal, dual = self.size * self.columns, self.cost / self.columns
        y, y_ineq = point.y / (self.cost * self._eq), point.y_ineq / (self.cost * self._ineq)
        return Point(point.x / primal, point.s / dual, point.z / dual, y, y_ineq)

    def units(self, units: Array) -> Array:
        return units * self.size * self.columns

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        return rescaled(G, columns=self.columns) if isinstance(self.columns, np.ndarray) else G, h / self.size

    @property
    def sigma_unit(self) -> float:
        """A σ of 1 on the scaled program, in the user's units."""
        return self.size / self.cost

    def value(self, objective: float) -> float:
        """The user's minimised objective, for one of the scaled program."""
        return objective * self.size * self.cost + self.source.offset

    def times(self, factors: Array, size: float = 0.0, cost: float = 0.0) -> Scales:
        """The scales with further factors in the congruence, and floors in the present units."""
        return Scales(factors if self.d is None else factors * self.d, size * self.size, cost * self.cost)


def _scaled_face(program: Program, face: Face, d: Array) -> Face:
    factors = d[program.layout.scale_starts[face.blocks, None] + np.arange(face.null.shape[1])]
    return Face(face.blocks, np.linalg.qr(face.null * factors[:, :, None])[0])


def _profile(program: Program, columns: Array | float) -> Array:
    """The sizes that decide a congruence: of each factor's coefficients and costs, and of the right sides.

    Each is beside the largest of its kind, and one that is small by chance counts no less than a floor.
    """
    rows, layout = stacked(program.A, program.G), program.layout
    count, (first, second), row = int(layout.scale_starts[-1]), layout.scale_groups(), row_of_entry(rows)
    entries = np.abs(rows.data * (columns[rows.indices] if isinstance(columns, np.ndarray) else 1.0))
    weights = reciprocal(maxima(row, entries, rows.shape[0]))
    by_entry = maxima(rows.indices, entries * weights[row], program.size), np.abs(program.c * columns)
    kinds = [np.maximum(maxima(first, sizes, count), maxima(second, sizes, count)) for sizes in by_entry]
    kinds.append(np.concatenate([np.abs(program.b), np.maximum(program.h, 0.0)]) * weights)
    return np.maximum(np.concatenate([sizes / (sizes.max(initial=0.0) or 1.0) for sizes in kinds]), _BY_CHANCE)


def row_weights(A: Sparse, b: Array) -> Array:
    """Unit rows. An empty row that presolve left is a contradiction, and gets a unit right side instead."""
    norms = row_norms(A)
    return reciprocal(np.where(norms > 0, norms, np.abs(b)))


def _idle_columns(program: Program, c: Array, least: float) -> Array | float:
    """Factors that shrink the non-negative entries whose cost is huge. In an LMI those are loose bounds."""
    scalars = program.layout.scalars
    if not (limits := scalars[c[scalars] > 0]).size:
        return 1.0
    others = c.copy()
    others[limits] = 0.0
    # Most of an LMI's inequalities can be idle, but hardly most of a user's own costs.
    lower_median = np.sort(c[limits])[(len(limits) - 1) // 2]
    typical = (norm(others) or c[limits].min()) if program.dualised else max(norm(others), lower_median)
    cap = max(typical, least)
    if not (idle := limits[c[limits] > _IDLE_FROM * cap]).size:
        return 1.0
    factors = np.ones(len(c))
    factors[idle] = cap / c[idle]
    return factors


def _size(b: Array, h: Array, lower: Array | None, upper: Array | None, from_cost: float) -> float:
    """How large x is: by what forces it away from 0, or else by the quadratic term, or else by its nearest limit."""
    floors = np.concatenate([h, *([] if lower is None else [lower]), *([] if upper is None else [-upper])])
    nearest_limit = -float(floors.max(initial=-np.inf, where=floors < 0))
    noise = ROUNDING * min(nearest_limit, 1.0) if nearest_limit < np.inf else 0.0
    forced = float(np.hypot(norm(b), norm(floors[floors > noise])))
    if from_cost and forced <= _NEGLIGIBLE * from_cost:
        return max(forced, min(from_cost, nearest_limit / _NEGLIGIBLE))
    return forced or (min(nearest_limit, _LOOSE) if nearest_limit < np.inf else 1.0)
