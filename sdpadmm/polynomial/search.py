"""The search for a global minimum: solve a relaxation, find points, and raise the order until the two meet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..result import Result
from ..support import deadline
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import TooLargeError
from ..support.settings import Settings
from ..support.status import Status
from .bases import Bases
from .extraction import Extraction
from .frame import Frame
from .hierarchy import Level, Plan, Relaxation
from .lines import falling_line
from .model import Model
from .points import STARTS, Points
from .proof import Prover
from .ranges import Ranges
from .solving import Solved, Solves

MOST_RISES = 4  # unless `max_order` is given, the order rises at most so many times
LARGEST_COST = 200  # and only while the matrices cost no more than one of this order, or than a few times the first
_GROWTH = 10  # which is so many times
_LEAST_TOL, _SAFETY = 1e-11, 10.0  # a finer solve aims at this many times the accuracy that is needed
_ERRORS = 10.0  # a relaxation seems tight if the best value is within so many times its own error


@dataclass(frozen=True, eq=False)
class Request:
    """The user's choices. The relaxation has the `level`, or else the order rises up to any `max_order`."""

    level: Level | None
    max_order: int | None
    extra: Array
    sparse: bool
    gap: float
    start: Result | None = None  # a warm start for the first relaxation
    first_order: int = 0


def _cost(bases: Bases) -> float:
    """Return the sum of the cubes of the orders of a relaxation's matrices."""
    return float((bases.sizes.astype(float) ** 3).sum())


class Search:
    """The state of a search. `last` is the relaxation to report, and `strongest` the one with the best bound.

    `ending` says why the order was not raised further. `line` is one on which the problem is unbounded.
    """

    def __init__(self, model: Model, request: Request, settings: Settings) -> None:
        """Prepare the first relaxation, or raise `TooLargeError` before anything large is built."""
        self.model, self._request, self._settings = model, request, settings
        self.level = max(model.least_order, request.first_order) if request.level is None else request.level
        self._plan = Plan.of(model, self.level, request.extra, sparse=request.sparse)
        self.ranges, self.points = Ranges(model), Points(model, settings.seed)
        self.frame, self.prover = Frame.of(model, self.ranges), Prover(model, self.ranges)
        self._first_frame = self.frame
        self.solves, self.ending = Solves(settings, self.prover), ""
        self.last: Solved | None = None
        self.strongest: Solved | None = None
        self.ray: Solved | None = None
        self.line: tuple[Array, Array] | None = None

    @property
    def bound(self) -> float:
        """The best safe bound on the minimised objective. A point's value can pass it by rounding, so that caps it."""
        bound = -math.inf if self.strongest is None else self.strongest.squares.bound
        if (limit := self.solves.limit) is not None and limit.bound is not None and limit.precise is None:
            bound = max(bound, self.model.sign * limit.bound)
        return min(bound, self.points.value)

    @property
    def allowed(self) -> float:
        """How far the best value may exceed the bound, if it is to count as proved optimal."""
        return self._request.gap * max(abs(self.points.value), self.model.unit)

    @property
    def is_closed(self) -> bool:
        """Whether the best point is proved optimal: within the gap, or as the objective has no value in between."""
        if not self.points.best or self.bound == -math.inf:
            return False
        objective = self.model.objective
        is_varying = objective.words[:, 0] != self.model.alphabet.pad
        is_discrete = not self.model.alphabet.is_real[objective.words].any()
        spacing = Fraction(math.gcd(*objective.values.numerators[is_varying]), objective.values.over) * is_discrete
        distance = self.points.best[0].value - Fraction(self.bound)
        return distance <= self.allowed or distance < spacing

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no point is feasible. One that is so but for rounding errors overrules that."""
        return not self.points.best and (self.ranges.contradiction is not None or self.ray is not None)

    @property
    def start(self) -> Result | None:
        """The last relaxation's result as a warm start for another search, unless its variables were scaled anew."""
        return self.last.result if self.last and self.last.relaxation.frame is self._first_frame else None

    def run(self) -> None:
        """Solve relaxations until there is a verdict, or a reason to stop."""
        if self.ranges.contradiction is not None or self._finds_a_line():
            return
        for relaxation in self._relaxations():
            former = self.last
            solved = self.solves.first(relaxation, self._request.start if former is None else None)
            self._take(solved, reported=former is None or former.result.status != Status.optimal)
            self._sharpen()
            if self._seems_tight() and self.solves.limit is None:
                self._zoom()
            if self.is_closed or self.is_infeasible or self._finds_a_line() or self._must_stop(former, solved):
                break
        if self._settings.digits and self.last and not (self.solves.limit or self.line or self.is_infeasible):
            self._take(self.solves.with_digits(self.last), reported=True)

    def _relaxations(self) -> Iterator[Relaxation]:
        """Yield the relaxations of rising order. If they run out, `ending` says why."""
        request, plan, bases = self._request, self._plan, self._plan.bases(self.frame)
        yield (relaxation := Relaxation(self.frame, plan, bases, self.points))
        if request.level is not None:
            return
        first, most_cost, has_grown = int(plan.level), max(LARGEST_COST**3, _GROWTH * _cost(bases)), True
        for order in range(first + 1, (request.max_order or first + MOST_RISES) + 1):
            try:
                plan = Plan.of(self.model, order, request.extra, sparse=request.sparse)
                if _cost(bases := plan.bases(self.frame)) > most_cost and request.max_order is None:
                    self.ending = f"Order {order} has a moment matrix of order {bases.sizes.max():,}, and may take "
                    self.ending += f"long, so it is tried only with order={order} or max_order={order}."
                    return
                count, relaxation = relaxation.identity.count, Relaxation(self.frame, plan, bases, self.points)
            except TooLargeError as error:
                self.ending = f"The order was not raised, as {error}."
                return
            if has_grown := relaxation.identity.count > count:
                yield relaxation
        self.ending = "Raise max_order to go on." if has_grown else "A higher order gives the same relaxation."

    def _take(self, solved: Solved, *, reported: bool) -> None:
        """Learn from a solve: its bound, and the points that it suggests. If optimal, it is `reported` in any case."""
        status = solved.result.status
        if reported or status == Status.optimal or solved.result is self.solves.limit:
            self.last, self.level = solved, solved.relaxation.plan.level
        if solved.is_a_ray:
            self.ray = solved if solved.squares.bound > 0 else self.ray
        elif -math.inf < solved.squares.bound >= (self.strongest or solved).squares.bound:
            self.strongest = solved
        if not self.model.alphabet.commutes:
            return
        frame, moments = solved.relaxation.frame, solved.moments
        if solved.result.certificate is not None or not np.isfinite(moments).all():
            self.points.explore(frame)
            return
        extraction = Extraction(solved.relaxation.identity, moments, self.points.rng)
        self.points.polish(frame, starts := np.vstack(list(extraction.atoms())))
        is_good_enough = self.is_closed or (status == Status.optimal and self._seems_tight())
        if not is_good_enough and not (self.points.best and deadline.passed()):
            self.points.explore(frame, np.vstack([starts[: STARTS // 2], extraction.samples(STARTS)]))
            if not self.is_closed and self._narrower is not None:
                self.points.explore(self._narrower)

    @cached_property
    def _narrower(self) -> Frame | None:
        """Another frame for the local search, if the ranges are far wider than the scale of the problem."""
        return self._first_frame.without_generous_limits()

    def _error(self) -> float:
        """Return an estimate of the error in the last relaxation's objective."""
        assert self.last is not None
        result, bound = self.last.result, self.last.squares.bound
        error = abs(result.objective - result.dual_objective) + self.last.tol * (1 + abs(result.objective))
        return error + (abs(self.model.sign * result.objective - bound) if bound > -math.inf else 0.0)

    def _seems_tight(self) -> bool:
        """Return whether the best point is not proved optimal, but only for the errors of the last relaxation."""
        if self.last is None or self.last.result.certificate or not self.points.best or self.is_closed:
            return False
        return (
            self.points.value - self.model.sign * self.last.result.objective <= _ERRORS * self._error() + self.allowed
        )

    def _sharpen(self) -> None:
        """Solve the last relaxation again with more accuracy, while that is all that a proof lacks."""
        while self._seems_tight() and self.solves.limit is None and self.last and self.last.tol > _LEAST_TOL:
            last, tol = self.last, self.last.tol * min(self.allowed / self._error(), 1.0) / _SAFETY
            if last.result.status != Status.optimal or last.squares.bound == -math.inf:
                return
            self._take(self.solves.again(last.relaxation, last, max(tol, _LEAST_TOL)), reported=False)
            if self.last is last:
                return

    def _zoom(self) -> None:
        """Solve the last relaxation again in variables that are scaled to the objective near the best point.

        Later relaxations stay in that frame if it has served better. It is not tried if a solve has gone well, and has
        only failed to give a bound.
        """
        last = self.last
        assert last is not None
        if last.result.status == Status.optimal and last.squares.bound == -math.inf:
            return
        frame, plan = self.frame.zoomed(self.points.best[0].x), last.relaxation.plan
        relaxation = Relaxation(frame, plan, plan.bases(frame), self.points)
        self._take(self.solves.again(relaxation, last, self._settings.tol), reported=False)
        if self.last is not last:
            self.frame = frame
            self._sharpen()

    def _finds_a_line(self) -> bool:
        """Return whether the problem is shown to be unbounded, which is tried while there is no bound."""
        if not self.frame.has_ranges and self.bound == -math.inf:
            self.line = falling_line(self.frame, self.points)
        return self.line is not None

    def _must_stop(self, former: Solved | None, solved: Solved) -> bool:
        """Return whether no higher order should follow the one just `solved`, and note any reason in `ending`."""
        cutoff, result = self._settings.cutoff, solved.result
        if self.solves.limit is not None or self._request.level is not None:
            return True
        if cutoff is not None and self.bound >= self.model.sign * cutoff:
            self.ending = "The bound has passed the cutoff."
        elif self._seems_tight():
            self.ending = "The order was not raised, as the relaxation has the solution's value, within its errors."
        elif result.status == Status.stalled and former is not None:
            self.ending = f"The relaxation of order {solved.relaxation.plan.level} could not be solved accurately."
        elif not self.model.alphabet.commutes and former is not None:
            change = abs(result.objective - former.result.objective)
            is_level = change <= self._request.gap * max(abs(result.objective), self.model.unit)
            self.ending = "This order has not improved on the one before, though a higher one still may." * is_level
        return bool(self.ending)
