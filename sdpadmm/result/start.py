"""What a solve leaves for the next one to start from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.presentation import Presentation
from ..program import Factor, Point, Program
from ..program.factors import leading_factor, with_products
from ..support import arrays
from ..support.arrays import Array
from ..support.errors import InputError
from .precise import DIGITS, is_a_start, unfinished_run
from .record import Packed, Record, Scattered, Tuning, inequality_multipliers, repacked, stored_blocks, tuning_of

_WARM_RANK = 100  # the largest rank of a low-rank factor that is computed from a whole X


@dataclass(frozen=True, eq=False)
class Start:
    """An earlier answer from which a solve can start. `blocks` holds X, S and Z as users see them, `Packed`
    or built. It is empty if an answer with many digits cannot start a solve in double precision.
    """

    blocks: dict[str, Any]
    y_eq: Array
    y_ineq: Scattered
    tuning: Tuning
    phase: str | None
    on_a_face: bool
    diverged: bool = False  # a run that ended with a certificate has iterates that are useless as a start
    run: Mapping[str, Array] | None = None  # the state of a solve with `digits` that was stopped

    @classmethod
    def of(cls, result: Record) -> "Start":
        """Return a warm start with a result's point, penalty and scaling, without building any dense matrix."""
        run, origin = unfinished_run(result.precise), (tuning_of(result), result.phase, result.face is not None)
        if result.method == DIGITS and not is_a_start(result.precise):
            return cls({}, np.zeros(0), Scattered.of(np.zeros(0)), *origin, run=run)
        y_ineq = inequality_multipliers(result, "warm_start.y_ineq")
        return cls(stored_blocks(result), result.y_eq, y_ineq, *origin, result.certificate is not None, run)

    def without_inequalities(self, places: Array) -> "Start":
        """Return this warm start without the multipliers of the inequalities at the indices `places`.

        The later ones move up. Indices beyond the last multiplier belong to inequalities that were added after the
        start was made, and are ignored.
        """
        y, places = self.y_ineq, np.sort(places[places < self.y_ineq.size])
        kept = ~np.isin(y.places, places)
        moved_up = y.places[kept] - places.searchsorted(y.places[kept])
        return replace(self, y_ineq=Scattered(y.size - len(places), moved_up, y.values[kept]))

    def point(self, source: Program, presentation: Presentation, *, factorised: bool) -> Point:
        """Return this warm start as a primal-dual point of the program `source`, with its matrices stored as vectors.

        `presentation` maps the X that users see to the solver's variable. If `factorised`, the point also gets a
        low-rank factor of X. Inequalities that were added since the earlier solve start with a multiplier of zero.
        Raises `InputError` if the sizes do not fit.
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
        """The low-rank factor R of the earlier answer's X = R R', or None if X was not held in that form."""
        return X.R if isinstance(X := self.blocks["X"], Packed) else None

    def _with_factor(self, point: Point, source: Program) -> Point:
        """Return a `point` of the program `source` with X = R R' for a low-rank factor R, which is attached to it.

        R is the earlier answer's, or else comes from the leading eigenvectors of that answer's X. A factor carries a
        diagonal shift, `lift`, that makes the dual slack S positive semidefinite. Here it is ‖S‖ + 1, which does so
        whatever S is.
        """
        if (R := self._R) is None:
            X = X.blocks() if isinstance(X := self.blocks["X"], Packed) else X
            R = leading_factor(source.layout, X if isinstance(X, list) else [X], _WARM_RANK)
        factor = Factor(R, np.full(len(R), arrays.norm(point.s) + 1.0))
        return replace(point, x=with_products(point.x, source.layout, R), factor=factor)
