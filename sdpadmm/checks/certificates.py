"""Rays that prove a program infeasible or unbounded.

A ray whose error is small in norm is only a hint: the program may just have a solution of large norm. The ray is a
proof once each of its equations holds relative to the absolute values of its own terms. No rescaling of rows or
variables changes that test.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.csr import terms_by_row
from ..linalg.noise import NOISE_LEVEL
from ..prepare.pipeline import Pipeline
from ..program import ABSENT, Group, Point, Program
from ..program.projection import Projection
from ..support.arrays import Array, norm
from .original import as_derived, margin, without_residue
from .trimming import EXACT, in_matrices, trimmed_directions, trimmed_multipliers
from .units import Units

# A direction is projected on the cone only if a cheap estimate of its error, relative to its value, is under this.
PROMISING = 1e-2

_WORTH_TRIMMING = 1e-7  # a ray whose error exceeds this fraction of its length is not tried as a proof
_ROUNDED = 5e-16  # an error under this fraction of a ray's length is only rounding
_IN_CONE = 1e-8  # the relative distance from the whole dual cone to which the S of a ray on a face is brought
_CANCELLED = 1e-9  # a ray's value must exceed this fraction of the sum of the absolute values of its terms
# A non-polyhedral cone can turn an error of δ² into a value of δ. So a ray whose `_strength` is under _WEAK must lie
# inside such a cone, by _MARGIN times the size of each entry's terms.
_WEAK, _MARGIN = 1e-5, 1e-12


@dataclass(frozen=True)
class Ray:
    """A Farkas ray (x = 0, dual value 1), or an improving ray (only x, with <c, x> = -1), and its error in norm."""

    point: Point
    farkas: bool
    error: float

    @property
    def length(self) -> float:
        """Return the norm of a Farkas ray's multipliers (y, y_ineq, z), or of the x of a ray of unboundedness."""
        point = self.point
        return math.hypot(*map(norm, (point.y, point.y_ineq, point.z))) if self.farkas else norm(point.x)

    @property
    def at_rounding(self) -> bool:
        """Return whether the error is only rounding, relative to the ray's length, so that it cannot improve."""
        return self.error <= _ROUNDED * self.length


@dataclass(frozen=True)
class CheckedRay:
    """A ray that has passed all tests on the user's program `source`, scaled to a value of 1."""

    point: Point
    farkas: bool
    source: Program


@dataclass(frozen=True)
class Residue:
    """A ray whose equations hold on the caller's own data, but whose value there is only rounding.

    Its constraints are exactly tight as the user meant them. `program` is the stated one, with that residue taken out.
    """

    program: Program


def rays_along(program: Program, direction: Point) -> list[Ray]:
    """Return the approximate rays that a primal and dual direction gives, if their errors are under `PROMISING`.

    Its multipliers may give a Farkas ray of infeasibility, and its x a ray of unboundedness. The errors are relative to
    the ray's objective value.
    """
    return [ray for ray in (_farkas(program, direction), _improving(program, direction.x)) if ray is not None]


def _projected(groups: list[Group], v: Array) -> Array:
    """Return the exact projection of v on the product of cones that `groups` lists, each a set of identical cones."""
    out = np.empty_like(v)
    Projection(groups)(v, out)
    return out


def _farkas(program: Program, direction: Point) -> Ray | None:
    """Return the Farkas ray that a direction's multipliers suggest, or None if they are far from being one.

    A Farkas ray has A*y + G*y_ineq + z + s = 0, with s in the dual cone and a positive dual objective value. If some x
    were feasible, that value would be at most 0. The error in that equation may be at most `PROMISING` times the value.
    The multipliers are clipped to their signs, s is found by a projection, and the ray is scaled to a value of 1.
    """
    ray = replace(direction, z=program.signed(direction.z), y_ineq=np.maximum(direction.y_ineq, 0.0))
    value = program.dual_value(ray)
    if not 0 < value < math.inf:
        return None
    total = program.adjoint(ray)
    if not norm(total + ray.s) <= PROMISING * value:
        return None
    excess = _projected(program.groups, total)
    return Ray(replace(ray, x=0 * total, s=excess - total) * (1 / value), True, norm(excess) / value)


def _outside_bounds(program: Program, x: Array) -> Array:
    """Return |x| in the entries where the direction x points towards a finite bound, and 0 in the others."""
    below = 0.0 if program.lower is None else np.maximum(-x, 0.0) * np.isfinite(program.lower)
    above = 0.0 if program.upper is None else np.maximum(x, 0.0) * np.isfinite(program.upper)
    return np.zeros(len(x)) + below + above


def _improving(program: Program, x: Array) -> Ray | None:
    """Return the ray of unboundedness that the direction x suggests, or None if its error exceeds `PROMISING`.

    Such a ray lies in the cone, has Ax = 0, Gx >= 0, Qx = 0 and <c, x> = -1, and points towards no finite bound. x is
    tested as it is, which is cheap, and again after a projection on the cone. The result is also None if <c, x> >= 0.
    """
    for exact in (False, True):
        x = _projected(program.layout.groups, x) if exact else x
        gain = -program.c.dot(x)
        if not 0 < gain < math.inf:
            return None
        errors = program.A @ x, np.minimum(program.G @ x, 0.0), program.gradient(x), _outside_bounds(program, x)
        if not (error := math.hypot(*map(norm, errors)) / gain) <= PROMISING:
            return None
    return Ray(replace(program.origin(), x=x / gain), False, error)


def judge_ray(pipeline: Pipeline, ray: Ray) -> CheckedRay | Residue | None:
    """Try to turn an approximate ray of the scaled program into a `CheckedRay` of infeasibility or unboundedness.

    Versions of the ray with more and more small entries set to zero are mapped back by `pipeline`, and tested entry by
    entry on the caller's own data. The first that passes is returned. If none does, but one's objective value is within
    the rounding error of the caller's constants, the result is a `Residue`: the program with those constants moved so
    that the ray proves nothing. Otherwise it is None, as it is at once if the ray's error is large.
    """
    if ray.error > _WORTH_TRIMMING * ray.length:
        return None
    # Use the scales from the data. Those that were adapted to an iterate could make real data look like noise.
    source, units = pipeline.source, Units.of(pipeline.as_given())
    original, residue = source.original, None
    for trimmed in (trimmed_multipliers if ray.farkas else trimmed_directions)(pipeline.program, ray.point):
        point = pipeline.undo(trimmed, ray=True)
        point = replace(point, s=-source.adjoint(point)) if ray.farkas else point
        proved = _farkas_proof(pipeline, point, units) if ray.farkas else _improving_proof(source, point, units)
        if original is None:
            if proved is not None:
                return proved
            continue
        # This is the ray before `FacialReduction.lift`, which adds no value and would only magnify the rounding.
        derived = as_derived(point, source, original)
        if (value := original.ray_value(derived, farkas=ray.farkas)) is None:
            continue
        if proved is not None and value > margin(original, derived):
            return proved
        if residue is None and abs(value) < margin(original, derived) and _in_cones(source, point, ray.farkas):
            residue = derived
    if original is None or residue is None:
        return None
    return Residue(without_residue(pipeline.stated, original, residue, farkas=ray.farkas))


def _farkas_proof(pipeline: Pipeline, point: Point, units: Units) -> CheckedRay | None:
    """Return `point` as a `CheckedRay` of infeasibility with a dual value of 1, or None if it is no proof.

    It belongs to the user's program `pipeline.source`, whose rows and variables have the natural sizes `units`. Its
    value must be clearly above rounding, and its slack S in the dual cone. A ray that holds only on the faces from
    facial reduction is first moved into the whole dual cone, by adding a multiple of the matrix that exposes them.
    """
    source = pipeline.source
    # A ray on a face proves that no X is feasible. But if the user stated the dual, a linear matrix inequality, the
    # ray is a direction of unboundedness for it only once S is in the whole cone.
    holds = _is_farkas(source, point, units, source.layout.groups)
    if not holds and source.faces and _is_farkas(source, point, units, source.groups):
        point = pipeline.reduction.lift(point, *((_MARGIN, norm(point.s)) if source.dualised else (_IN_CONE,)))
        holds = not source.dualised or _is_farkas(source, point, units, source.layout.groups)
    return CheckedRay(point * (1 / source.dual_value(point)), True, source) if holds else None


def _improving_proof(source: Program, point: Point, units: Units) -> CheckedRay | None:
    """Return `point` as a `CheckedRay` that the user's program `source` is unbounded, with <c, x> = -1, or else None.

    Its x must lie in the cone, clearly lower the cost, and keep each constraint but for rounding. `units` has the
    natural sizes of the variables and the objective.
    """
    return (
        CheckedRay(point * (-1 / source.c.dot(point.x)), False, source)
        if _is_improving(source, point.x, units)
        else None
    )


def _in_cones(program: Program, ray: Point, farkas: bool) -> bool:
    """Return whether a ray lies in its cones but for rounding, whatever its objective value.

    If `farkas`, its slack s is tested against the dual cones, and otherwise its x against the primal ones.
    """
    if farkas:
        return _within_cones(program.groups, ray.s, program.adjoint_terms(ray), False, True)
    return _within_cones(program.layout.groups, ray.x, program.layout.sizes(ray.x), False, False)


def _within_cones(groups: Iterable[Group], v: Array, terms: Array, weak: bool, dual: bool) -> bool:
    """Return whether v lies in the cones `groups`, or if `dual` in their duals, but for rounding in each entry.

    An entry may move by `EXACT` times its `terms`, the size of the numbers that were summed in it. If `weak`, as for a
    ray with a very small objective value, v must instead lie inside each non-polyhedral cone by a margin. v also fails
    if it has entries so small that the test cannot see whether they lead out of the cone.
    """
    allowance, margin = EXACT * terms, -_MARGIN * terms
    return all(
        group.contains(v, margin if weak and group.cone.curved else allowance, dual=dual)
        and not group.cone.hides(group.take(v), group.take(allowance))
        for group in groups
    )


def _strength(value: float, constants: Array, weights: Array) -> float:
    """Return a ray's objective `value` relative to the most that its entries could give, or 0 if it is only rounding.

    The value is constants · weights, where the `weights` are the ray's entries, and the `constants` the right-hand
    sides or negated costs that they multiply. It is divided by |weights| times the norm of those constants whose weight
    is not zero. All arguments are in the units of the scaled program.
    """
    length = norm(weights)
    if not value > max(_CANCELLED * np.abs(constants).dot(np.abs(weights)), NOISE_LEVEL * length):
        return 0.0
    return value / (norm(constants[weights != 0]) * length)


def _is_farkas(program: Program, ray: Point, units: Units, groups: Iterable[Group]) -> bool:
    """Return whether a ray proves infeasibility: it has a dual value above rounding, and an s in the dual cones.

    `groups` lists the cones, and `units` has the natural sizes of the rows and variables, in which the value is judged.
    The caller has set s = -(A*y + G*y_ineq + z), so the ray's equations hold by construction.
    """
    lower, upper = program.box()
    pressed = np.where(ray.z > 0, lower, np.where(ray.z < 0, upper, 0.0))
    constants = np.concatenate([program.b / units.eq, program.h / units.ineq, pressed / units.x])
    weights = np.concatenate([ray.y * units.eq, ray.y_ineq * units.ineq, ray.z * units.x])
    strength = _strength(program.dual_value(ray), constants, weights)
    return strength > 0 and _within_cones(groups, ray.s, program.adjoint_terms(ray), strength < _WEAK, True)


def _is_improving(program: Program, x: Array, units: Units) -> bool:
    """Return whether x lies in the cone, clearly lowers the cost, keeps the constraints and bounds, and has Qx = 0.

    It is then a ray of unboundedness. Each equation or inequality must hold to `EXACT` times the absolute values of its
    own terms. `units` has the natural sizes of the variables and the objective, in which the fall in cost is judged.
    """
    sizes = np.where(in_matrices(program.layout), program.layout.sizes(x), np.abs(x))
    strength = _strength(-program.c.dot(x) / units.value, program.c / units.s, x / units.x)
    return bool(
        strength > 0
        and (np.abs(program.A @ x) <= EXACT * terms_by_row(program.A, sizes)).all()
        and (-(program.G @ x) <= EXACT * terms_by_row(program.G, sizes))[program.h > -ABSENT].all()
        and (_outside_bounds(program, x) <= EXACT * sizes).all()
        and (program.Q is None or (np.abs(program.Q(x)) <= EXACT * program.Q.terms(sizes)).all())
        and _within_cones(program.layout.groups, x, sizes, strength < _WEAK, False)
    )
