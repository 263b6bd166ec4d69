"""A safe lower bound for a flat cone program, such as an LMI, whose variables have finite ranges.

For y in the dual cone and a feasible x, y'(b - A x) >= 0. So with the gradient g at any point, the objective is at
least a constant plus (g + A'y)'x. That residual is small near an optimum, and the ranges of x bound its term. This is
the counterpart for LMIs of the bound of Jansson, Chaykin and Keil.
"""

import numpy as np

from ..cones import PSD, SecondOrder
from ..linalg import csr, packing
from ..program import HUGE
from ..support.arrays import Array, Sparse
from .cone_program import ConeProgram

_EPS = float(np.finfo(float).eps)
_MARGIN = 1e-9  # a derived limit is loosened by this, relative to the terms of its row, to allow for rounding
_ROUNDS = 50  # the most rounds of propagation. One that finds no new finite limit is the last


def implied_ranges(program: ConeProgram) -> Array | None:
    """Return limits on the variables that hold at every feasible point, with shape (2, n), or None if none is finite.

    The cones limit the rows s = b - A x: a diagonal entry is not negative, s_ij² <= s_ii s_jj in a matrix, and |s_i| <=
    s_0 in a second-order cone. A limited row then limits each of its variables, given the ranges of its others.
    """
    layout, A, b = program.cones, program.A, program.b
    if not layout.marks((PSD, SecondOrder)).all() or not A.nnz:
        return None
    first, second, factor = _bounding_rows(program)
    least = np.where((np.arange(len(b)) < program.linear) | (first == np.arange(len(b))), 0.0, -np.inf)
    ranges, sizes = np.array([[-np.inf], [np.inf]]).repeat(A.shape[1], axis=1), program.constants().terms
    most = np.where(np.arange(len(b)) < program.zero, 0.0, np.inf)
    for _ in range(_ROUNDS):
        roots = np.sqrt(np.clip(_largest(-A, b, sizes, ranges)[0], 0.0, most))
        reach = np.nan_to_num(factor * roots[first] * roots[second], nan=np.inf, posinf=np.inf)
        reach[first == np.arange(len(b))] = np.inf
        finite = np.isfinite(ranges).sum()
        for sign, limit in ((1.0, np.maximum(least, -reach)), (-1.0, -np.minimum(most, reach))):
            _tighten(ranges, -sign * A, sign * b - limit, sizes + np.abs(limit))
        if np.isfinite(ranges).sum() == finite:
            break
    ranges[np.abs(ranges) >= HUGE] *= np.inf
    return ranges if np.isfinite(ranges).any() else None


def _bounding_rows(program: ConeProgram) -> tuple[Array, Array, Array]:
    """Return rows i and j and a factor f for each row k, with |s_k| <= f √(s_i s_j). A diagonal row has i = j = k."""
    (first, second), factor = np.tile(np.arange(len(program.b)), (2, 1)), np.ones(len(program.b))
    for kind in program.cones.kinds:
        at = program.linear + kind.positions.reshape(len(kind.blocks), -1)
        if isinstance(kind.cone, PSD):
            diagonal, (i, j) = at[:, packing.diagonal_positions(kind.cone.order)], np.triu_indices(kind.cone.order)
            first[at], second[at], factor[at] = diagonal[:, i], diagonal[:, j], packing.ROOT2
        else:
            first[at] = second[at] = at[:, :1]
    return first, second, factor


def _largest(M: Sparse, d: Array, sizes: Array, ranges: Array) -> tuple[Array, Array]:
    """Return upper bounds on M x + d over the ranges: for each row, and for each stored entry's row without that term.

    `sizes` measures the rounding errors in d.
    """
    terms, row = M.data * ranges[(M.data > 0).astype(int), M.indices], csr.row_of_entry(M)
    is_open = ~np.isfinite(terms)
    terms[is_open] = 0.0
    total, opened = (
        d + csr.row_sums(M, terms + _MARGIN * np.abs(terms)) + _MARGIN * sizes,
        csr.row_sums(M, 1.0 * is_open),
    )
    return np.where(opened > 0, np.inf, total), np.where(opened[row] > is_open, np.inf, total[row] - terms)


def _tighten(ranges: Array, M: Sparse, d: Array, sizes: Array) -> None:
    """Narrow the ranges in place by the rows M x + d >= 0. An infinite d switches its row off."""
    limits = -_largest(M, d, sizes, ranges)[1] / M.data
    np.fmax.at(ranges[0], M.indices[M.data > 0], limits[M.data > 0])
    np.fmin.at(ranges[1], M.indices[M.data < 0], limits[M.data < 0])


def flat_bound(program: ConeProgram, ranges: Array, x: Array, y: Array) -> float | None:
    """Return a lower bound on the minimum from any point x and multipliers y, or None if they give no finite one.

    y is first moved into the dual cone. The bound allows for rounding errors, also for those in the constants b.
    """
    y, linear = y.copy(), program.linear
    y[program.zero : linear] = np.maximum(y[program.zero : linear], 0.0)
    for kind in program.cones.kinds:
        inside = kind.project(y[linear:]).reshape(len(kind.blocks), -1)
        diagonal = packing.diagonal_positions(kind.cone.order) if isinstance(kind.cone, PSD) else np.zeros(1, int)
        inside[:, diagonal] += 4 * _EPS * (len(diagonal) + 4) * np.linalg.norm(inside, axis=1, keepdims=True)
        y[linear:][kind.where] = inside.ravel()
    P, count = program.P, 4.0 + np.bincount(program.A.indices).max(initial=0)
    Px, curved = (0 * x, 0 * x) if P is None else (P @ x, (4.0 + csr.row_lengths(P)) * csr.terms_by_row(P, np.abs(x)))
    residual = program.c + Px + csr.transposed_times(program.A, y)
    error = _EPS * (count * (np.abs(program.c) + csr.terms_by_column(program.A, y)) + curved)
    corners = np.array([end * side for end in (residual - error, residual + error) for side in ranges])
    corners = np.where(np.isnan(corners) & np.isfinite(residual), 0.0, corners).min(axis=0)  # 0 times inf counts as 0
    total = program.offset - program.b.dot(y) - x.dot(Px) / 2 + corners.sum()
    sizes = (
        abs(program.offset) + program.constants().terms.dot(np.abs(y)) + curved.dot(np.abs(x)) + np.abs(corners).sum()
    )
    total -= _EPS * sizes * (10 + np.sqrt(len(x) + len(y)))
    return float(total) if np.isfinite(total) else None
