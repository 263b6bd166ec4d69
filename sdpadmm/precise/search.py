"""The search for an answer with many digits: Newton's method first, and then the interior-point method."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..certify.conic_program import ExactProgram
from ..exact.rationals import Rationals
from ..phases.exchange.ledger import Ledger, OutOfIterations
from ..support import deadline, memory
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import TooLargeError
from ..support.status import BY_THE_USER, Status
from .form import Form, Point
from .judge import Judge, Measures
from .newton import Newton
from .rough import rough_point
from .rounds import PHASE, Rounds
from .sides import Answer, Side

_BYTES_PER_ENTRY, _BYTES_PER_BIT = 2000, 8  # of the exact vectors and tables, for each variable and each row
_AHEAD = 30  # Newton's method first aims at this many bits beyond the tolerance, as its own measure is laxer
_MARGIN = 4  # the bits by which a method overshoots what the judge still asks for
_DEEPEST = 4  # and at most at this many times the bits at which an optimum counts as 0
_NEGLIGIBLE = 0.41  # the part of a ray's accuracy, in bits, under which its entries are dropped
_PATIENCE, _BITS_PER_ROUND = 10, 4  # a run stalls after so many rounds without gain, and one more for so many bits
_MOST_PATIENCES = 40  # and it takes at most this many times as many rounds in all
_QUIET = 1.0  # the seconds after which a watched round measures its point again


class Found(NamedTuple):
    """An answer with its measures, and the name of the phase that gave it."""

    answer: Answer
    measures: Measures
    phase: str


class Stop(Exception):
    """Ends a search with this status and reason."""

    def __init__(self, status: Status, reason: str = "") -> None:
        """Keep the status and the reason."""
        self.status, self.reason = status, reason


def require_memory(entries: int, digits: int) -> None:
    """Raise `TooLargeError` unless the exact vectors of a program with so many variables and rows fit in memory."""
    memory.require(entries * (_BYTES_PER_ENTRY + _BYTES_PER_BIT * digits * math.log2(10)), "the problem with `digits`")


class Search:
    """One solve of an exact program. `ray` is the ray of a verdict, if it has one.

    `watch(search)` is called after each step, and may raise `Stop`. `rough` is the answer in double precision, and
    `feasibility` the search that has confirmed an improving ray.
    """

    def __init__(
        self, program: ExactProgram, digits: int, ledger: Ledger, watch: Callable[["Search"], None] | None = None
    ) -> None:
        """Check the memory, and prepare the judge."""
        require_memory(program.n + program.m, digits)
        self.program, self.digits, self.ledger, self._watch = program, digits, ledger, watch
        self.judge, self.history, self._measured = Judge(program, digits), list[tuple[int, float, Measures]](), 0.0
        self.ray: Rationals | None = None
        self.rough: Found | None = None
        self.rounds: Rounds | None = None
        self.feasibility: Search | None = None
        self._best: Found | None = None
        self._last: Found | None = None

    @cached_property
    def _origin(self) -> Found:
        """The answer that is all zeros, which stands in if a limit leaves no other."""
        answer = Answer(zeros := Rationals(np.zeros(self.program.n + self.program.m, object)), zeros)
        return Found(answer, self.judge.measures(answer), "interior")

    @property
    def best(self) -> Found:
        """The optimal answer, or else the one with the least errors so far."""
        return self._best or self._origin

    @property
    def last(self) -> Found:
        """The answer that was measured last."""
        return self._last or self._origin

    def shown(self, status: Status) -> Answer:
        """Return the answer for the search's final status. A ray is one side of it, and the other is zero."""
        if self.ray is None:
            return self.best.answer
        zeros = self._origin.answer.values
        return Answer(zeros, self.ray) if status == Status.infeasible else Answer(self.ray, zeros)

    @cached_property
    def form(self) -> Form:
        """The standard form of the program's smaller side."""
        return Form(Side.smaller(self.program))

    def run(self, saved: Mapping[str, Array] | None = None, *, refine: bool = True) -> tuple[Status, str]:
        """Search until there is a verdict or a limit is reached. Return the status, and the reason for a limit.

        `saved` is a point of the interior-point method to resume from. Without `refine`, only that method is used.
        """
        try:
            try:
                with self.ledger.timing("setup"):
                    form = self.form
                if refine and form.count and not (saved and Rounds.fits(form, saved)):
                    self._refine_rough_point()
                self._follow_path(saved)
            except Stop as stop:
                status, reason = stop.status, stop.reason
            if status == Status.unbounded:
                status, reason = self._confirm_feasible()
        except (deadline.OutOfTime, OutOfIterations) as error:
            status, reason = Status.max_iter if isinstance(error, OutOfIterations) else Status.time_limit, ""
        except KeyboardInterrupt:
            status, reason = Status.interrupted, BY_THE_USER
        except TooLargeError as error:
            if self._best is None:
                raise
            status, reason = Status.stalled, str(error)
        except (np.linalg.LinAlgError, FloatingPointError):
            status, reason = Status.stalled, "a step has failed through rounding"
        if not status.conclusive:
            self.ray = None
            with (
                deadline.within(None),
                contextlib.suppress(KeyboardInterrupt, np.linalg.LinAlgError, FloatingPointError),
            ):
                if self.rounds is not None and self.rounds.has_moved:
                    self._measure(self.rounds.point(), PHASE)
        return status, reason

    def _measure(self, point: Point, phase: str) -> Found:
        """Return the judge's measures of a point, and keep it if it is the best so far."""
        with self.ledger.timing("finish"):
            answer = self.form.answer(point)
            if not self.judge.has_objective:  # then zeros are optimal multipliers
                answer = answer._replace(multipliers=Rationals(0 * answer.multipliers.numerators))
            self._last = found = Found(answer, self.judge.measures(answer), phase)
        if self._best is None or found.measures.worst < self._best.measures.worst:
            self._best = found
        self.history.append((self.ledger.iterations, self.ledger.seconds, found.measures))
        self._measured = self.ledger.seconds
        return found

    def _excess(self, point: Point, phase: str) -> float:
        """Raise `Stop` if a point is optimal. Otherwise return by how many bits it fails, or inf off the cones."""
        best, found, judge = self._best, self._measure(point, phase), self.judge
        if found.measures.excess <= 0:
            with self.ledger.timing("finish"):
                values, multipliers = found.answer
                is_inside = judge.in_cones(values, dual=False) and judge.in_cones(multipliers, dual=True)
            self._best = found if is_inside else best
            if is_inside:
                raise Stop(Status.optimal)
            return math.inf
        return found.measures.excess

    def _watched(self) -> None:
        """Show the search to its watcher, if it has one."""
        if self._watch is not None:
            self._watch(self)

    def _refine_rough_point(self) -> None:
        """Solve in double precision, and refine that answer."""
        self.ledger.stage = "interior"
        with self.ledger.timing("double"):
            point = rough_point(self.form, self.ledger)
        if point is not None:
            self.rough = self._measure(point, "interior")
            self._watched()
            self._refine(point)

    def _refine(self, point: Point) -> None:
        """Run Newton's method from a point. Raise `Stop` if that gives the optimum."""

        def count_step() -> None:
            """Count a step, and show it."""
            self.ledger.count("refinement")
            self._watched()

        newton, goal = Newton(self.form, point), -self.judge.bits - _AHEAD
        with self.ledger.timing("refinement"), contextlib.suppress(np.linalg.LinAlgError, FloatingPointError):
            before = math.inf
            while goal > _DEEPEST * self.judge.zero and (refined := newton.refined(goal, count_step)) is not None:
                goal -= self._excess(refined, "refinement") + _MARGIN
                if before < (before := self.last.measures.worst) + 1:
                    return

    def _follow_path(self, saved: Mapping[str, Array] | None) -> None:
        """Run the interior-point method until it raises `Stop`."""
        self.rounds = rounds = Rounds(self.form, self.ledger, saved)
        patience, excess, worst = _PATIENCE + int(self.judge.bits) // _BITS_PER_ROUND, math.inf, list[float]()

        def after_step() -> None:
            """Show the step, with fresh measures if the last ones are old."""
            if self._watch is not None and self.ledger.seconds > self._measured + _QUIET:
                self._measure(rounds.point(), PHASE)
            self._watched()

        while rounds.count < _MOST_PATIENCES * patience:
            with self.ledger.timing(PHASE):
                rounds.advance(excess + _MARGIN, after_step)
                point = rounds.point()
            excess = self._excess(point, PHASE)
            worst.append(self.last.measures.worst)
            self._test_rays(point, rounds.rise())
            if len(worst) >= patience and worst[-1] > max(worst[-patience : -patience // 2]) - 1:
                break
        raise Stop(Status.stalled, f"no progress in {patience} rounds of steps")

    def _test_rays(self, point: Point, rise: float) -> None:
        """Raise `Stop` if a point is a ray. It can be one only if its gap has risen by many bits since the start."""
        if rise > self.judge.bits:
            values, multipliers = self.form.answer(point, ray=True)
            for status, v in ((Status.infeasible, multipliers), (Status.unbounded, values)):
                self.ray = self.judge.ray(v, _NEGLIGIBLE * rise, farkas=status == Status.infeasible)
                if self.ray is not None:
                    raise Stop(status)

    def _confirm_feasible(self) -> tuple[Status, str]:
        """Return the status once an improving ray is known. It is `unbounded` only if there is a feasible point."""
        watch = self._watch and (lambda _: self._watched())
        self.feasibility = other = Search(self.program.without_objective(), self.digits, self.ledger, watch)
        status, reason = other.run()
        self.ray = other.ray if status == Status.infeasible else self.ray
        return Status.unbounded if status == Status.optimal else status, reason
