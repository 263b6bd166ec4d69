"""Whether a run still gains."""

import math

import numpy as np

_PATIENCE = 5000  # the fewest iterations without a gain that make a stall
_GAIN, _CLEAR_GAIN = 0.9, 0.5  # times the least error so far


class Gains:
    """Follows the least errors of each kind, by iteration and by modelled seconds."""

    def __init__(self, iteration: int) -> None:
        self.last = self._begun = iteration  # that of the last gain, and the first
        self._least: dict[str, float] = {}
        self._at_clear_gains: dict[str, float] = {}
        self._work_at_clear_gain, self._allowance = 0.0, math.inf
        self._typical: list[tuple[int, float]] = []

    def note(self, kind: str, error: float, iteration: int, work: float) -> None:
        if error < _GAIN * self._least.get(kind, math.inf):
            self._least[kind], self.last = error, iteration
        if error < _CLEAR_GAIN * self._at_clear_gains.get(kind, math.inf):
            self._at_clear_gains[kind], self._work_at_clear_gain = error, work

    def note_typical(self, error: float, iteration: int) -> None:
        """An error whose median shows progress, also after a lucky dip has set the record."""
        self._typical.append((iteration, error))

    def forget(self, iteration: int) -> None:
        """The errors are those of another program from here on."""
        self._least, self._at_clear_gains, self.last = {}, {}, iteration

    def set_budget(self, allowance: float, work: float, to_beat: dict[str, float]) -> None:
        """From here on, each clear gain on these errors may take only so many modelled seconds."""
        self._allowance, self._work_at_clear_gain, self._at_clear_gains = allowance, work, dict(to_beat)

    @property
    def has_a_budget(self) -> bool:
        return self._allowance < math.inf

    def too_slow(self, work: float) -> bool:
        """Whether the ration is used up at these modelled seconds."""
        return work - self._work_at_clear_gain > self._allowance

    def stalled(self, iteration: int) -> bool:
        """No gain for two thirds of the run, and no clear fall of the typical error from the second to the last."""
        length = iteration - self._begun
        if iteration - self.last < max(_PATIENCE, 2 * length // 3):
            return False
        iterations, errors = np.array(self._typical).reshape(-1, 2).T
        third = np.ceil(3 * (iterations - self._begun) / length)
        recent, earlier = errors[third == 3], errors[third == 2]
        return not (recent.size and earlier.size and np.median(recent) < _CLEAR_GAIN * np.median(earlier))
