"""Scaling: a diagonal congruence inside each block, unit rows, and right sides and costs of unit size."""

from dataclasses import replace

import numpy as np

from ..linalg.csr import rescaled, row_norms
from ..linalg.noise import ROUNDING
from ..program import Face, Point, Program
from ..support.arrays import Array, Sparse, norm, reciprocal
from . import congruence
from .step import Context, Scales

_IDLE_FROM = 1e4  # times the other costs; a larger one on a non-negative entry most likely holds it at zero


class Scaling:
    """x = size * columns * x̃, where `columns` is about d[i] d[j] for the entry (i, j).

    The objective is divided by size * cost. Both begin as low as the data allow: a solution that lies further out
    shows in the iterate, and `widened` then corrects them. One that lay far inside would not show.
    """

    def __init__(self, source: Program, context: Context) -> None:
        layout, known = source.layout, context.scales
        fits = known.congruence is not None and len(known.congruence) == layout.scale_starts[-1]
        self.d = d = known.congruence if fits else congruence.from_data(source)
        self.columns: Array | float = 1.0
        if d is not None:
            i, j = layout.scale_groups()
            self.columns = d[i] * d[j]
        self.columns = self.columns * _idle_columns(source, source.c * self.columns, known.cost)
        A, G, Q, c = source.A, source.G, source.Q, source.c * self.columns
        if isinstance(self.columns, np.ndarray):
            A, G = rescaled(A, columns=self.columns), rescaled(G, columns=self.columns)
            Q = None if Q is None else Q.congruent(self.columns)
        self._eq, self._ineq = _row_weights(A, source.b), _row_weights(G, source.h)
        b, h = source.b * self._eq, source.h * self._ineq
        lower, upper = (None if side is None else side / self.columns for side in (source.lower, source.upper))
        curvature = 0.0 if Q is None else Q.norm
        self.size = max(_size(b, h, lower, upper, norm(c) / curvature if curvature else 0.0), known.size)
        self.cost = max(norm(c) or self.size * curvature, known.cost) or 1.0
        self.program = replace(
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

    def undo(self, point: Point) -> Point:
        primal, dual = self.size * self.columns, self.cost / self.columns
        y, y_ineq = point.y * (self.cost * self._eq), point.y_ineq * (self.cost * self._ineq)
        return Point(point.x * primal, point.s * dual, point.z * dual, y, y_ineq)

    def apply(self, point: Point) -> Point:
        primal, dual = self.size * self.columns, self.cost / self.columns
        y, y_ineq = point.y / (self.cost * self._eq), point.y_ineq / (self.cost * self._ineq)
        return Point(point.x / primal, point.s / dual, point.z / dual, y, y_ineq)

    def times(self, factors: Array, size: float = 0.0, cost: float = 0.0) -> Scales:
        """The scales with further factors in the congruence, and floors in the present units."""
        return Scales(factors if self.d is None else factors * self.d, size * self.size, cost * self.cost)


def _scaled_face(program: Program, face: Face, d: Array) -> Face:
    factors = d[program.layout.scale_starts[face.blocks, None] + np.arange(face.null.shape[1])]
    return Face(face.blocks, np.linalg.qr(face.null * factors[:, :, None])[0])


def _row_weights(A: Sparse, b: Array) -> Array:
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
    if from_cost and forced <= 1e-4 * from_cost:
        return max(forced, min(from_cost, 1e4 * nearest_limit))
    return forced or (min(nearest_limit, 1e8) if nearest_limit < np.inf else 1.0)
