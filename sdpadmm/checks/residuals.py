"""The measure of accuracy by which every method is judged, on the scaled program and on the user's own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..extensions import kernels
from ..linalg.cancellation import ROUNDING
from ..program import Factor, Point, Program
from ..program.factors import with_products
from ..program.layout import distance
from ..support.arrays import Array, norm
from ..support.cached import cached_property

# The gap is a sum of errors that can cancel by chance. So each of them must be at most this many times `tol`.
_SPREAD = 4.0
_CANCELLING = 1e6  # an offset of over this many times the objective leaves the objective fewer than ten digits


@dataclass(frozen=True)
class Residuals:
    """A point's relative residuals by name, whose maximum is η, with the minimisation's objectives and their gap."""

    terms: dict[str, float]
    objective: float
    dual_objective: float
    gap: float
    spread: float  # the largest error in the objective that infeasibility alone accounts for, relative like the gap
    indefinite: float = 0.0  # what S's negative eigenvalues may add to the gap, for a point with a low-rank factor

    @property
    def eta(self) -> float:
        """Return η, the largest of the relative residuals, or inf if any is not finite."""
        return max(self.terms.values()) if math.isfinite(sum(self.terms.values())) else math.inf

    @cached_property
    def worst(self) -> float:
        """Return the overall error, to compare with `tol`: the largest of the relative KKT residuals and the gap.

        The gap includes what the dual slack's negative eigenvalues may add. Errors can cancel in it, so a quarter of
        `spread`, the relative error in the objective that infeasibility alone accounts for, also counts.
        """
        return max(self.eta, self.gap + self.indefinite, self.spread / _SPREAD)

    @property
    def primal(self) -> float:
        """Return the largest relative violation of the equalities, the inequalities and the bounds."""
        return max(self.terms.get(name, 0.0) for name in ("equalities", "inequalities", "bounds"))

    @property
    def dual(self) -> float:
        """Return the norm of the residual of the dual's stationarity equation, divided by 1 + |c| for the cost c."""
        return self.terms["dual"]


def cancels(program: Program, objective: float) -> bool:
    """Return whether the objective's constant offset so far exceeds its value `objective` that digits are lost."""
    return abs(program.offset) > _CANCELLING * (1 + abs(objective))


def residuals(program: Program, point: Point, *, cones: bool = True) -> Residuals:
    """Return the relative KKT residuals of a point, its two objectives and their relative gap.

    The residuals measure primal and dual feasibility, complementarity, and the distances from the cones. They are the
    terms of η in Sun, Toh and Yang, (98) and (111), with (5.5) of Chen, Li, Sun and Toh taken at W = X. With W = X that
    paper's η_W is zero, and what it measures is part of the dual residual. The gap is |p - d| / (1 + |p| + |d|) for the
    objectives p and d. If a large constant offset cancels in them, p - d is summed from complementarity and the
    residuals instead.

    `cones=False` skips the terms that vanish for a point made by projections, and so needs no factorisation. It also
    skips those inequalities that are given only by a rule, and are not stored as rows.
    """
    x, s, z = point.x, program.on_faces(point.s), point.z
    stationarity, curvature = program.adjoint(point), 0.0
    if program.Q is not None:
        Qx = program.Q(x)
        stationarity -= Qx
        curvature = x.dot(Qx) / 2
    sums = kernels.passes.cone_sums if kernels.ON else cone_sums
    size_x, size_s, size_dual, product, dual_error, linear = sums(x, point.s, program.c, stationarity)
    if program.faces:
        size_s, product = norm(s), x.dot(s)
    shortfall = program.equalities.times(x) - program.b
    terms = {
        "equalities": norm(shortfall) / (1 + norm(program.b)),
        "dual": size_dual / (1 + program.size_of_c),
        "complementarity": abs(product) / (1 + size_x + size_s),
    }
    primal_error = point.y.dot(shortfall)
    dual_value = program.b.dot(point.y)
    if program.bounded:
        sums = kernels.passes.bound_sums if kernels.ON else bound_sums
        outside, size_z, product, support = sums(x, z, program.lower, program.upper)
        slack = product - support
        terms["bounds"] = outside / (1 + size_x)
        terms["bounds' complementarity"] = abs(slack) / (1 + size_x + size_z)
        primal_error, dual_value = primal_error + slack, dual_value + support
    if len(program.h):
        slack = _inequalities(program, x, point.y_ineq, terms)
        primal_error, dual_value = primal_error + slack, dual_value + program.h.dot(point.y_ineq)
    indefinite = 0.0
    if point.factor is not None:
        indefinite = _with_factor(program, replace(point, s=s), point.factor, terms, verify=cones)
    elif cones:
        terms["cone"] = distance(program.layout.groups, x) / (1 + size_x)
        terms["dual cone"] = distance(program.groups, s, dual=True) / (1 + size_s)
    if cones and program.family is not None:
        unstored = program.family.rule.scan(x, program.family.chosen, 0).violation
        terms["inequalities"] = math.hypot(terms.get("inequalities", 0.0), unstored / (1 + norm(program.h)))
    if cones:
        terms["bounds' signs"] = norm(z - program.signed(z) if program.bounded else z) / (1 + norm(z))
    objective = float(curvature + linear + program.offset)
    dual_objective = float(dual_value - curvature + program.offset)
    scale = 1 + abs(objective) + abs(dual_objective)
    difference = objective - dual_objective
    if cancels(program, objective):
        # Both objectives are differences of large numbers, and may agree or differ by chance. The gap is also a sum of
        # small ones: of complementarity, and of the residuals as far as they exceed their own rounding.
        dual_error = x.dot(_beyond_rounding(program, point, stationarity))
        difference = x.dot(point.s) + primal_error - dual_error
        scale = 1 + 2 * max(abs(objective) - ROUNDING * abs(program.offset), 0.0)
        dual_objective = float(objective - difference)
    gap = float(abs(difference) / scale)
    spread = max(abs(primal_error), abs(dual_error)) / scale
    terms = {name: float(value) for name, value in terms.items()}
    gap = gap if math.isfinite(gap) else math.inf
    return Residuals(terms, objective, dual_objective, gap, float(spread), float(indefinite / scale))


def cone_sums(x: Array, s: Array, c: Array, stationarity: Array) -> tuple[float, ...]:
    """Add s - c to `stationarity` in place, giving the dual residual r, and return |x|, |s|, |r|, x's, x'r, x'c.

    x is the primal variable, s the dual slack and c the cost. On entry `stationarity` has the other terms of r: the
    transposed constraints times their multipliers, less the gradient Qx of any quadratic term.
    """
    stationarity += s
    stationarity -= c
    return norm(x), norm(s), norm(stationarity), x.dot(s), x.dot(stationarity), x.dot(c)


def bound_sums(x: Array, z: Array, lower: Array | None, upper: Array | None) -> tuple[float, ...]:
    """Return the distance of x from its bounds, |z|, x'z, and the minimum of <z, ·> over the bounds.

    z is the bounds' multiplier. An infinite or absent bound adds nothing to that minimum.
    """
    inside, support = x, 0.0
    for side, towards in ((lower, np.maximum), (upper, np.minimum)):
        if side is not None:
            inside = towards(inside, side)
            support += np.where(np.isfinite(side), side, 0.0).dot(towards(z, 0.0)) if side.any() else 0.0
    return norm(inside - x), norm(z), x.dot(z), support


def _beyond_rounding(program: Program, point: Point, stationarity: Array) -> Array:
    """Return the dual residual `stationarity` with each entry shrunk towards 0 by the rounding error of its terms."""
    terms = program.adjoint_terms(point) + np.abs(point.s) + np.abs(program.c)
    if program.Q is not None:
        terms += program.Q.terms(np.abs(point.x))
    return stationarity - stationarity.clip(-ROUNDING * terms, ROUNDING * terms)


def _with_factor(program: Program, point: Point, factor: Factor, terms: dict[str, float], *, verify: bool) -> float:
    """Add the distances from the cones to the named residuals `terms`, and return how far <X, S> could be under 0.

    The point comes from the low-rank method. Its `factor` claims that the primal X is RR', and that the dual slack S
    becomes PSD when the vector `factor.lift` is added to its diagonal. Both claims are checked only if `verify` is
    true. Otherwise only the dual distance is added, from the norm of that vector.
    """
    layout, x, excess = program.layout, point.x, 0.0
    if verify:
        vectors = [group for group in layout.groups if not layout.matrix_rows[group.blocks[0]]]
        terms["cone"] = math.hypot(norm(x - with_products(x, layout, factor.R)), distance(vectors, x)) / (1 + norm(x))
        lifted = point.s.copy()
        lifted[layout.diagonals] += factor.lift
        excess = distance(program.groups, lifted, dual=True)
    terms["dual cone"] = (norm(factor.lift) + excess) / (1 + norm(point.s))
    return float(x[layout.diagonals].dot(factor.lift + excess))


def _inequalities(program: Program, x: Array, y: Array, terms: dict[str, float]) -> float:
    """Add the relative violation, sign error and complementarity of Gx >= h to `terms`, and return <y, Gx - h>.

    y has the inequalities' multipliers, and `terms` holds the residuals by name.
    """
    Gx = program.inequalities.times(x)
    surplus = Gx - program.h
    # A right-hand side far below any entry of Gx must not swell the denominators, which would loosen the other rows.
    h = np.maximum(program.h, -np.abs(Gx).max())
    slack, size_y = float(y.dot(surplus)), norm(y)
    terms["inequalities"] = norm(np.minimum(surplus, 0.0)) / (1 + norm(h))
    terms["inequalities' signs"] = norm(np.minimum(y, 0.0)) / (1 + size_y)
    terms["inequalities' complementarity"] = abs(slack) / (1 + min(norm(Gx - h), norm(surplus)) + size_y)
    return slack
