"""What every change of a program is."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from ..linalg import csr
from ..linalg.cache import FactorCache
from ..program import Point, Program
from ..program.patterns import Storage
from ..support.arrays import Array, Sparse


@dataclass(frozen=True, eq=False)
class Scales:
    """What a run has shown of a solution's size: the congruence, and floors for x and c."""

    congruence: Array | None = None
    size: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True)
class Context:
    """All that a step may depend on, besides its program."""

    tol: float = 0.0
    cache: FactorCache = field(default_factory=FactorCache)
    storage: Storage = field(default_factory=Storage)
    scales: Scales = field(default_factory=Scales)
    unprepared: bool = False  # only what the judge relies on is done: noise, faces and scales


class Uncarried(Exception):
    """A step's analysis rests on there being no such rows."""


class Step:
    """An affine change of the variables, x = T x̃ + x₀, and of the rows. It gives no verdict.

    `_analyse` reads the structure once, and freezes the maps. `_load` carries the values through them, and serves new
    values on the same pattern for as long as `_holds_for` says so. The defaults here are those of T = I.
    """

    _places: Array | None = None  # where T only moves entries: each one's new place, or -1 if it has none of its own

    def __init__(self, source: Program, context: Context) -> None:
        self.source, self.context = source, context
        self.idle = not self._analyse()
        self.program = source if self.idle else self._load()

    def loaded(self, source: Program) -> Self:
        """The step for other data, with a new analysis only if they void the old one."""
        if not (source.has_pattern_of(self.source) and self._holds_for(source)):
            return type(self)(source, self.context)
        if self.idle:
            return self
        other = copy.copy(self)
        other.source = source
        other.program = other._load()
        return other

    def _analyse(self) -> bool:
        """Returns whether there is anything to do."""
        raise NotImplementedError

    def _holds_for(self, source: Program) -> bool:
        """To miss a simplification is never wrong."""
        return self.idle

    def _load(self) -> Program:
        raise NotImplementedError

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """The source's point. For a `ray`, the right sides and x₀ count as zero."""
        return point

    def apply(self, point: Point) -> Point:
        """The new program's point, for a start."""
        return point

    def units(self, units: Array) -> Array:
        """The natural size of each of the source's entries, given those of the new program's."""
        return units

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Further inequalities in the new variables."""
        if self._places is None:
            return G, h
        if ((places := self._places[G.indices]) < 0).any():
            raise Uncarried
        return csr.from_entries(csr.row_of_entry(G), places, G.data, (len(h), self.program.size)), h


MakeStep = Callable[[Program, Context], Step]


class Chain:
    """Steps in a row, each of which keeps its analysis for the next program."""

    def __init__(self, makers: Sequence[MakeStep], context: Context, known: Sequence[Step] = ()) -> None:
        self._makers, self.context, self.steps = makers, context, list(known)

    def through(self, program: Program) -> tuple[Program, list[Step]]:
        """The program after the steps, and those of them that are not idle."""
        known, steps = self.steps, []
        for k, make in enumerate(self._makers):
            steps.append(step := known[k].loaded(program) if known else make(program, self.context))
            program = program if step.idle else step.program
        self.steps = steps
        return program, [step for step in steps if not step.idle]

    def copy(self) -> "Chain":
        return Chain(self._makers, self.context, self.steps)
