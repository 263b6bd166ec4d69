"""A step's system, reduced to the primal unknowns. It is for programs that have fewer of those than rows.

A non-negative variable that occurs in only one row is a slack. A row with a slack is called soft, and any other hard.
The slacks' contribution D to the Schur complement is diagonal, so the scaled soft rows B̃ give dy = D⁻¹ (r - B̃ u).
That leaves the other variables u, and the dy of the scaled hard rows Ã, with

    (I + B̃'D⁻¹B̃) u - Ã'dy = known + B̃'D⁻¹r,    Ã u = r,

where Q takes the place of I on the free variables.
"""

import math

import numpy as np

from ...cones import NonNegative
from ...cones.base import Barrier
from ...linalg import csr
from ...linalg.panel import Multiplier, Outer, outer_costs, product_cost
from ...support import costs, memory
from ...support.arrays import Array, norm
from .form import Form
from .matrix import definite_solver, dense_factor_cost, indefinite_solver
from .shares import scaled_rows

_REFINEMENTS = 3  # the most solves with the factor for one right-hand side, after the first
_SETTLED = 1e-14  # an error in the dual equation this small, relative to its terms, is only rounding
_SPOILT = 1e-6  # with a larger one the dual iterate would drift away from its barrier, so the solve fails
_PRODUCTS = 30  # the number of products with A in one step that the cost model assumes


def _slacks(form: Form) -> Array:
    """Return a mask of the slacks, which are the non-negative variables that occur in at most one row."""
    is_slack = np.zeros(form.size, bool)
    if form.stacks and isinstance((last := form.stacks[-1]).cone, NonNegative):
        is_slack[last.span] = np.bincount(form.A.indices, minlength=form.size)[last.span] <= 1
    return is_slack


def step_cost(form: Form) -> float:
    """Return the modelled seconds of an interior-point step's linear system, if it is reduced to the primal unknowns.

    That eliminates the slacks and their rows from the standard form. The cost is infinite unless that system is smaller
    than the Schur complement's, and fits in memory.
    """
    A, is_slack = form.A, _slacks(form)
    slacks_in_row = csr.row_sums(A, 1.0 * is_slack[A.indices])
    unknowns, hard = form.size - int(is_slack.sum()), int(np.count_nonzero(slacks_in_row == 0))
    order = unknowns + hard
    if not 0 < order < len(form.b) + form.size - form.conic or not memory.fits(40.0 * order**2):
        return math.inf
    outer = outer_costs((csr.row_lengths(A) - slacks_in_row)[slacks_in_row > 0], unknowns).sum()
    scaling = sum(stack.cone.scaling_cost(stack.count * 2 * order) for stack in form.stacks if stack.cone.curved)
    factor = dense_factor_cost(unknowns, hard)
    return float(costs.calls(300) + outer + scaling + factor + costs.gathers(order**2) + _PRODUCTS * product_cost(A))


class Unknowns:
    """A solver for a step's system that eliminates the slacks and their rows, and keeps the other primal unknowns.

    `hard` lists the rows with no slack. Only those can depend on others. B̃ stands for the other rows, scaled, and the
    diagonal D for their slacks' contribution to the Schur complement.
    """

    def __init__(self, form: Form) -> None:
        """Split a standard form's rows by whether they have a slack, to solve steps in the primal unknowns.

        A slack is a non-negative variable in at most one row. The slacks and their rows, called soft, are eliminated.
        The other rows are called hard.
        """
        A, is_slack = form.A, _slacks(form)
        self._form, self._entries = form, np.flatnonzero(~is_slack)
        self._slack_entries = np.flatnonzero(is_slack)
        self._slacks = A[:, self._slack_entries]
        is_soft = csr.row_lengths(self._slacks) > 0
        self.hard, self._soft = np.flatnonzero(~is_soft), np.flatnonzero(is_soft)
        self._slacks = csr.take_rows(self._slacks, self._soft)
        B = csr.take_rows(A, self._soft)[:, self._entries]
        self._B, self._outer = Multiplier(B), Outer(csr.transposed(B))
        self._hard_rows = csr.take_rows(A, self.hard)[:, self._entries].toarray()
        self._conic = int(self._entries.searchsorted(form.conic))
        self.order = len(self._entries) + len(self.hard)

    def factor(self, barriers: list[Barrier], held: Array) -> None:
        """Form an interior-point step's matrix I + B'D⁻¹B in the primal unknowns, and factorise it.

        B has the constraint rows that have a slack variable, times the cones' scalings in `barriers`. The diagonal D is
        those slacks' part of the Schur complement. On free variables the objective's Hessian takes the place of I, and
        any rows without a slack border the matrix. `held` has the indices of the multipliers and free variables whose
        steps stay at zero, with the free variables numbered after the rows.
        """
        form, n, conic = self._form, len(self._entries), self._conic
        self._barriers = barriers
        self._slack_scales = np.zeros(0)
        if self._slack_entries.size:
            ones = np.ones((len(self._slack_entries), 1, 1))
            self._slack_scales = barriers[-1].scale(ones, self._slack_entries - form.stacks[-1].span.start).ravel()
        scaled_slacks = self._slacks.data * self._slack_scales[self._slacks.indices]
        self._inverse_D = 1 / csr.row_sums(self._slacks, scaled_slacks**2)
        H = self._scaled(np.ascontiguousarray(self._scaled(self._outer(self._inverse_D)).T))
        H[np.arange(conic), np.arange(conic)] += 1.0
        if form.Q is not None:
            H[conic:, conic:] += form.Q.toarray()
        held_rows = n + self.hard.searchsorted(held[held < len(form.b)])
        held = np.append(held_rows, conic + held[held >= len(form.b)] - len(form.b))
        self._scaled_hard = self._scaled(self._hard_rows.copy())
        self._solve = indefinite_solver(H, self._scaled_hard, held) if self.hard.size else definite_solver(H, held)
        self._counts = np.ones(self.order, bool)
        self._counts[held] = False

    def _scaled(self, rows: Array) -> Array:
        """Replace each row v of `rows` by R'v in place, for the cones' primal-dual scaling R, and return the array.

        `rows` has a column for each variable that is not a slack.
        """
        for stack, barrier in zip(self._form.stacks, self._barriers, strict=True):
            first, end = self._entries.searchsorted([stack.span.start, stack.span.stop])
            if first < end and len(rows):
                members = (self._entries[first : end : stack.cone.width] - stack.span.start) // stack.cone.width
                data = rows[:, first:end].reshape(len(rows), -1, stack.cone.width).swapaxes(0, 1)
                data = scaled_rows(barrier, data, members, by_rows=True)
                rows[:, first:end] = data.swapaxes(0, 1).reshape(len(rows), -1)
        return rows

    def _unscaled(self, u: Array) -> Array:
        """Return R u, for the cones' primal-dual scaling R and a vector u on the variables that are not slacks."""
        whole = np.zeros(self._form.size)
        whole[self._entries] = u
        return self._form.unscaled(self._barriers, whole)[self._entries]

    def solve(self, rows: Array, free: Array, known: Array) -> tuple[Array, Array]:
        """Return the step dx, dy with Ã dx = rows, A_f'dy - Q dx = free, and dx = Ã'dy + known on the cones.

        Ã = [A R, A_f] is the constraint matrix: the cones' columns times their scaling R, and then the free variables'
        columns. Q is the objective's Hessian on the free variables. The rows with slacks hold by construction, so
        iterative refinement is judged by the last equation. Raises `LinAlgError` if rounding leaves too large an error
        in that.
        """
        form, n, conic = self._form, len(self._entries), self._conic
        soft_sides = rows[self._soft] - self._slacks @ (self._slack_scales * known[self._slack_entries])
        sides = np.concatenate([known[self._entries[:conic]], -free])
        u, hard_dy, soft_dy = np.zeros(n), np.zeros(len(self.hard)), self._inverse_D * soft_sides
        for refinement in range(_REFINEMENTS + 2):
            pulled = self._scaled(self._B.transposed_times(soft_dy)[None])[0] + hard_dy @ self._scaled_hard
            curvature = np.append(u[:conic], 0 * free if form.Q is None else form.Q @ u[conic:])
            dual_error = (sides + pulled - curvature) * self._counts[:n]
            error = norm(dual_error[:conic]) / (norm(sides[:conic]) + norm(u[:conic]) + 1e-300)
            if refinement > _REFINEMENTS or (refinement and error <= _SETTLED):
                break
            change = self._solve(np.append(dual_error, rows[self.hard] - self._scaled_hard @ u))
            u, hard_dy = u + change[:n], hard_dy - change[n:]
            soft_dy = soft_dy - self._inverse_D * self._B.times(self._unscaled(change[:n]))
        if not error <= _SPOILT:
            raise np.linalg.LinAlgError("the linear system cannot be solved accurately enough")
        dx, dy = known.copy(), np.empty(len(rows))
        dx[self._entries], dy[self._soft], dy[self.hard] = u, soft_dy, hard_dy
        dx[self._slack_entries] += self._slack_scales * csr.transposed_times(self._slacks, soft_dy)
        return dx, dy
