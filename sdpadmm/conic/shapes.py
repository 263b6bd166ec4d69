"""The two shapes in which a flat cone program can be stated as a `Program`: `Primal`, or as the `Dual` of an LMI.

Throughout, `inner` is the flat program after its Hermitian blocks have been recovered.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cones import Free, NonNegative, SecondOrder
from ..cones.triples import Triples
from ..linalg import csr
from ..linalg.cancellation import Sums
from ..linalg.rows import first_of_each, single_entries
from ..prepare.presolve import RepeatedRows, RowsToBounds
from ..prepare.step import Chain, Context, Step
from ..program import Layout, Point, Program, no_rows
from ..support.arrays import Array, Sparse, reciprocal
from ..support.cached import cached_property
from ..support.records import replace
from .cone_program import ConeProgram
from .objective import pulled_back
from .substitution import Substitution, product

_HUGE_SHIFT = 1e6  # a row whose constant is over this many times the typical one cannot claim a variable
_MANY_ROWS = 500  # with exponential or power cones, the dual is chosen only if the primal has more rows than this


@dataclass(frozen=True)
class Claims:
    """The rows b - a x of cones that each have a single variable x, which the cone's entry can therefore replace.

    Such a row is said to claim its variable. The arrays have each claim's row, its variable and its coefficient a.
    """

    rows: Array
    columns: Array
    coefficients: Array


def _claims(inner: ConeProgram, A: Sparse) -> Claims:
    """Return the rows of A that claim a variable, at most one for each variable.

    A plain x >= 0 can claim a variable that no other cone does. A row with a huge constant cannot, as x would be lost
    in rounding, and nor can one whose coefficient is negligible in its column.
    """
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
    """Return the shape in which to solve: `Dual` if that has fewer equalities, and otherwise `Primal`.

    The primal needs an equality for each cone entry that claims no variable, and the dual one for each variable. The
    dual is taken only if there is no quadratic term, and enough entries are unclaimed. Unless `plain`, choosing it also
    eliminates more variables in `substitution`.
    """
    A, claims = substitution.A, _claims(inner, substitution.A)
    claimed = np.count_nonzero(claims.rows >= inner.linear)
    slacks, equalities = inner.cones.size - claimed, np.count_nonzero(csr.row_lengths(A)[: inner.zero])
    if inner.cones.marks(Triples).any():  # these cones are not self-dual, so the gain has to be clear
        variables = A.shape[1] - np.count_nonzero(inner.cones.marks(SecondOrder))  # a norm's t is mostly removed
        fewer = slacks + equalities > max(4 * variables, _MANY_ROWS)
    else:
        fewer = not claimed or A.shape[1] < slacks + equalities
    if inner.P is None and slacks > claimed / 4 and fewer:
        if not plain:
            substitution.take_out_settled()
        return Dual(inner, substitution)
    return Primal(inner, substitution, claims, plain)


@dataclass(frozen=True)
class Built:
    """The `program` that a shape builds for one set of constants, with the shift x0 of the flat variables.

    `steps` are the presolve steps that have turned its rows into bounds, and dropped repeated ones.
    """

    program: Program
    x0: Array
    steps: Sequence[Step] = ()

    def untidied(self, point: Point) -> Point:
        """Undo the presolve `steps` on a point, so that it has a multiplier for each row that the shape made."""
        for step in reversed(self.steps):
            point = step.undo(point)
        return point


@dataclass(frozen=True)
class _Gather:
    """A recipe for a sparse matrix whose entries are fixed multiples of entries of another matrix.

    Its k-th stored entry is `factors.data[k]` times the other's stored entry number `sources[k]`. A number just past
    the last entry stands for the value 1.
    """

    factors: Sparse
    sources: Array

    @classmethod
    def of(cls, rows: Array, columns: Array, sources: Array, factors: Array, shape: tuple[int, int]) -> "_Gather":
        """Return the recipe that has factors[k] * values[sources[k]] at (rows[k], columns[k]), where no
        place repeats.
        """
        numbered = csr.from_entries(rows, columns, np.arange(1.0, len(rows) + 1), shape)
        order = numbered.data.astype(np.int64) - 1
        return cls(csr.with_data(numbered, factors[order]), sources[order])

    def from_values(self, values: Array) -> Sparse:
        """Return the matrix for these stored `values` of the other matrix."""
        if not self.sources.size:
            return self.factors
        return csr.with_data(self.factors, self.factors.data * np.append(values, 1.0)[self.sources])


class Primal:
    """The shape in which the variable is the entries of the flat cones, followed by the unclaimed flat variables.

    Each claimed variable is replaced by its cone entry (see `Claims`). A cone's row that claims none becomes an
    equality, with that entry as its slack.
    """

    def __init__(self, inner: ConeProgram, substitution: Substitution, claims: Claims, plain: bool) -> None:
        self.substitution, self._claims, A = substitution, claims, substitution.A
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
        self._claimed_sides, self._curved = inner.b[claims.rows], inner.cones.size
        self._equalities = self._rows(self._eq, 1.0, entry[tied])
        self._inequalities = self._rows(self._ineq, -1.0, entry[:0])
        self._tidying = Chain([] if plain else [RowsToBounds, RepeatedRows], Context())
        self._load(inner)

    def _rows(self, rows: Array, sign: float, slacks: Array) -> "_Gather":
        """Return the recipe for `sign` times these flat rows in the new variable.

        The last len(`slacks`) rows also get a coefficient of 1 at their position in `slacks`.
        """
        A = self.substitution.A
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
        """Compute the program's matrices A, G and Q from the present values of the flat matrices."""
        A, self._Q = self.substitution.A, None
        self._A, self._G = self._equalities.from_values(A.data), self._inequalities.from_values(A.data)
        if inner.P is not None:
            M = csr.from_entries(np.arange(A.shape[1]), self._place, self._factor, (A.shape[1], self._layout.size))
            self._Q = pulled_back(inner.P, self.substitution.times(M), self._layout)

    def loaded(self, inner: ConeProgram, substitution: Substitution) -> "Primal | None":
        """Return this shape for other values on the same pattern, or None if a claiming row's coefficient
        has changed.
        """
        A = substitution.A
        if not np.array_equal(A.data[A.indptr[self._claims.rows]], self._claims.coefficients):
            return None
        other = copy.copy(self)
        other.substitution = substitution
        other._load(inner)
        return other

    def fits(self, inner: ConeProgram) -> bool:
        """Return whether the same rows still claim the variables, given the constants of `inner`."""
        if np.array_equal(inner.b[self._claims.rows], self._claimed_sides):
            return True
        return np.array_equal(_claims(inner, self.substitution.A).rows, self._claims.rows)

    def shift(self, b: Sums) -> tuple[Array, Sums]:
        """Return the x0 at which the substituted rows and the claimed ones have no constant left, and b - A x0."""
        substitution, claims = self.substitution, self._claims
        x0, b = substitution.shift(b)
        if not b.values[claims.rows].any():
            return x0, b
        offset = b.solved(claims.rows, claims.coefficients, claims.columns, len(self._place))
        return x0 + substitution.times(offset.values), b.minus(substitution.A, offset)

    def build(self, inner: ConeProgram) -> Built:
        """Return the program for the vectors b and c of `inner`, after the presolve of its rows."""
        (x0, (b, _)), layout = self.shift(Sums.of(inner.b)), self._layout
        c = np.zeros(layout.size)
        c[self._place] = self._factor * self.substitution.pulled_back(inner.gradient(x0))
        rows = self._A, b[self._eq], self._G, -b[self._ineq]
        program, steps = self._tidying.through(Program(layout, c, *rows, Q=self._Q, offset=inner.objective(x0)))
        return Built(program, x0, steps)

    def variables(self, point: Point) -> Array:
        """Return the variables that the substitution has left, without their shift."""
        return self._factor * point.x[self._place]

    def multipliers(self, point: Point) -> Array:
        """Return the flat y, with zeros for the rows that the substitution has used up."""
        y = np.zeros(len(self.substitution.used))
        y[self._eq], y[self._ineq], y[self._conic] = -point.y, point.y_ineq, point.s[: len(self._conic)]
        return y

    def slacks(self, point: Point) -> Array:
        """Return the flat slack b - A x in the rows of the non-polyhedral cones, which is the start of the
        point's x.
        """
        return point.x[: self._curved]

    def placed(self, of_rows: Array, of_variables: Array, built: Built, point: Point) -> Point:
        """Map the uncertainties of the flat constants and of the remaining variables' costs to a built program.

        The result is as `Original.uncertainty` describes it for `point`. Presolve turns rows into bounds, and keeps one
        of several parallel rows. So a row's uncertainty, relative to its norm, is multiplied into its multiplier and
        carried through those steps with it, and is then divided out again.
        """
        program, own, x = built.program, built.untidied(point), np.zeros(self._layout.size)
        x[self._place] = np.abs(self._factor) * of_variables
        y = own.y * of_rows[self._eq] / _norms(self._A)
        weighted = replace(own, y=y, y_ineq=own.y_ineq * of_rows[self._ineq] / _norms(self._G))
        for step in built.steps:
            weighted = step.apply(weighted)
        pairs = (weighted.z, point.z), (weighted.y, point.y), (weighted.y_ineq, point.y_ineq)
        z, y, y_ineq = (np.abs(product * reciprocal(multipliers)) for product, multipliers in pairs)
        return Point(x, 0 * x, z, y * _norms(program.A), y_ineq * _norms(program.G))


def _norms(A: Sparse) -> Array:
    """Return the norm of each row, with 1 for an empty row."""
    return csr.row_norms(A) + (csr.row_lengths(A) == 0)


class Dual:
    """The shape for an LMI: the program's variable is the flat y, and the flat x is the multiplier of its equalities.

    That is already the form that the methods iterate on. Where a cone is not its own dual, the variable lies in the
    cone and y is its image in the dual.
    """

    def __init__(self, inner: ConeProgram, substitution: Substitution) -> None:
        self.substitution, self._rows = substitution, np.flatnonzero(~substitution.used)
        zero, linear = self._rows.searchsorted([inner.zero, inner.linear]).tolist()
        self._layout = inner.cones.between([Free(zero), NonNegative(linear - zero)], [])
        self._image, self._linear, A = _onto_dual(self._layout), linear, substitution.A
        lengths = csr.row_lengths(A)[self._rows]
        entries, shape = csr.ranges(A.indptr[self._rows], lengths), (A.shape[1], len(self._rows))
        columns = np.arange(len(self._rows)).repeat(lengths)
        self._transposed = _Gather.of(A.indices[entries], columns, entries, np.ones(len(entries)), shape)
        self._load()

    def _load(self) -> None:
        """Compute the program's A, the transpose of the flat rows that remain, from their present values."""
        A = self._transposed.from_values(self.substitution.A.data)
        self._A = A if self._image is None else product(A, self._image)

    def loaded(self, inner: ConeProgram, substitution: Substitution) -> "Dual":
        """Return this shape for other values on the same pattern."""
        other = copy.copy(self)
        other.substitution = substitution
        other._load()
        return other

    def fits(self, inner: ConeProgram) -> bool:
        """Return whether the variables that were eliminated for having no cost have none in `inner` either."""
        return self.substitution.serves(inner.c)

    def shift(self, b: Sums) -> tuple[Array, Sums]:
        """Return the x0 at which the substituted rows have no constant left, and b - A x0."""
        return self.substitution.shift(b)

    def build(self, inner: ConeProgram) -> Built:
        """Return the dualised program for the vectors of `inner`: the flat b gives its cost, and -c its right-hand
        side.
        """
        (x0, (c, _)), layout = self.shift(Sums.of(inner.b)), self._layout
        c = c[self._rows] if self._image is None else csr.transposed_times(self._image, c[self._rows])
        rows = self._A, -self.substitution.pulled_back(inner.c), *no_rows(layout.size)
        return Built(Program(layout, c, *rows, offset=-inner.objective(x0), dualised=True), x0)

    def variables(self, point: Point) -> Array:
        """Return the flat variables that the substitution has left, without their shift. They are the point's y."""
        return point.y

    def multipliers(self, point: Point) -> Array:
        """Return the flat y from the point's x, with zeros for the rows that the substitution has used up."""
        y = np.zeros(len(self.substitution.used))
        y[self._rows] = point.x if self._image is None else self._image @ point.x
        return y

    def slacks(self, point: Point) -> Array:
        """Return the flat slack b - A x in the rows of the non-polyhedral cones, from the point's s."""
        s = point.s if self._inverse_image is None else csr.transposed_times(self._inverse_image, point.s)
        return s[self._linear :]

    def placed(self, of_rows: Array, of_variables: Array, built: Built, point: Point) -> Point:
        """Map the uncertainties of the flat constants and costs to the program's cost (x) and right-hand side (y).

        The result is as `Original.uncertainty` describes it.
        """
        x = of_rows[self._rows] if self._image is None else csr.terms_by_column(self._image, of_rows[self._rows])
        return Point(x, 0 * x, 0 * x, of_variables, point.y_ineq)

    @cached_property
    def _inverse_image(self) -> Sparse | None:
        return _onto_dual(self._layout, inverse=True)


def _onto_dual(layout: Layout, *, inverse: bool = False) -> Sparse | None:
    """Return the matrix that maps each exponential or power cone onto its dual, or the inverse of that matrix.

    It is the identity on other blocks. Returns None if there are no such cones.
    """
    parts, plain = [], np.ones(layout.size, bool)
    for group in layout.groups:
        if isinstance(group.cone, Triples):
            places, plain[group.where] = group.positions.reshape(-1, 3), False
            blocks = group.cone.onto_dual()
            parts.append((places[:, :, None], places[:, None], np.linalg.inv(blocks) if inverse else blocks))
    if not parts:
        return None
    identity = csr.from_entries(plain.nonzero()[0], plain.nonzero()[0], 1.0, (layout.size,) * 2)
    return sum((csr.from_entries(*part, identity.shape) for part in parts), identity)
