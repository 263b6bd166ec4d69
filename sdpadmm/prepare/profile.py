"""Whether a congruence still fits, after the values have changed."""

import numpy as np

from ..linalg.csr import maxima, row_of_entry, stacked
from ..program import Layout, Program
from ..support.arrays import Array, reciprocal
from ..support.cached import cached_property

_DRIFT, _BY_CHANCE = 30.0, 0.01  # a change in the data's sizes that voids a congruence, and the floor of those sizes


class Profile:
    """The sizes that decide a congruence: of each factor's coefficients and costs, and of the right sides.

    Each is beside the largest of its kind, and one that is small by chance counts no less than a floor.
    """

    def __init__(self, program: Program, columns: Array | float) -> None:
        self._program, self._columns = program, columns

    def fits(self, program: Program) -> bool:
        """Whether other values have about these sizes. In a single matrix block the costs hardly count."""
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
        return self._row_sizes(self._program)

    @cached_property
    def _costs(self) -> Array:
        return self._cost_sizes(self._program)

    @cached_property
    def _sides(self) -> Array:
        return _side_sizes(self._program, self._rows[0])

    def _row_sizes(self, program: Program) -> tuple[Array, Array]:
        """The weights that give each row a largest entry of 1, and then the sizes of the coefficients."""
        rows = stacked(program.A, program.G)
        entries = np.abs(rows.data * np.broadcast_to(self._columns, program.size)[rows.indices])
        row = row_of_entry(rows)
        weights = reciprocal(maxima(row, entries, rows.shape[0]))
        return weights, _by_factor(program.layout, maxima(rows.indices, entries * weights[row], program.size))

    def _cost_sizes(self, program: Program) -> Array:
        return _by_factor(program.layout, np.abs(program.c * self._columns))


def _side_sizes(program: Program, weights: Array) -> Array:
    return _relative(np.concatenate([np.abs(program.b), np.maximum(program.h, 0.0)]) * weights)


def _by_factor(layout: Layout, sizes: Array) -> Array:
    first, second = (maxima(factor, sizes, int(layout.scale_starts[-1])) for factor in layout.scale_groups())
    return _relative(np.maximum(first, second))


def _relative(sizes: Array) -> Array:
    return np.maximum(sizes / (sizes.max(initial=0.0) or 1.0), _BY_CHANCE)


def _differ(new: Array, old: Array) -> bool:
    return bool(((new > _DRIFT * old) | (old > _DRIFT * new)).any())
