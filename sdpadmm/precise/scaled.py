"""Interior-point steps in double precision, on a problem that is rescaled so that they lose few digits.

In the scaled problem X = S = Λ is diagonal, and the columns of F are orthonormal. A step is Mehrotra's, for the
homogeneous self-dual embedding and with Nesterov and Todd's scaling. It is followed by a new scaling. A series of steps
is a round, and it keeps the product of its scalings, so that `path.py` can apply them to the point with all its digits.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..support.arrays import Array
from .space import Space

# A step goes the first of these fractions of the way to a near boundary, and up to the second to a far one.
_CAUTIOUS, _BOLD = 0.9, 0.99


class _Direction(NamedTuple):
    """A step of the embedding: dX = dτ Λ + u, dS = dτ Λ + v, dy and dκ. It removes the fraction ω of the residuals."""

    u: Array
    v: Array
    dy: Array
    omega: float
    dtau: float
    dkappa: float


def _inverse_factor(space: Space, columns: Array) -> Array:
    """Return the upper triangular U for which `columns` @ U is orthonormal."""
    if not columns.shape[1]:
        return np.zeros((0, 0))
    diagonal = columns[space.identity > 0]
    return inverse_root(2 * (columns.T @ columns) - diagonal.T @ diagonal, 0.0)


def inverse_root(gram: Array, shift: float) -> Array:
    """Return the upper triangular U with U' gram U = I, after `shift` has been added to the scaled diagonal."""
    scales = gram.diagonal() ** -0.5
    scaled = gram * scales * scales[:, None]
    scaled.flat[:: len(gram) + 1] += shift
    U, failed = scipy.linalg.lapack.dpotrf(scaled)
    if failed or not np.isfinite(scales).all():
        raise np.linalg.LinAlgError("the columns are dependent")
    return scipy.linalg.lapack.dtrtri(U, overwrite_c=True)[0] * scales[:, None]


@dataclass(frozen=True, eq=False)
class Scaled:
    """The state of a round. `values` has Λ's diagonals for each stack, and `kappa` is the embedding's κ / τ.

    `slack_error` is F0 + F y - S, and `cost_error` is c - F*X. The other fields lead back to the round's start, in
    whose coordinates X = G Λ G' and S = H Λ H'. There y has moved by `y`, and F has become F `basis`. `left` is the
    fraction of the two errors that remains.
    """

    space: Space
    F: Array
    values: list[Array]
    slack_error: Array
    cost_error: Array
    kappa: float
    G: list[Array]
    H: list[Array]
    basis: Array
    y: Array
    left: float = 1.0

    @classmethod
    def at(cls, space: Space, F: Array, X: Array, S: Array, errors: tuple[Array, Array], kappa: float) -> "Scaled":
        """Return the start of a round at a point that is near the identity, with nearly orthonormal columns F."""
        identity, count = space.matrices(space.identity), F.shape[1]
        return cls(space, F, [], *errors, kappa, identity, identity, np.eye(count), np.zeros(count))._moved_to(X, S)

    def _moved_to(self, X: Array, S: Array) -> "Scaled":
        """Return the state that is rescaled at the point (X, S).

        With X = L L', S = K K' and K'L = U Λ V', the scaling is L V Λ^(-1/2). Its inverse transpose is K U Λ^(-1/2).
        """
        space, values, G, H = self.space, [], [], []
        for pair in zip(space.matrices(X), space.matrices(S), strict=True):
            L, K = np.linalg.cholesky(pair)
            U, own, Vt = np.linalg.svd(K.mT @ L)
            root = own[:, None] ** -0.5
            values.append(own)
            G.append(L @ Vt.mT * root)
            H.append(K @ U * root)
        F = space.congruent(G, self.F)
        U = _inverse_factor(space, F)
        slack_error = space.vector([g.mT @ M @ g for g, M in zip(G, space.matrices(self.slack_error), strict=True)])
        G, H = (list(map(np.matmul, *pair)) for pair in ((self.G, G), (self.H, H)))
        errors = {"slack_error": slack_error, "cost_error": self.cost_error @ U}
        return replace(self, F=F @ U, values=values, G=G, H=H, basis=self.basis @ U, **errors)

    @property
    def gap(self) -> float:
        """<X, S>."""
        return sum(float(np.vdot(own, own)) for own in self.values)

    @property
    def errors_fit(self) -> bool:
        """Whether removing both errors at once would leave X and S well inside the cone."""
        return min(self._reach(self.F @ self.cost_error, self.slack_error)) > -0.5

    @property
    def amplification(self) -> float:
        """The factor by which a rounding error since the round's start can have grown, relative to the point.

        X has at most the norm ‖G Λ^(1/2)‖² in the start's coordinates, and its inverse ‖H Λ^(-1/2)‖². So it is for S.
        """
        sizes = [
            [((M * M) * own[:, None] ** power).max() for M in (g, h) for power in (1, -1)]
            for g, h, own in zip(self.G, self.H, self.values, strict=True)
        ]
        X, inverse_S, S, inverse_X = np.max(sizes, axis=0).tolist()
        return max(max(X, 1.0) * inverse_X, max(S, 1.0) * inverse_S)

    def _reach(self, u: Array, v: Array) -> tuple[float, float]:
        """Return the least eigenvalues of Λ^(-1/2) M Λ^(-1/2) for M = u and M = v."""
        least = np.zeros(2) + np.inf
        for stack, own in zip(self.space.stacks, self.values, strict=True):
            root, pair = own**-0.5, np.array([u[stack.span], v[stack.span]])[:, stack.whole]
            least = np.minimum(least, np.linalg.eigvalsh(pair * (root[:, None] * root[..., None]))[..., 0].min(axis=1))
        return least[0], least[1]

    def stepped(self, *, tighten: bool = False) -> "Scaled":
        """Return the state after one step. With `tighten`, it keeps τ and the gap, and aims to remove the errors."""
        space, F, kappa, weights = self.space, self.F, self.kappa, self.space.weights
        point = space.identity.copy()
        point[point > 0] = np.concatenate([own.ravel() for own in self.values])
        mu = (self.gap + kappa) / (space.degree + 1)
        p, slack_part = F @ self.cost_error, (weights * self.slack_error) @ F
        q = self.slack_error - F @ slack_part
        g = weights * (point + p + q)
        size = g.dot(point + p + q) + kappa

        def direction(eta: float, T: Array, t: float) -> _Direction:
            """Return the step with dX + dS = T and κ dτ + dκ = t, which removes the fraction η of the residuals."""
            omega = eta if tighten else (g.dot(T + 2 * eta * point) + t + 2 * eta * kappa) / size
            Z = T - 2 * (omega - eta) * point
            own = (weights * Z) @ F - omega * self.cost_error
            own += (weights * (Z - omega * q - F @ own)) @ F - omega * self.cost_error
            v = F @ own + omega * q
            return _Direction(Z - v, v, own - omega * slack_part, omega, omega - eta, t - kappa * (omega - eta))

        def longest(d: _Direction) -> float:
            """Return the length of step at which the point, τ or κ reaches the boundary."""
            return 1 / max(-min(self._reach(d.u, d.v)) - d.dtau, -d.dtau, -d.dkappa / kappa, 1e-9)

        sums, first = space.vector([own[:, None] + own[..., None] for own in self.values]), 1.0
        if tighten:
            d = direction(1.0, 2 * mu * space.identity / sums - point, mu - kappa)
        else:
            d = direction(1.0, -point, -kappa)
            sigma = (1 - (first := min(longest(d), 1.0))) ** 2
            dX, dS = (space.matrices(d.dtau * point + part) for part in (d.u, d.v))
            second = space.vector([(M := x @ s) + M.mT for x, s in zip(dX, dS, strict=True)])
            T = (2 * sigma * mu * space.identity - second) / sums - point
            d = direction(1 - sigma, T, sigma * mu - kappa - d.dtau * d.dkappa)
        reach = longest(d)
        alpha = min((_CAUTIOUS + (_BOLD - _CAUTIOUS) * min(first, reach)) * reach, 1.0)
        beta = alpha / (1 + alpha * d.dtau)
        X, S, y, left = point + beta * d.u, point + beta * d.v, beta * d.dy, 1 - beta * d.omega
        moved = replace(
            self,
            slack_error=left * self.slack_error,
            cost_error=left * self.cost_error,
            kappa=(kappa + alpha * d.dkappa) / (1 + alpha * d.dtau),
            y=self.y + self.basis @ y,
            left=left * self.left,
        )
        return moved._moved_to(X, S)
