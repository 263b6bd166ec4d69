"""The steps from the user's program to the one that is iterated on, and back."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..linalg.csr import take_rows
from ..program import Factor, Point, Program
from ..support import memory
from ..support.arrays import Array
from ..support.cached import cached_property
from .absolute import AbsoluteValues
from .centring import Centring, DualCentring
from .decomposition import Decomposition
from .face import FacialReduction, plain_faces, with_hidden_faces
from .noise import denoised
from .presolve import Presolve
from .scaling import Scaling
from .slacks import Slacks
from .split import Split
from .step import Context, Scales, Step
from .storage import Storage, stored

# In order. Scaling follows them all, and is apart only because it is redone as a run learns more.
STEPS: list[Callable[[Program, Context], Step]] = [
    DualCentring,
    Decomposition,
    Slacks,
    Centring,
    AbsoluteValues,
    Presolve,
    Split,
]
# These leave the matrix blocks, and the rows that a factor can keep, as they are.
_FOR_A_FACTOR: list[Callable[[Program, Context], Step]] = [Slacks, AbsoluteValues]
_MANY_ROWS = 2000


class Pipeline:
    """`source` is the user's program as it is judged: with only the stored entries, without its noise, and with its
    faces. `program` is the prepared one, with only the `rows` of its inequalities if it has a working set.

    Faces come first, because a congruence can hide them.
    """

    def __init__(self, stated: Program, storage: Storage, context: Context) -> None:
        self.stated, self.storage, self.context = stated, storage, context
        clean, self.dropped = denoised(stored(stated, storage))
        self._prepare(plain_faces(clean))

    def _prepare(self, reduction: FacialReduction) -> None:
        self.reduction = reduction
        self.source = program = reduction.program
        if program.family is not None:  # it speaks of the source's entries
            program = replace(program, family=None)
        self._steps: list[Step] = []
        for make in _FOR_A_FACTOR if self.storage.factorised else STEPS:
            self._steps.append(make(program, self.context))
            program = self._steps[-1].program
        self._unscaled = program
        self.rows = np.zeros(0, int) if self.storage.working_set and _mostly_idle(self.source, program) else None
        self._scale()

    def _scale(self) -> None:
        self.scaling = Scaling(self._unscaled, self.context)
        self._select()
        vars(self).pop("units", None)

    def _select(self) -> None:
        program, rows = self.scaling.program, self.rows
        self.program = program if rows is None else replace(program, G=take_rows(program.G, rows), h=program.h[rows])

    @property
    def leaves_rows_out(self) -> bool:
        return self.rows is not None or self.source.family is not None

    def with_rows(self, rows: Array | None) -> "Pipeline":
        """The same with other rows in the working set: of the family, if there is one. None takes all stored rows."""
        if self.stated.family is not None and rows is not None:
            stated = replace(self.stated, family=replace(self.stated.family, chosen=rows))
            return Pipeline(stated, self.storage, self.context)
        other = copy.copy(self)
        other.rows, other.storage = rows, replace(self.storage, working_set=rows is not None)
        other._select()
        return other

    def with_hidden_faces(self) -> "Pipeline":
        """The same, after a search for faces that costs a factor of A A*."""
        if self.storage.patterns:
            return self
        reduction = with_hidden_faces(self.reduction, self.context.cache)
        if reduction is self.reduction:
            return self
        other = copy.copy(self)
        other._prepare(reduction)
        return other if self.rows is None else other.with_rows(self.rows)

    def whole(self) -> "Pipeline | None":
        """The same without the decomposition, if there is one and there is memory to do without."""
        if not self.storage.patterns or not memory.solve_fits(self.stated.layout.orders):
            return None
        return Pipeline(self.stated, replace(self.storage, patterns={}), replace(self.context, scales=Scales()))

    def rescaled(self, scales: Scales) -> "Pipeline":
        other = copy.copy(self)
        other.context = replace(self.context, scales=scales)
        other._scale()
        return other

    def with_factors(self, factors: Array) -> "Pipeline":
        """The same with further factors in its congruence."""
        return self.rescaled(replace(self.context.scales, congruence=self.scaling.times(factors).congruence))

    def as_given(self) -> "Pipeline":
        """The same with the scales that the data give, and none that have followed an iterate."""
        scales = self.context.scales
        return self.rescaled(Scales()) if scales.congruence is not None or scales.size or scales.cost else self

    @property
    def sigma_unit(self) -> float:
        """A σ of 1 on the prepared program, in the user's units."""
        return self.scaling.size / self.scaling.cost

    @property
    def value_unit(self) -> float:
        return self.scaling.size * self.scaling.cost

    @cached_property
    def units(self) -> Array:
        """For each entry of the source, what an entry of 1 in the prepared program stands for."""
        units = np.full(self.program.size, self.scaling.size) * self.scaling.columns
        for step in reversed(self._steps):
            units = step.units(units)
        return units

    def value(self, objective: float) -> float:
        """The user's minimised objective, for one of the prepared program."""
        return objective * self.value_unit + self._unscaled.offset

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        factor, point = point.factor, self.scaling.undo(self._on_all_rows(point))
        for step in reversed(self._steps):
            point = step.undo(point, ray=ray)
        return point if factor is None else replace(point, factor=self._rescaled(factor, 1))

    def apply(self, point: Point) -> Point:
        factor = point.factor
        for step in self._steps:
            point = step.apply(point)
        point = self._on_working_set(self.scaling.apply(point))
        return point if factor is None else replace(point, factor=self._rescaled(factor, -1))

    def _on_all_rows(self, point: Point) -> Point:
        if self.rows is None:
            return point
        y_ineq = np.zeros(len(self._unscaled.h))
        y_ineq[self.rows] = point.y_ineq
        return replace(point, y_ineq=y_ineq)

    def _on_working_set(self, point: Point) -> Point:
        return point if self.rows is None else replace(point, y_ineq=point.y_ineq[self.rows])

    def _rescaled(self, factor: Factor, power: int) -> Factor:
        """In the source's units, or with the power -1 from them."""
        scaling = self.scaling
        columns = np.broadcast_to(scaling.columns, self.program.size)[self.program.layout.diagonals]
        roots = (scaling.size * columns) ** (power / 2)
        return Factor(factor.R * roots[:, None], factor.lift * (scaling.cost / columns) ** power)

    def adopt(self, point: Point, origin: "Pipeline") -> Point:
        """A point of another pipeline's program, as one of this one's."""
        if origin is self:
            return point
        if origin._steps is self._steps:
            point = origin._on_all_rows(point)
            if origin.scaling is not self.scaling:
                point = self.scaling.apply(origin.scaling.undo(point))
            return self._on_working_set(point)
        point, theirs, ours = origin.undo(point), origin.source.family, self.source.family
        if theirs is not None and ours is not None:
            own, y_ineq = len(self.stated.h), np.zeros(len(self.source.h))
            _, here, there = np.intersect1d(ours.chosen, theirs.chosen, assume_unique=True, return_indices=True)
            y_ineq[:own], y_ineq[own + here] = point.y_ineq[:own], point.y_ineq[own + there]
            point = replace(point, y_ineq=y_ineq)
        return self.apply(point)


def _mostly_idle(source: Program, program: Program) -> bool:
    """Whether the inequalities of a matrix are so many that a solution can hardly rest on most of them."""
    many = len(program.h) >= max(_MANY_ROWS, program.size / 2)
    return (
        many
        and source.family is None
        and bool(program.layout.dims[program.layout.orders > 1].sum() >= program.size / 2)
    )
