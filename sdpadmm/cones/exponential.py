"""The exponential cone.

A point splits into a multiple of the ray (ρ, 1, exp ρ) and one of that ray's normal, which leaves one equation in ρ.
The reduction is Friberg's.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, whole
from .base import Derivative
from .triples import Triples, boundary_derivative, find_roots, normalised


@dataclass(frozen=True)
class Exponential(Triples):
    """`count` rows (x, y, z), each in the closure of the set y > 0, y exp(x / y) <= z."""

    count: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole(self.count, "the count of Exponential"))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, 3)

    def _project(self, v: Array) -> Array:
        unit, scale = normalised(v)
        r, s, t = unit.T
        with np.errstate(all="ignore"):
            inside = (s > 0) & (t > 0) & (s * np.exp(r / s) <= t)
            polar = (r > 0) & (t < 0) & (r * np.exp(s / r - 1) <= -t)
            flat = (r <= 0) & (s <= 0)
            out = np.zeros_like(unit)
            out[inside] = unit[inside]
            out[flat, 0], out[flat, 2] = r[flat], np.maximum(t[flat], 0.0)
            rest = ~(inside | polar | flat)
            if rest.any():
                out[rest] = _onto_boundary(unit[rest])
        return (out * scale).reshape(v.shape)

    def _derivative(self, v: Array) -> Derivative:
        unit, _ = normalised(v)
        x = self._project(unit)
        with np.errstate(all="ignore"):
            rho = x[:, 0] / x[:, 1]
            bend = (np.sqrt(x[:, 2]) / x[:, 1])[:, None] * np.column_stack([np.ones(len(x)), -rho, np.zeros(len(x))])
        return boundary_derivative(unit, x, bend, (x == unit) * 1.0)


def _onto_boundary(v: Array) -> Array:
    r, s, t = v.T
    # The projection's and the polar part's weights must be positive. Beyond 50 the ray is the z axis to rounding.
    high = np.minimum(np.where(r < 0, 1 - s / r, np.inf), np.where(s > 0, r / s, np.inf)).clip(-1e17, 50)
    low = np.maximum(np.where(r > 0, 1 - s / r, -np.inf), np.where(s < 0, r / s, -np.inf))
    low = low.clip(np.minimum(high, 0) - 60, high)

    def equation(rho: Array) -> tuple[Array, Array]:
        damp = np.exp(-np.abs(rho))  # a common factor, against overflow
        up, down = np.where(rho > 0, 1.0, damp * damp), np.where(rho > 0, damp * damp, 1.0)
        a, b = (rho - 1) * r + s, r - rho * s
        value = a * up - b * down - (rho * (rho - 1) + 1) * t * damp
        return value, (a + r) * up + (b + s) * down - (2 * rho - 1) * t * damp

    rho = find_roots(equation, low, high)
    ray = np.column_stack([rho, np.ones(len(v)), np.exp(rho)])
    return ray * (np.maximum((ray * v).sum(axis=1), 0.0) / (ray * ray).sum(axis=1))[:, None]
