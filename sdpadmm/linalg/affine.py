"""Projection onto {(x, s): A x = b, G x = s}, where the slack s serves the inequalities.

A sweep projects twice, around its step for the bounds. That step adds a vector d to x; the first projection has to
allow for the d of the sweep before, and `memory` is what it must keep of that.
"""

import copy
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..support import costs, deadline
from ..support.arrays import Array, Sparse, norm, ranked
from . import cholesky
from .cache import FactorCache
from .cg import conjugate_gradients
from .csr import rescaled, row_lengths, stacked
from .fill import Fill, factor_fits, predict_fill, product_work
from .gram import Gram

# The quasi-definite system's corner. It acts as a proximal term on the multiplier, so it leaves no error at a solution.
_CORNER = 1e-6
_FEW_ROWS = 400  # their factor costs about as much as a few sweeps
_MOST_PRODUCTS = 500  # of conjugate gradients in one solve


class Affine(Protocol):
    memory_size: int
    kind: str

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        """Begin projecting r, in place. Its x part becomes Π(r + d) - d for the remembered d; with None, r is Π(r)."""

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        """Complete r, in place, to the projection of the original r + d. Returns the memory of this d."""

    def multipliers(self) -> Array:
        """The y of the last projection's step A*y."""

    def remember(self, d: Array) -> Array:
        """The memory of a given d."""

    def fresh(self) -> "Affine":
        """A copy that shares the factor, and knows nothing of earlier projections."""


class RowSide:
    """Through the Gram matrix of the rows. Its memory is A d."""

    def __init__(self, A: Sparse, G: Sparse, cache: FactorCache) -> None:
        self._equalities, self._size = A.shape
        if G.shape[0]:
            A = sp.block_array([[A, None], [G, -sp.eye_array(G.shape[0])]], format="csr")
        self._gram = Gram(A, cache)
        self.memory_size, self.kind = A.shape[0], self._gram.kind
        used = np.flatnonzero(np.bincount(A.indices, minlength=A.shape[1]))
        # Where few entries are constrained, A*y touches only those.
        self._used = used if 4 * len(used) < A.shape[1] else slice(None)
        self._A, self._At = A, A.T.tocsr()[self._used]
        self._y = np.zeros(A.shape[0])

    def _shortfall(self, r: Array, b: Array) -> Array:
        e = -(self._A @ r)
        e[: self._equalities] += b
        return e

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        e = self._shortfall(r, b)
        self._y = self._gram.solve(e if memory is None else e - memory)
        r[self._used] += self._At @ self._y

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        r[: self._size] += d
        return self.settle(r, b, memory)

    def settle(self, r: Array, b: Array, memory: Array) -> Array:
        """`finish`, for an r that d has been added to already."""
        e = self._shortfall(r, b)
        if e.any():
            step = self._gram.solve(e)
            r[self._used] += self._At @ step
            self._y += step
        return memory - e

    def multipliers(self) -> Array:
        return self._y[: self._equalities]

    def remember(self, d: Array) -> Array:
        return self._A @ np.pad(d, (0, self._A.shape[1] - self._size))

    def fresh(self) -> Affine:
        return copy.copy(self)


class ColumnSide:
    """Through H = I + G*G, which stays sparse when many short inequalities make G G* dense. Its memory is d.

    Without H it iterates. Given the `fill` of a factor, it does so only until that would have paid for itself.
    """

    def __init__(self, A: Sparse, G: Sparse, H: Sparse | None, fill: Fill | None = None) -> None:
        self._A, self._G, self._Gt = A, G, G.T.tocsr()
        self._size = self.memory_size = A.shape[1]
        self._y, self._x = np.zeros(A.shape[0]), np.zeros(self._size)
        self._direct, self.kind, self._fill = False, "iterative", fill
        self._lost = 0.0  # the modelled seconds by which the iterations have cost more than a factor's solves
        if H is not None:
            self._make_factor(H)
        else:
            self._jacobi = (1 + np.bincount(G.indices, G.data**2, self._size)) ** -0.5
            self._scaled = rescaled(A, columns=self._jacobi)
            self._scaled_t, self._gram = self._scaled.T, Gram(self._scaled, FactorCache())

    def _make_factor(self, H: Sparse) -> None:
        corner = -_CORNER * sp.eye_array(self._A.shape[0])
        self._factor = cholesky.factor_quasi_definite(sp.block_array([[H, self._A.T], [self._A, corner]]))
        self._direct, self.kind = True, "quasi-definite"

    def _factor_once_it_pays(self) -> None:
        if self._direct or self._fill is None:
            return
        if self._lost > (seconds := self._fill.seconds(supernodal=False)) and deadline.fits(seconds):
            self._y = self._last()
            self._make_factor(_normal(self._G))

    def _solve(self, target: Array, b: Array, accuracy: float) -> Array:
        """The x with H x - A*y = target and A x = b."""
        if self._direct:
            solution = self._factor(np.concatenate([target, b + _CORNER * self._y]))
            self._y = -solution[self._size :]
            return solution[: self._size]
        # Conjugate gradients within the equalities, in variables scaled by H's diagonal, from the last solution.
        D, A, At, gram = self._jacobi, self._scaled, self._scaled_t, self._gram

        def product(u: Array) -> Array:
            return D * (D * u + self._Gt @ (self._G @ (D * u)))

        def within(u: Array) -> Array:
            return u - At @ gram.solve(A @ u)

        u = self._x / D
        u += At @ gram.solve(b - A @ u)
        residual = within(D * target - product(u))
        floor = max(accuracy, 1e-14 * norm(target))
        step, _, products = conjugate_gradients(lambda p: within(product(p)), residual, floor, _MOST_PRODUCTS)
        u += step
        if self._fill is not None:
            each = costs.calls(20) + costs.sparse_products(2 * (self._G.nnz + A.nnz)) + costs.passes(12 * self._size)
            self._lost += (products + 2) * each - costs.sparse_products(2 * self._fill.entries)
        self._x, self._last = D * u, lambda: gram.solve(A @ (product(u) - D * target))
        return self._x

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        self._factor_once_it_pays()
        x, s = r[: self._size], r[self._size :]
        self._target = x + self._Gt @ s
        if memory is None:
            x[:] = self._solve(self._target, b, accuracy)
            s[:] = self._G @ x
        else:
            np.subtract(self._solve(self._target + memory, b, accuracy), memory, out=x)

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        r[: self._size] = x = self._solve(self._target + d, b, accuracy)
        r[self._size :] = self._G @ x
        return d

    def multipliers(self) -> Array:
        return self._y if self._direct else self._last()

    def remember(self, d: Array) -> Array:
        return d

    def fresh(self) -> Affine:
        return copy.copy(self)  # a projection replaces `_x` and `_y`, and never writes into them


class Restricted:
    """A projection on the few entries that the rows touch. It leaves the others as they are."""

    def __init__(self, inner: Affine, used: Array, size: int, slacks: int) -> None:
        self._inner, self._used, self._size = inner, used, size
        self._places = np.append(used, size + np.arange(slacks))
        self.memory_size, self.kind = inner.memory_size, inner.kind

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        self._part = r[self._places]
        self._inner.start(self._part, b, memory, accuracy)
        r[self._places] = self._part

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        memory = self._inner.finish(self._part, b, d[self._used], memory, accuracy)
        r[: self._size] += d
        r[self._places] = self._part
        return memory

    def remember(self, d: Array) -> Array:
        return self._inner.remember(d[self._used])

    def multipliers(self) -> Array:
        return self._inner.multipliers()

    def fresh(self) -> Affine:
        other = copy.copy(self)
        other._inner = self._inner.fresh()
        return other


def affine_projection(A: Sparse, G: Sparse, cache: FactorCache, *, provisional: bool = False) -> Affine:
    """Factor whichever side is cheap, and iterate when neither is. `provisional` rows may not repay a factor."""
    if not G.shape[0]:
        return RowSide(A, G, cache)
    return cache.get(_for_provisional_rows if provisional else _with_inequalities, A, G).fresh()


def _normal(G: Sparse) -> Sparse:
    return sp.eye_array(G.shape[1]) + G.T @ G


def _for_provisional_rows(A: Sparse, G: Sparse) -> Affine:
    return _with_inequalities(A, G, provisional=True)


def _with_inequalities(A: Sparse, G: Sparse, provisional: bool = False) -> Affine:
    rows = stacked(A, G)
    (m, n), used = rows.shape, ranked(rows.indices)[0]
    if 0 < 2 * len(used) < n:
        return Restricted(_with_inequalities(A[:, used], G[:, used], provisional), used, n, G.shape[0])
    budget = 1e6 + 20.0 * (rows.nnz + n)  # entries of a factor: about what the iterative solves would cost
    row_work, column_work = product_work(np.bincount(rows.indices)), product_work(row_lengths(G)) + n
    sides = sorted([(row_work, True), (column_work, False)])
    if provisional and m > _FEW_ROWS and row_lengths(A).max(initial=0) <= 1:
        sides.sort(key=lambda side: side[1])  # the columns' side can then begin with no factor at all
    for work, by_rows in sides:
        small = (m if by_rows else n) ** 2 / 2 <= budget
        if not (small or work <= 4 * budget) or not deadline.fits(costs.sparse_pairs(work)):
            continue
        if by_rows and (small or factor_fits(rows @ rows.T, budget)):
            return RowSide(A, G, FactorCache())
        if not by_rows:
            system = sp.block_array([[H := _normal(G), A.T], [A, None]])
            if provisional:
                return ColumnSide(A, G, None, predict_fill(system, budget, quick=True))
            if factor_fits(system, budget):
                return ColumnSide(A, G, H)
    return ColumnSide(A, G, None)
