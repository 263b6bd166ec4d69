"""The same system by QR, for the last steps of a degenerate problem.

M = GG' squares the condition of the scaled rows G. This takes a few times as long, and keeps twice the digits.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ...support.arrays import Array


def _triangular(R: Array, r: Array, *, transposed: bool = False) -> Array:
    return lapack.dtrtrs(R, r, trans=int(transposed))[0] if len(r) else r


class Orthogonal:
    """Solves G dx + F df = rows and F'dy = free with dx = G'dy, for independent rows and independent columns F."""

    def __init__(self, F: Array) -> None:
        count = F.shape[1]
        Q, R = np.linalg.qr(F, mode="complete")
        self._range, self._null, self._R = Q[:, :count], Q[:, count:] if count else None, R[:count]

    def factor(self, G: Array) -> None:
        self._G = G
        B = G.T if self._null is None else G.T @ self._null
        if B.shape[0] < B.shape[1]:
            raise np.linalg.LinAlgError("the rows are dependent")
        self._basis, self._T = scipy.linalg.qr(B, mode="economic", check_finite=False)

    def solve(self, rows: Array, free: Array) -> tuple[Array, Array, Array]:
        """dx, df and dy. dy is a particular solution for the free entries, plus a part that they do not see."""
        dy = self._range @ _triangular(self._R, free, transposed=True)
        dx, seen = dy @ self._G, rows if self._null is None else rows @ self._null
        u = _triangular(self._T, seen, transposed=True) - dx @ self._basis
        w, dx = _triangular(self._T, u), dx + self._basis @ u
        df = _triangular(self._R, (rows - self._G @ dx) @ self._range)
        return dx, df, dy + (w if self._null is None else self._null @ w)
