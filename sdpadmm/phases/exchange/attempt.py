"""One go at a program, from one start."""

import math
from dataclasses import replace

from ...checks.certificates import Ray
from ...checks.judge import Sample
from ...checks.residuals import residuals
from ...prepare.pipeline import Pipeline
from ...program import Point
from ...support.arrays import norm
from ...support.settings import Settings
from .gains import Gains
from .ledger import Ledger

_LEAST_SIZE, _SIGMA_RANGE = 1e-6, 1e4  # for a σ that balances the two sides of a point, either of which may be 0


class Attempt:
    """All that the phases know. They add their modelled seconds to `work`, and only the driver writes the rest.

    The start is a point of the prepared program, or None. `age` is how many iterations went into it.
    """

    def __init__(
        self, pipeline: Pipeline, settings: Settings, ledger: Ledger, start: Point | None, sigma: float | None, age: int
    ) -> None:
        self.pipeline, self.settings, self.ledger, self.age = pipeline, settings, ledger, age
        ledger.phase, self.work, self.gains = None, 0.0, Gains(ledger.iterations)
        self.start = self._last = None if start is None else self.sample(start, sigma)
        self.first_sigma = self.start.sigma if self.start else sigma or 1.0
        self._first_iteration = ledger.iterations
        self.best: Sample | None = None
        self.target = settings.tol  # what the scaled residuals must reach, for the user's to pass
        self.objected: Sample | None = None  # the last point that met η, and yet was refused for a reason
        self.ray: Ray | None = None  # the best that the last point suggested
        self.rows_settled = pipeline.pool.chosen is None  # only sweeps can follow rows that keep changing
        self.interior_failed = False

    @property
    def last(self) -> Sample:
        """The origin, until there is an iterate."""
        if self._last is None:
            origin = self.sample(self.pipeline.program.origin(), self.first_sigma)
            self._last = replace(origin, iteration=self._first_iteration, phase=None)
        return self._last

    @property
    def ray_error(self) -> float:
        return math.inf if self.ray is None else self.ray.error

    @property
    def too_slow(self) -> bool:
        return self.gains.too_slow(self.work)

    def sample(self, point: Point, sigma: float | None = None) -> Sample:
        """Measure a point. By default σ balances its two sides."""
        if sigma is None:
            balanced = (norm(point.x) + _LEAST_SIZE) / (norm(point.s) + norm(point.z) + _LEAST_SIZE)
            sigma = min(max(balanced, 1 / _SIGMA_RANGE), _SIGMA_RANGE)
        scaled = residuals(self.pipeline.program, point, cones=False)
        return Sample(self.pipeline, point, scaled, sigma, self.ledger.iterations, self.ledger.phase)

    def record(self, sample: Sample) -> None:
        scaled, iteration = sample.residuals, self.ledger.iterations
        self._last = sample
        if self.best is None or scaled.worst <= self.best.residuals.worst:
            self.best = sample
        self.gains.note("worst", scaled.worst, iteration, self.work)
        self.gains.note("eta", scaled.eta, iteration, self.work)
        self.gains.note_typical(max(scaled.primal, scaled.dual), iteration)
