"""A cheap test of whether a program may have a symmetry, from a few passes over its sparse data.

It colours the indices of the matrices, not their entries, and it reads neither bounds nor Q. So it can report a
symmetry that is not there, but does so seldom.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...cones import Hermitian
from ...cones.linear import Linear
from ...linalg import csr
from ...program import Program
from ...support import costs
from ...support.arrays import Array, Sparse, ranked, reciprocal
from . import colours

_WORTHWHILE = 0.75  # a symmetry counts only if it leaves at most this fraction of a sweep's work
_SET_UP = 2  # building `_Data` costs as much as this many rounds
_DENSE = 0.2  # data with at least this many nonzeros per entry of the variable are treated as dense
_SCALAR = 50.0  # the work of a scalar entry, where that of a matrix is the cube of its order
_COMPLEX = 3.0  # times the work of a real matrix


def _round_cost(program: Program) -> float:
    """Return the modelled seconds of one round of the quick test for symmetry, which passes over the program's
    nonzeros.
    """
    return costs.calls(40) + costs.gathers(5 * program.nonzeros)


def screening_cost(program: Program) -> float:
    """Return the modelled seconds that `looks_symmetric` takes to reject most programs that have no symmetry."""
    return (_SET_UP + 2) * _round_cost(program)


def looks_symmetric(program: Program, budget: float) -> bool:
    """Return whether a quick test suggests that a reduction by symmetry would make the program much cheaper to solve.

    It looks for permutations of a matrix variable's rows and columns that leave the data unchanged, and for entries
    that are zero at some solution, so that a block splits. Returns False also if the answer would take more than
    `budget` modelled seconds.
    """
    if (rounds := int(budget / _round_cost(program)) - _SET_UP) < 2:
        return False
    data = _Data(program)
    return data.has_equal_indices(rounds) or data.has_zeros(rounds)


def _coarse(values: Array) -> Array:
    """Return an integer hash of each magnitude after rounding it to single precision. Rounding noise gets 0."""
    magnitudes = np.abs(values)
    magnitudes[magnitudes <= colours.noise_level(magnitudes)] = 0.0
    return colours.mixed(magnitudes.astype(np.float32).view(np.int32).astype(np.int64))


class _Data:
    """A program's constraints and cost as one sparse matrix, with the cost last, for the tests of symmetry.

    An index is a row of a matrix block, or an elementary cone of another block. `_ends` has the two indices of each
    entry. If the data are sparse, only the entries that they involve are held.
    """

    def __init__(self, program: Program) -> None:
        """Prepare the quick tests for symmetry, by stacking the constraints and the cost as the rows of one matrix.

        Each coefficient's magnitude, relative to the largest in its row, is hashed, and rounding noise is dropped. Each
        column is an entry (i, j) of the variable, and its i and j are recorded.
        """
        layout = self._layout = program.layout
        cost: Sparse = program.c
        if not program.compact:
            cost = csr.from_lengths(cost[at := cost.nonzero()[0]], at, np.array([len(at)]), layout.size)
        rows = csr.stacked(program.A, program.G, cost)
        weights = reciprocal(csr.row_maxima(rows, np.abs(rows.data)))
        sizes = _coarse(rows.data * weights.repeat(csr.row_lengths(rows)))
        self._rows = rows = csr.take_entries(rows, sizes != 0)
        self._sizes = sizes[sizes != 0]
        self._side_sizes = _coarse(np.concatenate([program.b, program.h, [1.0]]) * weights)
        self._block = np.arange(layout.count).repeat(np.diff(layout.scale_starts))
        self._work = np.where(layout.orders > 0, layout.orders**2.0, _SCALAR)[
            self._block
        ]  # per matrix row or other cone
        self._positions: Array | None = None
        if rows.nnz >= _DENSE * layout.size:
            self._ends = layout.scale_groups()
            return
        self._positions, column = ranked(rows.indices)
        self._rows = csr.from_lengths(rows.data, column, csr.row_lengths(rows), len(self._positions))
        block, i, j, _ = layout.entries(self._positions)
        self._ends = layout.scale_starts[block] + i, layout.scale_starts[block] + j

    def has_equal_indices(self, rounds: int) -> bool:
        """Return whether so many rows of the matrix blocks look interchangeable that a reduction by symmetry would save
        enough work.

        This is colour refinement: entries, constraints and matrix indices each take in the colours of their neighbours.
        It returns False if the colours have not settled after so many `rounds`.
        """
        (i, j), rows = self._ends, self._rows
        A, row, classes = csr.with_data(rows, self._sizes), self._side_sizes + 1, 0
        row[-1] = 2
        movable = ((self._layout.orders > 0) | self._layout.marks(Linear))[self._block]
        index = np.where(movable, 1, 2 + np.arange(len(movable)))
        for _ in range(rounds):
            index = colours.mixed(index)
            entry = colours.mixed(A.T @ row + index[i] + index[j])
            row = colours.mixed(row + A @ entry)
            np.add.at(index, i, entry)
            np.add.at(index, j, entry)
            first = np.unique(index, return_index=True)[1]
            if self._work[first].sum() > _WORTHWHILE * self._work.sum():
                return False
            if len(first) == classes:
                return True
            classes = len(first)
        return False

    def has_zeros(self, rounds: int) -> bool:
        """Return whether enough entries seem to be zero at some solution that the blocks would split, or become real.

        It marks the entries that may be nonzero, starting with the diagonals and those in the cost or in a constraint
        with a nonzero right-hand side. A marked entry marks the others in its constraints. Marked entries also link a
        matrix's rows into connected components, whose submatrices are marked whole. Returns False if the marks still
        spread after so many `rounds`.
        """
        layout, rows, (i, j) = self._layout, self._rows, self._ends
        may_be_complex, in_matrix = layout.marks(Hermitian)[self._block], layout.orders[self._block] > 0
        touched, imaginary = np.zeros((2, len(i)), bool)
        touched[rows.indices], reached = True, (i == j) & in_matrix[i]
        reached[rows.indices[rows.indptr[-2] :]] = True
        if reached[touched].all() and not may_be_complex.any():
            return False
        counts, active = ~self._have_twins(), self._side_sizes != 0
        if may_be_complex.any():
            imaginary = layout.entries(np.arange(len(i)) if self._positions is None else self._positions)[3]
        for _ in range(rounds):
            before = np.count_nonzero(reached)
            active |= csr.row_sums(rows, reached[rows.indices]) > 0
            reached[rows.indices[(active & counts).repeat(csr.row_lengths(rows))]] = True
            if reached[touched].all() and not may_be_complex.any():
                return False
            part = self._parts(reached)
            is_complex = np.bincount(part[i[reached & imaginary]], minlength=len(part))[part] > 0
            reached |= (part[i] == part[j]) & in_matrix[i] & (is_complex[i] | ~imaginary)
            if np.count_nonzero(reached) == before:
                whole = self._work_in(self._parts(touched), may_be_complex)
                return self._work_in(part, is_complex) <= _WORTHWHILE * whole
        return False

    def _have_twins(self) -> Array:
        """Return a mask of the rows, constraints and then the cost, that differ from another row only in some signs.

        In the sum of two such rows, the coefficients with opposite signs cancel.
        """
        rows = self._rows
        terms = self._sizes * colours.mixed(rows.indices + np.int64(1))
        ones = np.ones(rows.shape[1], np.int64)
        unsigned = csr.with_data(rows, terms) @ ones + self._side_sizes
        if len(colours.distinct(unsigned)) == len(unsigned):
            return np.zeros(len(unsigned), bool)
        signed = np.abs(csr.with_data(rows, np.where(rows.data < 0, -terms, terms)) @ ones) + self._side_sizes
        kinds, counts = np.unique(unsigned[np.unique(signed, return_index=True)[1]], return_counts=True)
        return np.isin(unsigned, kinds[counts > 1])

    def _parts(self, linking: Array) -> Array:
        """Return a connected component's label for each row of the matrix variables, and for each other cone.

        Rows i and j are joined if the mask `linking` marks the entry (i, j).
        """
        links = csr.from_entries(self._ends[0][linking], self._ends[1][linking], 1.0, (len(self._block),) * 2)
        return connected_components(links, directed=False)[1]

    def _work_in(self, part: Array, is_complex: Array) -> float:
        """Return the relative work of an ADMM iteration if the matrices split into blocks: about the sum of order³.

        `part` gives each row's block, and `is_complex` marks the rows of complex blocks, which cost more.
        """
        return float(np.maximum(np.bincount(part)[part] ** 2.0 * np.where(is_complex, _COMPLEX, 1.0), _SCALAR).sum())
