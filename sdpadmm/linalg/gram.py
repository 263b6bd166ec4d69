"""Solves with the Gram matrix A A*, which is factorised once. A may have dependent and empty rows."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, minres

from ..support import costs, deadline, memory
from ..support.arrays import Array, Sparse, as_dense, norm, reciprocal
from . import cholesky, dense, woodbury
from .cache import FactorCache
from .cg import Map, conjugate_gradients
from .classes import Classes, mostly_ties
from .csr import from_entries, ranges, rescaled, row_of_entry, row_sums, take_rows, times, transposed_times
from .fill import Fill, product_work
from .panel import Multiplier, Outer, outer_costs
from .rows import probe

_SHIFTS = (1e-10, 1e-8)  # added to a singular A A* with unit rows; one step of refinement undoes the first
_FEW_ROWS = 200  # up to so many rows, a dense factorisation is as cheap as any
_FULLEST = 1 / 6  # a sparse factor that fills more than this fraction of the square is not worth its analysis
_SMALL_BLOCKS = 8  # a block-diagonal inverse is used only if its rows have at most so many entries on average
_INDEPENDENT = 1e6  # if a solve magnifies a random vector by more than this, the rows count as dependent
_SOLVES = costs.TYPICAL_SWEEPS
_DENSE_BYTES = 32.0  # the memory that forming and factorising a dense A A* takes, for each of its entries
# Relative to the right-hand side, the residual of a solve that the sweeps can still correct. A sound factor leaves far
# less, but shifts and cuts of the rank can leave 1e-5 where rows are nearly dependent.
_USABLE = 1e-3
_ITERATED, _MOST_STEPS = 1e-11, 2000  # the residual that an iterative solve aims at, and its limit
_LEAST_SQUARES = 1e-8  # the tolerance of MINRES; on a singular system, rounding spoils its solution below this


class Solver(NamedTuple):
    """A function that solves with A A*, with the name of its method and its cost."""

    kind: str
    solve: Map
    seconds: float  # of one solve, as modelled


class _Way(NamedTuple):
    """A candidate method for solving with A A*, with the modelled seconds of its factorisation and of one solve.

    `make` builds the solver, or returns None if the method turns out not to work.
    """

    kind: str
    factor: float
    solve: float
    make: Callable[[], Map | None]

    @property
    def total(self) -> float:
        """Return the modelled seconds of the factorisation and of the solves in a typical ADMM run."""
        return self.factor + _SOLVES * self.solve


class Gram:
    """A solver for A A* y = r, with r in the range of A. The rows of A should have about unit norm.

    Only the `coupled` rows, which share a column with another, need a factorisation. It iterates instead if none fits,
    or if none is cheaper over a typical run than `rival`, the modelled seconds of the caller's alternative.
    """

    def __init__(self, A: Sparse, cache: FactorCache, rival: float = math.inf) -> None:
        """Prepare solves with A A*, by the cheapest method for the rows that share a column with another.

        `rival` is the modelled seconds of the caller's alternative. A factorisation has to cost less than that over a
        typical run, or the solves are iterative. It is looked up in `cache`, and kept there, only if `rival` is
        infinite.
        """
        counts = np.bincount(A.indices, minlength=A.shape[1])
        self._inverse_diagonal = reciprocal(row_sums(A, A.data**2))
        # A row that shares no column with another needs only a division.
        self._coupled = np.flatnonzero(row_sums(A, (counts[A.indices] > 1) * 1.0))
        self.kind, self.coupled, self.seconds = "diagonal", len(self._coupled), 0.0
        if self._coupled.size:
            rows = take_rows(A, self._coupled)
            solver = cache.get(_factor, rows) if rival == math.inf else _factor(rows, rival)
            self.kind, self._solve, self.seconds = solver

    def solve(self, r: Array) -> Array:
        """Return a y with A A* y = r, for r in the range of the stored sparse matrix A, whose rows may be dependent.

        The solution is approximate if rows are nearly dependent, or if the method is iterative.
        """
        if self._coupled.size == len(r) > 0:
            return self._solve(r)
        y = r * self._inverse_diagonal
        if self._coupled.size:
            y[self._coupled] = self._solve(r[self._coupled])
        return y


def least_cost(A: Sparse) -> float:
    """Return a quick estimate from below of the modelled seconds of factorising A A*, and of a typical run's solves.

    It is the cost of a dense factor if A A* should be full even without the `_FEW_ROWS` longest columns, which
    Woodbury's formula could take care of. Otherwise it is 0.
    """
    m = A.shape[0]
    if m <= _FEW_ROWS or product_work(np.sort(np.bincount(A.indices))[:-_FEW_ROWS]) < m * m:
        return 0.0
    return dense.factor_cost(m) + _SOLVES * dense.solve_cost(m)


def _factor(A: Sparse, rival: float = math.inf) -> Solver:
    """Return the cheapest solver for A A* that fits in memory and in the time left, and that passes a test solve.

    Rows that are mostly ties need none. Otherwise the candidates are a dense factorisation, Woodbury's formula, and a
    sparse factorisation. If none works and costs less than `rival` modelled seconds, the solver is iterative. A dense
    factor beyond the usual limit on size is the last resort, for rows on which conjugate gradients would cost more.
    """
    if mostly_ties(A) and (solver := _by_classes(A)) is not None and _works(A, solver.solve):
        return solver
    m, counts, ways = A.shape[0], np.bincount(A.indices), list[_Way]()
    dense_fits = m * m / 2 <= dense.LARGEST_FACTOR
    seconds = outer_costs(counts, m).sum() + dense.factor_cost(m)
    whole = _Way("dense", seconds, dense.solve_cost(m), lambda: dense.semidefinite(Outer(A)()))
    if dense_fits:
        ways.append(whole)
    if m > _FEW_ROWS and (split := woodbury.best_split(A, _SOLVES)) is not None:
        make = partial(woodbury.solver, A, split.columns, last_resort=not dense_fits)
        ways.append(_Way("low-rank update", split.factor, split.solve, make))
    pairs, to_beat = product_work(counts), min([rival, *(way.total for way in ways)])
    if m > _FEW_ROWS and (dense_fits or pairs <= 2 * dense.LARGEST_FACTOR) and deadline.fits(costs.sparse_pairs(pairs)):
        # A lower bound on a sparse factor's cost: forming A A*, the symbolic analysis, and solves with the dense block
        # that A's longest column causes.
        least = costs.sparse_pairs(pairs) + costs.counting(min(pairs, _FULLEST * m * m), m)
        least += _SOLVES * costs.dense_products(float(counts.max()) ** 2)
        ways += _sparse_ways(sp.csr_array(A @ A.T), to_beat) if least < to_beat else []
    ways.sort(key=lambda way: way.total)
    if not dense_fits and memory.fits(_DENSE_BYTES * m * m):
        ways.append(whole._replace(make=lambda: whole.make() if _iterating_costs_more(A, whole) else None))
    for way in ways:
        if way.total < rival and deadline.fits(way.factor) and (solve := way.make()) is not None and _works(A, solve):
            return Solver(way.kind, solve, way.solve)
    return Solver("iterative", _iterative(A), costs.sparse_products(40 * A.nnz))


def _iterating_costs_more(A: Sparse, way: _Way) -> bool:
    """Return whether conjugate gradients on A A* need more time for a test solve than `way` takes for each solve.

    The time of `way` includes its part of the factorisation, over a typical run.
    """
    steps, r = way.total / _SOLVES / costs.sparse_products(2 * A.nnz), _test_side(A)
    if steps > _MOST_STEPS:
        return False
    left = conjugate_gradients(partial(_gram_times, A), r, _ITERATED * norm(r), int(steps))[1]
    return norm(left) > _ITERATED * norm(r) and deadline.fits(way.factor)


def _gram_times(A: Sparse, y: Array) -> Array:
    """Return A A* y, without forming A A*."""
    return times(A, transposed_times(A, y))


def _test_side(A: Sparse) -> Array:
    """Return a right-hand side in the range of A that has no special structure."""
    return times(A, probe(np.arange(A.shape[1])) - 0.5)


def _by_classes(A: Sparse) -> Solver | None:
    """Return a solver for A A* that factorises only the rows that are no ties, or None if the ties are ill-scaled."""
    if not (classes := Classes(A)).sound:
        return None
    others, B, E, weights = take_rows(A, classes.others), classes.basis, classes.E, classes.weights
    inner = Gram(E, FactorCache())

    def solve(r: Array) -> Array:
        """Find the x of least norm with A x = r, and return the y with A*y = x."""
        x = classes.particular(r)
        of_others = inner.solve(weights * (r[classes.others] - others @ x))
        y = classes.multipliers(x + B @ (E.T @ of_others) - others.T @ (weights * of_others))
        y[classes.others] = weights * of_others
        return y

    return Solver("classes", solve, costs.gathers(10 * A.shape[1]) + inner.seconds)


def _works(A: Sparse, solve: Map) -> bool:
    """Return whether a solver for A A* leaves a small residual on a right-hand side in the range of A."""
    r = _test_side(A)
    return norm(_gram_times(A, solve(r)) - r) <= _USABLE * norm(r)


def _sparse_ways(M: Sparse, rival: float) -> list[_Way]:
    """Return a list of at most one sparse method for M = A A*: its block-diagonal inverse, or a sparse Cholesky factor.

    It is empty if the factor is too full, or if the solves with it would cost more than `rival` modelled seconds.
    """
    if (by_blocks := _by_components(M)) is not None:
        return [_Way("block diagonal", 0.0, costs.sparse_products(M.nnz), lambda: by_blocks)]
    budget = min(rival / _SOLVES / costs.dense_products(2), _FULLEST * M.shape[0] ** 2, dense.LARGEST_FACTOR)
    if (fill := cholesky.affordable(M, budget)) is None:
        return []
    method = cholesky.method_for(fill, _SOLVES)
    return [_Way("sparse", method.factor, method.solve, partial(_sparse, M, fill))]


def _by_components(M: Sparse) -> Map | None:
    """Return the product with M's pseudo-inverse, if M splits into diagonal blocks so small that this is sparse.

    Returns None if it does not, or if a block is too ill-conditioned for an explicit inverse.
    """
    if M.nnz > _SMALL_BLOCKS * M.shape[0]:
        return None
    _, labels = connected_components(M, directed=False)
    sizes = np.bincount(labels)
    if product_work(sizes) > _SMALL_BLOCKS * len(labels) or sizes.max() > 300:
        return None
    by_label, row, parts = labels.argsort(kind="stable"), row_of_entry(M), []
    local = np.empty(len(labels), np.int64)
    local[by_label] = ranges(0 * sizes, sizes)
    for size in np.unique(sizes).tolist():
        members = by_label[sizes[labels[by_label]] == size].reshape(-1, size)
        own, blocks = sizes[labels[row]] == size, np.zeros((len(members), size, size))
        block = labels[members[:, 0]].searchsorted(labels[row[own]])
        blocks[block, local[row[own]], local[M.indices[own]]] = M.data[own]
        values, vectors = np.linalg.eigh(blocks)
        significant = values > 1e-13 * values[:, -1:]
        if (significant & (values < 1e-5 * values[:, -1:])).any():  # an explicit inverse would lose digits
            return None
        inverses = (vectors * reciprocal(values * significant)[:, None]) @ vectors.mT
        parts.append([part.ravel() for part in np.broadcast_arrays(members[:, :, None], members[:, None], inverses)])
    rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
    return from_entries(rows, columns, entries, M.shape).__matmul__


def semidefinite_solver(M: Array | Sparse) -> Map | None:
    """Return a solver for a PSD matrix and right-hand sides in its range, or None if no factorisation is affordable."""
    d, solve = reciprocal(np.sqrt(M.diagonal())), None
    budget = min(_FULLEST * len(d) ** 2, dense.LARGEST_FACTOR)
    if sp.issparse(M) and len(d) > _FEW_ROWS and (fill := cholesky.affordable(M, budget)):
        solve = _sparse(rescaled(sp.csr_array(M), d, d), fill)
    if solve is None and len(d) ** 2 / 2 <= dense.LARGEST_FACTOR:
        solve = dense.semidefinite(as_dense(M) * d * d[:, None])
    return None if solve is None else lambda r: d * solve(d * r)


def _sparse(M: Sparse, fill: Fill) -> Map | None:
    """Return a solver for a PSD matrix by a sparse Cholesky factor, or None if the factorisation fails.

    `fill` is M's symbolic analysis. Dependent rows need a small shift of the diagonal, and then each solve needs a step
    of refinement. A solve with a random right-hand side shows whether there are any.
    """
    shifted = cholesky.shifted_factors(M, fill, _SOLVES)
    r = np.random.default_rng(0).standard_normal(M.shape[0])
    if (plain := shifted(0.0)) is not None and norm(plain(r)) <= _INDEPENDENT * norm(r):
        return plain
    if (solve := next(filter(None, map(shifted, _SHIFTS)), None)) is None:
        return None
    rows = Multiplier(M)

    def refined(r: Array) -> Array:
        """Solve M y = r by the factor of a slightly shifted M, with one step of iterative refinement."""
        y = solve(r)
        return y + solve(r - rows.times(y))

    return refined


def _iterative(A: Sparse) -> Map:
    """Return a solver for A A* y = r by conjugate gradients. It never leaves a larger residual than y = 0 does.

    Conjugate gradients diverge if the right-hand side is outside the range of A, as it is for rows that contradict each
    other. If time allows, MINRES then seeks a least-squares solution.
    """
    rows, m = Multiplier(A), A.shape[0]

    def product(y: Array) -> Array:
        """Return A A* y, without forming A A*."""
        return rows.times(rows.transposed_times(y))

    def solve(r: Array) -> Array:
        """Return the y with the least residual in A A* y = r that conjugate gradients, or else MINRES, can find."""
        y, left, _ = conjugate_gradients(product, r, _ITERATED * norm(r), _MOST_STEPS)
        if norm(left) <= _USABLE * norm(r):
            return y
        candidates = [np.zeros(m), y]
        if deadline.fits(costs.sparse_products(2 * _MOST_STEPS * A.nnz)):
            M = LinearOperator((m, m), product, dtype=float)
            candidates.append(minres(M, r, rtol=_LEAST_SQUARES, maxiter=_MOST_STEPS)[0])
        return min(candidates, key=lambda one: norm(product(one) - r))

    return solve
