"""Cuts from probing: what fixing one binary variable implies for the limits of the others.

If propagation gives x <= u0 at z = 0 and x <= u1 at z = 1, then x <= u0 + (u1 - u0) z at both. That tightens a big-M
row to the least M that the other rows allow.
"""

import numpy as np

from ...linalg import csr
from ...support.arrays import Array, Sparse
from .propagation import Box, Propagation

_MOST_PROBED = 100  # binary variables; those with the most fractional values are taken
_FRACTIONAL = 1e-8  # one that is nearer than this to 0 or 1 is left out. Under a big M, a tiny value can matter
_VIOLATED = 1e-3  # a cut is taken if it is violated by this fraction of |u1 - u0|


def implied_bounds(propagation: Propagation, root: Box, whole: Array, x: Array) -> tuple[Sparse, Array]:
    """Return cuts A x <= b that the relaxed point x violates, and that hold throughout the box of the `root`.

    Each limit of a variable gets at most one, from the binary variable that gives it the tightest value at x.
    """
    n, fractions = len(x), np.minimum(x, 1 - x) * (whole & (root.lower == 0) & (root.upper == 1))
    probed = np.argsort(-fractions, kind="stable")[: min(np.count_nonzero(fractions > _FRACTIONAL), _MOST_PROBED)]
    # The first n entries are for the upper limits, and the others for those of -x.
    signed, (tightest, constants, slopes), binaries = np.append(x, -x), np.zeros((3, 2 * n)), np.zeros(2 * n, int)
    for z in probed.tolist():
        # If one value leaves no point, the limits at the other hold throughout.
        if not (boxes := [box for value in (0.0, 1.0) if (box := propagation.fixed(root, z, value))]):
            continue
        u0, u1 = (np.append(box.upper, -box.lower) for box in (boxes[0], boxes[-1]))
        with np.errstate(invalid="ignore"):
            excess = signed - u0 - (u1 - u0) * x[z]
            better = (excess > tightest) & (excess > _VIOLATED * np.abs(np.where(u1 == u0, 1 + np.abs(u0), u1 - u0)))
        better &= np.isfinite(u0) & np.isfinite(u1)
        tightest[better], constants[better], slopes[better] = excess[better], u0[better], u1[better] - u0[better]
        binaries[better] = z
    k = np.flatnonzero(tightest > 0)
    entries = [k % n, binaries[k]], [np.where(k < n, 1.0, -1.0), -slopes[k]]
    return csr.canonical(csr.from_entries(np.arange(len(k)), *entries, (len(k), n))), constants[k]
