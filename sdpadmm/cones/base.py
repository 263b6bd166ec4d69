"""What every cone provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, Sparse, rescaled


class Derivative(Protocol):
    """An element J of the generalised Jacobian of a projection. It is symmetric, with eigenvalues in [0, 1]."""

    def apply(self, d: Array) -> Array:
        """J d, for a flat vector."""

    def gram(self, A: Sparse) -> Array | Sparse:
        """A J A'."""

    def diagonal(self) -> Array:
        """About J's diagonal, for a preconditioner."""


@dataclass(frozen=True)
class SparseDerivative:
    """J = D + U Diag(weights) U', with D and U sparse."""

    D: Sparse
    U: Sparse = None
    weights: Array | None = None

    def apply(self, d: Array) -> Array:
        return self.D @ d if self.U is None else self.D @ d + self.U @ (self.weights * (self.U.T @ d))

    def gram(self, A: Sparse) -> Sparse:
        if self.U is None:
            return A @ self.D @ A.T
        AU = (A @ self.U).tocsr()
        return A @ self.D @ A.T + rescaled(AU, columns=self.weights) @ AU.T

    def diagonal(self) -> Array:
        return self.D.diagonal() + (0.0 if self.U is None else self.U.power(2) @ self.weights)


class Cone(ABC):
    """One block of the variable. Its methods are internal, and take a stack of packed blocks, one in each row."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the block as users see it."""

    @property
    def _dim(self) -> int:
        """The length of the packed block."""
        return int(np.prod(self.shape))

    def _pack(self, blocks: Array) -> Array:
        return blocks.reshape(*blocks.shape[: blocks.ndim - len(self.shape)], self._dim)

    def _unpack(self, v: Array) -> Array:
        return v.reshape(*v.shape[:-1], *self.shape).copy()

    @abstractmethod
    def _project(self, v: Array) -> Array:
        """The nearest points of the cone."""

    @abstractmethod
    def _derivative(self, v: Array) -> Derivative:
        """The derivative of the projection."""

    @abstractmethod
    def _scale_groups(self) -> tuple[Array, Array]:
        """Indices (i, j) for each packed entry, such that multiplying it by d[i] d[j] keeps the cone for any d > 0."""

    def _distance(self, v: Array, dual: bool) -> float:
        """The distance of the stack from the cone, or from its dual."""
        return float(np.linalg.norm(self._project(-v) if dual else v - self._project(v)))
