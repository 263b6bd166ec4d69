"""Computing selected entries of a product U V' without forming all of it."""

import numpy as np

from ..support import costs
from ..support.arrays import Array

_CHUNK = 2**15  # numbers in a temporary, which should stay in the cache


def _by_rows_cost(count: float, rank: int) -> float:
    """Return the modelled seconds of `count` entries of U V', each as an inner product of length `rank`."""
    return costs.gathers(count * (3 + rank / 2))


def _whole_cost(count: float, order: int, rank: int) -> float:
    """Return the modelled seconds to form all of U V', of this order and rank, and to pick `count` entries."""
    return costs.product(order, rank, order) + costs.passes(order * order) + costs.gathers(count)


def sampling_cost(count: float, order: int, rank: int) -> float:
    """Return the modelled seconds of `sampled_product` for `count` entries, with U and V of shape (order, rank)."""
    return min(_by_rows_cost(count, rank), _whole_cost(count, order, rank))


def sampled_product(U: Array, V: Array, i: Array, j: Array) -> Array:
    """Return the entries (i[k], j[k]) of U V', with V conjugated. All of U V' is formed only if that is cheaper."""
    order, rank = U.shape
    if order**2 <= 20 * len(i) and _whole_cost(len(i), order, rank) < _by_rows_cost(len(i), rank):
        return (U @ V.conj().T).take(i * np.int64(order) + j)
    out, step = np.empty(len(i), U.dtype), max(_CHUNK // max(rank, 1), 1)
    for first in range(0, len(i), step):
        some = slice(first, first + step)
        np.einsum("ij,ij->i", U.take(i[some], axis=0), V.take(j[some], axis=0).conj(), out=out[some])
    return out
