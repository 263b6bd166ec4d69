"""The interior-point method's standard form: equalities only, with like cones contiguous and free variables last."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cones import Cone, NonNegative
from ...cones.base import Barrier
from ...linalg import csr
from ...program import Point, Program
from ...support.arrays import Array, Sparse

_NONE = np.zeros(0, int)
_LOOSE = 1e4  # on the scaled program, an inequality with a right-hand side under minus this is most likely inactive


@dataclass(frozen=True)
class Stack:
    """`count` elementary cones of one kind, whose entries lie one after another in the `span` of a vector."""

    cone: Cone
    span: slice
    count: int

    def take(self, v: Array) -> Array:
        """Return a view of the entries of v that belong to this run of identical cones, with a row for each cone."""
        return v[self.span].reshape(self.count, -1)


def slack_weights(floors: Array) -> Array:
    """Return the factors 1 / max(|h|, 1) that scale inequalities with the right-hand sides h = `floors`.

    A row with a large right-hand side is thus scaled down, so that its slack can start at 1.
    """
    return 1 / np.maximum(np.abs(floors), 1.0)


class Form:
    """A program in standard form: minimise ½ x'Qx + c'x subject to Ax = b, with x[:conic] in the stacks' cones.

    The other variables are free, and Q acts only on them. `place` gives the index here of each of the program's
    variables.

    Inequalities and bounds get slacks. A variable in a cone gets a free copy, tied to it by one more row, if Q involves
    it or if it is one of `kept`. The copy of a kept variable takes over its column of A, so that this column is not
    eliminated into the Schur complement.
    """

    def __init__(self, program: Program, Q: Sparse | None, kept: Array = _NONE) -> None:
        """Put a program into the standard form: minimise ½ x'Qx + c'x subject to Ax = b, with x in cones or free.

        `Q` is the program's quadratic term as a matrix. Inequalities and bounds get slacks. A variable in a cone gets a
        free copy, tied to it by one more row, if Q involves it or if its index is in `kept`. The copy of a kept
        variable takes over its column of A, which so stays out of the Schur complement.
        """
        self.program = program
        self._bounded, self._signs, bounds = program.limits()
        floors = np.append(program.h, bounds)
        equalities, slacks = len(program.b), len(floors)
        self._weights, self._loose = slack_weights(floors), np.flatnonzero(floors < -_LOOSE)
        self._arrange(slacks)
        in_cone = self.place < self.conic
        self._copied = kept if Q is None else np.union1d(kept, Q.indices[in_cone[Q.indices]])
        self._copies = self.conic + len(program.layout.free) + np.arange(len(self._copied))
        self.size = self.conic + len(program.layout.free) + len(self._copied)
        self._first_tie = equalities + slacks
        self._load(floors)
        loose = self.place.copy()
        loose[self._copied] = self._copies
        column = self.place.copy()
        column[kept] = loose[kept]
        self.A = self._matrix(column)
        self.Q = None
        if Q is not None:
            ends = loose[csr.row_of_entry(Q)] - self.conic, loose[Q.indices] - self.conic
            self.Q = csr.from_entries(*ends, Q.data, (self.size - self.conic,) * 2)
        self._operator, self._kept = Q, kept
        self.centre = np.zeros(self.size)  # for each cone, the e with (x, s) = (e, e) on the central path at μ = 1
        for stack in self.stacks:
            stack.take(self.centre)[:] = stack.cone.centre()
        # The degree of the barrier, with 1 more for the pair (τ, κ) of the homogeneous self-dual embedding.
        self.degree = round(self.centre.dot(self.centre)) + 1

    def _load(self, floors: Array) -> None:
        """Set the standard form's b and c from the program.

        `floors` are the right-hand sides of its inequalities and bounds.
        """
        self.b = np.concatenate([self.program.b, floors * self._weights, np.zeros(len(self._copied))])
        self.c = np.zeros(self.size)
        self.c[self.place] = self.program.c

    def with_vectors_of(self, program: Program) -> "Form":
        """Return a copy of this standard form with the right-hand sides and the cost of another program.

        That program must have the same matrices, and the same row scales 1 / max(|h|, 1) for its inequalities and
        bounds with right-hand sides h.
        """
        other = copy.copy(self)
        other.program = program
        other._load(np.append(program.h, program.limits()[2]))
        return other

    def _arrange(self, slacks: int) -> None:
        """Order the variables: non-polyhedral cones, non-negative variables, `slacks` new slacks, and free variables.

        This sets `stacks`, the runs of identical cones; `conic`, the number of variables that are not free; and
        `place`, the new index of each of the program's variables.
        """
        layout = self.program.layout
        self.place, self.stacks, end = np.empty(layout.size, np.int64), list[Stack](), 0
        for group in layout.groups:
            if group.cone.curved:
                self.stacks.append(Stack(group.cone, slice(end, end + group.size), group.count))
                self.place[group.where] = np.arange(end, end + group.size)
                end += group.size
        self.place[layout.scalars] = np.arange(end, end + len(layout.scalars))
        self.conic = end + len(layout.scalars) + slacks
        self._slacks = slice(self.conic - slacks, self.conic)
        if self.conic > end:
            self.stacks.append(Stack(NonNegative(1), slice(end, self.conic), self.conic - end))
        self.place[layout.free] = self.conic + np.arange(len(layout.free))

    def _matrix(self, column: Array) -> Sparse:
        """Return the standard form's A, whose rows are the equalities, the inequalities, the bounds, and then the ties.

        A tie equates a variable in a cone with its free copy. Inequalities and bounds are scaled, and have -1 for their
        slacks. `column[k]` is the column of the result that gets the coefficients of the program's variable k.
        """
        A, G, first = self.program.A, self.program.G, len(self.program.b)
        if len(self.b) == first and (column[1:] > column[:-1]).all():
            return A
        inequality, bound = csr.row_of_entry(G), G.shape[0] + np.arange(len(self._bounded))
        slack, tie = np.arange(len(self._weights)), self._first_tie + np.arange(len(self._copied))
        parts = [
            (csr.row_of_entry(A), column[A.indices], A.data),
            (first + inequality, column[G.indices], G.data * self._weights[inequality]),
            (first + bound, column[self._bounded], self._signs * self._weights[bound]),
            (first + slack, self._slacks.start + slack, -np.ones(len(slack))),
            (tie, self.place[self._copied], np.ones(len(tie))),
            (tie, self._copies, -np.ones(len(tie))),
        ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return csr.from_entries(rows, columns, values, (len(self.b), self.size))

    def keeping(self, places: Array) -> "Form":
        """Return the standard form in which the variables at `places` stay out of the Schur complement, by free copies.

        Slacks are left as they are.
        """
        return Form(self.program, self._operator, np.flatnonzero(np.isin(self.place, places)))

    def figures(self, own: tuple[float, ...]) -> tuple[float, ...]:
        """Return the program's primal and dual residuals, gap, objectives and penalty σ: this form's `own`."""
        return own

    def undo(self, x: Array, y: Array, s: Array, *, ray: bool = False) -> Point:
        """Convert a primal and dual point (x, y, s) of the standard form, or a `ray`, to one of the program.

        The multipliers of inequalities and bounds are read from the dual slack s, where their sign is sure.
        """
        program, multipliers = self.program, s[self._slacks] * self._weights
        if self._loose.size:  # a row that is far from active gets 0, as its multiplier is only a barrier term
            multipliers[self._loose[x[self._slacks][self._loose] > 0.5]] = 0.0
        y_ineq, y_bounds = multipliers[: len(program.h)], multipliers[len(program.h) :]
        if y_bounds.size:
            z: Array = np.bincount(self._bounded, self._signs * y_bounds, program.size)
        else:
            z = np.zeros(program.size)
        return Point(x[self.place], s[self.place], z, y[: len(program.b)], y_ineq)

    def apply(self, point: Point) -> tuple[Array, Array, Array]:
        """Convert a point of the program to a primal and dual point (x, y, s) of the interior-point standard form.

        The slacks of inequalities and bounds, and their multipliers, are clipped at zero.
        """
        program, first = self.program, len(self.program.b)
        x, s = np.zeros((2, self.size))
        x[self.place], s[self.place], x[self._copies] = point.x, point.s, point.x[self._copied]
        values = np.append(program.G @ point.x, self._signs * point.x[self._bounded]) * self._weights
        x[self._slacks] = np.maximum(values - self.b[first : self._first_tie], 0.0)
        s[self._slacks] = np.maximum(np.append(point.y_ineq, self._signs * point.z[self._bounded]), 0.0) / self._weights
        s[self.conic :] = 0.0
        # Some variables in cones have a free copy, with a row that equates the two. That row's multiplier is the part
        # of the variable's dual equation that has moved to the copy.
        moved = np.zeros(program.size) if self._operator is None else -(self._operator @ point.x)
        moved[self._kept] += program.adjoint(point)[self._kept]
        return x, np.concatenate([point.y, s[self._slacks], moved[self._copied]]), s

    def unscaled(self, barriers: Sequence[Barrier], v: Array) -> Array:
        """Return R v, which takes v from an interior-point step's scaled variables back to the standard form's.

        R is the identity on the free variables. On each run of identical cones it is the primal-dual scaling that the
        matching one of `barriers` holds.
        """
        out = v.copy()
        for stack, barrier in zip(self.stacks, barriers, strict=True):
            out[stack.span] = barrier.unscale(stack.take(v)).ravel()
        return out
