"""Terms with a cheap proximal map."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..cones import Cone
from ..program.blocks import unpack_rows
from ..program.layout import Layout
from ..program.projection import Projection
from ..support import arrays
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.labels import matching


class Term(ABC):
    """A closed convex function p of a vector, with a cheap proximal map.

    A constraint counts as 0 in `value`, even where it is violated, as the KKT residual measures that.
    """

    size: int | None = None  # the length of the vector, where the term fixes it

    @abstractmethod
    def prox(self, v: Array, t: float) -> Array:
        """Return the proximal map of this convex function p at v: the x that minimises p(x) + ‖x - v‖² / (2t)."""

    def value(self, x: Array) -> float:
        """Return this convex function's value at x. The default, 0, is for a constraint, even where x violates it."""
        return 0.0

    def _entrywise(self, value: Any, name: str, *, infinite: bool = False) -> Array:
        """Return a caller's parameter, one number or a vector with one for each variable, as a checked array.

        A vector fixes the number of variables, `size`, or has to match it. Infinite entries are allowed only with
        `infinite`. `name` is the parameter's name in error messages.
        """
        array = arrays.dense(value, name, infinite=infinite)
        if array.ndim:
            array = arrays.vector(array.ravel(), name, self.size, infinite=infinite)
            self.size = len(array)
        return array


def check_term(term: Any, name: str, size: int | None = None) -> Term:
    """Return a caller's `term`, after checking that it is a `Term`, which is a convex function with a proximal map.

    If `size` is given, it must accept vectors of that length. `name` is the argument's name in error messages.
    """
    if not isinstance(term, Term):
        raise InputError(f"{name} must be a term such as L1() or Prox(function), not {type(term).__name__}")
    if size is not None and term.size not in (None, size):
        raise InputError(f"{name} is a function of {term.size} entries, but its vector has {size}")
    return term


class L1(Term):
    """The weighted ℓ1 norm, Σ weight_j abs(x_j).

    Args:
        weight: A number, or a vector of shape (n,). It must not be negative. The default is 1.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The proximal map is soft thresholding.

        >>> import numpy as np
        >>> from sdpadmm.composite import L1
        >>> L1(2.0).prox(np.array([5.0, -3.0, 1.0]), 1.0).tolist()
        [3.0, -1.0, 0.0]
    """

    def __init__(self, weight: VectorLike = 1.0) -> None:
        """Check and store the non-negative weights of Σ weight_j |x_j|: a vector, or one number for all entries."""
        self._weight = self._entrywise(weight, "the weight of L1")
        if (self._weight < 0).any():
            raise InputError("the weight of L1 must not be negative")

    def prox(self, v: Array, t: float) -> Array:
        """Return v with each entry shrunk towards 0 by t times its weight, which is soft thresholding."""
        return v - np.clip(v, -t * self._weight, t * self._weight)

    def value(self, x: Array) -> float:
        """Return the weighted ℓ1 norm Σ weight_j |x_j|."""
        return float((self._weight * np.abs(x)).sum())


class Box(Term):
    """The constraint lower <= x <= upper.

    Args:
        lower: A number, or a vector of shape (n,). The default is -inf.
        upper: A number, or a vector of shape (n,). The default is inf.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The proximal map is the projection on the box.

        >>> import numpy as np
        >>> from sdpadmm.composite import Box
        >>> Box(0, [1, 5]).prox(np.array([3.0, 3.0]), 1.0).tolist()
        [1.0, 3.0]
    """

    @matching(lower="x", upper="x")
    def __init__(self, lower: VectorLike = -np.inf, upper: VectorLike = np.inf) -> None:
        """Check and store the bounds of lower <= x <= upper. Each is a number or a vector, and may be infinite."""
        self._lower = self._entrywise(lower, "lower of Box", infinite=True)
        self._upper = self._entrywise(upper, "upper of Box", infinite=True)
        if (self._lower > self._upper).any():
            raise InputError("lower of Box is greater than upper")

    def prox(self, v: Array, t: float) -> Array:
        """Return the projection of v on the box, whatever t is."""
        return np.minimum(np.maximum(v, self._lower), self._upper)


class InCone(Term):
    """The constraint that x lies in a product of cones, or in its dual. A PSD block is its n² entries, row by row.

    Args:
        cones: A real cone, or a list of them for consecutive parts of x.
        dual: Whether to take the dual cone. The default is False.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The proximal map is the projection on the cone. Here it removes the eigenvalue -1 of [[1, 2], [2, 1]].

        >>> import numpy as np
        >>> from sdpadmm import cones
        >>> from sdpadmm.composite import InCone
        >>> InCone(cones.PSD(2)).prox(np.array([1.0, 2.0, 2.0, 1.0]), 1.0).round(3).tolist()
        [1.5, 1.5, 1.5, 1.5]
    """

    def __init__(self, cones: Cone | Sequence[Cone], *, dual: bool = False) -> None:
        """Set up the constraint that a vector lies in the product of these real cones, or with `dual` in its dual cone.

        The cones take consecutive parts of the vector, and a PSD matrix takes all its n² entries, row by row.
        """
        listed = [cones] if isinstance(cones, Cone) else cones
        if not isinstance(listed, list | tuple) or not all(isinstance(cone, Cone) for cone in listed):
            raise InputError(f"cones must be a list such as [PSD(3), NonNegative(2)], not {cones!r}")
        layout = Layout(listed)
        self._packing = unpack_rows(sp.eye_array(layout.size), layout)
        self._projection, self._dual = Projection(layout.groups), dual
        if self._packing.dtype.kind == "c":
            raise InputError("InCone takes real cones only")
        self.size = self._packing.shape[1]

    def prox(self, v: Array, t: float) -> Array:
        """Return the projection P(v) on the cone, or v + P(-v) for the dual cone, whatever t is."""
        packed = self._packing @ (-v if self._dual else v)
        nearest = np.empty_like(packed)
        self._projection(packed, nearest)
        return self._packing.T @ nearest + (v if self._dual else 0.0)


class Nuclear(Term):
    """A weight times the nuclear norm, which is the sum of the singular values, of x read row by row as a matrix.

    Args:
        shape: The shape (m, n) of the matrix. The vector x has m n entries.
        weight: A number that is not negative. The default is 1.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm.composite import Nuclear
        >>> round(Nuclear((2, 2)).value(np.diag([3.0, -4.0]).ravel()), 9)
        7.0
    """

    def __init__(self, shape: tuple[int, int], weight: float = 1.0) -> None:
        """Set up `weight` times the nuclear norm of a vector that is read, row by row, as a matrix of this shape."""
        self._shape = tuple(arrays.whole(n, "the shape of Nuclear", 1) for n in arrays.vector(shape, "shape", 2))
        self._weight, self.size = arrays.number(weight, "the weight of Nuclear", least=0), int(np.prod(self._shape))

    def prox(self, v: Array, t: float) -> Array:
        """Return the proximal map of the weighted nuclear norm at v, a matrix flattened row by row.

        It shrinks the singular values towards 0 by t times the weight.
        """
        U, values, Vt = np.linalg.svd(v.reshape(self._shape), full_matrices=False)
        rank = np.count_nonzero(values > t * self._weight)
        return ((U[:, :rank] * (values[:rank] - t * self._weight)) @ Vt[:rank]).ravel()

    def value(self, x: Array) -> float:
        """Return the weight times the sum of the singular values of x, read row by row as a matrix."""
        return self._weight * float(np.linalg.svd(x.reshape(self._shape), compute_uv=False).sum())


class Huber(Term):
    """Huber's loss Σ h(x_j), where h(r) is r² / 2 up to abs(r) = delta, and delta (abs(r) - delta / 2) beyond.

    Args:
        delta: A positive number. The default is 1.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm.composite import Huber
        >>> Huber(1.0).value(np.array([0.5, 3.0]))  # 0.125 + 2.5
        2.625
    """

    def __init__(self, delta: float = 1.0) -> None:
        """Check and store the positive `delta`, at which Huber's loss turns from quadratic to linear."""
        self._delta = arrays.number(delta, "delta", above=0)

    def prox(self, v: Array, t: float) -> Array:
        """Return the proximal map of Huber's loss with threshold δ and step t: v - t clip(v / (1 + t), -δ, δ)."""
        return v - t * np.clip(v / (1 + t), -self._delta, self._delta)

    def value(self, x: Array) -> float:
        """Return Huber's loss of x: the sum of x_j² / 2 where |x_j| <= δ, and of δ (|x_j| - δ / 2) elsewhere."""
        slope = np.clip(x, -self._delta, self._delta)
        return float(slope.dot(x - slope / 2))


class Support(Term):
    """The convex conjugate of a term p, which is sup <x, u> - p(u) over u.

    For a `Box` or an `InCone`, that is the support function of its set.

    Args:
        term: Any term with a proximal map.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The support function of the box [-1, 1]ⁿ is the ℓ1 norm.

        >>> import numpy as np
        >>> from sdpadmm.composite import Box, Support
        >>> Support(Box(-1, 1)).value(np.array([3.0, -4.0]))
        7.0
    """

    def __init__(self, term: Term) -> None:
        """Set up the convex conjugate of the function `term`. For a set's indicator, it is the support function."""
        self._term = check_term(term, "the argument of Support")
        self.size = term.size

    def prox(self, v: Array, t: float) -> Array:
        """Return the proximal map, at v with the step t, of the conjugate of the wrapped convex function p.

        By Moreau's identity it is v - t prox_{p/t}(v / t).
        """
        return v - t * self._term.prox(v / t, 1 / t)

    def value(self, x: Array) -> float:
        """Return about sup <x, u> - p(u) over u, the conjugate of the wrapped convex function p at x.

        Where that is infinite, the result is only large.
        """
        # A long proximal step from 0 finds the u that maximises <x, u> - p(u).
        step = 1e8 / max(arrays.norm(x), 1e-8)
        u = self._term.prox(step * x, step)
        return float(x.dot(u)) - self._term.value(u)


class Prox(Term):
    """The user's own closed convex term p, given by its proximal map.

    Args:
        prox: A function of a vector v and a step t that returns the x which minimises p(x) + ‖x - v‖² / (2t).
        value: A function that returns p(x). By default p counts as 0 in the reported objective.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Minimise ½‖x - (3, 4)‖² over the unit ball, whose proximal map is the projection on it.

        >>> import numpy as np
        >>> from sdpadmm.composite import LeastSquares, Prox, consensus
        >>> ball = Prox(lambda v, t: v / max(np.linalg.norm(v), 1))
        >>> consensus([LeastSquares(np.eye(2), [3, 4]), ball]).x.round(3).tolist()
        [0.6, 0.8]
    """

    def __init__(self, prox: Callable[[Array, float], Array], value: Callable[[Array], float] | None = None) -> None:
        """Check and store the user's callables for a convex function p: its proximal map, and if known its value.

        `prox(v, t)` returns the x that minimises p(x) + ‖x - v‖² / (2t).
        """
        if not callable(prox) or not (value is None or callable(value)):
            raise InputError("Prox takes the functions prox(v, t) and, if known, value(x)")
        self._prox, self._value = prox, value

    def prox(self, v: Array, t: float) -> Array:
        """Return the user's proximal map at a copy of v with the step t. A wrong shape raises `InputError`."""
        x = np.asarray(self._prox(v.copy(), t), float)
        if x.shape != v.shape:
            raise InputError(f"prox returned shape {x.shape} for a vector of shape {v.shape}")
        return x

    def value(self, x: Array) -> float:
        """Return the value at x from the user's function, or 0 if the user gave only a proximal map."""
        return 0.0 if self._value is None else float(self._value(x))


class Separable(Term):
    """A sum of terms, each of which acts on its own consecutive part of the vector.

    Args:
        parts: A list of pairs (length, term), in the order of the parts. A term of None leaves its part free.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm.composite import L1, Box, Separable
        >>> Separable([(1, L1()), (1, None), (2, Box(0, 1))]).prox(np.full(4, 3.0), 1.0).tolist()
        [2.0, 3.0, 1.0, 1.0]
    """

    def __init__(self, parts: Sequence[tuple[int, Term | None]]) -> None:
        """Set up a sum of convex functions on consecutive slices of a vector, from pairs (slice's length, function).

        A function of None counts as zero.
        """
        ends = np.cumsum([0, *(arrays.whole(length, "a length in Separable") for length, _ in parts)])
        self._parts = [
            (slice(ends[k], ends[k + 1]), check_term(term, f"part {k} of Separable", length))
            for k, (length, term) in enumerate(parts)
            if term is not None
        ]
        self.size = int(ends[-1])

    def prox(self, v: Array, t: float) -> Array:
        """Return the proximal map of the separable sum at v with the step t: each summand's, on its own slice.

        A slice with no summand is copied unchanged.
        """
        x = v.copy()
        for span, term in self._parts:
            x[span] = term.prox(v[span], t)
        return x

    def value(self, x: Array) -> float:
        """Return the separable sum's value at x, by adding up each summand's value on its own slice of x."""
        return sum(term.value(x[span]) for span, term in self._parts)
