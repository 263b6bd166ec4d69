"""Solving a step's linear system by QR, for the last steps of a degenerate problem.

Forming M = GG' squares the condition number of the scaled rows G = A R. QR takes a few times as long, and keeps twice
the digits.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ...support.arrays import Array


def _triangular(R: Array, r: Array, *, transposed: bool = False) -> Array:
    """Solve R x = r, or R'x = r if `transposed`, for an upper triangular R that may be empty."""
    return lapack.dtrtrs(R, r, trans=int(transposed))[0] if len(r) else r


class Orthogonal:
    """A solver by QR for G dx + F df = rows, F'dy = free and dx = G'dy.

    G holds the scaled columns of the cones, and F those of the free variables. The rows must be independent, and so
    must the columns of F.
    """

    def __init__(self, F: Array) -> None:
        """Take the full QR factorisation of F, the free variables' columns, for its range and the null space of F'."""
        count = F.shape[1]
        Q, R = np.linalg.qr(F, mode="complete")
        self._range, self._null, self._R = Q[:, :count], Q[:, count:] if count else None, R[:count]

    def factor(self, G: Array) -> None:
        """Compute the QR factorisation of G'N, where G has the scaled constraint columns of the variables in cones.

        N spans the null space of F', for the free variables' columns F. Raises `LinAlgError` if G'N has more columns
        than rows.
        """
        self._G = G
        B = G.T if self._null is None else G.T @ self._null
        if B.shape[0] < B.shape[1]:
            raise np.linalg.LinAlgError("the rows are dependent")
        self._basis, self._T = scipy.linalg.qr(B, mode="economic", check_finite=False)

    def solve(self, rows: Array, free: Array) -> tuple[Array, Array, Array]:
        """Return dx, df and dy with G dx + F df = rows, F'dy = free and dx = G'dy, from the stored QR factors.

        G has the scaled constraint columns of the variables in cones, and F those of the free ones. dy is a particular
        solution of F'dy = free, plus a part in the null space of F'.
        """
        dy = self._range @ _triangular(self._R, free, transposed=True)
        dx, seen = dy @ self._G, rows if self._null is None else rows @ self._null
        u = _triangular(self._T, seen, transposed=True) - dx @ self._basis
        w, dx = _triangular(self._T, u), dx + self._basis @ u
        df = _triangular(self._R, (rows - self._G @ dx) @ self._range)
        return dx, df, dy + (w if self._null is None else self._null @ w)
