"""A node's relaxation: X = Y - 11' / m is PSD, and Y >= 0 keeps to the cuts, and is 0 on the pairs that are apart.

For a graph, m is k, and Y has a unit diagonal. For k-means, m is the number of points, and with the sizes w of the
groups, Y w = 1 and Σ w_i Y_ii = k.
"""

import math
from abc import abstractmethod

import numpy as np

from ...checks.safe_bound import Extent, safe_bound
from ...linalg import csr, packing
from ...program import Point
from ...support.arrays import Array, Sparse, norm
from ..halfspaces import onto_cuts
from ..splitting import Splitting, cost_scaling

_EPS = float(np.finfo(float).eps)
_FAR = 1e30  # a squared distance of more than this times the cost of a clustering is lowered to it, against overflow


def _power_of_two(size: float) -> float:
    """Return the power of two that is nearest above `size`, or 1 if that is 0."""
    return math.ldexp(1.0, math.frexp(size)[1])


class Sweeps(Splitting):
    """The splitting that minimises <C, Y> at a node. A subclass says how Y's diagonal is held.

    It runs on Diag(d) X Diag(d), with the cost divided by a power of two, its `unit`. But the matrices, multipliers
    and bounds that go in and out are unscaled. The scaled X has a known trace, which is `_count` times a bound `_top`
    on its eigenvalues.
    """

    unit: float
    _count: int
    _top: float
    _effort = 1  # of the projection on the cuts

    def __init__(self, C: Array, apart: Array, d: Array, m: float, null: Array) -> None:
        """Set up the iteration on X = Y - 11' / m, for the cost C in its unit. The scaled X has the kernel `null`."""
        self._n, self._dd = len(C), np.outer(d, d)
        self._offset, self._diagonal = packing.pack(self._dd / m), packing.diagonal_positions(len(C))
        self._apart, self._columns = np.flatnonzero(packing.pack(1.0 * apart)), 1 / packing.pack(self._dd)
        self._columns[self._apart] = 0.0
        super().__init__(packing.pack(C / self._dd), null)

    @abstractmethod
    def _completed(self, A: Sparse, b: Array, y: Array) -> tuple[Sparse, Array, Array]:
        """Return all the rows A y >= b that the sweeps hold, with first multipliers, given the cuts and theirs."""

    @abstractmethod
    def matrix(self) -> Array:
        """Return the unscaled matrix M from which a proof repeats the last bound, given the multipliers of the cuts."""

    def start_from(self, Y: Array, S: Array, sigma: float) -> None:
        """Start from the unscaled Y and dual slack S. `sigma` is the penalty σ, relative to `size`."""
        self.start(packing.pack(Y * self._dd) - self._offset, packing.pack(S / self._dd) / self.unit, sigma)

    @property
    def Y(self) -> Array:
        """The primal iterate Y, unscaled."""
        return packing.unpack(self.x + self._offset, self._n) / self._dd

    @property
    def S(self) -> Array:
        """The dual slack of the PSD constraint, unscaled."""
        return packing.unpack(self.s, self._n) * self._dd * self.unit

    def run_with(self, A: Sparse, b: Array, y: Array, count: int) -> Array:
        """Run `count` sweeps with the cuts A y >= b on Y's upper triangle, and return their new multipliers y."""
        A, sides, y = self._completed(A, b, y / self.unit)
        A = csr.rescaled(A, columns=self._columns)
        weights = 1 / np.where((norms := csr.row_norms(A)) > 0, norms, 1.0)
        self._A, self._b, self._y = csr.rescaled(A, weights), sides * weights, y / weights / self.sigma
        self.run(count)
        self._y_of_all = self.sigma * self._y * weights
        return self._y_of_all[: len(b)] * self.unit

    def _onto_polyhedron(self, p: Array) -> None:
        """Project the packed and scaled X in place on the rows, approximately, and on the limits of Y's entries."""
        p += self._offset
        onto_cuts(p, self._A, self._b, self._y, 0.0, self._effort)
        np.maximum(p, 0.0, out=p)
        p[self._apart] = 0.0
        p -= self._offset

    def _lowered(self, rest: Array) -> tuple[Array, float]:
        """Return a packed M near the iterate's dual slack, and a constant, with <rest, Y> >= <M, Y> + constant.

        As Y >= 0, an entry may be lowered. That of a pair that is apart may become anything.
        """
        M = np.minimum(rest, s := self.s)
        M[self._apart] = s[self._apart]
        return M, 0.0

    def estimate(self) -> float:
        """Return a lower bound on <C, Y> with no allowance for rounding.

        With the multipliers y of the rows A Y >= b, the objective is at least b'y + <C - A'y, Y>. That matrix is
        `_lowered` to M, and <M, Y> is <M, 11'> / m + <M, X>. The last term is bounded by the least eigenvalues of M.
        """
        y = self.sigma * self._y
        self._M, constant = self._lowered(self.c - csr.transposed_times(self._A, y))
        self._linear = constant + float(y.dot(self._b) + self._M.dot(self._offset))
        self._least = self.least_eigenvalues(self._M, self._count)
        return self.unit * (self._linear + self._top * float(self._least.sum()))

    def bound(self) -> float:
        """Return the bound that `estimate` has prepared, lowered so that it holds despite rounding, or else -inf.

        An entry of M may exceed its exact limit by the rounding of its terms, and the scaled Y's norm is at most its
        trace. No sum here has more terms than there are entries and rows.
        """
        size, trace, y = len(self.c), self._count * self._top, self.sigma * self._y
        program, zero = self._trace_program(self._M, trace), np.zeros(size)
        least = safe_bound(program, Point(zero, zero, zero, self._least[-1:], zero[:0]), Extent(trace, self._top))
        entries = norm(self._M) + norm(csr.terms_by_column(self._A, y))
        terms = entries * (trace + norm(self._offset)) + y.dot(np.abs(self._b))
        error = _EPS * (32 + size + len(y)) * terms
        return -math.inf if least is None else self.unit * (self._linear + least - error)


class GraphSweeps(Sweeps):
    """The splitting for k labels on a graph, where Y has a unit diagonal. The diagonal of C must be 0."""

    def __init__(self, C: Array, apart: Array, k: int) -> None:
        """Set up the relaxation of min <C, Y> for k >= 2 labels, which differ on the pairs of the mask `apart`."""
        self.unit = _power_of_two(np.abs(C := np.where(apart, 0.0, C)).max())
        d = cost_scaling(C := C / self.unit)
        super().__init__(C, apart, d, k, np.zeros((len(C), 0)))
        self._squares, self._is_diagonal = d * d, packing.pack(np.eye(len(C)))
        self._count, self._top = 1, float(self._squares.sum()) * (1 - 1 / k)

    def _completed(self, A: Sparse, b: Array, y: Array) -> tuple[Sparse, Array, Array]:
        """Return the cuts with their terms on the unit diagonal moved to the right-hand side."""
        return csr.take_entries(A, self._is_diagonal[A.indices] == 0), b - csr.times(A, self._is_diagonal), y

    def _onto_polyhedron(self, p: Array) -> None:
        """Project the packed and scaled X in place, also on Y's unit diagonal."""
        super()._onto_polyhedron(p)
        p[self._diagonal] = self._squares - self._offset[self._diagonal]

    def _lowered(self, rest: Array) -> tuple[Array, float]:
        """Return M and its constant. As Y's diagonal is known, that of M may be the dual slack's."""
        M = super()._lowered(rest)[0]
        M[self._diagonal] = self.s[self._diagonal]
        return M, -float(M[self._diagonal].dot(self._squares))

    def matrix(self) -> Array:
        """Return the unscaled M of the last bound, shifted by its least eigenvalue so that it is PSD."""
        return packing.unpack(self._M - self._least[0] * self._is_diagonal, self._n) * self._dd * self.unit


class MeansSweeps(Sweeps):
    """The splitting for k-means on groups of points. The scaled Y relaxes a projection matrix of rank k.

    The cuts share Y's diagonal, so that their projection is slower than for a graph. The sweeps are then steadier with
    more passes over the cuts, less over-relaxation, and a penalty that stays near its start.
    """

    _effort, _relaxation, _sigma_range = 2, 1.6, 3.0

    def __init__(self, C: Array, apart: Array, sizes: Array, k: int, value: float) -> None:
        """Set up the relaxation of min <C, Y> for k >= 2 clusters. `value` is the cost of some good clustering.

        The penalty is measured in that cost for each cluster. The norm of C would not do: it comes from the distances
        between clusters, which can be any larger.
        """
        n, d, self.unit = len(C), np.sqrt(sizes), _power_of_two(value)
        super().__init__(
            np.minimum(C, _FAR * self.unit) / self.unit, apart, d, float(sizes.sum()), (d / norm(d))[:, None]
        )
        self._count, self._top, self.size = k - 1, 1.0, value / self.unit / k or 1.0
        signed = np.append(sizes, -sizes).astype(float)
        self._trace = csr.from_lengths(signed, np.tile(self._diagonal, 2), np.array([n, n]), len(self.c))
        self._y_of_all = np.zeros(2)

    def _completed(self, A: Sparse, b: Array, y: Array) -> tuple[Sparse, Array, Array]:
        """Return the cuts, followed by Σ w_i Y_ii = k as two inequalities."""
        k = self._count + 1
        return csr.stacked(A, self._trace), np.append(b, [k, -k]), np.append(y, self._y_of_all[-2:])

    def matrix(self) -> Array:
        """Return the unscaled M of the last bound, with the multiplier of the trace added back."""
        above, below = self._y_of_all[-2:]
        return (packing.unpack(self._M, self._n) + (above - below) * np.eye(self._n)) * self._dd * self.unit
