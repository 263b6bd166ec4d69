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
        """Store the exponents α, one for each cone, as a tuple. Raises `InputError` unless all have 0 < α < 1."""
        exponents = vector(alpha, "alpha of Power")
        if ((exponents <= 0) | (exponents >= 1)).any():
            raise InputError("alpha of Power must lie strictly between 0 and 1")
        object.__setattr__(self, "alpha", tuple(exponents.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (k, 3) of the block, which has a row (x, y, z) for each of its k exponents."""
        return (len(self.alpha), 3)

    @cached_property
    def _exponents(self) -> Array:
        """Return a row (α, 1 - α) for each power cone x^α y^(1 - α) >= |z| of this block."""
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
        """Return the row e = (√(1 + α), √(2 - α), 0) for each cone. The pair (e, e) is on the central path at μ = 1."""
        return np.pad(np.sqrt(1 + self._exponents), ((0, 0), (0, 1)))

    def inside(self, v: Array, dual: bool) -> Array:
        """Return whether each triple has x, y > 0 and x^α y^(1 - α) > |z|, and so is strictly inside its cone.

        If `dual`, the dual cone is tested, for which x and y are first divided by α and 1 - α.
        """
        base = v[..., :2] / self._exponents if dual else v[..., :2]
        with np.errstate(all="ignore"):
            return (base > 0).all(axis=-1) & ((base**self._exponents).prod(axis=-1) > np.abs(v[..., 2]))

    def onto_dual(self) -> Array:
        """Return Diag(α, 1 - α, 1) for each power cone, the matrix that maps it onto its dual cone."""
        return np.pad(self._exponents, ((0, 0), (0, 1)), constant_values=1.0)[:, None] * np.eye(3)

    def log_weights(self) -> Array:
        """Return (1 - α, α, 0) for each cone: the weights of -log x, -log y and -log z in its barrier.

        That barrier is -log(x^2α y^2(1 - α) - z²) - (1 - α) log x - α log y.
        """
        return self._log_weights

    @cached_property
    def _log_weights(self) -> Array:
        """Return the weights (1 - α, α, 0) of -log x, -log y and -log z in the barrier, with a row for each cone."""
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
        """Return, for each triple s inside the dual cone, the point (x, y, z) at which the barrier's gradient is -s.

        The barrier is -log ψ - (1 - α) log x - α log y, with ψ = p - z² and p = x^2α y^2(1 - α). Each triple takes a
        root search in one unknown.
        """
        # With e = z² / ψ and a = (α, 1 - α), (x, y) is (2ae + 1 + a) / (s₁, s₂), and 4e (1 + e) = s₃² p. The unknown is
        # log e.
        a = self._exponents
        height = 2 * np.log(np.abs(s[:, 2]) + 1e-100) - 2 * (a * np.log(s[:, :2])).sum(axis=1)

        def equation(log_e: Array) -> tuple[Array, Array]:
            """Return the value and the slope of log(4e (1 + e) / (s₃² p)), as a function of log e.

            Its root gives the point (x, y, z) at which the power cone's barrier has the gradient -s. There p = x^2α
            y^2(1 - α) and e = z² / (p - z²), and x and y follow from e and s.
            """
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
        """Return (x, y), r / |z|, 1 - r / |z| and d log(x, y) / d log(r (|z| - r)), given the logit u of r / |z|.

        z is the last entry of a triple that is being projected on the power cone, and r is a trial value for the size
        of that entry in the projection. (x, y) are the first two entries that the optimality conditions then give.
        """
        fraction, rest = 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
        product = a * (height * height * fraction * rest)[:, None]
        root = np.sqrt(base * base + 4 * product)
        x = np.where(base > 0, (base + root) / 2, 2 * product / (root - base))
        return x, fraction, rest, product / (root * x)

    def equation(u: Array) -> tuple[Array, Array]:
        """Return the value and the slope in u of log r - log(x^α y^(1 - α)), which is 0 on the power cone's boundary.

        (x, y, ±r) is the trial projection of a triple whose last entry is z, and u is the logit of r / |z|.
        """
        x, fraction, rest, elasticity = parts(u)
        value = np.log(height * fraction) - (a * np.log(x)).sum(axis=1)
        return value, rest - (a * elasticity).sum(axis=1) * (rest - fraction)

    limit = np.full(len(v), 300.0)
    x, fraction, _, _ = parts(find_roots(equation, -limit, limit))
    return np.column_stack([x, np.sign(v[:, 2]) * np.minimum(height * fraction, (x**a).prod(axis=1))])
