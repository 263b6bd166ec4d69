"""Leaving a factorised run for the other phases, once it has cost what they would."""

import math
from dataclasses import replace

from ..checks.monitor import Monitor
from ..prepare.pipeline import Pipeline
from ..prepare.step import Scales
from ..prepare.storage import restored_point
from ..support import deadline
from ..support.cached import cached_property
from ..support.errors import TooLargeError
from .choice import cost_without_factor, without_factor

_FIRST_LOOK = 0.5  # modelled seconds; finding the others' cost takes some work itself
_USABLE = 1e-3  # a point with residuals under this is a start for them
_LAST_RESORT = 1e9


class Handover:
    """To the driver it is a phase, which bids for all the others."""

    name = "admm"

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._failed = monitor, False

    def obstacle(self) -> str | None:
        return None

    @cached_property
    def _seconds(self) -> float:
        pipeline = self._monitor.pipeline
        return cost_without_factor(pipeline.stated, pipeline.storage.patterns, self._monitor.settings)

    def cost(self) -> float:
        if self._failed:
            return math.inf
        in_view = self._monitor.work >= _FIRST_LOOK and self._seconds < deadline.remaining()
        return self._seconds if in_view else _LAST_RESORT

    def advance(self) -> None:
        monitor, old = self._monitor, self._monitor.pipeline
        with monitor.timing("setup"):
            try:
                storage = without_factor(old.stated, monitor.settings)
                new = Pipeline(old.stated, storage, replace(old.context, scales=Scales()))
            except TooLargeError:
                self._failed = True
                return
            start, best = None, monitor.best
            if best is not None and best.residuals.worst < _USABLE and (point := old.undo(best.point)).factor:
                start = new.apply(restored_point(point, point.factor, old.source.layout, new.source.layout))
            monitor.hand_over(new, start)

    def halt(self) -> None:
        """It has no iterate."""
