"""What discrete variables imply, beyond what products of their rows show."""

import numpy as np

from ...linalg import csr
from ...support import memory
from ...support.arrays import Array, Sparse
from .forms import Forms
from .model import Model
from .ranges import linear_rows

_CLEAR = 1e-9  # a violation of more than this, relative to the row's terms, is surely not due to rounding
_NONE_LEFT = 1e-15  # a slack of at most this, relative to the row's terms, counts as zero
_MOST_GAPS = 30  # the most inequalities that `between_integers` gives for one variable


def implications(model: Model, low: Array, high: Array) -> tuple[Forms, Array]:
    """Return products that a quadratic program's linear constraints force to be zero, and a mask of its inequalities.

    The mask marks those that say no more than such a product does, and so can be dropped. For example, x + y <= 1 on
    binary variables is the same as xy = 0. And w <= 5z with w >= 0 and a binary z gives w (1 - z) = 0.

    Each variable has a best end of its range [low, high], which gives a constraint the most slack. A binary variable at
    its other end uses up some of that slack. If too little is left for a second variable to move, one of the two is at
    its best end, and so the product of their distances from those ends is zero.
    """
    A, n = linear_rows(model), model.n
    row, variable = csr.row_of_entry(A), A.indices
    best = np.where(A.data > 0, np.append(high, [1.0])[variable], np.append(low, [1.0])[variable])
    room, terms = (csr.row_sums(A, values) for values in (A.data * best, np.abs(A.data * best)))
    # The slack that a variable's smallest step uses up. A continuous variable can move as long as any is left.
    steps = np.abs(A.data) * np.append(model.discrete, [False])[variable]
    longest = csr.row_maxima(A, steps)
    left = np.where(np.append(model.two_valued, [False])[variable], room[row] - steps, np.inf)
    first = np.flatnonzero(np.isfinite(left) & (left <= longest[row] + _NONE_LEFT * terms[row]))
    lengths = csr.row_lengths(A)[row[first]]
    memory.require(100.0 * lengths.sum(dtype=float), "the pairs of variables that share a row")
    first, second = first.repeat(lengths), csr.ranges(A.indptr[row[first]], lengths)
    size = terms[row[first]] + np.abs(A.data[first])
    held = (left[first] <= _NONE_LEFT * size) | (left[first] + _CLEAR * size < steps[second])
    held &= (first != second) & (variable[second] < n)
    first, second = first[held], second[held]
    sides = [2 * variable[entries].astype(np.int64) + (A.data[entries] > 0) for entries in (first, second)]
    pairs = np.unique(np.minimum(*sides) * 2 * n + np.maximum(*sides))
    factors = [_distances(n, side, low, high) for side in np.divmod(pairs, max(2 * n, 1))]
    # A row on two binary variables that forbids one of their four choices is such a product.
    binaries = csr.row_sums(A, 1.0 * np.append(model.two_valued, [False])[variable])
    on_two = (binaries == 2) & (csr.row_sums(A, 1.0 * (variable < n)) == 2) & (room >= longest)
    spent = np.zeros(model.above.count, bool)
    spent[model.above.linear] = on_two[: np.count_nonzero(model.above.linear)]
    return Forms.products(*factors), spent


def _distances(n: int, sides: Array, low: Array, high: Array) -> Sparse:
    """Return affine functions z_k - low[k] or z_k - high[k] of the n variables z, as rows of coefficients of (z, 1).

    `sides` has an entry for each row: 2k for the first function, and 2k + 1 for the second.
    """
    rows, variable = np.arange(len(sides)), sides // 2
    ends = np.where(sides % 2, high[variable], low[variable])
    return csr.from_entries(rows, [variable, 0 * variable + n], [0 * ends + 1.0, -ends], (len(rows), n + 1))


def between_integers(model: Model) -> Forms:
    """Return the functions (z - k)(z - k - 1), which are not negative for an integer variable z and a whole k.

    Each integer variable of `model` that has finite bounds gets one for every k from its lower bound to its upper bound
    less 1. If those are more than `_MOST_GAPS`, it gets that many, evenly spaced.
    """
    rows = [Forms.of(0, model.n, (0, [], [], []))]
    for variable in np.flatnonzero(model.integer & np.isfinite(model.upper - model.lower)).tolist():
        k = np.unique(np.linspace(model.lower[variable], model.upper[variable] - 1, _MOST_GAPS).round())
        row, n = np.arange(len(k)), model.n
        terms = (row, variable, variable, 1.0), (row, variable, n, -2 * k - 1), (row, n, n, k * (k + 1))
        rows.append(Forms.of(len(k), n, *terms))
    return Forms.stacked(*rows)
