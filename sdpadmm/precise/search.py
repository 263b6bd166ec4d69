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
from .newton import REFINEMENT, Newton
from .rays import Ray, exact_ray
from .rough import rough_point
from .rounds import PHASE, Rounds
from .saved import State
from .sides import Answer, Side

NO_PROGRESS = "no progress"  # the reason for a stall of the interior-point method
NUMERICAL = np.linalg.LinAlgError, FloatingPointError, OverflowError  # the errors of a step that doubles cannot take

_BYTES_PER_ENTRY, _BYTES_PER_BIT = 3600, 8  # of the exact vectors and tables, for each variable and each row
_AHEAD = 30  # Newton's method first aims at this many bits beyond the tolerance, as its own measure is laxer
_DEEPEST = 4  # and at most at this many times the bits at which an optimum counts as 0
_MARGIN = 4  # the bits by which a method overshoots what the judge still asks for
_FIRST_RISE, _LATER = 60, 1.4  # a ray is sought once the gap has risen by so many bits, and then at each such multiple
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
    `feasibility` the search without the objective, if one was needed.
    """

    def __init__(
        self, program: ExactProgram, digits: int, ledger: Ledger, watch: Callable[["Search"], None] | None = None
    ) -> None:
        """Check the memory, and prepare the judge."""
        require_memory(program.n + program.m, digits)
        self.program, self.digits, self.ledger, self._watch = program, digits, ledger, watch
        self.judge, self.history, self._measured = Judge(program, digits), list[tuple[int, float, Measures]](), 0.0
        self.ray: Ray | None = None
        self.rough: Found | None = None
        self.rounds: Rounds | None = None
        self.feasibility: Search | None = None
        self._newton: Newton | None = None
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

    @property
    def shown(self) -> Answer:
        """The best answer, or else the ray of a verdict."""
        return self.best.answer if self.ray is None else self.ray.answer

    def saved(self) -> dict[str, Array]:
        """Return the state of the method that ran last, as arrays from which `run` can resume."""
        method = self.rounds or self._newton
        return {} if method is None else method.state().arrays(self.form)

    @cached_property
    def form(self) -> Form:
        """The standard form of the program's smaller side."""
        return Form(Side.smaller(self.program))

    def run(self, saved: Mapping[str, Array] | None = None, *, refine: bool = True) -> tuple[Status, str]:
        """Search until there is a verdict or a limit is reached. Return the status, and the reason for a limit.

        `saved` has the state of an earlier search. Without `refine`, only the interior-point method is used.
        """
        try:
            try:
                with self.ledger.timing("setup"):
                    form = self.form
                if (state := State.of(saved, form)) is None and refine:
                    self._refine_rough_point()
                elif state is not None and state.phase == REFINEMENT:
                    self._refine(Newton(form, Point(*state.parts), *state.numbers))
                self._follow_path(state if state is not None and state.phase == PHASE else None)
            except Stop as stop:
                status, reason = stop.status, stop.reason
            if status == Status.unbounded or (reason == NO_PROGRESS and self.judge.has_objective):
                status, reason = self._with_feasibility(status, reason)
        except (deadline.OutOfTime, OutOfIterations) as error:
            status, reason = Status.max_iter if isinstance(error, OutOfIterations) else Status.time_limit, ""
        except KeyboardInterrupt:
            status, reason = Status.interrupted, BY_THE_USER
        except TooLargeError as error:
            if self._best is None:
                raise
            status, reason = Status.stalled, str(error)
        except NUMERICAL:
            status, reason = Status.stalled, "its numbers have left the range or the precision of doubles"
        if not status.conclusive:
            self.ray = None
            with deadline.within(None), contextlib.suppress(KeyboardInterrupt, *NUMERICAL):
                if self.rounds is not None and self.rounds.has_moved:
                    self._measure(self.rounds.point(), PHASE)
                elif self.rounds is None and self._newton is not None:
                    self._measure(self._newton.present(), REFINEMENT)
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
        """Solve in double precision, and refine that answer, unless the data are too badly conditioned for that."""
        if not (self.form.count and self.form.is_well_conditioned()):
            return
        self.ledger.stage = "interior"
        with self.ledger.timing("double"):
            point = rough_point(self.form, self.ledger)
        if point is not None:
            self.rough = self._measure(point, "interior")
            self._refine(Newton(self.form, point))

    def _refine(self, newton: Newton) -> None:
        """Run Newton's method. Raise `Stop` if it finds the optimum."""

        def count_step() -> None:
            """Count a step, and show it."""
            self.ledger.count(REFINEMENT)
            self._watched()

        self._newton, goal = newton, -self.judge.bits - _AHEAD
        self._watched()
        with self.ledger.timing(REFINEMENT), contextlib.suppress(*NUMERICAL):
            before = math.inf
            while goal > _DEEPEST * self.judge.zero and (refined := newton.refined(goal, count_step)) is not None:
                goal -= self._excess(refined, REFINEMENT) + _MARGIN
                if before < (before := self.last.measures.worst) + 1:
                    return

    def _follow_path(self, saved: State | None) -> None:
        """Run the interior-point method until it raises `Stop`."""
        self.rounds = rounds = Rounds(self.form, self.ledger, saved)
        patience, excess, worst = _PATIENCE + int(self.judge.bits) // _BITS_PER_ROUND, math.inf, list[float]()
        due: float = _FIRST_RISE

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
            if (rise := rounds.rise()) > due:
                self._test_rays(point, rise)
                due = _LATER * rise
            if len(worst) >= patience and worst[-1] > max(worst[-patience : -patience // 2]) - 1:
                break
        raise Stop(Status.stalled, NO_PROGRESS)

    def _test_rays(self, point: Point, rise: float) -> None:
        """Raise `Stop` if there is an exact ray next to a point whose gap has risen by so many bits since the start."""
        near = self.form.answer(point, ray=True)
        for status in (Status.infeasible, Status.unbounded):
            with self.ledger.timing("finish"):
                self.ray = exact_ray(self.judge, near, rise, farkas=status == Status.infeasible)
            if self.ray is not None:
                raise Stop(status)

    def _with_feasibility(self, status: Status, reason: str) -> tuple[Status, str]:
        """Return the status after an improving ray or a stall, once the constraints have been solved by themselves.

        An infeasible program may have such a ray too, and the method may have followed that one.
        """
        watch = self._watch and (lambda _: self._watched())
        self.feasibility = other = Search(self.program.without_objective(), self.digits, self.ledger, watch)
        ending = other.run()
        self.ray = other.ray or self.ray
        return (status, reason) if ending[0] == Status.optimal else ending
