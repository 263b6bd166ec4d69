"""Scaling independent subproblems that are stated as one program.

One penalty σ serves them all. It suits a subproblem when it is about the size of that one's X over that of its S.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..linalg import csr
from ..program import Program
from ..support.arrays import Array, reciprocal

_UNEQUAL = 1e3  # the sweeps are not slowed if the subproblems' best penalties differ by less than this factor


def balancing_parts(program: Program, d: Array | None) -> Array | None:
    """Return factors for the scaling X → DXD that give independent subproblems one ratio of right-hand sides to costs.

    `d` is D's diagonal, or None for all ones, and the factors are to multiply it. The subproblems are the connected
    components of the constraints and the variables. One is rescaled only if its ratio is off by more than the factor
    `_UNEQUAL` from that of the subproblem with the largest product of right-hand side and cost. Returns None if none is
    rescaled, or if the program has a quadratic term.
    """
    layout, rows = program.layout, csr.stacked(program.A, program.G)
    if program.Q is not None or not rows.nnz or (layout.count == 1 and layout.orders[0]):
        return None
    first, second = layout.scale_groups()
    columns = np.ones(program.size) if d is None else d[first] * d[second]
    costs = np.abs(program.c) * columns
    norms = csr.row_norms(csr.rescaled(rows, columns=columns))
    sides = np.append(np.abs(program.b), np.maximum(program.h, 0.0)) * reciprocal(norms) * (norms > 0)
    if not (_spread(sides) or _spread(csr.row_maxima(rows, costs[rows.indices]))):
        return None
    # A matrix block counts as one unknown, and so does each elementary cone of any other.
    count, widths = int(layout.scale_starts[-1]), np.diff(layout.scale_starts)
    unknown = np.where(layout.matrix_rows.repeat(widths) > 0, layout.scale_starts[:-1].repeat(widths), np.arange(count))
    nodes = count + len(sides)
    links = csr.from_entries(count + csr.row_of_entry(rows), unknown[first[rows.indices]], 1.0, (nodes, nodes))
    parts, part = connected_components(links, directed=False)
    side, cost = csr.maxima(part[count:], sides, parts), csr.maxima(part[unknown[first]], costs, parts)
    if not (known := (side > 0) & (cost > 0)).any():
        return None
    ratios = np.where(known, side * reciprocal(cost), 1.0)
    ratios = np.where(known, ratios / ratios[(side * cost).argmax()], 1.0)
    unequal = (ratios > _UNEQUAL) | (ratios < 1 / _UNEQUAL)
    return np.where(unequal, ratios**0.25, 1.0)[part[unknown]] if unequal.any() else None


def _spread(sizes: Array) -> bool:
    """Return whether the largest size exceeds the smallest positive one by more than a factor of √`_UNEQUAL`."""
    return bool(sizes.max() > _UNEQUAL**0.5 * sizes.min(initial=np.inf, where=sizes > 0))
