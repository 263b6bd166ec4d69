"""Proofs that are as narrow as the digits: an exactly feasible point on each side, next to the answer.

Each side tries these in turn. The checker decides whether a point is feasible.

1. The answer, rounded onto its optimal face if that is rational. If both sides succeed, the value is exact.
2. The interior-point method's last point, with its residuals removed. That needs a feasible set with an interior.
3. The same within the face that holds the whole feasible set, if that is rational.
4. A point from double precision, which is no nearer than without `digits`.
"""

import contextlib
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..certify.conic import Conic
from ..certify.conic_program import ExactProgram
from ..certify.faces import kernel_bits
from ..certify.subject import Sides, Unproved, assembled
from ..exact.equations import Unsolved
from ..exact.rationals import Rationals
from ..phases.exchange.ledger import Ledger, OutOfIterations
from ..proofs import checker
from ..result import Result
from ..result.precise import decimal_of
from ..result.record import with_proof
from ..support import deadline
from ..support.cached import cached_property
from ..support.errors import TooLargeError
from ..support.settings import Settings
from ..support.status import BY_THE_USER, Status
from .faces import UNREPAIRED, Face, Half
from .judge import log
from .rays import recession
from .search import NUMERICAL, Search
from .sides import Answer

_MORE_DIGITS = 2  # of a further solve, as removing its residuals moves the objective
_TIGHTENINGS, _STEPS = 3, 10  # the rounds, and the steps in each, that may make room for removing the residuals
_FINER = 2, 8  # the face of a feasible set is sought with so many times the digits, in turn
_SPARE_BITS = 30  # for the order of a matrix, in the checker's test
_MOST_BITS = 4096  # that the checker takes for a Cholesky factor
_FAILURES = *UNREPAIRED, *NUMERICAL, TooLargeError, OutOfIterations, deadline.OutOfTime


class _Inner(NamedTuple):
    """An answer whose residuals are far under its distance from the boundary, and the `bits` that this distance has."""

    answer: Answer
    bits: int


def _solved(program: ExactProgram, digits: int) -> Search:
    """Return a further run of the interior-point method that has found a program's optimum, or raise `Unsolved`."""
    search = Search(program, digits, Ledger(Settings.max_iter))
    status, reason = search.run(refine=False)
    if reason == BY_THE_USER:
        raise KeyboardInterrupt
    if status != Status.optimal:
        raise Unsolved(f"a further solve ended with the status {status}")
    return search


def _inner(search: Search) -> _Inner:
    """Return the point of the interior-point method near a search's optimum, with its residuals removed."""
    if search.rounds is None:
        search = _solved(search.program, search.judge.digits + _MORE_DIGITS)
    elif search.program.objective.indices[1].any():
        search.rounds.advance(_MORE_DIGITS * math.log2(10), lambda: None)
    rounds = search.rounds
    assert rounds is not None
    for _ in range(_TIGHTENINGS):
        if not rounds.errors_fit:
            rounds.advance(0.0, lambda: None, tighten=_STEPS)
    return _Inner(search.form.answer(rounds.point(feasible=True)), rounds.condition() + search.form.spread)


def _evidence(side: Half, face: Face, u: Rationals, bits: float, change: Rationals | None = None) -> dict[str, Any]:
    """Return the checker's evidence for the point u + `change` of a face, which by default is the one next to u."""
    change = face.repair(u) if change is None else change
    listed = u.listed() + (change.listed() if change.numerators.any() else [])
    kernels = [[block, V.tolist()] for block, V in face.kernels.items()]
    shared = {"kernels": kernels, "bits": min(math.ceil(bits) + kernel_bits(face.kernels), _MOST_BITS)}
    return shared | ({"zy": listed, "weights": [[1]], "squares": []} if side.is_dual else {"x": listed})


class _Prover:
    """The makers of a proof's parts, after a search that has reached a verdict."""

    def __init__(self, search: Search, in_doubles: Callable[[], Sides]) -> None:
        """Keep the search, and the function that gives the makers of a proof in double precision."""
        self._search, self._in_doubles = search, in_doubles
        self._checker = checker.Conic(search.program.statement())

    @cached_property
    def _fallback(self) -> Sides:
        """The makers of a proof in double precision."""
        return self._in_doubles()

    @cached_property
    def _central(self) -> _Inner | None:
        """The interior-point method's point with its residuals removed, or None if there is none."""
        with contextlib.suppress(*_FAILURES):
            return _inner(self._search.feasibility or self._search)
        return None

    def _on_optimal_face(self, side: Half, answer: Answer, bits: float) -> dict[str, Any]:
        """Return the evidence for an answer that holds to so many bits, rounded onto its own face."""
        return _evidence(side, Face.of(side.inclusion(), side.values(answer), bits), side.unknowns(answer), 2 * bits)

    def _inside(self, side: Half) -> dict[str, Any]:
        """Return the evidence for a point near the optimum that is strictly inside the cones."""
        if self._central is None:
            raise Unsolved
        return _evidence(side, Face.whole(side.inclusion()), side.unknowns(self._central.answer), self._central.bits)

    def _inside_least_face(self, side: Half, finer: int) -> dict[str, Any]:
        """Return the evidence for such a point within the face of the feasible set.

        With no objective, the interior-point method ends in the relative interior of that set, which shows the face.
        """
        inclusion, digits = side.inclusion(), self._search.judge.digits

        def on(face: Face, *cost: Any) -> ExactProgram:
            """Return the program that minimises some terms on a face."""
            (equations, count), (blocks, rows) = face.equations(), face.cones()
            constraints: Any = [([("zero", count)], [equations.terms]), (blocks, [rows.terms])]
            return ExactProgram.of([("free", inclusion.count)], list(cost), constraints, False)

        search = _solved(on(Face.whole(inclusion)), finer * digits)
        u = Rationals.joined([1], search.best.answer.values[: inclusion.count])
        face = Face.of(inclusion, inclusion.rows.times(u, len(Face.whole(inclusion).zero)), search.judge.bits / 2)
        inner = _inner(_solved(on(face, side.cost()), finer * digits // 2))
        return _evidence(side, face, inner.answer.values[: inclusion.count], inner.bits)

    def _first(self, name: str, holds: Callable[[Any], bool], *makers: Callable[[], Any]) -> Any:
        """Return the first evidence from some `makers` that `holds`, or else the part of this name from doubles."""
        for make in makers:
            with contextlib.suppress(checker.Refused, checker.Damaged, *_FAILURES):
                if holds(evidence := make()):
                    return evidence
        if name not in self._fallback:
            raise Unproved("no exact one was found near the answer")
        return self._fallback[name]()

    def optimum(self, name: str) -> Any:
        """Return the evidence for the "point" or the "bound" of a proof about the optimum."""
        search = self._search.feasibility or self._search
        side, value = Half(search.program, name == "bound"), search.best.measures.objective
        sign = -1 if search.program.maximize else 1

        def is_near(evidence: Any) -> bool:
            """Return whether the checker accepts some evidence, and its value has the digits."""
            own = sign * self._checker.bound(evidence, sign) if side.is_dual else self._checker.value(evidence)
            return search is not self._search or _is_narrow(search, own, value)

        makers: tuple[Callable[..., Any], ...] = (
            partial(self._on_optimal_face, answer=search.best.answer, bits=search.judge.bits),
            self._inside,
            *(partial(self._inside_least_face, finer=finer) for finer in _FINER),
        )
        return self._first(name, is_near, *(partial(make, side) for make in makers))


def _is_narrow(search: Search, one: Fraction, other: Fraction) -> bool:
    """Return whether two values agree to the digits that a search was asked for, or both count as 0."""
    largest = log(max(abs(one), abs(other)))
    return log(one - other) <= largest - search.digits * math.log2(10) - 1 or largest <= search.judge.zero + 2


def certified(result: Result, subject: Conic, search: Search, settings: Settings) -> Result:
    """Return the result of a search with its proof, and with a message that says what is not proved."""

    def in_doubles() -> Sides:
        """Return the makers of a proof that starts from a solve in double precision."""
        with deadline.within(None):
            return subject.sides(result, lambda: np.zeros(0), settings)

    def sides() -> Sides:
        """Return the makers of the proof's parts."""
        if not result.status.conclusive:
            return in_doubles()
        if result.status == Status.infeasible and (ray := search.ray) is not None:
            side = recession(search.program, farkas=True)
            return {"ray": partial(_evidence, side, ray.face, ray.unknowns, ray.bits + _SPARE_BITS, ray.change)}
        prover = _Prover(search, in_doubles)
        names = ("point", "bound") if result.status == Status.optimal else ("point",)
        return {name: partial(prover.optimum, name) for name in names}

    proof, sentences = assembled(subject, sides)
    ends = [end for end in ((proof.lower, proof.upper) if proof else ()) if end is not None]
    if len(ends) == 2 and not all(_is_narrow(search, end, search.best.measures.objective) for end in ends):
        reason = "the time limit was reached" if deadline.passed() else "no nearer point was exactly feasible"
        sentences += f" The proof's enclosure is {decimal_of(ends[1] - ends[0], 2)} wide, as {reason}."
    return with_proof(result, proof, sentences.strip())
