"""Products and sums in twice the working precision. A shift of a quadratic's variables cancels most digits."""

import numpy as np

from ...support.arrays import Array


def _halves(a: Array) -> tuple[Array, Array]:
    """Split each number exactly into a high and a low part of at most 26 bits each, whose products are exact."""
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high


def product(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the rounded entrywise product of a and b, and its rounding error. Their sum is exact (Dekker)."""
    rounded, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return rounded, ((a1 * b1 - rounded) + a1 * b2 + a2 * b1) + a2 * b2


def sums(keys: Array, values: Array, count: int) -> Array:
    """Return the sum of the `values` for each key from 0 to count - 1, as `np.bincount` does but more accurately.

    The leading bits of the values, on a grid that is common to their key, add up without error. The rest is added
    separately.
    """
    grid = np.ldexp(4.0, np.frexp(np.bincount(keys, np.abs(values), count))[1])[keys]
    high = (values + grid) - grid
    return np.bincount(keys, high, count) + np.bincount(keys, values - high, count).astype(float)
