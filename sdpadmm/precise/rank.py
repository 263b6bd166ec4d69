"""Finding the linear equations that follow exactly from others.

Equations that are dependent only up to rounding are independent here, as they are in the exact problem.
"""

import hashlib
import itertools

import numpy as np
import scipy.linalg

from ..exact.rationals import Table
from ..linalg import csr
from ..support import deadline
from ..support.arrays import Array, Sparse, reciprocal

_CLEAR = 1e-12  # rows of length 1 are independent if their Gram matrix less this multiple of the identity is definite
_SPARE = 12  # random combinations beyond the number of rows. Each makes a missed pivot 500 times less likely


def independent(equations: Table, count: int, width: int) -> tuple[Array, int | None]:
    """Return a mask of a largest set of the `count` equations E (1, u) = 0 whose coefficients are independent.

    The second value is the number of another equation that contradicts those, or None if none does. u has `width`
    entries. The rank is taken modulo a prime, so it can come out too low, by a rare chance. The judge would see that.
    """
    (rows, columns), numerators = equations.indices, equations.values.numerators
    own = columns > 0
    kept = np.zeros(count, bool)
    kept[rows[own & (np.bincount(columns, minlength=1)[columns] == 1)]] = True  # they have an unknown of their own
    doubtful = np.unique(rows[own & ~kept[rows]])
    is_wrong = np.isin(np.arange(count), rows[~own])  # until elimination shows otherwise, if it has a constant
    if not len(doubtful) or clearly_independent(csr.take_rows(equations.taken(own).floats(count, width + 1), doubtful)):
        kept[doubtful] = True
    else:
        residues, constants = (numerators % (prime := _prime_for(numerators))).astype(np.int64), np.zeros(count, int)
        constants[rows[~own]] = residues[~own]
        lengths = np.bincount(rows[own], minlength=count)
        A = csr.from_lengths(residues[own], columns[own] - 1, lengths, width)[doubtful]
        mixed = A @ np.random.default_rng(0).integers(512, size=(width, len(doubtful) + _SPARE))
        kept[doubtful], is_wrong[doubtful] = _eliminated(np.column_stack([mixed % prime, constants[doubtful]]), prime)
    contradicting = np.flatnonzero(~kept & is_wrong)
    return kept, int(contradicting[0]) if len(contradicting) else None


def first_independent(M: Array) -> Array:
    """Return a mask of the rows of a dense matrix of integers that do not depend on earlier ones."""
    prime = _prime_for(M.ravel())
    return _eliminated(np.pad((M % prime).astype(np.int64), [(0, 0), (0, 1)]), prime)[0]


def clearly_independent(A: Sparse) -> bool:
    """Return whether doubles suffice to show that the rows of a matrix are independent."""
    A = csr.rescaled(A, reciprocal(csr.maxima(csr.row_of_entry(A), np.abs(A.data), A.shape[0])))
    A = csr.rescaled(A, reciprocal(csr.row_norms(A)))
    gram = (A @ A.T).toarray() - _CLEAR * np.eye(A.shape[0])
    return not len(gram) or (bool(np.isfinite(gram).all()) and not scipy.linalg.lapack.dpotrf(gram)[1])


def _prime_for(numerators: Array) -> int:
    """Return a prime of 31 bits that depends on a hash of the data, so that no natural data have it as a factor."""
    first = int.from_bytes(hashlib.sha256(hex(numerators.dot(numerators)).encode()).digest()) % 2**29 + 2**30
    divisors = np.arange(2, 2**16)
    return next(k for k in itertools.count(first) if pow(2, k - 1, k) == 1 and (k % divisors).all())


def _eliminated(M: Array, prime: int) -> tuple[Array, Array]:
    """Run Gaussian elimination modulo a prime. Return masks of the pivot rows, and of the last column's nonzeros."""
    is_pivot = np.zeros(len(M), bool)
    for k, row in enumerate(M):
        deadline.require()
        if len(found := np.flatnonzero(row[:-1])):
            is_pivot[k], first = True, found[0]
            unit = row[first:] * pow(int(row[first]), -1, prime) % prime
            M[k + 1 :, first:] = (M[k + 1 :, first:] - M[k + 1 :, [first]] * unit) % prime
    return is_pivot, M[:, -1] != 0
