"""Conjugate gradients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..support import deadline
from ..support.arrays import Array, norm

Map = Callable[[Array], Array]


def diagonal_map(diagonal: Array) -> Map:
    """Return the map v -> diagonal * v.

    The bound method `diagonal.__mul__` will not do. If it holds the only reference to an array of over 256 kB, NumPy
    takes that array for a temporary, and writes the product into it.
    """
    return partial(np.multiply, diagonal)


def conjugate_gradients(
    apply: Map, residual: Array, tolerance: float, limit: int, precondition: Map | None = None
) -> tuple[Array, Array, int]:
    """Solve M step = residual by conjugate gradients, where `apply` multiplies by a PSD matrix M.

    Returns the step, the residual that is left, and the number of products. It stops when that residual's norm is at
    most `tolerance`, after `limit` products, at a direction of no curvature, or at the deadline.

    Working on the residual lets callers that already know it start warm without a product, which SciPy's `cg` cannot.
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
