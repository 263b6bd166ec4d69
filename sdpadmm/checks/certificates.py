"""Rays that prove a program infeasible or unbounded."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, norm
from ..cones.projection import Projection
from ..program import Point, Program

# On the scaled program, a ray with this error leaves room only for solutions of norm 1e9 or more.
CONCLUSIVE = 1e-9
_ON_USERS_DATA = 1e-6
_PROMISING = 1e-2  # a cheap estimate of the error must be under this before a projection is spent on it


@dataclass(frozen=True)
class Ray:
    """A Farkas ray (x = 0, dual value 1), or an improving ray (only x, with <c, x> = -1), and its error."""

    point: Point
    farkas: bool
    error: float


def best_ray(program: Program, direction: Point) -> Ray | None:
    """The better of the two rays that a direction suggests, if either is promising."""
    rays = [ray for ray in (_farkas(program, direction), _improving(program, direction.x)) if ray is not None]
    return min(rays, key=lambda ray: ray.error, default=None)


def _projected(program: Program, v: Array) -> Array:
    out = np.empty_like(v)
    Projection(program.layout, program.faces)(v, out)
    return out


def _farkas(program: Program, direction: Point) -> Ray | None:
    """A*y + G*y_ineq + z + s = 0 with a positive dual value. For a feasible x the same sum would be at most 0."""
    ray = replace(direction, z=program.signed(direction.z), y_ineq=np.maximum(direction.y_ineq, 0.0))
    value = program.dual_value(ray)
    if not 0 < value < math.inf:
        return None
    total = program.adjoint(ray)
    if not norm(total + ray.s) <= _PROMISING * value:
        return None
    excess = _projected(program, total)
    return Ray(replace(ray, x=0 * total, s=excess - total) * (1 / value), True, norm(excess) / value)


def _recession_errors(program: Program, x: Array) -> list[Array]:
    """How far x is from a direction along which every constraint keeps holding and Q vanishes."""
    errors = [program.A @ x, np.minimum(program.G @ x, 0.0), program.gradient(x)]
    for side, wrong in ((program.lower, np.minimum), (program.upper, np.maximum)):
        errors.append(np.zeros(0) if side is None else wrong(x[np.isfinite(side)], 0.0))
    return errors


def _improving(program: Program, x: Array) -> Ray | None:
    for exact in (False, True):
        x = _projected(program, x) if exact else x
        gain = -program.c.dot(x)
        if not 0 < gain < math.inf:
            return None
        error = math.hypot(*map(norm, _recession_errors(program, x))) / gain
        if not error <= _PROMISING:
            return None
    return Ray(replace(program.origin(), x=x / gain), False, error)


def holds(program: Program, ray: Point, farkas: bool) -> bool:
    """Check a ray on the user's data. Each error is taken beside the terms that make it up, so scale plays no part."""
    layout = program.layout
    if farkas:
        terms = abs(program.A).T @ np.abs(ray.y) + abs(program.G).T @ ray.y_ineq + np.abs(ray.z)
        error = norm(program.adjoint(ray) + ray.s) + layout.distance(ray.s, dual=True, faces=program.faces)
        sides = np.abs(program.b).dot(np.abs(ray.y)) + np.abs(program.h).dot(ray.y_ineq)
        return error <= _ON_USERS_DATA * norm(terms) and program.dual_value(ray) > 1e-12 * sides
    x = ray.x
    scales = norm(program.A.data), norm(program.G.data), 0.0 if program.Q is None else program.Q.norm, 1.0, 1.0
    errors = [*zip(map(norm, _recession_errors(program, x)), scales, strict=True), (layout.distance(x), 1.0)]
    within = all(error <= _ON_USERS_DATA * scale * norm(x) for error, scale in errors)
    return within and -program.c.dot(x) > 1e-12 * np.abs(program.c).dot(np.abs(x))
