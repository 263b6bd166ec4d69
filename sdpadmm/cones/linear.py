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
        object.__setattr__(self, "size", whole(self.size, f"the size of {type(self).__name__}"))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def width(self) -> int:
        return 1

    @property
    def family(self) -> Hashable:
        return type(self)

    def sizes(self, v: Array) -> Array:
        """Return the absolute values, as each entry is judged on its own scale."""
        return np.abs(v)

    def centre(self) -> Array:
        return np.ones(1)

    def barrier_cost(self, count: int) -> float:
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
        return np.arange(self.size)

    def project(self, v: Array) -> Array:
        return np.maximum(v, 0.0)

    def derivative(self, v: Array) -> Derivative:
        return SparseDerivative(sp.diags_array((v.ravel() > 0) * 1.0, format="csr"))

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        return bool((v >= -allowance).all())

    def barrier(self, x: Array, s: Array) -> Barrier:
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
        return v

    def derivative(self, v: Array) -> Derivative:
        return SparseDerivative(sp.eye_array(v.size, format="csr"))

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return True, as the cone is the whole space. For the dual cone {0}, v must be within its allowance."""
        return not dual or bool((np.abs(v) <= allowance).all())


class _Orthant:
    """The barrier of the non-negative orthant, with the scaling R = √(x / s) and λ = √(x s), entry by entry."""

    def __init__(self, x: Array, s: Array) -> None:
        if not min(x.min(), s.min()) > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self._R, self.scaled_point = np.sqrt(x / s), np.sqrt(x * s)

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        return v * self._R[members, None]

    def unscale(self, v: Array) -> Array:
        return v * self._R

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the corrector's target (μ - dx ds) / λ."""
        return (mu - dx * ds) / self.scaled_point

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        return -float((np.minimum(dx, ds) / self.scaled_point).min(initial=0.0))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> Barrier:
        return _Orthant(x, s)
