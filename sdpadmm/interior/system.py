"""The linear system of a step, in the barriers' scaled variables.

With Ã = [A R, A_f], a step solves Ã dx = r_p, dx + ds = t and Ã'dy + ds - Q dx = r_d, where ds and t are zero on the
free entries. Eliminating the cones' dx and ds leaves [M A_f; A_f' -Q] in dy and the free dx.
"""

from typing import NamedTuple

import numpy as np

from ..cones.base import Barrier
from ..linalg import csr
from ..support import deadline
from ..support.arrays import Array, norm
from .matrix import DenseMatrix, SparseMatrix
from .plan import Plan

_MOST_REFINEMENTS = 12


class Direction(NamedTuple):
    """dx is scaled on the cones. The scaled ds is t - dx."""

    dx: Array
    dy: Array


class System:
    def __init__(self, plan: Plan) -> None:
        self._form = form = plan.form
        self._shares = [(k, make()) for k, make in plan.shares or []]
        shares = [share for _, share in self._shares]
        self._matrix = DenseMatrix(form, shares) if plan.dense else SparseMatrix(form, shares, plan.borders)
        self._whole = plan.shares is None
        if self._whole:
            self.A = form.A.toarray()
            self.At, self._scaled = self.A.T, self.A.copy()
            self._stacked = [
                np.ascontiguousarray(
                    self.A[:, stack.span].reshape(len(self.A), stack.count, stack.cone.width).swapaxes(0, 1)
                )
                for stack in form.stacks
            ]
        else:
            self.A, self.At = csr.densified(form.A), csr.densified(csr.transposed(form.A))

    def factor(self, barriers: list[Barrier]) -> None:
        self._barriers, form = barriers, self._form
        if not self._whole:
            self._solve = self._matrix.factor(share.values(barriers[k]) for k, share in self._shares)
            return
        if len(self.A):
            for stack, barrier, rows in zip(form.stacks, barriers, self._stacked, strict=True):
                self._scaled[:, stack.span] = barrier.scale(rows).swapaxes(0, 1).reshape(len(self.A), -1)
        assert isinstance(self._matrix, DenseMatrix)
        conic = self._scaled[:, : form.conic]
        self._solve = self._matrix.factor_whole(conic @ conic.T)

    def scale(self, v: Array) -> Array:
        """R'v on the cones."""
        out = v.copy()
        for stack, barrier in zip(self._form.stacks, self._barriers, strict=True):
            out[stack.span] = barrier.scale(stack.take(v)[:, None]).ravel()
        return out

    def unscale(self, v: Array) -> Array:
        """R v on the cones."""
        out = v.copy()
        for stack, barrier in zip(self._form.stacks, self._barriers, strict=True):
            out[stack.span] = barrier.unscale(stack.take(v)).ravel()
        return out

    def times(self, dx: Array) -> Array:
        return self._scaled @ dx if self._whole else self.A @ self.unscale(dx)

    def adjoint(self, dy: Array) -> Array:
        return dy @ self._scaled if self._whole else self.scale(self.At @ dy)

    def solve(self, rows: Array, free: Array) -> Direction:
        """The step with Ã dx = rows, A_f'dy - Q dx = free, and dx = Ã'dy on the cones."""
        m, conic = len(rows), self._form.conic
        padding = np.zeros(self._matrix.order - m - len(free))
        solution = self._solve(np.concatenate([rows, free, padding]))
        dx = self.adjoint(solution[:m])
        dx[conic:] = solution[m : m + len(free)]
        return Direction(dx, solution[:m])

    def image(self, step: Direction) -> Array:
        """The left sides of `solve`'s equations, one after the other."""
        form, rows = self._form, self.times(step.dx)
        if form.size == form.conic:
            return rows
        free = (self.At @ step.dy)[form.conic :]
        return np.concatenate([rows, free if form.Q is None else free - form.Q @ step.dx[form.conic :]])

    def refined(self, step: Direction, wanted: Array, allowed: float) -> tuple[Direction, bool]:
        """The step with its `image` corrected towards `wanted`, and whether it needed that.

        The factor is only a preconditioner here, for generalised conjugate residuals on the operator itself. That
        undoes the ridge and M's rounding, even where plain refinement would diverge.
        """
        error, m = wanted - self.image(step), len(step.dy)
        if norm(error) <= allowed:
            return step, False
        (dx, dy), basis = step, list[tuple[Array, Array, Array]]()
        for _ in range(_MOST_REFINEMENTS):
            change = self.solve(error[:m], error[m:])
            (cx, cy), image = change, self.image(change)
            for bx, by, known in basis:
                overlap = image.dot(known)
                cx, cy, image = cx - overlap * bx, cy - overlap * by, image - overlap * known
            if not (length := norm(image)) > 1e-8 * norm(error):
                break
            basis.append((cx / length, cy / length, image / length))
            weight = error.dot(image) / length**2
            if abs(weight) * length < 0.05 * norm(error):  # what is left is outside the range
                break
            dx, dy, error = dx + weight * cx, dy + weight * cy, error - weight * image
            if norm(error) <= allowed or deadline.passed():
                break
        return Direction(dx, dy), True
