"""Whether a program may have a symmetry, from a few passes over its sparse data.

It colours the indices, not the entries, and it reads neither bounds nor Q. So it may hope in vain, but only seldom.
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

_WORTHWHILE = 0.75  # of a sweep's work, that may be left
_SET_UP = 2  # rounds, that cost as much as it does
_DENSE = 0.2  # coefficients for each entry
_SCALAR = 50.0  # the work of a scalar entry, where that of a matrix is the cube of its order
_COMPLEX = 3.0  # times the work of a real matrix


def _round_cost(program: Program) -> float:
    return costs.calls(40) + costs.gathers(5 * program.nonzeros)


def screening_cost(program: Program) -> float:
    """The modelled seconds in which most programs are seen to have no symmetry."""
    return (_SET_UP + 2) * _round_cost(program)


def looks_symmetric(program: Program, budget: float) -> bool:
    """False also if the answer takes more modelled seconds than this."""
    if (rounds := int(budget / _round_cost(program)) - _SET_UP) < 2:
        return False
    data = _Data(program)
    return data.has_equal_indices(rounds) or data.has_zeros(rounds)


def _coarse(values: Array) -> Array:
    """The colours of the magnitudes, in single precision."""
    magnitudes = np.abs(values)
    magnitudes[magnitudes <= colours.noise_level(magnitudes)] = 0.0
    return colours.mixed(magnitudes.astype(np.float32).view(np.int32).astype(np.int64))


class _Data:
    """The rows, with the cost as the last, and the two indices at the `ends` of each entry.

    If the data are sparse, only the entries that they touch are held.
    """

    def __init__(self, program: Program) -> None:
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
        self._work = np.where(layout.orders > 0, layout.orders**2.0, _SCALAR)[self._block]  # of each index
        self._positions: Array | None = None
        if rows.nnz >= _DENSE * layout.size:
            self._ends = layout.scale_groups()
            return
        self._positions, column = ranked(rows.indices)
        self._rows = csr.from_lengths(rows.data, column, csr.row_lengths(rows), len(self._positions))
        block, i, j, _ = layout.entries(self._positions)
        self._ends = layout.scale_starts[block] + i, layout.scale_starts[block] + j

    def has_equal_indices(self, rounds: int) -> bool:
        """By colour refinement, in which entries, rows and indices each take the colours of their neighbours."""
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
        """Whether the cost and the right sides reach only smaller blocks than all data do, or only real ones."""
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
        """Whether each row differs from another only in some signs. Two such may cancel in the entries with those."""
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
        links = csr.from_entries(self._ends[0][linking], self._ends[1][linking], 1.0, (len(self._block),) * 2)
        return connected_components(links, directed=False)[1]

    def _work_in(self, part: Array, is_complex: Array) -> float:
        return float(np.maximum(np.bincount(part)[part] ** 2.0 * np.where(is_complex, _COMPLEX, 1.0), _SCALAR).sum())
