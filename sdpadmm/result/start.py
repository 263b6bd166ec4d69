"""What a solve leaves for the next one to start from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.presentation import Presentation
from ..program import Factor, Point, Program
from ..program.factors import leading_factor, with_products
from ..support import arrays
from ..support.arrays import Array
from ..support.errors import InputError
from .record import Packed, Record, Scattered, Tuning, inequality_multipliers, repacked, stored_blocks, tuning_of

_WARM_RANK = 100  # the most that a factor takes over from a whole X


@dataclass(frozen=True, eq=False)
class Start:
    """`blocks` has X, S and Z as users see them, each `Packed` or built."""

    blocks: dict[str, Any]
    y_eq: Array
    y_ineq: Scattered
    tuning: Tuning
    phase: str | None
    on_a_face: bool
    diverged: bool = False  # the iterates of a run with a certificate are no place to start

    @classmethod
    def of(cls, result: Record) -> "Start":
        point = stored_blocks(result), result.y_eq, inequality_multipliers(result, "warm_start.y_ineq")
        return cls(*point, tuning_of(result), result.phase, result.face is not None, result.certificate is not None)

    def without_inequalities(self, places: Array) -> "Start":
        """With the multipliers of the later rows moved up. It may not know all of the places."""
        y, places = self.y_ineq, np.sort(places[places < self.y_ineq.size])
        kept = ~np.isin(y.places, places)
        moved_up = y.places[kept] - places.searchsorted(y.places[kept])
        return replace(self, y_ineq=Scattered(y.size - len(places), moved_up, y.values[kept]))

    def point(self, source: Program, presentation: Presentation, *, factorised: bool) -> Point:
        """As one of a pipeline's source. Inequalities that were added since start with a zero multiplier."""
        x, s, z = (
            repacked(self.blocks[name], source.layout, f"warm_start.{name}", self._R is not None) for name in "XSZ"
        )
        y, y_ineq, family = arrays.vector(self.y_eq, "warm_start.y_eq", len(source.b)), self.y_ineq, source.family
        count = len(source.h) + (0 if family is None else family.rule.count - len(family.chosen))
        if y_ineq.size > count:
            raise InputError(f"warm_start has {y_ineq.size} inequalities, but the problem has only {count}")
        numbers = np.arange(count) if family is None else family.numbers(len(source.h))
        multipliers, arranged = np.zeros(len(numbers)), numbers.argsort(kind="stable")
        multipliers[arranged[numbers.searchsorted(y_ineq.places, sorter=arranged)]] = y_ineq.values
        point = Point(presentation.internal(x, source.layout), s, source.signed(z), y, multipliers)
        return self._with_factor(point, source) if factorised else point

    @property
    def _R(self) -> Array | None:
        return X.R if isinstance(X := self.blocks["X"], Packed) else None

    def _with_factor(self, point: Point, source: Program) -> Point:
        """With the earlier factor, or else with one of its X. It claims nothing of S."""
        if (R := self._R) is None:
            X = X.blocks() if isinstance(X := self.blocks["X"], Packed) else X
            R = leading_factor(source.layout, X if isinstance(X, list) else [X], _WARM_RANK)
        factor = Factor(R, np.full(len(R), arrays.norm(point.s) + 1.0))
        return replace(point, x=with_products(point.x, source.layout, R), factor=factor)
