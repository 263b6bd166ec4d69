"""The algebra of the symmetric cones at an interior iterate (x, s), for the interior-point finish."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..arrays import Array, Sparse, as_dense, from_entries
from ..linalg import schur
from ..linalg.cg import largest_eigenvalue
from .base import Cone, SparseDerivative
from .psd import PSD
from .second_order import SecondOrder


class Barrier(Protocol):
    """A stack of equal cones, with its columns of A. All vectors are flat and packed."""

    identity: Array
    inverse: Array  # of s

    def move_to(self, x: Array, s: Array) -> None:
        """Take a new iterate. Raises `LinAlgError` if it is not strictly inside."""

    def product(self, left: Array | None, ds: Array) -> Array:
        """The symmetric part of `left` ds s⁻¹, where None stands for x."""

    def add_schur(self, M: Array) -> None:
        """Add A product(None, ·) A* to M."""

    def reach(self, d: Array, primal: bool) -> float:
        """The reciprocal of the longest step of x, or of s, along d. It is 0 if there is no limit."""


def barrier(cone: Cone, A: Sparse) -> Barrier:
    if isinstance(cone, PSD):
        return _Matrices(cone, A)
    return _Lorentz(cone.size, A) if isinstance(cone, SecondOrder) else _Orthant(A)


class _Orthant:
    def __init__(self, A: Sparse) -> None:
        self.A, self.identity = A, np.ones(A.shape[1])

    def move_to(self, x: Array, s: Array) -> None:
        if min(x.min(), s.min()) <= 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.x, self.s, self.inverse = x, s, 1 / s

    def add_schur(self, M: Array) -> None:
        M += as_dense(SparseDerivative(sp.diags_array(self.x / self.s)).gram(self.A))

    def product(self, left: Array | None, ds: Array) -> Array:
        return (self.x if left is None else left) * ds / self.s

    def reach(self, d: Array, primal: bool) -> float:
        return float((-d / (self.x if primal else self.s)).max(initial=0.0))


class _Matrices:
    """A stack of PSD blocks."""

    def __init__(self, cone: PSD, A: Sparse) -> None:
        self.cone, count, columns = cone, A.shape[1] // cone._dim, A.tocsc()
        parts = (columns[:, k * cone._dim : (k + 1) * cone._dim].tocsr() for k in range(count))
        self.blocks = [schur.SchurBlock(cone.order, part) for part in parts]
        self.identity = np.tile(cone._pack(np.eye(cone.order)), count)

    def _stack(self, v: Array) -> Array:
        return self.cone._unpack(v.reshape(len(self.blocks), -1))

    def move_to(self, x: Array, s: Array) -> None:
        X = self._stack(x)
        self.roots = _inverse_factor(X), _inverse_factor(self._stack(s))
        self.X, self.Y = X, self.roots[1].swapaxes(1, 2) @ self.roots[1]
        self.inverse = self.cone._pack(self.Y).ravel()

    def add_schur(self, M: Array) -> None:
        for block, X, Y in zip(self.blocks, self.X, self.Y, strict=True):
            block.add_to(M, X, Y)

    def product(self, left: Array | None, ds: Array) -> Array:
        T = (self.X if left is None else self._stack(left)) @ self._stack(ds) @ self.Y
        return self.cone._pack(T + T.swapaxes(1, 2)).ravel() / 2

    def reach(self, d: Array, primal: bool) -> float:
        L, D = self.roots[not primal], self._stack(d)
        if len(L) == 1 and self.cone.order > 150:
            return max(1.01 * largest_eigenvalue(lambda u: -L[0] @ (D[0] @ (u @ L[0])), self.cone.order), 0.0)
        return max(-float(np.linalg.eigvalsh(L @ D @ L.swapaxes(1, 2)).min()), 0.0)


def _inverse_factor(stack: Array) -> Array:
    return np.stack([lapack.dtrtri(L, lower=True)[0] for L in np.linalg.cholesky(stack)])


class _Lorentz:
    """Second-order cones. With J = Diag(1, -1, ..., -1) and y = s⁻¹, the product's matrix is xy' + yx' - <x, Jy> J."""

    def __init__(self, size: int, A: Sparse) -> None:
        self.A, self.J = A, np.append(1.0, -np.ones(size - 1))
        self.identity = np.tile(self.J > 0, A.shape[1] // size) * 1.0

    def _form(self, u: Array, v: Array) -> Array:
        return (u * v * self.J).sum(axis=1, keepdims=True)

    def move_to(self, x: Array, s: Array) -> None:
        x, s = x.reshape(-1, len(self.J)), s.reshape(-1, len(self.J))
        if min(min(v[:, 0].min(), self._form(v, v).min()) for v in (x, s)) <= 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.x, self.s, self.y = x, s, s * self.J / self._form(s, s)
        self.inverse = self.y.ravel()

    def product(self, left: Array | None, ds: Array) -> Array:
        x, y, d = self.x if left is None else left.reshape(self.x.shape), self.y, ds.reshape(self.x.shape)
        return (
            x * (y * d).sum(axis=1)[:, None] + y * (x * d).sum(axis=1)[:, None] - self._form(x, y) * self.J * d
        ).ravel()

    def add_schur(self, M: Array) -> None:
        x, y = self.x, self.y
        balance = np.sqrt(y[:, :1] / x[:, :1])  # xy' + yx' is a difference of two squares of one size
        entry, cone = np.arange(x.size).reshape(x.shape), np.arange(len(x))[:, None]
        halves = np.stack([x * balance + y / balance, x * balance - y / balance])
        U = from_entries(entry, np.stack([cone, cone + len(x)]), halves, (x.size, 2 * len(x)))
        D = sp.diags_array((-self._form(x, y) * self.J).ravel())
        M += as_dense(SparseDerivative(D, U, np.repeat([0.5, -0.5], len(x))).gram(self.A))

    def reach(self, d: Array, primal: bool) -> float:
        v, d = self.x if primal else self.s, d.reshape(self.x.shape)
        a, b, c = self._form(v, v), self._form(v, d), self._form(d, d)
        return float(((np.sqrt(np.maximum(b * b - a * c, 0.0)) - b) / a).max(initial=0.0))
