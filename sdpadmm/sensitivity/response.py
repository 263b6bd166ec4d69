"""The first-order response of a program's answer to changes in its cost and its right-hand sides.

The minimum has the gradient (x, y, y_ineq, z) in (c, b, h, the active bounds). So this map is its Hessian, and is its
own adjoint: one solve serves forward and backward derivatives.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from ..linalg import csr
from ..linalg.rows import representatives
from ..prepare.face import FacialReduction
from ..prepare.noise import Denoising
from ..prepare.step import Context
from ..program import Point, Program
from ..support.arrays import Array, norm
from ..support.cached import cached_property
from .scales import scaling_for
from .system import DEPENDENT, NOT_UNIQUE, System
from .tangents import Tangents

_KINK = "strict complementarity fails, as a constraint is active with a zero multiplier"
_NO_INTERIOR = "the constraints hold the solution on a face, off which it has no derivative"
_NEWTON_STEPS = 8  # the most Newton steps that sharpen a point
_CHEAP = 0.015  # after a first-order phase, they are taken only if each needs fewer modelled seconds
_SHARP = 1e-10  # a smaller error needs no more steps, and a point that is nearer to a kink always counts as on it
_FORCING = 1e-4  # the relative residual to which such a step is solved, if that is done iteratively
_EXACT = 1e-14  # an error that is only rounding
_LOST = 1.0  # an error that is as large as the scaled data
_APART = 1e-9  # the relative difference above which two copies of a row are changed differently
_CLEAR = 3.0  # a point counts as on a kink if one lies within this multiple of its error


class _Linearised:
    """The optimality conditions of a scaled program, linearised at a point (x, w).

    The rows are its equalities, inequalities and bounds, and w holds their multipliers. A row is active if its
    multiplier exceeds its slack. But its entry in `settled` is +inf if it is always active, and -inf if it never is.
    """

    def __init__(self, program: Program, settled: Array, x: Array, w: Array) -> None:
        """Linearise a conic program's optimality conditions at the primal point x with the multipliers w.

        The rows are its equalities, inequalities and bounds, in that order. One is active if its multiplier exceeds its
        slack, unless its entry in `settled` is +inf (always active) or -inf (never). This also sets `error`, the norm
        of the conditions' residual.
        """
        bounds, limits = program.bound_rows()
        rows, sides = csr.stacked(program.A, program.G, bounds), np.concatenate([program.b, program.h, limits])
        self._program, self._settled, self.x = program, settled, x
        surplus = rows @ x - sides
        self._margins = settled + w - surplus
        active = np.flatnonzero(self._margins > 0)
        self.w = w = np.where(self._margins > 0, w, 0.0)
        gradient = program.c + program.gradient(x) - csr.transposed_times(rows, w)
        self.tangents = Tangents(program, x - gradient)
        # Active rows that are multiples of each other, with their right-hand sides, count as one: their mean.
        first, weights = representatives(csr.take_rows(rows, active), sides[active], equal=True)
        leaders, number, copies = np.unique(first, return_inverse=True, return_counts=True)
        self.merge = csr.from_entries(number, active, weights / copies[number], (len(leaders), len(w)))
        self._repeats = active, weights, number
        self.has_repeats, R = len(leaders) < len(active), csr.product(self.merge, rows)
        # At the projected point the cone's conditions hold, and the errors are those of the linear equations.
        moved = self.tangents.projected - x
        self._errors = program.gradient(moved) - moved, -(self.merge @ surplus) - R @ moved
        self.error = math.hypot(*map(norm, self._errors), norm(moved))
        self.system = System(self.tangents, R, program.Q, self.error)

    @cached_property
    def _newton_step(self) -> tuple[Array, Array]:
        """The semismooth Newton step on the optimality conditions, as changes (dx, dw) of x and the multipliers."""
        dx, dw = self.system.solve(*self._errors, _FORCING)
        return self.tangents.projected - self.x + dx, self.merge.T @ dw

    def after_a_newton_step(self, length: float = 1.0) -> "_Linearised":
        """Return the optimality conditions linearised anew, after a Newton step on them of this relative `length`."""
        dx, dw = self._newton_step
        return _Linearised(self._program, self._settled, self.x + length * dx, self.w + length * dw)

    def separates_repeats(self, change: Array) -> bool:
        """Return whether this change of the right-hand sides makes two copies of an active constraint disagree.

        Copies are rows that are multiples of each other, right-hand sides included.
        """
        active, weights, number = self._repeats
        own = weights * change[active]
        return norm(own - (self.merge @ change)[number]) > _APART * norm(own)

    def has_the_active_set_of(self, other: "_Linearised") -> bool:
        """Return whether the same constraints are active here and at the nearby point `other`.

        That includes the cones: the derivative of the projection on them must not jump between the two points.
        """
        same_rows = np.array_equal(self._margins > 0, other._margins > 0)
        return same_rows and not self.tangents.has_a_kink_towards(other.tangents)

    def has_a_kink(self) -> bool:
        """Return whether the active set changes within a few times this point's distance from the exact solution.

        If so, strict complementarity may fail. The residual of the optimality conditions gives that distance only if
        they are well conditioned. So a lengthened Newton step, which gives it in any case, is tried too.
        """
        distance = max(_CLEAR * self.error, _SHARP)
        if (np.abs(self._margins) < distance).any() or self.tangents.has_a_kink_within(distance):
            return True
        return self.error > _EXACT and not self.has_the_active_set_of(self.after_a_newton_step(_CLEAR))


class Response:
    """The linear map from changes of a program's data to the change of its optimal `point`, which it first sharpens.

    A program that is `modelled` has a modelling layer's repeated rows and auxiliary variables. So a repeated row, or a
    solution that is not unique, causes a warning there only if a change bears on it.
    """

    def __init__(self, program: Program, point: Point, phase: str | None, *, modelled: bool = False) -> None:
        """Scale `program`, refine its optimal `point` by Newton steps, and linearise the optimality conditions there.

        `phase` names the method that found the point. Unless that is "interior", the steps are taken only if they are
        cheap. `modelled` says that a modelling layer wrote the program, so that repeated rows and non-unique auxiliary
        variables are to be expected, and cause a warning only if a change of the data bears on them.
        """
        self._program = program = _as_solved(program)
        scaling = scaling_for(program)
        scaled, at = scaling.program, scaling.apply(point)
        sigma = max(norm(at.x), 1.0) / max(norm(scaled.on_faces(at.s)), 1.0)  # gives x and the dual slack one size
        Q = None if scaled.Q is None else scaled.Q.congruent(np.full(program.size, sigma**0.5))
        scaled = replace(scaled, c=sigma * scaled.c, Q=Q)
        self._columns, self._signs, _ = scaled.limits()
        w = sigma * np.concatenate([at.y, at.y_ineq, np.maximum(self._signs * at.z[self._columns], 0.0)])
        # An interior-point solution needs Newton steps most, and each step that found it has cost as much as one.
        affordable = math.inf if phase == "interior" else _CHEAP
        self._at = _sharpened(_Linearised(scaled, _settled(scaled, at.z, modelled), at.x, w), affordable)
        unit = scaling.undo(Point(*(np.ones(len(part)) for part in (at.x, at.s, at.z, at.y, at.y_ineq))))
        self._x_unit, self._value = unit.x, scaling.size * scaling.cost / sigma
        self._w_unit = np.concatenate([unit.y, unit.y_ineq, unit.z[self._columns]]) / sigma
        self.point = self._point(self._at.x, self._at.w, program.c)
        self._modelled, self._told = modelled, set[str]()

    def diagnose(self) -> bool:
        """Warn of each reason found why the solution may have no derivative in the data, such as dependent constraints.

        Returns False if a particular change of the data could still bring a warning, because the solution is not unique
        or an active constraint is repeated, and otherwise True.
        """
        system, has_a_kink = self._at.system, self._at.has_a_kink()
        system.look_for_causes()
        system.causes |= {_KINK} if has_a_kink else set()
        system.causes |= {_NO_INTERIOR} if self._program.faces else set()
        system.causes |= {DEPENDENT} if self._at.has_repeats and not self._modelled else set()
        is_complete = NOT_UNIQUE not in system.causes and not self._at.has_repeats
        system.causes -= {NOT_UNIQUE} if self._modelled else set()
        self._warn()
        return is_complete

    def sharpest_point(self) -> Point:
        """Return the primal-dual solution after one more Newton step if that lowers the residual, or else unchanged.

        The step reuses the linearised optimality conditions that give the derivative.
        """
        if self._at.error > _EXACT and (last := self._at.after_a_newton_step()).error < self._at.error:
            return self._point(last.x, last.w, self._program.c)
        return self.point

    def __call__(self, dc: Array, db: Array, dh: Array, bounds: tuple[Array, Array] | None = None) -> Point:
        """Return the first-order change of the primal-dual solution for a change of the data.

        dc changes the cost, db the right-hand sides of the equalities, dh those of the inequalities, and `bounds` the
        (lower, upper) bounds on x. Warns of any degeneracy that has not been reported yet.
        """
        limits = (
            0 * self._signs if bounds is None else np.where(self._signs > 0, *(side[self._columns] for side in bounds))
        )
        sides = np.concatenate([db, dh, self._signs * limits]) * self._w_unit / self._value
        dx, dw = self._at.system.solve(dc * self._x_unit / self._value, self._at.merge @ sides)
        if self._at.has_repeats and self._at.separates_repeats(sides):
            self._at.system.causes.add(DEPENDENT)
        self._warn()
        return self._point(dx, self._at.merge.T @ dw, dc)

    def _point(self, x: Array, w: Array, c: Array) -> Point:
        """Return the scaled variable x and multipliers w as a primal-dual point in the program's own units.

        w covers the equalities, the inequalities and the bounds. The dual slack s is the one that solves the dual
        equation for the cost c.
        """
        program, x = self._program, x * self._x_unit
        y, y_ineq, of_bounds = np.split(w * self._w_unit, np.cumsum([len(program.b), len(program.h)]))
        point = Point(x, x, np.bincount(self._columns, self._signs * of_bounds, program.size) * 1.0, y, y_ineq)
        return replace(point, s=c + program.gradient(x) - program.adjoint(point))

    def _warn(self) -> None:
        """Warn of each reason found why the solution may have no derivative, unless it has been reported already."""
        if causes := sorted(self._at.system.causes - self._told):
            self._told.update(causes)
            reason = "; and ".join(causes)
            warnings.warn(f"The answer is degenerate: {reason}. This is the least-squares derivative.", stacklevel=4)


def _as_solved(program: Program) -> Program:
    """Return the program as the solver saw it: without rounding noise in its data, and after facial reduction.

    The solver's answer is that of this program, whose variables and multipliers have the same shapes.
    """
    clean = Denoising(program, context := Context()).program
    reduction = FacialReduction(clean, context)
    return reduction.with_hidden(reduction.program).program


def _settled(program: Program, z: Array, modelled: bool) -> Array:
    """Return for each constraint +inf if it is always active, -inf if it never is, and otherwise 0.

    The equalities come first, then the inequalities, and then the bounds. Equalities are active, and empty rows are
    not. Of a lower and an upper bound that are equal, the sign of the bounds' multiplier z picks the active one.
    `modelled` says that a modelling layer wrote the program. A row x_i >= 0 is then inactive where the cone implies it.
    """
    (columns, signs, _), (lower, upper), G = program.limits(), program.box(), program.G
    idle = csr.row_lengths(G) == 0
    if modelled:  # x >= 0 once more, where the cone says so already
        implied = (G.data > 0) & np.isin(G.indices, program.layout.unsigned)
        idle |= (csr.row_sums(G, 1.0 * ~implied) == 0) & (csr.row_lengths(G) == 1) & (program.h == 0)
    bears = np.where((signs > 0) == (z[columns] >= 0), np.inf, -np.inf)
    equalities = np.where(csr.row_lengths(program.A) > 0, np.inf, -np.inf)
    return np.concatenate([equalities, np.where(idle, -np.inf, 0.0), np.where((lower == upper)[columns], bears, 0.0)])


def _sharpened(at: _Linearised, seconds: float) -> _Linearised:
    """Take some Newton steps on the optimality conditions from `at`, and return the linearisation of least residual.

    A point that is optimal to a tolerance can be off by its square root, and its derivative with it. No step is taken
    whose modelled time exceeds `seconds`. A step that corrects the active set may raise the residual at first, so a
    step that gains nothing ends them only if it keeps the active set, or leaves a residual as large as the data.
    """
    best = at
    for _ in range(_NEWTON_STEPS):
        if at.error <= _SHARP or at.system.seconds > seconds:
            break
        before, at = at, at.after_a_newton_step()
        if at.error < best.error:
            best = at
        elif not at.error < _LOST or at.has_the_active_set_of(before):
            break
    return best
