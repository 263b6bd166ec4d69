"""The exponential cone.

To project a point, it is split into a multiple of the boundary ray (ρ, 1, exp ρ) and one of that ray's normal, which
leaves one equation in ρ. The reduction is Friberg's.
"""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, whole
from .base import Derivative
from .triples import Triples, boundary_derivative, find_roots, normalised


@dataclass(frozen=True)
class Exponential(Triples):
    """A block of exponential cones. Each row (x, y, z) lies in the closure of the set y > 0, y exp(x / y) <= z.

    Args:
        count: The number of cones. The block has the shape (count, 3). The default is 1.

    Raises:
        InputError: If the count is negative or is not a whole number.

    Example:
        With x = y = 1, the least z is e.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> x, y, z = np.eye(3).reshape(3, 1, 3)
        >>> round(solve(Problem(z, A_eq=[x, y], b_eq=[1, 1], cones=cones.Exponential())).objective, 3)
        2.718
    """

    count: int = 1

    def __post_init__(self) -> None:
        """Store `count` as an int. Raises `InputError` unless it is a whole number of at least 0."""
        object.__setattr__(self, "count", whole(self.count, "the count of Exponential"))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (count, 3) of the block, which has a row (x, y, z) for each exponential cone."""
        return (self.count, 3)

    def project(self, v: Array) -> Array:
        """Return the projection of each triple on the cone.

        It has a closed form inside the cone, inside its polar, and where x, y <= 0. Any other triple needs a root
        search.
        """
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

    def derivative(self, v: Array) -> Derivative:
        """Return the derivative of the projection at each triple, from the curvature of the boundary where it lands."""
        unit, _ = normalised(v)
        x = self.project(unit)
        with np.errstate(all="ignore"):
            rho = x[:, 0] / x[:, 1]
            # With the projection on the ray (ρ, 1, e^ρ), the triple minus its projection is λ (e^ρ, (1 - ρ) e^ρ, -1).
            # λ e^ρ is taken from the larger of the first and last entries, as the smaller is lost in rounding.
            pull = np.abs(np.where(rho > 0, (unit - x)[:, 0], (unit - x)[:, 2] * x[:, 2] / x[:, 1]))
            bend = np.sqrt(pull / x[:, 1])[:, None] * np.column_stack([np.ones(len(x)), -rho, np.zeros(len(x))])
        return boundary_derivative(unit, x, bend, (x == unit) * 1.0)

    def centre(self) -> Array:
        """Return the triple e with -∇f(e) = e for the barrier f, so that (e, e) is on the central path at μ = 1."""
        return np.array([-0.827838399, 0.805102005, 1.290927713])

    def inside(self, v: Array, dual: bool) -> Array:
        """Return whether each triple (x, y, z) is strictly inside the exponential cone, or its dual cone if `dual`.

        For the cone itself that means y, z > 0 and y log(z / y) > x.
        """
        x, y, z = v[..., 0], v[..., 1], v[..., 2]
        if dual:  # (u, v, w) is in the dual cone if (u - v, -u, w) is in the cone
            x, y = x - y, -x
        with np.errstate(all="ignore"):
            return (y > 0) & (z > 0) & (y * np.log(z / y) > x)

    def onto_dual(self) -> Array:
        """Return, once for each cone, the matrix of (x, y, z) -> (-y, -x - y, z), which maps the cone onto its dual."""
        return np.broadcast_to([[0.0, -1.0, 0.0], [-1.0, -1.0, 0.0], [0.0, 0.0, 1.0]], (self.count, 3, 3))

    def log_weights(self) -> Array:
        """Return (0, 1, 1), the weights of -log x, -log y and -log z in the exponential cone's barrier.

        That barrier is -log(y log(z / y) - x) - log y - log z.
        """
        return np.array([0.0, 1.0, 1.0])

    def psi(self, x: Array) -> tuple[Array, Array]:
        """Return ψ = y log(z / y) - x as a column, and its gradient, for each triple (x, y, z)."""
        y, z = x[:, 1:2], x[:, 2:]
        log = np.log(z / y)
        return y * log - x[:, :1], np.concatenate([-np.ones_like(y), log - 1, y / z], axis=1)

    def bend(self, x: Array, v: Array) -> Array:
        """Return the Hessian of ψ = y log(z / y) - x at each triple of x, times that row of v."""
        y, z = x[:, 1:2], x[:, 2:]
        turn = v[:, 2:] / z - v[:, 1:2] / y
        return np.concatenate([0 * turn, turn, -turn * y / z], axis=1)

    def conjugate_point(self, s: Array) -> Array:
        """Return, for each triple s inside the dual cone, the point at which the barrier's gradient is -s.

        The barrier is -log ψ - log y - log z, with ψ = y log(z / y) - x. Wright's omega function gives a closed form.
        """
        from scipy.special import wrightomega  # slow to import, and needed only here

        # With a = 1 / ψ = -s₁, the number ω = 1 + 1 / (a y) solves ω + log ω = s₂ / a + 2 - log(a / s₃).
        a = -s[:, 0]
        omega = wrightomega(s[:, 1] / a + 2 - np.log(a / s[:, 2])).real
        y = 1 / (a * (omega - 1))
        z = (a * y + 1) / s[:, 2]
        return np.column_stack([y * np.log(z / y) - 1 / a, y, z])


def _onto_boundary(v: Array) -> Array:
    """Return the projection of each triple on the exponential cone's curved boundary, a multiple of (ρ, 1, exp ρ).

    The triples lie outside both the cone and its polar. ρ is found by a safeguarded Newton search.
    """
    r, s, t = v.T
    # Bracket ρ so that the triple is a positive combination of the ray (ρ, 1, exp ρ) and its normal. Beyond ρ = 50 the
    # ray is the z axis, up to rounding.
    high = np.minimum(np.where(r < 0, 1 - s / r, np.inf), np.where(s > 0, r / s, np.inf)).clip(-1e17, 50)
    low = np.maximum(np.where(r > 0, 1 - s / r, -np.inf), np.where(s < 0, r / s, -np.inf))
    low = low.clip(np.minimum(high, 0) - 60, high)

    def equation(rho: Array) -> tuple[Array, Array]:
        """Return the value and the slope in ρ, both times exp(-|ρ|), of the function whose root gives the projection.

        For the triple (r, s, t) it is ((ρ - 1) r + s) exp(ρ) - (r - ρ s) exp(-ρ) - (ρ² - ρ + 1) t. It is zero when the
        triple is a combination of the exponential cone's boundary ray (ρ, 1, exp ρ) and the normal there.
        """
        damp = np.exp(-np.abs(rho))  # a common factor, against overflow
        up, down = np.where(rho > 0, 1.0, damp * damp), np.where(rho > 0, damp * damp, 1.0)
        a, b = (rho - 1) * r + s, r - rho * s
        value = a * up - b * down - (rho * (rho - 1) + 1) * t * damp
        return value, (a + r) * up + (b + s) * down - (2 * rho - 1) * t * damp

    rho = find_roots(equation, low, high)
    ray = np.column_stack([rho, np.ones(len(v)), np.exp(rho)])
    return ray * (np.maximum((ray * v).sum(axis=1), 0.0) / (ray * ray).sum(axis=1))[:, None]
