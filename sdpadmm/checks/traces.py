"""Bounds on the trace of each block that the constraints imply."""

import numpy as np

from ..arrays import Array, reciprocal, rescaled, row_norms, row_of_entry, row_sums, stacked
from ..cones import NonNegative, SecondOrder
from ..cones.psd import Semidefinite
from ..linalg.gram import FactorCache, Gram
from ..linalg.packing import diagonal_positions
from ..prepare.lifted import lifted_blocks
from ..program import Program

_SAFETY = 1 + 1e-9


def trace_positions(program: Program) -> list[Array]:
    """For each block, the entries that add up to its trace. A second-order block's is t; other cones have none."""
    positions = []
    for cone, span in program.layout:
        if isinstance(cone, Semidefinite):
            positions.append(span.start + diagonal_positions(cone.order))
        else:
            count = cone._dim if isinstance(cone, NonNegative) else int(isinstance(cone, SecondOrder))
            positions.append(span.start + np.arange(count))
    return positions


def implied_traces(program: Program, cache: FactorCache) -> Array:
    """One bound for each block, inf where none was found."""
    positions = trace_positions(program)
    signed = np.zeros(program.size, bool)
    signed[np.concatenate(positions)] = True
    identity = signed * 1.0
    signed |= program.box()[0] >= 0
    # Rows that say Σ a x <= limit with a > 0 and x >= 0 bound each of their entries, and the traces that they cover.
    rows, limits = stacked(program.A, -program.A, -program.G), np.concatenate([program.b, -program.b, -program.h])
    usable = np.flatnonzero(row_sums(rows, 1.0 * ((rows.data < 0) | ~signed[rows.indices])) == 0)
    rows, limits = rows[usable], np.maximum(limits[usable], 0.0)
    reach = limits[row_of_entry(rows)] / rows.data
    top = program.box()[1]
    np.minimum.at(top, rows.indices, reach)
    for block, (corner, value, ratio) in lifted_blocks(program).items():
        # X_ii = r X_ik and X_ik² <= X_ii X_kk give X_ii <= r² X_kk.
        ratio[corner] = 1.0
        top[positions[block]] = np.fmin(top[positions[block]], ratio**2 * value)
    traces = np.array([np.maximum(top[where], 0.0).sum() if where.size else np.inf for where in positions])
    owner = np.searchsorted(program.layout.starts, rows.indices, side="right") - 1
    counted = identity[rows.indices] > 0
    keys, group, counts = np.unique((row_of_entry(rows) * np.int64(len(traces)) + owner)[counted], False, True, True)
    widest, blocks = np.zeros(len(keys)), keys % len(traces)
    np.maximum.at(widest, group, reach[counted])
    whole = counts == np.array([len(where) for where in positions])[blocks]
    np.minimum.at(traces, blocks[whole], widest[whole])
    if np.isinf(traces).any() and len(program.b):
        traces = np.minimum(traces, _from_identity(program, identity, cache))
    return traces * _SAFETY


def _from_identity(program: Program, identity: Array, cache: FactorCache) -> float:
    """If A*y - I/2 is in the dual cone for the y that fits A*y to I, then all traces add up to at most <b, y> / θ."""
    weights = reciprocal(row_norms(program.A))
    A = rescaled(program.A, weights)
    y = Gram(A, cache).solve(A @ identity)
    fitted = A.T @ y
    for theta in (1 - 1e-9, 0.5, 0.1, 0.01):
        if program.layout.distance(fitted - theta * identity, dual=True) == 0:
            return max(float(y.dot(program.b * weights)), 0.0) / (theta * (1 - 1e-9))
    return np.inf
