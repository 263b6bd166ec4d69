"""Simpler rows and bounds for the same problem.

Presolve gives no verdicts. Whatever contradicts itself stays in the program, where the usual certificates find it.
"""

from dataclasses import replace

import numpy as np

from ..linalg.csr import (
    from_entries,
    row_lengths,
    row_norms,
    stacked,
    take_entries,
    take_rows,
    terms_by_row,
    transposed_times,
)
from ..linalg.rows import BoundingRows, first_of_each, representatives, single_entries
from ..program import HUGE, Point, Program, side_or_none
from ..support.arrays import Array, Sparse
from .step import Context


class Presolve:
    """In order: inequalities on one entry become bounds; entries that rows or bounds fix get one row each and leave
    the other rows; empty and repeated rows go, and so do bounds that the cone implies."""

    def __init__(self, source: Program, context: Context) -> None:
        self.source = self.program = source
        if _is_simple(source):
            return
        lower, upper = source.box()
        ineq = self._bounds_from_rows(lower, upper)
        fixed, values = self._fix_entries(lower, upper)
        lower[fixed], upper[fixed] = -np.inf, np.inf
        unsigned = source.layout.unsigned
        lower[unsigned[lower[unsigned] <= 0]] = -np.inf
        eq = np.delete(np.arange(len(source.b)), self._fixing_rows)
        A, b, self._eq = _substituted(source.A, source.b, eq, fixed, values, context.tol, equal=True)
        G, h, self._ineq = _substituted(source.G, source.h, ineq, fixed, values, context.tol, equal=False)
        if fixed.size:
            A = stacked(A, from_entries(np.arange(len(fixed)), fixed, 1.0, (len(fixed), source.size)))
        lower_side, upper_side = side_or_none(lower), side_or_none(upper)
        self.program = replace(source, A=A, b=np.append(b, values), G=G, h=h, lower=lower_side, upper=upper_side)

    def _bounds_from_rows(self, lower: Array, upper: Array) -> Array:
        """Tighten the bounds in place, and return the inequalities that remain."""
        G, h = self.source.G, self.source.h
        self._bounding = BoundingRows(G, h, lower, upper) if len(h) else None
        lower[lower <= -HUGE], upper[upper >= HUGE] = -np.inf, np.inf
        if self._bounding is None:
            return np.zeros(0, int)
        remains = h > -HUGE * np.maximum(row_norms(G), 1.0)
        remains[self._bounding.moved] = False
        return np.flatnonzero(remains)

    def _fix_entries(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The fixed entries and their values: first those that a row of their own fixes."""
        A, b = self.source.A, self.source.b
        rows, columns, a = single_entries(A)
        value = b[rows] / a
        usable = np.flatnonzero((value >= lower[columns]) & (value <= upper[columns]))
        usable = usable[first_of_each(columns[usable])]
        self._fixing_rows, self._pivots = rows[usable], a[usable]
        others = lower == upper
        others[columns[usable]] = False
        self._fixed = np.concatenate([columns[usable], np.flatnonzero(others)])
        return self._fixed, np.concatenate([value[usable], lower[others]])

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        if self.program is self.source:
            return point
        source, by_rows = self.source, len(self._fixing_rows)
        y, y_ineq, z = np.zeros(len(source.b)), np.zeros(len(source.h)), point.z.copy()
        y[self._eq], y_ineq[self._ineq] = point.y[: len(self._eq)], point.y_ineq
        if self._fixed.size:
            z[self._fixed] = (
                point.y[len(self._eq) :]
                - (transposed_times(source.A, y) + transposed_times(source.G, y_ineq))[self._fixed]
            )
            y[self._fixing_rows] = z[self._fixed[:by_rows]] / self._pivots
            z[self._fixed[:by_rows]] = 0.0
        if self._bounding is not None:
            self._bounding.hand_back(z, y_ineq)
        return Point(point.x, point.s, source.signed(z), y, y_ineq)

    def apply(self, point: Point) -> Point:
        if self.program is self.source:
            return point
        source, reduced = self.source, self.program
        y, y_ineq = point.y[self._eq], point.y_ineq[self._ineq]
        rows_only = Point(point.x, point.s, 0 * point.z, np.pad(y, (0, len(self._fixed))), y_ineq)
        z = source.adjoint(point) - reduced.adjoint(rows_only)
        y = np.append(y, z[self._fixed])
        return Point(point.x, point.s, reduced.signed(z), y, y_ineq)

    def units(self, units: Array) -> Array:
        return units


def _is_simple(program: Program) -> bool:
    """Whether there are only equalities, with none empty or repeated, and none that fixes an entry of another."""
    A = program.A
    if program.bounded or len(program.h) or not row_lengths(A).all():
        return False
    sharing = np.bincount(A.indices)
    if sharing.max(initial=0) <= 1:
        return True
    fixes_nothing = (sharing[single_entries(A)[1]] == 1).all()
    return bool(fixes_nothing and (representatives(A, program.b, equal=True)[0] == np.arange(A.shape[0])).all())


def _substituted(
    A: Sparse, b: Array, rows: Array, fixed: Array, values: Array, tol: float, *, equal: bool
) -> tuple[Sparse, Array, Array]:
    """Some rows with the fixed entries put in, less those that then say nothing new, and the numbers of the rest."""
    A, b = take_rows(A, rows), b[rows]
    if not rows.size:
        return A, b, rows
    magnitude = np.abs(b)
    if fixed.size:
        x, loose = np.zeros(A.shape[1]), np.ones(A.shape[1], bool)
        x[fixed], loose[fixed] = values, False
        magnitude += terms_by_row(A, np.abs(x))
        b -= A @ x
        b[np.abs(b) <= 4 * np.finfo(float).eps * magnitude] = 0.0
        A = take_entries(A, loose[A.indices])
    satisfied = (row_lengths(A) == 0) & ((np.abs(b) if equal else b) <= 0.1 * tol * magnitude)
    kept = np.flatnonzero(~satisfied & (representatives(A, b, equal=equal)[0] == np.arange(len(b))))
    return take_rows(A, kept), b[kept], rows[kept]
