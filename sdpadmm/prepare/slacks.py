"""Turning slack variables back into inequalities, which SDPA and SeDuMi files can state in no other way."""

from dataclasses import replace

import numpy as np

from ..linalg import csr
from ..linalg.rows import first_of_each
from ..program import Point, Program
from ..program.moving import moved, places_of, with_blocks_renumbered, without_scalars
from ..program.program import FINITE
from ..support.arrays import Array
from .step import Step

_MANY = 0.3  # all slacks are removed if they are this fraction of the entries, and else only those of bounds
_FEWEST = 20  # with fewer slacks than this, the step costs more than it saves


class Slacks(Step):
    """The step that removes slack variables, and turns their equalities into inequalities.

    A slack is an entry w >= 0 with no cost that occurs in only one row, a'x + αw = b. That row becomes -sign(α) (a'x -
    b) >= 0.
    """

    def _analyse(self) -> bool:
        """Find the slack variables whose equalities can become inequalities, and lay out the other variables.

        Returns whether there are enough such slacks to be worth removing.
        """
        source, A = self.source, self.source.A
        if len(source.layout.scalars) < _FEWEST or len(entries := _slack_entries(source)) < _FEWEST:
            return False
        self._entries, self._rows, self._columns = entries, csr.row_of_entry(A)[entries], A.indices[entries]
        self._others = np.delete(np.arange(len(source.b)), self._rows)
        self._kept = np.delete(np.arange(source.size), self._columns)
        self._places = places_of(self._kept, source.size)
        self._layout, self._new_number = without_scalars(source.layout, self._columns)
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return whether the slack variables that this step removes are still slacks in the new data `source`."""
        return self.idle or bool(_may_be_slacks(source)[self._entries].all())

    def _load(self) -> Program:
        """Return the program without its slack variables.

        Each equality that had a slack becomes an inequality, which is appended to the program's own inequalities.
        """
        source, A, layout = self.source, self.source.A, self._layout
        self._alpha, is_kept = A.data[self._entries], np.ones(A.nnz, bool)
        is_kept[self._entries] = False
        rest, self._signs = csr.take_entries(A, is_kept), -np.sign(self._alpha)
        G = csr.stacked(source.G, csr.rescaled(csr.take_rows(rest, self._rows), self._signs))
        h = np.append(source.h, self._signs * source.b[self._rows])
        program = replace(source, A=csr.take_rows(rest, self._others), b=source.b[self._others], G=G, h=h)
        return with_blocks_renumbered(moved(program, layout, self._kept, np.arange(layout.size)), self._new_number)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a primal-dual point back to the program that has slack variables.

        The slack w >= 0 of a'x + αw = b becomes the surplus of the inequality that replaced this row, divided by |α|
        and clipped at 0. Its dual variable is |α| times the inequality's multiplier. For a `ray`, b counts as zero.
        """
        source, program = self.source, self.program
        x, s, z = np.zeros((3, source.size))
        x[self._kept], s[self._kept], z[self._kept] = point.x, point.s, point.z
        own = len(source.h)
        surplus = (program.G @ point.x)[own:] - (0.0 if ray else program.h[own:])
        x[self._columns] = np.maximum(surplus, 0.0) / np.abs(self._alpha)
        s[self._columns] = np.abs(self._alpha) * point.y_ineq[own:]
        y = np.empty(len(source.b))
        y[self._others], y[self._rows] = point.y, self._signs * point.y_ineq[own:]
        return Point(x, s, z, y, point.y_ineq[:own])

    def apply(self, point: Point) -> Point:
        """Map a primal-dual point to the program in which inequalities replace the rows with slack variables.

        The slack w >= 0 of a'x + αw = b is dropped. Its dual variable, divided by |α|, is the inequality's multiplier.
        """
        y_ineq = np.append(point.y_ineq, point.s[self._columns] / np.abs(self._alpha))
        return Point(point.x[self._kept], point.s[self._kept], point.z[self._kept], point.y[self._others], y_ineq)

    def units(self, units: Array) -> Array:
        """Return a typical magnitude for each variable, removed slacks included, given `units` for those that remain.

        For the slack w of a'x + αw = b, it is ‖Diag(units) a‖ / |α|.
        """
        out, G = np.empty(self.source.size), self.program.G
        out[self._kept] = units
        out[self._columns] = csr.row_norms(csr.rescaled(G, columns=units))[len(self.source.h) :] / np.abs(self._alpha)
        return out


def _may_be_slacks(program: Program) -> Array:
    """Return a mask of the stored entries of the equalities' matrix A that are the coefficient of a slack variable.

    A slack is a non-negative scalar that is not in the objective, has no further bound, and occurs in only one
    constraint. That row must have other entries too, and a right-hand side that is not huge.
    """
    A, lone = program.A, np.zeros(program.size, bool)
    lone[program.layout.scalars] = True
    lone &= (np.bincount(A.indices, minlength=program.size) == 1) & (program.c == 0)
    lone[program.G.indices] = False
    if program.bounded:
        lower, upper = program.box()
        lone &= (lower <= 0) & (upper == np.inf)
    if program.Q is not None:
        lone &= False if (Q := program.Q.as_matrix()) is None else Q.diagonal() == 0
    # As the right-hand side of an inequality, a huge b would count as infinite.
    finite = np.abs(program.b) < FINITE * np.minimum(csr.row_maxima(A, np.abs(A.data)), 1.0)
    return lone[A.indices] & (finite & (csr.row_lengths(A) > 1))[csr.row_of_entry(A)]


def _slack_entries(program: Program) -> Array:
    """Return the indices into `A.data` of the coefficients of the slack variables that are worth removing.

    A is the matrix of the equalities. At most one slack is taken from each row, which will become an inequality.
    """
    row, entries = csr.row_of_entry(program.A), np.flatnonzero(_may_be_slacks(program))
    entries = entries[first_of_each(row[entries])]
    # Removing a slack always pays if its row becomes a bound. The others pay once they are so many that the linear
    # system in the columns is smaller than that in the rows.
    return entries if len(entries) >= _MANY * program.size else entries[csr.row_lengths(program.A)[row[entries]] == 2]
