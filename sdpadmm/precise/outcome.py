"""The `Result` and the `Progress` of a search for many digits."""

import math
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from functools import partial
from typing import Any

import numpy as np

from ..certify.conic import Conic, Held
from ..linalg import packing
from ..problem import Statement
from ..program import Point, Program
from ..report.bounds import bound_alone
from ..report.message import ADVICE, VERDICTS
from ..report.rounding import rounding_of
from ..result import Progress, Result
from ..result.precise import DIGITS, Precise, Vectors, decimal_of, nearest, rounded
from ..result.record import HISTORY, Certificate, Deferred, Packed, Rounded, Tuning, private_fields
from ..support.cached import cached_property
from ..support.settings import Settings, asks_to_stop
from ..support.status import ON_THE_WAY, Status
from .judge import Measures, log
from .rounds import PHASE
from .search import NO_PROGRESS, Search, Stop
from .views import fields

_NO_PROGRESS = (
    "The problem may have a duality gap, be infeasible or unbounded with no rational ray that shows it, "
    "or have a solution whose numbers are thousands of digits long."
)
_BARELY = "It misses feasibility by very little, so the rounding of floats in its data may be the cause."
_BARELY_UNDER = -40  # log₂ of the residual of a point that seems feasible in double precision
_FOOLED = 1e-4  # double precision is said to be misled if its small residuals hide a relative error over this


def _power(log2: float) -> float:
    """Return 2 to a power, or an infinity if that is beyond the range of doubles."""
    return math.inf if log2 >= 1024 else 2.0**log2


def _in_words(log2: float) -> str:
    """Return a number of any size with two digits, given its log₂."""
    if not math.isfinite(log2):
        return "0" if log2 < 0 else "inf"
    return f"{Context(2, Emin=MIN_EMIN, Emax=MAX_EMAX).power(2, Decimal.from_float(log2)):.1e}"


class Outcome:
    """Reports on the search for a subject's digits. `statement` is the `Problem` that holds the subject, if any."""

    def __init__(self, subject: Conic, statement: Statement | None, settings: Settings) -> None:
        """Keep the arguments."""
        self._subject, self._statement, self._settings = subject, statement, settings
        self._is_dual = subject.held == Held.dual

    @cached_property
    def _held(self) -> Program | None:
        """The program in doubles whose variable is the result's X, with all its rows, or None if there is none."""
        if self._statement is None or self._subject.held == Held.restated:
            return None
        return self._statement.program.expanded().written_out()

    def _figures(self, measures: Measures) -> dict[str, float]:
        """Return the columns of `result.history` that come from the judge, in the terms of the result's X."""
        objectives, residuals = (measures.objective, measures.dual_objective), (measures.primal, measures.dual)
        gap = log(objectives[0] - objectives[1]) - log(1 + abs(objectives[0]) + abs(objectives[1]))
        values = [*map(nearest, objectives[:: -1 if self._is_dual else 1]), _power(gap)]
        values += map(_power, residuals[:: 1 if self._subject.held == Held.itself else -1])
        return dict(zip(("objective", "dual_objective", "gap", "primal", "dual"), values, strict=True))

    def watcher(self, callback: Callable[[Progress], Any] | None) -> Callable[[Search], None] | None:
        """Return the function that shows a search to a callback, or None if there is no callback."""

        def watch(search: Search) -> None:
            """Call the callback, and stop the search if it asks for that."""
            assert callback is not None
            ledger, own = search.ledger, self._figures(search.last.measures)
            figures = own["objective"], own["dual_objective"], max(own["primal"], own["dual"]), own["gap"], math.nan
            result = partial(self.result, search, Status.interrupted, ON_THE_WAY)
            if asks_to_stop(callback(Progress(ledger.iterations, ledger.seconds, ledger.stage, *figures, result))):
                raise Stop(Status.interrupted, "by the callback")

        return None if callback is None else watch

    def result(self, search: Search, status: Status, reason: str) -> Result:
        """Return the result of a search that has ended with this status, for this reason."""
        (answer, measures, phase), ledger, program = search.best, search.ledger, search.program
        vectors, figures = fields(self._subject, self._held, answer), self._figures(measures)
        point, precise, certificate = vectors.doubles(), None, None
        rounding: Callable[[], Rounded] = partial(Rounded, point.pop("solution", None))
        bound: Deferred | None = None
        if status in (Status.infeasible, Status.unbounded):
            ray = fields(self._subject, self._held, search.shown).doubles()
            is_farkas = (status == Status.infeasible) == (self._subject.held == Held.itself)
            certificate, rounding = Certificate("farkas" if is_farkas else "ray", **{k: ray[k] for k in point}), Rounded
            value = math.inf if (status == Status.infeasible) != program.maximize else -math.inf
            figures |= {"objective": value, "dual_objective": value}
        else:
            precise = self._precise(search, status, vectors)
            if (packed := self._packed(vectors)) is not None:
                assert self._statement is not None
                assert self._held is not None
                X, seconds = Packed(packed.x, self._held.layout, True), self._settings.time_limit
                rounding = rounding_of(self._statement, X, packed.y, self._settings.seed, seconds)
                bound = Deferred(partial(bound_alone, self._statement, self._held, packed))
        notices = [] if self._statement is None else self._statement.presentation.notices()
        return Result(
            status=status,
            message=" ".join(
                filter(None, [self._verdict(search, status, reason), self._subject.caveat("answer"), *notices])
            ),
            objective=figures["objective"],
            dual_objective=figures["dual_objective"],
            bound=bound,
            eta=max(figures["primal"], figures["dual"]),
            gap=figures["gap"],
            iterations=ledger.iterations,
            seconds=ledger.seconds,
            method=DIGITS,
            phase=phase if certificate is None else PHASE,
            maximize=self._is_dual or program.maximize,
            face=None,
            certificate=certificate,
            precise=precise,
            residuals={"equalities": figures["primal"], "dual": figures["dual"]},
            timings=dict(ledger.timings),
            history=self._history(search),
            **private_fields(Tuning(1.0, None, 0), rounding, point),
        )

    def _precise(self, search: Search, status: Status, vectors: Vectors) -> Precise:
        """Return the exact part of a result."""
        measures, text = search.best.measures, None
        objectives = (measures.objective, measures.dual_objective)[:: -1 if self._is_dual else 1]
        if status == Status.optimal:
            text = "0" if measures.is_zero else decimal_of(objectives[0], search.digits)
        run = {} if status == Status.optimal else search.saved()
        return Precise(search.digits, objectives[0], objectives[1], text, vectors, run)

    def _packed(self, vectors: Vectors) -> Point | None:
        """Return an answer as a point of the program in doubles, or None if there is no such program or point."""
        if self._held is None:
            return None
        _, i, j, _ = self._held.layout.entries(np.arange(self._held.size))
        x, s, z = (rounded(vectors.named[name]) * np.where(i == j, 1.0, packing.ROOT2) for name in "XSZ")
        parts = x, s, self._held.signed(z), rounded(vectors.named["y_eq"]), rounded(vectors.named["y_ineq"])
        return Point(*parts) if all(np.isfinite(part).all() for part in parts) else None

    def _history(self, search: Search) -> dict[str, Any]:
        """Return the columns of `result.history`. There is no penalty σ."""
        rows = [
            {"iteration": iteration, "seconds": seconds, "sigma": math.nan} | self._figures(measures)
            for iteration, seconds, measures in search.history
        ]
        return {name: np.array([row[name] for row in rows], float) for name in HISTORY}

    def _verdict(self, search: Search, status: Status, reason: str) -> str:
        """Return the sentences that say how a search has ended."""
        measures, digits = search.best.measures, f"{search.digits} digit" + "s" * (search.digits > 1)
        if not status.conclusive:
            errors = f"the largest residual is {_in_words(max(measures.primal, measures.dual))}, "
            errors += f"and the objective's error {_in_words(measures.error)}"
            advice = _NO_PROGRESS * (reason == NO_PROGRESS) if status == Status.stalled else ADVICE[status] + "."
            return f"Stopped ({reason or status}) short of {digits}: {errors}. {advice}".strip()
        if status != Status.optimal:
            least = min(row[2].primal for row in search.history)
            return VERDICTS[status] + f" {_BARELY}" * (status == Status.infeasible and least < _BARELY_UNDER)
        sentences = [f"The residuals and the gap hold to {digits} on the exact data."]
        if measures.is_zero and measures.error > -math.inf:
            sentences.append(f"The optimum is 0 to within {_in_words(search.judge.zero + 1)}.")
        if search.rough is not None:
            value, own = search.rough.measures.objective, self._figures(search.rough.measures)
            seems_optimal = max(own["primal"], own["dual"], own["gap"]) < _FOOLED / 10
            if seems_optimal and abs(value - measures.objective) / (1 + abs(measures.objective)) > _FOOLED:
                sentences.append(f"The problem is ill-posed: double precision leads to {decimal_of(value, 6)}.")
        return " ".join(sentences)
