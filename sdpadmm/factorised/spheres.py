"""A trust-region method on matrices with unit rows."""

import math

import numpy as np
import scipy.sparse as sp

from ..linalg.cg import largest_eigenvalue
from ..support import deadline
from ..support.arrays import Array, norm


def _rowwise(U: Array, V: Array) -> Array:
    return np.einsum("ij,ij->i", U, V)


class Spheres:
    """Minimise <C, V V'> over V with unit rows. A face N'V = 0 enters through an augmented Lagrangian term."""

    def __init__(self, C: sp.csr_array, N: Array, V: Array) -> None:
        self.C = C.toarray() if C.nnz > 0.15 * C.shape[0] ** 2 else C
        self.N, self.multiplier = N, np.zeros((N.shape[1], V.shape[1]))
        self.size = math.sqrt(largest_eigenvalue(lambda u: C @ (C @ u), len(V), 10)) or 1.0
        self.radius, self.products = math.sqrt(len(V)) / 8, 0
        self._move_to(V)

    def _apply(self, U: Array) -> Array:
        self.products += 1
        return self.C @ U + self.N @ (10 * self.size * (self.N.T @ U)) if self.N.size else self.C @ U

    def _move_to(self, V: Array) -> None:
        self.V = V / np.sqrt(_rowwise(V, V))[:, None]
        self.pull = self._apply(self.V) + self.N @ self.multiplier
        self.y = _rowwise(self.pull, self.V)
        self.gradient = self.pull - self.y[:, None] * self.V

    def _model_step(self) -> tuple[Array, float, bool]:
        """Steihaug's conjugate gradients: the step, the decrease it predicts, and whether it met the radius."""
        V, r = self.V, -self.gradient
        step, direction = np.zeros_like(V), r.copy()
        rr = first = np.vdot(r, r)
        gain, floor = 0.0, first * min(0.01, max(math.sqrt(first / len(V)) / self.size, 1e-4))
        ss, sd, dd = 0.0, 0.0, rr  # |step|², <step, direction> and |direction|², by recurrence
        for _ in range(500):
            image = self._apply(direction)
            image -= self.y[:, None] * direction
            image -= _rowwise(image, V)[:, None] * V
            curvature = np.vdot(direction, image)
            edge = (math.sqrt(sd * sd + dd * max(self.radius**2 - ss, 0.0)) - sd) / dd
            alpha = min(rr / curvature, edge) if curvature > 0 else edge
            step += alpha * direction
            gain += 2 * alpha * rr - alpha**2 * curvature
            if alpha == edge:
                return step, gain, True
            r -= alpha * image
            rr, before = np.vdot(r, r), rr
            if rr <= floor or deadline.passed():
                break
            beta = rr / before
            ss, sd, dd = ss + alpha * (2 * sd + alpha * dd), beta * (sd + alpha * dd), rr + beta**2 * dd
            direction *= beta
            direction += r
        return step, gain, False

    def step(self) -> None:
        V, pull = self.V, self.pull
        step, predicted, at_edge = self._model_step()
        self._move_to(V + step)
        noise = 1e-14 * self.size * len(V)
        quality = (np.vdot(V - self.V, pull + self.pull) + noise) / (predicted + noise)
        self.radius *= 0.25 if quality < 0.25 else 2 if quality > 0.7 and at_edge else 1
        if quality < 0.05:
            self._move_to(V)
        excess = 10 * self.size * (self.N.T @ self.V)
        if norm(self.gradient.ravel()) <= 0.3 * norm(excess.ravel()):
            self.multiplier += excess
            self._move_to(self.V)

    @property
    def error(self) -> float:
        return (
            math.hypot(norm(self.gradient.ravel()) / self.size, 10 * norm((self.N.T @ self.V).ravel()))
            / len(self.V) ** 0.5
        )
