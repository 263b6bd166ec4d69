"""The linear system of a step, in the barriers' scaled variables.

With Ã = [A R, A_f], a step solves Ã dx = r_p, dx + ds = t and Ã'dy + ds - Q dx = r_d, where ds and t are zero on the
free entries. Eliminating the cones' dx and ds leaves [M A_f; A_f' -Q] in dy and the free dx.
"""

from typing import NamedTuple

import numpy as np

from ..cones.base import Barrier
from ..linalg import csr
from ..support import costs, deadline, memory, threads
from ..support.arrays import Array, norm
from .dependence import dependent_columns, dependent_rows
from .matrix import DenseMatrix, SparseMatrix
from .orthogonal import Orthogonal
from .plan import Plan

_MOST_REFINEMENTS = 12
_ORTHOGONAL = 10.0  # times the cost of a step, that one by QR may take


class Direction(NamedTuple):
    """dx is scaled on the cones. The scaled ds is t - dx."""

    dx: Array
    dy: Array


class System:
    """It reads only the form's matrices, so it serves all plans that differ in b and c."""

    def __init__(self, plan: Plan) -> None:
        self._form = form = plan.form
        self._whole: Array | None = None
        self._orthogonal: Orthogonal | None = None
        self._shares = [(k, make()) for k, make in plan.shares or []]
        if plan.shares is None:
            self._hold_whole()
        else:
            self.A, self.At = csr.densified(form.A), csr.densified(csr.transposed(form.A))
        self.rows, self.columns = dependent_rows(self.A), dependent_columns(form, self.At)
        self._held = np.append(self.rows.indices, len(form.b) + self.columns.indices)
        shares = [share for _, share in self._shares]
        self._matrix = (
            DenseMatrix(form, shares, self._held)
            if plan.dense
            else SparseMatrix(form, shares, self._held, plan.borders)
        )
        m, conic = len(form.b), form.conic
        self.kind = f"{'dense' if plan.dense else 'sparse'}, of order {m + form.size - conic:,}"
        self._as_planned = self.A, self.At, self._whole
        self._can_sharpen = form.Q is None and 3 * costs.product(m, conic + m, m) <= max(
            _ORTHOGONAL * plan.seconds, 0.02
        )

    def reset(self) -> None:
        """Before each run: forget what the last one has learnt of its rounding."""
        (self.A, self.At, self._whole), self._orthogonal = self._as_planned, None
        self._matrix.reset()
        threads.expect(len(self._form.b) // 2)  # a factor has far less work than a decomposition of its order

    def _hold_whole(self) -> None:
        """Keep Ã as one dense array, and each stack's part of A in the shape that its barrier scales."""
        form, self.A = self._form, self._form.A.toarray()
        self.At, self._whole = self.A.T, self.A.copy()
        shapes = [(len(self.A), stack.count, stack.cone.width) for stack in form.stacks]
        parts = [self.A[:, stack.span].reshape(shape) for stack, shape in zip(form.stacks, shapes, strict=True)]
        self._stacked = [np.ascontiguousarray(part.swapaxes(0, 1)) for part in parts]

    def sharpen(self) -> bool:
        """Go over to QR, if that is new and affordable."""
        if self._orthogonal is not None or not self._can_sharpen or not memory.fits(40.0 * np.prod(self.A.shape)):
            return False
        self._hold_whole()
        self._rows_in_use = np.delete(np.arange(len(self.A)), self.rows.indices)
        self._free_in_use = np.delete(np.arange(self._form.size - self._form.conic), self.columns.indices)
        self._orthogonal = Orthogonal(self.A[np.ix_(self._rows_in_use, self._form.conic + self._free_in_use)])
        return True

    def factor(self, barriers: list[Barrier]) -> None:
        """Also sets the `weights` of the equations, which make an error in each comparable with a scaled step."""
        self._barriers, form = barriers, self._form
        if self._whole is None:
            self._solve = self._matrix.factor(share.values(barriers[k]) for k, share in self._shares)
        else:
            for stack, barrier, rows in zip(form.stacks, barriers, self._stacked, strict=True):
                if rows.size:
                    self._whole[:, stack.span] = barrier.scale(rows).swapaxes(0, 1).reshape(len(self.A), -1)
            G = self._whole[:, : form.conic]
            if self._orthogonal is not None:
                self._orthogonal.factor(G[self._rows_in_use])
                self._matrix.balance(np.vecdot(G, G))
            else:
                assert isinstance(self._matrix, DenseMatrix)
                self._solve = self._matrix.factor_whole(G @ G.T)
        self.weights = self._matrix.weights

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
        return self.A @ self.unscale(dx) if self._whole is None else self._whole @ dx

    def solve(self, rows: Array, free: Array) -> Direction:
        """The step with Ã dx = rows, A_f'dy - Q dx = free, and dx = Ã'dy on the cones."""
        m, conic = len(rows), self._form.conic
        if self._orthogonal is not None:
            dx, dy, used, loose = np.zeros(self._form.size), np.zeros(m), self._rows_in_use, self._free_in_use
            dx[:conic], dx[conic + loose], dy[used] = self._orthogonal.solve(rows[used], free[loose])
            return Direction(dx, dy)
        solution = self._solve(np.concatenate([rows, free]) if free.size else rows)
        dy = solution[:m]
        dx = self.scale(self.At @ dy) if self._whole is None else dy @ self._whole
        dx[conic:] = solution[m:]
        return Direction(dx, dy)

    def image(self, step: Direction) -> Array:
        """The left sides of `solve`'s equations, one after the other."""
        form, rows = self._form, self.times(step.dx)
        if form.size == form.conic:
            return rows
        free = (self.At @ step.dy)[form.conic :]
        return np.concatenate([rows, free if form.Q is None else free - form.Q @ step.dx[form.conic :]])

    def refined(self, step: Direction, wanted: Array, weights: Array) -> tuple[Direction, float, float]:
        """The step with its `image` within a weighted error of 1 of `wanted`, and that error before and after.

        The factor is only a preconditioner here, for generalised conjugate residuals on the operator itself. That
        undoes the ridge and M's rounding, even where plain refinement would diverge.
        """
        error, m = wanted - self.image(step), len(step.dy)
        first = size = norm(weights * error)
        (dx, dy), basis = step, list[tuple[Array, Array, Array]]()
        while size > 1 and len(basis) < _MOST_REFINEMENTS and not deadline.passed():
            change = self.solve(error[:m], error[m:])
            (cx, cy), image = change, self.image(change)
            for bx, by, known in basis:
                overlap = (weights * image).dot(weights * known)
                cx, cy, image = cx - overlap * bx, cy - overlap * by, image - overlap * known
            if not (length := norm(weights * image)) > 1e-8 * size:
                break
            basis.append((cx / length, cy / length, image / length))
            share = (weights * error).dot(weights * image) / length**2
            if abs(share) * length < 0.05 * size:  # what is left is outside the range
                break
            dx, dy, error = dx + share * cx, dy + share * cy, error - share * image
            size = norm(weights * error)
        return Direction(dx, dy), first, size
