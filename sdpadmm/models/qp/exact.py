"""Products and sums in twice the working precision. A shift of a quadratic's variables cancels most digits."""

import numpy as np

from ...support.arrays import Array


def _halves(a: Array) -> tuple[Array, Array]:
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high


def product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product, and what its rounding lost (Dekker)."""
    rounded, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return rounded, ((a1 * b1 - rounded) + a1 * b2 + a2 * b1) + a2 * b2


def sums(keys: Array, values: Array, count: int) -> Array:
    """For each key. The values' leading bits, on a grid that is common to the key, add up without error."""
    grid = np.ldexp(4.0, np.frexp(np.bincount(keys, np.abs(values), count))[1])[keys]
    high = (values + grid) - grid
    return np.bincount(keys, high, count) + np.bincount(keys, values - high, count).astype(float)
