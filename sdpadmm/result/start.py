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

_WARM_RANK = 100  # the largest rank of a low-rank factor that is computed from a whole X


@dataclass(frozen=True, eq=False)
class Start:
    """An earlier answer from which a solve can start. `blocks` holds X, S and Z as users see them, `Packed`
    or built.
    """

    blocks: dict[str, Any]
    y_eq: Array
    y_ineq: Scattered
    tuning: Tuning
    phase: str | None
    on_a_face: bool
    diverged: bool = False  # a run that ended with a certificate has iterates that are useless as a start

    @classmethod
    def of(cls, result: Record) -> "Start":
        """Return the start that a result gives, without building any of its blocks."""
        point = stored_blocks(result), result.y_eq, inequality_multipliers(result, "warm_start.y_ineq")
        return cls(*point, tuning_of(result), result.phase, result.face is not None, result.certificate is not None)

    def without_inequalities(self, places: Array) -> "Start":
        """Return this start without the multipliers at these indices of `y_ineq`, and with the later ones moved up.

        Indices beyond its length belong to rows that were added after it was made, and are ignored.
        """
        y, places = self.y_ineq, np.sort(places[places < self.y_ineq.size])
        kept = ~np.isin(y.places, places)
        moved_up = y.places[kept] - places.searchsorted(y.places[kept])
        return replace(self, y_ineq=Scattered(y.size - len(places), moved_up, y.values[kept]))

    def point(self, source: Program, presentation: Presentation, *, factorised: bool) -> Point:
        """Return the start as a packed point of the program `source`, with a low-rank factor if `factorised`.

        Inequalities that were added since then start with a multiplier of zero.
        """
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
        """Return the point with a low-rank factor R: the earlier one, or else one from the leading eigenvectors of its
        X.

        The factor's `lift` is set above the norm of S. Then S + lift I is positive semidefinite whatever S is.
        """
        if (R := self._R) is None:
            X = X.blocks() if isinstance(X := self.blocks["X"], Packed) else X
            R = leading_factor(source.layout, X if isinstance(X, list) else [X], _WARM_RANK)
        factor = Factor(R, np.full(len(R), arrays.norm(point.s) + 1.0))
        return replace(point, x=with_products(point.x, source.layout, R), factor=factor)
