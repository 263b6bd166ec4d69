"""Scaling: a diagonal congruence inside each block, unit rows, and right sides and costs of unit size."""

from typing import Any, NamedTuple

import numpy as np

from ..linalg.csr import rescaled, row_lengths, row_norms
from ..linalg.noise import ROUNDING
from ..program import Face, Layout, Point, Program
from ..program.algebra import Algebra
from ..support.arrays import Array, Sparse, norm, reciprocal
from ..support.records import replace
from . import congruence
from .profile import Profile
from .step import Scales, Step

_IDLE_FROM = 1e4  # times the other costs; a larger one on a non-negative entry most likely holds it at zero
_NEGLIGIBLE = 1e-4  # beside the minimum of the quadratic term, a right side or a limit that says nothing of x's size
_LOOSE = 1e8  # a limit that is further away is no guess at the size of x


class _Rows(NamedTuple):
    stated: Sparse
    columns: Array | float
    scaled: Sparse
    weights: Array


class Scaling(Step):
    """x = size * columns * x̃, where `columns` is about d[i] d[j] for the entry (i, j).

    The objective is divided by size * cost. Both begin as low as the data allow: a solution that lies further out
    shows in the iterate, and `widened` then corrects them. One that lay far inside would not show.
    """

    _rows: tuple[Any, ...]  # of the equalities and the inequalities, as they were last loaded

    def _analyse(self) -> bool:
        layout, self.known = self.source.layout, self.context.scales
        d = self.known.congruence
        self.d = d if d is not None and len(d) == layout.scale_starts[-1] else congruence.from_data(self.source)
        self._by_congruence: Array | float = 1.0
        if self.d is not None:
            i, j = layout.scale_groups()
            self._by_congruence = self.d[i] * self.d[j]
        self.profile, self._rows = Profile(self.source, self._by_congruence), (None, None)
        return True

    def _holds_for(self, source: Program) -> bool:
        """Whether the sizes that the congruence has brought about are still roughly the same."""
        return self.profile.fits(source)

    def _load(self) -> Program:
        source, d, known = self.source, self.d, self.known
        self.columns = self._by_congruence * _idle_columns(source, source.c * self._by_congruence, known.cost)
        Q, c, layout = source.Q, source.c * self.columns, source.layout
        Q = Q.congruent(self.columns) if Q is not None and isinstance(self.columns, np.ndarray) else Q
        self._rows = tuple(map(self._unit_rows, (source.A, source.G), (source.b, source.h), self._rows))
        (_, _, A, self._eq), (_, _, G, self._ineq) = self._rows
        b, h = source.b * self._eq, source.h * self._ineq
        lower, upper = (None if side is None else side / self.columns for side in (source.lower, source.upper))
        curvature = 0.0 if Q is None else Q.norm
        self.size = max(_size(b, h, lower, upper, norm(c) / curvature if curvature else 0.0), known.size)
        self.cost = max(norm(c) or self.size * curvature, known.cost) or 1.0
        return replace(
            source,
            c=c / self.cost,
            A=A,
            b=b / self.size,
            G=G,
            h=h / self.size,
            lower=None if lower is None else lower / self.size,
            upper=None if upper is None else upper / self.size,
            Q=None if Q is None else Q.congruent(np.full(layout.size, np.sqrt(self.size / self.cost))),
            offset=0.0,
            faces=source.faces if d is None else tuple(_scaled_face(layout, face, d) for face in source.faces),
        )

    def _unit_rows(self, A: Sparse, b: Array, last: _Rows | None) -> _Rows:
        if (
            last is not None
            and last.stated is A
            and np.array_equal(last.columns, self.columns)
            and row_lengths(A).all()
        ):
            return last
        scaled = rescaled(A, columns=self.columns) if isinstance(self.columns, np.ndarray) else A
        return _Rows(A, self.columns, rescaled(scaled, weights := row_weights(scaled, b)), weights)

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


def _scaled_face(layout: Layout, face: Face, d: Array) -> Face:
    if isinstance(cone := layout.distinct[layout.kind_of[face.blocks[0]]], Algebra):
        d = d[layout.scale_starts[face.blocks[0]] + cone.orbit_of_row]
        return Face(face.blocks, tuple(_scaled_face(cone.blocks, inner, d) for inner in face.null))
    factors = d[layout.scale_starts[face.blocks, None] + np.arange(face.null.shape[1])]
    return Face(face.blocks, np.linalg.qr(face.null * factors[:, :, None])[0])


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
