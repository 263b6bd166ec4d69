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
from ..support.settings import Settings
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
_DIVERGED = 1e12  # times the size of the early iterates


def settings_of(given: Mapping[str, Any], *, accelerate: bool = False, also: tuple[str, ...] = ()) -> Settings:
    """The package's settings, with the defaults that differ here."""
    given = {name: value for name, value in given.items() if value is not None or name not in _SETTINGS}
    return Settings.of({"tol": 1e-7, "accelerate": accelerate} | given, _SETTINGS + also)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a splitting method.

    Attributes:
        status: How it ended.
        x: The solution. For a general method, a vector for each block.
        objective: Its value.
        kkt: The relative residual.
        multiplier: That of the constraint.
        iterations: The outer ones.
        inner_iterations: Those of the inexact steps.
        seconds: Of the whole solve.
        sigma: The last penalty, on the data as the method scaled them.
        history: Rows (iteration, kkt).
        message: Why it ended.
    """

    status: Status
    x: Any
    objective: float
    kkt: float
    multiplier: Any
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
    """A method, as a map on one flat `state`. `weights` give the state's parts a common scale."""

    state: Array
    weights: Array | float = 1.0
    sigma: float
    check_every = 10
    inner_iterations = 0

    @abstractmethod
    def step(self, accuracy: float) -> None:
        """One iteration, whose inner errors stay under `accuracy`."""

    @abstractmethod
    def residual(self) -> float:
        """The relative KKT residual."""

    @abstractmethod
    def answer(self) -> tuple[Any, float, Any]:
        """The solution, the objective and the multiplier."""

    def review(self, iteration: int) -> bool:
        """Adapt, after a call of `residual`. True if the map has changed."""
        return False

    def moved(self) -> None:
        """The state was set from outside."""
        return


def accuracy_message(kkt: float, tol: float) -> str:
    return f"The KKT residual is {kkt:.1e}, against tol {tol:.1e}."


def iterate(method: Iteration, settings: Settings) -> Result:
    with deadline.within(settings.time_limit), threads.limited(settings.threads), np.errstate(all="ignore"):
        return _Run(method, settings).finish()


class _Run:
    def __init__(self, method: Iteration, settings: Settings) -> None:
        self.method, self.settings, self.started = method, settings, time.perf_counter()
        self.k, self.history = 0, list[tuple[int, float]]()
        self._gains, self._size = Gains(0), 0.0

    def finish(self) -> Result:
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
            method.step(min(accuracy, self.k**-1.2))  # summable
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
        with deadline.within(None):  # the limit must not cut short a linear solve on which the residual rests
            kkt = self.method.residual()
        self.history.append((self.k, kkt if math.isfinite(kkt) else math.inf))
        if self.settings.verbose and len(self.history).bit_count() == 1:
            print(f"iteration {self.k:8,}   kkt {kkt:.1e}")
        return self.history[-1][1]

    def _verdict(self) -> tuple[Status, str] | None:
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
        if self.settings.callback and self.settings.callback(self._result(Status.interrupted, ON_THE_WAY)) is True:
            return Status.interrupted, "by the callback"
        return None

    def _result(self, status: Status, reason: str) -> Result:
        x, objective, multiplier = self.method.answer()
        kkt, seconds = self.history[-1][1], time.perf_counter() - self.started
        message = accuracy_message(kkt, self.settings.tol)
        message = message if status == Status.optimal else f"Stopped ({reason or status}). {message}"
        figures = self.k, self.method.inner_iterations, seconds, self.method.sigma, np.array(self.history)
        return Result(status, x, float(objective), kkt, multiplier, *figures, message)
