"""Errors row by row and cost by cost. The residual η compares whole norms, so one large number can hide the rest.

An equation's error is measured relative to the absolute values of its own terms, as in Oettli and Prager's backward
error. That fails for an equation whose terms should all vanish. So the size of the constants around it is added to its
denominator, after Arioli, Demmel and Duff.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..linalg import csr
from ..program import Point, Program
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from .units import Units

# A constant under this fraction of the typical one is treated as zero, as it would ask for errors under rounding.
_LEAST_CONSTANT = 1e-12
_ATTAINABLE = 1e-10  # an error of this fraction of an equation's terms is allowed, however much of them cancels
# An equation is small if its terms and its constant add up to at most this fraction of the largest constant. Errors of
# the size that η allows begin to swamp it.
_SMALL = 1e-3


@dataclass(frozen=True)
class SmallParts:
    """Small subproblems within a large problem: connected sets of small equations that have some nonzero constant.

    An equation is small if all of its terms are far below the largest constant, and two are connected if they share an
    unknown. `members` has the numbers of the equations. `part` and `size` have an entry for each of them.
    """

    members: Array
    part: Array  # the label of the equation's subproblem
    size: Array  # the root mean square of that subproblem's constants


@dataclass(frozen=True)
class Equations:
    """The primal or the dual equations of a problem at some point, in the units of the scaled program.

    Each has an absolute error in `errors`, and the magnitude of its right-hand side or cost in `constants`. Only a
    constant that forces a variable away from zero is recorded: any other leaves more room than a zero would. `name_of`
    describes an equation for messages.
    """

    name_of: Callable[[int], str]
    errors: Array
    constants: Array
    bulk: float  # the size of a typical constant
    find_terms: Callable[[], Array]  # returns the sum of the absolute values of each equation's terms
    find_unknowns: Callable[[], Sparse]  # returns the incidence matrix of the equations (rows) and their unknowns
    # A constant above this can move the objective, so it counts however small it is relative to the others.
    decisive: float = math.inf

    @cached_property
    def _counted(self) -> Array:
        """Return a mask of the equations whose constant, a right-hand side or cost, is too large to count as zero."""
        return self.constants > min(_LEAST_CONSTANT * self.bulk, self.decisive)

    @cached_property
    def _terms(self) -> Array:
        """Return the sum of the absolute values of each equation's terms at the point, without its constant."""
        return self.find_terms()

    @cached_property
    def largest(self) -> float:
        """Return the largest magnitude of the equations' constants (right-hand sides or costs), or 0 if none."""
        return float(self.constants.max(initial=0.0))

    @cached_property
    def small_parts(self) -> SmallParts | None:
        """Find the subproblems of tiny scale: sets of small equations that are connected by shared unknowns.

        Each set must have some nonzero constant. An equation is small if its terms and its constant (a right-hand side
        or cost) add up to at most `_SMALL` times the largest constant. Returns None if the constants of all small
        equations are negligible.
        """
        level = _SMALL * self.largest
        if not (self._counted & (self.constants <= level)).any():
            return None
        small = np.flatnonzero(self._terms + self.constants <= level)
        if not self._counted[small].any():
            return None
        links = csr.take_rows(self.find_unknowns(), small)
        part = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)[1][: len(small)]
        squares = np.bincount(part, (self.constants * self._counted)[small] ** 2)
        size = np.sqrt(squares[part] / np.bincount(part)[part])
        return SmallParts(small[size > 0], part[size > 0], size[size > 0])

    def excesses(self, limit: float) -> Array:
        """Return error / (`limit` * size) for each equation, so that a value above 1 means that it fails.

        The size is the magnitude of the equation's constant (its right-hand side or cost) plus those of its terms. A
        negligible constant is replaced by a typical one: of the whole problem, or of the connected set of tiny
        equations to which it belongs. If all equations pass with a lower bound on their sizes, that bound is used, as
        it is cheaper. So values up to 1 may be too high.
        """
        # A lower bound on all sizes: the least non-negligible constant, over the root of the number of equations.
        least = self.constants.min(initial=self.bulk, where=self._counted) / max(len(self.errors), 1) ** 0.5
        if self.errors.max(initial=0.0) <= limit * least:
            return self.errors / (limit * least)
        floors = np.full(len(self.errors), self.bulk)
        if (parts := self.small_parts) is not None:
            floors[parts.members] = np.minimum(parts.size, self.bulk)
        sizes = np.where(self._counted, self.constants, floors)
        if not (self.errors <= limit * sizes).all():
            sizes += self._terms
        return self.errors / (limit * sizes)


def _bulk(constants: Array, tol: float) -> float:
    """Return the size of a typical right-hand side or cost: the upper quartile of these magnitudes.

    The result is clipped to [tol, 1]. Those that are negligible even beside `tol` are left out, and it is 1 if all are.
    A few outliers on either side do not move it.
    """
    constants = constants[constants > _LEAST_CONSTANT * tol]
    if not constants.size:
        return 1.0
    place = 3 * len(constants) // 4
    return min(max(float(np.partition(constants, place)[place]), tol), 1.0)


def primal_equations(program: Program, x: Array, units: Units, tol: float) -> Equations:
    """Return the violation and the right-hand side of each primal constraint at x, for a row-by-row test of accuracy.

    Both are divided by the constraint's entry in `units`: the change in its value that corresponds to about 1 on the
    scaled program. A right-hand side counts as 0 if x = 0 meets the constraint. The result also has a typical
    right-hand side, which is at least `tol`. The equalities come first, then the inequalities, and then the bounds that
    x violates or that exclude zero.
    """
    A, G, layout = program.A, program.G, program.layout
    bounded, outside, forced = np.zeros(0, int), np.zeros(0), np.zeros(0)
    if program.bounded:
        outside, forced = np.abs(program.clip(x) - x), np.abs(program.clip(np.zeros(program.size)))
        bounded = np.flatnonzero(outside + forced)
    shortfall = np.maximum(program.h - program.inequalities.times(x), 0.0) if len(program.h) else program.h
    unit = np.concatenate([units.eq, units.ineq, units.x[bounded]])
    errors = np.concatenate([np.abs(program.equalities.times(x) - program.b), shortfall, outside[bounded]])
    constants = np.concatenate([np.abs(program.b), np.maximum(program.h, 0.0), forced[bounded]]) / unit

    def name_of(row: int) -> str:
        """Return "an equality", "an inequality" or "a bound": the kind of the constraint with this index."""
        return "an equality" if row < A.shape[0] else "an inequality" if row < A.shape[0] + G.shape[0] else "a bound"

    def terms() -> Array:
        """Return the sum of the absolute values of each constraint's terms at x, in the units of the scaled program.

        Each entry of x counts at the scale of its cone: a matrix entry, for example, as max(√|X_ii X_jj|, |X_ij|).
        """
        sizes = layout.sizes(x)
        return np.concatenate([csr.terms_by_row(A, sizes), csr.terms_by_row(G, sizes), sizes[bounded]]) / unit

    def unknowns() -> Sparse:
        """Return a sparse matrix that is nonzero where a constraint (row) involves a group of variables (column).

        A group is the entries that one diagonal element of D multiplies in a scaling X → DXD. So there is one for each
        row of a matrix block, and one for each scalar variable or other cone.
        """
        bounds = csr.from_entries(np.arange(len(bounded)), bounded, 1.0, (len(bounded), program.size))
        return abs(csr.stacked(A, G, bounds)) @ layout.scale_incidence()

    return Equations(name_of, errors / unit, constants, _bulk(constants[: A.shape[0]], tol), terms, unknowns)


def dual_equations(program: Program, point: Point, units: Units, tol: float, objective: float = math.inf) -> Equations:
    """Return the error and the cost in each entry of A*y + G*y_ineq + z + s - Qx = c, for a test of each on its own.

    z is the bounds' multiplier, and s the dual slack. Errors and costs are divided by `units.s`, which converts them to
    the units of the scaled program. The positive cost of a non-negative scalar counts as 0, as its slack can absorb it.
    Any other cost, however small, counts as nonzero if one scaled unit of its variable changes the objective by over
    √tol (1 + |`objective`|). The result also has a typical cost, which is at least `tol`.
    """
    layout = program.layout

    def terms() -> Array:
        """Return the sum of the absolute values of the terms in each entry of A*y + G*y_ineq + z + s - Qx.

        That is the left-hand side of the dual equations, and the result is in the units of the scaled program.
        """
        linear = program.adjoint_terms(point) + layout.sizes(point.s)
        return (linear if program.Q is None else linear + program.Q.terms(np.abs(point.x))) / units.s

    def unknowns() -> Sparse:
        """Return a sparse matrix that is nonzero where a dual equation (row) involves an unknown (column).

        The first unknowns are groups of entries of the dual slack: one for each row of a matrix block, and one for each
        scalar or other cone. The multipliers of the equalities and inequalities follow.
        """
        return sp.hstack([layout.scale_incidence(), csr.transposed(csr.stacked(program.A, program.G))], format="csr")

    errors = np.abs(program.adjoint(point) + point.s - program.c - program.gradient(point.x)) / units.s
    costs = np.abs(program.c) / units.s
    # If the user stated the dual, the costs of non-negative scalars are right-hand sides of inequalities.
    # All of those may be tiny, so the typical cost leaves them out.
    bulk = _bulk(np.delete(costs, layout.scalars) if program.dualised else costs, tol)
    costs[layout.scalars[program.c[layout.scalars] > 0]] = 0.0
    name = "a constraint" if program.dualised else "a cost"
    decisive = math.sqrt(tol) * (1 + abs(objective)) / units.value
    return Equations(lambda _: name, errors, costs, bulk, terms, unknowns, decisive)


def face_excess(program: Program, x: Array, units: Units, bulk: float, limit: float) -> float:
    """Return the largest ratio of |tr(N'XN)| to `limit` (|tr X| + a typical right-hand side), so that over 1 fails.

    The maximum is over the blocks X of x that facial reduction has confined to a face XN = 0, and is 0 if there are
    none. `bulk` is the typical right-hand side on the scaled program, and `units` converts it to the units of x. The
    constraints that expose a face imply tr(N'XN) = 0, however little weight they give to a column of N.
    """
    excess = 0.0
    for group in program.groups:
        if group.null is not None:
            X, unit = group.cone.unpack(group.take(x)), group.take(units.x).max(axis=1)
            errors = np.abs((group.null.conj() * (X @ group.null)).sum(axis=(1, 2)))
            excess = max(excess, float((errors / (np.abs(np.linalg.trace(X)) + bulk * unit)).max()) / limit)
    return excess


def small_cone_excess(program: Program, point: Point, limit: float) -> float:
    """Return the largest ratio of error to allowance among the equations that involve a non-polyhedral block.

    The equations are Ax = b, or the dual ones if the user stated the dual. The allowance is `limit` (1 + the block's
    largest entry), times the row's norm for Ax = b, plus the tiny fraction `_ATTAINABLE` of the equation's terms. So it
    follows the block's own size, and not that of large terms that cancel: a disc of radius 1 whose centre has
    coordinates of millions must hold to a fraction of 1. The added 1 leaves an allowance for a block that is zero. The
    result is 0 if no error exceeds `limit`.
    """
    layout, A = program.layout, program.A
    if program.dualised:
        errors = np.abs(program.adjoint(point) + point.s - program.c)
    else:
        errors = np.abs(program.equalities.times(point.x) - program.b)
    if not errors.max(initial=0.0) > limit:
        return 0.0
    curved = layout.per_block([cone.curved for cone in layout.distinct], bool)
    if program.dualised:
        terms = program.adjoint_terms(point) + np.abs(program.c)
        largest = csr.maxima(np.arange(layout.count).repeat(layout.dims), np.abs(point.s), layout.count)
        cone_sizes = np.where(curved, 1 + largest, np.inf).repeat(layout.dims)
    else:
        terms, block = csr.terms_by_row(A, np.abs(point.x)) + np.abs(program.b), layout.block_of(A.indices)
        largest = csr.maxima(np.arange(layout.count).repeat(layout.dims), np.abs(point.x), layout.count)
        reach = csr.row_norms(A)[row := csr.row_of_entry(A)] * np.where(curved, 1 + largest, np.inf)[block]
        np.minimum.at(cone_sizes := np.full(len(errors), np.inf), row, reach)
    return float((errors / (limit * cone_sizes + _ATTAINABLE * terms)).max())


def balancing_factors(program: Program, point: Point, tol: float) -> Array | None:
    """Return multipliers for the diagonal D of a scaling X → DXD, to enlarge tiny subproblems where `point` is poor.

    Such a subproblem is a connected set of equations with far smaller data than the rest, of which one has a relative
    error over √tol. Returns None if there are none. If a subproblem's costs, or its right-hand sides, have size δ and
    the others size 1, the scaling brings both to √δ. ADMM is unaffected by a common factor of the primal X and the dual
    slack S, so it then solves that subproblem as fast as the rest.
    """
    units, count = Units.ones(program), int(program.layout.scale_starts[-1])
    logs = np.zeros(count)
    x_sizes = program.layout.scale_sizes(point.x)
    sides = (primal_equations(program, point.x, units, tol), 1.0), (dual_equations(program, point, units, tol), -1.0)
    for equations, sign in sides:
        if (parts := equations.small_parts) is None:
            continue
        fails = np.isin(parts.part, parts.part[equations.excesses(tol**0.5)[parts.members] > 1])
        touched = csr.take_rows(equations.find_unknowns(), parts.members[fails])[:, :count]
        if sign > 0:  # a small equation may involve a large entry through a tiny coefficient, or a large matrix row
            touched = csr.take_entries(touched, x_sizes[touched.indices] <= _SMALL * equations.largest)
        else:  # a scale factor belongs to the subproblem if its diagonal entry does
            touched = csr.take_entries(touched, touched.data > 1)
        sizes = csr.maxima(touched.indices, parts.size[fails][csr.row_of_entry(touched)], count)
        logs[sizes > 0] += sign * np.log(sizes[sizes > 0] / equations.largest) / 4
    return np.exp(logs) if logs.any() else None
