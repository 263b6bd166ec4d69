"""Absolute values, which modelling layers state as a free t with the two rows t + u >= 0 and t - u >= 0.

With p = t + u and q = t - u that is one equality p - q = 2u on non-negative entries, and t = (p + q) / 2.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..cones import NonNegative
from ..linalg import csr
from ..linalg.rows import representatives
from ..program import Point, Program, no_rows
from ..program.moving import moved, places_of, with_blocks_renumbered, without_scalars
from ..program.program import FINITE
from ..support.arrays import Array, Sparse
from .step import Step

_FEWEST = 20  # with fewer absolute values than this, the step costs more than it saves


@dataclass(frozen=True)
class _Pairs:
    """The pairs of inequalities t + u >= 0 and t - u >= 0 in a program, where u = U x - d.

    For each t, `columns` has its position, `rows` its two rows of G, and `coefficients` its coefficients in those rows.
    """

    columns: Array
    rows: Array  # of the shape (2, count), as are the coefficients
    coefficients: Array
    U: Sparse

    def constants(self, program: Program) -> Array:
        """Return [d, d'], the right-hand sides of the pairs of rows t + Ux >= d and t - Ux >= d'.

        Each row is first divided by its coefficient of t. A pair states t >= |Ux - d| if and only if d' = -d.
        """
        return program.h[self.rows] / self.coefficients


class AbsoluteValues(Step):
    """The step that replaces each t >= |u| by two non-negative entries p and q, and the equality (p - q) / 2 = u.

    Twins are t's with the same u, cost and other coefficients, such as those of X_ij and X_ji. They share one p and one
    q.
    """

    def _analyse(self) -> bool:
        """Find the pairs of rows that state t >= |u|, for a free variable t and an affine function u of the others.

        Each t is to be replaced by the non-negative variables p = t + u and q = t - u, which are laid out here. Several
        t with the same u, cost and other coefficients share one p and one q. Returns False if there are too few pairs.
        """
        source = self.source
        if min(len(source.h) // 2, len(source.layout.free)) < _FEWEST or (pairs := _pairs(source)) is None:
            return False
        self._pairs, self._others = pairs, np.delete(np.arange(len(source.h)), pairs.rows.ravel())
        G = csr.take_rows(source.G, self._others)
        self._leaders, self._twin_of = np.unique(_first_twins(source, G, pairs), return_inverse=True)
        self._kept, count = np.delete(np.arange(source.size), pairs.columns), len(self._leaders)
        self._places, places = places_of(self._kept, source.size), np.arange(len(self._kept))
        self._layout, self._new_number = without_scalars(source.layout, pairs.columns, [NonNegative(2 * count)])
        self._pq, size = len(places) + np.arange(2 * count).reshape(2, count), self._layout.size
        old, new = np.concatenate([self._kept, *[pairs.columns] * 2]), np.append(places, self._pq[:, self._twin_of])
        shares = np.append(np.ones(len(places)), np.full(2 * len(pairs.columns), 0.5))
        self._T = T = csr.from_entries(old, new, shares, (source.size, size))  # T maps the new variables to the old
        differences = csr.from_entries(np.arange(count), self._pq, [[0.5], [-0.5]], (count, size))
        self._A = csr.stacked(source.A @ T, csr.take_rows(pairs.U, self._leaders) @ T - differences).sorted_indices()
        self._G = (G @ T).sorted_indices()
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return whether the rewriting of absolute values that was found earlier is valid for the new data `source`.

        It is if there was nothing to rewrite. Otherwise the matrices must be the same, each pair of rows must still
        state t >= |u| for its variable t and an affine u, and variables t that were merged must still have equal u and
        costs.
        """
        if self.idle or not source.has_matrices_of(self.source):
            return self.idle
        d, costs = self._pairs.constants(source), source.c[self._pairs.columns]
        alike = all((v == v[self._leaders][self._twin_of]).all() for v in (d[0], costs))
        return alike and not d.sum(axis=0).any() and np.abs(source.h[self._pairs.rows]).max() < FINITE

    def _load(self) -> Program:
        """Return the program with each variable t >= |u|, for an affine u, replaced by p = t + u and q = t - u.

        The two inequalities of t become p >= 0, q >= 0 and the equality (p - q) / 2 = u.
        """
        source, nothing = self.source, no_rows(self.source.size)[0]
        program = replace(
            moved(replace(source, A=nothing, G=nothing), self._layout, self._kept, np.arange(len(self._kept))),
            c=csr.transposed_times(self._T, source.c),
            A=self._A,
            b=np.append(source.b, self._pairs.constants(source)[0, self._leaders]),
            G=self._G,
            h=source.h[self._others],
        )
        return with_blocks_renumbered(program, self._new_number)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point back to the program in which t >= |u| was not yet replaced by p = t + u >= 0 and q = t - u >= 0.

        Then t = (p + q) / 2, and the dual slacks of p and q give the multipliers of the two rows of t >= |u|. Variables
        t that were merged divide those multipliers equally. The map is linear, so `ray` makes no difference.
        """
        source = self.source
        s, z, y_ineq = np.zeros(source.size), np.zeros(source.size), np.empty(len(source.h))
        s[self._kept], z[self._kept] = point.s[: len(self._kept)], point.z[: len(self._kept)]
        shared = point.s[self._pq] / np.bincount(self._twin_of)
        y_ineq[self._others] = point.y_ineq
        y_ineq[self._pairs.rows] = shared[:, self._twin_of] / self._pairs.coefficients
        return Point(self._T @ point.x, s, z, point.y[: len(source.b)], y_ineq)

    def apply(self, point: Point) -> Point:
        """Map a point to the variables p = max(t + u, 0) and q = max(t - u, 0), which replace a variable t >= |u|.

        u is an affine function of the other variables. If several t share one p and one q, their mean is taken.
        """
        pairs = self._pairs
        t = np.bincount(self._twin_of, point.x[pairs.columns]) / np.bincount(self._twin_of)
        u = (pairs.U @ point.x - pairs.constants(self.source)[0])[self._leaders]
        s_p, s_q = (np.bincount(self._twin_of, y) for y in point.y_ineq[pairs.rows] * pairs.coefficients)
        x = np.concatenate([point.x[self._kept], np.maximum(t + u, 0.0), np.maximum(t - u, 0.0)])
        s, z = np.concatenate([point.s[self._kept], s_p, s_q]), np.pad(point.z[self._kept], (0, self._pq.size))
        return Point(x, s, z, np.append(point.y, s_p - s_q), point.y_ineq[self._others])

    def units(self, units: Array) -> Array:
        """Return a typical magnitude for each variable before this presolve step, from the `units` of those after it.

        The step replaces each bound t on an absolute value by (p + q) / 2, so t gets the mean of the units of p and q.
        """
        return self._T @ units


def _pairs(program: Program) -> _Pairs | None:
    """Find the free variables t that are bounded below by just two inequalities, t + u >= 0 and t - u >= 0.

    u is an affine function of the other variables. t must have no bounds and no quadratic term. Returns None if there
    are fewer than `_FEWEST` such t.
    """
    G, plain = program.G, np.zeros(program.size, bool)
    plain[program.layout.free] = True
    if program.bounded:
        plain &= np.isinf(program.box()).all(axis=0)
    if program.Q is not None:
        plain &= False if (Q := program.Q.as_matrix()) is None else Q.diagonal() == 0
    plain &= np.bincount(G.indices[G.data > 0], minlength=program.size) == 2
    row, entries = csr.row_of_entry(G), np.flatnonzero(plain[G.indices] & (G.data > 0))
    entries = entries[G.indices[entries].argsort(kind="stable")].reshape(-1, 2).T
    alone = np.bincount(row[entries].ravel(), minlength=len(program.h)) == 1
    usable = alone & (csr.row_lengths(G) > 1) & (np.abs(program.h) < FINITE)
    if (entries := entries[:, usable[row[entries]].all(axis=0)]).shape[1] < _FEWEST:
        return None
    rest = np.ones(G.nnz, bool)
    rest[entries] = False
    without_t = csr.take_entries(G, rest)
    # The row whose u begins with a positive entry comes first, so that t >= |u| and t >= |-u| look alike.
    entries = np.where(without_t.data[without_t.indptr[row[entries[0]]]] > 0, entries, entries[::-1])
    rows, a = row[entries], G.data[entries]
    U, mirror = (csr.rescaled(csr.take_rows(without_t, rows[k]), 1 / a[k]) for k in range(2))
    d = program.h[rows] / a
    found = np.flatnonzero((csr.row_lengths(U + mirror) == 0) & (d.sum(axis=0) == 0))
    if len(found) < _FEWEST:
        return None
    return _Pairs(G.indices[entries[0, found]], rows[:, found], a[:, found], csr.take_rows(U, found))


def _first_twins(program: Program, G: Sparse, pairs: _Pairs) -> Array:
    """Return, for each variable t >= |u| in `pairs`, the index of the first one with which it can be merged.

    That one has the same affine function u, the same cost, and the same coefficients in the other constraints. `G` has
    the inequalities that state no such t >= |u|.
    """
    elsewhere = csr.take_rows(csr.transposed(csr.stacked(program.A, G)), pairs.columns)
    # Each t is described by a row, and rows match if they are parallel. A column of ones lets only equal rows match.
    d = pairs.constants(program)[0]
    numbers = sp.csr_array(np.column_stack([d, program.c[pairs.columns], np.ones(len(d))]))
    return representatives(sp.hstack([pairs.U, elsewhere, numbers], format="csr"), 0 * d, equal=False)[0]
