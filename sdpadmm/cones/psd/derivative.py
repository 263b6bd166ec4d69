"""The derivative of the projection onto the semidefinite matrices."""

import numpy as np

from ...support.arrays import Array, Sparse
from ..base import Cone, SparseDerivative, block_diagonal
from .matrices import adjoint

_FORMED_UP_TO = 100  # for blocks with at most so many packed entries, `gram` forms J for the whole stack at once


class SpectralDerivative:
    """The derivative J H = Q (Ω ∘ Q'HQ) Q' of the PSD projection, at a stack of matrices Q Diag(λ) Q'.

    Ω_ij = (max(λ_i, 0) + max(λ_j, 0)) / (|λ_i| + |λ_j|). A huge negative eigenvalue marks a direction outside the face.
    """

    def __init__(self, cone: Cone, values: Array, vectors: Array) -> None:
        """Set up the Jacobian H -> Q (Ω ∘ Q'HQ) Q' of the PSD projection, at each of several matrices Q Diag(λ) Q'.

        `values` has the ascending λ of each, and `vectors` its Q. Ω_ij = (max(λ_i, 0) + max(λ_j, 0)) / (|λ_i| + |λ_j|).
        """
        self.cone, self.vectors = cone, vectors
        plus, size = np.maximum(values, 0.0), np.abs(values)
        self.omega = (plus[:, :, None] + plus[:, None, :]) / np.maximum(size[:, :, None] + size[:, None, :], 1e-300)
        self.ranks = (values > 0).sum(axis=1)
        # Ω vanishes on pairs of negative eigenvalues and 1 - Ω on positive ones, so one side's columns are enough.
        n, most, least = cone.shape[0], int(self.ranks.max()), int(self.ranks.min())
        self.complement = n - least < most
        side = slice(0, n - least) if self.complement else slice(n - most, n)
        self.side = np.ascontiguousarray(vectors[:, :, side])
        self.weights = (1 - self.omega if self.complement else self.omega)[:, :, side].copy()
        self.weights[:, side, :] /= 2

    def _times(self, d: Array) -> Array:
        """Return J d for the PSD projection's Jacobian J. After any leading axes, d has a packed row for each block.

        It uses only the eigenvectors of the positive eigenvalues, or of the others if those are fewer.
        """
        rotated = adjoint(self.vectors) @ (self.cone.unpack(d) @ self.side)
        half = self.vectors @ (self.weights * rotated) @ adjoint(self.side)
        out = self.cone.pack(half + adjoint(half))
        return d - out if self.complement else out

    def apply(self, d: Array) -> Array:
        """Return J d for the Jacobian J of the PSD projection. d and the result hold all packed blocks end to end."""
        return self._times(d.reshape(len(self.vectors), -1)).ravel()

    def diagonal(self) -> Array:
        """Return an approximation of the diagonal of the PSD projection's Jacobian H -> Q (Ω ∘ Q'HQ) Q'.

        For the packed entry (i, j) it is Σ_kl |Q_ik|² Ω_kl |Q_jl|². Q holds the eigenvectors, and Ω the divided
        differences of max(λ, 0) at the eigenvalues.
        """
        squares = np.abs(self.vectors) ** 2
        i, j = self.cone.scale_groups()
        return (squares @ self.omega @ squares.mT)[:, i, j].ravel()

    def gram(self, A: Sparse) -> Array | Sparse:
        """Return A J A' for the Jacobian J of the PSD projection. Its entry (i, j) is <A_i, J A_j>, for A's rows A_i.

        Large blocks are handled one by one from their eigenvectors Q, without forming J.
        """
        n, dim = self.cone.shape[0], self.cone.dim
        if dim <= _FORMED_UP_TO:
            J = self._times(np.eye(dim)[:, None, :]).swapaxes(0, 1)
            return SparseDerivative(block_diagonal(J)).gram(A)
        out, columns = np.zeros((A.shape[0], A.shape[0])), A.tocsc()
        for k, (Q, omega, rank) in enumerate(zip(self.vectors, self.omega, self.ranks, strict=True)):
            block = columns[:, k * dim : (k + 1) * dim]
            rows = np.unique(block.indices)
            if not rank or not rows.size:
                continue
            # <A_i, J A_j> is a weighted product of the columns of Q'A_iQ that belong to positive eigenvalues.
            weight = omega[:, n - rank :].copy()
            weight[: n - rank] *= 2
            T = adjoint(Q) @ (self.cone.unpack(block[rows].toarray()) @ Q[:, n - rank :]) * np.sqrt(weight)
            T = T.reshape(len(rows), -1)
            out[np.ix_(rows, rows)] += (T @ adjoint(T)).real
        return out
