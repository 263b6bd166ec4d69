"""The interface that every cone provides: packing, projection, tests of membership, and a barrier."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ..support import costs
from ..support.arrays import Array, Sparse, norm


class Derivative(Protocol):
    """An element J of the generalised Jacobian of a projection. It is symmetric, with eigenvalues in [0, 1]."""

    def apply(self, d: Array) -> Array:
        """Return J d for a flat vector d, where J is this generalised Jacobian of the projection on a cone."""


@dataclass(frozen=True)
class SparseDerivative:
    """A derivative of the form J = D + U Diag(weights) U', with D and U sparse. U may be absent."""

    D: Sparse
    U: Sparse = None
    weights: Array | None = None

    def apply(self, d: Array) -> Array:
        """Return J d for this Jacobian J = D + U Diag(weights) U' of a cone's projection. Without a U, J is D."""
        return self.D @ d if self.U is None else self.D @ d + self.U @ (self.weights * (self.U.T @ d))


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
        """Return Rᵀv for each cone's interior-point scaling R, for which Rᵀs = R⁻¹x at the primal x and the dual s.

        `members` selects the cones, by default all. v has the shape (selected cones, vectors, entries of a cone).
        """

    def unscale(self, v: Array) -> Array:
        """Return R v, which takes a scaled primal step v, with a row for each cone, back to the original variables.

        R is each cone's interior-point scaling, for which Rᵀs = R⁻¹x at the primal iterate x and the dual iterate s.
        """

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the target t of an interior-point corrector step, whose scaled primal and dual parts add up to t - λ.

        λ is the point to which the scaling takes both the primal and the dual iterate. t is the central point for the
        barrier parameter `mu`, less the second-order term of the scaled predictor step (dx, ds).
        """

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return 1 / t for the longest step t along (dx, ds) that stays in the cones, or 0 if there is no limit.

        dx and ds are the primal and dual directions in the interior-point scaling, which takes both iterates to one
        point λ. `predictor` says that dx + ds = -λ, which can save work.
        """

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> "Barrier":
        """Return the interior-point scaling at the next primal and dual iterates (x, s).

        (dx, ds) is the step that led there, in the present scaling. Raises `LinAlgError` if the new pair is not
        strictly inside the cones.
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
        """Return the number of real entries that this block of the variable takes up in the solver's flat vector."""
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        """Return the length of the vector for one of the equal cones of which this block is the Cartesian product.

        By default the block is a single cone, so this is its whole length `dim`.
        """
        return self.dim

    @property
    def family(self) -> Hashable:
        """Return a key that is equal for blocks whose cones can be processed together, as the rows of one array.

        By default it is the cone itself, so that only equal blocks go together.
        """
        return self

    def joined(self, blocks: Iterable["Cone"]) -> "Cone":
        """Return one cone object whose methods can process all these blocks together, as the rows of one array.

        The blocks are of this cone's kind: they have its `family` key. By default this cone itself serves.
        """
        return self

    def pack(self, blocks: Array) -> Array:
        """Return arrays of the cone's `shape` as the solver's flat real vectors, of length `dim`.

        Leading axes are kept. By default this only reshapes.
        """
        return blocks.reshape(*blocks.shape[: blocks.ndim - len(self.shape)], self.dim)

    def unpack(self, v: Array) -> Array:
        """Return the solver's flat vectors, of length `dim`, as new arrays of the cone's `shape`. Leading axes stay."""
        return v.reshape(*v.shape[:-1], *self.shape).copy()

    @property
    def is_complex(self) -> bool:
        """Return whether the block's entries are complex numbers. By default they are real."""
        return False

    @property
    def matrix_rows(self) -> int:
        """Return the order of a matrix block, however it is stored, or 0 for any other block."""
        return 0

    @property
    def scale_count(self) -> int:
        """Return how many independent positive factors can rescale the block's entries and still preserve the cone.

        By default there is one for each of the cones of which the block is the Cartesian product.
        """
        return self.dim // self.width

    def scale_groups(self) -> tuple[Array, Array]:
        """Return indices (i, j) for each entry of the flat block, such that scaling it by d[i] d[j] preserves the cone.

        That holds for any positive vector d. For a matrix, i and j are the entry's row and column. By default the block
        is a Cartesian product of cones, and both are the number of the one that the entry belongs to.
        """
        elementary = np.arange(self.dim) // self.width
        return elementary, elementary

    def unsigned(self) -> Array:
        """Return the positions, in the block's flat vector, of the non-negative entries that add up to its trace.

        They are non-negative for every point of the cone. For a matrix they are the diagonal. By default there are
        none.
        """
        return np.zeros(0, int)

    def project(self, v: Array) -> Array:
        """Return the Euclidean projection of each row of v on the cone.

        A cone in which points are only checked, and never iterated on, need not provide it. The default raises
        `TypeError`.
        """
        raise TypeError(f"no phase works on {type(self).__name__}")

    def derivative(self, v: Array) -> Derivative:
        """Return an element of the generalised Jacobian of the projection on the cone, with a block for each row of v.

        The default raises `TypeError`, for a cone that has no projection.
        """
        raise TypeError(f"no phase works on {type(self).__name__}")

    def distance(self, v: Array, dual: bool) -> float:
        """Return the root sum of squares of the distances of v's rows from the cone, or from its dual if `dual`."""
        return norm((self.project(-v) if dual else v - self.project(v)).ravel())

    def on_face(self, s: Array, null: Any, padded: bool = False) -> Array:
        """Return each row of the dual slack s projected on the span of a face of the cone.

        `null` describes the face, in a way that each subclass defines: for PSD matrices it holds an N with X N = 0. If
        `padded`, the parts outside the face are made positive instead of zero. The default raises `TypeError`, for a
        cone that is never restricted to a face.
        """
        raise TypeError(f"{type(self).__name__} has no faces")

    def sizes(self, v: Array) -> Array:
        """Return, for each entry of v, the scale relative to which a change in that entry is judged.

        Each row of v is a point in or near the cone. By default the scale is the row's largest absolute entry.
        """
        return np.abs(v).max(axis=1, keepdims=True).repeat(self.width, axis=1)

    @abstractmethod
    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether every row of v lies in the cone, or in its dual if `dual`, up to entrywise tolerances.

        `allowance` holds those tolerances, in v's shape. With negative ones a row must lie inside by that margin,
        wherever it is not zero.
        """

    def hides(self, v: Array, allowance: Array) -> bool:
        """Return whether a row of v could lie outside the cone by too little for the membership test to see.

        That test is `contains`, with the entrywise tolerances `allowance`. It can miss small entries that count only
        through their squares. The default is False.
        """
        return False

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        """Return, for each row s of `slack`, a lower bound on <s, x> over the x in the cone with a trace of at most
        `traces`.

        The eigenvalues of x are also at most `top`. The result holds even if s has an error of norm up to `rounding`.
        This base method returns -inf, which is no bound.
        """
        return np.full(len(slack), -np.inf)

    def centre(self) -> Array:
        """Return the point e for which the primal-dual pair (e, e) is on the barrier's central path at μ = 1.

        If the block is a product of cones, it is one vector for all of them, or a row for each. The default raises
        `TypeError`, for a cone with no barrier.
        """
        raise TypeError(f"{type(self).__name__} has no barrier")

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Return the interior-point scaling at the primal x and the dual s, which have a row for each cone.

        Raises `LinAlgError` unless both are strictly inside. The default raises `TypeError`, for a cone with no
        barrier.
        """
        raise TypeError(f"{type(self).__name__} has no barrier")

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to project `count` points on this cone in one call."""
        return costs.calls(3) + costs.passes(3 * count * self.width)

    def scaling_cost(self, count: float | Array) -> Any:
        """Return the modelled seconds to apply the interior-point scaling to `count` vectors, less call overhead."""
        return costs.passes(6 * count * self.width)

    def barrier_cost(self, count: int) -> float:
        """Return the modelled seconds that one interior-point step spends on the barrier of `count` cones."""
        return costs.calls(40) + 30 * self.scaling_cost(count)
