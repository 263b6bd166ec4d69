"""The base class of the steps that transform a program, and the chain that runs them in order."""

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
    """What a run has learnt of a solution's size: the scale factors d, and lower limits on `Scaling.size`
    and `.cost`.
    """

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
    unprepared: bool = False  # skip presolve, and do only what the judge relies on: noise, faces and scaling


class Uncarried(Exception):
    """A step cannot map further inequalities to its variables, because its analysis assumed that there are
    none such.
    """


class Step:
    """An affine change of the variables, x = T x̃ + x₀, and of the rows, from a `source` to a new `program`.

    A step never declares a program infeasible. It is `idle` if it finds nothing to change. `_analyse` reads the
    structure once, and fixes the maps. `_load` carries the values through them, and is reused for new values on the
    same pattern for as long as `_holds_for` allows. The defaults here are those of T = I.
    """

    # If T only moves entries, this has each one's new position, or -1 if it has none of its own.
    _places: Array | None = None

    def __init__(self, source: Program, context: Context) -> None:
        """Analyse the `source` program and, if there is anything to change, build the new `program`."""
        self.source, self.context = source, context
        self.idle = not self._analyse()
        self.program = source if self.idle else self._load()

    def loaded(self, source: Program) -> Self:
        """Return the step for another source program. The analysis is reused if it still holds, and
        otherwise redone.
        """
        if not (source.has_pattern_of(self.source) and self._holds_for(source)):
            return type(self)(source, self.context)
        if self.idle:
            return self
        other = copy.copy(self)
        other.source = source
        other.program = other._load()
        return other

    def _analyse(self) -> bool:
        """Analyse the source's structure, store the maps, and return whether there is anything to change."""
        raise NotImplementedError

    def _holds_for(self, source: Program) -> bool:
        """Return whether the analysis is still valid for a source with the same pattern and other values.

        A step that found nothing to change may always say so, as it is never wrong to miss a simplification.
        """
        return self.idle

    def _load(self) -> Program:
        """Return the new program, by carrying the source's values through the maps that `_analyse` stored."""
        raise NotImplementedError

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point of the new program back to the source, as x = T x̃ + x₀. For a `ray`, right-hand sides and x₀
        count as zero.
        """
        return point

    def apply(self, point: Point) -> Point:
        """Map a point of the source to the new program, as for a warm start."""
        return point

    def units(self, units: Array) -> Array:
        """Return the natural size of each of the source's entries, given those of the new program's entries."""
        return units

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Return further inequalities G x >= h in the new variables, or raise `Uncarried` if that is not possible."""
        if self._places is None:
            return G, h
        if ((places := self._places[G.indices]) < 0).any():
            raise Uncarried
        return csr.from_entries(csr.row_of_entry(G), places, G.data, (len(h), self.program.size)), h


MakeStep = Callable[[Program, Context], Step]


class Chain:
    """A sequence of steps, each of which keeps its analysis for the next program."""

    def __init__(self, makers: Sequence[MakeStep], context: Context, known: Sequence[Step] = ()) -> None:
        self._makers, self.context, self.steps = makers, context, list(known)

    def through(self, program: Program) -> tuple[Program, list[Step]]:
        """Run the presolve steps on a program, and return the result with the steps that changed something.

        All steps are kept, so that the next program can reuse their analyses.
        """
        known, steps = self.steps, []
        for k, make in enumerate(self._makers):
            steps.append(step := known[k].loaded(program) if known else make(program, self.context))
            program = program if step.idle else step.program
        self.steps = steps
        return program, [step for step in steps if not step.idle]

    def copy(self) -> "Chain":
        """Return a chain that starts from the same analyses, and can be run without changing this one."""
        return Chain(self._makers, self.context, self.steps)
