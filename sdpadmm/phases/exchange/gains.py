"""Tests of whether a run still makes progress."""

import math

import numpy as np

_PATIENCE = 5000  # by default a run has stalled only after at least so many iterations without a gain
_GAIN = 0.9  # an error below this multiple of the one at the last gain is a gain
_CLEAR_GAIN = 0.5  # an error below this multiple of the one at the last clear gain is a clear gain


class Gains:
    """Records when each kind of error last fell, by iteration and by modelled seconds, to detect a stall."""

    def __init__(self, iteration: int, patience: int = _PATIENCE) -> None:
        self._patience = patience
        self.last = self._begun = iteration  # the iterations of the last gain and of the start
        self._least: dict[str, float] = {}
        self._at_clear_gains: dict[str, float] = {}
        self._work_at_clear_gain, self._allowance = 0.0, math.inf
        self._typical: list[tuple[int, float]] = []

    def note(self, kind: str, error: float, iteration: int, work: float) -> None:
        """Record an error of some kind. If it is a gain or a clear gain, remember the iteration or the modelled
        seconds.
        """
        if error < _GAIN * self._least.get(kind, math.inf):
            self._least[kind], self.last = error, iteration
        if error < _CLEAR_GAIN * self._at_clear_gains.get(kind, math.inf):
            self._at_clear_gains[kind], self._work_at_clear_gain = error, work

    def note_typical(self, error: float, iteration: int) -> None:
        """Record an error for the test on medians, which sees progress even after one lucky iterate has set a low
        record.
        """
        self._typical.append((iteration, error))

    def forget(self, iteration: int) -> None:
        """Forget the least errors, because those from this iteration on belong to another program."""
        self._least, self._at_clear_gains, self.last = {}, {}, iteration

    def set_budget(self, allowance: float, work: float, to_beat: dict[str, float]) -> None:
        """Allow only `allowance` modelled seconds for each clear gain from here on, beginning with one on the errors
        `to_beat`.
        """
        self._allowance, self._work_at_clear_gain, self._at_clear_gains = allowance, work, dict(to_beat)

    @property
    def has_a_budget(self) -> bool:
        return self._allowance < math.inf

    def too_slow(self, work: float) -> bool:
        """Return whether, at `work` modelled seconds, the budget for the next clear gain is used up."""
        return work - self._work_at_clear_gain > self._allowance

    def stalled(self, iteration: int) -> bool:
        """Return whether the run has stalled at this iteration.

        It has if there was no gain in the last two thirds of the run, nor in `patience` iterations, and the median
        error of its last third is not below half that of the third before.
        """
        length = iteration - self._begun
        if iteration - self.last < max(self._patience, 2 * length // 3):
            return False
        iterations, errors = np.array(self._typical).reshape(-1, 2).T
        third = np.ceil(3 * (iterations - self._begun) / length)
        recent, earlier = errors[third == 3], errors[third == 2]
        return not (recent.size and earlier.size and np.median(recent) < _CLEAR_GAIN * np.median(earlier))
