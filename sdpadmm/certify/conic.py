"""Proofs for a general cone program: an exactly feasible point on each side, or a Farkas ray."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..conic.assembly import Assembly
from ..conic.recovery import Recovery
from ..linalg import csr, packing
from ..program import Layout
from ..result import Result
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import BY_THE_USER, Status, ended_by_ctrl_c
from .auxiliary import Solves
from .conic_program import ExactProgram
from .convexity import squares_of
from .exposure import Exposure
from .faces import Push
from .interior import Moved, Side, feasible_point
from .region import Region
from .subject import Sides, Subject, Unproved


class Held(Enum):
    """How a `Problem` holds an exact program: as `itself`, as its `dual`, or `restated` in some other way."""

    itself, dual, restated = range(3)


@dataclass(frozen=True, eq=False)
class Conic(Subject):
    """A cone program whose exact form `build()` makes when it is first needed.

    `differs` says what that is, if it may differ from the user's problem. `layout` has the cones of a restated
    program's constraints, if some of them stand for Hermitian ones.
    """

    build: Callable[[], ExactProgram]
    differs: str = ""
    held: Held = Held.restated
    layout: Layout | None = None

    def caveat(self, what: str = "proof") -> str:
        """Return the sentence that says how the subject of `what` may differ from the user's problem, or else ""."""
        return self.differs and f"The {what} is about {self.differs}."

    def statement(self) -> dict[str, Any]:
        """Return the program as a proof file states it."""
        return self.program.statement()

    @cached_property
    def program(self) -> ExactProgram:
        """The program with its exact data."""
        return self.build()

    def sides(self, result: Result, solution: Callable[[], Array], settings: Settings) -> Sides:
        """Return the functions that make the point and the bound, or else the ray. They solve the program again."""
        if ended_by_ctrl_c(result.status, result.message):
            raise Unproved(f"it needs further solves, and the first was stopped {BY_THE_USER}")
        pair = _Pair(program := self.program, Solves(settings, result.iterations))
        if pair.answer.status == Status.infeasible:
            return {"ray": partial(_ray, program, Solves(settings, result.iterations))}
        if pair.answer.status == Status.unbounded:
            return {
                "point": _Pair(program.without_objective(), Solves(settings, result.iterations)).point,
                "bound": _none,
            }
        return {"point": pair.point, "bound": pair.bound}


def _none() -> None:
    """Raise `Unproved` for the bound of an unbounded program."""
    raise Unproved("the problem is unbounded")


def _ray(program: ExactProgram, solves: Solves) -> dict[str, Any]:
    """Return the checker's evidence that a program is infeasible."""
    evidence = _Pair(program.homogenised(), solves).bound()
    for part in evidence["zy"]:
        del part[1]  # z has no use without an objective, and it had an entry for the added variable
    return evidence


class _Answer(NamedTuple):
    """A solve's status, its variables x, and a multiplier for each entry of (x, g)."""

    status: Status
    x: Array
    multipliers: Array


class _Pair:
    """A program and its dual in doubles, with the means to solve them with their cones moved."""

    def __init__(self, program: ExactProgram, solves: Solves) -> None:
        """Round the program to the form that the solver takes, and solve it."""
        self._program, self._solves, self._recovery = program, solves, Recovery()
        self._primal = primal = Region(program.primal())
        self._dual, self._doubling = Region(program.dual()), program.doubling()
        self._exposures = Exposure.of(primal), Exposure.of(self._dual)
        assembly = Assembly(len(primal.h))
        add = {
            "zero": assembly.zero,
            "nonneg": assembly.nonnegative,
            "soc": assembly.second_order,
            "psd": assembly.packed_psd,
        }
        for (name, _), start, end in zip(primal.exact.blocks, primal.starts, primal.starts[1:], strict=False):
            if name != "free":
                add[name](np.arange(start, end))
        packed = np.where(primal.first != primal.second, packing.ROOT2, 1.0)
        F = program.minimised().floats(program.n + 1, program.n + 1)
        c, P = F[[0]].toarray().ravel(), F[1:, 1:]
        flat, back = assembly.program(csr.rescaled(primal.G, packed), packed * primal.h, c[1:], float(c[0]))
        self._flat, self._back = replace(flat, P=csr.canonical(P + P.T) if P.nnz else None), csr.rescaled(back, packed)
        self.answer = self._solved(solves.tol)
        self._size = 1 + abs(self._flat.objective(self.answer.x) - self._flat.offset)

    def _solved(self, tol: float, **changes: Array) -> _Answer:
        """Solve the program to this tolerance, with any other cost c or right-hand side b."""
        form, solves = self._recovery.form(replace(self._flat, **changes)), self._solves
        solves.start = solves.start if solves.start and form.accepts(solves.start) else None
        x, y = form.back(result := solves(form.statement, tol))
        return _Answer(result.status, x, self._back @ y)

    def point(self) -> dict[str, Any]:
        """Return the checker's evidence for a feasible point, or raise `Unproved`."""

        def moved(shift: Array, tol: float) -> Moved:
            """Return an optimal x for which the rows, less `shift`, are in the cones, or a ray that there is none."""
            answer = self._solved(tol, b=self._flat.b - self._back.T @ shift)
            if answer.status in (Status.infeasible, Status.unbounded):
                return Moved(ray=answer.multipliers if answer.status == Status.infeasible else None)
            return Moved(answer.x)

        (own, other), n = self._exposures, self._program.n
        push = Push(other.multipliers[:n] * self._doubling[:n].astype(int), other.ranges)
        near = self.answer.x, self.answer.multipliers, self._size, self._solves.tol
        return feasible_point(Side(self._primal, own.ranges, push, *near, moved, "x"), self._reason("the"))

    def bound(self) -> dict[str, Any]:
        """Return the checker's evidence for a bound, which is a feasible point of the dual, or raise `Unproved`."""
        squares, n, G, doubling = squares_of(self._program.minimised()), self._program.n, self._primal.G, self._doubling

        def unknowns(x: Array, multipliers: Array) -> Array:
            """Return the dual's (z, y). z matters only in the variables of the quadratic terms."""
            curved = np.zeros(n) if self._flat.P is None else csr.row_lengths(self._flat.P) > 0
            return np.append(x * curved, multipliers[n:])

        def moved(shift: Array, tol: float) -> Moved:
            """Return an optimal (z, y) for which the dual's rows, less `shift`, are in the cones, or else a ray."""
            answer = self._solved(tol, c=self._flat.c - G.T @ (shift / doubling))
            if answer.status in (Status.infeasible, Status.unbounded):
                return Moved(ray=G @ answer.x / doubling if answer.status == Status.unbounded else None)
            return Moved(unknowns(answer.x, answer.multipliers + shift / doubling))

        other, own = self._exposures
        push = Push(np.append(np.zeros(n, object), other.multipliers[n:]), other.ranges)
        near = unknowns(*self.answer[1:]), self._primal.values(self.answer.x) / doubling, self._size, self._solves.tol
        return (
            feasible_point(Side(self._dual, own.ranges, push, *near, moved, "zy"), self._reason("the dual's")) | squares
        )

    def _reason(self, whose: str) -> str:
        """Return the likely reason for not finding a point of one side's feasible set."""
        if self.answer.status in (Status.optimal, Status.stalled):
            return f"no point was found strictly inside {whose} feasible set, which may have no interior"
        return f"the further solves that it needs ended with the status {self.answer.status}"
