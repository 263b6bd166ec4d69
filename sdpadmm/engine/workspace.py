"""What outlives a solve: the analysis of a program's structure, and its Cholesky factors. No iterate is kept here."""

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

_OTHER_SCALES = 5.0  # a stalled solve is worth repeating if a new congruence differs by more than this factor


class Workspace:
    """Analyses a program once, and afterwards only loads new values, for as long as the analysis holds for them."""

    def __init__(self) -> None:
        """Start with no stored presolve, scaling or factorisation. A solve leaves those here for the next to reuse."""
        self.cache = FactorCache()
        self._pipeline: Pipeline | None = None
        self._unprepared: Pipeline | None = None
        self._settings: tuple[Any, ...] = ()
        self._reused = False
        self.in_new_units = False  # whether the last program had the old sparsity, but needed a new scaling

    def __reduce__(self) -> tuple[Any, ...]:
        """Make a copy or a pickle start empty, because the libraries that hold the factors cannot copy them."""
        return Workspace, ()

    def load(self, stated: Program, settings: Settings) -> Pipeline:
        """Presolve and scale a program, and return the pipeline that maps between the two forms.

        It reuses the last analysis if the settings and the sparsity allow.
        """
        self.cache.begin_solve()
        earlier, refusals, self._pipeline = self._pipeline, deadline.refusals(), None
        known, self._settings = self._settings, storage_settings(stated, settings)
        self._reused = earlier is not None and known == self._settings and _storage_serves(earlier, stated)
        if self._reused and earlier is not None:
            pipeline = Pipeline(stated, earlier.context, earlier)
        else:
            pipeline = Pipeline(stated, Context(settings.tol, self.cache, storage_for(stated, settings, self.cache)))
        self.in_new_units = earlier is not None and _in_other_units(earlier, pipeline)
        self._pipeline = pipeline if deadline.refusals() == refusals else None  # keep none that a deadline cut short
        return pipeline

    def load_unprepared(self, stated: Program, settings: Settings) -> Pipeline:
        """Return the chain of transformations that scales the tiny program `stated`, but skips its presolve.

        The last such chain is reused if the tolerance and the sparsity pattern are the same.
        """
        self.cache.begin_solve()
        earlier, self._unprepared = self._unprepared, None
        if earlier is None or earlier.context.tol != settings.tol or not stated.has_pattern_of(earlier.stated):
            pipeline = Pipeline(stated, Context(settings.tol, self.cache, unprepared=True))
        else:
            pipeline = Pipeline(stated, earlier.context, earlier)
        self._unprepared = pipeline
        return pipeline

    def second_analysis(self, settings: Settings) -> Pipeline | None:
        """Presolve and scale the last program from scratch, if that was done for other data or without its added rows.

        Return the new chain of transformations if it has other presolve steps, another sparsity pattern or a clearly
        different scaling, or if there were added rows. Otherwise a second run would only repeat the first, so return
        None. A program that was reduced by a symmetry also gives None.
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
    """Return whether the new program `stated` can hold its matrix blocks in the form that an `earlier` presolve chose.

    Dense blocks need the same sparsity pattern apart from any rows that the user has added. Chordal cliques and a
    low-rank factor need exactly the pattern for which they were chosen.
    """
    old = earlier.stated
    if earlier.storage.patterns or earlier.storage.factorised:
        return stated.has_pattern_of(old) and earlier.storing.covers(stated)
    return stated.without_added_rows().has_pattern_of(old.without_added_rows())


def _in_other_units(earlier: Pipeline, pipeline: Pipeline) -> bool:
    """Return whether a new program has the sparsity pattern of an earlier one, but was given a scaling of its own.

    That happens when the sizes of the data differ too much. `pipeline` and `earlier` hold the two programs' presolve
    and scaling.
    """
    old, new = earlier.scaling, pipeline.scaling
    return new.profile is not old.profile and new.source.has_pattern_of(old.source)
