"""The interface that every cone provides: packing, projection, tests of membership, and a barrier."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ..linalg.csr import rescaled
from ..support import costs
from ..support.arrays import Array, Sparse, norm


class Derivative(Protocol):
    """An element J of the generalised Jacobian of a projection. It is symmetric, with eigenvalues in [0, 1]."""

    def apply(self, d: Array) -> Array:
        """Return J d, for a flat vector d."""

    def gram(self, A: Sparse) -> Array | Sparse:
        """Return A J A', as a dense or a sparse matrix."""

    def diagonal(self) -> Array:
        """Return an approximation of J's diagonal, for a preconditioner."""


@dataclass(frozen=True)
class SparseDerivative:
    """A derivative of the form J = D + U Diag(weights) U', with D and U sparse. U may be absent."""

    D: Sparse
    U: Sparse = None
    weights: Array | None = None

    def apply(self, d: Array) -> Array:
        return self.D @ d if self.U is None else self.D @ d + self.U @ (self.weights * (self.U.T @ d))

    def gram(self, A: Sparse) -> Array | Sparse:
        """Return A J A'. It is a dense array if A has several rows with many entries, and otherwise sparse."""
        if self.U is not None:
            AU = (A @ self.U).tocsr()
            A = sp.hstack([A, AU], format="csr")
            AJ = sp.hstack([A[:, : self.D.shape[0]] @ self.D, rescaled(AU, columns=self.weights)], format="csr")
        else:
            AJ = (A @ self.D).tocsr()
        # Rows with many entries go through dense products.
        full = np.diff(A.indptr) > max(0.05 * A.shape[1], 20)
        if full.sum() < 8 or full.sum() * A.shape[1] > 5e7:
            return AJ @ A.T
        out, dense = np.empty((A.shape[0],) * 2), AJ[full].toarray().T
        out[np.ix_(full, full)] = A[full].toarray() @ dense
        out[np.ix_(~full, full)] = across = A[~full] @ dense
        out[np.ix_(full, ~full)], out[np.ix_(~full, ~full)] = across.T, (AJ[~full] @ A[~full].T).toarray()
        return out

    def diagonal(self) -> Array:
        return self.D.diagonal() + (0.0 if self.U is None else self.U.power(2) @ self.weights)


def block_diagonal(blocks: Array) -> Sparse:
    """Return the sparse block-diagonal matrix of a stack of square blocks, of shape (count, width, width)."""
    count, width, _ = blocks.shape
    return sp.bsr_array((blocks, np.arange(count), np.arange(count + 1)), shape=(count * width,) * 2).tocsr()


class Barrier(Protocol):
    """The interior-point scaling of a stack of cones, at a primal and dual pair (x, s) strictly inside them.

    The scaling R takes both to one point: R's = R⁻¹x = λ. Steps are scaled likewise, so that the linearised
    complementarity is dx + ds = (a target) - λ. Each array has a row for each cone.
    """

    scaled_point: Array  # λ = R's = R⁻¹x

    def scale(self, v: Array, members: slice | Array = ...) -> Array:
        """Return R'v for the cones `members` of the stack, by default all. v has the shape (cones, vectors, width)."""

    def unscale(self, v: Array) -> Array:
        """Return R v, where v has a row for each cone. This takes a scaled step dx back to the original variables."""

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the scaled target t of a corrector step, which then has dx + ds = t - λ.

        It is the central point for μ, less the second-order term of the predicted step (dx, ds).
        """

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return the reciprocal of the longest step along the scaled (dx, ds) that stays in the cones, or 0 if all do.

        `predictor` says that dx + ds = -λ, which can save work.
        """

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> "Barrier":
        """Return the barrier after the scaled step (dx, ds), which leads to (x, s).

        Raises `LinAlgError` if that pair is not strictly inside the cones.
        """


class Cone(ABC):
    """The base class of the cones in which a block of the variable can lie.

    Give `Problem` an instance of a subclass for each block, as its argument `cones`. Only `shape` and the constructors'
    arguments are public.

    The other members are for the solver. To them, a block is made of one or more elementary cones of `width` packed
    entries. The methods that do arithmetic take a stack: an array with one elementary cone in each row.

    Example:
        A block's cost, and its part of `result.X`, have the shape of its cone.

        >>> from sdpadmm import cones
        >>> blocks = [cones.PSD(3), cones.NonNegative(2), cones.Exponential(4)]
        >>> all(isinstance(cone, cones.Cone) for cone in blocks)
        True
        >>> [cone.shape for cone in blocks]
        [(3, 3), (2,), (4, 3)]
    """

    curved = True  # not polyhedral
    symmetric = True  # self-dual and homogeneous

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the block as users see it."""

    @property
    def dim(self) -> int:
        """Return the length of the block as a packed vector."""
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        """Return the number of packed entries in one elementary cone."""
        return self.dim

    @property
    def family(self) -> Hashable:
        """Return a key that is equal for blocks whose elementary cones can be processed in one stack."""
        return self

    def joined(self, blocks: Iterable["Cone"]) -> "Cone":
        """Return the cone whose methods serve one stack of all these blocks, which are of its family."""
        return self

    def pack(self, blocks: Array) -> Array:
        """Return blocks of the cone's `shape` as packed vectors of length `dim`. Leading axes are kept."""
        return blocks.reshape(*blocks.shape[: blocks.ndim - len(self.shape)], self.dim)

    def unpack(self, v: Array) -> Array:
        """Return packed vectors as new arrays of the cone's `shape`. Leading axes are kept."""
        return v.reshape(*v.shape[:-1], *self.shape).copy()

    @property
    def is_complex(self) -> bool:
        return False

    @property
    def matrix_rows(self) -> int:
        """Return the order of a matrix block, however it is stored, or 0 for any other block."""
        return 0

    @property
    def scale_count(self) -> int:
        """Return the number of independent scaling factors of a block, which is the length of d in `scale_groups`."""
        return self.dim // self.width

    def scale_groups(self) -> tuple[Array, Array]:
        """Return indices (i, j) for each packed entry, such that scaling by d[i] d[j] > 0 preserves the cone.

        For a matrix they are the entry's row and column. By default both are the number of its elementary cone.
        """
        elementary = np.arange(self.dim) // self.width
        return elementary, elementary

    def unsigned(self) -> Array:
        """Return the packed positions of the entries that are never negative in the cone, and add up to its trace.

        For a matrix that is the diagonal. A cone may have none.
        """
        return np.zeros(0, int)

    def project(self, v: Array) -> Array:
        """Return the projection of each row of the stack v on the cone.

        A cone in which points are only checked, and never iterated on, need not provide it.
        """
        raise TypeError(f"no phase works on {type(self).__name__}")

    def derivative(self, v: Array) -> Derivative:
        """Return an element of the generalised Jacobian of the projection, at the stack v."""
        raise TypeError(f"no phase works on {type(self).__name__}")

    def distance(self, v: Array, dual: bool) -> float:
        """Return the Euclidean distance of the whole stack v from the cone, or from the dual cone if `dual`."""
        return norm((self.project(-v) if dual else v - self.project(v)).ravel())

    def on_face(self, s: Array, null: Any, padded: bool = False) -> Array:
        """Return a dual slack s without its parts outside the face that `null` describes.

        If `padded`, those parts are made positive instead of zero. By default a cone has no faces. Each subclass that
        has them describes a face in its own way.
        """
        raise TypeError(f"{type(self).__name__} has no faces")

    def sizes(self, v: Array) -> Array:
        """Return, for each entry of a point in or near the cone, the scale relative to which a change in it is judged.

        By default that is the largest absolute entry of its elementary cone.
        """
        return np.abs(v).max(axis=1, keepdims=True).repeat(self.width, axis=1)

    @abstractmethod
    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether the stack lies in the cone, or in its dual, if each entry may move by its allowance.

        With negative allowances it must lie inside by that margin, wherever it is not zero.
        """

    def hides(self, v: Array, allowance: Array) -> bool:
        """Return whether some entries are so small that `contains` cannot tell if they lead out of the cone."""
        return False

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        """Return, for each row, a lower bound on <slack, x> over the x in the cone whose trace is at most `traces`.

        `rounding` bounds the norm of the error in each row of `slack`, and `top` bounds any eigenvalue of x. The
        default is -inf.
        """
        return np.full(len(slack), -np.inf)

    def centre(self) -> Array:
        """Return the point e with x = s = e on the central path at μ = 1, for one elementary cone or for each."""
        raise TypeError(f"{type(self).__name__} has no barrier")

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Return the interior-point scaling at x and s. Raises `LinAlgError` unless both are strictly inside."""
        raise TypeError(f"{type(self).__name__} has no barrier")

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to project a stack of `count` elementary cones."""
        return costs.calls(3) + costs.passes(3 * count * self.width)

    def scaling_cost(self, count: float | Array) -> Any:
        """Return the modelled seconds of the barrier's `scale` on `count` vectors, without the calls' overhead."""
        return costs.passes(6 * count * self.width)

    def barrier_cost(self, count: int) -> float:
        """Return the modelled seconds that one interior-point step spends on the barrier of `count` cones."""
        return costs.calls(40) + 30 * self.scaling_cost(count)
