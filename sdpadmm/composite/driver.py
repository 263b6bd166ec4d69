"""The small loop that all the general methods share, and their result."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..phases.admm.anderson import CYCLE, Anderson
from ..phases.exchange.gains import Gains
from ..support import deadline, threads
from ..support.arrays import Array
from ..support.settings import Settings, asks_to_stop
from ..support.status import BY_THE_USER, ON_THE_WAY, Status

_SETTINGS = (
    "tol",
    "max_iter",
    "time_limit",
    "threads",
    "verbose",
    "callback",
    "accelerate",
    "tau",
    "sigma",
    "adaptive",
)
_PATIENCE = 10_000  # so many iterations may pass without a gain, as no other method could take over
_DIVERGED = 1e12  # the iterates count as diverging once they exceed this times the size of the early ones


def settings_of(given: Mapping[str, Any], *, accelerate: bool = False, also: tuple[str, ...] = ()) -> Settings:
    """Check the keyword settings `given` to a splitting method, and return them with the defaults, such as tol = 1e-7.

    `accelerate` is the default for the setting that turns on Anderson acceleration. `also` names settings that are
    allowed besides the usual ones. A usual one that is given as None takes its default.
    """
    given = {name: value for name, value in given.items() if value is not None or name not in _SETTINGS}
    return Settings.of({"tol": 1e-7, "accelerate": accelerate} | given, _SETTINGS + also)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a splitting method.

    Attributes:
        status: How the solve ended.
        x: The solution. For a method that takes blocks, it is a list with a vector for each.
        objective: The objective's value at `x`.
        kkt: The relative KKT residual, which `tol` limits.
        multiplier: The Lagrange multiplier of the constraint.
        iterations: The number of outer iterations.
        inner_iterations: The total number of iterations within the steps that are solved inexactly.
        seconds: The time of the whole solve.
        sigma: The last penalty parameter, for the data as the method scaled them.
        history: An array of shape (k, 2), with a row (iteration, kkt) for each check of the residual.
        message: Why the solve ended.

    Example:
        >>> from sdpadmm.composite import basis_pursuit
        >>> result = basis_pursuit([[1, 2]], [4])
        >>> print(result.status, round(result.objective, 3), result.kkt <= 1e-7)
        optimal 2.0 True
    """

    status: Status
    x: Any  # an array, or a list of arrays
    objective: float
    kkt: float
    multiplier: Any  # an array, or None for `proximal_point`
    iterations: int
    inner_iterations: int
    seconds: float
    sigma: float
    history: Array
    message: str

    def __repr__(self) -> str:
        figures = f"objective={self.objective:.9g}, kkt={self.kkt:.1e}, iterations={self.iterations}"
        return f"Result(status='{self.status}', {figures})"


class Iteration(ABC):
    """An iterative method, as a map on one flat vector `state`.

    `weights` give the parts of the state a common scale, for Anderson acceleration. The residual is checked every
    `check_every` iterations.
    """

    state: Array
    weights: Array | float = 1.0
    sigma: float
    check_every = 10
    inner_iterations = 0

    @abstractmethod
    def step(self, accuracy: float) -> None:
        """Run one iteration of the method in place on the iterate `state`, with inner solves accurate to `accuracy`."""

    @abstractmethod
    def residual(self) -> float:
        """Return the relative KKT residual of the present iterate, for the stopping test."""

    @abstractmethod
    def answer(self) -> tuple[Any, float, Any]:
        """Return the solution, the objective value and the Lagrange multiplier at the present iterate."""

    def review(self, iteration: int) -> bool:
        """Adapt parameters such as the penalty σ, and return whether any has changed. By default none does.

        It is called after each check of the KKT residual that does not end the run. `iteration` is the count so far.
        """
        return False

    def moved(self) -> None:
        """Recompute whatever is cached from the iterate `state`, after other code has overwritten it.

        By default there is nothing to do.
        """
        return


def ending_message(status: Status, kkt: float, tol: float, reason: str = "") -> str:
    """Return the message that ends a solve, which gives the KKT residual `kkt` and the tolerance `tol`.

    Unless the status is optimal, it first says why the solve stopped: the `reason`, or the status if that is empty.
    """
    stopped = "" if status == Status.optimal else f"Stopped ({reason or status}). "
    return f"{stopped}The KKT residual is {kkt:.1e}, against tol {tol:.1e}."


def iterate(method: Iteration, settings: Settings) -> Result:
    """Run a method until it converges or is stopped, within the limits on time and threads, and return its result."""
    with deadline.within(settings.time_limit), threads.limited(settings.threads), np.errstate(all="ignore"):
        return _Run(method, settings).finish()


class _Run:
    """One run of a method, with its count `k` of iterations, its history of residuals, and its tests for stopping."""

    def __init__(self, method: Iteration, settings: Settings) -> None:
        """Start the clock for one run of an iterative method, with an empty history of residuals."""
        self.method, self.settings, self.started = method, settings, time.perf_counter()
        self.k, self.history = 0, list[tuple[int, float]]()
        self._gains, self._size = Gains(0, _PATIENCE), 0.0

    def finish(self) -> Result:
        """Run the iterations, and return the result. The time limit or Ctrl-C only sets its status.

        A run that stops at a limit is optimal all the same if its last iterate meets the tolerance.
        """
        try:
            status, reason = self._loop()
        except deadline.OutOfTime:
            status, reason = Status.time_limit, ""
        except KeyboardInterrupt:
            status, reason = Status.interrupted, BY_THE_USER
            self.method.moved()
        if not self.history or self.history[-1][0] != self.k:
            self._measure()
        if status in (Status.max_iter, Status.time_limit) and self.history[-1][1] <= self.settings.tol:
            status = Status.optimal
        result = self._result(status, reason)
        if self.settings.verbose:
            print(result)
        return result

    def _loop(self) -> tuple[Status, str]:
        """Iterate until convergence, a stall, a stop by the callback or `max_iter`, and return the status and why.

        The time limit raises `OutOfTime`. The inner solves get a hundredth of the last KKT residual as their accuracy,
        and at most k^-1.2 in iteration k. With the setting `accelerate`, an Anderson step follows every `CYCLE`
        iterations.
        """
        method, settings = self.method, self.settings
        anderson = Anderson(method.state.size) if settings.accelerate else None
        accuracy = 1e-3
        while True:
            if anderson and self.k % CYCLE == 0:
                anderson.begin(method.state * method.weights)
            if self.k >= settings.max_iter:
                return Status.max_iter, ""
            deadline.require()
            self.k += 1
            method.step(min(accuracy, self.k**-1.2))  # proofs of convergence need inner errors with a finite sum
            if self.k % method.check_every == 0:
                accuracy = 0.01 * self._measure()
                if verdict := self._verdict():
                    return verdict
                if method.review(self.k) and anderson:
                    anderson.reset()
                    continue
            if anderson and self.k % CYCLE == 0:
                scaled = method.state * method.weights
                anderson.step(scaled)
                method.state[:] = scaled / method.weights
                method.moved()

    def _measure(self) -> float:
        """Compute the KKT residual, add it to the history, and return it. NaN counts as infinite."""
        with deadline.within(None):  # the time limit must not cut short a linear solve that the residual needs
            kkt = self.method.residual()
        self.history.append((self.k, kkt if math.isfinite(kkt) else math.inf))
        if self.settings.verbose and len(self.history).bit_count() == 1:
            print(f"iteration {self.k:8,}   kkt {kkt:.1e}")
        return self.history[-1][1]

    def _verdict(self) -> tuple[Status, str] | None:
        """Return the status and a reason if the run should end at the last residual, or else None.

        It ends if the tolerance is met, the iterates diverge, the residual has stopped falling, or the callback returns
        True.
        """
        kkt, size = self.history[-1][1], float(np.abs(self.method.state).max(initial=0.0))
        self._size = self._size or size
        if kkt <= self.settings.tol:
            return Status.optimal, ""
        if kkt == math.inf or size > _DIVERGED * (1 + self._size):
            return Status.stalled, "the iterates diverge"
        self._gains.note("kkt", kkt, self.k, 0.0)
        self._gains.note_typical(kkt, self.k)
        if self._gains.stalled(self.k):
            return Status.stalled, f"no clear gain since iteration {self._gains.last}; the problem may have no solution"
        answer = self.settings.callback and self.settings.callback(self._result(Status.interrupted, ON_THE_WAY))
        if asks_to_stop(answer):
            return Status.interrupted, "by the callback"
        return None

    def _result(self, status: Status, reason: str) -> Result:
        """Return the `Result` of the present iterate, with this status and the last KKT residual that was computed.

        Unless the status is optimal, its message gives `reason` as why the run stopped.
        """
        x, objective, multiplier = self.method.answer()
        kkt, seconds = self.history[-1][1], time.perf_counter() - self.started
        message = ending_message(status, kkt, self.settings.tol, reason)
        figures = self.k, self.method.inner_iterations, seconds, self.method.sigma, np.array(self.history)
        return Result(status, x, float(objective), kkt, multiplier, *figures, message)
