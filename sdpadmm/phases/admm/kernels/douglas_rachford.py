"""Over-relaxed ADMM as a Douglas-Rachford iteration on v = X - σS, for any way of taking the dual steps."""

from abc import abstractmethod

import numpy as np

from ....extensions import kernels
from ....program import Program
from ....support.arrays import Array, add_multiple
from .kernel import INNER_SHARE, Kernel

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


class DouglasRachford(Kernel):
    """A sweep that projects on the cone, takes a subclass's steps in the other dual variables, and relaxes.

    Each inequality has a slack, which is stored after x. The subclass allocates the parts of the state.
    """

    _v: Array
    _memory: Array  # what the affine projection keeps of the last step for the bounds and Q; it may be empty
    _floor: Array  # the least values of the slacks

    def __init__(self, program: Program, tau: float) -> None:
        """Prepare to sweep with the over-relaxation factor `tau`."""
        super().__init__(program)
        self.tau, self._accuracy = tau, 0.0
        # The cone-projected iterate, σS, and the iterate that satisfies the rows. Each ends with its slacks.
        self._projected, self._dual, self._x = np.zeros((3, program.size + len(program.h)))

    @abstractmethod
    def _dual_steps(self, r: Array) -> Array:
        """Take the steps in the multipliers y and Z, which change r = X + σ (S - C) in place to satisfy the rows.

        Returns the new value of `_memory`, before relaxation.
        """

    def _dual_steps_in_a_sweep(self, r: Array) -> Array:
        """Do as `_dual_steps` does. The multipliers are not read afterwards, so a subclass need not form them."""
        return self._dual_steps(r)

    def sweep(self, step_norm: float) -> None:
        """Take one over-relaxed Douglas-Rachford iteration on v = X - σS, in place.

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
        memory = self._dual_steps_in_a_sweep(x)
        # 3. Relax: v += τ (x - projected), and likewise for the memory.
        self._relax(self._memory, memory, self._memory)
        self._relax(v, x, projected)

    def _relax(self, part: Array, new: Array, old: Array) -> None:
        """Add τ (new - old) to a part of the state, unless that part is empty."""
        if part.size:
            (kernels.passes.relax if kernels.ON else relax)(part, self.tau, new, old)

    def _renew_multipliers(self) -> Array:
        """Take the dual steps again from the iterate that satisfies the rows, and return their new iterate.

        The multipliers that this leaves keep the primal error out of the dual residual.
        """
        r = self._x + self._dual
        add_multiple(r[: self.program.size], -self.sigma, self.program.c)
        self._dual_steps(r)
        return r
