"""The linear system of a step, in the barriers' scaled variables.

With Ã = [A R, A_f], a step solves Ã dx = r_p, dx + ds = t and Ã'dy + ds - Q dx = r_d, where ds and t are zero on the
free entries. Eliminating the cones' dx and ds leaves [M A_f; A_f' -Q] in dy and the free dx.
"""

import math
from typing import NamedTuple

import numpy as np

from ...cones.base import Barrier
from ...linalg import csr
from ...linalg.panel import Multiplier
from ...support import costs, deadline, memory, threads
from ...support.arrays import Array, norm
from ...support.cached import cached_property
from .dependence import Dependent, dependent_columns, dependent_rows
from .form import Form
from .matrix import DenseMatrix, Matrix, SparseMatrix
from .orthogonal import Orthogonal
from .plan import Plan, dense_plan
from .shares import Entrywise, Share
from .unknowns import Unknowns

_MOST_REFINEMENTS = 12  # of one step
_ORTHOGONAL, _BRIEF = (
    10.0,
    0.02,
)  # QR is affordable if it costs at most so many plain steps, or so many modelled seconds
_PROBES = 4  # so many random vectors estimate M's diagonal well enough for the weights, where M is not formed


class Direction(NamedTuple):
    """A solution of the step's linear system. dx is in scaled variables on the cones, and the scaled ds is t - dx."""

    dx: Array
    dy: Array


def affords_qr(form: Form, step_seconds: float) -> bool:
    """Return whether an interior-point step on this standard form can be solved by QR in place of normal equations.

    There must be no quadratic term. QR must fit in memory, and be brief or cost at most ten times `step_seconds`, the
    modelled seconds of a step without it.
    """
    m = len(form.b)
    in_time = 3 * costs.product(m, form.conic + m, m) <= max(_ORTHOGONAL * step_seconds, _BRIEF)
    return form.Q is None and in_time and memory.fits(40.0 * m * form.size)


class System:
    """The linear system of an interior-point step, with Ã = [A R, A_f]: its factorisation, solves and refinement.

    It is solved in the primal unknowns, by the Schur complement M over the rows, or by QR. `rows` and `columns` are the
    dependent rows and free columns. It reads only the form's matrices, so it serves all plans that differ only in b and
    c.
    """

    def __init__(self, plan: Plan) -> None:
        """Set up the linear solver for the Newton equations of an interior-point method, by the method chosen in
        `plan`.

        This finds the linearly dependent constraints and free variables' columns, whose unknowns are held at zero.
        """
        self._form = form = plan.form
        self.A = Multiplier(form.A)
        self._by_unknowns = Unknowns(form) if plan.by_unknowns else None
        self.rows = self._dependent_rows()
        self.columns = dependent_columns(form)
        self._held = np.append(self.rows.indices, len(form.b) + self.columns.indices)
        self._plan, self.sparse_blocks = plan, plan.sparse_blocks
        self.reset()
        if self._by_unknowns is not None:
            self.kind = f"dense, of order {self._by_unknowns.order:,}, on the side of the unknowns"
        else:
            kind = f"sparse by {self._matrix.method}" if isinstance(self._matrix, SparseMatrix) else "dense"
            self.kind = f"{kind}, of order {len(form.b) + form.size - form.conic:,}"

    def _dependent_rows(self) -> Dependent:
        """Find the rows of the constraint matrix A that are linear combinations of others.

        If the Newton equations are reduced to the primal variables, and not to the Schur complement, only the rows that
        have no slack variable are examined.
        """
        if self._by_unknowns is None:
            return dependent_rows(self._form.A)
        hard = self._by_unknowns.hard
        return dependent_rows(csr.take_rows(self._form.A, hard)).among(hard, len(self._form.b))

    @cached_property
    def _by_rows(self) -> tuple[Plan, list[tuple[int, Share]] | None, Matrix]:
        """Return what a solve by the Schur complement needs: its plan, the cones' contributions, and its matrix.

        Each contribution comes with the index of its run of identical cones. They are None if the complement is formed
        from the whole scaled A instead.
        """
        plan = dense_plan(self._form) if self._plan.by_unknowns else self._plan
        shares = None if plan.shares is None else [(k, make()) for k, make in plan.shares]
        own = [share for _, share in shares or []]
        if plan.fill is not None:
            return plan, shares, SparseMatrix(self._form, own, self._held, plan.borders, plan.fill)
        return plan, shares, (DenseMatrix(self._form, own, self._held) if plan.seconds < math.inf else self._matrix)

    @cached_property
    def _stacked(self) -> tuple[Array, list[Array]]:
        """Return A as a dense array, and its part for each run of identical cones, shaped (cones, rows, entries)."""
        A, stacks = self._form.A.toarray(), self._form.stacks
        parts = [A[:, stack.span].reshape(len(A), stack.count, stack.cone.width) for stack in stacks]
        return A, [np.ascontiguousarray(part.swapaxes(0, 1)) for part in parts]

    def reset(self) -> None:
        """Go back to the factorisation first chosen, and to the least regularisation. Call this before each run."""
        self._unknowns = self._by_unknowns
        self._orthogonal: Orthogonal | None = None
        self._whole: Array | None = None  # the scaled constraint matrix, if it is held as one dense array
        if self._unknowns is None:
            self._take_rows()
        else:
            self._matrix = Matrix(self._form, self._held)
        order, fill = len(self._form.b) if self._unknowns is None else self._unknowns.order, self._plan.fill
        # BLAS gets threads from some order on. Cholesky is cheaper than an eigendecomposition, so its order is halved.
        # A sparse factor counts as the dense one whose columns are as long on average.
        threads.expect(int(order if fill is None else 1.5 * fill.flops / fill.entries) // 2)

    def _take_rows(self) -> None:
        """Switch to solving the Newton equations by the Schur complement, which has an unknown for each constraint."""
        _, self._shares, self._matrix = self._by_rows
        self._unknowns, self._whole = None, self._stacked[0].copy() if self._shares is None else None
        self._matrix.reset()

    def sharpen(self) -> bool:
        """Switch to the next more accurate way to solve the Newton equations if it is affordable, and return whether it
        did.

        From the least accurate to the most, the ways are a system in the primal variables, the Schur complement in the
        constraints' multipliers, the same with small blocks summed from their scaled rows, and QR of those rows.
        """
        form, m = self._form, len(self._form.b)
        if self._unknowns is not None:
            if not (deadline.fits(costs.cholesky(m)) and self._by_rows[0].seconds < math.inf):
                return False
            self._take_rows()
            return True
        if self._shares and any(isinstance(share, Entrywise) for _, share in self._shares):
            self._shares = [(k, one.as_cliques if isinstance(one, Entrywise) else one) for k, one in self._shares]
            return True
        if self._orthogonal is not None or not affords_qr(form, self._by_rows[0].seconds):
            return False
        self._rows_in_use = np.delete(np.arange(m), self.rows.indices)
        self._free_in_use = np.delete(np.arange(form.size - form.conic), self.columns.indices)
        if len(self._free_in_use) > len(self._rows_in_use):  # nearly dependent columns have passed for independent
            return False
        self._whole = self._stacked[0].copy()
        self._orthogonal = Orthogonal(self._whole[np.ix_(self._rows_in_use, form.conic + self._free_in_use)])
        return True

    def factor(self, barriers: list[Barrier]) -> None:
        """Assemble and factorise an interior-point step's system, for the cones' primal-dual scalings in `barriers`.

        This also sets the `weights` of the equations, which make an error in each comparable with a scaled step.
        """
        self._barriers, form, matrix = barriers, self._form, self._matrix
        if self._unknowns is not None:
            self._unknowns.factor(barriers, self._held)
            in_cones = np.arange(form.size) < form.conic
            probes = np.random.default_rng(0).standard_normal((_PROBES, form.size)) * in_cones
            matrix.balance(np.mean([self.times(probe) ** 2 for probe in probes], axis=0))
        elif self._whole is None:
            assert self._shares is not None and isinstance(matrix, DenseMatrix | SparseMatrix)
            self._solve = matrix.factor(share.values(barriers[k]) for k, share in self._shares)
        else:
            for stack, barrier, rows in zip(form.stacks, barriers, self._stacked[1], strict=True):
                if rows.size:
                    self._whole[:, stack.span] = barrier.scale(rows).swapaxes(0, 1).reshape(len(form.b), -1)
            G = self._whole[:, : form.conic]
            if self._orthogonal is not None:
                self._orthogonal.factor(G[self._rows_in_use])
                matrix.balance(np.vecdot(G, G))
            else:
                assert isinstance(matrix, DenseMatrix)
                self._solve = matrix.factor_whole(G @ G.T)
        self.weights = matrix.weights

    def scale(self, v: Array) -> Array:
        """Return R'v, where R is the cones' current primal-dual scaling. The free variables' entries are unchanged."""
        out = v.copy()
        for stack, barrier in zip(self._form.stacks, self._barriers, strict=True):
            out[stack.span] = barrier.scale(stack.take(v)[:, None]).ravel()
        return out

    def unscale(self, v: Array) -> Array:
        """Return R v, where R is the cones' current primal-dual scaling. The free variables' entries are unchanged."""
        return self._form.unscaled(self._barriers, v)

    def times(self, dx: Array) -> Array:
        """Return A R dx for a scaled step dx, where R is the cones' scaling, and I on the free variables."""
        return self.A.times(self.unscale(dx)) if self._whole is None else self._whole @ dx

    def solve(self, rows: Array, free: Array, known: Array | None = None) -> Direction:
        """Return the Newton step (dx, dy) with Ã dx = rows, A_f'dy - Q dx = free, and dx = Ã'dy + known on the cones.

        Ã = [A R, A_f] has the constraint columns of the variables in cones times their scaling R, and then those of the
        free variables. Q is the objective's Hessian in the free variables. By default `known` is zero. There is no
        iterative refinement.
        """
        if self._unknowns is not None:
            return Direction(*self._unknowns.solve(rows, free, np.zeros(self._form.size) if known is None else known))
        if known is not None:
            dx, dy = self.solve(rows - self.times(known), free)
            return Direction(dx + known, dy)
        m, conic = len(rows), self._form.conic
        if self._orthogonal is not None:
            dx, dy, used, loose = np.zeros(self._form.size), np.zeros(m), self._rows_in_use, self._free_in_use
            dx[:conic], dx[conic + loose], dy[used] = self._orthogonal.solve(rows[used], free[loose])
            return Direction(dx, dy)
        solution = self._solve(np.concatenate([rows, free]) if free.size else rows)
        dy = solution[:m]
        dx = self.scale(self.A.transposed_times(dy)) if self._whole is None else dy @ self._whole
        dx[conic:] = solution[m:]
        return Direction(dx, dy)

    def image(self, step: Direction) -> Array:
        """Return the left-hand sides of the Newton equations for a step (dx, dy): Ã dx, followed by A_f'dy - Q dx.

        Ã = [A R, A_f] has the constraint columns of the variables in cones times their scaling R, and then those of the
        free variables. Q is the objective's Hessian in the free variables.
        """
        form, rows = self._form, self.times(step.dx)
        if form.size == form.conic:
            return rows
        free = self.A.transposed_times(step.dy)[form.conic :]
        return np.concatenate([rows, free if form.Q is None else free - form.Q @ step.dx[form.conic :]])

    def refined(self, step: Direction, wanted: Array, weights: Array) -> tuple[Direction, float, float]:
        """Refine a solution of the Newton equations, and return it with its weighted error's norm before and after.

        The error is `weights` times the difference between the right-hand sides `wanted` and the step's left-hand
        sides, and the aim is a norm of at most 1. The method is generalised conjugate residuals on the operator itself,
        with the factorisation only as a preconditioner. That corrects for its regularisation and rounding, even
        where plain iterative refinement would diverge. It stops early if it no longer gains.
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
            if abs(share) * length < 0.05 * size:  # the new direction hardly reduces the error
                break
            dx, dy, error = dx + share * cx, dy + share * cy, error - share * image
            size = norm(weights * error)
        return Direction(dx, dy), first, size
