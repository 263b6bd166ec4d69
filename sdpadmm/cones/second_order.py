"""The second-order cone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, from_entries, reciprocal, whole
from .base import Cone, Derivative, SparseDerivative


@dataclass(frozen=True)
class SecondOrder(Cone):
    """A vector (t, x) with |x| <= t. `size` counts t too."""

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", whole(self.size, "the size of SecondOrder", 1))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def _project(self, v: Array) -> Array:
        t, length = v[:, 0], np.linalg.norm(v[:, 1:], axis=1)
        high, low = np.maximum(t + length, 0.0), np.maximum(t - length, 0.0)
        out = v * np.where(length <= t, 1.0, high / 2 * reciprocal(length))[:, None]
        out[:, 0] = (high + low) / 2
        return out

    def _derivative(self, v: Array) -> Derivative:
        # Outside both cones J is 1 along (1, x/|x|), 0 along (1, -x/|x|), and `ratio` across them.
        t, length = v[:, 0], np.linalg.norm(v[:, 1:], axis=1)
        outside = length > np.abs(t)
        ratio = np.where(outside, (1 + t * reciprocal(length)) / 2, t > 0)
        up = v * (outside * reciprocal(length))[:, None]
        down = -up
        up[:, 0] = down[:, 0] = outside
        entry, cone = np.arange(v.size).reshape(v.shape), np.arange(len(v))[:, None]
        U = from_entries(entry, np.stack([cone, cone + len(v)]), np.stack([up, down]), (v.size, 2 * len(v)))
        D = sp.diags_array(np.repeat(ratio, self.size), format="csr")
        return SparseDerivative(D, U, np.concatenate([1 - ratio, -ratio]) / 2)

    def _scale_groups(self) -> tuple[Array, Array]:
        return np.zeros(self.size, int), np.zeros(self.size, int)
