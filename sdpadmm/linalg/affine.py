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
from .classes import Classes, mostly_ties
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
        """Do the first of an ADMM iteration's two projections Π on {(x, s): A x = b, G x = s}, in place on r = (x, s).

        The x part of r becomes that of Π(r + d) - d. Here d is what the last iteration's update for the bounds added to
        x, and `memory` is the record of it that `finish` or `remember` returned. If `memory` is None, r becomes Π(r),
        and no `finish` is needed. An iterative solver may leave a residual of `accuracy`.
        """

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        """Do the second of an ADMM iteration's two projections Π on {(x, s): A x = b, G x = s}, in place on r = (x, s).

        r, as `start` left it, becomes Π(r₀ + d). Here r₀ is the r that `start` was given, and d is what this
        iteration's update for the bounds adds to x. `memory` is the record of the previous d that `start` was given,
        and the record of the new d is returned. An iterative solver may leave a residual of `accuracy`.
        """

    def multipliers(self) -> Array:
        """Return the Lagrange multipliers y of A x = b in the last projection, whose change of x included A*y."""

    def remember(self, d: Array) -> Array:
        """Return the linear image of a shift d of x that this projection needs in order to allow for that shift.

        An ADMM iteration projects twice on {(x, s): A x = b, G x = s}, and its update for the bounds adds d to x in
        between. When ADMM starts, the result stands in for the previous iteration's d, as the argument `memory` of the
        first projection, `start`.
        """

    def fresh(self) -> "Affine":
        """Return a copy of this affine projection that shares its factorisation, and knows nothing of earlier calls."""


def shortfall(image: Array, b: Array, memory: Array | None) -> bool:
    """Overwrite `image` with the residual b - image - memory, and return whether any of it is nonzero.

    `image` is the constraint matrix times a point, and `memory` the same for a shift of that point, or None for no
    shift. b is padded with zeros to the length of `image`.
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
        """Prepare to project on {(x, s): A x = b, G x = s} by solves with B B*, where B = [A 0; G -I].

        The factorisation may come from `cache`. It has to cost less over a typical run than `rival`, the modelled
        seconds of the caller's alternative, or the solves are iterative.
        """
        self._equalities, self._size = A.shape
        if G.shape[0]:
            A = sp.block_array([[A, None], [G, -sp.eye_array(G.shape[0])]], format="csr")
        self._gram = Gram(A, cache, rival)
        self.memory_size, self.kind, self.seconds = A.shape[0], self._gram.kind, self._gram.seconds
        self._A = Multiplier(A)
        self._y = np.zeros(A.shape[0])

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        """Replace r = (x, s) by Π(r + d) - d in place, where Π projects on B r = (b, 0), with B = [A 0; G -I].

        This is the first of an ADMM iteration's two projections. d is what the last update for the bounds added to x,
        and is given as `memory` = B d, or None for d = 0. `accuracy` is ignored.
        """
        (kernels.passes.shortfall if kernels.ON else shortfall)(e := self._A.times(r), b, memory)
        self._y = self._gram.solve(e)
        self._A.add_transposed_times(self._y, r)

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        """Add d to the x part of r = (x, s), project r in place on B r = (b, 0) with B = [A 0; G -I], and return B d.

        This is the second of an ADMM iteration's two projections, and d is the iteration's update for the bounds. r
        must be the result of the first projection, `start`. `memory` is the previous iteration's B d, which `start` was
        given too. `accuracy` is ignored.
        """
        r[: self._size] += d
        return self.settle(r, b, memory)

    def settle(self, r: Array, b: Array, memory: Array) -> Array:
        """Project r = (x, s) in place on B r = (b, 0), with B = [A 0; G -I], and return B d.

        r is the result of an ADMM iteration's first projection, `start`, plus the update d for the bounds. `memory` is
        the previous B d, which `start` was given, so the new one follows from the residual with no further product.
        """
        if (kernels.passes.shortfall if kernels.ON else shortfall)(e := self._A.times(r), b, None):
            step = self._gram.solve(e)
            self._A.add_transposed_times(step, r)
            self._y += step
        return memory - e

    def multipliers(self) -> Array:
        """Return the Lagrange multipliers of the equalities A x = b in the last projection."""
        return self._y[: self._equalities]

    def remember(self, d: Array) -> Array:
        """Return (A d, G d), which is all that the projection on {(x, s): A x = b, G x = s} needs of a shift d of x.

        d is what ADMM's update for the bounds adds to x. Given the result as its argument `memory`, the method `start`
        projects (x + d, s) in place of (x, s), and then subtracts d again.
        """
        return self._A.times(np.pad(d, (0, self._A.shape[1] - self._size)))

    def fresh(self) -> Affine:
        """Return a shallow copy of this projection for another solve. It shares the factorisation."""
        return copy.copy(self)


class ColumnSide:
    """The affine projection by way of H = I + G*G, which stays sparse when many short inequalities make G G* dense.

    Its memory of a step d is d itself. With a `fill` it factorises the quasi-definite system [H A*; A -εI]. With none
    it uses conjugate gradients, until a factor of at most `budget` entries would have paid for itself.
    """

    def __init__(self, A: Sparse, G: Sparse, fill: Fill | None, budget: float = 0.0) -> None:
        """Prepare to project on {(x, s): A x = b, G x = s} by solves with H = I + G*G under the equalities.

        Given `fill`, the symbolic analysis of [H A*; A -εI], it factorises that matrix now. With None it uses conjugate
        gradients, until a factor of at most `budget` entries would have paid for itself.
        """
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
        """Factorise the projection's quasi-definite system [I + G*G, A*; A, -εI], and solve directly from here on.

        `fill` is that matrix's symbolic analysis.
        """
        signs = np.repeat([1.0, -1.0], [self._size, len(self._y)])
        self._factor = cholesky.solver(_system(self._A, self._rows), fill, signs)
        self._direct, self.kind, self.seconds = True, "quasi-definite", _method(fill).solve

    def _factor_once_it_pays(self) -> None:
        """Switch the projection from conjugate gradients to a factorisation, if that would have been cheaper so far.

        The symbolic analysis that prices the factorisation is itself put off until conjugate gradients have cost more
        than the analysis does. Nothing is factorised if the factor is too large, or would not be ready by the deadline.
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
        """Solve (I + G*G) x - A*y = target and A x = b approximately. Return x, and keep what gives the multipliers y.

        If the system is factorised, a small proximal term leaves A x - b = ε (y₀ - y), where y₀ is the previous y and ε
        is `_CORNER`. Otherwise conjugate gradients run until the residual is `accuracy`, or for `_MOST_PRODUCTS` steps.
        """
        if self._direct:
            solution = self._factor(np.concatenate([target, b + _CORNER * self._y]))
            self._y = -solution[self._size :]
            return solution[: self._size]
        # Conjugate gradients within the equalities, in variables scaled by H's diagonal, from the last solution.
        D, A, G, gram = self._jacobi, self._scaled, self._G, self._gram

        def product(u: Array) -> Array:
            """Return D H D u, where H = I + G*G, and the diagonal matrix D scales H to a unit diagonal."""
            G.add_transposed_times(G.times(x := D * u), x)
            return np.multiply(x, D, out=x)

        def within(u: Array) -> Array:
            """Project u in place on the null space of the column-scaled equality matrix, and return it."""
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
        """Do the first of an ADMM iteration's two projections Π on {(x, s): A x = b, G x = s}, in place on r = (x, s).

        `memory` is the vector d that the last update for the bounds added to x. Then x becomes that of Π(r + d) - d,
        and s is left alone. If it is None, r becomes Π(r). Conjugate gradients may leave a residual of `accuracy`, and
        are first replaced by a factorisation if that now pays.
        """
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
        """Overwrite r with the projection of r₀ + (d, 0) on {(x, s): A x = b, G x = s}, and return d.

        This is the second of an ADMM iteration's two projections. r₀ is the vector that the first, `start`, was given,
        and d is the update for the bounds. `memory`, the previous d, is not needed. Conjugate gradients may leave a
        residual of `accuracy`.
        """
        r[: self._size] = x = self._solve(self._target + d, b, accuracy)
        r[self._size :] = self._G.times(x)
        return d

    def multipliers(self) -> Array:
        """Return the Lagrange multipliers of A x = b in the last projection. If it iterated, that takes a solve."""
        return self._y if self._direct else self._last()

    def remember(self, d: Array) -> Array:
        """Return the shift d of x unchanged, as this projection on {(x, s): A x = b, G x = s} needs all of it.

        d is what ADMM's update for the bounds adds to x. Given the result as its argument `memory`, the method `start`
        projects (x + d, s) in place of (x, s), and then subtracts d again.
        """
        return d

    def fresh(self) -> Affine:
        """Return a shallow copy of this projection for another solve. It shares any factorisation."""
        return copy.copy(self)  # a projection replaces `_x` and `_y`, and never writes into them


class ByClasses:
    """The projection on equalities that mostly tie two entries: a weighted average over each class of entries.

    With B the classes' orthonormal basis and E the other rows on them, it is x₀ + B P B'r, where P projects on the null
    space of E. Its memory of a step d is d itself.
    """

    kind = "classes"

    def __init__(self, A: Sparse, classes: Classes, cache: FactorCache) -> None:
        """Prepare to project on A x = b, given the `classes` of A. `cache` may hold the solver for A A*."""
        self._A, self._B, self._E = A, Multiplier(classes.basis), Multiplier(classes.E)
        self._of_all, self._of_others = Gram(A, cache), Gram(classes.E, FactorCache())
        self.memory_size, self.seconds = A.shape[1], self._of_others.seconds
        self._b: Array | None = None

    def _project(self, r: Array, b: Array) -> Array:
        """Return the projection of r on A x = b, and keep r for the multipliers."""
        if b is not self._b:
            self._b, self._x0 = b, self._A.T @ self._of_all.solve(b)
        self._r, t = r, self._B.transposed_times(r)
        self._E.add_transposed_times(self._of_others.solve(-self._E.times(t)), t)
        x = self._B.times(t)
        return np.add(x, self._x0, out=x)

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        """Replace r by Π(r + d) - d in place, where Π projects on A x = b. `memory` is d, or None for d = 0."""
        self._given = r.copy()
        r[:] = self._project(self._given, b) if memory is None else self._project(r + memory, b) - memory

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        """Overwrite r with the projection of r₀ + d, where r₀ is the vector that `start` was given, and return d."""
        r[:] = self._project(self._given + d, b)
        return d

    def multipliers(self) -> Array:
        """Return the Lagrange multipliers of A x = b in the last projection, which takes a solve with A A*."""
        return self._of_all.solve(self._b - self._A @ self._r)

    def remember(self, d: Array) -> Array:
        """Return the shift d of x unchanged, as this projection needs all of it."""
        return d

    def fresh(self) -> Affine:
        """Return a shallow copy of this projection for another solve. It shares the classes and the factorisation."""
        return copy.copy(self)


class Restricted:
    """An affine projection that acts only on the few variables, `used`, that the rows involve. It leaves the others."""

    def __init__(self, inner: Affine, used: Array, size: int, slacks: int) -> None:
        """Extend `inner`, an affine projection on the variables `used` and the slacks, to vectors (x, s) in full.

        x has `size` entries, and s holds the slacks of `slacks` inequalities. The constraints involve no other
        variables.
        """
        self._inner, self._used, self._size = inner, used, size
        self._places = np.append(used, size + np.arange(slacks))
        self.memory_size, self.kind, self.seconds = inner.memory_size, inner.kind, inner.seconds

    def start(self, r: Array, b: Array, memory: Array | None, accuracy: float) -> None:
        """Do the first of an ADMM iteration's two projections on {(x, s): A x = b, G x = s}, in place on r = (x, s).

        Only s and the entries of x that the constraints involve go to the inner projection, and the rest stay. It is
        also passed `memory`, its record of the last shift of x for the bounds, and the allowed residual `accuracy`.
        """
        self._part = r[self._places]
        self._inner.start(self._part, b, memory, accuracy)
        r[self._places] = self._part

    def finish(self, r: Array, b: Array, d: Array, memory: Array, accuracy: float) -> Array:
        """Do the second of an ADMM iteration's two projections on {(x, s): A x = b, G x = s}, in place on r = (x, s).

        d is what the iteration's update for the bounds adds to x. Entries of x that no constraint involves just have d
        added. The rest go to the wrapped projection, with the allowed residual `accuracy`. That projection keeps a
        linear image of each d: `memory` is the previous iteration's image, and the new one is returned.
        """
        memory = self._inner.finish(self._part, b, d[self._used], memory, accuracy)
        r[: self._size] += d
        r[self._places] = self._part
        return memory

    def remember(self, d: Array) -> Array:
        """Return what the wrapped projection on {(x, s): A x = b, G x = s} needs in order to allow for a shift d of x.

        d is what ADMM's update for the bounds adds to x. Only its entries that A or G involve are passed on. Given the
        result as its argument `memory`, the method `start` projects (x + d, s) in place of (x, s), and then subtracts d
        again.
        """
        return self._inner.remember(d[self._used])

    def multipliers(self) -> Array:
        """Return the Lagrange multipliers of the equalities A x = b in the last projection."""
        return self._inner.multipliers()

    def fresh(self) -> Affine:
        """Return a copy of this affine projection for another solve. It shares the factorisation, but no state."""
        other = copy.copy(self)
        other._inner = self._inner.fresh()
        return other


def affine_projection(A: Sparse, G: Sparse, cache: FactorCache, *, provisional: bool = False) -> Affine:
    """Return a projection on {(x, s): A x = b, G x = s}, with its factorisation from the cache if it is there.

    It factorises a system in the rows or one in the columns, whichever is cheap, and iterates when neither is.
    `provisional` says that some rows may soon be gone, and so may not repay a factorisation.
    """
    if not G.shape[0]:
        by_classes = cache.remember("classes", (A,), lambda: _by_classes(A, cache)) if mostly_ties(A) else None
        return RowSide(A, G, cache) if by_classes is None else by_classes.fresh()
    return cache.get(_for_provisional_rows if provisional else _with_inequalities, A, G).fresh()


def _by_classes(A: Sparse, cache: FactorCache) -> Affine | None:
    """Return the projection on A x = b by classes, or None if the ties are too badly scaled for that."""
    return ByClasses(A, classes, cache) if (classes := Classes(A)).sound else None


def _system(A: Sparse, G: Sparse) -> Sparse:
    """Return the quasi-definite matrix [I + G*G, A*; A, -εI] for projecting on {(x, s): A x = b, G x = s}.

    ε is the small constant `_CORNER`.
    """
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
    """Return the quickest sparse factorisation method, with its costs, for the many solves of a typical ADMM run.

    `fill` is the matrix's symbolic analysis, which gives the size of the factor.
    """
    return cholesky.method_for(fill, costs.TYPICAL_SWEEPS)


def _for_provisional_rows(A: Sparse, G: Sparse) -> Affine:
    """Return a projection on {(x, s): A x = b, G x = s}, for rows that may be dropped before a factorisation pays.

    This is `_with_inequalities` with `provisional=True`. It is a separate function because the cache of factorisations
    uses the function as part of its key.
    """
    return _with_inequalities(A, G, provisional=True)


def _with_inequalities(A: Sparse, G: Sparse, provisional: bool = False) -> Affine:
    """Choose and build the cheapest projection on {(x, s): A x = b, G x = s}, where s holds the inequalities' slacks.

    It factorises the Gram matrix of the rows, or a system with I + G*G in the columns, or uses conjugate gradients on
    the latter. `provisional` says that some rows may soon be dropped, which favours conjugate gradients. If the rows
    involve under half of the variables, it works on only those.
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
