"""The subspace L of a moment problem, and the way back to the program, whether its variable is M or Y."""

from typing import TypeAlias

import numpy as np
import scipy.linalg

from ....cones import PSD, Free
from ....linalg import csr, packing
from ....linalg.cache import FactorCache
from ....linalg.classes import Classes
from ....linalg.gram import Gram
from ....linalg.panel import Multiplier, Outer
from ....program import Layout, Point, Program, no_rows
from ....support.arrays import Array, Sparse, reciprocal
from ....support.cached import cached_property

_LEAST_ORDER = 30  # on a smaller block, even many sweeps cost little
_TIED = 0.2  # at least this fraction of the entries must be tied to an earlier one of their class
_OTHER_ROWS = 2  # besides the classes there may be this many rows per unit of the order, as they get a dense inverse


class Moments:
    """The subspace L = {B t: E t = 0} of packed matrices of some `order`, with the points M₀ and Y₀ of least norm.

    B has an orthonormal column for each class of entries, which is one moment, and at most one entry in each row.
    """

    def __init__(self, order: int, B: Sparse, E: Sparse, M: Array, Y: Array) -> None:
        """Normalise the columns of B and the rows of E. M and Y are any points of the two affine sets."""
        self.order, self.columns = order, csr.column_sums(B, B.data**2) ** -0.5
        self.B, E = csr.rescaled(B, columns=self.columns), csr.rescaled(E, columns=self.columns)
        self.rows = reciprocal(csr.row_norms(E))
        self.E = csr.rescaled(E, self.rows)
        self._B, self._E = Multiplier(self.B), Multiplier(self.E)
        self._inverse = scipy.linalg.pinvh(Outer(self.E)(), rtol=1e-12) if E.shape[0] else np.zeros((0, 0))
        self.M0, self.Y0 = M - self.along(M), self.along(Y)

    def scaled(self, d: Array) -> "Moments":
        """Return the same problem in the matrices D⁻¹ M D⁻¹ and D Y D, for D = Diag(d)."""
        factors = PSD(self.order).outer(d[None])[0]
        return Moments(self.order, csr.rescaled(self.B, 1 / factors), self.E, self.M0 / factors, self.Y0 * factors)

    def multipliers(self, t: Array) -> Array:
        """Return the λ for which E'λ is nearest to t."""
        return self._inverse @ self._E.times(t)

    def within(self, t: Array) -> Array:
        """Return the projection of t on the null space of E."""
        return t - self._E.transposed_times(self.multipliers(t))

    def lifted(self, t: Array) -> Array:
        """Return the packed matrix of L that is nearest to B t."""
        return self._B.times(self.within(t))

    def along(self, v: Array) -> Array:
        """Return the projection of a packed matrix on L."""
        return self.lifted(self._B.transposed_times(v))

    def inner_products(self, sums: Array | Sparse) -> Array:
        """Return the Gram matrix of the projections on L of some matrices V, from their B'V as the rows of `sums`."""
        across = sums @ self.E.T
        if isinstance(sums, np.ndarray):
            return sums @ sums.T - across @ self._inverse @ across.T
        return Outer(sums)() - across @ (across @ self._inverse).T

    @cached_property
    def _by_entry(self) -> tuple[Sparse, Array]:
        """Return a matrix whose row i lists the class of each entry (i, j), and B's columns at those entries."""
        n, filled = self.order, csr.row_lengths(self.B) > 0
        classes, values = np.zeros(len(filled), np.intc), np.zeros(len(filled))
        classes[filled], values[filled] = self.B.indices, self.B.data
        classes, values = classes[packing.position(n, *np.ogrid[:n, :n])], packing.unpack(values, n)
        return csr.from_lengths(values.ravel(), classes.ravel(), np.full(n, n), self.B.shape[1]), values

    def tangent(self, v: Array) -> Sparse:
        """Return the T with T t = (B t) v, where B t is read as a matrix. So T'u is B' times (uv' + vu') / 2."""
        pattern, values = self._by_entry
        return csr.with_data(pattern, (values * v).ravel())

    @cached_property
    def for_the_certificate(self) -> Program:
        """Return the program that minimises <M₀, Y> over the PSD Y in Y₀ + L^⊥, which are those with B'Y + E'λ = B'Y₀.

        Its variables are Y and λ, and its dual slack is M.
        """
        count = self.E.shape[0]
        layout = Layout([PSD(self.order), *[Free(count)] * bool(count)])
        A, b = csr.transposed(csr.stacked(self.B, self.E)), self._B.transposed_times(self.Y0)
        return Program(layout, np.pad(self.M0, (0, count)), A, b, *no_rows(layout.size))


class AsMoments:
    """A program in the moment form: its variable is M, and most of its rows tie two entries."""

    def __init__(self, program: Program, classes: Classes, cache: FactorCache) -> None:
        """Keep a program of one block, with the `classes` of its rows. `cache` may hold their factorisation."""
        self._program, self._classes, self._gram = program, classes, Gram(program.A, cache)
        self.order = int(program.layout.orders.max())

    @cached_property
    def moments(self) -> Moments:
        """Return L, which is the null space of the rows, with M₀ and Y₀."""
        program, classes = self._program, self._classes
        return Moments(self.order, classes.basis, classes.E, program.A.T @ self._gram.solve(program.b), program.c)

    def matrix(self, point: Point) -> Array:
        """Return the packed M of a point of the program."""
        return point.x

    def point(self, M: Array, Y: Array) -> Point:
        """Return the point with X = M and S = Y, and with the multipliers y that fit C - Y best."""
        y = self._gram.solve(self._program.A @ (self._program.c - Y))
        return Point(M, Y, np.zeros(len(M)), y, np.zeros(0))


class AsSquares:
    """A program in the sum-of-squares form: its variables are Y and some free ones, and each row sums a class of Y."""

    def __init__(self, program: Program, span: slice) -> None:
        """Keep a program whose only matrix block is at this `span` of its variable."""
        self._program, self._span, self.order = program, span, int(program.layout.orders.max())
        columns = csr.transposed(program.A)
        self._B, self._E = columns[span], csr.take_rows(columns, program.layout.free)
        self.squares = csr.column_sums(self._B, self._B.data**2)  # of each row's entries in Y

    @cached_property
    def moments(self) -> Moments:
        """Return L, which holds the A*y that vanish on the free variables, with M₀ and Y₀."""
        program, B, E = self._program, self._B, self._E
        y0 = E.T @ np.linalg.lstsq(Outer(E)(), program.c[program.layout.free])[0]
        return Moments(self.order, B, E, program.c[self._span] - B @ y0, B @ (program.b / self.squares))

    def matrix(self, point: Point) -> Array:
        """Return the packed M of a point of the program."""
        return point.s[self._span]

    def point(self, M: Array, Y: Array) -> Point:
        """Return the point with X = Y and S = M, and with the free variables and the multipliers that fit them best."""
        program, moments, B = self._program, self.moments, self._B
        x, s = np.zeros((2, program.size))
        x[self._span], s[self._span] = Y, M
        x[program.layout.free] = moments.multipliers((program.b - B.T @ Y) * moments.columns) * moments.rows
        return Point(x, s, np.zeros(len(x)), B.T @ (program.c[self._span] - M) / self.squares, np.zeros(0))


Reading: TypeAlias = AsMoments | AsSquares


def read(program: Program, cache: FactorCache) -> Reading | None:
    """Return a program as a moment problem in one of the two forms, or None if it is neither.

    It must have one real matrix block, and no constraints but equalities. `cache` holds factorisations.
    """
    layout, A = program.layout, program.A
    block = int(layout.orders.argmax())
    cone, span = layout.cones[block], layout.span(block)
    if not isinstance(cone, PSD) or cone.order < _LEAST_ORDER or cone.dim + len(layout.free) < layout.size:
        return None
    if program.bounded or program.Q is not None or len(program.h) or program.faces or A.nnz < _TIED * cone.dim:
        return None
    counts = np.bincount(A.indices, minlength=layout.size)[span]
    if counts.max() == 1 and counts.sum() - len(program.b) >= _TIED * cone.dim:
        reading = AsSquares(program, span)
        return reading if len(layout.free) <= _OTHER_ROWS * cone.order and reading.squares.all() else None
    if layout.free.size or np.count_nonzero(csr.row_lengths(A) == 2) < _TIED * cone.dim:
        return None
    usable = (classes := Classes(A)).sound and len(classes.others) <= _OTHER_ROWS * cone.order
    return AsMoments(program, classes, cache) if usable else None
