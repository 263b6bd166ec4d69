"""The loop that bounds one node by rounds of sweeps. The trees for spins, assignments and partitions share it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

from .kind import Found
from .patience import Patience
from .splitting import Splitting

_SWEEPS = 15  # in a round
_SHOWN_EVERY = 4  # a root computes a safe bound after every so many rounds, so that the display has one to show


class Rounds(ABC):
    """The part of a `Relaxation` that alternates between sweeps, a bound, and the search for a feasible point.

    The node's objective is `constant` plus that of the `sweeps`. Points are sought after round 1, and then after rounds
    2, 4, 8, ... at a root, and after the powers of `rounding_ratio` elsewhere. A ratio of 0 means never again.
    """

    def __init__(self, sweeps: Splitting, constant: float, patience: Patience, rounding_ratio: int) -> None:
        """Prepare to bound a node by rounds of the Douglas-Rachford iteration `sweeps`.

        `constant` is added to that iteration's objective, and `patience` decides when to stop and branch. Feasible
        points are sought after round 1, and then after the rounds that are powers of `rounding_ratio`, or of 2 at a
        root. A ratio of 0 means never again.
        """
        self._splitting, self._constant, self._patience = sweeps, constant, patience
        self._rounding_ratio, self._rounding_due = 2 if patience.is_root else rounding_ratio, 1
        self._bound = -math.inf  # the latest proved lower bound

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Yield a node's latest proved lower bound after each round of iterations, until branching seems quicker.

        `cutoff()` gives the bound that would prune the node. A proved bound costs several times as much as an estimate
        of it. So it is computed only when the estimate would prune the node, in the last round, and now and then at a
        root.
        """
        sweeps, patience = self._splitting, self._patience
        while True:
            self._sweep(_SWEEPS)
            estimate = self._constant + sweeps.estimate()
            goes_on = patience.lasts(estimate, cutoff())
            if not goes_on or estimate >= cutoff() or (patience.is_root and patience.rounds % _SHOWN_EVERY == 1):
                self._bound = self._constant + sweeps.bound()
            yield self._bound
            if not goes_on:
                return
            sweeps.adapt()
            self._separate()

    def rounded(self) -> Iterator[Found]:
        """Yield feasible points that are rounded from the relaxation's iterate, if it is time to look for some.

        It is time after the first round of iterations, and after that at geometrically growing intervals, or never
        again.
        """
        if self._patience.rounds == self._rounding_due:
            self._rounding_due *= self._rounding_ratio
            yield from self._points()

    def _sweep(self, count: int) -> None:
        """Run `count` Douglas-Rachford iterations on the node's relaxation."""
        self._splitting.run(count)

    def _separate(self) -> None:
        """Add cuts that the iterate violates, for the next round. By default there are none."""
        return

    @abstractmethod
    def _points(self) -> Iterable[Found]:
        """Return feasible points of the discrete problem, with their values, by rounding the relaxation's iterate."""
