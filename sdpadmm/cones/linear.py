"""The non-negative orthant and the whole space."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..support import costs
from ..support.arrays import Array, whole
from .base import Barrier, Cone, Derivative, SparseDerivative


@dataclass(frozen=True)
class Linear(Cone):
    """A vector block whose entries do not interact."""

    size: int
    curved = False

    def __post_init__(self) -> None:
        """Store `size` as an int. Raises `InputError` unless it is a whole number of at least 0."""
        object.__setattr__(self, "size", whole(self.size, f"the size of {type(self).__name__}"))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (size,) of the block, which is a vector."""
        return (self.size,)

    @property
    def width(self) -> int:
        """Return 1, the length of each cone in the block: every entry of the vector is a cone of its own."""
        return 1

    @property
    def family(self) -> Hashable:
        """Return the class, as the key by which blocks are batched into one array for projections and the like.

        The entries do not interact, so blocks of one class can be processed together whatever their sizes.
        """
        return type(self)

    def sizes(self, v: Array) -> Array:
        """Return |v|, as the scales against which changes in v's entries are judged. Each entry is its own scale."""
        return np.abs(v)

    def centre(self) -> Array:
        """Return [1], as x = s = 1 is the point of the central path x s = μ at μ = 1, for every entry of the vector."""
        return np.ones(1)

    def barrier_cost(self, count: int) -> float:
        """Return the modelled seconds that one interior-point step spends on the barrier of `count` scalar entries."""
        return costs.calls(10) + costs.passes(40 * count)


class NonNegative(Linear):
    """The cone of vectors with no negative entry.

    Args:
        size: The length of the vector. The block has the shape (size,).

    Raises:
        InputError: If the size is negative or is not a whole number.

    Example:
        This linear program minimises x + 2 y with x + y = 1 and x, y >= 0.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> problem = Problem(np.array([1, 2]), A_eq=[np.ones(2)], b_eq=[1], cones=cones.NonNegative(2))
        >>> round(solve(problem).objective, 4)
        1.0
    """

    def unsigned(self) -> Array:
        """Return the positions of the entries that the cone keeps non-negative, which here are all of them."""
        return np.arange(self.size)

    def project(self, v: Array) -> Array:
        """Return max(v, 0) entry by entry, the projection on the non-negative orthant."""
        return np.maximum(v, 0.0)

    def derivative(self, v: Array) -> Derivative:
        """Return a generalised Jacobian of max(v, 0): the diagonal matrix with 1 where v > 0, and 0 elsewhere."""
        return SparseDerivative(sp.diags_array((v.ravel() > 0) * 1.0, format="csr"))

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether v >= -allowance in every entry. The orthant is self-dual, so `dual` is ignored."""
        return bool((v >= -allowance).all())

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Return the interior-point scaling √(x / s) of primal x and dual s. Raises `LinAlgError` unless x, s > 0."""
        return _Orthant(x, s)


class Free(Linear):
    """The cone of all vectors, for variables with no restriction on their sign.

    Args:
        size: The length of the vector. The block has the shape (size,).

    Raises:
        InputError: If the size is negative or is not a whole number.

    Example:
        The least x with x >= -3 is negative.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> problem = Problem(np.ones(1), A_ineq=[np.ones(1)], b_ineq=[-3], cones=cones.Free(1))
        >>> solve(problem).X.round(3).tolist()
        [-3.0]
    """

    def project(self, v: Array) -> Array:
        """Return v itself, which is its own projection, as this cone is the whole space."""
        return v

    def derivative(self, v: Array) -> Derivative:
        """Return the identity, which is the Jacobian of the projection on the whole space."""
        return SparseDerivative(sp.eye_array(v.size, format="csr"))

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether v lies in this cone, the whole space, which it always does.

        If `dual`, return whether it lies in the dual cone {0}, up to the entrywise tolerances `allowance`.
        """
        return not dual or bool((np.abs(v) <= allowance).all())


class _Orthant:
    """The barrier of the non-negative orthant, with the scaling R = √(x / s) and λ = √(x s), entry by entry."""

    def __init__(self, x: Array, s: Array) -> None:
        """Compute the interior-point scaling R = √(x / s) and the scaled point λ = √(x s), entry by entry.

        x is the primal iterate and s the dual. Raises `LinAlgError` unless both are positive.
        """
        if not min(x.min(), s.min()) > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self._R, self.scaled_point = np.sqrt(x / s), np.sqrt(x * s)

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        """Return v times the interior-point scaling √(x / s) of the entries `members`, by default all.

        v has the shape (selected entries, vectors, 1).
        """
        return v * self._R[members, None]

    def unscale(self, v: Array) -> Array:
        """Return v times the interior-point scaling √(x / s), which takes a scaled primal step back to x's units."""
        return v * self._R

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return (μ - dx ds) / λ, the target of an interior-point corrector step, entry by entry.

        λ = √(x s) is the scaled iterate, and (dx, ds) is the scaled predictor step. The corrector's scaled primal and
        dual parts add up to the target less λ.
        """
        return (mu - dx * ds) / self.scaled_point

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return 1 / t for the longest step t with λ + t dx >= 0 and λ + t ds >= 0, or 0 if there is no limit.

        λ = √(x s) is the scaled interior-point iterate, and (dx, ds) a scaled step. `predictor` is ignored.
        """
        return -float((np.minimum(dx, ds) / self.scaled_point).min(initial=0.0))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> Barrier:
        """Return the interior-point scaling at the next iterates (x, s). The step (dx, ds) to them is not needed."""
        return _Orthant(x, s)
