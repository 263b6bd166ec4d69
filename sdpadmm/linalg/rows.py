"""Finding special rows of a sparse matrix: those with one entry, and those that repeat another."""

import numpy as np

from ..support.arrays import Array, Sparse, reciprocal
from .csr import ranges, row_lengths, row_norms, row_sums, with_data

# The relative differences in the entries, and in the right-hand sides, up to which one row repeats another.
_SAME_ENTRY, SAME_SIDE = 4e-15, 1e-12


def single_entries(A: Sparse) -> tuple[Array, Array, Array]:
    """Return the indices of the rows that have exactly one entry, and the columns and the values of those entries."""
    rows = np.flatnonzero(row_lengths(A) == 1)
    return rows, A.indices[A.indptr[rows]].astype(np.int64), A.data[A.indptr[rows]]


def first_of_each(keys: Array) -> Array:
    """Return the positions, in ascending order, at which each distinct key first occurs.

    The keys are non-negative integers, so no sort is needed.
    """
    first = np.full(keys.max(initial=-1) + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    return np.flatnonzero(first[keys] == np.arange(len(keys)))


def probe(places: Array) -> Array:
    """Return a fixed pseudo-random number in (0, 1) for each index, with no pattern that data would share."""
    return np.abs(1e4 * np.sin(places + 1.0)) % 1.0


def _same_rows(A: Sparse, weights: Array, earlier: Array, later: Array) -> Array:
    """Return whether the rows earlier[k] and later[k], times their weights, agree up to rounding, for each k."""
    lengths = row_lengths(A)
    same = lengths[earlier] == lengths[later]
    lengths = lengths[earlier] * same
    these, those = ranges(A.indptr[earlier], lengths), ranges(A.indptr[later], lengths)
    pair = np.arange(len(earlier)).repeat(lengths)
    ours, theirs = A.data[these] * weights[earlier[pair]], A.data[those] * weights[later[pair]]
    differs = (A.indices[these] != A.indices[those]) | (np.abs(ours - theirs) > _SAME_ENTRY * np.abs(ours))
    same[pair[differs]] = False
    return same


def representatives(A: Sparse, b: Array, *, equal: bool) -> tuple[Array, Array]:
    """Find the rows of A x = b (if `equal`) or A x >= b that are multiples of each other.

    Returns, for each row, the index of the row that implies it (often itself), and weights that make such rows the
    same. Equalities must agree in b too. For inequalities only positive multiples count, and the tightest stands for
    all.
    """
    rows, first = np.flatnonzero(row_lengths(A)), np.arange(len(b))
    if not rows.size:
        return first, np.ones(len(b))
    weights = reciprocal(row_norms(A))
    if equal:
        weights[rows] *= np.sign(A.data[A.indptr[rows]])
    # Rows that are the same have the same product with a probe, up to rounding.
    mantissa, exponent = np.frexp(weights * row_sums(A, A.data * probe(A.indices)))
    key = np.ldexp(mantissa.round(11), exponent)
    in_order = np.sort(key[rows])
    if (in_order[1:] != in_order[:-1]).all():
        return first, weights
    b = b * weights
    order = rows[np.lexsort((-b[rows], key[rows]))]
    pairs = np.flatnonzero(key[order[1:]] == key[order[:-1]])
    earlier, later = order[pairs], order[pairs + 1]
    same = _same_rows(A, weights, earlier, later)
    if equal:
        same &= np.abs(b[earlier] - b[later]) <= SAME_SIDE * np.abs(b[earlier])
    leader = np.arange(len(order))
    leader[pairs[same] + 1] = 0
    first[order] = order[np.maximum.accumulate(leader)]
    return first, weights


def column_keys(A: Sparse) -> Array:
    """Return a hash of each column, from the exact bits of its entries, so that equal columns get equal keys."""
    bits = (A.data + 0.0).view(np.uint64)
    tags = np.random.default_rng(0).integers(2**63, size=A.shape[0], dtype=np.uint64) * np.uint64(2) + np.uint64(1)
    return with_data(A, bits ^ (bits >> np.uint64(32))).T @ tags
