"""Deciding whether the scale factors of an earlier solve still suit a program whose values have changed."""

import numpy as np

from ..linalg.csr import maxima, row_of_entry, stacked
from ..program import Layout, Program
from ..support.arrays import Array, reciprocal
from ..support.cached import cached_property

_DRIFT = 30.0  # the scale factors are chosen afresh once some size has changed by more than this factor
_BY_CHANCE = 0.01  # a relative size counts as at least this, as it may be small by chance


class Profile:
    """The magnitudes in a program's data that decide its scale factors, after its columns are multiplied by `columns`.

    They are those of the coefficients and the costs that each factor multiplies, and of the right-hand sides. Each is
    relative to the largest of its kind, and counts as at least `_BY_CHANCE`.
    """

    def __init__(self, program: Program, columns: Array | float) -> None:
        """Remember a program, to test later whether the scaling that was chosen for it suits one with other values.

        Magnitudes are compared after the columns of the constraints and of the cost are multiplied by `columns`.
        """
        self._program, self._columns = program, columns

    def fits(self, program: Program) -> bool:
        """Return whether the scale factors of an earlier program still suit this one, which has other values.

        They do if the relative sizes of the coefficients, the costs and the right-hand sides have changed by at most a
        factor of `_DRIFT`. The costs are ignored if the variable is a single matrix block, where they hardly affect the
        scale factors.
        """
        weights, layout = self._rows[0], program.layout
        if not program.has_matrices_of(self._program):
            weights, coefficients = self._row_sizes(program)
            if _differ(coefficients, self._rows[1]):
                return False
        if (layout.count > 1 or not layout.matrix_rows[0]) and _differ(self._cost_sizes(program), self._costs):
            return False
        return not _differ(_side_sizes(program, weights), self._sides)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """Return the row weights and the coefficient sizes of the program for which the scaling was chosen.

        The weights give each constraint row a largest entry of 1. For each factor that scales variables, the size is
        the largest weighted coefficient of those variables, relative to the largest of all.
        """
        return self._row_sizes(self._program)

    @cached_property
    def _costs(self) -> Array:
        """Return, for each factor that scales variables, their largest absolute cost relative to the largest of all.

        The costs are those of the program for which the scaling was chosen.
        """
        return self._cost_sizes(self._program)

    @cached_property
    def _sides(self) -> Array:
        """Return the sizes of the right-hand sides of the program for which the scaling was chosen.

        Each row is first scaled to a largest entry of 1, and the sizes are relative to the largest.
        """
        return _side_sizes(self._program, self._rows[0])

    def _row_sizes(self, program: Program) -> tuple[Array, Array]:
        """Return the weights that give each constraint row a largest entry of 1, and the sizes of the weighted columns.

        There is a size for each factor that scales variables: the largest weighted coefficient of those variables,
        relative to the largest of all.
        """
        rows = stacked(program.A, program.G)
        entries = np.abs(rows.data * np.broadcast_to(self._columns, program.size)[rows.indices])
        row = row_of_entry(rows)
        weights = reciprocal(maxima(row, entries, rows.shape[0]))
        return weights, _by_factor(program.layout, maxima(rows.indices, entries * weights[row], program.size))

    def _cost_sizes(self, program: Program) -> Array:
        """Return, for each factor that scales variables, their largest absolute cost relative to the largest of all."""
        return _by_factor(program.layout, np.abs(program.c * self._columns))


def _side_sizes(program: Program, weights: Array) -> Array:
    """Return |b| for the equalities Ax = b and max(h, 0) for the inequalities Gx >= h, as one vector of sizes.

    Each is multiplied by its row's entry in `weights`, divided by the largest, and raised to at least `_BY_CHANCE`.
    """
    return _relative(np.concatenate([np.abs(program.b), np.maximum(program.h, 0.0)]) * weights)


def _by_factor(layout: Layout, sizes: Array) -> Array:
    """Reduce `sizes`, one for each entry of the variable, to one for each factor of the variable's scaling.

    Scaling multiplies the entry (i, j) of a matrix block by d_i d_j, and each other cone by a factor of its own. A
    factor gets the largest size among its entries, relative to the largest of all, but at least `_BY_CHANCE`.
    """
    first, second = (maxima(factor, sizes, int(layout.scale_starts[-1])) for factor in layout.scale_groups())
    return _relative(np.maximum(first, second))


def _relative(sizes: Array) -> Array:
    """Return the sizes divided by their maximum, and raised to at least `_BY_CHANCE`."""
    return np.maximum(sizes / (sizes.max(initial=0.0) or 1.0), _BY_CHANCE)


def _differ(new: Array, old: Array) -> bool:
    """Return whether any size has grown or shrunk by more than a factor of `_DRIFT`."""
    return bool(((new > _DRIFT * old) | (old > _DRIFT * new)).any())
