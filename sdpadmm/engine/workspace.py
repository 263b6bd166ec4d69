"""What outlives a solve: the analysis of a program's structure, and its factors. Never an iterate."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.cache import FactorCache
from ..prepare.pipeline import Pipeline
from ..prepare.step import Context
from ..program import Program
from ..support import deadline
from ..support.settings import Settings
from .choice import storage_for, storage_settings

_OTHER_SCALES = 5.0  # by which a congruence has to differ for a stalled solve to be worth repeating


class Workspace:
    """Analyses a program once, and then only loads new values, until they void the analysis."""

    def __init__(self) -> None:
        self.cache = FactorCache()
        self._pipeline: Pipeline | None = None
        self._unprepared: Pipeline | None = None
        self._settings: tuple[Any, ...] = ()
        self._reused = False
        self.in_new_units = False  # whether the last load voided the scales of the one before

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty. Factors belong to libraries that cannot copy them."""
        return Workspace, ()

    def load(self, stated: Program, settings: Settings) -> Pipeline:
        self.cache.begin_solve()
        earlier, refusals, self._pipeline = self._pipeline, deadline.refusals(), None
        known, self._settings = self._settings, storage_settings(stated, settings)
        self._reused = earlier is not None and known == self._settings and _storage_serves(earlier, stated)
        if self._reused and earlier is not None:
            pipeline = Pipeline(stated, earlier.context, earlier)
        else:
            pipeline = Pipeline(stated, Context(settings.tol, self.cache, storage_for(stated, settings, self.cache)))
        self.in_new_units = earlier is not None and _in_other_units(earlier, pipeline)
        self._pipeline = pipeline if deadline.refusals() == refusals else None  # a hurried analysis is not kept
        return pipeline

    def load_unprepared(self, stated: Program, settings: Settings) -> Pipeline:
        self.cache.begin_solve()
        earlier, self._unprepared = self._unprepared, None
        if earlier is None or earlier.context.tol != settings.tol or not stated.has_pattern_of(earlier.stated):
            pipeline = Pipeline(stated, Context(settings.tol, self.cache, unprepared=True))
        else:
            pipeline = Pipeline(stated, earlier.context, earlier)
        self._unprepared = pipeline
        return pipeline

    def second_analysis(self, settings: Settings) -> Pipeline | None:
        """Analyse the last program from scratch, if its analysis was made for other data or without its added rows.

        Return the new pipeline if it has other steps, another pattern or a clearly different scaling. Otherwise a
        second run would only repeat the first, so return None.
        """
        used = self._pipeline
        if used is None or used.symmetry or not (self._reused or used.pool.base.added):
            return None
        self._pipeline = None
        fresh = self.load(replace(used.stated, added=0), settings)
        alike = list(map(type, fresh.steps)) == list(map(type, used.steps)) and not used.pool.base.added
        if not alike or not fresh.program.has_pattern_of(used.program):
            return fresh
        ratios = np.atleast_1d(fresh.scaling.columns / used.scaling.columns)
        return fresh if ratios.max() > _OTHER_SCALES**2 * ratios.min() else None


def _storage_serves(earlier: Pipeline, stated: Program) -> bool:
    """Whole blocks serve any added rows. Cliques and a factor were chosen for the very pattern."""
    old = earlier.stated
    if earlier.storage.patterns or earlier.storage.factorised:
        return stated.has_pattern_of(old) and earlier.storing.covers(stated)
    return stated.without_added_rows().has_pattern_of(old.without_added_rows())


def _in_other_units(earlier: Pipeline, pipeline: Pipeline) -> bool:
    old, new = earlier.scaling, pipeline.scaling
    return new.profile is not old.profile and new.source.has_pattern_of(old.source)
