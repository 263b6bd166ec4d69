"""Tests of whether a run still makes progress."""

import math

import numpy as np

_PATIENCE = 5000  # by default a run has stalled only after at least so many iterations without a gain
_GAIN = 0.9  # an error below this multiple of the one at the last gain is a gain
_CLEAR_GAIN = 0.5  # an error below this multiple of the one at the last clear gain is a clear gain


class Gains:
    """Records when each kind of error last fell, by iteration and by modelled seconds, to detect a stall."""

    def __init__(self, iteration: int, patience: int = _PATIENCE) -> None:
        """Begin to watch a run from this iteration. A stall takes at least `patience` iterations without progress."""
        self._patience = patience
        self.last = self._begun = iteration  # the iteration at which an error last fell by 10%, and the first one
        self._least: dict[str, float] = {}
        self._at_clear_gains: dict[str, float] = {}
        self._work_at_clear_gain, self._allowance = 0.0, math.inf
        self._typical: list[tuple[int, float]] = []

    def note(self, kind: str, error: float, iteration: int, work: float) -> None:
        """Record an `error` in the measure named `kind`, reached at this iteration after `work` modelled seconds.

        Two records are kept for each measure. An error that is 10% below the first replaces it, and restarts the count
        of iterations towards a stall. One that is below half the second replaces that, and restarts the time that is
        allowed for halving an error.
        """
        if error < _GAIN * self._least.get(kind, math.inf):
            self._least[kind], self.last = error, iteration
        if error < _CLEAR_GAIN * self._at_clear_gains.get(kind, math.inf):
            self._at_clear_gains[kind], self._work_at_clear_gain = error, work

    def note_typical(self, error: float, iteration: int) -> None:
        """Record this iteration's error for the test for a stall, which compares the medians of parts of the run.

        Medians show progress even after one lucky iterate has set a low record.
        """
        self._typical.append((iteration, error))

    def forget(self, iteration: int) -> None:
        """Forget the lowest errors so far, and count the iterations towards a stall from `iteration`.

        This is for when the program has changed, so that later errors cannot be compared with earlier ones.
        """
        self._least, self._at_clear_gains, self.last = {}, {}, iteration

    def set_budget(self, allowance: float, work: float, to_beat: dict[str, float]) -> None:
        """Allow only `allowance` modelled seconds for each halving of an error, counted from the `work` spent so far.

        `to_beat` maps the name of each measure of error to the value from which its next halving is counted. A halving
        in any one measure renews the allowance.
        """
        self._allowance, self._work_at_clear_gain, self._at_clear_gains = allowance, work, dict(to_beat)

    @property
    def has_a_budget(self) -> bool:
        """True if `set_budget` has limited the time that each halving of the error may take."""
        return self._allowance < math.inf

    def too_slow(self, work: float) -> bool:
        """Return whether, after `work` modelled seconds in all, the time allowed to halve an error again is used up."""
        return work - self._work_at_clear_gain > self._allowance

    def stalled(self, iteration: int) -> bool:
        """Return whether the run has stalled at this iteration.

        It has if no error has fallen by 10% in the last two thirds of the run, nor in a set least number of iterations,
        and the median error of its last third is not below half that of the third before.
        """
        length = iteration - self._begun
        if iteration - self.last < max(self._patience, 2 * length // 3):
            return False
        iterations, errors = np.array(self._typical).reshape(-1, 2).T
        third = np.ceil(3 * (iterations - self._begun) / length)
        recent, earlier = errors[third == 3], errors[third == 2]
        return not (recent.size and earlier.size and np.median(recent) < _CLEAR_GAIN * np.median(earlier))
