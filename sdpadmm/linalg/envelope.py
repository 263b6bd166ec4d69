"""A dense Cholesky factor that skips the zeros left of its envelope, for solves with very many right-hand sides.

Row i of the factor has no nonzero left of the first one in row i of the matrix. In the order of Cuthill and McKee,
reversed, that leaves few. The rows are taken in strips, so that all the work is in matrix products.
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..support import costs
from ..support.arrays import Array, Sparse
from . import csr

_STRIP = 96  # rows at a time


class Envelope:
    """An `order` of the rows of a symmetric pattern, and the `strips` of its Cholesky factor in that order.

    A strip is a slice of rows, with the slice of the columns before them in which they can have nonzeros.
    """

    def __init__(self, pattern: Sparse) -> None:
        """Order the rows of a symmetric sparse `pattern`, and find the envelope of each strip."""
        n = pattern.shape[0]
        self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        place, first = self.order.argsort(), np.arange(n)
        np.minimum.at(first, place[csr.row_of_entry(pattern)], place[pattern.indices])
        starts = range(0, n, _STRIP)
        self.strips = [(slice(k, min(k + _STRIP, n)), slice(int(first[k : k + _STRIP].min()), k)) for k in starts]

    def solve_cost(self, count: int) -> float:
        """Return the modelled seconds of a solve with the factor, for `count` right-hand sides."""
        widths = sum(before.stop - before.start + _STRIP for _, before in self.strips)
        return 2 * costs.product(_STRIP, widths, count)


class EnvelopeFactor:
    """The Cholesky factor `L` of a positive definite matrix that has no nonzero outside an envelope."""

    def __init__(self, envelope: Envelope, M: Array) -> None:
        """Factorise M, whose rows are in the envelope's order. Raises `LinAlgError` unless it is positive definite."""
        self.L, failed = lapack.dpotrf(M.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._strips = [
            (rows, before, np.asfortranarray(self.L[rows, rows]), np.asfortranarray(self.L[rows, before]))
            for rows, before in envelope.strips
        ]

    def solve(self, B: Array) -> Array:
        """Overwrite the matrix B, which is stored row by row, with the solution of L L' X = B, and return it."""
        # BLAS stores by columns, so it sees the transposes.
        for rows, before, head, left in self._strips:
            if left.size:
                blas.dgemm(-1.0, B[before].T, left, 1.0, B[rows].T, trans_b=True, overwrite_c=True)
            blas.dtrsm(1.0, head, B[rows].T, side=1, lower=True, trans_a=True, overwrite_b=True)
        for rows, before, head, left in reversed(self._strips):
            blas.dtrsm(1.0, head, B[rows].T, side=1, lower=True, overwrite_b=True)
            if left.size:
                blas.dgemm(-1.0, B[rows].T, left, 1.0, B[before].T, overwrite_c=True)
        return B
