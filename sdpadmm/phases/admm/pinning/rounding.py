"""From a few eigenvectors of a moment matrix to a locally optimal v, with vv' in M₀ + L."""

import numpy as np
from scipy.linalg import lapack

from ....linalg import packing
from ....linalg.dense import cholesky_solve
from ....linalg.lanczos import largest_eigenvalue
from ....support import deadline
from ....support.arrays import Array, norm
from .moments import Moments

_STARTS, _POWER_STEPS = 100, 50  # of the search within a subspace
SAME = 0.99  # two vectors whose cosine is over this lead to the same point
_VOTES = 8  # the most rounds in which the classes vote on a vector
_NEWTON_STEPS = 12
_STIFFNESS = 1e4  # Newton's method weights the rows by this multiple of the size of Y
_LONGEST = 0.2  # of one of its steps, relative to v
EXACT = 1e-10  # the relative error at which a point counts as feasible, and as stationary


def dominance(M: Array) -> float:
    """Return an estimate of the largest eigenvalue of a PSD matrix, as a fraction of its trace."""
    return largest_eigenvalue(M.dot, len(M), 10) / max(M.trace(), 1e-300)


def leading_vectors(M: Array, count: int, rng: np.random.Generator) -> Array:
    """Return estimates of the eigenvectors of the `count` largest eigenvalues of a PSD matrix, as columns."""
    U = rng.standard_normal((len(M), 2 * count))
    for _ in range(3):
        U = np.linalg.qr(M @ (M @ U))[0]
    return U @ np.linalg.eigh(U.T @ M @ U)[1][:, -count:]


def nearly_feasible(moments: Moments, U: Array, rng: np.random.Generator) -> list[Array]:
    """Return distinct v in the span of U's orthonormal columns for which vv' is locally nearest to M₀ + L.

    The nearest come first. For v = U c with |c| = 1, the squared norm of the projection of vv' on the span of M₀ and L
    is a quartic form in c. A power method finds its local maxima from random starts.
    """
    count, M0 = U.shape[1], packing.unpack(moments.M0, moments.order)
    sums = np.vstack([U.T @ moments.tangent(u) for u in U.T])
    towards = (U.T @ M0 @ U).ravel() / norm(moments.M0)
    quartic = moments.inner_products(sums) + np.outer(towards, towards)
    c = rng.standard_normal((_STARTS, count))
    for _ in range(_POWER_STEPS):
        c /= np.linalg.norm(c, axis=1, keepdims=True)
        squares = (c[:, :, None] * c[:, None]).reshape(_STARTS, -1)
        gradients = ((squares @ quartic).reshape(-1, count, count) @ c[:, :, None])[:, :, 0]
        here, nearness, c = c, np.vecdot(c, gradients), gradients + c / 4  # the shift keeps the steps from cycling
    found: list[int] = []
    for k in np.argsort(-nearness).tolist():
        if squares[k].dot(towards) > 0 and (np.abs(here[found] @ here[k]) < SAME).all():
            found.append(k)
    return [U @ here[k] * np.sqrt(norm(moments.M0) / squares[k].dot(towards)) for k in found]


def voted(moments: Moments, v: Array) -> tuple[Array, float]:
    """Move v towards the feasible points, and return it with the relative distance of vv' from them.

    In each round, M is the projection of vv' on M₀ + L. Then v takes its signs from M v, and its sizes from M's
    diagonal. Where the rows leave only signs to be chosen, that ends at a feasible point in a few rounds.
    """
    diagonal, error = packing.diagonal_positions(len(v)), np.inf
    M0 = packing.unpack(moments.M0, len(v))
    for _ in range(_VOTES):
        T = moments.tangent(v)
        t = moments.within(v @ T)
        squares = (moments.B[diagonal] @ t + moments.M0[diagonal]).clip(0.0)
        image = T @ t + M0 @ v
        if (error := norm(image - v.dot(v) * v) / (norm(v) ** 3 + 1e-300)) < EXACT:
            break
        v = np.copysign(np.sqrt(squares), image)
    return v, error


class Newton:
    """Stabilised Newton steps for the minimum of v'Yv over the v with vv' in M₀ + L, for any Y in Y₀ + L^⊥.

    With P the projection on L^⊥, let R = P(vv' - M₀) and J u = P(uv' + vu'). A step solves Y u + σ (J u) v =
    -(Y + σR) v, and adds u to v and σ (R + J u) to Y. At a solution Y v = 0, and Y has changed no more than
    that needs.
    """

    def __init__(self, moments: Moments) -> None:
        """Prepare for the steps on a moment problem."""
        self._moments, self._at = moments, np.zeros(moments.order)
        self.steps = 0  # in all, for the cost

    def _normal_matrix(self, v: Array) -> Array:
        """Return the matrix of u -> (J u) v. The last one serves again if v has hardly moved."""
        if norm(v - self._at) > 1e-7 * norm(v):
            N = np.outer(v, v) - 2 * self._moments.inner_products(self._moments.tangent(v))
            self._at, self._N = v, N + v.dot(v) * np.eye(len(v))
        return self._N

    def _outside(self, M: Array) -> Array:
        """Return P(M - M₀) for a symmetric matrix M."""
        packed = packing.pack(M)
        return packing.unpack(packed - self._moments.along(packed) - self._moments.M0, len(M))

    def step(self, v: Array, Y: Array) -> tuple[Array, Array]:
        """Return v and Y after one step. A long step is cut short in v."""
        self.steps += 1
        size = norm(Y.ravel())
        sigma = _STIFFNESS * size / v.dot(v)
        u = _descent(Y + sigma * self._normal_matrix(v), (Y + sigma * self._outside(np.outer(v, v))) @ v, size)
        half, length = np.outer(v / 2 + u, v), norm(u) / norm(v)
        return v + u * _LONGEST / max(length, _LONGEST), Y + sigma * self._outside(half + half.T)

    def __call__(self, v: Array, Y: Array) -> tuple[Array, Array] | None:
        """Return a feasible v near the given one, and a matrix Y with Y v = 0, or None if the steps do not converge."""
        for _ in range(_NEWTON_STEPS):
            deadline.require()
            v, Y = self.step(v, Y)
            stationary = norm(Y @ v) < EXACT * norm(Y.ravel()) * norm(v)
            if stationary and norm(self._outside(np.outer(v, v)).ravel()) < EXACT * v.dot(v):
                return v, Y
        return None


def _descent(H: Array, gradient: Array, size: float) -> Array:
    """Return -(H + δI)⁻¹ gradient, with the least δ that makes the matrix definite among some multiples of `size`."""
    for ridge in size * np.logspace(-9, 1, 11):
        factor, failed = lapack.dpotrf(H + ridge * np.eye(len(H)), lower=True, clean=False)
        if not failed:
            return -cholesky_solve(factor, gradient)
    return 0 * gradient
