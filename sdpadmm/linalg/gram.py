"""Solves with A A*, factored once. Dependent and empty rows are normal input."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import connected_components

from ..support import costs, deadline
from ..support.arrays import Array, Sparse, as_dense, norm, reciprocal
from . import cholesky
from .cache import FactorCache
from .cg import Map, conjugate_gradients
from .csr import from_entries, ranges, rescaled, row_of_entry, row_sums, take_entries, take_rows
from .fill import factor_fits, product_work

_SHIFT = 1e-10  # relative to unit rows; one step of refinement removes its effect
_UPDATE_SHIFT = 1e-9  # a larger one, as the formula loses digits to it; conjugate gradients remove its effect
_LARGEST_FACTOR = 6e7  # entries
_PIVOTING = 3.0  # times the cost of a plain Cholesky factor


class Gram:
    """Solves A A* y = r for r in the range of A. Rows should have about unit norm."""

    def __init__(self, A: Sparse, cache: FactorCache) -> None:
        counts = np.bincount(A.indices, minlength=A.shape[1])
        self._inverse_diagonal = reciprocal(row_sums(A, A.data**2))
        # A row that shares no column with another needs only a division.
        self._coupled = np.flatnonzero(row_sums(A, (counts[A.indices] > 1) * 1.0))
        self.kind, self.coupled = "diagonal", len(self._coupled)
        if self._coupled.size:
            self.kind, self._solve = cache.get(_factor, take_rows(A, self._coupled))

    def solve(self, r: Array) -> Array:
        if self._coupled.size == len(r) > 0:
            return self._solve(r)
        y = r * self._inverse_diagonal
        if self._coupled.size:
            y[self._coupled] = self._solve(r[self._coupled])
        return y


def _factor(A: Sparse) -> tuple[str, Map]:
    """The best way that fits in memory and in the time that is left."""
    (m, n), work = A.shape, product_work(np.bincount(A.indices))
    dense_fits = m * m / 2 <= _LARGEST_FACTOR and deadline.fits(_PIVOTING * costs.cholesky(m))
    as_dense_product, as_sparse_product = costs.product(m, n, m) / 2, costs.calls(40) + costs.sparse_pairs(work)
    if (solve := _around_dense_columns(A, min(as_dense_product, as_sparse_product))) is not None:
        return "low-rank update", solve
    if dense_fits and as_dense_product < as_sparse_product and deadline.fits(as_dense_product):
        full = A.toarray()
        return "dense", _dense(full @ full.T)
    if (dense_fits or work <= 2 * _LARGEST_FACTOR) and deadline.fits(as_sparse_product):
        M = sp.csr_array(A @ A.T)
        if m > 200 and (solve := _by_components(M)) is not None:
            return "block diagonal", solve
        budget = m * m / 8 if dense_fits else _LARGEST_FACTOR
        if m > 200 and factor_fits(M, budget, supernodal=cholesky.is_supernodal()):
            return "sparse", _sparse(M)
        if dense_fits:
            return "dense", _dense(M.toarray())
    return "iterative", _iterative(A)


def _by_components(M: Sparse) -> Map | None:
    """A product with the pseudo-inverse, if M falls into blocks so small that this is sparse. Otherwise None."""
    _, labels = connected_components(M, directed=False)
    sizes = np.bincount(labels)
    if product_work(sizes) > 8 * len(labels) or sizes.max() > 300:
        return None
    by_label, row, parts = labels.argsort(kind="stable"), row_of_entry(M), []
    local = np.empty(len(labels), np.int64)
    local[by_label] = ranges(0 * sizes, sizes)
    for size in np.unique(sizes).tolist():
        members = by_label[sizes[labels[by_label]] == size].reshape(-1, size)
        own, blocks = sizes[labels[row]] == size, np.zeros((len(members), size, size))
        blocks[labels[members[:, 0]].searchsorted(labels[row[own]]), local[row[own]], local[M.indices[own]]] = M.data[
            own
        ]
        values, vectors = np.linalg.eigh(blocks)
        significant = values > 1e-13 * values[:, -1:]
        if (significant & (values < 1e-5 * values[:, -1:])).any():  # an explicit inverse would lose digits
            return None
        inverses = (vectors * reciprocal(values * significant)[:, None]) @ vectors.mT
        parts.append([part.ravel() for part in np.broadcast_arrays(members[:, :, None], members[:, None], inverses)])
    rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
    return from_entries(rows, columns, entries, M.shape).__matmul__


def _around_dense_columns(A: Sparse, usual_seconds: float) -> Map | None:
    """A solver that factors only A's short columns S, if a few long ones D would fill A A*. Otherwise None."""
    m, counts = A.shape[0], np.bincount(A.indices, minlength=A.shape[1])
    if m <= 500 or counts.max() <= 100:
        return None
    longest = np.argsort(-counts, kind="stable")[: min(m // 4, 4000)]
    left = product_work(counts) - np.cumsum(counts[longest] ** 2.0)
    taken = np.arange(1.0, len(longest) + 1)
    seconds = (
        3 * costs.sparse_pairs(left) + costs.cholesky(taken) + taken * costs.gathers(m + np.cumsum(counts[longest]) / 3)
    )
    if 3 * seconds.min() > usual_seconds + costs.cholesky(min(m, counts.max())) or not deadline.fits(seconds.min()):
        return None
    dense = longest[: seconds.argmin() + 1]
    S, D = take_entries(A, ~np.isin(A.indices, dense)), A[:, dense]
    B = sp.csr_array(S @ S.T)
    if not factor_fits(B, min(m * m / 8, _LARGEST_FACTOR), supernodal=cholesky.is_supernodal()):
        return None
    probe = A @ np.random.default_rng(0).standard_normal(A.shape[1])

    def product(y: Array) -> Array:
        return A @ (A.T @ y)

    def is_accurate(solve: Map) -> bool:
        return norm(product(solve(probe)) - probe) <= 1e-11 * norm(probe)

    # Where every row has a slack, say, the formula needs no help.
    if B.diagonal().min() > 1e-6 and (direct := _updated(B, D, 1e-15)) is not None and is_accurate(direct):
        return direct
    if (shifted := _updated(B, D, _UPDATE_SHIFT)) is None:
        return None

    def refined(r: Array, steps: int = 4) -> Array:
        return conjugate_gradients(product, r, 1e-13 * norm(r), steps, shifted)[0]

    if is_accurate(refined):
        return refined
    # Each small eigenvalue of S S* costs a step. Then a plain factor is better, if there can be one.
    return None if m * m / 2 <= _LARGEST_FACTOR else partial(refined, steps=200)


def _updated(B: Sparse, D: Sparse, shift: float) -> Map | None:
    """A solver for B + δI + D D*, by Woodbury's formula: (B + D D*)⁻¹ = B⁻¹ - B⁻¹ D (I + D* B⁻¹ D)⁻¹ D* B⁻¹."""
    B, Dt = sp.csr_array(B + shift * sp.eye_array(B.shape[0])), D.T.tocsr()
    if B.nnz == B.shape[0]:
        inverse: Map = (1 / B.diagonal()).__mul__
        inner = as_dense(Dt @ rescaled(D, 1 / B.diagonal()))
    else:
        try:
            inverse = cholesky.factor_definite(B)
        except np.linalg.LinAlgError:
            return None
        inner = np.array([Dt @ inverse(np.bincount(Dt.indices[own], Dt.data[own], B.shape[0])) for own in _rows(Dt)])
    factor, failed = lapack.dpotrf(inner + np.eye(len(inner)), lower=True)

    def solve(r: Array) -> Array:
        y = inverse(r)
        return y - inverse(D @ lapack.dpotrs(factor, Dt @ y, lower=True)[0])

    return None if failed else solve


def _rows(A: Sparse) -> Iterator[slice]:
    return map(slice, A.indptr[:-1], A.indptr[1:])


def semidefinite_solver(M: Array | Sparse) -> Map | None:
    """A solver for a PSD matrix and right sides in its range, or None if no factor is affordable."""
    d = reciprocal(np.sqrt(M.diagonal()))
    if sp.issparse(M) and len(d) > 200 and factor_fits(M, min(len(d) ** 2 / 8, _LARGEST_FACTOR)):
        solve = _sparse(rescaled(sp.csr_array(M), d, d))
    elif len(d) ** 2 / 2 <= _LARGEST_FACTOR:
        solve = _dense(as_dense(M) * d * d[:, None])
    else:
        return None
    return lambda r: d * solve(d * r)


def _dense(M: Array) -> Map:
    """Pivoted Cholesky, which stops at the rank and so picks independent rows. The others get a zero multiplier."""
    factor, pivots, rank, _ = lapack.dpstrf(M.T, tol=1e-13 * M.diagonal().max(), lower=True, overwrite_a=True)
    factor, rows = np.asfortranarray(factor[:rank, :rank]), pivots[:rank] - 1

    def solve(r: Array) -> Array:
        y = np.zeros(len(r))
        if rank:
            y[rows] = blas.dtrsv(factor, blas.dtrsv(factor, r[rows], lower=True), lower=True, trans=1)
        return y

    return solve


def _sparse(M: Sparse) -> Map:
    shifted = cholesky.factor_definite(M + _SHIFT * sp.eye_array(M.shape[0]))

    def solve(r: Array) -> Array:
        y = shifted(r)
        return y + shifted(r - M @ y)

    return solve


def _iterative(A: Sparse) -> Map:
    At = A.T.tocsr()

    def solve(r: Array) -> Array:
        return conjugate_gradients(lambda y: A @ (At @ y), r, 1e-11 * norm(r), 2000)[0]

    return solve
