"""The real and the Hermitian positive semidefinite cone, with the packing of their matrices into vectors."""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...extensions import kernels
from ...linalg import packing
from ...linalg.packing import ROOT2
from ...support import costs
from ...support.arrays import Array, norm, whole
from ...support.cached import cached_property
from ..base import Barrier, Cone, Derivative
from .barrier import MatrixBarrier, packing_for
from .derivative import SpectralDerivative
from .matrices import adjoint, deflate, diagonals, frobenius, negative_eigenvalues, semidefinite_at_any_scale

_MAPPED_UP_TO = 100  # larger real blocks are packed by LAPACK, with no index arrays to keep
_QUICK_SPECTRUM = 12  # up to this order, all eigenvalues cost less than the overhead of a test by Cholesky


@dataclass(frozen=True)
class _Maps:
    """Index arrays that pack and unpack a matrix by one indexed read each, from the real numbers it holds in memory.

    With those numbers as M, the packed vector is M[from_matrix] * weights, and M is v[from_vector] / divisors. i and j
    are the row and the column of each packed entry.
    """

    i: Array
    j: Array
    from_matrix: Array
    weights: Array
    from_vector: Array
    divisors: Array


@functools.lru_cache(128)
def _maps(cone: "Semidefinite") -> _Maps:
    """Return the index arrays and weights that convert a PSD cone's matrices to packed real vectors and back."""
    n, parts = cone.order, cone.parts
    i, j, imaginary = cone.entries(np.arange(cone.dim))
    weights = np.where(i == j, 1.0, ROOT2)
    upper, lower = (i * n + j) * parts + imaginary, (j * n + i) * parts + imaginary
    from_vector, divisors = np.zeros(n * n * parts, int), np.full(n * n * parts, np.inf)
    from_vector[upper] = from_vector[lower] = np.arange(cone.dim)
    divisors[lower] = np.where(imaginary, -weights, weights)
    divisors[upper] = weights
    return _Maps(i, j, upper, weights, from_vector, divisors)


@dataclass(frozen=True)
class Semidefinite(Cone):
    """The base of the real and the Hermitian PSD cone.

    Some methods take `null`, a stack of matrices N with orthonormal columns. They then work on the face {X PSD: X N =
    0}.
    """

    order: int
    dtype: ClassVar[type]
    parts: ClassVar[int]  # real numbers in an entry

    def __post_init__(self) -> None:
        """Store `order` as an int. Raises `InputError` unless it is a whole number of at least 0."""
        object.__setattr__(self, "order", whole(self.order, f"the order of {type(self).__name__}"))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (order, order) of the block, which is a square matrix."""
        return (self.order, self.order)

    @property
    def is_complex(self) -> bool:
        """Return whether the matrices are complex Hermitian, and not real symmetric."""
        return self.parts == 2

    @property
    def matrix_rows(self) -> int:
        """Return the order of the matrix."""
        return self.order

    @property
    def scale_count(self) -> int:
        """Return the order: the number of factors d in a scaling Diag(d) X Diag(d), which preserves the cone."""
        return self.order

    @abstractmethod
    def entries(self, positions: Array) -> tuple[Array, Array, Array]:
        """Return the matrix row and column of each packed position, and whether it holds an imaginary part."""

    @cached_property
    def _maps(self) -> _Maps:
        """Return the index arrays that convert this cone's matrices to packed vectors and back.

        For a small order they are shared by all equal cones. For a large one, only this cone object keeps them.
        """
        return _maps(self) if self.order <= _MAPPED_UP_TO else _maps.__wrapped__(self)

    def __getstate__(self) -> dict[str, int]:
        """Return only the order for pickling, which leaves out the cached index arrays."""
        return {"order": self.order}

    def pack(self, blocks: Array) -> Array:
        """Return each matrix as a real vector of its upper triangle, row by row, with off-diagonal entries times √2.

        For a Hermitian matrix the imaginary parts follow the real ones. Leading axes are kept.
        """
        maps = self._maps
        numbers = np.ascontiguousarray(blocks, self.dtype).view(float)
        return numbers.reshape(*blocks.shape[:-2], len(maps.divisors)).take(maps.from_matrix, axis=-1) * maps.weights

    def unpack(self, v: Array) -> Array:
        """Return the full symmetric or Hermitian matrix of each packed vector in v. Leading axes are kept.

        A packed vector holds the upper triangle with off-diagonal entries times √2, and any imaginary parts last.
        """
        maps = self._maps
        numbers = v.take(maps.from_vector, axis=-1) / maps.divisors
        return numbers.view(self.dtype).reshape(*v.shape[:-1], self.order, self.order)

    def scale_groups(self) -> tuple[Array, Array]:
        """Return the row i and column j of each packed entry, which Diag(d) X Diag(d) multiplies by d[i] d[j]."""
        return self._maps.i, self._maps.j

    def unsigned(self) -> Array:
        """Return the positions of the diagonal in the packed vector. Those entries are never negative in the cone."""
        return packing.diagonal_positions(self.order)

    def _eigenpairs(self, v: Array, null: Array | None) -> tuple[Array, Array]:
        """Return the eigenvalues, ascending, and the eigenvectors of each packed matrix M in v.

        If `null` gives orthonormal columns N for each, they are those of P M P with P = I - NN'. The directions of N
        then come first, with the eigenvalue -1e30, so that a projection on the PSD cone drops them.
        """
        M = self.unpack(v)
        if null is None:
            return np.linalg.eigh(M)
        values, vectors = np.linalg.eigh(deflate(M, null, -1.5 * frobenius(M) - 1e-20))
        values[:, : null.shape[2]] = -1e30
        return values, vectors

    def project(self, v: Array, null: Array | None = None) -> Array:
        """Return the projection of each packed matrix in v on the PSD cone, by zeroing its negative eigenvalues.

        If `null` gives orthonormal columns N for each, the projection is on the face {X PSD: X N = 0}.
        """
        if kernels.ON and null is None and self.order <= _MAPPED_UP_TO:
            return kernels.spectra.project(np.ascontiguousarray(v), self.order, self.is_complex)
        values, vectors = self._eigenpairs(v, null)
        return self.pack((vectors * np.maximum(values, 0.0)[:, None, :]) @ adjoint(vectors))

    def derivative(self, v: Array) -> Derivative:
        """Return a generalised Jacobian of the projection on the PSD cone, at the packed matrices in v's rows."""
        return SpectralDerivative(self, *self._eigenpairs(v, None))

    def distance(self, v: Array, dual: bool) -> float:
        """Return the distance of the packed matrices in v from the PSD cone: the norm of all negative eigenvalues.

        The cone is self-dual, so `dual` is ignored.
        """
        if kernels.ON and self.order <= _QUICK_SPECTRUM:
            values = kernels.spectra.eigenvalues(np.ascontiguousarray(v), self.order, self.is_complex)
            return norm(np.minimum(values.ravel(), 0.0))
        return norm(negative_eigenvalues(self.unpack(v)).ravel())

    def on_face(self, s: Array, null: Array, padded: bool = False) -> Array:
        """Return P S P for each packed S, where P = I - NN' projects out the orthonormal columns N of `null`.

        It has the norm and the nonzero spectrum of V'SV, for an orthonormal basis V of the complement of N. If
        `padded`, a positive multiple of NN' is added.
        """
        S = self.unpack(s)
        return self.pack(deflate(S, null, frobenius(S) / self.order if padded else 0.0))

    def sizes(self, v: Array) -> Array:
        """Return a scale for each entry of the packed matrices X in v: √|X_ii X_jj|, or its own size if larger."""
        roots = np.sqrt(np.abs(v[:, self.unsigned()]))
        return np.maximum(self.outer(roots), np.abs(v))

    def outer(self, d: Array) -> Array:
        """Return d[i] d[j] for each packed entry (i, j), for each row of d."""
        i, j = self.scale_groups()
        return d[:, i] * d[:, j]

    def contains(self, v: Array, allowance: Array, dual: bool, null: Array | None = None) -> bool:
        """Return whether every packed matrix M in `v` is PSD, up to the entrywise tolerances `allowance`.

        Entries within their tolerance count as zero, and each diagonal entry is raised by its tolerance times the
        order. If `null` gives orthonormal columns N, only P M P is tested, with P = I - NN'. Otherwise M is first
        scaled to a unit diagonal, so that the answer does not depend on its scaling. `dual` is ignored.
        """
        M = self.unpack(np.where(np.abs(v) <= allowance, 0.0, v))
        # Errors all along a row can add up, so the diagonal takes as many allowances.
        diagonals(M)[...] += self.order * allowance[:, self.unsigned()]
        if null is None:
            return bool(semidefinite_at_any_scale(M).all())
        return not negative_eigenvalues(deflate(M, null, frobenius(M))).any()

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        """Return a lower bound on <S, X> for each packed S in `slack`, over 0 <= X <= top I with trace X <= `traces`.

        It is a weighted sum of S's negative eigenvalues, each lowered by the eigensolver's error and by `rounding`,
        which bounds the norm of the error in S.
        """
        M = self.unpack(slack)
        margin = rounding + (4 * np.finfo(float).eps * self.order + 1e-14) * frobenius(M)  # the eigensolver's error
        values = negative_eigenvalues(M) - margin[:, None]
        # The worst x puts all the weight that `top` allows on the lowest eigenvalues.
        filled = np.minimum(np.minimum(top, traces)[:, None] * np.arange(self.order + 1), traces[:, None])
        return np.vecdot(values, filled[:, 1:] - filled[:, :-1])

    def centre(self) -> Array:
        """Return the packed identity matrix, as X = S = I is on the central path X S = μI at μ = 1."""
        identity = np.zeros(self.dim)
        identity[self.unsigned()] = 1.0
        return identity

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Return the Nesterov-Todd scaling at the packed primal matrices x and dual matrices s, one in each row.

        Raises `LinAlgError` unless all are positive definite.
        """
        return MatrixBarrier(packing_for(self), None, self.unpack(x), self.unpack(s))

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to project `count` matrices of this order on the PSD cone."""
        calls = 2 + 0.02 * count if kernels.ON else 8 + 0.5 * count
        return costs.calls(calls) + count * (1.5 * self.parts**1.5 * costs.eigh(self.order))

    def scaling_cost(self, count: float | Array) -> Any:
        """Return the modelled seconds to apply the interior-point scaling V -> R'VR to `count` packed matrices."""
        n = self.order
        return count * (2 * self.parts**2 * costs.product(n, n, n) + costs.gathers(40 + 2 * self.parts * n * n))

    def barrier_cost(self, count: int) -> float:
        """Return the modelled seconds that an interior-point step spends on the barrier of `count` such matrices."""
        return costs.calls(30) + 2 * self.projection_cost(count) + 10 * self.scaling_cost(count)


class PSD(Semidefinite):
    """The cone of real symmetric positive semidefinite matrices. It is the default for a real matrix block.

    Args:
        order: The number of rows. The block has the shape (order, order).

    Raises:
        InputError: If the order is negative or is not a whole number.

    Example:
        With trace X = 1, the minimum of <C, X> is the least eigenvalue of C.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> problem = Problem([[2, 1], [1, 2]], A_eq=[np.eye(2)], b_eq=[1], cones=cones.PSD(2))
        >>> solve(problem).X.round(3).tolist()
        [[0.5, -0.5], [-0.5, 0.5]]
    """

    dtype, parts = float, 1

    @property
    def dim(self) -> int:
        """Return n (n + 1) / 2 for the order n: the length of the vector that holds the matrix's upper triangle."""
        return self.order * (self.order + 1) // 2

    def entries(self, positions: Array) -> tuple[Array, Array, Array]:
        """Return the row i and column j >= i for each position in the packed upper triangle, and a mask of False.

        The mask says which positions hold an imaginary part, and a real matrix has none.
        """
        return *packing.entry_at(self.order, positions), np.zeros(len(positions), bool)

    def pack(self, blocks: Array) -> Array:
        """Return each symmetric matrix as a vector: its upper triangle row by row, with off-diagonal entries times √2.

        Leading axes are kept. Large matrices go through LAPACK, which needs no index arrays.
        """
        if self.order <= _MAPPED_UP_TO:
            return super().pack(blocks)
        packed = [packing.pack(block) for block in blocks.reshape(-1, *self.shape)]
        return (packed[0] if len(packed) == 1 else np.array(packed)).reshape(*blocks.shape[:-2], self.dim)

    def unpack(self, v: Array) -> Array:
        """Return the symmetric matrix of each vector that holds an upper triangle, with off-diagonal entries times √2.

        Leading axes are kept. Large matrices go through LAPACK, which needs no index arrays.
        """
        if self.order <= _MAPPED_UP_TO:
            return super().unpack(v)
        blocks = [packing.unpack(row, self.order) for row in v.reshape(-1, self.dim)]
        return (blocks[0] if len(blocks) == 1 else np.array(blocks)).reshape(*v.shape[:-1], *self.shape)

    def scale_groups(self) -> tuple[Array, Array]:
        """Return the row i and column j of each packed entry, which Diag(d) X Diag(d) multiplies by d[i] d[j].

        For a large order they are computed afresh, and not cached.
        """
        if self.order <= _MAPPED_UP_TO:
            return super().scale_groups()
        i, j = np.triu_indices(self.order)
        return i, j

    def outer(self, d: Array) -> Array:
        """Return d[i] d[j] for each entry (i, j) of the packed upper triangle, for each row of d.

        For a large order it uses no index arrays.
        """
        if self.order <= _MAPPED_UP_TO:
            return super().outer(d)
        packed = self.pack(d[:, :, None] * d[:, None, :]) / ROOT2
        packed[:, self.unsigned()] = d * d
        return packed


class Hermitian(Semidefinite):
    """The cone of complex Hermitian positive semidefinite matrices.

    Inside the solver, a block is packed as its real part and then its imaginary part.

    Args:
        order: The number of rows. The block is a complex array of shape (order, order).

    Raises:
        InputError: If the order is negative or is not a whole number.

    Example:
        With trace X = 1, the minimum of <C, X> is the least eigenvalue of C.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> C = np.array([[2, 1j], [-1j, 2]])
        >>> round(solve(Problem(C, A_eq=[np.eye(2)], b_eq=[1], cones=cones.Hermitian(2))).objective, 4)
        1.0
    """

    dtype, parts = complex, 2

    def entries(self, positions: Array) -> tuple[Array, Array, Array]:
        """Return the row i and column j >= i for each packed position, and whether it holds an imaginary part.

        The packed vector has the real parts of the upper triangle, and then the imaginary parts above the diagonal.
        """
        real = packing.packed_size(self.order)
        imaginary = positions >= real
        # The entries above the diagonal are laid out as a whole triangle of one order less.
        i, j = packing.entry_at(self.order - imaginary, positions - real * imaginary)
        return i, j + imaginary, imaginary
