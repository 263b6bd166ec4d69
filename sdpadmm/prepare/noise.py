"""Taking rounding noise out of the constraints."""

from dataclasses import replace

import numpy as np

from ..linalg.csr import maxima, stacked, take_entries
from ..linalg.noise import Dropped, may_hold_noise, noisy_columns, side_size, without_noisy_rows
from ..program import HUGE, Layout, Program, bounds_or_none
from ..support.arrays import Array
from .step import Step


def column_sizes(layout: Layout, largest: Array) -> Array:
    """Return the size against which each constraint column's entries are compared, to find mere rounding errors.

    It is `largest`, the largest magnitude in that column. But for the column of the entry (i, j) of a matrix block it
    is at least the geometric mean of the values for (i, i) and (j, j).
    """
    sizes = layout.sizes(largest)
    return np.where(layout.orders.repeat(layout.dims) > 0, sizes, largest)


class Denoising(Step):
    """The step that replaces data that are only rounding noise by zeros, and counts them in `dropped`.

    No row or variable is removed, so both programs have the same points.
    """

    def _analyse(self) -> bool:
        """Compute the program with zeros in place of the data that are only rounding errors, and return whether there
        were any.
        """
        self._clean, self.dropped = _denoised(self.source) if _in_doubt(self.source) else (self.source, Dropped())
        return bool(self.dropped)

    def _holds_for(self, source: Program) -> bool:
        """Return True only if the earlier data had no entries that were mere rounding errors, and the new data cannot
        have any.
        """
        return self.idle and not _in_doubt(source)

    def _load(self) -> Program:
        """Return the program with zeros in place of its rounding noise, which `_analyse` has already computed."""
        return self._clean


def _in_doubt(program: Program) -> bool:
    """Return whether some of a program's data could be mere rounding errors that stand for zeros.

    They could if the program is not marked as free of those, and its data span enough orders of magnitude.
    """
    A, b, G, h = program.A, program.b, program.G, program.h
    return not program.noiseless and may_hold_noise(A.data, G.data, b, h[h > -HUGE], program.c)


def _denoised(program: Program) -> tuple[Program, Dropped]:
    """Zero the rows, columns and constants that are only rounding errors, and return the program and their counts."""
    A, b, G, h = program.A, program.b, program.G, program.h
    rows = stacked(A, G)
    columns = column_sizes(program.layout, maxima(rows.indices, np.abs(rows.data), program.size))
    sides = side_size(rows, np.append(b, h), np.append(np.zeros(len(b), bool), h < 0))
    A, b, equalities = without_noisy_rows(A, b, columns, sides, np.ones(len(b), bool))
    G, h, inequalities = without_noisy_rows(G, h, columns, sides, np.zeros(len(h), bool))
    lower, upper = program.box()
    free = np.isin(np.arange(program.size), program.layout.free) & np.isinf(lower) & np.isinf(upper)
    noisy, c, variables = noisy_columns(stacked(A, G), program.c, _plain_variables(program), free)
    A, G = (take_entries(M, ~noisy[M.indices]) for M in (A, G))
    # A variable whose column was zeroed loses its bounds. Between wide ones it could wander so far from 0 that the
    # dropped coefficients would matter.
    lower[noisy], upper[noisy] = -np.inf, np.inf
    clean = replace(program, c=c, A=A, b=b, G=G, h=h, lower=bounds_or_none(lower), upper=bounds_or_none(upper))
    return clean, equalities + inequalities + variables


def _plain_variables(program: Program) -> Array:
    """Return a mask of the variables whose constraint columns may be zeroed if they hold only rounding errors.

    They are the free and non-negative scalars whose bounds allow zero, as nothing but their coefficients and costs
    gives them a scale. If the program has a quadratic term there are none.
    """
    plain = np.zeros(program.size, bool)
    plain[program.layout.free] = plain[program.layout.scalars] = program.Q is None
    lower, upper = program.box()
    return plain & (lower <= 0) & (upper >= 0)
