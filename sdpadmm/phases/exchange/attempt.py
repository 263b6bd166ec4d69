"""One run of the phases on one prepared program, from one start. Each restart begins a new attempt."""

import math
from dataclasses import replace

from ...checks.certificates import Ray
from ...checks.entrywise import balancing_factors
from ...checks.judge import Objection, Sample
from ...checks.residuals import residuals
from ...prepare.pipeline import Pipeline
from ...program import Point
from ...support.arrays import norm
from ...support.settings import Settings
from .gains import Gains
from .ledger import Ledger

_NEAR_RAY = 1e-4  # a ray with a smaller relative error in norm speaks against any optimum nearby
_LEAST_SIZE = 1e-6  # added to the primal and the dual norm when σ balances them, as either may be 0
_SIGMA_RANGE = 1e4  # such a σ is clipped to [1 / this, this]


class Attempt:
    """The state that the phases share: the prepared program, the last and best iterates, and the rate of progress.

    The ADMM and low-rank phases add their modelled seconds to `work`. Only the driver changes the rest. `start` is a
    point of the prepared program, or None for the origin. `age` is the number of iterations that went into it.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        settings: Settings,
        ledger: Ledger,
        start: Point | None = None,
        sigma: float | None = None,
        age: int = 0,
    ) -> None:
        """Begin a run on the scaled program of `pipeline`, from the point `start`, or from the origin if that is None.

        The start's residuals are measured here. `sigma` is ADMM's first penalty, and `age` the number of iterations
        that went into the start. `ledger` counts the iterations and the time of the whole solve.
        """
        self.pipeline, self.settings, self.ledger, self.age = pipeline, settings, ledger, age
        self.work, self.gains, self._first_iteration = 0.0, Gains(ledger.iterations), ledger.iterations
        self.start = self._last = None if start is None else replace(self.sample(start, sigma), phase=None)
        self.first_sigma = self.start.sigma if self.start else sigma or settings.sigma or 1.0
        self.best: Sample | None = None
        self.most_feasible: Sample | None = None  # kept only if the objective is constant
        self.target = settings.tol  # what the scaled residuals must reach, so that those on the user's data pass
        self.objection: Objection | None = None  # the last stated reason why an iterate failed on the user's data
        self.objected: Sample | None = None  # the iterate that failed for that reason
        self.ray: Ray | None = None  # the last iterate's best approximate ray of infeasibility or unboundedness
        self.near_ray: Ray | None = None  # the best such ray so far with a small error, though it was no proof
        # The interior-point phase waits until the working set, the inequalities in use, stops changing.
        self.rows_settled = pipeline.pool.chosen is None
        self.scanned_at = -1  # the iteration at which the rows outside the working set were last checked
        self._revisions = 0  # how often the working set has changed

    def successor(self, pipeline: Pipeline, start: Point | None, sigma: float | None, age: int = 0) -> "Attempt":
        """Return the state for a restart on the scaled program of `pipeline`, from `start` with penalty `sigma`.

        `age` is the number of iterations that went into that point. The new run keeps the best approximate ray so far,
        and whether and how often the subset of inequalities in use has been revised.
        """
        new = Attempt(pipeline, self.settings, self.ledger, start, sigma, age)
        new.near_ray, new._revisions = self.near_ray, self._revisions
        new.rows_settled |= self.rows_settled
        return new

    @property
    def last(self) -> Sample:
        """The last iterate that was recorded. Until there is one it is the run's start, by default the origin."""
        if self._last is None:
            origin = self.sample(self.pipeline.program.origin(), self.first_sigma)
            self._last = replace(origin, iteration=self._first_iteration, phase=None)
        return self._last

    @property
    def ray_error(self) -> float:
        """The relative error of the last iterate's best ray of infeasibility or unboundedness, or inf if none."""
        return math.inf if self.ray is None else self.ray.error

    @property
    def too_slow(self) -> bool:
        """True if the run was allowed only so many modelled seconds to halve its error, and has used them up."""
        return self.gains.too_slow(self.work)

    def sample(self, point: Point, sigma: float | None = None) -> Sample:
        """Return a point of the scaled program, bundled with its residuals, the iteration count and a penalty.

        `sigma` is the penalty with which ADMM would go on from the point. By default it is ‖x‖ / (‖s‖ + ‖z‖), clipped
        to a range, for the primal x, the dual slack s and the bounds' multipliers z.
        """
        if sigma is None:
            balanced = (norm(point.x) + _LEAST_SIZE) / (norm(point.s) + norm(point.z) + _LEAST_SIZE)
            sigma = min(max(balanced, 1 / _SIGMA_RANGE), _SIGMA_RANGE)
        scaled = residuals(self.pipeline.program, point, cones=False)
        return Sample(self.pipeline, point, scaled, sigma, self.ledger.iterations, self.ledger.phase)

    def record(self, sample: Sample) -> None:
        """Keep a measured iterate as the last, and as the best if it is, and note its errors for the test for a stall.

        If the objective is constant, the most nearly feasible iterate is kept too.
        """
        scaled, iteration = sample.residuals, self.ledger.iterations
        self._last = sample
        if self.best is None or scaled.worst <= self.best.residuals.worst:
            self.best = sample
        if sample.pipeline.program.asks_only_feasibility:
            self.most_feasible = min(sample, self.most_feasible or sample, key=_infeasibility)
        self.gains.note("worst", scaled.worst, iteration, self.work)
        self.gains.note("eta", scaled.eta, iteration, self.work)
        self.gains.note_typical(max(scaled.primal, scaled.dual), iteration)

    def note_objection(self, objection: Objection, sample: Sample) -> None:
        """Record that the iterate `sample` failed the optimality tests on the user's data, and tighten the target.

        The target for the scaled residuals becomes the iterate's error over `objection.excess`, the factor by which it
        failed, and at most `tol`. The objection and the iterate are kept if it states a reason.
        """
        tol, excess = self.settings.tol, objection.excess
        self.target = min(tol, max(sample.residuals.worst, 1e-300) / excess) if excess else tol
        if objection.reason:
            self.objection, self.objected = objection, sample

    def balanced_for(self, objected: Sample) -> Pipeline | None:
        """Return the presolved program with a new scaling that magnifies the tiny subproblems that an iterate gets
        wrong.

        Such a subproblem is a connected set of equations with far smaller data than the rest, of which the iterate
        `objected` misses one, relative to that equation's own terms. Returns None if there is no such subproblem.
        """
        factors = balancing_factors(objected.pipeline.program, objected.point, self.settings.tol)
        return None if factors is None else objected.pipeline.with_factors(factors)

    def note_ray(self, ray: Ray) -> None:
        """Record an approximate ray of infeasibility or unboundedness that did not pass as a certificate.

        It becomes `ray` if it is the best from this iterate, and `near_ray` if it is the best of the whole solve and
        its error is under `_NEAR_RAY`.
        """
        if ray.error < self.ray_error:
            self.ray = ray
        if ray.error < (_NEAR_RAY if self.near_ray is None else self.near_ray.error):
            self.near_ray = ray

    def revise_rows(self, sample: Sample, allowed: float) -> bool:
        """Revise the subset of inequalities in use if the iterate violates those left out, and return whether it did.

        `allowed` is the relative violation that is tolerated. A revision changes the program, so the best iterate and
        the least errors are forgotten. If all inequalities are in use, the result is False.
        """
        pipeline = self.pipeline
        if pipeline.pool.chosen is None:
            return False
        with self.ledger.timing("checks"):
            pool = pipeline.pool.revised(sample.point, lambda: pipeline.undo(sample.point).x, allowed, self._revisions)
        self.scanned_at, self.rows_settled = sample.iteration, pool is None or pool.chosen is None
        if pool is not None:
            self.pipeline, self.best, self._revisions = pipeline.with_pool(pool), None, self._revisions + 1
            self.gains.forget(self.ledger.iterations)
        return pool is not None

    def put_on_a_budget(self, seconds: float) -> None:
        """Allow only so many modelled seconds for each further halving of the best error.

        This follows an interior-point run that failed. The other methods rarely succeed where it did not, so they may
        go on only while they clearly gain on it.
        """
        to_beat = {} if self.near_ray is None else {"ray": self.near_ray.error}
        if self.best is not None:
            to_beat |= {"worst": self.best.residuals.worst, "eta": self.best.residuals.eta}
        self.gains.set_budget(seconds, self.work, to_beat)


def _infeasibility(sample: Sample) -> float:
    """Return how far an iterate is from feasible for the user's problem.

    That is its primal residual, or its dual residual if the solver works on the dual of the user's problem.
    """
    return sample.residuals.dual if sample.pipeline.program.dualised else sample.residuals.primal
