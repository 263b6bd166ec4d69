"""The scaling of Nesterov and Todd, for a stack of matrix blocks."""

import numpy as np

from ...support.arrays import Array
from ..base import Barrier, Cone
from .matrices import adjoint, diagonals


class MatrixBarrier:
    """R'SR = R⁻¹XR⁻' = Λ, a diagonal matrix, so that W = RR' has WSW = X.

    Each new R comes from the last one and the pair as that one scaled it. Those matrices stay well conditioned as
    X and S themselves become singular.
    """

    def __init__(self, cone: Cone, last_R: Array, X: Array, S: Array) -> None:
        L = np.linalg.cholesky(X)
        squares, V = np.linalg.eigh(adjoint(L) @ S @ L)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self._cone, self._values = cone, np.sqrt(squares)
        roots = np.sqrt(self._values)
        self.R = last_R @ (L @ V / roots[:, None, :])
        self._R_adjoint = adjoint(self.R)
        self._relative = 1 / (roots[:, :, None] * roots[:, None, :])  # a product with this is Λ^-½ · Λ^-½
        self._point = np.zeros_like(L)
        diagonals(self._point)[...] = self._values
        self.scaled_point = cone.pack(self._point)

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        M = self._cone.unpack(v)
        count, _, n, _ = M.shape
        right = (M.reshape(count, -1, n) @ self.R[members]).reshape(M.shape)
        return self._cone.pack(self._R_adjoint[members, None] @ right)

    def unscale(self, v: Array) -> Array:
        return self._cone.pack(self.R @ self._cone.unpack(v) @ self._R_adjoint)

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        # Solve ΛT + TΛ = 2μI - dX dS - dS dX.
        product = self._cone.unpack(dx) @ self._cone.unpack(ds)
        right = -(product + adjoint(product))
        diagonals(right)[...] += 2 * mu
        return self._cone.pack(right / (self._values[:, :, None] + self._values[:, None, :]))

    def reach(self, dx: Array, ds: Array) -> float:
        steps = self._cone.unpack(np.array([dx, ds])) * self._relative
        return -float(np.linalg.eigvalsh(steps).min(initial=0.0))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> Barrier:
        X, S = self._cone.unpack(np.array([dx, ds])) + self._point
        return MatrixBarrier(self._cone, self.R, X, S)
