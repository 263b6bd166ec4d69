"""Bound propagation for a cone program, by its linear rows and by the linear inequalities that its cones imply.

Those implied inequalities are the edges of a function's domain too. CVXPY states t >= 1 / n as ‖(t - n, 2)‖ <= t + n.
At n = 0 no t is feasible, but a large one comes as near as it likes, so that no solve can prove it. What shows it is
that (t + n) - (t - n) is 0, so the cone's other entries must be 0 as well, which 2 is not.
"""

from typing import NamedTuple

import numpy as np

from ...cones import Cone, Exponential, Power, SecondOrder
from ...cones.psd import Semidefinite
from ...conic.cone_program import ConeProgram
from ...linalg import csr
from ...linalg.cancellation import ROUNDING, Sums, uncertainty
from ...models.qp.ranges import tightened
from ...support import deadline
from ...support.arrays import Array, Sparse
from .rows import as_inequalities, slacks_of, with_rows


class Box(NamedTuple):
    """Limits on all the variables. Within them the cones force sign (b - A x) >= 0 on the program's `rows`."""

    lower: Array
    upper: Array
    rows: Array
    signs: Array


def _edges(cone: Cone) -> tuple[Array, Array, Array]:
    """Return (p, q, e) for linear functions v[p] + e v[q] that are never negative on one of a block's cones."""
    if isinstance(cone, SecondOrder) and cone.size > 1:
        q = np.tile(np.arange(1, cone.size), 2)
        return 0 * q, q, np.repeat([1.0, -1.0], cone.size - 1)
    p = np.array([1, 2] if isinstance(cone, Exponential) else [0, 1] if isinstance(cone, Power) else cone.unsigned())
    return p, p, np.zeros(len(p))


def _forced(cone: Cone, p: int, q: int) -> tuple[Array, Array]:
    """Return the entries that are at least 0, and those that are at most 0, where one of the `_edges` is 0."""
    if isinstance(cone, Exponential):  # (x, y, z) with y = 0 has x <= 0, and z = 0 forces y = 0
        return np.zeros(0, int), np.arange(p)
    if isinstance(cone, Semidefinite):  # a zero on the diagonal clears its row and its column
        touched = np.outer(is_own := cone.unsigned() == p, ~is_own) * 1.0
        zeros = np.flatnonzero(cone.pack(np.triu(touched + touched.T) * (1 + 1j if cone.is_complex else 1)))
    else:
        zeros = np.array([2]) if isinstance(cone, Power) else np.delete(np.arange(cone.width), [p, q])
    return zeros, zeros


def _most(G: Sparse, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the largest value of each row of G (x, 1) within the limits, and the total size of its terms there."""
    terms = G.data * np.where(G.data > 0, np.append(upper, [1.0])[G.indices], np.append(lower, [1.0])[G.indices])
    return csr.row_sums(G, terms), csr.row_sums(G, np.abs(terms))


class Propagation:
    """The inequalities that narrow a node of a cone program. The variables of the mask `whole` get whole limits."""

    def __init__(self, program: ConeProgram, whole: Array) -> None:
        """Collect the linear rows and the edges of the cones."""
        self._program, self._whole, self._E = program, whole, slacks_of(program)
        self._terms = np.where(program.present, program.constants().terms, 0.0)
        places, signs = [np.zeros((4, 0), int)], [np.zeros(0)]
        for number, kind in enumerate(program.cones.kinds):
            p, q, e = _edges(kind.cone)
            firsts = program.linear + kind.positions[:: kind.cone.width]
            k = np.tile(np.arange(len(p)), len(firsts))
            places.append(np.array([np.full(len(k), number), firsts.repeat(len(p)), p[k], q[k]], int))
            signs.append(e[k])
        self._places, e = np.hstack(places), np.concatenate(signs)  # each edge's kind, first row, p and q
        _, first, p, q = self._places
        F = csr.from_entries(np.arange(len(e)), [first + p, first + q], [1 + 0 * e, e], (len(e), len(program.b)))
        self._edges = csr.canonical(csr.product(F, self._E))
        linear = self._inequalities(*as_inequalities(program))
        self._rows = csr.stacked(linear, _loosened(self._edges, csr.terms_by_row(F, self._terms)))
        used = np.flatnonzero(cost := np.append(-program.c, [1.0]))  # its constant is set for each ceiling
        self._with_cost = csr.stacked(self._rows, csr.from_lengths(cost[used], used, np.array([len(used)]), len(cost)))

    def _inequalities(self, rows: Array, signs: Array) -> Sparse:
        """Return the G for which G (x, 1) >= 0 says sign (b - A x) >= 0 on some rows, up to rounding."""
        return _loosened(csr.rescaled(csr.take_rows(self._E, rows), signs), self._terms[rows])

    def _with_ceiling(self, ceiling: float) -> Sparse:
        """Return all the inequalities, and one which says that the objective's linear part is at most the `ceiling`."""
        if ceiling == np.inf:
            return self._rows
        G, offset = csr.with_data(self._with_cost, self._with_cost.data.copy()), self._program.offset
        G.data[-1] = ceiling - offset + ROUNDING * (abs(ceiling) + abs(offset))
        return G

    def narrowed(self, lower: Array, upper: Array, ceiling: float = np.inf) -> Box | None:
        """Return tighter limits on the feasible points with a value of at most `ceiling`, or None if there are none.

        The quadratic part of the objective is never negative, and is left out.
        """
        G = self._with_ceiling(ceiling)
        rows, signs, seen = np.zeros(0, int), np.zeros(0), np.zeros(self._edges.shape[0], bool)
        while (box := tightened(G, lower, upper, self._whole)) is not None:
            (lower, upper), (most, terms) = box, _most(self._edges, *box)
            is_zero = (most <= ROUNDING * terms) & (most < np.inf)
            new, of_new = self._forced(np.flatnonzero(is_zero & ~seen))
            matter = _most(-self._inequalities(new, of_new), *box)[0] > 0 if len(new) else np.zeros(0, bool)
            if not matter.any():
                return Box(lower, upper, rows, signs)
            rows, signs, seen = np.append(rows, new[matter]), np.append(signs, of_new[matter]), seen | is_zero
            G = csr.stacked(G, self._inequalities(new[matter], of_new[matter]))
        return None

    def fixed(self, box: Box, variables: Array | int, values: Array | float, ceiling: float = np.inf) -> Box | None:
        """Return what `narrowed` leaves of the box once these variables have these values."""
        deadline.require()
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[variables] = upper[variables] = values
        return self.narrowed(lower, upper, ceiling)

    def _forced(self, edges: Array) -> tuple[Array, Array]:
        """Return the rows, and the signs, for which sign (b - A x) >= 0 holds once these edges are 0."""
        rows, signs, kinds = [np.zeros(0, int)], [np.zeros(0)], self._program.cones.kinds
        for number, first, p, q in self._places[:, edges].T.tolist():
            for sign, entries in zip((1.0, -1.0), _forced(kinds[number].cone, p, q), strict=True):
                rows.append(first + entries)
                signs.append(np.full(len(entries), sign))
        return np.concatenate(rows), np.concatenate(signs)

    def program_in(self, box: Box) -> ConeProgram:
        """Return the program with the inequalities that the cones force in the box, but without the box's limits."""
        program, (_, _, rows, signs) = self._program, box
        if not len(rows):
            return program
        A = csr.rescaled(csr.take_rows(program.A, rows), signs)
        return with_rows(program, A, Sums(signs * program.b[rows], self._terms[rows]))


def _loosened(G: Sparse, terms: Array) -> Sparse:
    """Return the rows G (x, 1) >= 0 with each constant raised by its uncertainty, given the size of its `terms`."""
    return G + csr.from_entries(np.arange(len(terms)), G.shape[1] - 1, uncertainty(terms), G.shape)
