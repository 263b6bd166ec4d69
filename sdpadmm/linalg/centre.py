"""Finding the point around which a problem's data lie, if that is far from zero, as with map coordinates.

Moving the origin there keeps large constants, such as targets in the millions, from costing digits.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..support import deadline
from ..support.arrays import Array, Sparse, norm, reciprocal
from ..support.cached import cached_property
from . import csr
from .cg import Map
from .operator import Operator
from .rows import probe

FAR = 1e4  # a smaller constant costs too few digits to matter
_CLOSE = 1e-3  # a centre may leave this fraction of the rows' violation at zero
_SHAKE = 0.1  # `rigid` perturbs each constant by this fraction of itself
_ENOUGH = 1e-9  # a fit stops at this fraction of the violation at zero, as a closer one gains nothing
_ROUNDS, _STEPS = 12, 200  # the most Newton steps of a fit, and the most LSQR steps in each


@dataclass(frozen=True, eq=False)
class Targets:
    """Linear conditions that a centre x should nearly meet: M x = d, or M x >= d in the rows that are `one_sided`.

    With a Q, there is also the condition Q x = `pull`, wherever Q acts.
    """

    M: Sparse
    d: Array
    one_sided: Array
    Q: Operator | None = None
    pull: Array | None = None

    def with_floor(self, row: Array, side: float) -> "Targets":
        """Return a copy of these linear conditions on x, with the further inequality row'x >= side."""
        M = csr.stacked(self.M, csr.from_entries(0, np.arange(len(row)), row, (1, len(row))))
        return replace(self, M=M, d=np.append(self.d, [side]), one_sided=np.append(self.one_sided, [True]))

    @cached_property
    def _weights(self) -> Array:
        """Return the factors that scale each of the linear conditions on x to about unit norm. An empty row gets 0.

        The rows are those of M x = d (or >= d), and then those of Q x = `pull` if there is an operator Q.
        """
        weights = reciprocal(norms := csr.row_norms(self.M)) * (norms > 0)
        if self.Q is None:
            return weights
        reach = self.Q.terms(np.ones(self.Q.size))
        return np.append(weights, reciprocal(reach) * (reach > 0))

    @cached_property
    def _sides(self) -> Array:
        """Return the right-hand sides of the linear conditions on x, with each row scaled to about unit norm.

        The conditions are M x = d (or >= d), and then Q x = `pull` if there is an operator Q.
        """
        return self._weights * (self.d if self.pull is None else np.append(self.d, self.pull))

    def _times(self, x: Array) -> Array:
        """Return the left-hand sides of the linear conditions on x, with each row scaled to about unit norm.

        They are M x for the conditions' sparse matrix M, and then Q x if an operator Q gives further conditions.
        """
        return self._weights * (self.M @ x if self.Q is None else np.append(self.M @ x, self.Q(x)))

    def _transposed_times(self, r: Array) -> Array:
        """Return [M; Q]' W r, where the diagonal W scales the rows of [M; Q] to about unit norm.

        [M; Q] is the matrix of the linear conditions on x: a sparse M, above a symmetric operator Q that may be absent.
        """
        rows, gradient = np.split(self._weights * r, [len(self.d)])
        return self.M.T @ rows + (0.0 if self.Q is None else self.Q(gradient))

    def misses(self, x: Array) -> Array:
        """Return each linear condition's right-hand side less its value at x, or 0 for an inequality that holds.

        The rows are scaled to about unit norm.
        """
        misses = self._sides - self._times(x)
        misses[: len(self.d)][self.one_sided & (misses[: len(self.d)] < 0)] = 0.0
        return misses

    @cached_property
    def column_sizes(self) -> Array:
        """Return the largest absolute coefficient of each variable in the linear conditions, with rows of unit norm.

        Some conditions may be given by an operator Q, whose entries are not read. A variable in those gets at least 1.
        """
        sizes = np.abs(self.M.data) * self._weights[csr.row_of_entry(self.M)]
        largest = csr.maxima(self.M.indices, sizes, self.M.shape[1])
        return largest if self.Q is None else np.maximum(largest, self._weights[len(self.d) :] > 0)

    def fit(self) -> Array | None:
        """Return a point that nearly meets all these linear equalities and inequalities, or None if none is found.

        Newton's method minimises the sum of squared violations, from zero. The result has to leave at most the fraction
        `_CLOSE` of the violation at zero.
        """
        x, scale = np.zeros(self.M.shape[1]), reciprocal(self.column_sizes)
        start = error = norm(misses := self.misses(x))
        for _ in deadline.steps(0, _ROUNDS):
            active = (misses != 0) | np.pad(~self.one_sided, (0, len(misses) - len(self.d)), constant_values=True)
            step = scale * _least_squares(self._times, self._transposed_times, active, scale, misses)
            before, length = error, min((1.0, 0.5, 0.25, 0.1), key=lambda t: norm(self.misses(x + t * step)))
            x += length * step
            error = norm(misses := self.misses(x))
            if not _ENOUGH * start < error < 0.9 * before:
                break
        return x if error <= _CLOSE * start else None

    def rigid(self) -> bool:
        """Return whether these linear conditions pin x down, so that with perturbed constants they cannot be met.

        Each right-hand side moves by 10%: an inequality's to be tighter, and an equality's in a pseudo-random direction
        and then in the opposite one. Conditions that leave room can still be met both times.
        """
        signs = np.where(probe(np.arange(len(self.d))) < 0.5, -1.0, 1.0)
        shaken = (self.d + _SHAKE * np.abs(self.d) * np.where(self.one_sided, 1.0, way * signs) for way in (1, -1))
        return any(replace(self, d=d).fit() is None for d in shaken)

    def is_far(self, far: float = FAR) -> bool:
        """Return whether x = 0 violates some row by at least `far`, as the row is stated or scaled to unit norm."""
        misses = np.abs(self.misses(np.zeros(self.M.shape[1])))
        return bool((misses >= far * np.minimum(self._weights, 1.0))[misses > 0].any())

    def far_entries(self, x: Array) -> Array:
        """Return x, an approximate solution of these linear conditions, with zeros for its insignificant entries.

        Those are the entries whose effect on any row is at most about twice x's own largest violation.
        """
        level = 2 * max(np.abs(self.misses(x)).max(), _ENOUGH * np.abs(self.misses(0 * x)).max())
        return np.where(np.abs(x) * self.column_sizes > level, x, 0.0)


def _least_squares(times: Map, transposed: Map, rows: Array, scale: Array, sides: Array) -> Array:
    """Return a v that nearly minimises |rows * (M (scale * v)) - sides|, by at most `_STEPS` steps of LSQR.

    `times` and `transposed` multiply by M and M'. `rows` is a mask, and `scale` scales the columns.
    """
    shape = len(rows), len(scale)
    M = LinearOperator(shape, lambda v: rows * times(scale * v), lambda r: scale * transposed(rows * r), dtype=float)
    return lsqr(M, sides, atol=_ENOUGH / 100, btol=_ENOUGH / 100, conlim=0, iter_lim=_STEPS)[0]
