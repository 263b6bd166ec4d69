"""A small correction that makes a point satisfy linear equations exactly.

Only as many unknowns change as there are independent equations, since their denominators can be long. Most equations
of a cone program have an unknown of their own, or only one unknown, and are solved by substitution. The rest are the
core, which is solved as a dense system.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..linalg import csr
from ..support.arrays import Array, Sparse, reciprocal
from .lifting import solution_of
from .rationals import Rationals, Table, common_multiple

_LEAST_PIVOT = 1e-5  # an unknown serves its equation only if its scaled coefficient is this fraction of the row's norm
_DEPENDENT = 1e-11  # a unit row or column counts as dependent if it is this near to the span of others
_LARGEST_CORE = 2000  # equations
_POWER_OF_TWO = 100.0  # such a pivot lengthens no denominator, so it is preferred to one up to this many times larger


class Unsolved(ArithmeticError):
    """The error for equations that have no exact solution near the point, or that are too costly to solve."""


class _Stage(NamedTuple):
    """Equations that are solved together, each for one unknown: the stored `entries` of those coefficients."""

    entries: Array
    is_early: bool  # whether they have only one unknown left, and so come before the core


def correction(equations: Table, count: int, point: Rationals, scales: Array) -> Rationals:
    """Return a sparse δ with E (1, point + δ) = 0, for the `count` rows E of `equations`, or raise `Unsolved`.

    `scales` says how far each unknown may move, relative to the others. The point should be nearly a solution.
    """
    residual = equations.times(Rationals.joined([1], point), count)
    system = _System(equations.taken(equations.indices[1] > 0), residual, scales)
    if residual.numerators.any():
        stages, rows, columns = _peeled(system.A, system.is_simple)
        for stage in (stage for stage in stages if stage.is_early):
            system.substitute(stage.entries)
        system.solve_core(rows, columns)
        for stage in (stage for stage in reversed(stages) if not stage.is_early):
            system.substitute(stage.entries)
        if system.rest(np.arange(count)).any():
            raise Unsolved("its equalities have no exact solution nearby, as some depend on others only up to rounding")
    return Rationals(system.change, system.over * point.over)


class _System:
    """The equations M δ + r = 0 in integers, with the δ so far as `change` / `over`. `A` is M in doubles, scaled."""

    def __init__(self, matrix: Table, residual: Rationals, scales: Array) -> None:
        """Set up the equations with δ = 0. The columns of `matrix` count from 1."""
        (self._rows, columns), values = matrix.indices, matrix.values.floats()
        A = csr.from_lengths(values, columns - 1, np.bincount(self._rows, minlength=len(residual)), len(scales))
        self.A = csr.rescaled(A := csr.rescaled(A, columns=scales), reciprocal(csr.row_norms(A)))
        self.is_simple = np.abs(np.frexp(values)[0]) == 0.5
        self._M, self._r = matrix.values.numerators, residual.numerators
        self.change, self.over = np.zeros(len(scales), object), 1
        self._moved = np.zeros(len(scales), bool)

    def rest(self, rows: Array) -> Array:
        """Return `over` times M δ + r, in these rows."""
        lengths = csr.row_lengths(self.A)[rows]
        entries, own = csr.ranges(self.A.indptr[rows], lengths), np.arange(len(rows)).repeat(lengths)
        moved, sums = self._moved[self.A.indices[entries]], self._r[rows] * self.over
        np.add.at(sums, own[moved], self._M[entries[moved]] * self.change[self.A.indices[entries[moved]]])
        return sums

    def _set(self, columns: Array, values: Rationals) -> None:
        """Give some unknowns, which have not moved yet, the changes `values` / `over`."""
        if values.over > 1:
            self.change[self._moved] *= values.over
            self.over = common_multiple([self.over * values.over])
        self.change[columns], self._moved[columns] = values.numerators, True

    def substitute(self, entries: Array) -> None:
        """Solve the equation of each of these stored entries for its unknown."""
        rest, pivots = self.rest(self._rows[entries]), self._M[entries]
        over = common_multiple((pivots // np.gcd(pivots, rest)).tolist())
        self._set(self.A.indices[entries], Rationals(-rest * over // pivots, over))

    def solve_core(self, rows: Array, columns: Array) -> None:
        """Solve the equations `rows` for some of the unknowns in the mask `columns`."""
        if not self.rest(rows).any():
            return
        if len(rows) > _LARGEST_CORE:
            raise Unsolved(f"{len(rows):,} of its equalities are coupled, and at most {_LARGEST_CORE:,} can be")
        core = csr.take_rows(self.A, rows)
        independent, basis = _basis(csr.take_entries(core, columns[core.indices]))
        if not len(basis):
            return
        rows, place = rows[independent], np.full(len(columns), -1)
        place[basis] = np.arange(len(basis))
        B, lengths = np.zeros((len(rows), len(basis) + 1), object), csr.row_lengths(self.A)[rows]
        entries = csr.ranges(self.A.indptr[rows], lengths)
        B[np.arange(len(rows)).repeat(lengths), place[self.A.indices[entries]]] = self._M[entries]
        # Dividing each row by its content keeps the determinant short. The right-hand side takes the denominators.
        contents = np.array([math.gcd(*row) for row in B[:, :-1].tolist()], object)
        over = common_multiple(contents.tolist())
        if (x := solution_of(B[:, :-1] // contents[:, None], -self.rest(rows) * (over // contents))) is not None:
            self._set(basis, Rationals(x.numerators, x.over * over).reduced())


def _peeled(A: Sparse, is_simple: Array) -> tuple[list[_Stage], Array, Array]:
    """Return the stages of equations that substitution can solve, the other rows, and a mask of their unknowns.

    `is_simple` marks the stored entries that are powers of two. Of rows that are multiples of each other, one is kept.
    """
    (m, n), row, sizes = A.shape, csr.row_of_entry(A), np.abs(A.data)
    probes = A @ np.random.default_rng(0).standard_normal((n, 2))
    keys = np.round(np.column_stack([np.abs(probes), np.sign(probes.prod(axis=1))]), 13)
    rows, columns, stages = np.zeros(m, bool), np.ones(n, bool), []
    rows[np.unique(keys, axis=0, return_index=True)[1]] = True
    live, scores = np.arange(A.nnz), sizes * np.where(is_simple, _POWER_OF_TWO, 1.0)
    while (live := live[rows[row[live]] & columns[A.indices[live]]]).size:
        if is_early := (alone := live[np.bincount(row[live], minlength=m)[row[live]] == 1]).size > 0:
            chosen = alone[np.unique(A.indices[alone], return_index=True)[1]]
        else:
            own = live[(np.bincount(A.indices[live], minlength=n)[A.indices[live]] == 1) & (sizes[live] > _LEAST_PIVOT)]
            own = own[np.argsort(-scores[own], kind="stable")]
            chosen = own[np.unique(row[own], return_index=True)[1]]
        if not chosen.size:
            break
        stages.append(_Stage(chosen, is_early))
        rows[row[chosen]], columns[A.indices[chosen]] = False, False
    return stages, np.unique(row[live]), columns


def _basis(A: Sparse) -> tuple[Array, Array]:
    """Return rows and columns of A that form a well-conditioned square matrix of A's numerical rank.

    A may be far too wide to hold densely. So each round takes the columns that stick out furthest from the span of
    those chosen so far, along one random direction, and lets a pivoted QR factorisation choose among them.
    """
    A = csr.rescaled(A, reciprocal(csr.row_norms(A))).tocsc()
    outside, chosen, rng = np.eye(A.shape[0]), list[int](), np.random.default_rng(0)
    while count := outside.shape[1]:
        reach = np.abs(A.T @ (outside @ rng.standard_normal(count)))
        some = np.argsort(-reach)[: 2 * count + 10]
        Q, R, order = scipy.linalg.qr((A[:, some].T @ outside).T, pivoting=True)
        pivots = np.abs(R.diagonal())
        if not (rank := np.count_nonzero(pivots > max(_DEPENDENT, 1e-2 * pivots[0]))):
            break
        chosen, outside = chosen + some[order[:rank]].tolist(), outside @ Q[:, rank:]
    rows = np.arange(A.shape[0])
    if 0 < len(chosen) < len(rows):
        rows = scipy.linalg.qr(A[:, chosen].toarray().T, mode="r", pivoting=True)[1]
    return rows[: len(chosen)], np.array(chosen, int)
