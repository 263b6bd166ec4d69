"""What every cone provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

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

    def gram(self, A: Sparse) -> Array | Sparse:
        if self.U is not None:
            AU = (A @ self.U).tocsr()
            A = sp.hstack([A, AU], format="csr")
            AJ = sp.hstack([A[:, : self.D.shape[0]] @ self.D, rescaled(AU, columns=self.weights)], format="csr")
        else:
            AJ = (A @ self.D).tocsr()
        # Rows with many entries go through dense products.
        full = np.diff(A.indptr) > max(0.05 * A.shape[1], 20)
        if full.sum() < 8 or full.sum() * A.shape[1] > 5e7:
            return AJ @ A.T
        out, dense = np.empty((A.shape[0],) * 2), AJ[full].toarray().T
        out[np.ix_(full, full)] = A[full].toarray() @ dense
        out[np.ix_(~full, full)] = across = A[~full] @ dense
        out[np.ix_(full, ~full)], out[np.ix_(~full, ~full)] = across.T, (AJ[~full] @ A[~full].T).toarray()
        return out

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
