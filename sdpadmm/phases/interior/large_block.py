"""The contribution to the Schur complement of one matrix block whose constraint matrices are sparse or of low rank.

It is M[i, j] = <A_i, W A_j W>, with W = RR'. Each row A_i is written as a sum of a few terms u v' + v u', called
crosses, with a centre u and an arm v. If u is a unit vector, a cross is a row and column of the matrix: one entry is
one cross, and a row of AX + XA' is two. A matrix of rank r is r crosses with u along v. Two crosses (u, v) and (p, q)
contribute 2 (u'Wp v'Wq + u'Wq v'Wp). The centres are the rows of a matrix U, and the arms those of V.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ...cones.base import Barrier
from ...cones.psd import Semidefinite
from ...cones.psd.barrier import MatrixBarrier
from ...cones.psd.matrices import adjoint
from ...linalg import csr
from ...linalg.nystrom import MOST_RANK, PROBES, Terms, low_rank_terms
from ...linalg.packing import ROOT2
from ...linalg.panel import Multiplier
from ...program.layout import split_by
from ...support import costs
from ...support.arrays import Array, Sparse, ranked
from .shares import Entries, Square
from .sparse_block import HkmBarrier

_SLICE = 64  # rows at a time, so that the temporaries stay in the cache
_SINGLY_FROM = 50  # from this order on, sparse rows multiply one matrix at a time
_SAMPLE = 16  # about so many rows are tested for a low rank first, and the others only if one of these has it
_Side: TypeAlias = tuple[Array, Array]


class Crosses(Square):
    """The contribution M[i, j] = <A_i, W A_j W> of one matrix block, with each A_i as a sum of crosses u v' + v u'.

    Between light rows, which have few crosses, it is summed over pairs of crosses. For a heavy row, with many, W A_j W
    is formed in full. The constructor only plans the work, and sets its modelled `cost`. `dense` says whether the
    system is dense.
    """

    def __init__(self, cone: Semidefinite, entries: Entries, *, dense: bool = True) -> None:
        """Plan how to form one PSD block's part <A_i, W A_j W> of the Schur complement, and set its modelled `cost`.

        `entries` are the nonzeros of the constraint matrices A_i in this block. Each A_i is split into a few terms u v'
        + v u', called crosses, in which u is a unit vector unless A_i has a low rank. `dense` says whether the Schur
        complement is stored as a dense array.
        """
        self._cone, self._member, self._entries = cone, int(entries.cone[0]), entries
        self.rows, self._row = ranked(entries.row)
        # A contiguous range of rows is added faster to a dense matrix, so a few gaps in `rows` are filled in.
        if dense and len(self.rows) > 0.8 * (self.rows[-1] - self.rows[0]):
            self.rows, self._row = np.arange(self.rows[0], self.rows[-1] + 1), entries.row - self.rows[0]
        n, count = cone.order, len(self.rows)
        i, j, imaginary = cone.entries(entries.local)
        # Entry (i, j) of a constraint matrix joins the cross with u = e_i or e_j, whichever index occurs more there.
        ends = ranked(np.append(self._row * n + i, self._row * n + j))[1]
        degrees = np.bincount(ends)
        first_wins = np.greater_equal(*degrees[ends.reshape(2, -1)])
        centre, self._arm = np.where(first_wins, i, j), np.where(first_wins, j, i)
        self._values = entries.value / np.where(i == j, 2.0, ROOT2)
        if cone.parts == 2:
            self._values = self._values * np.where(imaginary, np.where(first_wins, 1j, -1j), 1)
        crosses, self._cross = ranked(self._row * n + centre)
        self._centres, self._counts = crosses % n, np.bincount(crosses // n, minlength=count)
        self._owners = crosses // n
        self._terms = self._low_rank_terms()
        if self._terms is not None:
            ranks = np.bincount(self._terms.matrix, minlength=count)
            self._counts = np.where(ranks > 0, ranks, self._counts)
        self._light, self.cost = self._plan()
        self._ready = False

    def _low_rank_terms(self) -> Terms | None:
        """Return rank-one decompositions of the low-rank constraint matrices that fill many rows and columns.

        Returns None if none fills so many, or if a sample of those that do has none of low rank.
        """
        rows = np.flatnonzero(self._counts > 2 * MOST_RANK)
        if not rows.size or not self._terms_of(rows[:: len(rows) // _SAMPLE + 1]).matrix.size:
            return None
        return self._terms_of(rows)

    def _terms_of(self, rows: Array) -> Terms:
        """Return rank-one decompositions of those constraint matrices, among the numbers `rows`, that have a low rank.

        They are found from each matrix's products with a few random vectors.
        """
        n, number = self._cone.order, np.full(len(self.rows), -1)
        number[rows] = np.arange(len(rows))
        own = np.flatnonzero(number[self._row] >= 0)
        top, centre, arm = n * number[self._row[own]], self._centres[self._cross[own]], self._arm[own]
        # The matrices are stacked vertically. Each is stored as H with A_i = H + H', so there are two products.
        probes, shape = np.random.default_rng(0).standard_normal((n, PROBES)), (len(rows) * n, n)
        images = sp.coo_array((self._values[own], (top + centre, arm)), shape) @ probes
        images += sp.coo_array((self._values[own].conj(), (top + arm, centre)), shape) @ probes
        terms = low_rank_terms(probes, images.reshape(len(rows), n, PROBES))
        return terms._replace(matrix=rows[terms.matrix])

    def _plan(self) -> tuple[Array, float]:
        """Choose the cheaper formula for each constraint's entries <A_i, W A_j W> of the Schur complement.

        A light constraint, whose A_j is a sum of few terms u v' + v u', is handled by pairs of terms. For a heavy one W
        A_j W is formed in full. Returns a mask of the light ones, and the modelled seconds in all.
        """
        n, parts, entries = self._cone.order, self._cone.parts, len(self._values)
        order = self._counts.argsort(kind="stable")
        counts = self._counts[order]
        crosses = np.concatenate([[0.0], counts.cumsum()])
        inner = min(costs.sparse_products(entries / crosses[-1] / 3), costs.product(1, n, 1))
        inner = inner if self._terms is None else 4 * costs.product(1, n, 1)
        as_light = parts**2 * crosses**2 / 2 * (costs.gathers(2) + inner) + costs.passes(2 * n * crosses)
        against_all = min(costs.sparse_products(entries), costs.product(len(counts), parts * n * n, 1))
        sandwich = parts**2 * costs.product(n, counts, n) + costs.passes(parts * n * n)
        each_heavy = costs.calls(1 + 3 * (n > 100)) + sandwich + against_all + costs.gathers(2 * len(counts))
        totals = as_light + np.append(each_heavy[::-1].cumsum()[::-1], [0.0])
        light = np.zeros(len(counts), bool)
        light[order[: totals.argmin()]] = True
        return light, float(totals.min()) + costs.calls(30) + costs.gathers(len(counts) ** 2)

    def _prepare(self) -> None:
        """Build, once, the index arrays and matrices from which the block's part of the Schur complement is formed.

        Each constraint matrix is a sum of terms u v' + v u', called crosses, and the v become the rows of V. The light
        constraints, with few terms, are cut into slices. The heavy ones are batched by their number of terms.
        """
        V = csr.from_entries(self._cross, self._arm, self._values, (len(self._centres), self._cone.order))
        self._V = csr.densified(V)
        self._U: Array | None = None
        if self._terms is not None:
            self._take_terms(V, self._terms)
        self._first = self._counts.cumsum() - self._counts
        # `_sums` is the 0/1 matrix that adds up the crosses of each light constraint.
        self._light_rows = rows = self._light.nonzero()[0]
        self._chosen = csr.ranges(self._first[rows], self._counts[rows])
        self._starts = np.concatenate([[0], self._counts[rows].cumsum()])
        self._light_V = self._V if self._light.all() else self._V[self._chosen]
        self._sums: Sparse | None = None
        if (self._counts[rows] != 1).any():
            owner = np.arange(len(rows)).repeat(self._counts[rows])
            self._sums = csr.from_entries(owner, np.arange(len(owner)), 1.0, (len(rows), len(owner)))
        self._slices = [self._slice(first) for first in range(0, len(rows), _SLICE)]
        if not self._light.all():
            # A sparse product with several vectors copies them transposed, which is slow for large ones.
            A = self._flat_rows()
            self._A = Multiplier(A) if sp.issparse(A) and self._cone.order >= _SINGLY_FROM else A
        at_once = 2**18 if isinstance(getattr(self, "_A", None), np.ndarray) else 2**15
        self._heavy, width = [], max(1, min(_SLICE, at_once // self._cone.order**2))
        heavy = (~self._light).nonzero()[0]
        for crosses, alike in split_by(self._counts[heavy]):
            for some in np.array_split(heavy[alike], -(-len(alike) // width)):
                self._heavy.append((some, self._first[some, None] + np.arange(crosses)))
        self._ready = True

    def _take_terms(self, V: Sparse, terms: Terms) -> None:
        """Replace the terms u v' + v u' of the low-rank constraint matrices by their rank-one decompositions `terms`.

        The rows of `V` are the present vectors v, whose u are unit vectors. All the new u and v are stored as the rows
        of two dense arrays.
        """
        kept, vectors = np.flatnonzero(~np.isin(self._owners, terms.matrix)), terms.vector.conj()
        in_order = np.append(self._owners[kept], terms.matrix).argsort(kind="stable")
        self._U = np.vstack([np.eye(self._cone.order)[self._centres[kept]], vectors])[in_order]
        self._V = np.vstack([V[kept].toarray(), terms.value[:, None] / 2 * vectors])[in_order]

    def _at_centres(self, crosses: Array, M: Array) -> Array:
        """Return U M, where U has a row u for each of the terms u v' + v u' whose indices are `crosses`.

        Each constraint matrix is a sum of such terms. If all u are unit vectors, that only selects rows of M.
        """
        return M.take(self._centres[crosses], axis=0) if self._U is None else self._U[crosses] @ M

    def _by_centres(self, M: Array, crosses: Array) -> Array:
        """Return M U', where U has a row u for each of the terms u v' + v u' whose indices are `crosses`.

        Each constraint matrix is a sum of such terms. If all u are unit vectors, that only selects columns of M.
        """
        return M.take(self._centres[crosses], axis=1) if self._U is None else M @ adjoint(self._U[crosses])

    def _flat_rows(self) -> Array | Sparse:
        """Return twice each constraint matrix A_i, flattened into a row, with any imaginary parts interleaved.

        The product with a full matrix H, flattened likewise, gives <A_i, H + H'>.
        """
        n, parts, entries = self._cone.order, self._cone.parts, self._entries
        i, j, imaginary = self._cone.entries(entries.local)
        places = np.array([i * n + j, j * n + i]) * parts + imaginary
        values = entries.value * np.where(i == j, 1.0, ROOT2)
        mirrored = np.where(imaginary, -values, values)
        rows = csr.from_entries(self._row, places, [values, mirrored], (len(self.rows), parts * n * n))
        return csr.densified(rows)

    def _slice(self, first: int) -> tuple[slice, slice, Array | Sparse, Sparse | None, Sparse | None]:
        """Return the data for the slice of the Schur complement's columns that begins at light constraint `first`.

        A light constraint has a matrix that is a sum of few terms u v' + v u'. The result is the slice of those
        constraints, the slice of their terms, the v of all light terms up to the slice's end, and two matrices that sum
        terms into constraints: for all up to the slice's end, and for its own. Those two are None if every light
        constraint is one term.
        """
        rows = slice(first, min(first + _SLICE, len(self._light_rows)))
        crosses = slice(self._starts[rows.start], self._starts[rows.stop])
        if self._sums is None:
            return rows, crosses, _leading(self._light_V, crosses.stop), None, None
        so_far = self._sums[: rows.stop, : crosses.stop]
        return rows, crosses, _leading(self._light_V, crosses.stop), so_far, self._sums[rows, crosses].toarray().T

    def values(self, barrier: Barrier) -> Array:
        """Return one PSD block's part M[i, j] = <A_i, W A_j W> of the Schur complement, valid in its upper triangle.

        i and j run over the constraints `self.rows`, and W = RR' is the Nesterov-Todd scaling that `barrier` holds. For
        the HKM direction it is <A_i, X A_j S⁻¹>, the mean of the same formula with X and S⁻¹ in either order.
        """
        if not self._ready:
            self._prepare()
        if isinstance(barrier, HkmBarrier):
            primal, dual = ((W, self._V @ W) for W in (barrier.X, barrier.inverse))
            return (self._between(primal, dual) + self._between(dual, primal)) / 2
        assert isinstance(barrier, MatrixBarrier)
        R = barrier.R[self._member]
        W = R @ adjoint(R)
        return self._between(side := (W, self._V @ W), side)

    def _between(self, first: _Side, second: _Side) -> Array:
        """Return the upper triangle of <A_i, W A_j W>, with each of the two factors W taken from one of the arguments.

        An argument is a matrix W with its product V W, where V has a row v for each term u v' + v u' of the A_i.
        """
        if self._light.all():
            return self._light_part(first, second)
        M = np.empty((len(self.rows),) * 2)
        light = ((W, VW[self._chosen]) for W, VW in (first, second))
        M[np.ix_(self._light_rows, self._light_rows)] = self._light_part(*light)
        for some, crosses in self._heavy:
            half = adjoint(self._at_centres(crosses, first[0])) @ second[1][crosses]
            flat = half.reshape(len(some), -1).view(float)
            rows = np.array([*map(self._A.times, flat)]) if isinstance(self._A, Multiplier) else (self._A @ flat.T).T
            M[:, some], M[some] = rows.T, rows
        return M

    def _light_part(self, first: _Side, second: _Side) -> Array:
        """Return the upper triangle of <A_i, W A_j W> among the constraints whose A_i have few terms u v' + v u'.

        Two terms (u, v) and (p, q) contribute 2 (u'Wp v'Wq + u'Wq v'Wp). In each product, one W is the matrix in
        `first` and one that in `second`. Each comes with an array that has a row v'W for each term.
        """
        M = np.zeros((len(self._light_rows),) * 2)
        for rows, crosses, arms, so_far, own in self._slices:
            earlier, these = self._chosen[: crosses.stop], self._chosen[crosses]
            WU = np.ascontiguousarray(adjoint(second[1][crosses]))
            pairs = arms @ WU
            pairs *= self._at_centres(earlier, self._by_centres(first[0], these)).conj()
            swapped = self._at_centres(earlier, WU).conj()
            swapped *= self._by_centres(first[1][: crosses.stop], these)
            pairs += swapped
            M[: rows.stop, rows] = 2 * (pairs.real if so_far is None else so_far @ pairs.real @ own)
        return M


def _leading(V: Array | Sparse, count: int) -> Array | Sparse:
    """Return the first `count` rows of a dense or CSR matrix, without copying them."""
    if isinstance(V, np.ndarray):
        return V[:count]
    end = V.indptr[count]
    return type(V)((V.data[:end], V.indices[:end], V.indptr[: count + 1]), shape=(count, V.shape[1]))
