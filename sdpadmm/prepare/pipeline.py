"""The steps from the user's program to the one that is iterated on, and back."""

import copy
from dataclasses import replace

from ..arrays import Array, norm
from ..linalg.gram import FactorCache, Gram
from ..program import Point, Program
from . import congruence
from .face import reduce_faces
from .presolve import Presolve
from .scaling import Scaling
from .split import Split


class Pipeline:
    """Faces come first, because a congruence can hide them; then presolve, splitting and scaling.

    `source` is the user's program with its faces, and `program` the prepared one. If its equalities contradict each
    other, `contradiction` holds a y that may prove it.
    """

    def __init__(self, source: Program, tol: float, cache: FactorCache, d: Array | None = None) -> None:
        self.cache, self._tol = cache, tol
        self.reduction = reduce_faces(source, cache)
        self.source = self.reduction.program
        self._presolve = Presolve(self.source, tol)
        self._split = Split(self._presolve.program)
        reduced = self._split.program
        fits = d is not None and len(d) == reduced.layout.scale_groups()[2]
        self._scale(d if fits else congruence.from_data(reduced))

    def _scale(self, d: Array | None) -> None:
        self.scaling = Scaling(self._split.program, d)
        self.program = program = self.scaling.program
        self.gram = Gram(program.A, self.cache)
        reached = program.A @ (program.A.T @ self.gram.solve(program.b))
        mismatch = program.b - reached
        self.contradiction: Array | None = None
        if norm(mismatch) > self._tol / 2:
            self.contradiction = mismatch - self.gram.solve(program.A @ (program.A.T @ mismatch))
        elif norm(mismatch) > 1e-13:  # dependent rows that disagree by rounding would blow their multipliers up
            self.program = replace(program, b=reached)

    def rebalanced(self, point: Point) -> "Pipeline | None":
        """A pipeline whose congruence suits this point better, if there is a clear gain."""
        if (factors := congruence.from_iterate(self.program, point)) is None:
            return None
        other = copy.copy(self)
        other._scale(factors if self.scaling.d is None else factors * self.scaling.d)
        return other

    @property
    def sigma_unit(self) -> float:
        """A σ of 1 on the prepared program, in the user's units."""
        return self.scaling.size / self.scaling.cost

    @property
    def value_unit(self) -> float:
        return self.scaling.size * self.scaling.cost

    def value(self, objective: float) -> float:
        """The user's minimised objective, for one of the prepared program."""
        return objective * self.value_unit + self.source.offset

    def undo(self, point: Point) -> Point:
        return self._presolve.undo(self._split.undo(self.scaling.undo(point)))

    def apply(self, point: Point) -> Point:
        return self.scaling.apply(self._split.apply(self._presolve.apply(point)))
