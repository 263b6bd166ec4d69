"""What the three-dimensional cones share: a vectorised root finder, and the derivative at a curved boundary."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, reciprocal
from .base import Cone, Derivative, SparseDerivative


class Triples(Cone):
    """A block of three-dimensional cones, one in each row."""

    def _scale_groups(self) -> tuple[Array, Array]:
        row = np.repeat(np.arange(self.shape[0]), 3)
        return row, row


def normalised(v: Array) -> tuple[Array, Array]:
    """The triples of `v` scaled to a largest entry of 1, and their scales."""
    triples = v.reshape(-1, 3)
    scale = np.maximum(np.abs(triples).max(axis=1, keepdims=True), 1e-300)
    return triples / scale, scale


def find_roots(function: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> Array:
    """Where each entry of `function` (value, slope) turns from negative to positive: Newton, guarded by bisection."""
    x = np.clip(0.0, low + (high - low) / 100, high - (high - low) / 100)
    last = before = high - low
    done = np.zeros(x.shape, bool)
    for _ in range(120):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        guess = x - value / slope
        trusted = (guess >= low) & (guess <= high) & (2 * np.abs(guess - x) <= before)
        step = np.where(done, 0.0, np.where(trusted, guess, (low + high) / 2) - x)
        x, last, before = x + step, np.abs(step), last
        done |= last <= 1e-14 * (1 + np.abs(x))
        if done.all():
            break
    return x


def boundary_derivative(v: Array, x: Array, bend: Array, flat: Array) -> Derivative:
    """The derivative where `v` projects to `x` on a surface g = 0 with |dg/dx3| = 1 and Hessian `bend bend'`.

    Rows whose `bend` is not finite lie inside, in the polar cone or over a flat face; their J is Diag(`flat`).
    """
    normal = v - x
    multiplier = np.abs(normal[:, 2])
    curved = np.asarray(np.isfinite(bend).all(axis=1) & normal.any(axis=1))
    normal = normal * reciprocal(np.linalg.norm(normal, axis=1))[:, None]
    J = np.eye(3) - normal[:, :, None] * normal[:, None, :]
    w = np.einsum("kij,kj->ki", J, np.clip(np.where(curved[:, None], bend, 0.0), -1e100, 1e100))
    J -= (multiplier / (1 + multiplier * (w * w).sum(axis=1)))[:, None, None] * w[:, :, None] * w[:, None, :]
    J[~curved] = flat[~curved, :, None] * np.eye(3)
    count = len(v)
    return SparseDerivative(sp.bsr_array((J, np.arange(count), np.arange(count + 1)), shape=(3 * count,) * 2).tocsr())
