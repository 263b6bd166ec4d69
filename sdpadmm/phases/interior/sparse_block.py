"""The steps on one large matrix block with sparse data, in the direction of Helmberg, Kojima and Monteiro (HKM).

The dual slack S and its step are as sparse as the data, but Nesterov and Todd's scaling would make them dense, and
needs an eigendecomposition. Here complementarity is linearised as dX + H(dS) = T - X instead, where H(V) is the
symmetric part of X V S⁻¹. That takes a sparse product and a solve with the Cholesky factor of S.

H has no cheap square root, so nothing is scaled symmetrically: primal steps stay as they are, and `scale` takes a dual
vector to them by H. That keeps fewer digits, and `Path` changes to the other scaling when they run out.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ...cones import PSD, Cone
from ...linalg import csr, packing
from ...linalg.envelope import Envelope, EnvelopeFactor
from ...linalg.lanczos import extreme_eigenvalues
from ...program import Program
from ...support import costs
from ...support.arrays import Array, Sparse
from ...support.cached import cached_property

LEAST_ORDER = 300  # on a smaller block the other scaling costs little, and it keeps more digits
_FULLEST = 0.1  # with a larger fraction of nonzeros, a sparse product is no quicker than a dense one
_LANCZOS_STEPS = 25  # that estimate the longest step; `moved` refuses one that is too long
_SOLVES, _PRODUCTS, _PASSES = 6, 5, 60  # in one step: with the factor of S, with a sparse matrix, and over a dense one


def suits(cone: Cone, entries: int) -> bool:
    """Return whether a block is large and sparse enough for these steps, if the data involve so many of its entries."""
    return isinstance(cone, PSD) and cone.order >= LEAST_ORDER and entries <= _FULLEST * cone.dim


def saving(cone: Cone, program: Program) -> float:
    """Return a quick estimate of the modelled seconds that these steps save on one of a program's blocks, or 0."""
    if cone.matrix_rows < LEAST_ORDER or program.bounded or program.Q is not None or not suits(cone, program.nonzeros):
        return 0.0
    return cone.barrier_cost(1) - _step_cost(cone.matrix_rows, program.nonzeros)


def _step_cost(order: int, entries: int, envelope: Envelope | None = None) -> float:
    """Return the modelled seconds that a step spends on a block of this order, apart from the Schur complement.

    The data involve so many `entries` of its upper triangle. With no `envelope` of the factor of S, that counts as
    narrow.
    """
    solve = costs.product(order, order, order) / 5 if envelope is None else envelope.solve_cost(order)
    products = costs.dense_products(_PRODUCTS * entries * order + 6 * _LANCZOS_STEPS * order**2)
    return 2 * costs.cholesky(order) + _SOLVES * solve + products + costs.passes(_PASSES * order**2)


class SparseBlock:
    """The pattern of a block's data, with its diagonal, in the order of rows that suits the Cholesky factor of S."""

    def __init__(self, cone: PSD, used: Array) -> None:
        """Order the rows of a block, where the mask `used` marks the packed entries that the data involve."""
        self.order, used = cone.order, used.copy()
        used[cone.unsigned()] = True
        self._entries = np.flatnonzero(used)
        i, j = packing.entry_at(self.order, self._entries)
        self._weights, shape = np.where(i == j, 0.5, 1 / packing.ROOT2), (self.order, self.order)
        self.envelope = Envelope(csr.from_entries([i, j], [j, i], 1.0, shape))
        self.place = self.envelope.order.argsort()
        self._rows, self._columns = self.place[np.array([i, j])], np.array([j, i])
        self.cost = _step_cost(self.order, len(self._entries), self.envelope)

    def holds(self, v: Array) -> bool:
        """Return whether the packed matrix v has no nonzero outside the pattern."""
        return np.count_nonzero(v) == np.count_nonzero(v[self._entries])

    def matrix(self, v: Array) -> Sparse:
        """Return the sparse matrix that v packs, with its rows, but not its columns, in the order of the factor."""
        return csr.from_entries(self._rows, self._columns, v[self._entries] * self._weights, (self.order,) * 2)


class HkmBarrier:
    """The linearisation dX + H(dS) of complementarity at one pair X, S. It has the methods of a `Barrier`.

    A scaled primal step is dX itself. `target` and `reach` take the dual step dS unscaled, as it is sparse.
    """

    def __init__(self, block: SparseBlock, x: Array, s: Array) -> None:
        """Factorise X and S, each given as one packed row. Raises `LinAlgError` unless both are positive definite."""
        self._block, self.scaled_point, self.X = block, x, packing.unpack(x[0], block.order)
        self._L, failed = lapack.dpotrf(self.X.T, lower=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the step left the cone")
        self._S = EnvelopeFactor(block.envelope, block.matrix(s[0])[:, block.envelope.order].toarray())

    @cached_property
    def inverse(self) -> Array:
        """Return S⁻¹ as a dense matrix."""
        return self._S.solve(np.eye(self._block.order)[self._block.envelope.order])[self._block.place]

    def _product(self, v: Array, M: Array) -> Array:
        """Return the symmetric part of S⁻¹ V M in packed form, for the packed sparse V and a dense symmetric M."""
        P = self._S.solve(self._block.matrix(v) @ M)[self._block.place]
        return (packing.pack(P) + packing.pack(P.T)) / 2

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        """Return H(V), the symmetric part of X V S⁻¹, for one packed V in the pattern. `members` is ignored."""
        return self._product(v.ravel(), self.X).reshape(v.shape)

    def unscale(self, v: Array) -> Array:
        """Return v, as primal steps are not scaled."""
        return v

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the corrector's target T: μS⁻¹, less the symmetric part of dX dS S⁻¹ for the predictor's steps."""
        return mu * packing.pack(self.inverse) - self._product(ds[0], packing.unpack(dx[0], self._block.order))

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return an estimate of 1 / t for the longest step t that keeps X + t dX and S + t dS PSD, or 0 if any does.

        It is minus the least eigenvalue of L⁻¹ D L⁻', for each step D and the Cholesky factor L of its iterate, from a
        few Lanczos steps. `predictor` is ignored.
        """
        block = self._block
        dS = block.matrix(ds[0])[:, block.envelope.order]
        return max(0.0, _reach(self._L, packing.unpack(dx[0], block.order)), _reach(self._S.L, dS))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> "HkmBarrier":
        """Return the linearisation at the next iterates x and s. Raises `LinAlgError` if one has left the cone."""
        return HkmBarrier(self._block, x, s)


def _reach(L: Array, D: Array | Sparse) -> float:
    """Return a slightly enlarged estimate of minus the least eigenvalue of L⁻¹ D L⁻', for a lower triangular L."""

    def apply(u: Array) -> Array:
        """Return L⁻¹ D L⁻' u."""
        return blas.dtrsv(L, D @ blas.dtrsv(L, u, lower=True, trans=True), lower=True)

    return -1.01 * extreme_eigenvalues(apply, len(L), _LANCZOS_STEPS)[0]
