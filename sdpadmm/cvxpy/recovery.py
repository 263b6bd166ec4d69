"""Structure recovery: from a flat cone program to a `Problem` with matrix blocks and bounds, and the way back.

It reads only the numbers, so the spelling of the model does not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, from_entries, same_matrix, stacked
from ..cones import Cone, Free, Hermitian, NonNegative
from ..cones.layout import Layout
from ..cones.triples import Triples
from ..linalg.rows import BoundingRows, first_of_each, representatives, single_entries
from ..problem import Notes, Problem
from ..program import Program, no_rows, side_or_none
from ..result import Certificate, Result
from .cone_program import ConeProgram
from .hermitian import complexified, hermitian_blocks
from .objective import pulled_back
from .substitution import Substitution

Back = Callable[[Result | Certificate], tuple[Array, Array]]


def _listed(blocks: Array | list[Array]) -> list[Array]:
    return blocks if isinstance(blocks, list) else [blocks]


@dataclass(frozen=True)
class Form:
    """A problem to solve, and the map from its result to CVXPY's x and y. After `infeasible`, y is a Farkas ray."""

    problem: Problem
    description: str
    back: Callable[[Result], tuple[Array, Array]]

    def accepts(self, start: Result) -> bool:
        """Whether an earlier result has the shapes to start from."""
        program = self.problem._program
        theirs = [(X.shape, np.iscomplexobj(X)) for X in _listed(start.X)]
        ours = [(cone.shape, isinstance(cone, Hermitian)) for cone in program.layout.cones]
        return theirs == ours and (len(start.y_eq), len(start.y_ineq)) == (len(program.b), len(program.h))


class Structure:
    """All that the matrices decide. Each new b and c then gets its `form` at little cost."""

    def __init__(self, source: ConeProgram) -> None:
        self._source, self._hermitian = source, hermitian_blocks(source)
        self._inner, self._E = complexified(source, self._hermitian)
        inner = self._inner
        self._substitution = substitution = Substitution(inner)
        A, first = substitution.A, inner.zero + inner.nonneg
        rows, columns, a = single_entries(A)
        # A cone's row that is one variable makes that variable the cone's entry. So does a plain x >= 0.
        plain = (rows >= inner.zero) & (inner.b[rows] == 0)
        order = np.concatenate([np.flatnonzero(rows >= first), np.flatnonzero(plain & (rows < first))])
        claims = np.sort(order[first_of_each(columns[order])])
        claimed = np.count_nonzero(rows[claims] >= first)
        slacks = len(inner.b) - first - claimed
        equalities = np.count_nonzero(np.diff(A.indptr)[: inner.zero])
        can_dualise = inner.P is None and not any(isinstance(cone, Triples) for cone in inner.cones)
        dual = can_dualise and slacks > claimed / 4 and (not claimed or A.shape[1] < slacks + equalities)
        self._shape = (
            _Dual(inner, substitution)
            if dual
            else _Primal(inner, substitution, rows[claims], columns[claims], a[claims])
        )

    def fits(self, source: ConeProgram) -> bool:
        old = self._source
        if (old.zero, old.nonneg, old.cones, old.P is None) != (
            source.zero,
            source.nonneg,
            source.cones,
            source.P is None,
        ):
            return False
        same = same_matrix(old.A, source.A) and (old.P is None or same_matrix(old.P, source.P))
        return same and hermitian_blocks(source) == self._hermitian and self._shape.fits(self._rows(source.b))

    def _rows(self, b: Array) -> Array:
        return b if self._E is None else self._E.T @ b

    def form(self, source: ConeProgram) -> Form:
        inner = replace(self._inner, b=self._rows(source.b), c=source.c, offset=source.offset)
        problem, way_back = self._shape.build(inner, self._substitution.shift(inner.b))

        def back(result: Result) -> tuple[Array, Array]:
            x, y = way_back(result.certificate or result)
            self._substitution.complete(y, 0.0 if result.certificate else inner.gradient(x))
            return x, y if self._E is None else self._E @ y

        kind = "an LMI, the dual of " if problem._notes.lmi else ""
        return Form(problem, kind + problem._program.describe(), back)


def _remainder(inner: ConeProgram, x0: Array) -> Array:
    """b - A x0, without what is only the rounding of a cancellation."""
    b = inner.b - inner.A @ x0
    b[np.abs(b) <= 1e-14 * (abs(inner.A) @ np.abs(x0))] = 0.0
    return b


def _layout(cones: list[Cone]) -> Layout:
    return Layout([cone for cone in cones if cone._dim] or [Free(0)])


class _Primal:
    """The variable is each cone's entries, then the columns that no cone claimed. An unclaimed row ties a slack."""

    def __init__(self, inner: ConeProgram, substitution: Substitution, rows: Array, columns: Array, a: Array) -> None:
        first, n = inner.zero + inner.nonneg, substitution.A.shape[1]
        self._claims = rows, a, substitution.T[:, columns]
        self._signs = rows[rows < first]
        self._conic = np.concatenate([np.arange(first, len(inner.b)), self._signs])  # the row of each cone entry
        free = np.delete(np.arange(n), columns)
        self._layout = _layout([*inner.cones, NonNegative(len(self._signs)), Free(len(free))])
        size, entry = self._layout.size, np.zeros(len(inner.b), int)
        entry[self._conic] = np.arange(len(self._conic))
        places = np.append(entry[rows], len(self._conic) + np.arange(len(free)))
        M = from_entries(np.append(columns, free), places, np.append(-1 / a, np.ones(len(free))), (n, size))
        self._T, A = sp.csr_array(substitution.T @ M), sp.csr_array(substitution.A @ M).sorted_indices()
        left = ~substitution.pivots
        left[rows] = False
        zero, self._ineq, tied = np.split(
            np.flatnonzero(left), np.searchsorted(np.flatnonzero(left), [inner.zero, first])
        )
        self._eq = np.append(zero, tied)
        self._A = stacked(A[zero], A[tied] + from_entries(np.arange(len(tied)), entry[tied], 1.0, (len(tied), size)))
        self._G = -A[self._ineq]
        self._Q = None if inner.P is None else pulled_back(inner.P, self._T, self._layout)

    def fits(self, b: Array) -> bool:
        return not b[self._signs].any()

    def build(self, inner: ConeProgram, x0: Array) -> tuple[Problem, Back]:
        rows, a, columns = self._claims
        x0 = x0 + columns @ (_remainder(inner, x0)[rows] / a)
        b, layout = _remainder(inner, x0), self._layout
        first, weights = representatives(self._A, b[self._eq], equal=True)
        eq = np.flatnonzero((first == np.arange(len(first))) & ((np.diff(self._A.indptr) > 0) | (b[self._eq] != 0)))
        lower, upper, h = np.full(layout.size, -np.inf), np.full(layout.size, np.inf), -b[self._ineq]
        bounding = BoundingRows(self._G, h, lower, upper)
        general = (np.diff(self._G.indptr) > 0) | (h > 0)
        general[bounding.moved] = False
        constraints = (
            self._A[eq],
            b[self._eq][eq],
            self._G[general],
            h[general],
            side_or_none(lower),
            side_or_none(upper),
        )
        program = Program(layout, self._T.T @ inner.gradient(x0), *constraints, self._Q, inner.objective(x0))

        def back(point: Result | Certificate) -> tuple[Array, Array]:
            x, s, z = (layout.pack(_listed(part)) for part in (point.X, point.S, point.Z))
            y, y_eq, y_ineq = np.zeros(len(b)), np.zeros(len(first)), np.zeros(len(h))
            y_eq[eq], y_ineq[general] = point.y_eq, point.y_ineq
            bounding.hand_back(z, y_ineq)
            y[self._eq] = -y_eq[first] * weights / weights[first] / np.bincount(first)[first]  # copies share equally
            y[self._ineq], y[self._conic] = y_ineq, s[: len(self._conic)]
            return self._T @ x + x0, y

        return Problem._of(program), back


class _Dual:
    """An LMI is already in the form that the methods iterate on: the variable is CVXPY's y, and x its multiplier."""

    def __init__(self, inner: ConeProgram, substitution: Substitution) -> None:
        self._T, self._rows = substitution.T, np.flatnonzero(~substitution.pivots)
        self._A = sp.csr_array(substitution.A[self._rows].T)
        self._layout = _layout([Free(inner.zero - substitution.pivots.sum()), NonNegative(inner.nonneg), *inner.cones])

    def fits(self, b: Array) -> bool:
        return True

    def build(self, inner: ConeProgram, x0: Array) -> tuple[Problem, Back]:
        layout, b = self._layout, _remainder(inner, x0)
        program = Program(layout, b[self._rows], self._A, -(self._T.T @ inner.c), *no_rows(layout.size))
        program = replace(program, offset=-inner.objective(x0))

        def back(point: Result | Certificate) -> tuple[Array, Array]:
            y = np.zeros(len(b))
            y[self._rows] = layout.pack(_listed(point.X))
            return self._T @ point.y_eq + x0, y

        return Problem._of(program, Notes(lmi=True), maximize=True), back
