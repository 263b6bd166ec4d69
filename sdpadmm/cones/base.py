"""What every cone provides."""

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
        """J d, for a flat vector."""

    def gram(self, A: Sparse) -> Array | Sparse:
        """A J A'."""

    def diagonal(self) -> Array:
        """About J's diagonal, for a preconditioner."""


@dataclass(frozen=True)
class SparseDerivative:
    """J = D + U Diag(weights) U', with D and U sparse."""

    D: Sparse
    U: Sparse = None
    weights: Array | None = None

    def apply(self, d: Array) -> Array:
        return self.D @ d if self.U is None else self.D @ d + self.U @ (self.weights * (self.U.T @ d))

    def gram(self, A: Sparse) -> Array | Sparse:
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
    """The sparse matrix with a stack of square blocks on its diagonal."""
    count, width, _ = blocks.shape
    return sp.bsr_array((blocks, np.arange(count), np.arange(count + 1)), shape=(count * width,) * 2).tocsr()


class Barrier(Protocol):
    """A stack of cones at a pair (x, s) strictly inside, as the interior-point phase sees it.

    Its scaling R takes both to one point: R's = R⁻¹x = λ. Steps are scaled likewise, so that the linearised
    complementarity is dx + ds = (a target) - λ. Each array has a row for each cone.
    """

    scaled_point: Array  # λ

    def scale(self, v: Array, members: slice | Array = ...) -> Array:
        """R'v for some of the cones. v has the shape (cones, vectors, width)."""

    def unscale(self, v: Array) -> Array:
        """R v."""

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """The central point for μ, less the second-order term of a predicted step."""

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """The reciprocal of the longest step that stays inside. It is 0 if there is no limit.

        A `predictor` has dx + ds = -λ.
        """

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> "Barrier":
        """The barrier after a scaled step that leads to (x, s). Raises `LinAlgError` if that is not inside."""


class Cone(ABC):
    """One block of the variable. Only `shape` and the constructor's arguments are public.

    A block is made of one or more elementary cones of `width` packed entries. The methods that do arithmetic take a
    stack, with one elementary cone in each row.
    """

    curved = True  # not polyhedral
    symmetric = True  # self-dual and homogeneous

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the block as users see it."""

    @property
    def dim(self) -> int:
        """The length of the packed block."""
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        return self.dim

    @property
    def family(self) -> Hashable:
        """Blocks of one family share a stack."""
        return self

    def joined(self, blocks: Iterable["Cone"]) -> "Cone":
        """The cone that serves a stack of these blocks of its family."""
        return self

    def pack(self, blocks: Array) -> Array:
        return blocks.reshape(*blocks.shape[: blocks.ndim - len(self.shape)], self.dim)

    def unpack(self, v: Array) -> Array:
        return v.reshape(*v.shape[:-1], *self.shape).copy()

    @property
    def is_complex(self) -> bool:
        return False

    @property
    def matrix_rows(self) -> int:
        """The order of a matrix, however it is stored. It is 0 for any other block."""
        return 0

    @property
    def scale_count(self) -> int:
        """The length of d in `scale_groups`."""
        return self.dim // self.width

    def scale_groups(self) -> tuple[Array, Array]:
        """Indices (i, j) for each packed entry, such that multiplying it by d[i] d[j] keeps the cone for any d > 0."""
        elementary = np.arange(self.dim) // self.width
        return elementary, elementary

    def unsigned(self) -> Array:
        """The entries of a block that are never negative, and add up to its trace. It may have none."""
        return np.zeros(0, int)

    def project(self, v: Array) -> Array:
        """The nearest points of the cone. A cone that is only judged, and never iterated on, needs no such steps."""
        raise TypeError(f"no phase works on {type(self).__name__}")

    def derivative(self, v: Array) -> Derivative:
        """The derivative of the projection."""
        raise TypeError(f"no phase works on {type(self).__name__}")

    def distance(self, v: Array, dual: bool) -> float:
        """The distance of the stack from the cone, or from its dual."""
        return norm((self.project(-v) if dual else v - self.project(v)).ravel())

    def on_face(self, s: Array, null: Any, padded: bool = False) -> Array:
        """A dual slack without its parts outside a face. If `padded`, it is positive there, not zero."""
        raise TypeError(f"{type(self).__name__} has no faces")

    def sizes(self, v: Array) -> Array:
        """For each entry of a point in or near the cone, the size beside which a change in it is small or large."""
        return np.abs(v).max(axis=1, keepdims=True).repeat(self.width, axis=1)

    @abstractmethod
    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Whether the stack lies in the cone, or its dual, if each entry may move by its allowance.

        With negative allowances it must lie inside by that margin, wherever it is not zero.
        """

    def hides(self, v: Array, allowance: Array) -> bool:
        """Whether some entries are so small that `contains` cannot see if they lead out of the cone."""
        return False

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        """For each row, a lower bound on <slack, x> over the x in the cone with at most that trace.

        `rounding` bounds the error in the norm of each row, and `top` any eigenvalue of x.
        """
        return np.full(len(slack), -np.inf)

    def centre(self) -> Array:
        """The point e with x = s = e on the central path at μ = 1, for one elementary cone or for each."""
        raise TypeError(f"{type(self).__name__} has no barrier")

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Raises `LinAlgError` unless the pair is strictly inside."""
        raise TypeError(f"{type(self).__name__} has no barrier")

    def projection_cost(self, count: int) -> float:
        """Modelled seconds for a stack of `count`, as are the next two."""
        return costs.calls(3) + costs.passes(3 * count * self.width)

    def scaling_cost(self, count: Any) -> Any:
        """Of the barrier's `scale`, without the calls."""
        return costs.passes(6 * count * self.width)

    def barrier_cost(self, count: int) -> float:
        """Of all that one interior-point step asks of the barrier."""
        return costs.calls(40) + 30 * self.scaling_cost(count)
