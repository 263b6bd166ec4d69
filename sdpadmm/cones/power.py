"""The three-dimensional power cone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, vector
from ..errors import InputError
from .base import Derivative
from .triples import Triples, boundary_derivative, find_roots, normalised


@dataclass(frozen=True, init=False)
class Power(Triples):
    """One row (x, y, z) for each exponent α, with x, y >= 0 and x^α y^(1 - α) >= |z|."""

    alpha: tuple[float, ...]

    def __init__(self, alpha: float | Sequence[float] | Array) -> None:
        exponents = vector(alpha, "alpha of Power")
        if ((exponents <= 0) | (exponents >= 1)).any():
            raise InputError("alpha of Power must lie strictly between 0 and 1")
        object.__setattr__(self, "alpha", tuple(exponents.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.alpha), 3)

    @cached_property
    def _exponents(self) -> Array:
        return np.column_stack([self.alpha, 1 - np.array(self.alpha)])

    def _project(self, v: Array) -> Array:
        unit, scale = normalised(v)
        a = np.tile(self._exponents, (len(unit) // len(self.alpha), 1))
        base, height = unit[:, :2], np.abs(unit[:, 2])
        with np.errstate(all="ignore"):
            inside = (base >= 0).all(axis=1) & ((base**a).prod(axis=1) >= height)
            polar = (base <= 0).all(axis=1) & (((-base / a) ** a).prod(axis=1) >= height)
            out = np.maximum(unit, 0.0)
            out[:, 2] = unit[:, 2] * inside
            rest = ~(inside | polar) & (height > 1e-30)
            if rest.any():
                out[rest] = _onto_boundary(unit[rest], a[rest])
        return (out * scale).reshape(v.shape)

    def _derivative(self, v: Array) -> Derivative:
        unit, _ = normalised(v)
        x = self._project(unit)
        a = np.tile(self._exponents, (len(unit) // len(self.alpha), 1))
        with np.errstate(all="ignore"):
            size = np.sqrt(a.prod(axis=1) * np.abs(x[:, 2]))
            bend = np.column_stack([size / x[:, 0], -size / x[:, 1], np.zeros(len(x))])
        return boundary_derivative(unit, x, bend, (x == unit) * 1.0)


def _onto_boundary(v: Array, a: Array) -> Array:
    """Solve x^α y^(1 - α) = r for r in (0, |z|). The unknown is the logit of r / |z|, so both ends keep digits."""
    base, height = v[:, :2], np.abs(v[:, 2])

    def parts(u: Array) -> tuple[Array, Array, Array, Array]:
        share, rest = 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
        product = a * (height * height * share * rest)[:, None]
        root = np.sqrt(base * base + 4 * product)
        x = np.where(base > 0, (base + root) / 2, 2 * product / (root - base))
        return x, share, rest, product / (root * x)

    def equation(u: Array) -> tuple[Array, Array]:
        x, share, rest, elasticity = parts(u)
        value = np.log(height * share) - (a * np.log(x)).sum(axis=1)
        return value, rest - (a * elasticity).sum(axis=1) * (rest - share)

    limit = np.full(len(v), 300.0)
    x, share, _, _ = parts(find_roots(equation, -limit, limit))
    return np.column_stack([x, np.sign(v[:, 2]) * np.minimum(height * share, (x**a).prod(axis=1))])
