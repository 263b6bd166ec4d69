"""Finding the linear equations that follow exactly from others.

Equations that are dependent only up to rounding are independent here, as they are in the exact problem.
"""

import numpy as np
import scipy.linalg

from ..exact.rationals import Table
from ..linalg import csr
from ..support import deadline
from ..support.arrays import Array, reciprocal

_PRIME = 2**31 - 19
_CLEAR = 1e-9  # rows of length 1 are independent if their Gram matrix less this multiple of the identity is definite
_SPARE = 12  # random combinations beyond the number of rows. Each makes a missed pivot 500 times less likely


def independent(equations: Table, count: int, width: int) -> tuple[Array, int | None]:
    """Return a mask of a largest set of the `count` equations E (1, u) = 0 whose coefficients are independent.

    The second value is the number of another equation that contradicts those, or None if none does. u has `width`
    entries. The rank is taken modulo a prime, so it could come out too low. The final check of the answer sees that.
    """
    (rows, columns), residues = equations.indices, (equations.values.numerators % _PRIME).astype(np.int64)
    own = columns > 0
    kept = np.zeros(count, bool)
    kept[rows[own & (np.bincount(columns, minlength=1)[columns] == 1)]] = True  # they have an unknown of their own
    doubtful = np.unique(rows[own & ~kept[rows]])
    constants = np.zeros(count, np.int64)
    constants[rows[~own]] = residues[~own]
    if _clearly_independent(equations.taken(own), count, width, doubtful):
        kept[doubtful] = True
    else:
        lengths = np.bincount(rows[own], minlength=count)
        A = csr.from_lengths(residues[own], columns[own] - 1, lengths, width)[doubtful]
        mixed = A @ np.random.default_rng(0).integers(512, size=(width, len(doubtful) + _SPARE))
        kept[doubtful], constants[doubtful] = _eliminated(np.column_stack([mixed % _PRIME, constants[doubtful]]))
    contradicting = np.flatnonzero(~kept & (constants != 0))
    return kept, int(contradicting[0]) if len(contradicting) else None


def _clearly_independent(coefficients: Table, count: int, width: int, rows: Array) -> bool:
    """Return whether doubles suffice to show that some rows of a matrix are independent."""
    if not len(rows):
        return True
    A = csr.take_rows(coefficients.floats(count, width + 1), rows)
    A = csr.rescaled(A, reciprocal(csr.row_norms(A)))
    gram = (A @ A.T).toarray() - _CLEAR * np.eye(len(rows))
    return bool(np.isfinite(gram).all()) and not scipy.linalg.lapack.dpotrf(gram)[1]


def _eliminated(M: Array) -> tuple[Array, Array]:
    """Run Gaussian elimination modulo the prime. Return a mask of the pivot rows, and the rest of the last column."""
    is_pivot = np.zeros(len(M), bool)
    for k, row in enumerate(M):
        deadline.require()
        if len(found := np.flatnonzero(row[:-1])):
            is_pivot[k], first = True, found[0]
            unit = row[first:] * pow(int(row[first]), -1, _PRIME) % _PRIME
            M[k + 1 :, first:] = (M[k + 1 :, first:] - M[k + 1 :, [first]] * unit) % _PRIME
    return is_pivot, M[:, -1]
