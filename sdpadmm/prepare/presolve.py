"""Three presolve steps that simplify the rows and the bounds.

They never declare a program infeasible. A contradiction stays in the program, where the usual certificates find it.
"""

import numpy as np

from ..linalg import csr
from ..linalg.cancellation import Sums
from ..linalg.rows import SAME_SIDE, first_of_each, representatives, single_entries
from ..program import HUGE, Point, Program, bounds_or_none
from ..support.arrays import Array, Sparse
from ..support.records import replace
from .step import Step

_SATISFIED = 0.1  # a row with only fixed entries is dropped if it holds to this times tol, relative to its terms


def _is_huge(program: Program) -> bool:
    """Return whether a right-hand side of G x >= h, or a finite bound, is so large that it may stand for infinity."""
    sides = [program.h, *(side[np.isfinite(side)] for side in (program.lower, program.upper) if side is not None)]
    return any(side.size and np.abs(side).max() >= HUGE for side in sides)


class RowsToBounds(Step):
    """The step that turns inequalities on a single entry into bounds, unless the entry's bounds would then cross.

    It also drops the inequalities and the bounds whose huge constants stand for infinity.
    """

    def _analyse(self) -> bool:
        """Find the inequalities on a single variable, and return whether this presolve step has anything to do.

        It has if there are any, or if some bound or right-hand side is so large that it may stand for infinity.
        """
        self._single = single_entries(self.source.G)
        return bool(self._single[0].size) or _is_huge(self.source)

    def _holds_for(self, source: Program) -> bool:
        """Return whether this presolve step, which turns inequalities into bounds, can be reused for the data `source`.

        The matrix of G x >= h must be unchanged. If the step had nothing to do, it is enough that no bound or entry of
        h has become so large that it may stand for infinity.
        """
        return not _is_huge(source) if self.idle else csr.same_matrix(source.G, self.source.G)

    def _load(self) -> Program:
        """Return the program with the tightest bounds that the single-entry rows give, and without those rows."""
        source, (rows, columns, a) = self.source, self._single
        (lower, upper), (low, high), value = source.box(), source.box(), source.h[rows] / a
        np.maximum.at(low, columns[a > 0], value[a > 0])
        np.minimum.at(high, columns[a < 0], value[a < 0])
        fits = low <= high
        lower, upper = np.where(fits, low, lower), np.where(fits, high, upper)
        lower[lower <= -HUGE], upper[upper >= HUGE] = -np.inf, np.inf
        # The rows that attain a bound share its multiplier equally.
        tight = fits[columns] & (value == np.where(a > 0, low[columns], high[columns]))
        self._rows, self._columns, self._a = rows[tight], columns[tight], a[tight]
        side = 2 * self._columns + (self._a > 0)
        self._shares = 1 / (self._a * np.bincount(side)[side])
        remains = source.h > -HUGE * np.maximum(csr.row_norms(source.G), 1.0)
        remains[rows[fits[columns]]] = False
        self._kept = np.flatnonzero(remains)
        G, h = csr.take_rows(source.G, self._kept), source.h[self._kept]
        return replace(source, G=G, h=h, lower=bounds_or_none(lower), upper=bounds_or_none(upper))

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point back to the program before presolve turned its inequalities on a single variable into bounds.

        The multiplier of a bound goes to the inequalities that gave that bound. A `ray` is treated alike.
        """
        y_ineq, z = np.zeros(len(self.source.h)), point.z.copy()
        y_ineq[self._kept], y_ineq[self._rows] = point.y_ineq, np.maximum(z[self._columns] * self._shares, 0.0)
        z[self._columns[y_ineq[self._rows] > 0]] = 0.0
        return replace(point, z=self.source.signed(z), y_ineq=y_ineq)

    def apply(self, point: Point) -> Point:
        """Map a point to the program in which presolve has turned the inequalities on a single variable into bounds.

        The multipliers of the removed inequalities are added, times their coefficients, to those of the bounds.
        """
        moved = point.y_ineq.copy()
        moved[self._kept] = 0.0
        z = self.program.signed(point.z + csr.transposed_times(self.source.G, moved))
        return replace(point, z=z, y_ineq=point.y_ineq[self._kept])


class FixedEntries(Step):
    """The step that substitutes the entries that an equality or two equal bounds fix into all other rows.

    Each fixed entry stays in the variable, with one equality x_k = value and no bounds. Lower bounds that the cone
    implies are dropped too.
    """

    def _analyse(self) -> bool:
        """Return whether presolve may find fixed variables to substitute, or bounds to drop.

        It may if the program has bounds, or a variable that one equality fixes and another constraint involves.
        """
        source = self.source
        columns = single_entries(source.A)[1]
        if source.bounded or not columns.size:
            return source.bounded
        return bool((np.bincount(np.append(source.A.indices, source.G.indices))[columns] > 1).any())

    def _holds_for(self, source: Program) -> bool:
        """Return True: this presolve step can be reused for any new values, as it finds the fixed variables afresh."""
        return True

    def _load(self) -> Program:
        """Return the program with the variables that an equality or equal bounds fix substituted into the other rows.

        Each stays in x, without bounds, and gets one equality x_k = value. Those equalities come last.
        """
        source, (lower, upper) = self.source, self.source.box()
        rows, columns, a = single_entries(source.A)
        value = source.b[rows] / a
        usable = np.flatnonzero((value >= lower[columns]) & (value <= upper[columns]))
        usable = usable[first_of_each(columns[usable])]
        self._fixing_rows, self._pivots, by_bounds = rows[usable], a[usable], lower == upper
        by_bounds[columns[usable]] = False
        self._fixed = fixed = np.append(columns[usable], np.flatnonzero(by_bounds))
        values, unsigned = np.append(value[usable], lower[by_bounds]), source.layout.unsigned
        lower[fixed], upper[fixed] = -np.inf, np.inf
        lower[unsigned[lower[unsigned] <= 0]] = -np.inf
        others = np.delete(np.arange(len(source.b)), self._fixing_rows)
        A, b, self._eq = self._substituted(source.A, source.b, others, values, equal=True)
        G, h, self._ineq = self._substituted(source.G, source.h, np.arange(len(source.h)), values, equal=False)
        if fixed.size:
            A = csr.stacked(A, csr.from_entries(np.arange(len(fixed)), fixed, 1.0, (len(fixed), source.size)))
        b = np.append(b, values)
        return replace(source, A=A, b=b, G=G, h=h, lower=bounds_or_none(lower), upper=bounds_or_none(upper))

    def _substituted(self, A: Sparse, b: Array, rows: Array, values: Array, equal: bool) -> tuple[Sparse, Array, Array]:
        """Substitute the fixed variables' `values` into these `rows` of A x = b, or of A x >= b unless `equal`.

        Rows that become empty and hold are dropped. Returns the matrix, the right-hand side and the original indices of
        the rows that remain.
        """
        A, b = csr.take_rows(A, rows), b[rows]
        if not rows.size or not values.size:
            return A, b, rows
        x, loose = np.zeros(A.shape[1]), np.ones(A.shape[1], bool)
        x[self._fixed], loose[self._fixed] = values, False
        b, terms = Sums.of(b).minus(A, Sums.of(x))
        A, missed = csr.take_entries(A, loose[A.indices]), np.abs(b) if equal else b
        kept = np.flatnonzero((csr.row_lengths(A) > 0) | (missed > _SATISFIED * self.context.tol * terms))
        return csr.take_rows(A, kept), b[kept], rows[kept]

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point back to the program before presolve substituted its fixed variables. A `ray` is treated alike.

        The equality or bound that fixed a variable gets the multiplier that leaves that variable's dual residual
        unchanged.
        """
        source, by_rows = self.source, self._fixed[: len(self._fixing_rows)]
        y, y_ineq, z = np.zeros(len(source.b)), np.zeros(len(source.h)), point.z.copy()
        y[self._eq], y_ineq[self._ineq] = point.y[: len(self._eq)], point.y_ineq
        if self._fixed.size:
            others = csr.transposed_times(source.A, y) + csr.transposed_times(source.G, y_ineq)
            z[self._fixed] = point.y[len(self._eq) :] - others[self._fixed]
            y[self._fixing_rows], z[by_rows] = z[by_rows] / self._pivots, 0.0
        return Point(point.x, point.s, source.signed(z), y, y_ineq)

    def apply(self, point: Point) -> Point:
        """Map a point to the program in which presolve has substituted the fixed variables.

        There each has one equality x_k = value, which gets the multiplier that leaves x_k's dual residual unchanged.
        """
        y, y_ineq = point.y[self._eq], point.y_ineq[self._ineq]
        rows_only = Point(point.x, point.s, 0 * point.z, np.append(y, np.zeros(len(self._fixed))), y_ineq)
        z = self.source.adjoint(point) - self.program.adjoint(rows_only)
        return Point(point.x, point.s, self.program.signed(z), np.append(y, z[self._fixed]), y_ineq)


class _Repeats:
    """The redundant rows of A x = b, or of A x >= b unless `equal`: multiples of another row, and empty rows that hold.

    `kept` has the numbers of the other rows, and `found` says whether any row is redundant.
    """

    def __init__(self, A: Sparse, b: Array, *, equal: bool) -> None:
        """Find the redundant rows of A x = b, or of A x >= b unless `equal`.

        They are the rows that a parallel row implies, and the empty rows that hold.
        """
        self._equal, self._empty = equal, csr.row_lengths(A) == 0
        self._first, self._weights = representatives(A, b, equal=equal)
        self._stays = (self._first == np.arange(len(b))) & ~(self._empty & ((b == 0) if equal else (b <= 0)))
        self.kept, self.found = np.flatnonzero(self._stays), not self._stays.all()

    def hold_for(self, b: Array) -> bool:
        """Return whether the rows that were dropped as repeats are still implied by the kept ones, if the right-hand
        side is b.
        """
        b = b * self._weights
        excess = b - np.where(self._empty, 0.0, b[self._first])
        return bool((self._stays | (np.abs(excess) <= SAME_SIDE * np.abs(b) if self._equal else excess <= 0)).all())

    def spread(self, multipliers: Array) -> Array:
        """Return multipliers for all rows from those of the kept rows.

        Copies of an equality share its multiplier equally. Among parallel inequalities, the tightest gets all of it.
        """
        y, first = np.zeros(len(self._first)), self._first
        y[self.kept] = multipliers
        return y[first] * self._weights / self._weights[first] / np.bincount(first)[first] if self._equal else y

    def gathered(self, y: Array) -> Array:
        """Return multipliers for the kept rows, by adding each row's y, rescaled, to that of the row that
        implies it.
        """
        return np.bincount(self._first, y * self._weights[self._first] / self._weights, len(y))[self.kept] + 0.0


class RepeatedRows(Step):
    """The step that drops the rows that a parallel row implies, and the empty rows that hold."""

    def _analyse(self) -> bool:
        """Find the redundant equalities and inequalities, and return whether there are any."""
        source = self.source
        if not len(source.h) and np.bincount(source.A.indices).max(initial=0) <= 1 and csr.row_lengths(source.A).all():
            return False
        self._eq, self._ineq = _Repeats(source.A, source.b, equal=True), _Repeats(source.G, source.h, equal=False)
        return self._eq.found or self._ineq.found

    def _holds_for(self, source: Program) -> bool:
        """Return whether the constraints that presolve dropped as redundant are still so in the new data `source`.

        If any were dropped, the constraint matrices must be unchanged.
        """
        if self.idle:
            return True
        return source.has_matrices_of(self.source) and self._eq.hold_for(source.b) and self._ineq.hold_for(source.h)

    def _load(self) -> Program:
        """Return the program without the rows that a parallel row implies, and without the empty rows that hold."""
        source, eq, ineq = self.source, self._eq.kept, self._ineq.kept
        A, G = csr.take_rows(source.A, eq), csr.take_rows(source.G, ineq)
        return replace(source, A=A, b=source.b[eq], G=G, h=source.h[ineq])

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point back to the program with its redundant constraints. A `ray` is treated alike.

        Copies of an equality divide its multiplier equally, and a dropped inequality gets 0.
        """
        return replace(point, y=self._eq.spread(point.y), y_ineq=self._ineq.spread(point.y_ineq))

    def apply(self, point: Point) -> Point:
        """Map a point forward, by adding each dropped row's multiplier to that of the parallel row that was kept."""
        return replace(point, y=self._eq.gathered(point.y), y_ineq=self._ineq.gathered(point.y_ineq))
