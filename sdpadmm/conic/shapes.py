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
    """Find the cone entries b_i - a x_j that have a single variable, and so can replace x_j as a variable.

    Returns their rows, columns and coefficients a, with at most one row for each variable. A is the matrix of the cone
    program `inner` after the elimination of auxiliary variables. A sign constraint on x_j is chosen only if x_j has no
    such entry in another cone. A row is passed over if b_i / a is huge, as x_j would be lost in rounding, or if a is
    negligible in its column.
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
    """Decide whether to solve the cone program `inner` in primal form or through its dual, and return that restatement.

    `substitution` has eliminated the program's auxiliary variables. The primal form needs an equality for each cone
    entry that is not simply a variable, and the dual form needs one for each variable. The dual is taken if there is no
    quadratic term, over a fifth of the cone entries need an equality, and either the dual has fewer equalities or no
    cone entry is a variable. With exponential or power cones the dual must have far fewer.

    `plain` turns off further presolve. Without it, the primal form turns rows into bounds and drops repeated rows, and
    the dual form eliminates more variables, which changes `substitution` in place.
    """
    A, claims = substitution.A, _claims(inner, substitution.A)
    claimed = np.count_nonzero(claims.rows >= inner.linear)
    slacks, equalities = inner.cones.size - claimed, np.count_nonzero(csr.row_lengths(A)[: inner.zero])
    if inner.cones.marks(Triples).any():  # these cones are not self-dual, so the gain has to be clear
        variables = A.shape[1] - np.count_nonzero(inner.cones.marks(SecondOrder))  # t in |u| <= t is often removed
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
        """Map a primal-dual point back through presolve, which turned rows into bounds and dropped repeated rows.

        The result has a multiplier for each row of the program as it was before that presolve.
        """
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
        """Return a recipe for refilling a sparse matrix of this `shape` from any vector `values`.

        The matrix has factors[k] * values[sources[k]] at (rows[k], columns[k]). No position may repeat.
        """
        numbered = csr.from_entries(rows, columns, np.arange(1.0, len(rows) + 1), shape)
        order = numbered.data.astype(np.int64) - 1
        return cls(csr.with_data(numbered, factors[order]), sources[order])

    def from_values(self, values: Array) -> Sparse:
        """Return a sparse matrix on a fixed pattern, whose nonzeros are preset multiples of entries of `values`.

        `values` is the array of nonzeros of the matrix from which this one is derived.
        """
        if not self.sources.size:
            return self.factors
        return csr.with_data(self.factors, self.factors.data * np.append(values, [1.0])[self.sources])


class Primal:
    """The shape in which the variable is the entries of the flat cones, followed by the unclaimed flat variables.

    Each claimed variable is replaced by its cone entry (see `Claims`). A cone's row that claims none becomes an
    equality, with that entry as its slack.
    """

    def __init__(self, inner: ConeProgram, substitution: Substitution, claims: Claims, plain: bool) -> None:
        """Restate the cone program `inner`, with b - A x in cones, so that the cones' entries are the variables.

        `substitution` has eliminated the program's auxiliary variables. `claims` lists cone entries b_i - a x_j, each
        of which replaces its one variable x_j. Each other cone entry is tied to x by an equality, and the variables
        that are left are free. With `plain`, no row will be turned into a bound or dropped as a repeat.
        """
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
        """Return a recipe for `sign` times these `rows` of the cone program's A, in the solver's variables.

        The recipe builds that sparse matrix from the array of A's nonzeros, so it can be reused when their values
        change. The last len(`slacks`) rows also get a coefficient of 1 for a slack variable, in the columns `slacks`.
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
        """Compute the solver's matrices of equalities A, inequalities G and quadratic cost Q from the present data.

        A and G come from the cone program's constraint matrix after the elimination of variables, and Q from `inner.P`.
        """
        A, self._Q = self.substitution.A, None
        self._A, self._G = self._equalities.from_values(A.data), self._inequalities.from_values(A.data)
        if inner.P is not None:
            M = csr.from_entries(np.arange(A.shape[1]), self._place, self._factor, (A.shape[1], self._layout.size))
            self._Q = pulled_back(inner.P, self.substitution.times(M), self._layout)

    def loaded(self, inner: ConeProgram, substitution: Substitution) -> "Primal | None":
        """Return a copy of this primal restatement for a cone program `inner` with the same pattern but new values.

        `substitution` is the elimination of its auxiliary variables. Returns None if the coefficient a has changed in a
        cone entry b - a x_j that replaces x_j as a variable.
        """
        A = substitution.A
        if not np.array_equal(A.data[A.indptr[self._claims.rows]], self._claims.coefficients):
            return None
        other = copy.copy(self)
        other.substitution = substitution
        other._load(inner)
        return other

    def fits(self, inner: ConeProgram) -> bool:
        """Return whether this primal restatement is still valid for the right-hand side b of the cone program `inner`.

        It is if the same cone entries b_i - a x_j would be chosen to replace their variables x_j. A huge b_i rules one
        out.
        """
        if np.array_equal(inner.b[self._claims.rows], self._claimed_sides):
            return True
        return np.array_equal(_claims(inner, self.substitution.A).rows, self._claims.rows)

    def shift(self, b: Sums) -> tuple[Array, Sums]:
        """Return the origin x0 for the change of a cone program's variables, and the new right-hand side b - A x0.

        b - A x0 is zero in each row that was solved to eliminate a variable, and in each cone entry that replaces a
        variable. The old and the new right-hand side are `Sums`: values with the total magnitudes of their terms, which
        bound their rounding errors.
        """
        substitution, claims = self.substitution, self._claims
        x0, b = substitution.shift(b)
        if not b.values[claims.rows].any():
            return x0, b
        offset = b.solved(claims.rows, claims.coefficients, claims.columns, len(self._place))
        return x0 + substitution.times(offset.values), b.minus(substitution.A, offset)

    def build(self, inner: ConeProgram) -> Built:
        """Return the solver's program, with the cone entries as variables, for the b and c of the cone program `inner`.

        The result also has the shift x0 of the original variables, and any presolve steps that were applied to the
        rows.
        """
        (x0, (b, _)), layout = self.shift(Sums.of(inner.b)), self._layout
        c = np.zeros(layout.size)
        c[self._place] = self._factor * self.substitution.pulled_back(inner.gradient(x0))
        rows = self._A, b[self._eq], self._G, -b[self._ineq]
        program, steps = self._tidying.through(Program(layout, c, *rows, Q=self._Q, offset=inner.objective(x0)))
        return Built(program, x0, steps)

    def variables(self, point: Point) -> Array:
        """Return the original cone program's variables ξ that were not eliminated, from the solver's point.

        Each is a multiple of one entry of `point.x`. All the original variables follow as T ξ + x0, where the matrix T
        and the shift x0 undo the elimination.
        """
        return self._factor * point.x[self._place]

    def multipliers(self, point: Point) -> Array:
        """Return the multiplier of each row of the original cone program, from a point of the solver's primal form.

        Rows that were solved to eliminate a variable get zeros, which the caller fills in.
        """
        y = np.zeros(len(self.substitution.used))
        y[self._eq], y[self._ineq], y[self._conic] = -point.y, point.y_ineq, point.s[: len(self._conic)]
        return y

    def slacks(self, point: Point) -> Array:
        """Return the original cone program's slack b - A x in its non-polyhedral cones, from the solver's point.

        In the primal form these slacks are the first entries of the solver's variable.
        """
        return point.x[: self._curved]

    def placed(self, of_rows: Array, of_variables: Array, built: Built, point: Point) -> Point:
        """Return how far each cost, bound and right-hand side of the solver's program may be off through rounding.

        `of_rows` bounds that error for each right-hand side of the original cone program, and `of_variables` for the
        cost of each of its variables that was not eliminated. `built` has the solver's program and its presolve steps,
        and `point` is a primal-dual point of it. In the result, x has the errors of the costs, z those of the bounds,
        and y and y_ineq those of the right-hand sides. The last three are zero where `point` has a zero multiplier.

        Presolve turns rows into bounds, and keeps one of several parallel rows. So a row's error, relative to its norm,
        is multiplied into its multiplier and carried through those steps with it, and the multiplier is then divided
        out again.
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
        """Restate the cone program `inner`, with b - A x in cones, as its dual, which has the constraints A'y = -c.

        `substitution` has eliminated its auxiliary variables. The rows that were solved for those get no entry in y.
        """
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
        """Compute the equality matrix of the dual problem, A', from the present values of the cone program's A.

        Rows of A that were solved to eliminate a variable are left out. For exponential and power cones, A' is
        multiplied by the map from the cone onto its dual.
        """
        A = self._transposed.from_values(self.substitution.A.data)
        self._A = A if self._image is None else product(A, self._image)

    def loaded(self, inner: ConeProgram, substitution: Substitution) -> "Dual":
        """Return a copy of this dual restatement for a cone program with the same pattern but new values.

        The new constraint matrix is read from `substitution`, the elimination of auxiliary variables. `inner` is
        ignored.
        """
        other = copy.copy(self)
        other.substitution = substitution
        other._load()
        return other

    def fits(self, inner: ConeProgram) -> bool:
        """Return whether this dual restatement is still valid for the cost c of the cone program `inner`.

        If a variable was eliminated because it had no cost, then all the costs that were zero must still be zero.
        """
        return self.substitution.serves(inner.c)

    def shift(self, b: Sums) -> tuple[Array, Sums]:
        """Return the origin x0 for the change of a cone program's variables, and the new right-hand side b - A x0.

        b - A x0 is zero in each row that was solved to eliminate a variable. The old and the new right-hand side are
        `Sums`: values with the total magnitudes of their terms, which bound their rounding errors.
        """
        return self.substitution.shift(b)

    def build(self, inner: ConeProgram) -> Built:
        """Return the dual of the cone program `inner`: minimise b'y with A'y = -c and y in the dual cones.

        A, b and c are the data after some variables were eliminated, by writing x = T ξ + x0 in the remaining variables
        ξ. The result also has that x0.
        """
        (x0, (c, _)), layout = self.shift(Sums.of(inner.b)), self._layout
        c = c[self._rows] if self._image is None else csr.transposed_times(self._image, c[self._rows])
        rows = self._A, -self.substitution.pulled_back(inner.c), *no_rows(layout.size)
        return Built(Program(layout, c, *rows, offset=-inner.objective(x0), dualised=True), x0)

    def variables(self, point: Point) -> Array:
        """Return the original cone program's variables ξ that were not eliminated, from a point of its dual.

        They are the multipliers `point.y` of the dual's equalities. All the original variables follow as T ξ + x0,
        where the matrix T and the shift x0 undo the elimination.
        """
        return point.y

    def multipliers(self, point: Point) -> Array:
        """Return the multiplier of each row of the original cone program, from the variable `point.x` of its dual.

        Rows that were solved to eliminate a variable get zeros, which the caller fills in.
        """
        y = np.zeros(len(self.substitution.used))
        y[self._rows] = point.x if self._image is None else self._image @ point.x
        return y

    def slacks(self, point: Point) -> Array:
        """Return the original cone program's slack b - A x in its non-polyhedral cones, from a point of its dual.

        It is the dual slack `point.s`, after a linear map in the cones that are not self-dual.
        """
        s = point.s if self._inverse_image is None else csr.transposed_times(self._inverse_image, point.s)
        return s[self._linear :]

    def placed(self, of_rows: Array, of_variables: Array, built: Built, point: Point) -> Point:
        """Return how far each cost and right-hand side of the dualised program may be off through rounding.

        In the result, x has the errors of the costs, and y those of the right-hand sides. Dualising swaps the two. So x
        comes from `of_rows`, which bounds the error in each right-hand side of the original cone program. And y is
        `of_variables`, which bounds the error in the cost of each original variable that was not eliminated. `built` is
        ignored, and `point` supplies only an empty y_ineq, as there are no inequalities.
        """
        x = of_rows[self._rows] if self._image is None else csr.terms_by_column(self._image, of_rows[self._rows])
        return Point(x, 0 * x, 0 * x, of_variables, point.y_ineq)

    @cached_property
    def _inverse_image(self) -> Sparse | None:
        """The matrix that maps the dual of each exponential or power cone back onto that cone.

        It is the identity on the other blocks, and None if there are no such cones.
        """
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
