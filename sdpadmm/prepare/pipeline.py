"""The steps from the user's program to the one that is iterated on, and back."""

import copy
from functools import partial
from typing import cast

import numpy as np

from ..program import Factor, Point, Program
from ..support.arrays import Array, Sparse
from ..support.records import replace
from .absolute import AbsoluteValues
from .centring import Centring, DualCentring
from .decomposition import Decomposition
from .face import FacialReduction
from .merging import Merging
from .noise import Denoising
from .pool import Pool, mostly_idle
from .presolve import FixedEntries, RepeatedRows, RowsToBounds
from .scaling import Scaling
from .slacks import Slacks
from .split import Split
from .step import Chain, Context, MakeStep, Scales, Step, Uncarried
from .storage import Storing
from .symmetry.step import Symmetry

# These give the user's program as it is judged. Faces come before all scaling, because a congruence can hide them.
_AS_JUDGED: list[MakeStep] = [Storing, Denoising, FacialReduction]
_Judged = tuple[Storing, Denoising, FacialReduction]
# In order. Scaling and the pool follow them all, and are apart only because they change as a run learns more.
STEPS: list[MakeStep] = [Merging, DualCentring, Decomposition, Slacks, Centring, AbsoluteValues]
STEPS += [RowsToBounds, FixedEntries, Split, Symmetry, RepeatedRows]
# These leave the matrix blocks, and the rows that a factor can keep, as they are.
_FOR_A_FACTOR: list[MakeStep] = [Slacks, AbsoluteValues]


class Pipeline:
    """`source` is the user's program as it is judged: with only the stored entries, without its noise, and with its
    faces. `program` is the prepared one. A pipeline never changes: its methods give others, which share its steps.

    With an `earlier` pipeline of the same storage, each step only loads the new values, if its analysis holds for them.
    """

    def __init__(self, stated: Program, context: Context, earlier: "Pipeline | None" = None) -> None:
        self.stated, self.context, self.storage = stated, context, context.storage
        if earlier is None:
            steps = [] if context.unprepared else _FOR_A_FACTOR if self.storage.factorised else STEPS
            self._chains = [Chain(makers, context) for makers in (_AS_JUDGED, steps, [Scaling])]
        else:
            self._chains = [chain.copy() for chain in earlier._chains]
        judged = self._chains[0].through(stated)[0]
        self.storing, denoising, self.reduction = cast(_Judged, self._chains[0].steps)
        self.dropped = denoising.dropped
        self._prepare(replace(judged, added=0) if judged.added and self.storage.patterns else judged)

    def _prepare(self, base: Program) -> None:
        unscaled, self.steps = self._chains[1].through(base.without_added_rows())
        unscaled = unscaled if base.family is None else replace(unscaled, family=None)  # it speaks of the source
        self._as_given = cast(Scaling, self._chains[2].through(unscaled)[1][0])
        chosen = np.zeros(0, int) if self.storage.working_set and mostly_idle(unscaled) else None
        self.pool = self._pool(base, self._as_given, chosen if base.family is None else base.family.chosen)
        try:
            _ = self.pool.program
        except Uncarried:  # then the added rows go through the steps, as the problem's own do
            self._prepare(replace(base, added=0))

    def _pool(self, base: Program, scaling: Scaling, chosen: Array | None) -> Pool:
        return Pool(base, scaling, partial(_carried, [*self.steps, scaling]), chosen)

    @property
    def source(self) -> Program:
        return self.pool.source

    @property
    def program(self) -> Program:
        return self.pool.program

    @property
    def scaling(self) -> Scaling:
        return self.pool.scaling

    @property
    def symmetry(self) -> Symmetry | None:
        """The step that has reduced the program by one."""
        return next((step for step in self.steps if isinstance(step, Symmetry)), None)

    def with_pool(self, pool: Pool) -> "Pipeline":
        other = copy.copy(self)
        other.pool = pool
        return other

    def with_rows(self, chosen: Array | None) -> "Pipeline":
        """The same with other rows: of the family, if there is one. None takes all stored rows."""
        return self.with_pool(replace(self.pool, chosen=chosen))

    def rescaled(self, scales: Scales) -> "Pipeline":
        scaling = Scaling(self.scaling.source, replace(self.context, scales=scales))
        return self.with_pool(self._pool(self.pool.base, scaling, self.pool.chosen))

    def with_factors(self, factors: Array) -> "Pipeline":
        """The same with further factors in its congruence."""
        return self.rescaled(replace(self.scaling.known, congruence=self.scaling.times(factors).congruence))

    def as_given(self) -> "Pipeline":
        """The same with the scales that the data give, and none that have followed an iterate."""
        if self.scaling is self._as_given:
            return self
        return self.with_pool(self._pool(self.pool.base, self._as_given, self.pool.chosen))

    def with_hidden_faces(self) -> "Pipeline":
        """The same, after a search for faces that costs a factor of A A*."""
        reduction = self.reduction if self.storage.patterns else self.reduction.with_hidden(self.pool.base)
        if reduction is self.reduction:
            return self
        other = copy.copy(self)
        other.reduction, other._chains = reduction, [chain.copy() for chain in self._chains]
        other._prepare(reduction.program)
        other = other if self.scaling is self._as_given else other.rescaled(self.scaling.known)
        return other.with_rows(self.pool.chosen)

    def units(self) -> Array:
        """For each entry of the source, what an entry of 1 in the prepared program stands for."""
        units = np.ones(self.program.size)
        for step in reversed([*self.steps, self.scaling]):
            units = step.units(units)
        return units

    def undo(self, point: Point, *, ray: bool = False, scales_only: bool = False) -> Point:
        (own, outer), factor = self.pool.split(point.y_ineq), point.factor
        point = point if own is point.y_ineq else replace(point, y_ineq=own)
        for step in [self.scaling] if scales_only else reversed([*self.steps, self.scaling]):
            point = step.undo(point, ray=ray)
        point = replace(point, y_ineq=np.append(point.y_ineq, outer)) if outer.size else point
        return point if factor is None else replace(point, factor=self._rescaled(factor, 1))

    def apply(self, point: Point, *, scales_only: bool = False) -> Point:
        steps = [self.scaling] if scales_only else [*self.steps, self.scaling]
        factor, count = point.factor, len(steps[0].source.h)
        point, outer = replace(point, y_ineq=point.y_ineq[:count]), point.y_ineq[count:]
        for step in steps:
            point = step.apply(point)
        factor = None if factor is None else self._rescaled(factor, -1)
        return replace(point, y_ineq=self.pool.joined(point.y_ineq, outer), factor=factor)

    def adopt(self, point: Point, origin: "Pipeline") -> Point:
        """A point of another pipeline's program, as one of this one's."""
        if origin.pool is self.pool:
            return point
        if origin.scaling is not self.scaling:
            same_rows = self.with_rows(origin.pool.chosen)
            skipped = origin.steps is self.steps  # a trip through steps that both share would only lose information
            point, origin = same_rows.apply(origin.undo(point, scales_only=skipped), scales_only=skipped), same_rows
        return replace(point, y_ineq=self.pool.adopted(point.y_ineq, origin.pool))

    def _rescaled(self, factor: Factor, power: int) -> Factor:
        """In the source's units, or with the power -1 from them."""
        scaling = self.scaling
        columns = np.broadcast_to(scaling.columns, self.program.size)[self.program.layout.diagonals]
        roots = (scaling.size * columns) ** (power / 2)
        return Factor(factor.R * roots[:, None], factor.lift * (scaling.cost / columns) ** power)


def _carried(steps: list[Step], G: Sparse, h: Array) -> tuple[Sparse, Array]:
    for step in steps:
        G, h = step.rows(G, h)
    return G, h
