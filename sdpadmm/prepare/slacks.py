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
        """Find the slack variables that can be turned into inequalities, and lay out the rest. Return False if they are
        few.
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
        """Return whether the entries that were removed are still slacks in the new data."""
        return self.idle or bool(_may_be_slacks(source)[self._entries].all())

    def _load(self) -> Program:
        """Return the program without the slack variables. Their equalities become inequalities, after those that it
        had.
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
        """Map a point back. The slack w of a'x + αw = b is its inequality's surplus over |α|, and its dual is |α| times
        the multiplier.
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
        """Map a point forward. The slack w of a'x + αw = b is dropped, and its dual over |α| becomes the inequality's
        multiplier.
        """
        y_ineq = np.append(point.y_ineq, point.s[self._columns] / np.abs(self._alpha))
        return Point(point.x[self._kept], point.s[self._kept], point.z[self._kept], point.y[self._others], y_ineq)

    def units(self, units: Array) -> Array:
        """Return the natural size of each old entry, given those of the entries that remain.

        For the slack w of a'x + αw = b, it is the norm of a in those units, over |α|.
        """
        out, G = np.empty(self.source.size), self.program.G
        out[self._kept] = units
        out[self._columns] = csr.row_norms(csr.rescaled(G, columns=units))[len(self.source.h) :] / np.abs(self._alpha)
        return out


def _may_be_slacks(program: Program) -> Array:
    """Return a mask of A's stored entries that are the coefficient of a slack, in a row that has other entries too."""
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
    """Return the indices into `A.data` of the slacks that are worth removing, at most one in each row."""
    row, entries = csr.row_of_entry(program.A), np.flatnonzero(_may_be_slacks(program))
    entries = entries[first_of_each(row[entries])]
    # Removing a slack always pays if its row becomes a bound. The others pay once they are so many that the linear
    # system in the columns is smaller than that in the rows.
    return entries if len(entries) >= _MANY * program.size else entries[csr.row_lengths(program.A)[row[entries]] == 2]
