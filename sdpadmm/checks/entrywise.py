"""Errors row by row and cost by cost. η compares whole norms, so one large number can hide the rest.

An equation is measured beside its own terms, as in Oettli and Prager's backward error. One whose terms should all
vanish has nothing to be measured by. It gets the size of the constants around it as a floor, after Arioli, Demmel
and Duff.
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

# Beside most constants. A smaller one would ask for errors under rounding, so it is met only as well as a zero is.
_LEAST_CONSTANT = 1e-12
_ATTAINABLE = 1e-10  # of an equation's terms, however much of them cancels
_FAINT = 1e-3  # beside the largest constant; errors of the size that η allows begin to swamp such an equation


@dataclass(frozen=True)
class FaintParts:
    """Equations that are faint in all their terms, and hang together with a constant: a small problem in a large one.

    Each array has an entry for each of the `members`.
    """

    members: Array
    part: Array
    size: Array  # the root mean square of the part's constants


@dataclass(frozen=True)
class Equations:
    """The equations of one side of a problem, in natural units.

    Only a constant that forces a variable away from zero counts. Any other leaves more room than a zero would.
    """

    name_of: Callable[[int], str]
    errors: Array
    constants: Array
    bulk: float  # the size of most constants
    find_terms: Callable[[], Array]
    find_unknowns: Callable[[], Sparse]  # a row for each equation, and a column for each thing that it shares
    decisive: float = math.inf  # a constant that can move the objective, however small it is beside the others

    @cached_property
    def _counted(self) -> Array:
        return self.constants > min(_LEAST_CONSTANT * self.bulk, self.decisive)

    @cached_property
    def _terms(self) -> Array:
        return self.find_terms()

    @cached_property
    def largest(self) -> float:
        return float(self.constants.max(initial=0.0))

    @cached_property
    def faint_parts(self) -> FaintParts | None:
        level = _FAINT * self.largest
        if not (self._counted & (self.constants <= level)).any():
            return None
        faint = np.flatnonzero(self._terms + self.constants <= level)
        if not self._counted[faint].any():
            return None
        links = csr.take_rows(self.find_unknowns(), faint)
        part = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)[1][: len(faint)]
        squares = np.bincount(part, (self.constants * self._counted)[faint] ** 2)
        size = np.sqrt(squares[part] / np.bincount(part)[part])
        return FaintParts(faint[size > 0], part[size > 0], size[size > 0])

    def excesses(self, limit: float) -> Array:
        """By what factor each error exceeds a limit beside its own terms. Up to 1, the figures may be too high."""
        # No floor is under the least constant, spread over all equations.
        least = self.constants.min(initial=self.bulk, where=self._counted) / max(len(self.errors), 1) ** 0.5
        if self.errors.max(initial=0.0) <= limit * least:
            return self.errors / (limit * least)
        floors = np.full(len(self.errors), self.bulk)
        if (parts := self.faint_parts) is not None:
            floors[parts.members] = np.minimum(parts.size, self.bulk)
        sizes = np.where(self._counted, self.constants, floors)
        if not (self.errors <= limit * sizes).all():
            sizes += self._terms
        return self.errors / (limit * sizes)


def _bulk(constants: Array, tol: float) -> float:
    """The upper quartile of the constants that are not zero, which a few outliers on either side do not move."""
    constants = constants[constants > _LEAST_CONSTANT * tol]
    if not constants.size:
        return 1.0
    place = 3 * len(constants) // 4
    return min(max(float(np.partition(constants, place)[place]), tol), 1.0)


def primal_equations(program: Program, x: Array, units: Units, tol: float) -> Equations:
    """The equalities, the inequalities, and then the bounds that x breaks or that keep it from zero."""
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
        return "an equality" if row < A.shape[0] else "an inequality" if row < A.shape[0] + G.shape[0] else "a bound"

    def terms() -> Array:
        sizes = layout.sizes(x)
        return np.concatenate([csr.terms_by_row(A, sizes), csr.terms_by_row(G, sizes), sizes[bounded]]) / unit

    def unknowns() -> Sparse:
        bounds = csr.from_entries(np.arange(len(bounded)), bounded, 1.0, (len(bounded), program.size))
        return abs(csr.stacked(A, G, bounds)) @ layout.scale_incidence()

    return Equations(name_of, errors / unit, constants, _bulk(constants[: A.shape[0]], tol), terms, unknowns)


def dual_equations(program: Program, point: Point, units: Units, tol: float, objective: float = math.inf) -> Equations:
    """One for each entry of x. A cost counts if a unit of its entry is worth √tol of the `objective`."""
    layout = program.layout

    def terms() -> Array:
        linear = program.adjoint_terms(point) + layout.sizes(point.s)
        return (linear if program.Q is None else linear + program.Q.terms(np.abs(point.x))) / units.s

    def unknowns() -> Sparse:
        return sp.hstack([layout.scale_incidence(), csr.transposed(csr.stacked(program.A, program.G))], format="csr")

    errors = np.abs(program.adjoint(point) + point.s - program.c - program.gradient(point.x)) / units.s
    costs = np.abs(program.c) / units.s
    # An LMI's scalar inequalities are left out of the bulk, as a problem's own are: all may have tiny floors.
    bulk = _bulk(np.delete(costs, layout.scalars) if program.dualised else costs, tol)
    costs[layout.scalars[program.c[layout.scalars] > 0]] = 0.0
    name = "a constraint" if program.dualised else "a cost"
    decisive = math.sqrt(tol) * (1 + abs(objective)) / units.value
    return Equations(lambda _: name, errors, costs, bulk, terms, unknowns, decisive)


def face_excess(program: Program, x: Array, units: Units, bulk: float, limit: float) -> float:
    """The rows that expose a face say that tr(N'XN) = 0, however little weight they give to a column of N."""
    excess = 0.0
    for group in program.groups:
        if group.null is not None:
            X, unit = group.cone.unpack(group.take(x)), group.take(units.x).max(axis=1)
            errors = np.abs((group.null.conj() * (X @ group.null)).sum(axis=(1, 2)))
            excess = max(excess, float((errors / (np.abs(np.linalg.trace(X)) + bulk * unit)).max()) / limit)
    return excess


def small_cone_excess(program: Program, point: Point, limit: float) -> float:
    """The excess of the equations that give a curved cone its point, beside that point, not beside terms that cancel.

    A disc of radius 1 at map coordinates must hold to a share of 1. So that a cone may vanish, 1 is a floor.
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
    """Factors for the congruence of a prepared program, if the point fails in any of its faint parts.

    A part with costs of size δ and a solution of size 1 gets both at √δ, and so does one with such right sides.
    The sweeps do not depend on a common factor of X and S, so they then solve it as fast as the rest.
    """
    units, count = Units.ones(program), int(program.layout.scale_starts[-1])
    logs = np.zeros(count)
    x_sizes = program.layout.scale_sizes(point.x)
    sides = (primal_equations(program, point.x, units, tol), 1.0), (dual_equations(program, point, units, tol), -1.0)
    for equations, sign in sides:
        if (parts := equations.faint_parts) is None:
            continue
        fails = np.isin(parts.part, parts.part[equations.excesses(tol**0.5)[parts.members] > 1])
        touched = csr.take_rows(equations.find_unknowns(), parts.members[fails])[:, :count]
        if sign > 0:  # a faint row may touch a large entry with a tiny coefficient, or a large row of a matrix
            touched = csr.take_entries(touched, x_sizes[touched.indices] <= _FAINT * equations.largest)
        else:  # a factor is faint if its diagonal entry is
            touched = csr.take_entries(touched, touched.data > 1)
        sizes = csr.maxima(touched.indices, parts.size[fails][csr.row_of_entry(touched)], count)
        logs[sizes > 0] += sign * np.log(sizes[sizes > 0] / equations.largest) / 4
    return np.exp(logs) if logs.any() else None
