"""The derivative of the projection onto the semidefinite matrices."""

import numpy as np

from ...support.arrays import Array
from ..base import Cone
from .matrices import adjoint


class SpectralDerivative:
    """The derivative J H = Q (Ω ∘ Q'HQ) Q' of the PSD projection, at a stack of matrices Q Diag(λ) Q'.

    Ω_ij = (max(λ_i, 0) + max(λ_j, 0)) / (|λ_i| + |λ_j|).
    """

    def __init__(self, cone: Cone, values: Array, vectors: Array) -> None:
        """Set up the Jacobian at each of several matrices Q Diag(λ) Q'. `values` has the λ of each, `vectors` its Q."""
        self._cone, self._Q = cone, vectors
        plus, size = np.maximum(values, 0.0), np.abs(values)
        self._omega = (plus[:, :, None] + plus[:, None, :]) / np.maximum(size[:, :, None] + size[:, None, :], 1e-300)

    def apply(self, d: Array) -> Array:
        """Return J d for the Jacobian J of the PSD projection. d and the result hold all packed blocks end to end."""
        Q, H = self._Q, self._cone.unpack(d.reshape(len(self._Q), -1))
        return self._cone.pack(Q @ (self._omega * (adjoint(Q) @ H @ Q)) @ adjoint(Q)).ravel()
