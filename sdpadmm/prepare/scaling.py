"""Scaling: a diagonal congruence inside each block, unit rows, and right sides and costs of unit size."""

import numpy as np

from ..arrays import Array, Sparse, norm, reciprocal, rescaled, row_norms
from ..program import Point, Program


class Scaling:
    """x = size * d[i] d[j] * x̃ for the entry (i, j). The objective is divided by size * cost."""

    def __init__(self, source: Program, d: Array | None) -> None:
        self.d = d
        layout, faces = source.layout, source.faces
        self._columns: Array | float = 1.0
        A, G = source.A, source.G
        if d is not None:
            i, j, _ = layout.scale_groups()
            self._columns = columns = d[i] * d[j]
            A, G = rescaled(A, columns=columns), rescaled(G, columns=columns)
            first = {block: i[layout.starts[block]] for block in faces}
            faces = {k: np.linalg.qr(N * d[first[k] : first[k] + len(N), None])[0] for k, N in faces.items()}
        self._eq, self._ineq = _row_weights(A, source.b), _row_weights(G, source.h)
        b, h, c = source.b * self._eq, source.h * self._ineq, source.c * self._columns
        lower, upper = (None if side is None else side / self._columns for side in (source.lower, source.upper))
        Q = source.Q
        if Q is not None and d is not None:
            Q = Q.congruent(columns)
        curvature = 0.0 if Q is None else Q.norm
        self.size = _size(b, h, lower, upper, norm(c) / curvature if curvature else 0.0)
        self.cost = norm(c) or self.size * curvature or 1.0
        self.program = Program(
            layout,
            c / self.cost,
            rescaled(A, self._eq),
            b / self.size,
            rescaled(G, self._ineq),
            h / self.size,
            None if lower is None else lower / self.size,
            None if upper is None else upper / self.size,
            None if Q is None else Q.congruent(np.full(layout.size, np.sqrt(self.size / self.cost))),
            0.0,
            faces,
        )

    def undo(self, point: Point) -> Point:
        primal, dual = self.size * self._columns, self.cost / self._columns
        y, y_ineq = point.y * (self.cost * self._eq), point.y_ineq * (self.cost * self._ineq)
        return Point(point.x * primal, point.s * dual, point.z * dual, y, y_ineq)

    def apply(self, point: Point) -> Point:
        primal, dual = self.size * self._columns, self.cost / self._columns
        y, y_ineq = point.y / (self.cost * self._eq), point.y_ineq / (self.cost * self._ineq)
        return Point(point.x / primal, point.s / dual, point.z / dual, y, y_ineq)


def _row_weights(A: Sparse, b: Array) -> Array:
    """Unit rows. An empty row that presolve left is a contradiction, and gets a unit right side instead."""
    norms = row_norms(A)
    return reciprocal(np.where(norms > 0, norms, np.abs(b)))


def _size(b: Array, h: Array, lower: Array | None, upper: Array | None, from_cost: float) -> float:
    """How large x is: by what forces it away from 0, or else by the quadratic term, or else by its nearest limit."""
    floors = np.concatenate([h, *([] if lower is None else [lower]), *([] if upper is None else [-upper])])
    forced = float(np.hypot(norm(b), norm(floors[floors > 0])))
    limits = -floors[(floors < 0) & np.isfinite(floors)]
    return forced or from_cost or (min(float(limits.min()), 1e8) if limits.size else 1.0)
