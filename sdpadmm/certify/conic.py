"""Proofs for a general cone program: an exactly feasible point on each side, or a Farkas ray.

An optimum lies on the boundary of the cones, and a solver's answer is slightly outside. So the program is solved again
with its cones moved inwards, which gives a point with room. A little of that is mixed into the answer, the mixture is
rounded, and the equalities are repaired exactly.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..conic.assembly import Assembly
from ..conic.recovery import Recovery
from ..exact.equations import Unsolved
from ..linalg import csr, packing
from ..result import Result
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import BY_THE_USER, Status, ended_by_ctrl_c
from .auxiliary import Solves
from .conic_program import ExactProgram
from .convexity import squares_of
from .faces import Face
from .region import Region
from .subject import Sides, Subject, Unproved

_SHIFTS = 1e-3, 1e-5, 1e-7  # by which the cones are moved inwards, in the rows' units. A thin interior needs the last
_ACCURACY = 1e-3  # such a program is solved to this fraction of its shift
_SAFETY = 1e1, 1e4  # the margin that a point is given before it is rounded, as a multiple of the rounding error
_LOSS = 10.0  # a mixture is good enough if it loses at most this many tolerances of the objective
_TIGHT = 100.0  # a row under this many tolerances, in its unit, is tight at the answer


@dataclass(frozen=True, eq=False)
class Conic(Subject):
    """A cone program whose exact form `build()` makes when it is first needed."""

    build: Callable[[], ExactProgram]

    def statement(self) -> dict[str, Any]:
        """Return the program as a proof file states it."""
        return self._program.statement()

    @cached_property
    def _program(self) -> ExactProgram:
        """The program with its exact data."""
        return self.build()

    def sides(self, result: Result, solution: Callable[[], Array], settings: Settings) -> Sides:
        """Return the functions that make the point and the bound, or else the ray. They solve the program again."""
        if ended_by_ctrl_c(result.status, result.message):
            raise Unproved(f"it needs further solves, and the first was stopped {BY_THE_USER}")
        pair = _Pair(program := self._program, Solves(settings, result.iterations))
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


class _Side(NamedTuple):
    """The primal or the dual of a program, as a `region` with an approximate optimum `start`.

    `multipliers` are those of the region's rows there. `moved(shift, tol)` solves the side with `shift` taken off its
    rows, and returns None if that has no solution. A proof has the point under `key`, and `name` is for messages.
    """

    region: Region
    start: Array
    multipliers: Array
    moved: Callable[[Array, float], Array | None]
    key: str
    name: str


class _Pair:
    """A program and its dual in doubles, with the means to solve them with their cones moved."""

    def __init__(self, program: ExactProgram, solves: Solves) -> None:
        """Round the program to the form that the solver takes, and solve it."""
        self._program, self._solves, self._recovery = program, solves, Recovery()
        self._primal = primal = Region(program.primal())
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

        def moved(shift: Array, tol: float) -> Array | None:
            """Return an optimal x for which the rows, less `shift`, are in the cones, or None if there is none."""
            answer = self._solved(tol, b=self._flat.b - self._back.T @ shift)
            return None if answer.status in (Status.infeasible, Status.unbounded) else answer.x

        return self._inside(_Side(self._primal, self.answer.x, self.answer.multipliers, moved, "x", "the feasible set"))

    def bound(self) -> dict[str, Any]:
        """Return the checker's evidence for a bound, which is a feasible point of the dual, or raise `Unproved`."""
        squares, n, doubling = squares_of(self._program.minimised()), self._program.n, self._program.doubling()

        def unknowns(x: Array, multipliers: Array) -> Array:
            """Return the dual's (z, y). z matters only in the variables of the quadratic terms."""
            curved = np.zeros(n) if self._flat.P is None else csr.row_lengths(self._flat.P) > 0
            return np.append(x * curved, multipliers[n:])

        def moved(shift: Array, tol: float) -> Array | None:
            """Return an optimal (z, y) for which the dual's rows, less `shift`, are in the cones, or else None."""
            answer = self._solved(tol, c=self._flat.c - self._primal.G.T @ (shift / doubling))
            found = answer.status not in (Status.infeasible, Status.unbounded)
            return unknowns(answer.x, answer.multipliers + shift / doubling) if found else None

        start, slacks = unknowns(*self.answer[1:]), self._primal.values(self.answer.x) / doubling
        side = _Side(Region(self._program.dual()), start, slacks, moved, "zy", "the dual's feasible set")
        return self._inside(side) | squares

    def _inside(self, side: _Side) -> dict[str, Any]:
        """Return the checker's evidence for an exact point of one side, near its optimum, or raise `Unproved`.

        If the side seems to have no interior, the rows that are tight at the optimum are pinned, and the rest is tried.
        """
        region, reason = side.region, f"no point was found strictly inside {side.name}, which may have no interior"
        if self.answer.status not in (Status.optimal, Status.stalled):
            reason = f"the further solves that it needs ended with the status {self.answer.status}"
        if not np.isfinite(side.start).all():
            raise Unproved(reason)
        face = Face.implied(region, region.sizes(values := region.values(side.start), side.multipliers, self._size))
        tight = region.is_diagonal & ~face.pinned & (values < _TIGHT * self._solves.tol * face.units)
        try:
            evidence = self._on(face, side)
        except Unsolved as error:
            evidence, reason = None, str(error)
        if evidence is None and tight.any():
            with contextlib.suppress(Unsolved):
                evidence = self._on(face.with_pinned(np.flatnonzero(tight)), side)
        if evidence is None:
            raise Unproved(reason)
        return evidence

    def _on(self, face: Face, side: _Side) -> dict[str, Any] | None:
        """Return the evidence for an exact point of a face, or None if no point with room is found there.

        Smaller shifts are tried until the mixture loses no more than the tolerance, and the best mixture is rounded.
        """
        near, inward, found = face.projected(side.start), face.inward(), list[tuple[float, Array]]()
        for shift in (0.0, *_SHIFTS) if inward.any() else (0.0,):
            inner = side.moved(shift * inward, shift * _ACCURACY) if shift else near
            if inner is None or not np.isfinite(inner).all():
                continue
            if (u := face.mixed(near, inner := face.projected(inner), _SAFETY[0])) is not None:
                found.append((side.multipliers.dot(side.region.G @ (u - near)), inner))
                if found[-1][0] <= _LOSS * self._solves.tol * self._size:
                    break
        for (_, inner), safety in itertools.product(sorted(found, key=lambda pair: pair[0]), _SAFETY):
            if (u := face.mixed(near, inner, safety)) is not None and (evidence := face.rounded(u, side.key)):
                return evidence
        return None
