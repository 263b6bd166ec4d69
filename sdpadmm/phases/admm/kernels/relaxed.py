"""The default sweep kernel: the updates S, y, Z, y (with a general Q: S, y, W, Z, W, y), over-relaxed as a whole.

The papers lengthen only the multiplier's step, and so carry both X and the sum B = σ (Z + A*y - QW) from sweep to
sweep. Relaxing the whole step converges for τ in (0, 2) with any mix of terms, because the sweep is a proximal point
step, and it leaves only v = X - σS to carry. That halves the work outside the projection on the cone.
"""

import numpy as np

from ....linalg.affine import RowSide, affine_projection
from ....linalg.cache import FactorCache
from ....linalg.rows import single_entries
from ....program import Point, Program, bounds_or_none
from ....support.arrays import Array
from .douglas_rachford import ALPHA, DouglasRachford
from .terms import Terms, dual_steps

_RELAXATION = 1.8  # the default τ


class Relaxed(DouglasRachford):
    """Over-relaxed ADMM, in the form of a Douglas-Rachford iteration on v = X - σS.

    Each inequality gets a slack G x / α >= h / α, which is stored after x. Besides v, the state holds what the next
    sweep needs of this one's update for the bounds and Q: the memory of the affine projection, and for a general Q with
    bounds also σZ.
    """

    def __init__(self, program: Program, tau: float | None, cache: FactorCache) -> None:
        """Set up the projection on the linear constraints, with factors from `cache`, and allocate ADMM's state.

        `tau` is the over-relaxation factor, by default 1.8.
        """
        super().__init__(program, _RELAXATION if tau is None else tau)
        n, slacks = program.size, len(program.h)
        A, lower, upper = program.A, program.lower, program.upper
        self._rows: slice | Array = slice(None)
        self._fixed = np.zeros(0, int)
        if program.bounded and not slacks and (lone := _lone_entries(program))[0].size > 0.1 * n:
            # Many rows that each fix one entry cost less as bounds, and the iterates are the same.
            self._fixed, self._columns, self._signs = lone
            self._rows = np.delete(np.arange(len(program.b)), self._fixed)
            lower, upper = program.box()
            lower[self._columns] = upper[self._columns] = program.b[self._fixed] / self._signs
            A, lower, upper = A[self._rows], bounds_or_none(lower), bounds_or_none(upper)
        self._b, self._floor = program.b[self._rows], program.h / ALPHA
        self.affine = affine_projection(A, program.G / ALPHA, cache, provisional=program.added > 0)
        self.factor, self.solve_seconds = self.affine.kind, self.affine.seconds
        self.terms = Terms(lower, upper, program.Q, n)
        remembered = self.affine.memory_size if self.terms.present else 0
        self._v, self._memory, self._z = self._allocate(n + slacks, remembered, self.terms.memory_size)

    def start(self, point: Point, sigma: float) -> None:
        """Set ADMM's penalty σ, and its Douglas-Rachford iterate v = X - σS from a point's X and dual slack S."""
        program, n = self.program, self.program.size
        self.sigma = sigma
        self._v[:n] = point.x - sigma * point.s
        self._v[n:] = np.maximum(program.G @ point.x / ALPHA, self._floor) - sigma * ALPHA * point.y_ineq
        if self._z.size:
            self._z[:] = sigma * point.z
        if self._memory.size:
            self._memory[:] = self.affine.remember(sigma * (point.z - program.gradient(point.x)))

    def _dual_steps_in_a_sweep(self, r: Array) -> Array:
        """Do as `_dual_steps` does, without forming Z where that can be avoided, and relax any σZ in the state."""
        if isinstance(self.affine, RowSide) and self.terms.present and self.terms.quadratic is None:
            self.affine.start(r, self._b, self._memory, 0.0)
            self.terms.move(r[: self.program.size], self.sigma)
            return self.affine.settle(r, self._b, self._memory)
        memory = self._dual_steps(r)
        if self._z.size:
            self._relax(self._z, self.terms.bounds_dual(), self._z)
        return memory

    def _dual_steps(self, r: Array) -> Array:
        """Take ADMM's steps in the multipliers y of the linear constraints, Z of the bounds, and y again.

        r is X + σ (S - C) on entry, for the dual slack S, the cost C and the penalty σ. It becomes r + σ (Z + A*y - QW)
        in place, where W is the dual variable of the quadratic term. Returns σ (Z - QW), or the linear image of it that
        the next iteration needs for its first step in y.
        """
        return dual_steps(r, self._b, self.affine, self.terms, self.sigma, self._memory, self._z, self._accuracy)

    def point(self) -> Point:
        """Return the primal and dual point of the last iteration. Its x is the one projected on the cone.

        The multipliers y of the equalities and Z of the bounds are computed afresh. Equalities that fix a single entry
        may have been treated as bounds, and their multipliers are moved from Z back to y.
        """
        n, sigma = self.program.size, self.sigma
        self._renew_multipliers()
        z, y = self.terms.bounds_dual() / sigma, np.empty(len(self.program.b))
        y[self._rows] = self.affine.multipliers() / sigma
        if self._fixed.size:
            y[self._fixed] = z[self._columns] / self._signs
            z[self._columns] = 0.0
        return Point(self._projected[:n].copy(), self._dual[:n] / sigma, z, y, self._dual[n:] / (sigma * ALPHA))

    def set_sides(self, b: Array) -> None:
        """Change the equalities' right-hand sides for the next sweeps, in a program that has no bounds."""
        self._b = b

    def set_sigma(self, sigma: float) -> None:
        """Change the penalty σ directly after an iteration, and rebuild the state v = X - σS for the same X and S.

        The other stored dual variables, which are held times σ, are rescaled too.
        """
        ratio, self.sigma = sigma / self.sigma, sigma
        self._dual *= ratio
        np.subtract(self._projected, self._dual, out=self._v)
        self._memory *= ratio
        self._z *= ratio


def _lone_entries(program: Program) -> tuple[Array, Array, Array]:
    """Return the rows, columns and coefficients of the equalities that can be treated as bounds.

    Such a row has a single entry, and so fixes one variable. That variable has no bounds, and is in no other equality.
    """
    A = program.A
    alone = np.bincount(A.indices, minlength=program.size) == 1
    for side in (program.lower, program.upper):
        if side is not None:
            alone &= np.isinf(side)
    rows, columns, values = single_entries(A)
    kept = alone[columns]
    return rows[kept], columns[kept], values[kept]
