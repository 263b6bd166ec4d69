"""A dive with no solves: fix integers near their relaxed values, and propagate after each step."""

import numpy as np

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
    for _ in range(_MOST_STEPS):
        lower, upper = box.lower[integers], box.upper[integers]
        if not (left := np.flatnonzero(lower < upper)).size:
            return box
        nearest = np.rint(x := np.clip(x, lower, upper))
        whole, k = left[np.abs(x - nearest)[left] <= WHOLE], left[[((x[left] - WHOLE) % 1).argmax()]]
        other = np.where((x[k] > nearest[k]) & (nearest[k] < upper[k]) | (nearest[k] == lower[k]), 1, -1) + nearest[k]
        tries = [(whole, nearest[whole])] * (len(whole) > 1) + [(k, nearest[k]), (k, other)]
        boxes = (propagation.fixed(box, integers[some], values, ceiling) for some, values in tries)
        if (found := next(filter(None, boxes), None)) is None:
            return None
        box = found
    return propagation.fixed(box, integers, np.rint(np.clip(x, box.lower[integers], box.upper[integers])), ceiling)
