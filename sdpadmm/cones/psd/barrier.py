"""The scaling of Nesterov and Todd, for a stack of matrix blocks."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...extensions import kernels
from ...linalg.lanczos import extreme_eigenvalues
from ...support import costs, threads
from ...support.arrays import Array
from ..base import Barrier, Cone
from .matrices import adjoint, cholesky, eigenpairs, eigenvalues

_LANCZOS_FROM = 100  # from this order on, the longest step is only estimated; `moved` refuses one that is too long
_COMPILED_UP_TO = 100  # a block of larger order gains nothing from the compiled kernel, as LAPACK packs it as quickly
_AS_PRODUCTS_UP_TO = 64  # a block with at most so many packed entries is packed by a product with a fixed matrix


class MatrixBarrier:
    """The Nesterov-Todd scaling of PSD blocks: R'SR = R⁻¹XR⁻' = Λ is diagonal, so that W = RR' has WSW = X.

    Each new R comes from `last_R`, and from X and S as `last_R` scaled them. Those matrices stay well conditioned as
    the unscaled X and S become singular.
    """

    def __init__(self, packing: "Packing", last_R: Array | None, X: Array, S: Array) -> None:
        """Compute the Nesterov-Todd scaling R of each primal and dual matrix pair: R'SR = R⁻¹XR⁻' = Λ is diagonal.

        If the previous scaling `last_R` is given, X and S are as it scaled them, and it is multiplied into R. `packing`
        converts between matrices and vectors. Raises `LinAlgError` unless all X and S are positive definite.
        """
        L = cholesky(X)
        squares, V = eigenpairs(adjoint(L) @ S @ L)
        if not min(squares[:, 0].tolist()) > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self._packing, self._pack, self._unpack = packing, packing.pack, packing.unpack
        self._values = values = np.sqrt(squares)
        shrink = values[:, None, :] ** -0.5
        self.R = L @ V * shrink if last_R is None else last_R @ (L @ V * shrink)
        self._R_adjoint = adjoint(self.R)
        self._relative = shrink * shrink.mT  # the entrywise product of D with this is Λ^-½ D Λ^-½
        self.scaled_point = np.zeros((len(X), packing.dim))
        self.scaled_point[:, packing.diagonal] = values

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        """Return R'VR, packed, for each packed matrix V in v, where R is its cone's Nesterov-Todd scaling.

        `members` selects the cones, by default all. v has the shape (selected cones, matrices, packed entries).
        """
        if kernels.ON and len(R := self.R[members]) and R.shape[1] <= _COMPILED_UP_TO:
            adjoints = np.ascontiguousarray(R.conj()).view(float).reshape(len(R), -1)  # each R' by columns
            return _congruences(adjoints, v, R.shape[1], R.dtype.kind == "c")
        M = self._unpack(v)
        count, _, n, _ = M.shape
        right = (M.reshape(count, -1, n) @ self.R[members]).reshape(M.shape)
        return self._pack(self._R_adjoint[members, None] @ right)

    def unscale(self, v: Array) -> Array:
        """Return R V R', packed, for each cone's packed matrix V and Nesterov-Todd scaling R.

        This takes a scaled primal step back to the original variables.
        """
        if kernels.ON and len(R := self.R) > 1 and R.shape[1] <= _COMPILED_UP_TO:
            by_columns = np.ascontiguousarray(R.mT).view(float).reshape(len(R), -1)
            return _congruences(by_columns, v[:, None], R.shape[1], R.dtype.kind == "c")[:, 0]
        return self._pack(self.R @ self._unpack(v) @ self._R_adjoint)

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the target of an interior-point corrector step: the packed T with ΛT + TΛ = 2μI - dX dS - dS dX.

        Λ is the diagonal matrix to which the Nesterov-Todd scaling takes both iterates, and `dx` and `ds` pack the
        scaled predictor step. The corrector's scaled primal and dual parts add up to T - Λ.
        """
        product = self._unpack(dx) @ self._unpack(ds)
        second_order = self._pack((product + adjoint(product)) / (self._values[:, :, None] + self._values[:, None, :]))
        second_order[:, self._packing.diagonal] -= mu / self._values
        return -second_order

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return 1 / t for the longest step t that keeps Λ + t dX and Λ + t dS PSD, or 0 if there is no limit.

        Λ is the diagonal matrix to which the Nesterov-Todd scaling takes both iterates, and `dx` and `ds` pack the
        scaled step. The result is minus the least eigenvalue of Λ^-½ D Λ^-½, over both steps D. For one large real
        block, Lanczos steps estimate that. `predictor` says that dX + dS = -Λ, so that one spectrum gives both.
        """
        steps = [self._unpack(d) * self._relative for d in ((dx,) if predictor else (dx, ds))]
        count, order, _ = steps[0].shape
        if count == 1 and order >= _LANCZOS_FROM and self.R.dtype.kind == "f":
            ranges = [1.01 * np.array(extreme_eigenvalues(D[0].dot, order, 20)) for D in steps]
        else:
            ranges = [eigenvalues(D).ravel().tolist() for D in steps]
        # Relative to Λ, a predictor's two steps add up to -I.
        return float(max(0.0, -min(ranges[0]), 1 + max(ranges[0]) if predictor else -min(ranges[1])))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> Barrier:
        """Return the Nesterov-Todd scaling at the next iterates, after the scaled primal and dual step (dx, ds).

        It is updated from the scaled iterates, which stay well conditioned, so the unscaled new iterates x and s are
        not used. Raises `LinAlgError` if the step leaves the interior of the cone.
        """
        point = self.scaled_point
        return MatrixBarrier(self._packing, self.R, self._unpack(point + dx), self._unpack(point + ds))


def _congruences(R: Array, v: Array, n: int, hermitian: bool) -> Array:
    """Return R V R', packed, for the matrices V of order n that v has for each cone, by the compiled kernel.

    Each row of R has one cone's matrix by columns. Many cones are divided among threads.
    """
    count = min(threads.parts_for(2 * len(v) * v.shape[1] * costs.product(n, n, n) + costs.gathers(v.size)), len(v))
    if count < 2:
        return kernels.spectra.congruences(R, v, n, hermitian)
    parts = list(zip(np.array_split(R, count), np.array_split(v, count), strict=True))
    return np.concatenate(threads.each(lambda part: kernels.spectra.congruences(*part, n, hermitian), parts))


@dataclass(frozen=True)
class Packing:
    """A cone's functions for packing and unpacking, the length of a packed block, and the positions of its diagonal."""

    pack: Callable[[Array], Array]
    unpack: Callable[[Array], Array]
    dim: int
    diagonal: Array


def packing_for(cone: Cone) -> Packing:
    """Return the quickest functions that convert a PSD cone's matrices to packed vectors and back."""
    if cone.dim <= _AS_PRODUCTS_UP_TO:
        return _as_products(cone)
    return Packing(cone.pack, cone.unpack, cone.dim, cone.unsigned())


@functools.cache
def _as_products(cone: Cone) -> Packing:
    """Return functions that convert a PSD cone's matrices to packed vectors and back, by one product each.

    Each product is with a fixed matrix, which is fastest for small blocks.
    """
    basis = cone.unpack(np.eye(cone.dim))
    shape, dtype, to_matrix = cone.shape, basis.dtype, basis.reshape(cone.dim, -1).view(float)
    to_vector = np.ascontiguousarray(to_matrix.T)

    def pack(M: Array) -> Array:
        """Return each symmetric or Hermitian matrix in M as a packed real vector, by a product with a fixed matrix."""
        return (M.reshape(-1, shape[0] ** 2).view(float) @ to_vector).reshape(*M.shape[:-2], -1)

    def unpack(v: Array) -> Array:
        """Return the symmetric or Hermitian matrix of each packed vector in v, by a product with a fixed matrix."""
        return (v.reshape(-1, len(basis)) @ to_matrix).view(dtype).reshape(v.shape[:-1] + shape)

    return Packing(pack, unpack, cone.dim, cone.unsigned())
