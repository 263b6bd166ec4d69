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
from .rotation import Rotation
from .scaling import Scaling
from .slacks import Slacks
from .split import Split
from .step import Chain, Context, MakeStep, Scales, Step, Uncarried
from .storage import Storing
from .symmetry.step import Symmetry

# These give the user's program as it is judged. Faces are found before any scaling, which could hide them.
_AS_JUDGED: list[MakeStep] = [Storing, Denoising, FacialReduction]
_Judged = tuple[Storing, Denoising, FacialReduction]
# In order. Scaling and the `Pool` follow them all, and are kept apart only because they change during a run.
STEPS: list[MakeStep] = [Merging, DualCentring, Decomposition, Slacks, Centring, AbsoluteValues]
STEPS += [RowsToBounds, FixedEntries, Split, Symmetry, RepeatedRows, Rotation]
# The steps for a solve with a low-rank factor. They leave alone the matrix blocks, and the rows that it can keep.
_FOR_A_FACTOR: list[MakeStep] = [Slacks, AbsoluteValues]


class Pipeline:
    """The chain of steps from a `stated` program to the presolved and scaled `program` that the phases iterate on.

    Verdicts are checked on `source`, which is unscaled and differs from `stated` in three ways. A sparse block keeps
    only the entries in its pattern, data that are only rounding errors are zero, and the faces from facial reduction
    are recorded. A pipeline never changes: its methods return other pipelines, which share its steps.

    An `earlier` pipeline must keep the same entries of each block. Each of its steps is then reused with the new
    values, if its analysis still holds for them.
    """

    def __init__(self, stated: Program, context: Context, earlier: "Pipeline | None" = None) -> None:
        """Presolve and scale the `stated` program, reusing the analyses of an `earlier` pipeline where they
        still hold.
        """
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
        """Presolve and scale `base`, the user's program without its rounding noise, and choose the inequalities in use.

        Inequalities that the user has added since the problem was stated are only mapped to the new variables, and not
        presolved, unless some step cannot map them. A family of inequalities that a rule generates on demand is kept
        out of the presolve too.
        """
        unscaled, self.steps = self._chains[1].through(base.without_added_rows())
        unscaled = (
            unscaled if base.family is None else replace(unscaled, family=None)
        )  # its rule uses the old variables
        self._as_given = cast(Scaling, self._chains[2].through(unscaled)[1][0])
        chosen = np.zeros(0, int) if self.storage.working_set and mostly_idle(unscaled) else None
        self.pool = self._pool(base, self._as_given, chosen if base.family is None else base.family.chosen)
        try:
            _ = self.pool.program
        except Uncarried:  # then the added rows go through the steps, as the problem's own do
            self._prepare(replace(base, added=0))

    def _pool(self, base: Program, scaling: Scaling, chosen: Array | None) -> Pool:
        """Return a `Pool`, which holds the scaled program with only the inequalities whose indices are `chosen`.

        None chooses all of them. `base` is the program before presolve. The pool can map inequalities in its variables
        through the presolve steps and the last step, `scaling`, in order to take them in later.
        """
        return Pool(base, scaling, partial(_carried, [*self.steps, scaling]), chosen)

    @property
    def source(self) -> Program:
        """Return the user's program, on which claims of optimality, infeasibility and unboundedness are checked.

        It is not scaled. But its rounding noise is removed, and it records the faces that facial reduction has found.
        """
        return self.pool.source

    @property
    def program(self) -> Program:
        """Return the presolved and scaled program that is iterated on, with only the inequalities that are in use."""
        return self.pool.program

    @property
    def scaling(self) -> Scaling:
        """Return the last step, which scales the presolved program."""
        return self.pool.scaling

    @property
    def symmetry(self) -> Symmetry | None:
        """Return the step that has reduced the program by a symmetry, or None if there was no such reduction."""
        return next((step for step in self.steps if isinstance(step, Symmetry)), None)

    def with_pool(self, pool: Pool) -> "Pipeline":
        """Return a copy of the pipeline with another `Pool`, which holds its scaling and its working set of
        inequalities.
        """
        other = copy.copy(self)
        other.pool = pool
        return other

    def with_rows(self, chosen: Array | None) -> "Pipeline":
        """Return a copy of this presolve pipeline in which the iterations see only the inequalities `chosen`.

        If a rule generates inequalities on demand, `chosen` has indices among the generated ones. Otherwise it has
        indices of the scaled program's inequalities, and None takes all of them.
        """
        return self.with_pool(replace(self.pool, chosen=chosen))

    def rescaled(self, scales: Scales) -> "Pipeline":
        """Return a copy of this presolve pipeline with its scaling redone. Presolve and the inequalities in use stay.

        `scales` has the diagonal of D in the scaling X = D X̃ D, and lower limits on the units of X and of the cost.
        """
        scaling = Scaling(self.scaling.source, replace(self.context, scales=scales))
        return self.with_pool(self._pool(self.pool.base, scaling, self.pool.chosen))

    def with_factors(self, factors: Array) -> "Pipeline":
        """Return a copy of this presolve pipeline with the diagonal of D multiplied entrywise by `factors`.

        D gives the scaling X = D X̃ D, where X̃ is the variable that is iterated on.
        """
        return self.rescaled(replace(self.scaling.known, congruence=self.scaling.times(factors).congruence))

    @property
    def has_its_first_scaling(self) -> bool:
        """Return whether the scaling is the one that was chosen from the data, and not one adapted to some point."""
        return self.scaling is self._as_given

    def as_given(self) -> "Pipeline":
        """Return the pipeline with its first scaling, from the data, in place of any that was adapted to an iterate."""
        if self.has_its_first_scaling:
            return self
        return self.with_pool(self._pool(self.pool.base, self._as_given, self.pool.chosen))

    def with_hidden_faces(self) -> "Pipeline":
        """Return this presolve pipeline redone with further facial reduction, or itself if no further face is found.

        It seeks faces of the cone that only a combination of the equalities A x = b exposes, which costs a
        factorisation of A A*. The search is skipped if some block has only some of its entries stored.
        """
        reduction = self.reduction if self.storage.patterns else self.reduction.with_hidden(self.pool.base)
        if reduction is self.reduction:
            return self
        other = copy.copy(self)
        other.reduction, other._chains = reduction, [chain.copy() for chain in self._chains]
        other._prepare(reduction.program)
        other = other if self.has_its_first_scaling else other.rescaled(self.scaling.known)
        return other.with_rows(self.pool.chosen)

    def units(self) -> Array:
        """Return, for each entry of the user's variable, the size that corresponds to 1 in the scaled program."""
        units = np.ones(self.program.size)
        for step in reversed([*self.steps, self.scaling]):
            units = step.units(units)
        return units

    def undo(self, point: Point, *, ray: bool = False, scales_only: bool = False) -> Point:
        """Map a point of the presolved and scaled program back to the user's program.

        A `ray` is a direction, so constant shifts are left out. With `scales_only`, the presolve is not undone: the
        point is only unscaled, and gets zero multipliers for the inequalities that are not in use.
        """
        (own, outer), factor = self.pool.split(point.y_ineq), point.factor
        point = point if own is point.y_ineq else replace(point, y_ineq=own)
        for step in [self.scaling] if scales_only else reversed([*self.steps, self.scaling]):
            point = step.undo(point, ray=ray)
        point = replace(point, y_ineq=np.append(point.y_ineq, outer)) if outer.size else point
        return point if factor is None else replace(point, factor=self._rescaled(factor, 1))

    def apply(self, point: Point, *, scales_only: bool = False) -> Point:
        """Map a primal-dual point of the user's program to the presolved and scaled program.

        With `scales_only`, the given point is in the presolved variables already, and so skips the presolve steps.
        """
        steps = [self.scaling] if scales_only else [*self.steps, self.scaling]
        factor, count = point.factor, len(steps[0].source.h)
        point, outer = replace(point, y_ineq=point.y_ineq[:count]), point.y_ineq[count:]
        for step in steps:
            point = step.apply(point)
        factor = None if factor is None else self._rescaled(factor, -1)
        return replace(point, y_ineq=self.pool.joined(point.y_ineq, outer), factor=factor)

    def adopt(self, point: Point, origin: "Pipeline") -> Point:
        """Map a point of the scaled program of `origin` to this one's, which may have other scales or inequalities."""
        if origin.pool is self.pool:
            return point
        if origin.scaling is not self.scaling:
            same_rows = self.with_rows(origin.pool.chosen)
            skipped = origin.steps is self.steps  # a trip through steps that both share would only lose information
            point, origin = same_rows.apply(origin.undo(point, scales_only=skipped), scales_only=skipped), same_rows
        return replace(point, y_ineq=self.pool.adopted(point.y_ineq, origin.pool))

    def _rescaled(self, factor: Factor, power: int) -> Factor:
        """Convert a low-rank factor of X from the scaled program to the user's units if `power` is 1, and the other way
        if -1.
        """
        scaling = self.scaling
        columns = np.broadcast_to(scaling.columns, self.program.size)[self.program.layout.diagonals]
        roots = (scaling.size * columns) ** (power / 2)
        return Factor(factor.R * roots[:, None], factor.lift * (scaling.cost / columns) ** power)


def _carried(steps: list[Step], G: Sparse, h: Array) -> tuple[Sparse, Array]:
    """Return the inequalities G x >= h in the variables that these presolve steps lead to.

    A step that cannot map them raises `Uncarried`.
    """
    for step in steps:
        G, h = step.rows(G, h)
    return G, h
