"""The proximal point algorithm, and Douglas-Rachford splitting as an instance of it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..support import arrays
from ..support.arrays import Array, norm
from ..support.settings import Settings
from .driver import Iteration, Result, iterate, settings_of
from .terms import Prox, Term

Resolvent = Term | Callable[[Array, float], Array]


def _term(resolvent: Resolvent) -> Term:
    return resolvent if isinstance(resolvent, Term) else Prox(resolvent)


class _ProximalPoint(Iteration):
    check_every = 5

    def __init__(self, term: Term, start: Any, settings: Settings) -> None:
        self._term, self.sigma, self._tau = term, settings.sigma or 1.0, settings.tau or 1.0
        self.state = arrays.vector(start, "start", term.size)

    def step(self, accuracy: float) -> None:
        self.state += self._tau * (self._term.prox(self.state, self.sigma) - self.state)

    def residual(self) -> float:
        if not math.isfinite(norm(self.state)):
            return math.inf
        move = norm(self._term.prox(self.state, self.sigma) - self.state)
        return move / (min(self.sigma, 1.0) * (1 + norm(self.state)))

    def answer(self) -> tuple[Any, float, Any]:
        return self.state.copy(), self._term.value(self.state), None


def proximal_point(resolvent: Resolvent, start: Any, **settings: Any) -> Result:
    """Find a zero of a maximal monotone T by z ← (I + σT)⁻¹ z, relaxed by τ.

    Args:
        resolvent: A function of (v, t) that returns (I + tT)⁻¹ v. A term stands for its subdifferential.
        start: The first z.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` is z.

    Raises:
        InputError: If an argument cannot be used. The message names it.
    """
    options = settings_of(settings)
    return iterate(_ProximalPoint(_term(resolvent), start, options), options)


def douglas_rachford(A: Resolvent, B: Resolvent, start: Any, **settings: Any) -> Result:
    """Find a zero of A + B by t ← J_A (2 J_B - I) t + (I - J_B) t, which is itself a resolvent.

    Args:
        A: A resolvent or a term, as for `proximal_point`.
        B: Another.
        start: The first t.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` is J_B t, and whose multiplier is t.

    Raises:
        InputError: If an argument cannot be used. The message names it.
    """
    first, second = _term(A), _term(B)

    def resolvent(t: Array, sigma: float) -> Array:
        z = second.prox(t, sigma)
        return first.prox(2 * z - t, sigma) + t - z

    start = arrays.vector(start, "start", first.size or second.size)
    result = proximal_point(resolvent, start, **settings)
    z = second.prox(result.x, settings.get("sigma") or 1.0)
    return replace(result, x=z, objective=first.value(z) + second.value(z), multiplier=result.x)
