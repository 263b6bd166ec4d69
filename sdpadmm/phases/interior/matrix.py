"""Assembling and factorising the symmetric matrix of an interior-point step, dense or sparse.

The matrix is [M A_f; A_f' -Q], where the Schur complement M is the sum of the contributions in `shares.py`, and A_f
holds the free columns. Dependent rows, and the last steps, make it singular. So each diagonal block gets a small ridge
of its own sign, whose effect iterative refinement removes.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from ...linalg import cholesky, csr
from ...linalg.cg import Map
from ...linalg.dense import cholesky_solve
from ...linalg.fill import Fill
from ...support import costs, threads
from ...support.arrays import Array, reciprocal
from ...support.cached import cached_property
from .form import Form
from .shares import Scattered, Share, Square

_INDEFINITE = 2.5  # factorising a dense indefinite system costs so many times as much as a Cholesky factorisation
SOLVES = 6  # the number of solves with each factorisation that the cost model assumes
_RIDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)  # relative to the diagonal; the least that works is taken
_HOLLOW = 1e-10  # replaces a zero on the diagonal of a sparse system, whose order of pivots is fixed in advance
_HELD = 1e40  # a diagonal entry this large holds its unknown at zero


def dense_factor_cost(definite: int, others: int) -> float:
    """Return the modelled seconds to factorise a dense system with `definite` positive pivots and `others` negative."""
    return costs.cholesky(definite + others) * (_INDEFINITE if others else 1)


def _entries(share: Share) -> tuple[Array, Array, Array | None]:
    """Return the row, the column and the value's index of each upper entry that `share` adds to the Schur complement.

    `share` is the contribution of some cones. The third result indexes its flattened values, and is None if all of them
    are used, in order.
    """
    if isinstance(share, Scattered):
        return *share.places(), None
    i, j = np.triu_indices(len(share.rows))
    return share.rows[i], share.rows[j], i * len(share.rows) + j


def _copy(values: Array, out: Array) -> None:
    """Copy a vector to `out`, in threads if it is long."""
    threads.in_parts(lambda some: np.copyto(out[some], values[some]), len(out), costs.passes(len(out)))


def definite_solver(M: Array, held: Array, ridges: Iterable[float] = _RIDGES) -> Map:
    """Return a solver for a dense PSD matrix M, by a Cholesky factor with the first of the `ridges` that works.

    A ridge is relative to the diagonal. Only M's upper triangle is read, and its diagonal is overwritten. The unknowns
    whose indices are in `held` stay at zero. Raises `LinAlgError` if no ridge works.
    """
    diagonal = np.where(M.diagonal() == 0, 1.0, M.diagonal())
    diagonal[held] *= _HELD
    for ridge in ridges:
        M.reshape(-1)[:: len(M) + 1] = diagonal * (1 + ridge)
        factor, failed = lapack.dpotrf(M.T, lower=True, clean=False)
        if not failed:
            return partial(cholesky_solve, factor)
    raise np.linalg.LinAlgError("the system is not positive definite")


def indefinite_solver(H: Array, B: Array, held: Array) -> Map:
    """Return a solver for the dense matrix [H B'; B 0], with H PSD. The unknowns in `held` stay at zero."""
    weights = reciprocal(np.sqrt(H.diagonal()))
    weights[weights == 0] = 1.0
    weights = np.append(weights, reciprocal(np.abs(B * weights).max(axis=1)))
    weights[held] = 0.0
    K = np.block([[H, B.T], [B, np.zeros((len(B), len(B)))]])
    return _balanced_solver(K, weights, np.repeat([1.0, -1.0], [len(H), len(B)]))


def _balanced_solver(K: Array, weights: Array, signs: Array) -> Map:
    """Return a solver for K, by an LU factorisation of Diag(weights) K Diag(weights) plus a tiny ridge of these signs.

    LU is as fast as LAPACK's symmetric factorisation. K is overwritten, and an unknown with a weight of 0 stays at
    zero.
    """
    K *= weights
    K *= weights[:, None]
    K.flat[:: len(K) + 1] += _RIDGES[0] * signs
    factor, pivots, failed = lapack.dgetrf(K.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the system is singular")
    return lambda r: weights * lapack.dgetrs(factor, pivots, weights * r)[0]


class Matrix:
    """What the dense and the sparse form of [M A_f; A_f' -Q] share: the constant entries, the weights and the ridge.

    `held` lists the unknowns that stay at zero.
    """

    def __init__(self, form: Form, held: Array) -> None:
        """Collect the constant entries of an interior-point step's matrix [M A_f; A_f' -Q], for a standard form.

        M is the Schur complement, A_f has the constraints' columns for the free variables, and Q is the objective's
        quadratic term on those. `held` lists the unknowns that stay at zero.
        """
        self._rows, self._held = len(form.b), held
        self._unknowns = self._rows + form.size - form.conic
        self._signs = np.where(np.arange(self._unknowns) < self._rows, 1.0, -1.0)
        # The entries of A_f and of -Q, on and above the diagonal.
        A, free = form.A, form.A.indices >= form.conic
        self._coupling = csr.row_of_entry(A)[free], A.indices[free] + self._rows - form.conic, A.data[free]
        parts, self._curvature = [self._coupling], np.zeros(self._unknowns - self._rows)
        if form.Q is not None:
            row, self._curvature = csr.row_of_entry(form.Q), form.Q.diagonal()
            upper = row <= form.Q.indices
            parts.append((row[upper] + self._rows, form.Q.indices[upper] + self._rows, -form.Q.data[upper]))
        i, j, self._constants = map(np.concatenate, zip(*parts, strict=True))
        self._i, self._j = i.astype(np.int64), j.astype(np.int64)
        self._floor = 1e-8 * csr.maxima(self._coupling[0], np.abs(self._coupling[2]), self._rows) ** 2
        self._floor[csr.row_lengths(A) == 0] = 1.0
        self.reset()

    def reset(self) -> None:
        """Go back to the smallest ridge, the regularisation added to the diagonal, for a new interior-point run."""
        self._ridge = 0

    def balance(self, diagonal: Array) -> None:
        """Set the `weights` that equilibrate the matrix [M A_f; A_f' -Q], given the diagonal of the Schur complement M.

        A_f has the constraints' columns for the free variables, and Q is the objective's quadratic term on those.
        Scaled by the weights on both sides, M and each free variable's column have a largest entry of about 1. Unknowns
        that are held at zero get 0.
        """
        weights = (diagonal + self._floor) ** -0.5
        if self._unknowns > self._rows:
            row, column, values = self._coupling
            reach = csr.maxima(column - self._rows, np.abs(values) * weights[row], len(self._curvature))
            weights = np.concatenate([weights, reciprocal(np.maximum(reach, np.sqrt(self._curvature)))])
        if self._held.size:
            weights[self._held] = 0.0
        self.weights = weights

    def _ridges(self) -> Iterator[float]:
        """Yield ever larger ridges for the diagonal, from just under the last that worked, and remember the latest."""
        for level in range(max(self._ridge - 1, 0), len(_RIDGES)):
            self._ridge = level
            yield _RIDGES[level]


class DenseMatrix(Matrix):
    """The matrix [M A_f; A_f' -Q] as a dense array. Only the upper triangle of M is assembled."""

    def __init__(self, form: Form, shares: Sequence[Share], held: Array) -> None:
        """Allocate a standard form's dense Schur complement, and find where the cones' contributions go in it.

        `shares` are those contributions, and `held` lists the unknowns that stay at zero.
        """
        super().__init__(form, held)
        self._M = np.empty((self._rows, self._rows))
        self._places = [self._where(share) for share in shares]

    def _where(self, share: Share) -> tuple[Array | slice, Array | None]:
        """Return where some cones' contribution `share` goes in the Schur complement, and which of its values go there.

        The place is a slice if it fills the square on consecutive rows, and otherwise an array of flat indices. The
        values are given by flat indices, or None for all.
        """
        if isinstance(share, Square) and share.rows[-1] - share.rows[0] + 1 == len(share.rows):
            return slice(share.rows[0], share.rows[-1] + 1), None
        i, j, picked = _entries(share)
        return i.astype(np.int64) * self._rows + j, picked

    def factor(self, values: Iterable[Array]) -> Map:
        """Sum the cones' contributions into the Schur complement M, and return a solver for [M A_f; A_f' -Q].

        `values` has an array for each contribution, in the constructor's order. A_f has the constraints' columns for
        the free variables, and Q is the objective's quadratic term on those.
        """
        M = self._M
        M.fill(0.0)
        for (where, picked), part in zip(self._places, values, strict=True):
            if isinstance(where, slice):
                M[where, where] += part
            else:
                np.add.at(M.reshape(-1), where, part if picked is None else part.take(picked))
        return self.factor_whole(M)

    def factor_whole(self, M: Array) -> Map:
        """Factorise [M A_f; A_f' -Q] for an assembled Schur complement M, and return a solver. M may be overwritten.

        A_f has the constraints' columns for the free variables, and Q is the objective's quadratic term on those. With
        no free variables the factorisation is Cholesky's, and otherwise LU.
        """
        self.balance(M.diagonal())
        if not self._unknowns:
            return np.copy
        return self._definite(M) if self._unknowns == self._rows else self._indefinite(M)

    def _definite(self, M: Array) -> Map:
        """Return a Cholesky solver for the Schur complement M, the whole system if there are no free variables."""
        M.reshape(-1)[:: len(M) + 1] += self._floor
        return definite_solver(M, self._held, self._ridges())

    def _indefinite(self, M: Array) -> Map:
        """Build [M A_f; A_f' -Q] from the upper triangle of the Schur complement M, and return an LU solver for it.

        A_f has the free variables' columns, and Q is the objective's quadratic term on them.
        """
        K = np.zeros((self._unknowns, self._unknowns))
        K[: self._rows, : self._rows] = np.where(self._upper, M, M.T)
        K[self._i, self._j] = K[self._j, self._i] = self._constants
        return _balanced_solver(K, self.weights, self._signs)

    @cached_property
    def _upper(self) -> Array:
        """Return the mask of the Schur complement's upper triangle, diagonal included."""
        return np.tri(self._rows, dtype=bool).T.copy()


class SparseMatrix(Matrix):
    """The matrix [M A_f; A_f' -Q] in sparse form. Its pattern is fixed, so the symbolic analysis is done once.

    `borders` is the number of further unknowns, two for each long second-order cone (see `Arrow`).
    """

    def __init__(self, form: Form, shares: Sequence[Share], held: Array, borders: int, fill: Fill) -> None:
        """Fix the sparsity pattern of an interior-point step's matrix, and prepare its repeated LDL' factorisation.

        `shares` are the cones' contributions to the Schur complement, and `held` lists the unknowns that stay at zero.
        `borders` counts further unknowns, two for each second-order cone in low-rank form. `fill` is the symbolic
        analysis.
        """
        super().__init__(form, held)
        order, self._padding = self._unknowns + borders, np.zeros(borders)
        self._signs = np.append(self._signs, np.tile([-1.0, 1.0], borders // 2))
        # The entries are not summed: first comes one for each ridge, then the constants, and then each contribution's.
        parts = [(np.arange(order), np.arange(order), None), (self._i, self._j, None), *map(_entries, shares)]
        i, j = (np.concatenate(side, dtype=np.intc) for side in zip(*(part[:2] for part in parts), strict=True))
        self._values, self._picked = np.zeros(len(i)), [picked for *_, picked in parts[2:]]
        self._added, constants, *self._parts = np.split(self._values, np.cumsum([len(part[0]) for part in parts])[:-1])
        constants[:] = self._constants
        self._diagonal = np.flatnonzero(i == j)[order:]
        self._diagonal_rows = i[self._diagonal]
        self._factor = cholesky.Refactoring(i, j, fill, self._signs, SOLVES)
        self.method = self._factor.method

    def factor(self, values: Iterable[Array]) -> Map:
        """Sum the cones' contributions into the step's sparse matrix, factorise it as LDL', and return a solver for it.

        `values` has an array for each contribution, in the constructor's order. A ridge on the diagonal grows until all
        pivots have the right signs. Raises `LinAlgError` if they never do.
        """
        for own, picked, part in zip(self._parts, self._picked, values, strict=True):
            _copy(part if picked is None else part.take(picked), own)
        diagonal = np.bincount(self._diagonal_rows, self._values[self._diagonal], len(self._added))
        self.balance(diagonal[: self._rows])
        hollow = _HOLLOW * self._signs * (diagonal == 0)
        for ridge in self._ridges():
            self._added[:] = diagonal * ridge + hollow * (ridge / _RIDGES[0]) ** 0.5
            self._added[self._held] = _HELD * self._signs[self._held]
            if (solve := self._factor(self._values)) is not None:
                return lambda r: solve(np.append(r, self._padding))[: len(r)]
        raise np.linalg.LinAlgError("no ridge gives the system the right inertia")
