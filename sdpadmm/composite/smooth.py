"""Smooth terms, each with the quadratic that majorises it."""

from collections.abc import Callable

import numpy as np

from ..support import arrays
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.labels import matching
from . import maps
from .maps import MapLike
from .subproblem import LinearSystem
from .terms import Term


class Smooth:
    """A smooth convex function f of a vector of length n, given by the user's own functions.

    Its Hessian must lie between `minorant` (Σ in the papers) and `majorant` (Σ̂). Each step replaces f by the quadratic
    with its present gradient and the Hessian Σ̂.

    Args:
        value: A function that returns f(x).
        gradient: A function that returns the gradient of f at x, of shape (n,).
        majorant: A positive semidefinite matrix or operator of shape (n, n), or a number for that multiple of the
            identity. A Lipschitz constant of the gradient will do.
        minorant: A lower bound on the Hessian, given likewise. The default is 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Minimise log(1 + exp(x)) over x >= 1. Its second derivative is at most 1/4.

        >>> import numpy as np
        >>> from sdpadmm.composite import Block, Box, Smooth, spadmm
        >>> f = Smooth(lambda x: np.log1p(np.exp(x)).sum(), lambda x: 1 / (1 + np.exp(-x)), 0.25)
        >>> spadmm([Block(1.0, smooth=f), Block(-1.0, Box(lower=1))], [0]).x[0].round(3).tolist()
        [1.0]
    """

    size: int | None = None

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Array],
        majorant: MapLike,
        minorant: MapLike = 0.0,
    ) -> None:
        """Check and store a smooth convex function, given by callables for its value and gradient.

        `majorant` and `minorant` bound its Hessian from above and below. Each is a PSD matrix or operator, or a number
        for that multiple of the identity.
        """
        if not callable(value) or not callable(gradient):
            raise InputError("value and gradient of Smooth must be functions of a vector")
        self._value, self._gradient = value, gradient
        self.majorant = maps.self_adjoint(majorant, "majorant")
        self.size = None if maps.is_number(self.majorant) else self.majorant.shape[0]
        self.minorant = maps.self_adjoint(minorant, "minorant", self.size)

    def value(self, x: Array) -> float:
        """Return the value of this smooth function at x, by calling the user's function."""
        return float(self._value(x))

    def gradient(self, x: Array) -> Array:
        """Return the gradient at x from the user's function, and raise `InputError` if it is not shaped like x."""
        gradient = np.asarray(self._gradient(x), float)
        if gradient.shape != x.shape:
            raise InputError(f"gradient returned shape {gradient.shape} for a vector of shape {x.shape}")
        return gradient


class Quadratic(Smooth, Term):
    """The term ½ x'Px + q'x + constant. It can serve as a smooth term or as a proximable one.

    Args:
        P: A positive semidefinite matrix or operator of shape (n, n), or a number for that multiple of the identity.
            The default is 0, which makes the term linear.
        q: A vector of shape (n,), or one number for all its entries. The default is 0.
        constant: A number. The default is 0.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm.composite import Quadratic
        >>> term, x = Quadratic(2.0, [1, -1]), np.array([1.0, 2.0])
        >>> term.value(x), term.gradient(x).tolist()
        (4.0, [3.0, 3.0])
    """

    @matching(P="x x", q="x")
    def __init__(self, P: MapLike = 0.0, q: VectorLike = 0.0, constant: float = 0.0) -> None:
        """Check and store the function ½ x'Px + q'x + constant, where P must be positive semidefinite.

        A number P stands for that multiple of the identity, and a number q for a vector with that in each entry.
        """
        self.majorant = self.minorant = maps.self_adjoint(P, "P")
        self.size = None if maps.is_number(self.majorant) else self.majorant.shape[0]
        self._q, self._constant = self._entrywise(q, "q"), arrays.number(constant, "constant")
        self._system: tuple[float, LinearSystem] | None = None

    def value(self, x: Array) -> float:
        """Return ½ x'Px + q'x + constant, the value of this quadratic at x."""
        return float(x.dot(maps.times(self.majorant, x) / 2 + self._q)) + self._constant

    def gradient(self, x: Array) -> Array:
        """Return Px + q, the gradient of ½ x'Px + q'x at x."""
        return maps.times(self.majorant, x) + self._q

    def prox(self, v: Array, t: float) -> Array:
        """Return the proximal map of ½ x'Px + q'x at v with the step t, which is the x that solves (I + tP) x = v - tq.

        Any factorisation is kept for as long as t stays the same.
        """
        if self._system is None or self._system[0] != t:
            self._system = t, LinearSystem(maps.combination((t, self.majorant), (1.0, 1.0)))
        return self._system[1].solve_fully(v - t * self._q, v)


class LeastSquares(Quadratic):
    """The term ½ ‖A x - b‖². It can serve as a smooth term or as a proximable one.

    Args:
        A: A matrix of shape (m, n), dense or sparse, or a `LinearOperator`.
        b: The targets, of shape (m,).

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm.composite import LeastSquares
        >>> LeastSquares([[1, 2]], [1]).value(np.array([1.0, 1.0]))
        2.0
    """

    @matching(A="row x", b="row")
    def __init__(self, A: MapLike, b: VectorLike) -> None:
        """Check A and b, and store ½ ‖A x - b‖² in the expanded form ½ x'A'Ax - (A'b)'x + ½ b'b."""
        A = maps.checked(A, "A")
        b = arrays.vector(b, "b", A.shape[0])
        super().__init__(maps.gram(A), -(A.T @ b), b.dot(b) / 2)
