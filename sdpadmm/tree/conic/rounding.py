"""A dive with no solves: fix integers near their relaxed values, and propagate after each step."""

import numpy as np

from ...support import deadline
from ...support.arrays import Array
from .propagation import Box, Propagation

WHOLE = 1e-5  # a relaxed value within this of a whole number counts as that number

_MOST_STEPS = 200  # after so many, all the integers that are still open are rounded at once


def dived(propagation: Propagation, integers: Array, x: Array, box: Box, ceiling: float) -> Box | None:
    """Return a box within `box` that fixes the variables `integers` near x, or None if propagation rules that out.

    A step first tries to fix all that are whole already. Otherwise it takes the one that is nearest to the whole number
    above it, as a 1 implies more than a 0 does, and tries its two neighbours. No step is taken back. Points whose value
    reaches the `ceiling` count as infeasible.
    """

    def fixed(box: Box, some: Array, values: Array) -> Box | None:
        """Return the box that propagation leaves, once the integers with the numbers `some` have these values."""
        deadline.require()
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[integers[some]] = upper[integers[some]] = values
        return propagation.narrowed(lower, upper, ceiling)

    for _ in range(_MOST_STEPS):
        lower, upper = box.lower[integers], box.upper[integers]
        if not (left := np.flatnonzero(lower < upper)).size:
            return box
        nearest = np.rint(x := np.clip(x, lower, upper))
        whole, k = left[np.abs(x - nearest)[left] <= WHOLE], left[[((x[left] - WHOLE) % 1).argmax()]]
        other = np.where((x[k] > nearest[k]) & (nearest[k] < upper[k]) | (nearest[k] == lower[k]), 1, -1) + nearest[k]
        tries = [(whole, nearest[whole])] * (len(whole) > 1) + [(k, nearest[k]), (k, other)]
        if (found := next(filter(None, (fixed(box, *one) for one in tries)), None)) is None:
            return None
        box = found
    return fixed(box, np.arange(len(x)), np.rint(np.clip(x, box.lower[integers], box.upper[integers])))
