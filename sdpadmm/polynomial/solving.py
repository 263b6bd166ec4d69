"""Solving one relaxation, and getting a safe bound from its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from operator import attrgetter
from typing import Any

import numpy as np

from ..certify.subject import Unproved
from ..engine.workspace import Workspace
from ..exact.equations import Unsolved
from ..exact.rationals import Rationals, TooLong
from ..linalg import csr
from ..precise.solving import solved_natively
from ..proofs import checker
from ..report.running import run
from ..result import Progress, Result
from ..result.precise import exact_part, nearest
from ..result.record import repacked, stored_blocks
from ..support import deadline
from ..support.arrays import Array
from ..support.records import replace
from ..support.settings import Settings, asks_to_stop
from ..support.status import Status
from .bound import Squares
from .hierarchy import Relaxation
from .proof import Prover

_INWARD = 30.0  # an inner point has this many times the room that the answer lacks, or that the tolerance leaves open
_LEAST_ITERATIONS, _ITERATIONS = 1000, 3  # a further solve may take so many, plus this many times the first one's
_WIDE, _LARGE = 2.0, 1e3  # a scaled variable is wide if it can exceed the first, and a moment large if the second
_MOST_REPAIRED = 20_000  # the most unknowns for which a bound is sought in exact arithmetic, if floats give none
_STEP_BITS = 5  # an answer with digits moves inwards by steps that grow by so many bits, until the checker accepts it
_NO_EVIDENCE = checker.Refused, checker.Damaged, Unproved, Unsolved, TooLong


@dataclass(eq=False)
class Solved:
    """A relaxation with the `result` of solving it to `tol`. `squares` has its best bound on the minimised objective.

    After the status `infeasible` that is a bound on 0, which proves the status if it is positive. `exact` has a bound
    that the checker has accepted, if any, with its evidence. `inner` has unknowns that are well inside the cones.
    """

    relaxation: Relaxation
    result: Result
    tol: float
    squares: Squares
    exact: tuple[Fraction, dict[str, Any]] | None = None
    inner: Array | None = None

    @property
    def is_a_ray(self) -> bool:
        """Whether the unknowns are meant to show that there is no feasible point."""
        return self.result.status == Status.infeasible

    @property
    def f(self) -> Array:
        """The coefficients of the polynomial that the unknowns bound."""
        return self.relaxation.f * (not self.is_a_ray)

    @property
    def moments(self) -> Array:
        """The value of each moment. The first is 1."""
        return np.append([1.0], self.result.y_eq)


class Solves:
    """Runs the solves of one search, within the limits on time and iterations that hold for them all together."""

    def __init__(self, settings: Settings, prover: Prover) -> None:
        """Keep the user's settings."""
        self._settings, self._prover, self.iterations = settings, prover, 0
        self.limit: Result | None = None  # the result of the solve that a limit of the user's has stopped
        self.is_cut_off = False  # whether that limit is the cutoff

    def _watcher(self) -> Callable[[Progress], Any] | None:
        """Return the callback of a solve, which calls the user's, and stops once the bound has passed any cutoff."""
        callback, cutoff, sign = self._settings.callback, self._settings.cutoff, self._prover.model.sign

        def watch(progress: Progress) -> bool:
            """Return whether to stop."""
            assert cutoff is not None
            if callback is not None and asks_to_stop(callback(progress)):
                return True
            bound = progress.bound if sign * progress.objective >= sign * cutoff else None
            self.is_cut_off = bound is not None and sign * bound >= sign * cutoff
            return self.is_cut_off

        return callback if cutoff is None else watch

    def _limited(self, after: Result | None, **changes: Any) -> Settings:
        """Return the settings of the next solve. One that goes on `after` an earlier result has fewer iterations."""
        left = self._settings.max_iter - self.iterations
        most = left if after is None else min(left, _LEAST_ITERATIONS + _ITERATIONS * after.iterations)
        seconds = None if self._settings.time_limit is None else max(deadline.remaining(), 0.0)
        own = {"max_iter": most, "time_limit": seconds, "certify": False, "digits": None, "cutoff": None}
        return replace(self._settings, **own | {"callback": self._watcher(), "warm_start": after} | changes)

    def _counted(self, result: Result) -> Result:
        """Count a solve's iterations, note whether a limit of the user's has stopped it, and return it."""
        self.iterations += result.iterations
        is_out = result.status == Status.max_iter and self.iterations >= self._settings.max_iter
        if is_out or result.status in (Status.time_limit, Status.interrupted):
            self.limit = result
        return result

    def first(self, relaxation: Relaxation, start: Result | None = None) -> Solved:
        """Solve a relaxation to the user's tolerance, from any `start` of theirs."""
        return self._solved(relaxation, self._limited(None, warm_start=start))

    def again(self, relaxation: Relaxation, last: Solved, tol: float) -> Solved:
        """Solve a relaxation that is like the `last`, or the very same, to some tolerance."""
        start = last.result if relaxation is last.relaxation and last.result.status == Status.optimal else None
        return self._solved(relaxation, self._limited(last.result, tol=tol, warm_start=start))

    def with_digits(self, last: Solved) -> Solved:
        """Solve the `last` relaxation to the user's digits."""
        start = self._settings.warm_start if getattr(self._settings.warm_start, "precise", None) else None
        settings = self._limited(None, digits=self._settings.digits, callback=self._settings.callback, warm_start=start)
        result = self._counted(solved_natively(last.relaxation.statement(), settings))
        solved = self._bounded(last.relaxation, result, last.tol, last.inner)
        if result.precise is not None:
            X, identity = exact_part(result.precise, "X"), last.relaxation.identity
            if last.relaxation.frame.has_ranges:
                size = np.abs(solved.squares.x).max(initial=0.0) or 1.0
                self._step_inwards(solved, X, Rationals.of(identity.is_diagonal * size), math.inf)
            if last.relaxation.frame.sizes.max() > _WIDE and (inner := self.inner(solved)) is not None:
                inside = Rationals.of(last.relaxation.bounder(inner, solved.f).x / identity.scales)
                self._step_inwards(solved, X, inside + -X, _LARGE)
        return solved

    def _solved(self, relaxation: Relaxation, settings: Settings) -> Solved:
        """Solve a relaxation with these settings."""
        return self._bounded(
            relaxation, self._counted(run(relaxation.statement(), settings, Workspace())[0]), settings.tol
        )

    def _bounded(self, relaxation: Relaxation, result: Result, tol: float, inner: Array | None = None) -> Solved:
        """Return a result with the best safe bound that it gives."""
        solved = Solved(relaxation, result, tol, Squares(np.zeros(0), -math.inf, np.zeros(0)), inner=inner)
        if result.status == Status.unbounded:
            return solved
        solved.squares = relaxation.bounder(x := _unknowns(relaxation, result), solved.f)
        if relaxation.frame.sizes.max() > _WIDE and self.limit is None:
            self._move_inwards(solved, x)
        return solved

    def _move_inwards(self, solved: Solved, x: Array) -> None:
        """Seek a bound although some variable has no range, or a wide one, so that a residual in its moments is costly.

        The unknowns x are mixed with inner ones, until the plain Gram matrices can take up the residual. A moment that
        none of those has is then met exactly, in rational numbers.
        """
        relaxation, plain = solved.relaxation, solved.relaxation.identity.plain
        if (solved.squares.room[:plain] < 0).any() and (inner := self.inner(solved)) is not None:
            solved.squares = max(relaxation.bounder.mixed(x, inner, solved.f), solved.squares, key=attrgetter("bound"))
        if solved.squares.bound > -math.inf or relaxation.identity.count > _MOST_REPAIRED:
            return
        if not self._exactly(solved, relaxation.bounder(x, solved.f).x) and (inner := self.inner(solved)) is not None:
            self._exactly(solved, relaxation.bounder(inner, solved.f).x)

    def _exactly(self, solved: Solved, unknowns: Array | Rationals, largest: float = math.inf, bits: int = 0) -> bool:
        """Return whether some unknowns give a bound in exact arithmetic, and keep it if it is the best so far.

        They are packed floats, or else rationals that are definite to so many `bits`. The identity is made to hold at
        each moment that can reach `largest`.
        """
        try:
            evidence = self._prover.evidence(solved.relaxation, unknowns, self._sign(solved), largest, bits)
            bound = self._prover.checker.bound(evidence, self._sign(solved))
        except _NO_EVIDENCE:
            return False
        if solved.exact is None or bound > solved.exact[0]:
            rounded = max(math.nextafter(nearest(bound), -math.inf), solved.squares.bound)
            solved.squares, solved.exact = solved.squares._replace(bound=rounded), (bound, evidence)
        return True

    def _step_inwards(self, solved: Solved, X: Rationals, direction: Rationals, largest: float) -> None:
        """Seek an exact bound from an answer X with digits, by the shortest step along a direction that gives one."""
        most = math.ceil((self._settings.digits or 0) * math.log2(10)) + 4 * _STEP_BITS
        for bits in range(most, _STEP_BITS, -_STEP_BITS):
            if self._exactly(solved, X + direction.shifted(np.full(len(X), -bits)), largest, bits):
                return

    def _sign(self, solved: Solved) -> int:
        """Return the checker's factor of the objective, which is 0 for a ray."""
        return self._prover.model.sign * (not solved.is_a_ray)

    def inner(self, solved: Solved) -> Array | None:
        """Return unknowns whose Gram matrices are all at least ε I for a small ε, or None if none are found.

        They are ε I plus the answer for the objective less ε Σ g b'b, which is solved at the first call.
        """
        relaxation, identity = solved.relaxation, solved.relaxation.identity
        if solved.inner is None and solved.result.status in (Status.optimal, Status.stalled) and self.limit is None:
            size = np.abs(solved.squares.x).max(initial=0.0) or relaxation.frame.model.unit
            shift = _INWARD * max(-solved.squares.room.min(initial=0.0), solved.tol * size) * identity.is_diagonal
            start = solved.result if solved.result.precise is None else None
            settings = self._limited(solved.result, tol=solved.tol, callback=None, verbose=False, warm_start=start)
            statement = relaxation.statement(relaxation.f - csr.times(identity.matrix, shift))
            result = self._counted(run(statement, settings, Workspace())[0])
            solved.inner = np.zeros(0) if result.certificate else _unknowns(relaxation, result) + shift
        return solved.inner if solved.inner is not None and solved.inner.size else None

    def evidence(self, solved: Solved) -> dict[str, Any]:
        """Return the checker's evidence for a solve's bound.

        Rounding the unknowns leaves a residual, which costs much at a large moment. So it is removed there if possible.
        """
        if solved.relaxation.frame.sizes.max() > _WIDE or solved.exact is not None:
            for largest in (_LARGE, math.inf):
                self._exactly(solved, solved.squares.x, largest)
        if solved.exact is not None:
            return solved.exact[1]
        return self._prover.evidence(solved.relaxation, solved.squares.x, self._sign(solved))


def _unknowns(relaxation: Relaxation, result: Result) -> Array:
    """Return the packed Gram matrices and multipliers of a result, or those of its ray."""
    return repacked(stored_blocks(result.certificate or result)["X"], relaxation.identity.layout, "X")
