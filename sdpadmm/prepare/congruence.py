"""Choosing the diagonal congruence: from the data before the iterations, and from the iterate during them."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, reciprocal, row_of_entry, stacked
from ..cones.psd import Semidefinite
from ..linalg.cg import conjugate_gradients
from ..linalg.packing import ROOT2, diagonal_positions
from ..program import Point, Program
from .lifted import lifted_blocks

# Factors that span less than this are noise. Well-scaled problems solve sooner as they are.
_WORTHWHILE_FOR_DATA = 8.0
_WORTHWHILE_FOR_ITERATE = 2.0
_COST_WEIGHT = 0.01  # the cost only settles what the constraints leave open


def from_data(program: Program) -> Array | None:
    """Factors d that equilibrate badly scaled data and weigh up the corner of a lifted block, or None."""
    d = None if _plainly_scaled(program) else _equilibrate(program)
    if lifted := lifted_blocks(program):
        i, _, count = program.layout.scale_groups()
        d = np.ones(count) if d is None else d
        for block, (corner, _, _) in lifted.items():
            # The corner of S grows with the order, and that of X does not. This is what `from_iterate` would find.
            d[i[program.layout.starts[block]] + corner] /= program.layout.cones[block].shape[0] ** 0.25
    return d


def from_iterate(program: Program, point: Point) -> Array | None:
    """Further factors that bring the diagonals of X and S in proportion within each matrix block, or None."""
    layout = program.layout
    s, factors = layout.on_faces(point.s, program.faces), []
    for cone, span in layout:
        if isinstance(cone, Semidefinite) and cone.order:
            x_ii, s_ii = (np.abs(v[span][diagonal_positions(cone.order)]) for v in (point.x, s))
            # The means keep an entry that tends to zero from running away.
            d = ((x_ii + 0.15 * x_ii.mean() + 1e-300) / (s_ii + 0.15 * s_ii.mean() + 1e-300)) ** 0.25
            factors.append(d / np.exp(np.log(d).mean()))
        else:
            factors.append(np.ones(cone._scale_groups()[1].max(initial=-1) + 1))
    d = np.concatenate(factors)
    return d if d.max() > _WORTHWHILE_FOR_ITERATE * d.min() else None


def _plainly_scaled(program: Program) -> bool:
    """Whether each row's entries are of one size, and so are the right sides. Then the work below is spared."""
    rows, sides = stacked(program.A, program.G), np.append(np.abs(program.b), program.h)
    filled = np.flatnonzero(np.diff(rows.indptr))
    if not filled.size:
        return program.Q is None
    largest, least = (ufunc.reduceat(np.abs(rows.data), rows.indptr[filled]) for ufunc in (np.maximum, np.minimum))
    sides = (sides[filled] / largest)[sides[filled] > 0]
    return bool((largest <= 4 * least).all() and sides.max(initial=0.0) <= 64 * sides.min(initial=np.inf))


def _equilibrate(program: Program) -> Array | None:
    """A least-squares fit of the entries' logarithms, then Ruiz passes.

    Ruiz's passes have many fixed points, and the one they reach depends on the scaling they start from. The fit does
    not depend on it, so a problem and any rescaling of it end up alike.
    """
    i, j, count = program.layout.scale_groups()
    costs = [program.c] if program.Q is None or (Q := program.Q.as_matrix()) is None else [program.c, Q.diagonal() ** 0.5]
    rows = stacked(program.A, program.G, sp.csr_array(np.array(costs)))
    sides = np.append(np.abs(program.b), program.h)  # a loose inequality says nothing about the size of x
    row, first, second = row_of_entry(rows), i[rows.indices], j[rows.indices]
    size = np.log(np.abs(rows.data) / np.where(first == second, 1.0, ROOT2))
    own = row < len(sides)
    weight = np.where(own, 1.0, _COST_WEIGHT * min(1.0, count / max((~own).sum(), 1)))
    # The right side is one more column, with its own unknown at the index `count`.
    sided = np.flatnonzero(sides > 0)
    extra = np.full(len(sided), count)
    log_d = _fit(
        *(np.append(*pair) for pair in ((row, sided), (first, extra), (second, extra), (size, np.log(sides[sided])))),
        np.append(weight, np.ones(len(sided))),
        count + 1,
    )[:count]
    if not count or np.ptp(log_d) < np.log(_WORTHWHILE_FOR_DATA):
        return None
    row, first, second, size = row[own], first[own], second[own], size[own]
    for _ in range(5):
        scaled = size + log_d[first] + log_d[second]
        top, reach = np.full(len(sides), -np.inf), np.full(count, -np.inf)
        np.maximum.at(top, row, scaled)
        for index in (first, second):
            np.maximum.at(reach, index, scaled - top[row])
        log_d -= np.where(np.isfinite(reach), reach, 0.0) / 4
    return np.exp(np.clip(log_d - np.median(log_d), -25, 25))


def _fit(row: Array, first: Array, second: Array, size: Array, weight: Array, count: int) -> Array:
    """The u that minimises Σ weight (size + u[first] + u[second] + r[row])², with r eliminated."""
    share = reciprocal(np.bincount(row, weight))

    def gradient(error: Array) -> Array:
        error = weight * (error - (share * np.bincount(row, weight * error))[row])
        return np.bincount(first, error, count) + np.bincount(second, error, count)

    jacobi = reciprocal(np.bincount(first, weight, count) + np.bincount(second, weight, count))
    residual = -gradient(size)
    limit = int(np.clip(2e7 / max(len(row), 1), 15, 200))
    return conjugate_gradients(
        lambda u: gradient(u[first] + u[second]) + 1e-9 * u, residual, 1e-5, limit, jacobi.__mul__
    )[0]
