"""Positive semidefinite matrices, real and Hermitian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import Array, Sparse, from_entries, whole
from ..linalg import packing
from ..linalg.packing import ROOT2
from .base import Cone, Derivative


def adjoint(M: Array) -> Array:
    return M.conj().swapaxes(-1, -2)


def deflate(M: Array, null: Array, shift: float) -> Array:
    """P M P + shift * N N', where N = `null` has orthonormal columns and P = I - N N'."""
    MN = M @ null
    K = (MN - null @ (null.T @ MN) / 2 - shift / 2 * null) @ null.T
    return M - K - K.T


@dataclass(frozen=True)
class Semidefinite(Cone):
    """What the real and the Hermitian cone share."""

    order: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole(self.order, f"the order of {type(self).__name__}"))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.order, self.order)

    def _project(self, v: Array) -> Array:
        values, vectors = np.linalg.eigh(self._unpack(v))
        return self._pack((vectors * np.maximum(values, 0.0)[:, None, :]) @ adjoint(vectors))

    def _derivative(self, v: Array) -> Derivative:
        return SpectralDerivative(self, *np.linalg.eigh(self._unpack(v)))

    def _rows_times(self, A: Sparse, V: Array) -> Array:
        """The stack of A_i V, for packed rows A_i."""
        return self._unpack(A.toarray()) @ V

    def _distance(self, v: Array, dual: bool) -> float:
        if len(v) == 1:
            return distance_from_psd(self._unpack(v[0]))
        return float(np.linalg.norm(np.minimum(np.linalg.eigvalsh(self._unpack(v)), 0.0)))


def is_nearly_psd(M: Array) -> bool:
    """Whether no eigenvalue is under -1e-14 |M|. A Cholesky factor tells ten times sooner than the eigenvalues."""
    shifted = M.copy()
    shifted.flat[:: len(M) + 1] += 1e-14 * float(np.linalg.norm(M))
    return get_lapack_funcs("potrf", (M,))(shifted.T, lower=True, overwrite_a=True, clean=False)[1] == 0


def distance_from_psd(M: Array) -> float:
    """The Frobenius distance from the cone, or 0 where that is rounding."""
    return 0.0 if is_nearly_psd(M) else float(np.linalg.norm(np.minimum(np.linalg.eigvalsh(M), 0.0)))


class PSD(Semidefinite):
    """A real symmetric positive semidefinite matrix."""

    @property
    def _dim(self) -> int:
        return packing.packed_size(self.order)

    @cached_property
    def _small_maps(self) -> tuple[Array, Array, Array]:
        """Gather maps for stacks of small blocks, where index arithmetic would cost more than the work."""
        k = np.arange(self.order)
        i, j = self._scale_groups()
        return packing.position(self.order, k[:, None], k), i * self.order + j, np.where(i == j, 1.0, ROOT2)

    def _pack(self, blocks: Array) -> Array:
        if blocks.ndim == 2:
            return packing.pack(blocks)
        if self.order > 100:
            return np.stack([packing.pack(block) for block in blocks])
        _, flat, weight = self._small_maps
        return blocks.reshape(len(blocks), -1)[:, flat] * weight

    def _unpack(self, v: Array) -> Array:
        if v.ndim == 1:
            return packing.unpack(v, self.order)
        if self.order > 100:
            return np.stack([packing.unpack(row, self.order) for row in v])
        where, _, weight = self._small_maps
        return (v / weight)[:, where]

    def _rows_times(self, A: Sparse, V: Array) -> Array:
        n, entries = self.order, A.tocoo()
        i, j = packing.entry_at(n, entries.col)
        first, values = entries.row.astype(np.int64) * n, entries.data / np.where(i == j, 2, ROOT2)
        return (from_entries([first + i, first + j], [j, i], values, (A.shape[0] * n, n)) @ V).reshape(-1, *V.shape)

    def _scale_groups(self) -> tuple[Array, Array]:
        i, j = np.triu_indices(self.order)
        return i, j


class Hermitian(Semidefinite):
    """A complex Hermitian positive semidefinite matrix. It packs as its real part, then its imaginary part."""

    def _pack(self, blocks: Array) -> Array:
        i, j = np.triu_indices(self.order, 1)
        return np.concatenate([packing.pack(blocks.real), ROOT2 * blocks.imag[..., i, j]], axis=-1)

    def _unpack(self, v: Array) -> Array:
        i, j = np.triu_indices(self.order, 1)
        split = packing.packed_size(self.order)
        M = packing.unpack(v[..., :split], self.order).astype(complex)
        M[..., i, j] += 1j / ROOT2 * v[..., split:]
        M[..., j, i] -= 1j / ROOT2 * v[..., split:]
        return M

    def _scale_groups(self) -> tuple[Array, Array]:
        i, j = np.hstack([np.triu_indices(self.order), np.triu_indices(self.order, 1)])
        return i, j


class SpectralDerivative:
    """J H = Q (Ω ∘ Q'HQ) Q' for a stack of blocks. A huge negative eigenvalue marks a direction outside the face."""

    def __init__(self, cone: Semidefinite, values: Array, vectors: Array) -> None:
        self.cone, self.vectors = cone, vectors
        plus, size = np.maximum(values, 0.0), np.abs(values)
        self.omega = (plus[:, :, None] + plus[:, None, :]) / np.maximum(size[:, :, None] + size[:, None, :], 1e-300)
        self.ranks = (values > 0).sum(axis=1)
        # Ω vanishes on pairs of negative eigenvalues and 1 - Ω on positive ones, so one side's columns are enough.
        n, most, least = cone.order, int(self.ranks.max()), int(self.ranks.min())
        self.complement = n - least < most
        side = slice(0, n - least) if self.complement else slice(n - most, n)
        self.side = np.ascontiguousarray(vectors[:, :, side])
        self.weights = (1 - self.omega if self.complement else self.omega)[:, :, side].copy()
        self.weights[:, side, :] /= 2

    def apply(self, d: Array) -> Array:
        H = self.cone._unpack(d.reshape(len(self.vectors), -1))
        half = self.vectors @ (self.weights * (adjoint(self.vectors) @ (H @ self.side))) @ adjoint(self.side)
        out = self.cone._pack(half + adjoint(half)).ravel()
        return d - out if self.complement else out

    def diagonal(self) -> Array:
        squares = np.abs(self.vectors) ** 2
        i, j = self.cone._scale_groups()
        return (squares @ self.omega @ squares.swapaxes(1, 2))[:, i, j].ravel()

    def gram(self, A: Sparse) -> Array:
        n, dim = self.cone.order, self.cone._dim
        out = np.zeros((A.shape[0], A.shape[0]))
        columns = A.tocsc()
        for k, (Q, omega, rank) in enumerate(zip(self.vectors, self.omega, self.ranks, strict=True)):
            block = columns[:, k * dim : (k + 1) * dim]
            rows = np.unique(block.indices)
            if not rank or not rows.size:
                continue
            weight = omega[:, n - rank :].copy()
            weight[: n - rank] *= 2
            T = adjoint(Q) @ self.cone._rows_times(block[rows], Q[:, n - rank :]) * np.sqrt(weight)
            T = T.reshape(len(rows), -1)
            out[np.ix_(rows, rows)] += (T @ adjoint(T)).real
        return out
