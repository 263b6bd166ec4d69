"""The default sweep kernel: the updates S, y, Z, y (with a general Q: S, y, W, Z, W, y), over-relaxed as a whole.

The papers lengthen only the multiplier's step, and so carry both X and the sum B = σ (Z + A*y - QW) from sweep to
sweep. Relaxing the whole step converges for τ in (0, 2) with any mix of terms, because the sweep is a proximal point
step, and it leaves only v = X - σS to carry. That halves the work outside the projection on the cone.
"""

import numpy as np

from ....extensions import kernels
from ....linalg.affine import RowSide, affine_projection
from ....linalg.cache import FactorCache
from ....linalg.rows import single_entries
from ....program import Point, Program, bounds_or_none
from ....support.arrays import Array, add_multiple
from .kernel import INNER_SHARE, Kernel
from .terms import Terms, dual_steps

_RELAXATION = 1.8  # the default τ
ALPHA = 0.8  # the slack of an inequality is G x / α. It is not shifted by h, so a huge h costs no digits


def reflect(v: Array, projected: Array, c: Array, sigma: float, floor: Array, dual: Array, x: Array) -> None:
    """Finish the projection of the Douglas-Rachford iterate v, and write its reflection 2 projected - v - σc to x.

    c is the cost, and σ the penalty. The first len(c) entries of `projected` already hold the projection on the cone.
    The others are the slacks of the inequalities, which have no cost, and are set to max(v, floor). `dual` receives
    projected - v, which is σ times the dual slack S.
    """
    np.maximum(v[len(c) :], floor, out=projected[len(c) :])
    np.subtract(projected, v, out=dual)
    np.add(projected, dual, out=x)
    add_multiple(x[: len(c)], -sigma, c)


def relax(v: Array, tau: float, new: Array, old: Array) -> None:
    """Add τ (new - old) to v in place. `old` may be v itself."""
    add_multiple(v, -tau, old)
    add_multiple(v, tau, new)


class Relaxed(Kernel):
    """Over-relaxed ADMM, in the form of a Douglas-Rachford iteration on v = X - σS.

    Each inequality gets a slack G x / α >= h / α, which is stored after x. Besides v, the state holds what the next
    sweep needs of this one's update for the bounds and Q: the memory of the affine projection, and for a general Q with
    bounds also σZ.
    """

    def __init__(self, program: Program, tau: float | None, cache: FactorCache) -> None:
        """Set up the projection on the linear constraints, with factors from `cache`, and allocate ADMM's state.

        `tau` is the over-relaxation factor, by default 1.8.
        """
        super().__init__(program)
        self.tau = _RELAXATION if tau is None else tau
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
        # The cone-projected iterate, σS, and the iterate that satisfies the rows. Each ends with its slacks.
        self._projected, self._dual, self._x = np.zeros((3, n + slacks))
        self._accuracy = 0.0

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

    def sweep(self, step_norm: float) -> None:
        """Take one over-relaxed Douglas-Rachford iteration on v = X - σS, in place.

        It projects v on the cone, reflects, updates the multipliers y of the rows and Z of the bounds, and relaxes.
        `step_norm` is about how far the last iteration moved. Inexact projections and solves keep their errors below
        it.
        """
        n, v, projected, x = self.program.size, self._v, self._projected, self._x
        self._accuracy = INNER_SHARE * step_norm
        # 1. Update S: projected = Π(v), σS = projected - v, and x = projected + σ (S - C).
        self.projection(v[:n], projected[:n], step_norm)
        reflection = kernels.passes.reflect if kernels.ON else reflect
        reflection(v, projected, self.program.c, self.sigma, self._floor, self._dual, x)
        # 2. Update y, Z and y again: x += σ (Z + A*y - QW), after which x satisfies the equalities.
        if isinstance(self.affine, RowSide) and self.terms.present and self.terms.quadratic is None:
            self.affine.start(x, self._b, self._memory, 0.0)  # the same steps as below, without forming Z
            self.terms.move(x[:n], self.sigma)
            memory = self.affine.settle(x, self._b, self._memory)
        else:
            memory = self._dual_steps(x)
        # 3. Relax: v += τ (x - projected), and likewise for the rest of the state.
        move = kernels.passes.relax if kernels.ON else relax
        if self._memory.size:
            move(self._memory, self.tau, memory, self._memory)
        if self._z.size:
            move(self._z, self.tau, self.terms.bounds_dual(), self._z)
        move(v, self.tau, x, projected)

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
        # Taking the dual steps again from the feasible iterate leaves the primal error out of the dual residual.
        r = self._x + self._dual
        add_multiple(r[:n], -sigma, self.program.c)
        self._dual_steps(r)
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
