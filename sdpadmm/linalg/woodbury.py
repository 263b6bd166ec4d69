"""Solves with A A* = S S* + D D* by Woodbury's formula, where S holds A's short columns and D its long ones.

The only dense system has a row for each long column. That serves a few dense columns. It also serves many rows on few
unknowns, where S holds the rows' slacks.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..support import costs
from ..support.arrays import Array, Sparse, norm
from . import cholesky, dense
from .cg import Map, conjugate_gradients, diagonal_map
from .csr import take_entries, transposed
from .fill import Fill, product_work
from .panel import Multiplier, Outer, outer_costs

_SHIFT = 1e-9  # added to a nearly singular S S*; the formula loses digits to it, and conjugate gradients restore them
_LONG = 30  # a column with fewer entries adds little fill, and S S* is nearer to singular without it
_FILLING = 3.0  # factorising S S* and solving with it cost about so many times as much as forming it
_ACCURATE = 1e-11  # the relative residual that a solver has to reach on a test vector


class Split(NamedTuple):
    """A choice of long columns, with the modelled seconds of the factorisation and of one solve."""

    columns: Array
    factor: float
    solve: float


def best_split(A: Sparse, solves: float) -> Split | None:
    """Return the columns D of A that make Woodbury's formula for A A* = S S* + D D* cheapest for so many `solves`.

    They are A's longest columns, S holds the rest, and the result includes the modelled seconds to factorise and to
    solve. Returns None if no choice leaves a dense system that is small enough relative to the number of rows.
    """
    m, counts = A.shape[0], np.bincount(A.indices, minlength=A.shape[1])
    shared = np.flatnonzero(counts > 1)
    longest = shared[np.argsort(-counts[shared], kind="stable")][: min(m - 1, math.isqrt(int(dense.LARGEST_FACTOR)))]
    taken, entries = np.arange(1, len(longest) + 1), counts[longest].cumsum()
    pairs_left = product_work(counts[shared]) - np.cumsum(counts[longest] ** 2.0)
    # Unless S S* is diagonal, each column of D costs a solve with S S*, whose Cholesky fill can only be guessed here.
    short_side = _FILLING * costs.sparse_pairs(pairs_left)
    factor = short_side + dense.factor_cost(taken) + taken * costs.gathers(m + entries / 3)
    solve = dense.solve_cost(taken) + costs.sparse_products(2 * entries + 2 * pairs_left)
    factor[((4 * taken > m) | (counts[longest] < _LONG)) & (pairs_left > 0)] = np.inf
    if 0 < len(shared) == len(longest):
        lengths = np.diff(take_entries(A, counts[A.indices] > 1).indptr)
        factor[-1] = dense.factor_cost(len(shared)) + outer_costs(lengths, len(shared)).sum()
        products = min(costs.sparse_products(entries[-1]), costs.dense_products(m * len(shared)))
        solve[-1] = dense.solve_cost(len(shared)) + 2 * products
    if not np.isfinite(factor).any():
        return None
    best = int(np.argmin(factor + solves * solve))
    return Split(np.sort(longest[: best + 1]), float(factor[best]), float(solve[best]) + costs.calls(8))


def solver(A: Sparse, long: Array, *, last_resort: bool) -> Map | None:
    """Return a solver for A A* = S S* + D D* by Woodbury's formula, where D holds the columns `long`, and S the rest.

    If S S* is nearly singular it is shifted, and the formula serves as a preconditioner for conjugate gradients.
    Returns None if the Cholesky factor of S S* is too large, if a factorisation fails, or if four steps of conjugate
    gradients are not accurate enough. In that last case, `last_resort` returns a solver with up to 200 steps instead.
    """
    m, is_long = A.shape[0], np.zeros(A.shape[1], bool)
    is_long[long] = True
    S, D = take_entries(A, ~is_long[A.indices]), A[:, long]
    B = sp.csr_array(S @ S.T)
    is_diagonal = B.nnz == np.count_nonzero(B.diagonal())
    fill = None if is_diagonal else cholesky.affordable(B, min(m * m / 8, dense.LARGEST_FACTOR))
    if fill is None and not is_diagonal:
        return None
    probe, columns = A @ np.random.default_rng(0).standard_normal(A.shape[1]), Multiplier(D)

    def product(y: Array) -> Array:
        """Return A A* y as S S* y + D D* y, where D holds A's long columns and S the rest."""
        return B @ y + columns.times(columns.transposed_times(y))

    def is_accurate(solve: Map) -> bool:
        """Return whether `solve` meets A A* y = r to the relative residual `_ACCURATE`, for a random r = A z."""
        return norm(product(solve(probe)) - probe) <= _ACCURATE * norm(probe)

    # If S S* is far from singular, as where every row has a slack, the formula may be accurate enough by itself.
    if B.diagonal().min() > 1e-6 and (direct := _updated(B, fill, D, columns, 1e-15)) and is_accurate(direct):
        return direct
    if (shifted := _updated(B, fill, D, columns, _SHIFT)) is None:
        return None

    def refined(r: Array, steps: int = 4) -> Array:
        """Solve A A* y = r by at most `steps` of conjugate gradients, preconditioned by Woodbury's formula."""
        return conjugate_gradients(product, r, 1e-13 * norm(r), steps, shifted)[0]

    if is_accurate(refined):
        return refined
    return partial(refined, steps=200) if last_resort else None  # each small eigenvalue of S S* costs a step


def _updated(B: Sparse, fill: Fill | None, D: Sparse, columns: Multiplier, shift: float) -> Map | None:
    """Return a solver for B + shift I + D D*, or None if a factorisation fails.

    It uses Woodbury's formula, (B + D D*)⁻¹ = B⁻¹ - B⁻¹ D (I + D* B⁻¹ D)⁻¹ D* B⁻¹. `fill` is the size of B's Cholesky
    factor, or None if B is diagonal. `columns` multiplies by D.
    """
    B, Dt = sp.csr_array(B + shift * sp.eye_array(B.shape[0])), transposed(D)
    if fill is None:
        inverse = diagonal_map(1 / B.diagonal())
        inner = Outer(Dt)(1 / B.diagonal())
    else:
        try:
            inverse = cholesky.solver(B, fill)
        except np.linalg.LinAlgError:
            return None
        spans = map(slice, Dt.indptr[:-1], Dt.indptr[1:])
        dense_columns = (np.bincount(Dt.indices[own], Dt.data[own], B.shape[0]) for own in spans)
        inner = np.array([columns.transposed_times(inverse(column)) for column in dense_columns])
    if (solve_inner := dense.definite(inner + np.eye(len(inner)))) is None:
        return None

    def solve(r: Array) -> Array:
        """Solve (B + D D*) y = r by Woodbury's formula: two solves with the sparse B, and a small dense solve."""
        y = inverse(r)
        return y - inverse(columns.times(solve_inner(columns.transposed_times(y))))

    return solve
