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
        """Analyse the program `source` for this presolve step, and store the transformed one as `program`.

        If there is nothing to change, that is `source` itself. `context` has the tolerance and other shared options.
        """
        self.source, self.context = source, context
        self.idle = not self._analyse()
        self.program = source if self.idle else self._load()

    def loaded(self, source: Program) -> Self:
        """Return this presolve step set up for another input program, reusing its analysis if that is still valid.

        An `idle` step, one with nothing to change, may be returned as it is.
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
        """Work out and store how this presolve step transforms its input, and return whether it changes anything."""
        raise NotImplementedError

    def _holds_for(self, source: Program) -> bool:
        """Return whether this presolve step's analysis is valid for `source`, a program with new values.

        Its sparsity pattern is the analysed program's. A step that found nothing to change may always return True, as
        it is never wrong to miss a simplification.
        """
        return self.idle

    def _load(self) -> Program:
        """Return this presolve step's output program, by applying the stored transformation to its input's values."""
        raise NotImplementedError

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a primal-dual point of this presolve step's output program back to its input program.

        The variable maps affinely. For a `ray`, a certificate of infeasibility or unboundedness, the constant of that
        map and the right-hand sides count as zero. By default the point is unchanged.
        """
        return point

    def apply(self, point: Point) -> Point:
        """Map a primal-dual point of this presolve step's input program to its output program, as for a warm start."""
        return point

    def units(self, units: Array) -> Array:
        """Return a typical magnitude of each variable before this presolve step, from the `units` of those after."""
        return units

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Restate extra inequalities G x >= h on this presolve step's input variables in terms of its output variables.

        Raises `Uncarried` if that is not possible, as when they involve a variable that the step has removed.
        """
        if self._places is None:
            return G, h
        if ((places := self._places[G.indices]) < 0).any():
            raise Uncarried
        return csr.from_entries(csr.row_of_entry(G), places, G.data, (len(h), self.program.size)), h


MakeStep = Callable[[Program, Context], Step]


class Chain:
    """A sequence of steps, each of which keeps its analysis for the next program."""

    def __init__(self, makers: Sequence[MakeStep], context: Context, known: Sequence[Step] = ()) -> None:
        """Set up a sequence of presolve steps, each built by one of `makers` from a program and the options `context`.

        `known` has the steps of an earlier run, if any, whose analyses may be reused.
        """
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
        """Return a copy of this sequence of presolve steps that reuses their analyses, but runs independently."""
        return Chain(self._makers, self.context, self.steps)
