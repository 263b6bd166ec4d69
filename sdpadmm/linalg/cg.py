"""Conjugate gradients."""

from collections.abc import Callable

import numpy as np

from ..support import deadline
from ..support.arrays import Array, norm

Map = Callable[[Array], Array]


def conjugate_gradients(
    apply: Map, residual: Array, tolerance: float, limit: int, precondition: Map | None = None
) -> tuple[Array, Array, int]:
    """The correction that takes a PSD system's `residual` under `tolerance`, the new residual, and the products spent.

    Working on the residual lets callers that already know it start warm without a product, which SciPy's `cg` cannot.
    Past the deadline it returns what it has.
    """
    step, r = np.zeros_like(residual), residual.copy()
    direction, previous = step, 1.0
    for count in range(limit):
        if norm(r) <= tolerance or (count and deadline.passed()):
            return step, r, count
        z = r if precondition is None else precondition(r)
        current = r.dot(z)
        direction = z + (current / previous) * direction if count else z.copy()
        image = apply(direction)
        curvature = direction.dot(image)
        if not curvature > 0:
            return step, r, count + 1
        step += (current / curvature) * direction
        r -= (current / curvature) * image
        previous = current
    return step, r, limit


def largest_eigenvalue(apply: Map, size: int, steps: int = 30) -> float:
    """From below."""
    return extreme_eigenvalues(apply, size, steps)[1]


def extreme_eigenvalues(apply: Map, size: int, steps: int) -> tuple[float, float]:
    """The least and the largest eigenvalue of a symmetric map, from inside, by seeded Lanczos steps."""
    if not size:
        return 0.0, 0.0
    v = np.random.default_rng(0).standard_normal(size)
    v /= norm(v)
    before, beta = np.zeros(size), 0.0
    diagonal, beside = [], []
    for _ in range(min(steps, size)):
        w = apply(v) - beta * before
        diagonal.append(v.dot(w))
        w -= diagonal[-1] * v
        beta = norm(w)
        beside.append(beta)
        if beta <= 1e-10 * max(map(abs, diagonal)):
            break
        before, v = v, w / beta
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[:-1], -1))
    return float(values[0]), float(values[-1])
