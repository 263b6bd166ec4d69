"""Projection Π onto the affine set {(x, s): A x = b, G x = s}, where s holds the slacks of the inequalities.

An ADMM sweep projects twice, before and after its update for the bounds. That update adds a vector d to x. The first
projection has to allow for the d of the sweep before, and `memory` is what it must keep of that d.
"""

import copy
import math
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..extensions import kernels
from ..support import costs, deadline
from ..support.arrays import Array, Sparse, norm, ranked
from . import cholesky
from .cache import FactorCache
from .cg import conjugate_gradients
from .csr import from_entries, rescaled, row_lengths, row_of_entry, stacked, transposed
from .fill import Fill, product_work
from .gram import Gram
from .panel import Multiplier

# The quasi-definite system has minus this on the diagonal of its lower right block. It acts as a proximal term on the
# multiplier, so it leaves no error at a solution.
_CORNER = 1e-6
_FEW_ROWS = 400  # factorising the Gram matrix of so many rows costs about as much as a few sweeps
_MOST_PRODUCTS = 500  # of conjugate gradients in one solve


class Affine(Protocol):
    """A projection Π on {(x, s): A x = b, G x = s}, in two stages. Vectors r hold x, followed by s.

    `start` allows for the last sweep's step d for the bounds, and `finish` for the new one. An iterative solver may
    leave a residual of `accuracy`.
    """

    memory_size: int  # the length of `memory`
    kind: str  # the name of the linear solver, for the display
    seconds: float  # the modelled cost of the solve in one projection

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        """Begin projecting r in place: its x part becomes that of Π(r + d) - d, for the d that `memory` stands for.

        If `memory` is None, r becomes Π(r), and no `finish` is needed.
        """

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        """Turn r, as `start` left it, into Π(r₀ + d) in place, where r₀ is the r that `start` was given.

        Returns the memory of this d, for the next `start`.
        """

    def multipliers(self) -> Array:
        """Return the multipliers y of the equalities in the last projection, whose step included A*y."""

    def remember(self, d: Array) -> Array:
        """Return the `memory` that stands for a given step d."""

    def fresh(self) -> "Affine":
        """Return a copy that shares the factorisation, and knows nothing of earlier projections."""


def shortfall(image: Array, b: Array, memory: Array | None) -> bool:
    """Overwrite `image` with the residual b - image - memory, and return whether any of it is nonzero.

    b is padded with zeros to the length of `image`. A `memory` of None counts as zero.
    """
    np.negative(image, out=image)
    image[: len(b)] += b
    if memory is not None:
        image -= memory
    return bool(image.dot(image))


class RowSide:
    """The affine projection by way of the rows' Gram matrix: Π(r) = r + B*(B B*)⁻¹((b, 0) - B r), B = [A 0; G -I].

    Its memory of a step d is B d. `rival` is the modelled seconds of another method, which a factorisation has to beat.
    """

    def __init__(self, A: Sparse, G: Sparse, cache: FactorCache, rival: float = math.inf) -> None:
        self._equalities, self._size = A.shape
        if G.shape[0]:
            A = sp.block_array([[A, None], [G, -sp.eye_array(G.shape[0])]], format="csr")
        self._gram = Gram(A, cache, rival)
        self.memory_size, self.kind, self.seconds = A.shape[0], self._gram.kind, self._gram.seconds
        self._A = Multiplier(A)
        self._y = np.zeros(A.shape[0])

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        (kernels.passes.shortfall if kernels.ON else shortfall)(e := self._A.times(r), b, memory)
        self._y = self._gram.solve(e)
        self._A.add_transposed_times(self._y, r)

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        r[: self._size] += d
        return self.settle(r, b, memory)

    def settle(self, r: Array, b: Array, memory: Array) -> Array:
        """Do what `finish` does, for an r that d has been added to: project it in place, and return the memory."""
        if (kernels.passes.shortfall if kernels.ON else shortfall)(e := self._A.times(r), b, None):
            step = self._gram.solve(e)
            self._A.add_transposed_times(step, r)
            self._y += step
        return memory - e

    def multipliers(self) -> Array:
        return self._y[: self._equalities]

    def remember(self, d: Array) -> Array:
        return self._A.times(np.pad(d, (0, self._A.shape[1] - self._size)))

    def fresh(self) -> Affine:
        return copy.copy(self)


class ColumnSide:
    """The affine projection by way of H = I + G*G, which stays sparse when many short inequalities make G G* dense.

    Its memory of a step d is d itself. With a `fill` it factorises the quasi-definite system [H A*; A -εI]. With none
    it uses conjugate gradients, until a factor of at most `budget` entries would have paid for itself.
    """

    def __init__(self, A: Sparse, G: Sparse, fill: Fill | None, budget: float = 0.0) -> None:
        self._A, self._rows, self._G = A, G, Multiplier(G)
        self._size = self.memory_size = A.shape[1]
        self._y, self._x = np.zeros(A.shape[0]), np.zeros(self._size)
        self._direct, self.kind, self.seconds = False, "iterative", 0.0
        self._fill, self._budget = fill, budget
        self._iterated, self._solves = 0.0, 0  # the modelled seconds spent on iterative solves, and their number
        if fill is not None:
            self._make_factor(fill)
        else:
            self._counting = _counting_cost(G) if budget else math.inf
            self._jacobi = (1 + np.bincount(G.indices, G.data**2, self._size)) ** -0.5
            scaled = rescaled(A, columns=self._jacobi)
            self._scaled, self._gram = Multiplier(scaled), Gram(scaled, FactorCache())

    def _make_factor(self, fill: Fill) -> None:
        """Factorise the quasi-definite system, whose factor has this size, and use direct solves from here on."""
        signs = np.repeat([1.0, -1.0], [self._size, len(self._y)])
        self._factor = cholesky.solver(_system(self._A, self._rows), fill, signs)
        self._direct, self.kind, self.seconds = True, "quasi-definite", _method(fill).solve

    def _factor_once_it_pays(self) -> None:
        """Switch from conjugate gradients to a factorisation, once they have cost more than that would have.

        The factor's fill is counted only after they have cost more than the count does.
        """
        if self._direct:
            return
        if self._iterated > self._counting:
            self._fill, self._counting = cholesky.affordable(_system(self._A, self._rows), self._budget), math.inf
        if self._fill is not None:
            method = _method(self._fill)
            if self._iterated > method.factor + self._solves * method.solve and deadline.fits(method.factor):
                self._y = self._last()
                self._make_factor(self._fill)

    def _solve(self, target: Array, b: Array, accuracy: float) -> Array:
        """Return the x with H x - A*y = target and A x = b. Conjugate gradients may leave a residual of `accuracy`."""
        if self._direct:
            solution = self._factor(np.concatenate([target, b + _CORNER * self._y]))
            self._y = -solution[self._size :]
            return solution[: self._size]
        # Conjugate gradients within the equalities, in variables scaled by H's diagonal, from the last solution.
        D, A, G, gram = self._jacobi, self._scaled, self._G, self._gram

        def product(u: Array) -> Array:
            """Return D H D u, where the diagonal D scales H to a unit diagonal."""
            G.add_transposed_times(G.times(x := D * u), x)
            return np.multiply(x, D, out=x)

        def within(u: Array) -> Array:
            """Project u in place on the null space of the scaled A, and return it."""
            A.add_transposed_times(gram.solve(-A.times(u)), u)
            return u

        u = self._x / D
        A.add_transposed_times(gram.solve(b - A.times(u)), u)
        residual = within(D * target - product(u))
        floor = max(accuracy, 1e-14 * norm(target))
        step, _, products = conjugate_gradients(lambda p: within(product(p)), residual, floor, _MOST_PRODUCTS)
        u += step
        entries = self._rows.nnz + self._A.nnz
        each = costs.calls(20) + costs.sparse_products(2 * entries) + costs.passes(12 * self._size)
        self._iterated, self._solves = self._iterated + (products + 2) * each, self._solves + 1
        self._x, self._last = D * u, lambda: gram.solve(A.times(product(u) - D * target))
        return self._x

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        self._factor_once_it_pays()
        x, s = r[: self._size], r[self._size :]
        self._target = x.copy()
        self._G.add_transposed_times(s, self._target)
        if memory is None:
            x[:] = self._solve(self._target, b, accuracy)
            s[:] = self._G.times(x)
        else:
            np.subtract(self._solve(self._target + memory, b, accuracy), memory, out=x)

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        r[: self._size] = x = self._solve(self._target + d, b, accuracy)
        r[self._size :] = self._G.times(x)
        return d

    def multipliers(self) -> Array:
        return self._y if self._direct else self._last()

    def remember(self, d: Array) -> Array:
        return d

    def fresh(self) -> Affine:
        return copy.copy(self)  # a projection replaces `_x` and `_y`, and never writes into them


class Restricted:
    """An affine projection that acts only on the few variables, `used`, that the rows involve. It leaves the others."""

    def __init__(self, inner: Affine, used: Array, size: int, slacks: int) -> None:
        self._inner, self._used, self._size = inner, used, size
        self._places = np.append(used, size + np.arange(slacks))
        self.memory_size, self.kind, self.seconds = inner.memory_size, inner.kind, inner.seconds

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
    """Return a projection on {(x, s): A x = b, G x = s}, with its factorisation from the cache if it is there.

    It factorises a system in the rows or one in the columns, whichever is cheap, and iterates when neither is.
    `provisional` says that some rows may soon be gone, and so may not repay a factorisation.
    """
    if not G.shape[0]:
        return RowSide(A, G, cache)
    return cache.get(_for_provisional_rows if provisional else _with_inequalities, A, G).fresh()


def _system(A: Sparse, G: Sparse) -> Sparse:
    """Return the quasi-definite matrix [I + G*G, A*; A, -εI] of `ColumnSide`, with ε = `_CORNER`."""
    (m, n), H, row = A.shape, transposed(G) @ G, row_of_entry(A)
    parts = [
        (row_of_entry(H), H.indices, H.data),
        (n + row, A.indices, A.data),
        (A.indices, n + row, A.data),
        (np.arange(n + m), np.arange(n + m), np.repeat([1.0, -_CORNER], [n, m])),
    ]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return from_entries(rows, columns, values, (n + m, n + m))


def _counting_cost(G: Sparse) -> float:
    """Return the modelled seconds to form G*G and to count the fill of its Cholesky factor."""
    pairs = product_work(row_lengths(G))
    return costs.sparse_pairs(pairs) + costs.counting(pairs, G.shape[1])


def _method(fill: Fill) -> cholesky.Method:
    """Return the quickest way to factorise with this fill, for the solves of a typical ADMM run."""
    return cholesky.method_for(fill, costs.TYPICAL_SWEEPS)


def _for_provisional_rows(A: Sparse, G: Sparse) -> Affine:
    """Return `_with_inequalities` for provisional rows. As a function of its own, it has its own key in the cache."""
    return _with_inequalities(A, G, provisional=True)


def _with_inequalities(A: Sparse, G: Sparse, provisional: bool = False) -> Affine:
    """Choose and build the cheapest affine projection for constraints that include inequalities.

    The choices are a factorisation in the rows, one in the columns, and conjugate gradients in the columns.
    `provisional` rows favour the last. If the rows involve under half of the variables, it works on only those.
    """
    rows = stacked(A, G)
    (m, n), used = rows.shape, ranked(rows.indices)[0]
    if 0 < 2 * len(used) < n:
        return Restricted(_with_inequalities(A[:, used], G[:, used], provisional), used, n, G.shape[0])
    budget = 1e6 + 20.0 * (rows.nnz + n)  # a factor with more entries costs about as much as iterating
    column_work = product_work(row_lengths(G)) + n
    sparse_columns = column_work <= 4 * budget and deadline.fits(costs.sparse_pairs(column_work))
    columns_first = sparse_columns and column_work < product_work(np.bincount(rows.indices))
    if provisional and sparse_columns and (columns_first or (m > _FEW_ROWS and row_lengths(A).max(initial=0) <= 1)):
        return ColumnSide(A, G, None, budget)
    rival = costs.TYPICAL_SWEEPS * costs.sparse_products(2 * budget)
    fill = cholesky.affordable(_system(A, G), budget) if columns_first else None
    if fill is not None:
        rival = _method(fill).factor + costs.TYPICAL_SWEEPS * _method(fill).solve
    if (by_rows := RowSide(A, G, FactorCache(), rival)).kind != "iterative":
        return by_rows
    if provisional:
        return ColumnSide(A, G, None, budget * sparse_columns)
    if sparse_columns and not columns_first:
        fill = cholesky.affordable(_system(A, G), budget)
    return ColumnSide(A, G, fill)
