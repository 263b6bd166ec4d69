"""Bounds on the trace of each block that the constraints imply."""

import numpy as np

from ..linalg.cache import FactorCache
from ..linalg.csr import maxima, rescaled, row_lengths, row_norms, row_of_entry, row_sums, stacked
from ..linalg.gram import Gram
from ..prepare.lifted import lifted_blocks
from ..program import Program
from ..program.layout import distance
from ..program.projection import projection_cost
from ..support import deadline
from ..support.arrays import Array, reciprocal

_SAFETY = 1 + 1e-9  # the bounds are enlarged by this factor, to allow for rounding


def implied_traces(program: Program, cache: FactorCache) -> Array:
    """Return an upper bound on each block's trace that the constraints imply, or inf where none was found.

    The trace of a second-order block (t, u) is t. The result is cached by the contents of the constraints.
    """
    data = program.layout.signature, program.A, program.b, program.G, program.h, program.lower, program.upper
    return cache.remember("traces", data, lambda: _implied_traces(program, cache))


def _implied_traces(program: Program, cache: FactorCache) -> Array:
    """Return an upper bound on each block's trace that the constraints imply, or inf: the least of up to three bounds.

    The first adds up bounds on the single diagonal entries. The second comes from a constraint that involves the
    block's whole diagonal. The third, from a combination of the equalities near the identity, is tried only if some
    trace is still unbounded. It needs a factorisation of A A*, which is kept in `cache`.
    """
    layout, (lower, top) = program.layout, program.box()
    identity = np.zeros(program.size)
    identity[layout.unsigned] = 1.0
    row, column, reach = _limiting_entries(program, (identity > 0) | (lower >= 0))
    np.minimum.at(top, column, reach)
    if lifted := lifted_blocks(program):
        np.minimum.at(top, lifted.diagonal, lifted.tops)
    owner = layout.block_of(layout.unsigned)
    terms = np.bincount(owner, minlength=layout.count)
    traces = np.where(terms > 0, np.bincount(owner, np.maximum(top[layout.unsigned], 0.0), layout.count), np.inf)
    # A row Σ a x <= limit that has all entries of a trace in it bounds that trace by their largest limit / a.
    counted = identity[column] > 0
    pair = row[counted].astype(np.int64) * layout.count + layout.block_of(column[counted])
    pairs, group, counts = np.unique(pair, return_inverse=True, return_counts=True)
    blocks = pairs % layout.count
    whole = counts == terms[blocks]
    np.minimum.at(traces, blocks[whole], maxima(group, reach[counted], len(pairs))[whole])
    if np.isinf(traces[terms > 0]).any() and len(program.b):
        traces = np.minimum(traces, np.where(terms > 0, _from_identity(program, identity, cache), np.inf))
    return traces * _SAFETY


def _limiting_entries(program: Program, signed: Array) -> tuple[Array, Array, Array]:
    """Find the constraints that say Σ a x <= limit with all a > 0 and x >= 0, and so bound each x by limit / a.

    `signed` marks the variables that are known to be non-negative. Returns the row, the column and limit / a for each
    coefficient of those constraints, with the rows of G numbered after those of A.
    """
    rows, sides = stacked(program.A, program.G), np.append(program.b, program.h)
    direction = row_sums(rows, np.sign(rows.data) * signed[rows.indices])
    usable = np.abs(direction) == row_lengths(rows)
    usable[len(program.b) :] &= direction[len(program.b) :] < 0
    row = row_of_entry(rows)
    kept = usable[row]
    return row[kept], rows.indices[kept], np.maximum(sides[row[kept]] / rows.data[kept], 0.0)


def _from_identity(program: Program, identity: Array, cache: FactorCache) -> float:
    """Return a bound on the sum of all traces from a combination of the equalities, or inf if none is found.

    `identity` is the packed I, and y is the least-squares solution of A*y = I, by a factor from `cache`. If A*y - θI is
    in the dual cone, the traces add up to at most <b, y> / θ. A few values of θ in (0, 1) are tried.
    """
    untouched = np.bincount(program.A.indices, minlength=program.size)[program.layout.unsigned] == 0
    if untouched.any() or not deadline.fits(projection_cost(program.layout.groups)):
        return np.inf
    weights = reciprocal(row_norms(program.A))
    A = rescaled(program.A, weights)
    y = Gram(A, cache).solve(A @ identity)
    fitted = A.T @ y
    for theta in (1 - 1e-9, 0.5, 0.1, 0.01):
        rest = fitted - theta * identity
        if rest[program.layout.unsigned].min() >= 0 and distance(program.layout.groups, rest, dual=True) == 0:
            return max(float(y.dot(program.b * weights)), 0.0) / (theta * (1 - 1e-9))
    return np.inf
