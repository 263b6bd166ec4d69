"""The three-dimensional power cone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, vector
from ..support.cached import cached_property
from ..support.errors import InputError
from .base import Cone, Derivative
from .triples import Triples, boundary_derivative, find_roots, normalised


@dataclass(frozen=True, init=False)
class Power(Triples):
    """A block of three-dimensional power cones. Each row (x, y, z) has x, y >= 0 and x^α y^(1 - α) >= abs(z).

    Args:
        alpha: The exponent α of one cone, or a list of k exponents for k cones. The block has the shape (1, 3) or (k,
            3).

    Raises:
        InputError: If an exponent is not strictly between 0 and 1.

    Example:
        With α = 1/2, x = 4 and y = 9, the largest z is their geometric mean.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> x, y, z = np.eye(3).reshape(3, 1, 3)
        >>> problem = Problem(z, A_eq=[x, y], b_eq=[4, 9], cones=cones.Power(0.5), maximize=True)
        >>> round(solve(problem).objective, 3)
        6.0
    """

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
        """Return the exponents (α, 1 - α), with a row for each triple."""
        return np.column_stack([self.alpha, 1 - np.array(self.alpha)])

    def project(self, v: Array) -> Array:
        """Return the projection of each triple on its cone.

        It has a closed form inside the cone, inside its polar, and where z = 0. Any other triple needs a root search.
        """
        unit, scale = normalised(v)
        a = self._exponents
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

    def derivative(self, v: Array) -> Derivative:
        """Return the derivative of the projection at each triple, from the curvature of the boundary where it lands."""
        unit, _ = normalised(v)
        x = self.project(unit)
        a = self._exponents
        with np.errstate(all="ignore"):
            size = np.sqrt(a.prod(axis=1) * np.abs(x[:, 2] * (unit - x)[:, 2]))
            bend = np.column_stack([size / x[:, 0], -size / x[:, 1], np.zeros(len(x))])
        return boundary_derivative(unit, x, bend, (x == unit) * 1.0)

    def joined(self, blocks: Iterable[Cone]) -> Cone:
        """Return one power cone with the exponents of all these blocks, in order."""
        return Power([alpha for block in blocks if isinstance(block, Power) for alpha in block.alpha])

    def centre(self) -> Array:
        return np.pad(np.sqrt(1 + self._exponents), ((0, 0), (0, 1)))

    def inside(self, v: Array, dual: bool) -> Array:
        base = v[..., :2] / self._exponents if dual else v[..., :2]
        with np.errstate(all="ignore"):
            return (base > 0).all(axis=-1) & ((base**self._exponents).prod(axis=-1) > np.abs(v[..., 2]))

    def onto_dual(self) -> Array:
        return np.pad(self._exponents, ((0, 0), (0, 1)), constant_values=1.0)[:, None] * np.eye(3)

    def log_weights(self) -> Array:
        return self._log_weights

    @cached_property
    def _log_weights(self) -> Array:
        """Return the weights (1 - α, α, 0) of the barrier's logarithms, with a row for each triple."""
        return np.pad(1 - self._exponents, ((0, 0), (0, 1)))

    def _mean_squared(self, x: Array) -> tuple[Array, Array]:
        """Return p = x^2α y^2(1 - α) as a column, and the gradient of log p in (x, y), for each triple."""
        return (x[:, :2] ** (2 * self._exponents)).prod(axis=1, keepdims=True), 2 * self._exponents / x[:, :2]

    def psi(self, x: Array) -> tuple[Array, Array]:
        """Return ψ = x^2α y^2(1 - α) - z² as a column, and its gradient, for each triple (x, y, z)."""
        (p, growth), z = self._mean_squared(x), x[:, 2:]
        return p - z * z, np.concatenate([p * growth, -2 * z], axis=1)

    def bend(self, x: Array, v: Array) -> Array:
        """Return the Hessian of ψ = x^2α y^2(1 - α) - z² at each triple of x, times that row of v."""
        p, growth = self._mean_squared(x)
        along = (growth * v[:, :2]).sum(axis=1, keepdims=True)
        return np.concatenate([p * growth * (along - v[:, :2] / x[:, :2]), -2 * v[:, 2:]], axis=1)

    def conjugate_point(self, s: Array) -> Array:
        """Return the x with -∇f(x) = s for the barrier f, by a root search in one unknown for each triple."""
        # With e = z² / ψ, the base is (2αe + 1 + α) / s, and 4e (1 + e) = s₃² p. The unknown is log e.
        a = self._exponents
        height = 2 * np.log(np.abs(s[:, 2]) + 1e-100) - 2 * (a * np.log(s[:, :2])).sum(axis=1)

        def equation(log_e: Array) -> tuple[Array, Array]:
            """Return the value and the slope of log(4e (1 + e) / (s₃² p)), as a function of log e."""
            e = np.exp(log_e)
            tops = 2 * a * e[:, None] + 1 + a
            value = np.log(4 + 4 * e) + log_e - 2 * (a * np.log(tops)).sum(axis=1) - height
            return value, 1 + e / (1 + e) - 4 * e * (a * a / tops).sum(axis=1)

        e = np.exp(find_roots(equation, height - 2, np.full(len(s), 40.0)))[:, None]
        base = (2 * a * e + 1 + a) / s[:, :2]
        psi = self._mean_squared(base)[0] / (1 + e)
        return np.concatenate([base, -s[:, 2:] * psi / 2], axis=1)


def _onto_boundary(v: Array, a: Array) -> Array:
    """Return the projection of each triple of v on the curved boundary x^α y^(1 - α) = |z|. `a` holds (α, 1 - α).

    The projection's x and y follow from its height r, which lies between 0 and the triple's |z|. So this solves x^α
    y^(1 - α) = r. The unknown is the logit of r / |z|, so that both ends keep their digits.
    """
    base, height = v[:, :2], np.abs(v[:, 2])

    def parts(u: Array) -> tuple[Array, Array, Array, Array]:
        """Return (x, y), r / |z| and 1 - r / |z| for the logit u, and d log(x, y) / d log(r (|z| - r))."""
        fraction, rest = 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
        product = a * (height * height * fraction * rest)[:, None]
        root = np.sqrt(base * base + 4 * product)
        x = np.where(base > 0, (base + root) / 2, 2 * product / (root - base))
        return x, fraction, rest, product / (root * x)

    def equation(u: Array) -> tuple[Array, Array]:
        """Return the value and the slope of log r - log(x^α y^(1 - α)), as a function of the logit u."""
        x, fraction, rest, elasticity = parts(u)
        value = np.log(height * fraction) - (a * np.log(x)).sum(axis=1)
        return value, rest - (a * elasticity).sum(axis=1) * (rest - fraction)

    limit = np.full(len(v), 300.0)
    x, fraction, _, _ = parts(find_roots(equation, -limit, limit))
    return np.column_stack([x, np.sign(v[:, 2]) * np.minimum(height * fraction, (x**a).prod(axis=1))])
