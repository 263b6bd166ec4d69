"""The non-negative orthant and the whole space."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, whole
from .base import Cone, Derivative, SparseDerivative


@dataclass(frozen=True)
class Linear(Cone):
    """A vector block whose entries do not interact."""

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", whole(self.size, f"the size of {type(self).__name__}"))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def _scale_groups(self) -> tuple[Array, Array]:
        return np.arange(self.size), np.arange(self.size)


class NonNegative(Linear):
    """A vector with no negative entry."""

    def _project(self, v: Array) -> Array:
        return np.maximum(v, 0.0)

    def _derivative(self, v: Array) -> Derivative:
        return SparseDerivative(sp.diags_array((v.ravel() > 0) * 1.0, format="csr"))


class Free(Linear):
    """A vector with no restriction."""

    def _project(self, v: Array) -> Array:
        return v

    def _derivative(self, v: Array) -> Derivative:
        return SparseDerivative(sp.eye_array(v.size, format="csr"))
