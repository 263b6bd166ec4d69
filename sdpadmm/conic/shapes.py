"""The two ways to state a flat cone program as a `Program`: as it stands, or as the dual of an LMI."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..cones import Free, NonNegative, SecondOrder
from ..cones.triples import Triples
from ..linalg import csr
from ..linalg.rows import first_of_each, single_entries
from ..prepare.presolve import RepeatedRows, RowsToBounds
from ..prepare.step import Chain, Context
from ..program import Layout, Point, Program, no_rows
from ..support.arrays import Array, Sparse
from .cone_program import ConeProgram
from .objective import pulled_back
from .substitution import Substitution, product

Back = Callable[[Point], tuple[Array, Array]]  # to the flat program's x and y

_HUGE_SHIFT = 1e6  # times the typical constant
_MANY_ROWS = 500


@dataclass(frozen=True)
class Claims:
    """Rows of a cone that hold one variable each, which can therefore be that cone's entry."""

    rows: Array
    columns: Array
    coefficients: Array


def _claims(inner: ConeProgram, A: Sparse) -> Claims:
    """A plain x >= 0 can claim a variable too. A row with a huge constant cannot: x would be lost in rounding."""
    rows, columns, a = single_entries(A)
    constants = np.abs(inner.b[rows] / a)
    sound = np.abs(a) >= 1e-12 * csr.maxima(A.indices, np.abs(A.data), A.shape[1])[columns]
    if constants.max(initial=0.0) > _HUGE_SHIFT:
        sizes = np.abs(inner.b[inner.b != 0])
        sound &= constants <= _HUGE_SHIFT * max(1.0, float(np.quantile(sizes, 0.25, method="lower")))
    signs = (rows >= inner.zero) & (rows < inner.linear) & (constants == 0)
    order = np.concatenate([np.flatnonzero(sound & (rows >= inner.linear)), np.flatnonzero(sound & signs)])
    chosen = np.sort(order[first_of_each(columns[order])])
    return Claims(rows[chosen], columns[chosen], a[chosen])


def choose_shape(inner: ConeProgram, substitution: Substitution, plain: bool) -> "Primal | Dual":
    """The dual, if it has fewer rows than the primal's slacks would make."""
    A, claims = substitution.A, _claims(inner, substitution.A)
    claimed = np.count_nonzero(claims.rows >= inner.linear)
    slacks, equalities = inner.cones.size - claimed, np.count_nonzero(csr.row_lengths(A)[: inner.zero])
    if inner.cones.marks(Triples).any():  # their duals are skewed copies, so the gain has to be clear
        variables = A.shape[1] - np.count_nonzero(inner.cones.marks(SecondOrder))  # a norm's t mostly goes again
        fewer = slacks + equalities > max(4 * variables, _MANY_ROWS)
    else:
        fewer = not claimed or A.shape[1] < slacks + equalities
    if inner.P is None and slacks > claimed / 4 and fewer:
        if not plain:
            substitution.take_out_settled()
        return Dual(inner, substitution)
    return Primal(inner, substitution, claims, plain)


def _remainder(inner: ConeProgram, x0: Array) -> Array:
    """b - A x0, without what is only the rounding of a cancellation."""
    if not x0.any():
        return inner.b
    b = inner.b - inner.A @ x0
    b[np.abs(b) <= 1e-14 * csr.terms_by_row(inner.A, np.abs(x0))] = 0.0
    return b


@dataclass(frozen=True)
class _Gather:
    """A matrix of multiples of another's entries, from frozen places. A place past the last stands for 1."""

    factors: Sparse
    sources: Array

    @classmethod
    def of(cls, rows: Array, columns: Array, sources: Array, factors: Array, shape: tuple[int, int]) -> "_Gather":
        """No entry may be given twice."""
        numbered = csr.from_entries(rows, columns, np.arange(1.0, len(rows) + 1), shape)
        order = numbered.data.astype(np.int64) - 1
        return cls(csr.with_data(numbered, factors[order]), sources[order])

    def from_values(self, values: Array) -> Sparse:
        if not self.sources.size:
            return self.factors
        return csr.with_data(self.factors, self.factors.data * np.append(values, 1.0)[self.sources])


class Primal:
    """The variable is each cone's entries, then the columns that no cone claimed. An unclaimed row ties a slack."""

    def __init__(self, inner: ConeProgram, substitution: Substitution, claims: Claims, plain: bool) -> None:
        self._substitution, self._claims, A = substitution, claims, substitution.A
        self._signs = claims.rows[claims.rows < inner.linear]
        self._conic = np.concatenate([np.arange(inner.linear, len(inner.b)), self._signs])  # each cone entry's row
        free = (np.bincount(claims.columns, minlength=A.shape[1]) == 0).nonzero()[0]
        self._layout = inner.cones.between([], [NonNegative(len(self._signs)), Free(len(free))])
        entry = np.zeros(len(inner.b), int)
        entry[self._conic] = np.arange(len(self._conic))
        # Each remaining variable is `factor` times the entry at `place`, up to a shift.
        self._place, self._factor = np.empty(A.shape[1], int), np.ones(A.shape[1])
        self._place[claims.columns], self._factor[claims.columns] = entry[claims.rows], -1 / claims.coefficients
        self._place[free] = len(self._conic) + np.arange(len(free))
        left = ~substitution.used
        left[claims.rows] = False
        rows = left.nonzero()[0]
        equalities, linear = rows.searchsorted([inner.zero, inner.linear]).tolist()
        zero, self._ineq, tied = rows[:equalities], rows[equalities:linear], rows[linear:]
        self._eq = np.append(zero, tied)
        self._claimed_sides = inner.b[claims.rows]
        self._equalities = self._rows(self._eq, 1.0, entry[tied])
        self._inequalities = self._rows(self._ineq, -1.0, entry[:0])
        self._tidying = Chain([] if plain else [RowsToBounds, RepeatedRows], Context())
        self._load(inner)

    def _rows(self, rows: Array, sign: float, slacks: Array) -> "_Gather":
        """Some rows in the new variable. The last of them get one of the `slacks` each."""
        A = self._substitution.A
        if not rows.size:
            return _Gather(no_rows(self._layout.size)[0], rows)
        lengths = csr.row_lengths(A)[rows]
        entries, numbers = csr.ranges(A.indptr[rows], lengths), np.arange(len(rows))
        row = np.append(numbers.repeat(lengths), numbers[len(rows) - len(slacks) :])
        column = np.append(self._place[A.indices[entries]], slacks)
        factors = np.append(sign * self._factor[A.indices[entries]], np.ones(len(slacks)))
        sources = np.append(entries, np.full(len(slacks), A.nnz))
        return _Gather.of(row, column, sources, factors, (len(rows), self._layout.size))

    def _load(self, inner: ConeProgram) -> None:
        A, self._Q = self._substitution.A, None
        self._A, self._G = self._equalities.from_values(A.data), self._inequalities.from_values(A.data)
        if inner.P is not None:
            M = csr.from_entries(np.arange(A.shape[1]), self._place, self._factor, (A.shape[1], self._layout.size))
            self._Q = pulled_back(inner.P, self._substitution.times(M), self._layout)

    def loaded(self, inner: ConeProgram, substitution: Substitution) -> "Primal | None":
        """For other values on the same pattern, unless they are in the rows that claim the variables."""
        A = substitution.A
        if not np.array_equal(A.data[A.indptr[self._claims.rows]], self._claims.coefficients):
            return None
        other = copy.copy(self)
        other._substitution = substitution
        other._load(inner)
        return other

    def fits(self, inner: ConeProgram) -> bool:
        """Whether the same rows can claim the variables under these constants."""
        if np.array_equal(inner.b[self._claims.rows], self._claimed_sides):
            return True
        return np.array_equal(_claims(inner, self._substitution.A).rows, self._claims.rows)

    def build(self, inner: ConeProgram) -> tuple[Program, Back]:
        substitution, claims, layout = self._substitution, self._claims, self._layout
        b = _remainder(inner, x0 := substitution.shift(inner.b))
        if b[claims.rows].any():
            shift = np.zeros(len(self._place))
            shift[claims.columns] = b[claims.rows] / claims.coefficients
            b = _remainder(inner, x0 := x0 + substitution.times(shift))
        c = np.zeros(layout.size)
        c[self._place] = self._factor * substitution.pulled_back(inner.gradient(x0))
        rows = self._A, b[self._eq], self._G, -b[self._ineq]
        program, steps = self._tidying.through(Program(layout, c, *rows, Q=self._Q, offset=inner.objective(x0)))

        def back(point: Point) -> tuple[Array, Array]:
            for step in reversed(steps):
                point = step.undo(point)
            y = np.zeros(len(b))
            y[self._eq], y[self._ineq], y[self._conic] = -point.y, point.y_ineq, point.s[: len(self._conic)]
            return substitution.times(self._factor * point.x[self._place]) + x0, y

        return program, back


class Dual:
    """An LMI is already in the form that the methods iterate on: the variable is the flat y, and x its multiplier.

    Where a cone is not its own dual, the variable lies in the cone and y is its image in the dual.
    """

    def __init__(self, inner: ConeProgram, substitution: Substitution) -> None:
        self._substitution, self._rows = substitution, np.flatnonzero(~substitution.used)
        zero, linear = self._rows.searchsorted([inner.zero, inner.linear]).tolist()
        self._layout = inner.cones.between([Free(zero), NonNegative(linear - zero)], [])
        self._image, A = _onto_dual(self._layout), substitution.A
        lengths = csr.row_lengths(A)[self._rows]
        entries, shape = csr.ranges(A.indptr[self._rows], lengths), (A.shape[1], len(self._rows))
        columns = np.arange(len(self._rows)).repeat(lengths)
        self._transposed = _Gather.of(A.indices[entries], columns, entries, np.ones(len(entries)), shape)
        self._load()

    def _load(self) -> None:
        A = self._transposed.from_values(self._substitution.A.data)
        self._A = A if self._image is None else product(A, self._image)

    def loaded(self, inner: ConeProgram, substitution: Substitution) -> "Dual":
        other = copy.copy(self)
        other._substitution = substitution
        other._load()
        return other

    def fits(self, inner: ConeProgram) -> bool:
        return self._substitution.serves(inner.c)

    def build(self, inner: ConeProgram) -> tuple[Program, Back]:
        substitution, layout = self._substitution, self._layout
        x0 = substitution.shift(inner.b)
        c, b = _remainder(inner, x0)[self._rows], -substitution.pulled_back(inner.c)
        c = c if self._image is None else csr.transposed_times(self._image, c)
        program = Program(layout, c, self._A, b, *no_rows(layout.size), offset=-inner.objective(x0), dualised=True)

        def back(point: Point) -> tuple[Array, Array]:
            y = np.zeros(len(inner.b))
            y[self._rows] = point.x if self._image is None else self._image @ point.x
            return substitution.times(point.y) + x0, y

        return program, back


def _onto_dual(layout: Layout) -> Sparse | None:
    """The matrix that maps each triple's cone onto its dual, and leaves the rest. None if there are no triples."""
    parts, plain = [], np.ones(layout.size, bool)
    for group in layout.groups:
        if isinstance(group.cone, Triples):
            places, plain[group.where] = group.positions.reshape(-1, 3), False
            parts.append((places[:, :, None], places[:, None], group.cone.onto_dual()))
    if not parts:
        return None
    identity = csr.from_entries(plain.nonzero()[0], plain.nonzero()[0], 1.0, (layout.size,) * 2)
    return sum((csr.from_entries(*part, identity.shape) for part in parts), identity)
