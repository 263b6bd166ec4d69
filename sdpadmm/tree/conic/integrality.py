"""Implied integrality: the continuous variables whose best values follow from the integers, and lie on a grid.

A variable follows from those that are known already in two cases.

1. An equality has no other unknown, as in t = 2 x + y / 4.
2. It is in no cone and has no quadratic cost, its cost does not oppose a move in one direction, and each row that
   limits that move has no other unknown. Then some best point has it at the nearest limit. That is so for t in
   "minimise t subject to t >= x and t >= y", which is how a modelling layer states max(x, y).

If those rows' coefficients divide evenly, the variable is a multiple of their greatest common divisor.
"""

from typing import NamedTuple

import numpy as np

from ...conic.cone_program import ConeProgram
from ...linalg import csr
from ...support.arrays import Array, Sparse
from ..kind import EXACT, FINEST, spacing_of
from .rows import as_inequalities, slacks_of

_MOST_LEVELS = 100  # a chain of variables, each of which follows from the one before, is not followed further


class _Level(NamedTuple):
    """Variables that follow from earlier ones. Each row r says that sign[r] x[variable[r]] >= (limits (x, 1))[r]."""

    variable: Array
    sign: Array
    limits: Sparse


class Grids:
    """The variables of a cone program that are integers or follow from them, each a multiple of its `spacing`.

    The spacing of any other variable is 0.
    """

    def __init__(self, program: ConeProgram, whole: Array) -> None:
        """Find the variables that follow from the integers of the mask `whole`, level by level."""
        self.spacing, self._whole, self._levels = 1.0 * whole, whole, list[_Level]()
        (rows, signs), E = as_inequalities(program), slacks_of(program)
        G, is_equality = csr.rescaled(csr.take_rows(E, rows), signs), rows < program.zero
        may_move = np.ones(len(whole) + 1, bool)
        may_move[E.indices[E.indptr[program.linear] :]] = False
        may_move[[] if program.P is None else program.P.indices] = False
        while len(self._levels) < _MOST_LEVELS and self._add_level(G, is_equality, may_move[:-1], program.c):
            pass

    def _add_level(self, G: Sparse, is_equality: Array, may_move: Array, c: Array) -> bool:
        """Add the variables that follow from the known ones by the rows G (x, 1) >= 0. Return whether there are any."""
        n, row, j, known = len(c), csr.row_of_entry(G), G.indices, np.append(self.spacing, [1.0])
        is_unknown = known[j] == 0
        pivots = np.where(csr.row_sums(G, 1.0 * is_unknown) == 1, csr.row_sums(G, G.data * is_unknown), np.nan)
        with np.errstate(invalid="ignore"):
            steps = np.abs(G.data * known[j] / pivots[row]) / FINEST
            is_even = csr.row_sums(G, 1.0 * ~((steps % 1 == 0) & (steps < EXACT))) == 0
        usable, used = is_unknown & is_even[row], np.zeros(G.nnz, bool)
        # A row with a positive coefficient limits its variable from below, and one with a negative from above.
        choices = [(usable & is_equality[row] & (G.data > 0), np.ones(n, bool))]
        for sign in (1, -1):
            limiting = is_unknown & (sign * G.data > 0)
            choices.append((limiting, may_move & (sign * c >= 0) & ~np.isin(np.arange(n), j[limiting & ~usable])))
        for entries, is_allowed in choices:
            used |= entries & np.append(is_allowed, [False])[j] & ~np.isin(j, j[used])
        if not used.any():
            return False
        variable, pivot, of_used = j[used], G.data[used], np.isin(row, row[used]) & ~is_unknown
        limits = csr.rescaled(csr.take_rows(csr.take_entries(G, ~is_unknown), row[used]), -1 / np.abs(pivot))
        self._levels.append(_Level(variable, np.sign(pivot), limits))
        divisors = np.zeros(n, np.int64)
        np.gcd.at(divisors, variable.repeat(csr.row_lengths(limits)), steps[of_used].astype(np.int64))
        self.spacing[variable] = np.where(divisors[variable] > 0, divisors[variable] * FINEST, 1.0)
        return True

    def completed(self, integers: Array) -> Array:
        """Return the x with these values of the integers, the best values of what follows from them, and zeros."""
        x = np.append(np.zeros(len(self._whole)), [1.0])
        x[:-1][self._whole] = integers
        for variable, sign, limits in self._levels:
            nearest, spacing = np.full(len(x), -np.inf), self.spacing[variable]
            np.maximum.at(nearest, variable, csr.times(limits, x))
            x[variable] = sign * np.rint(nearest[variable] / spacing) * spacing
        return x[:-1] + 0.0

    def of_objective(self, program: ConeProgram) -> float:
        """Return a number of which the objective, less its constant, is a multiple at each completed point, or 0."""
        factors, steps = [program.c], [self.spacing]
        if (P := program.P) is not None:
            i, j = csr.row_of_entry(P), P.indices
            factors, steps = [*factors, np.where(i == j, P.data / 2, P.data)], [*steps, steps[0][i] * steps[0][j]]
        factor, step = np.concatenate(factors), np.concatenate(steps)
        return spacing_of(factor * step) if step[factor != 0].all() else 0.0
