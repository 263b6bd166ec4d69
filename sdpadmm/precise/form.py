"""The standard form on which the methods work, and the way back from its points.

    minimise c'y            with S = F0 + F y PSD, and e + E y = 0;
    maximise -<F0, X> - e'f with F*X + E'f = c, and X PSD.

The columns of (F; E) are independent, and so are the rows of E.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..certify.conic_program import starts_of
from ..exact.rationals import Rationals, Table, logs
from ..linalg import csr, packing
from ..support import memory
from ..support.arrays import Array
from .balance import balancing
from .digits import Arithmetic, Digits, SparseDigits
from .rank import clearly_independent, independent
from .sides import Answer, Lmi, Side, marks
from .space import Space, padded_orders

_BYTES_PER_PAIR = 40.0  # of unknowns, in the dense matrices of either method
_LONGEST_TAIL = 11  # of a second-order cone that becomes one matrix. A longer one is split into a tree of such cones


class Point(NamedTuple):
    """A point of the standard form. S is in the cone, and may differ from F0 + F y."""

    y: Digits
    S: Digits
    X: Digits
    f: Digits


class _Matrices:
    """A collector of the matrices that must be PSD. Each of their entries is plus or minus one row of an LMI.

    Further rows may be added after the LMI's own, each with further unknowns. The first of them is the constant 1.
    """

    def __init__(self, lmi: Lmi) -> None:
        """Begin with no matrix."""
        self.one, self.rows, self.unknowns = lmi.size + 1, lmi.size + 2, lmi.count
        self.terms: list[tuple[Any, Any, Any]] = [(self.one, 0, 1)]
        self.orders, self.entries, self.second_order = list[int](), list[Array](), list[Array]()

    def add(self, order: int, i: Any, j: Any, sources: Any, sign: int = 1) -> None:
        """Add a matrix for each line of `sources`, which has the rows that are its entries (i, j)."""
        numbers = len(self.orders) + np.arange(len(sources))[:, None]
        self.entries.append(np.reshape(np.broadcast_arrays(numbers, i, j, sources, sign), (5, -1)))
        self.orders += [order] * len(sources)

    def row(self, *terms: tuple[int, int]) -> int:
        """Add a row with these terms (column, value), and return its number."""
        self.terms += [(self.rows, *term) for term in terms]
        self.rows += 1
        return self.rows - 1

    def unknown(self) -> int:
        """Add an unknown with no cost, and return its column."""
        self.unknowns += 1
        return self.unknowns

    def add_second_order(self, head: int, tail: Array) -> None:
        """Add t >= ‖w‖, which holds if [[t, w'], [w, tI]] is PSD. Pieces of a long w get bounds on their own norms."""
        while len(tail) > _LONGEST_TAIL:
            pieces = np.array_split(tail, math.ceil(len(tail) / _LONGEST_TAIL))
            tail = np.array([self.row((self.unknown(), 1)) for _ in pieces])
            for bound, piece in zip(tail.tolist(), pieces, strict=True):
                self.add_second_order(bound, piece)
        k = np.arange(len(tail) + 1)
        self.add(len(k), np.append(k, 0 * k[1:]), np.append(k, k[1:]), [np.append(0 * k + head, tail)])


def _matrices_of(lmi: Lmi) -> _Matrices:
    """Return the matrices for all the cones of an LMI, except its equations."""
    matrices, starts, alike = _Matrices(lmi), starts_of(lmi.blocks).tolist(), dict[int, list[int]]()
    matrices.add(1, 0, 0, np.flatnonzero(marks(lmi.blocks, "nonneg"))[:, None])
    for start, (name, size) in zip(starts, lmi.blocks, strict=False):
        if name == "psd":
            alike.setdefault(size, []).append(start)
        elif name == "soc":
            matrices.add_second_order(start, start + np.arange(1, size))
            matrices.second_order.append(start + np.arange(size))
    for n, firsts in alike.items():
        matrices.add(n, *np.triu_indices(n), np.add.outer(firsts, np.arange(packing.packed_size(n))))
    return matrices


def _equations_of(lmi: Lmi, matrices: _Matrices) -> Array:
    """Return the rows of an LMI's independent equations. One that contradicts them joins the matrices as >= and <=."""
    is_equation = np.append(marks(lmi.blocks, "zero"), [False])
    numbers = np.flatnonzero(is_equation)
    if not len(numbers):
        return numbers
    rows, columns, values = lmi.rows.taken(is_equation[lmi.rows.indices[0]]).terms
    kept, contradicting = independent(Table((numbers.searchsorted(rows), columns), values), len(numbers), lmi.count)
    for sign in (1, -1) if contradicting is not None else ():
        matrices.add(1, 0, 0, [[numbers[contradicting]]], sign)
    return numbers[kept]


def _unknowns_of(lmi: Lmi, matrices: _Matrices) -> Array:
    """Return the columns of an LMI's independent unknowns. The others can be 0.

    If some change of the unknowns moves only the objective, one more of them is kept. A new unknown bounds its absolute
    value, which makes its column independent and changes nothing else.
    """
    matters = np.append(~marks(lmi.blocks, "free"), [True])[lmi.rows.indices[0]] & (lmi.rows.indices[1] > 0)
    rows, columns, values = lmi.rows.taken(matters).terms
    by_unknown = Table((np.where(rows == lmi.size, 0, rows + 1), columns - 1), values).transposed()
    kept, moving = independent(by_unknown, lmi.count, lmi.size)
    if moving is not None:
        kept[moving], bound = True, matrices.unknown()
        matrices.add(1, 0, 0, [[matrices.row((bound, 1), (moving + 1, sign))] for sign in (1, -1)])
    return 1 + np.append(np.flatnonzero(kept), np.arange(lmi.count, matrices.unknowns))


class Form:
    """The standard form of one side of a program, with `count` unknowns y and so many `equations`.

    The data are multiplied by a `unit` between 1 and 2, which makes them whole multiples of a power of two. `Ft` is F*,
    so it has F's entries times their weights. `doubles` is the matrix [F0 F; e E; 0 c'], rounded.
    """

    def __init__(self, side: Side) -> None:
        """Turn all cones into stacks of matrices, and drop what is dependent."""
        self.side, self._lmi = side, (lmi := side.lmi())
        memory.require(_BYTES_PER_PAIR * lmi.count**2, f"the problem with `digits`, which has {lmi.count:,} unknowns,")
        self._matrices = matrices = _matrices_of(lmi)
        equations, self._columns = _equations_of(lmi, matrices), _unknowns_of(lmi, matrices)
        if not matrices.orders:
            matrices.add(1, 0, 0, [[matrices.one]])
        self.count, self.equations = len(self._columns), len(equations)
        orders = padded_orders(np.array(matrices.orders), self.count)
        self.space = space = Space(orders)
        numbers, i, j, sources, signs = np.hstack(matrices.entries)
        places = space.starts[numbers] + packing.position(orders[numbers], i, j)
        padding = np.setdiff1d(np.flatnonzero(space.identity), places)
        self._places = np.concatenate([places, padding, space.size + np.arange(len(equations) + 1)])
        self._sources = np.concatenate([sources, np.full(len(padding), matrices.one), equations, [lmi.size]])
        self._signs = np.pad(signs, (0, len(self._places) - len(signs)), constant_values=1)
        self._load(Table.of(lmi.rows.terms, tuple(map(np.array, zip(*matrices.terms, strict=True)))))

    def _load(self, stated: Table) -> None:
        """Gather the data from the rows of the LMI, with those that were added to it."""
        size, end, column_of = (
            self.space.size,
            self.space.size + self.equations,
            np.full(self._matrices.unknowns + 1, -1),
        )
        column_of[0], column_of[self._columns] = 0, 1 + np.arange(self.count)
        rows, columns = stated.indices
        is_offset = (rows == self._lmi.size) & (columns == 0)
        stated = stated.taken((column_of[columns] >= 0) & ~is_offset)
        firsts, ends = (stated.indices[0].searchsorted(self._sources, side) for side in ("left", "right"))
        entries = csr.ranges(firsts, ends - firsts)
        rows, columns = self._places.repeat(ends - firsts), column_of[stated.indices[1][entries]]
        numerators, shift = stated.values.numerators[entries], stated.values.over.bit_length() - 1
        self.unit = Fraction(stated.values.over, 1 << shift)
        self._balance(rows, columns, logs(Rationals(numerators, 1 << shift)))
        exponents = self._of_rows[rows] + self._of_columns[columns]
        data = Rationals(numerators * self._signs.repeat(ends - firsts), 1 << shift).shifted(exponents)
        values = Digits.of_integers(data.numerators, 1 - data.over.bit_length())
        self.doubles = csr.from_entries(rows, columns, rounded := values.floats(), (end + 1, self.count + 1))

        def vector(own: Array, places: Array, length: int) -> Digits:
            """Return the vector that has the values in the mask `own` at their `places`."""
            stack = np.zeros((len((part := values.part(own)).stack), length))
            stack[:, places[own]] = part.stack
            return Digits(stack, part.top)

        self.F0 = vector((columns == 0) & (rows < size), rows, size)
        self.e = vector((columns == 0) & (rows >= size), rows - size, self.equations)
        self.c = vector(rows == end, columns - 1, self.count)
        own = (columns > 0) & (rows < size)
        i, j, part = rows[own], columns[own] - 1, values.part(own)
        self.F = SparseDigits.of(i, j, part, (size, self.count))
        self.Ft = SparseDigits.of(j, i, self.weighted(part, i), (self.count, size))
        own = (columns > 0) & (rows >= size) & (rows < end)
        i, j, part = rows[own] - size, columns[own] - 1, values.part(own)
        self.E = SparseDigits.of(i, j, part, (self.equations, self.count))
        self.Et = SparseDigits.of(j, i, part, (self.count, self.equations))
        own = (columns > 0) & (rows < end)
        self.norms = csr.maxima(columns[own] - 1, np.abs(rounded[own]), self.count)
        self.size_of_X = math.log2((np.abs(self.c.floats()) / self.norms).max(initial=0.0) or 1.0)
        self.size_of_S = math.log2(np.abs(self.doubles[:end, [0]].data).max(initial=0.0) or 1.0)

    def _balance(self, rows: Array, columns: Array, sizes: Array) -> None:
        """Choose the powers of two for the rows and the columns, from log₂ of the `sizes` of the data in them.

        A matrix is scaled by a diagonal congruence. The objective's row is only brought to the size 1.
        """
        space, further = self.space, self.space.degree + np.arange(self.equations + 1)
        first, second = (np.append(lines, further) for lines in space.lines())
        shape, own = (space.degree + self.equations + 1, self.count + 1), rows < space.size + self.equations
        d, u = balancing(first[rows[own]], second[rows[own]], columns[own], sizes[own], shape)
        self._of_rows, self._of_columns = d[first] + d[second] + u[0], u - u[0]
        costs = sizes[~own] + self._of_columns[columns[~own]]
        self._of_rows[-1], self.spread = -round(costs.max()) if costs.size else 0, 2 * int(np.ptp(d))

    def is_well_conditioned(self) -> bool:
        """Return whether doubles can tell the columns of (F; E) apart, and also the rows of E.

        If they cannot, a point can have tiny residuals and yet be far from any that satisfies the equations.
        """
        rows = csr.canonical(self.doubles[:-1, 1:])
        matrices = [csr.transposed(rows), *([rows[self.space.size :]] if self.equations else [])]
        return all(map(clearly_independent, matrices))

    def slack(self, at: Arithmetic, y: Digits) -> Digits:
        """Return F0 + F y."""
        return at.sum(self.F0, at.applied(self.F, y))

    def weighted(self, v: Digits, places: Any = slice(None)) -> Digits:
        """Return a vector of entries, which lie at these `places`, with those off a diagonal doubled."""
        return Arithmetic(len(v.stack) + 1).sum(v.viewed(lambda digits: digits * self.space.weights[places]))

    def answer(self, point: Point, *, ray: bool = False) -> Answer:
        """Return the program's answer at a point of this form. Along a `ray`, constants and costs count as zero."""
        lmi, places, sources = self._lmi, self._places[:-1], self._sources[:-1]
        w = Rationals.joined(self.weighted(point.X).rationals(), point.f.rationals())
        w, sums = w.shifted(self._of_rows[:-1] - self._of_rows[-1]), np.zeros(self._matrices.rows, object)
        np.add.at(sums, sources, w.numerators[places] * self._signs[:-1])
        in_cone = np.zeros(self._matrices.rows, bool)
        in_cone[: lmi.size] = ~marks(lmi.blocks, "free", "zero")
        S, own = point.S.rationals().shifted(-self._of_rows[: self.space.size]), in_cone[sources]
        S = Rationals(S.numerators[places[own]] * self.unit.denominator, S.over * self.unit.numerator)
        values = S.scattered(sources[own], lmi.size)
        if (is_free := np.append(marks(lmi.blocks, "free"), [False])).any():
            unknowns = Rationals.joined([0 if ray else 1], point.y.rationals()).shifted(self._of_columns)
            unknowns = unknowns.scattered(np.append([0], self._columns), self._matrices.unknowns + 1)
            values += lmi.rows.taken(is_free[lmi.rows.indices[0]]).times(unknowns, lmi.size)
        multipliers = Rationals(sums[: lmi.size], w.over)
        for cone in self._matrices.second_order:  # the copies of an entry agree only as well as the equations hold
            for v in (values.numerators, multipliers.numerators):
                v[cone[0]] = max(v[cone[0]], math.isqrt(v[cone[1:]].dot(v[cone[1:]])) + 1)
        return self.side.answer(values, multipliers, ray=ray)
