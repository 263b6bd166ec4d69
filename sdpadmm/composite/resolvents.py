"""The proximal point algorithm, and Douglas-Rachford splitting as an instance of it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..support import arrays
from ..support.arrays import Array, norm
from ..support.given import VectorLike
from ..support.settings import Settings
from .driver import Iteration, Result, iterate, settings_of
from .terms import Prox, Term

Resolvent = Term | Callable[[Array, float], Array]


def _term(resolvent: Resolvent) -> Term:
    """Return the resolvent of a monotone operator T as a `Term`, an object with the methods `prox` and `value`.

    A function (v, t) -> (I + tT)⁻¹ v becomes its `prox`, with the value 0. A `Term` is returned as it is.
    """
    return resolvent if isinstance(resolvent, Term) else Prox(resolvent)


class _ProximalPoint(Iteration):
    """The iteration z ← z + τ (J z - z), where the resolvent J is the term's proximal map with the step σ."""

    check_every = 5

    def __init__(self, term: Term, start: Any, settings: Settings) -> None:
        """Set up the proximal point iteration from `start`, with the proximal map of `term` as the resolvent.

        The resolvent's step σ and the relaxation τ come from the settings, and are 1 by default.
        """
        self._term, self.sigma, self._tau = term, settings.sigma or 1.0, settings.tau or 1.0
        self.state = arrays.vector(start, "start", term.size)

    def step(self, accuracy: float) -> None:
        """Move the iterate z to z + τ (J z - z), for the resolvent J and the relaxation τ. `accuracy` is not used."""
        self.state += self._tau * (self._term.prox(self.state, self.sigma) - self.state)

    def residual(self) -> float:
        """Return how far the iterate z is from a fixed point of the resolvent J = (I + σT)⁻¹.

        The measure is ‖J z - z‖ / (min(σ, 1) (1 + ‖z‖)), or inf if z is not finite.
        """
        if not math.isfinite(norm(self.state)):
            return math.inf
        move = norm(self._term.prox(self.state, self.sigma) - self.state)
        return move / (min(self.sigma, 1.0) * (1 + norm(self.state)))

    def answer(self) -> tuple[Any, float, Any]:
        """Return a copy of the iterate, the objective there, and None, as this method has no multiplier.

        The objective is 0 if the user gave only a resolvent, and no function to minimise.
        """
        return self.state.copy(), self._term.value(self.state), None


def proximal_point(resolvent: Resolvent, start: VectorLike, **settings: Any) -> Result:
    """Find a zero of a maximal monotone operator T, by the iteration z ← z + τ ((I + σT)⁻¹ z - z).

    Args:
        resolvent: A function of (v, t) that returns (I + tT)⁻¹ v. A term such as `L1` stands for its subdifferential,
            and so is minimised.
        start: The first z, of shape (n,).
        **settings: Those that `sdpadmm.composite` lists. `sigma` and `tau` are σ and τ, and both are 1 by default.

    Returns:
        A `Result`, whose `x` is z, and whose multiplier is None.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Find the zero of T z = z - 2.

        >>> from sdpadmm.composite import proximal_point
        >>> proximal_point(lambda v, t: (v + 2 * t) / (1 + t), [0]).x.round(3).tolist()
        [2.0]
    """
    options = settings_of(settings)
    return iterate(_ProximalPoint(_term(resolvent), start, options), options)


def douglas_rachford(A: Resolvent, B: Resolvent, start: VectorLike, **settings: Any) -> Result:
    """Find a zero of the sum of two maximal monotone operators A and B, by Douglas-Rachford splitting.

    The iteration is t ← J_A (2 J_B - I) t + (I - J_B) t, where J_A = (I + σA)⁻¹. That map is itself a resolvent, so
    `proximal_point` runs it.

    Args:
        A: The first operator's resolvent, as a function (v, σ) -> (I + σA)⁻¹ v. A convex term such as `L1` stands for
            its subdifferential.
        B: That of the second.
        start: The first t, of shape (n,).
        **settings: Those of `proximal_point`, such as `tol`, and `sigma` for σ, which is 1 by default.

    Returns:
        A `Result`, whose `x` is the zero J_B t, and whose multiplier is t.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Minimise ‖x‖₁ over a box.

        >>> from sdpadmm.composite import L1, Box, douglas_rachford
        >>> douglas_rachford(L1(), Box([1, -5], [3, -2]), [0, 0]).x.round(3).tolist()
        [1.0, -2.0]
    """
    first, second = _term(A), _term(B)

    def resolvent(t: Array, sigma: float) -> Array:
        """Return the Douglas-Rachford map J_A (2z - t) + t - z, where z = J_B t.

        J_A = (I + σA)⁻¹ and J_B = (I + σB)⁻¹ are the resolvents of the two monotone operators.
        """
        z = second.prox(t, sigma)
        return first.prox(2 * z - t, sigma) + t - z

    start = arrays.vector(start, "start", first.size or second.size)
    result = proximal_point(resolvent, start, **settings)
    z = second.prox(result.x, settings.get("sigma") or 1.0)
    return replace(result, x=z, objective=first.value(z) + second.value(z), multiplier=result.x)
