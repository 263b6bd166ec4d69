"""From a stated problem to the first attempt on it: load the pipeline, and start cold or from an earlier answer."""

import numpy as np

from ..checks.residuals import residuals
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.ledger import Ledger
from ..prepare.pipeline import Pipeline
from ..prepare.step import Scales
from ..prepare.widening import widened
from ..problem import Statement
from ..support.records import replace
from ..support.settings import Settings
from .choice import needs_no_preparing
from .workspace import Workspace

_SIGMA_RANGE = 1e6  # a warm start's penalty σ is clipped to [1 / this, this] on the newly scaled data


class Loader:
    """Makes the first attempt of a solve. It is kept, because a restart may need to load the problem again."""

    def __init__(self, statement: Statement, settings: Settings, workspace: Workspace, ledger: Ledger) -> None:
        """Keep what is needed to set up a run on the problem `statement`, and to set it up again for a restart.

        `workspace` presolves it and caches the analysis, and `ledger` counts the solve's iterations and time.
        """
        self._statement, self._ledger = statement, ledger
        self.settings, self.workspace = settings, workspace
        self.warm_pipeline: Pipeline | None = None  # that of the last attempt that it made, if that began warm

    def first_attempt(self) -> Attempt:
        """Return the state with which the solve begins: the presolved and scaled program, and its starting point.

        A tiny problem is first given to the interior-point phase alone, with no presolve, which would take longer than
        that whole run.
        """
        self._ledger.announce("set-up", "analysing the structure")
        if not needs_no_preparing(self._statement.program, self.settings):
            return self.prepared_attempt()
        with self._ledger.timing("setup"):
            pipeline = self.workspace.load_unprepared(self._statement.program, self.settings)
        return self._started(pipeline, replace(self.settings, method="interior", adaptive=False), tuned=False)

    def prepared_attempt(self) -> Attempt:
        """Presolve and scale the program, and return the state of a new run on it, from any usable warm start."""
        stated, start = self._statement.program, self.settings.warm_start
        if (guess := self._statement.presentation.moment_guess) is not None:
            stated = replace(stated, guess=guess)
        if start is not None and stated.family is not None:  # begin with the generated inequalities that were active
            chosen = np.sort(start.y_ineq.places[start.y_ineq.places < stated.family.rule.count])
            stated = replace(stated, family=replace(stated.family, chosen=chosen))
        with self._ledger.timing("setup"):
            pipeline = self.workspace.load(stated, self.settings)
        if pipeline.symmetry:
            self._ledger.announce("symmetry", pipeline.symmetry.describe())
        return self._started(pipeline, self.settings, tuned=not self.workspace.in_new_units)

    def _started(self, pipeline: Pipeline, settings: Settings, *, tuned: bool) -> Attempt:
        """Return the state of a new run on the scaled program of `pipeline`, from a usable warm start or the origin.

        If `tuned`, a warm start also brings the earlier run's scaling and ADMM penalty σ.
        """
        with self._ledger.timing("checks"):
            warm = settings.warm_start and self._warm(pipeline, settings, tuned=tuned)
            self.warm_pipeline = None if warm is None else warm.pipeline
            return warm or Attempt(pipeline, settings, self._ledger)

    def _warm(self, pipeline: Pipeline, settings: Settings, *, tuned: bool) -> Attempt | None:
        """Return the state of a new run on the scaled program of `pipeline`, from `settings.warm_start`.

        Returns None if that earlier run diverged, or if its point is huge for this scaling and has a relative residual
        of 1 or more. If `tuned`, the new run also takes over the earlier one's scale factors, its ADMM penalty σ and
        its count of iterations.
        """
        start, source, tuning = settings.warm_start, pipeline.source, settings.warm_start.tuning
        point = start.point(source, self._statement.presentation, factorised=pipeline.storage.factorised)
        if start.diverged:
            return None
        if start.on_a_face and start.phase != "interior":
            # The reported multipliers were lifted from the face to the whole cone. Undo that.
            pipeline = pipeline.with_hidden_faces()
            point = pipeline.reduction.lower(point)
        if tuned and tuning.congruence is not None and tuning.congruence is not pipeline.scaling.d:
            pipeline = pipeline.rescaled(Scales(tuning.congruence))
        if pipeline.pool.chosen is not None and source.family is None:
            on_all_rows = pipeline.with_rows(None).apply(point)
            pipeline = pipeline.with_pool(pipeline.pool.around(on_all_rows))
        if (wider := widened(pipeline, prepared := pipeline.apply(point), along_ray=False)) is not None:
            if not residuals(source, point, cones=False).worst < 1:  # a huge point that misses the new data
                return None
            pipeline, prepared = wider, wider.apply(point)
        if not tuned:
            return Attempt(pipeline, settings, self._ledger, prepared, settings.sigma or 1.0)
        sigma = min(max(tuning.sigma / pipeline.scaling.sigma_unit, 1 / _SIGMA_RANGE), _SIGMA_RANGE)
        return Attempt(pipeline, settings, self._ledger, prepared, settings.sigma or sigma, tuning.age)
