"""Moving the origin to the data, where they lie far from zero.

Residuals are measured relative to the constants. If large constants only say where the origin is, they excuse errors as
large as all the features of the problem. The judge asks for `tol` on the transformed program too, and so relative to
the centred constants.
"""

from dataclasses import replace

import numpy as np

from ..cones import Free
from ..linalg import csr
from ..linalg.centre import FAR, Targets
from ..program import Point, Program, bounds_or_none
from ..program.moving import moved, places_of, with_blocks_renumbered, without_scalars
from ..support.arrays import Array, Sparse
from .step import Step

_NO_CENTRE = np.zeros(0)
# The origin stops short of the data by this fraction, so that what is left of each constant is far above its rounding.
_SHORT = 2.0**-26


class DualCentring(Step):
    """The step that substitutes y = centre + ỹ in a program whose dual the user stated."""

    def _analyse(self) -> bool:
        """Find a point of large norm to which the origin of an LMI's variable y should move, and return whether there
        is one.
        """
        self._centre = _dual_centre(self.source) if self.source.dualised else _NO_CENTRE
        return bool(self._centre.any())

    def _holds_for(self, source: Program) -> bool:
        """Return whether this presolve step, which shifts the origin of y, can be reused for the new data `source`.

        It can only if the user did not state the dual form, an LMI in y, as nothing is then shifted. For an LMI the
        shift depends on all values, and must be found again.
        """
        return not source.dualised

    def _load(self) -> Program:
        """Return the program in ỹ = y - centre: its cost is c - A*centre, and <b, centre> is added to its offset."""
        source = self.source
        c = source.c - csr.transposed_times(source.A, self._centre)
        return replace(source, c=c, offset=source.offset + source.b.dot(self._centre))

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Convert a point in the shifted variable ỹ = y - centre back to y. A `ray` is a direction, and is
        not shifted.
        """
        return point if ray else replace(point, y=point.y + self._centre)

    def apply(self, point: Point) -> Point:
        """Convert a point to the shifted dual variable ỹ = y - centre, where `centre` is the origin chosen
        by presolve.
        """
        return replace(point, y=point.y - self._centre)


class Centring(Step):
    """The step that substitutes x = centre + x̃ in the free and the non-negative entries.

    A non-negative entry that is shifted becomes a free one with a lower bound, at the end of the layout.
    """

    def _analyse(self) -> bool:
        """Find a point of large norm to which the origin of x should move, and return whether there is one.

        None is sought if the user stated the dual form, an LMI, as their variable is then y.
        """
        self._centre = _NO_CENTRE if self.source.dualised else _primal_centre(self.source)
        return bool(self._centre.any())

    def _holds_for(self, source: Program) -> bool:
        """Return whether this presolve step, which shifts the origin of x, can be reused for the new data `source`.

        It can only if no entry of x could be shifted. Otherwise the shift depends on all values, and must be found
        again.
        """
        return source.dualised or not source.layout.free.size + source.layout.scalars.size

    def _load(self) -> Program:
        """Return the program in x̃ = x - centre, with shifted costs, right-hand sides, bounds and offset."""
        source, centre, scalars = self.source, self._centre, self.source.layout.scalars
        self._freed = scalars[centre[scalars] != 0]
        (lower, upper), gradient = source.box(), source.gradient(centre)
        self._by_cone = self._freed[lower[self._freed] <= 0]  # their cone x >= 0 becomes a lower bound
        lower[self._by_cone] = 0.0
        program = replace(
            source,
            c=source.c + gradient,
            b=source.b - source.A @ centre,
            h=source.h - source.G @ centre,
            lower=bounds_or_none(lower - centre),
            upper=bounds_or_none(upper - centre),
            offset=source.offset + centre.dot(source.c + gradient / 2),
        )
        freed = [Free(len(self._freed))] if self._freed.size else []
        layout, new_number = without_scalars(source.layout, self._freed, freed)
        self._old = np.append(np.delete(np.arange(source.size), self._freed), self._freed)
        self._places = places_of(self._old, source.size)
        return with_blocks_renumbered(moved(program, layout, self._old, np.arange(source.size)), new_number)

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Return further inequalities G x >= h in the shifted variable: G x̃ >= h - G centre, with the columns
        reordered.
        """
        return super().rows(G, h - G @ self._centre)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point back from x̃ = x - centre. A `ray` is a direction, and is not shifted.

        A shifted entry's x >= 0 had become a bound, so that bound's multiplier moves from z into the dual slack s.
        """
        x, s, z = np.empty((3, self.source.size))
        x[self._old], s[self._old], z[self._old] = point.x, point.s, point.z
        if not ray:
            x += self._centre
        x[self._freed] = np.maximum(x[self._freed], 0.0)
        s[self._by_cone] = np.maximum(z[self._by_cone], 0.0)
        z[self._by_cone] -= s[self._by_cone]
        return replace(point, x=x, s=s, z=z)

    def apply(self, point: Point) -> Point:
        """Map a point forward to x̃ = x - centre.

        A shifted entry's x >= 0 becomes a bound, so its dual slack s moves into the bounds' multiplier z.
        """
        s, z = point.s.copy(), point.z.copy()
        z[self._freed] += s[self._freed]
        s[self._freed] = 0.0
        return replace(point, x=(point.x - self._centre)[self._old], s=s[self._old], z=z[self._old])

    def units(self, units: Array) -> Array:
        """Return a typical magnitude of each variable before the shift of origin, from the `units` of those after it.

        The shift may move variables to other positions, so this only reorders `units`.
        """
        return units[self._places]


def _has_large_constants(constants: Array, *coefficients: Array) -> bool:
    """Return whether the largest constant is at least `FAR` times the smallest coefficient, or `FAR` times 1.

    This is a quick test, which rules out centring for most data.
    """
    largest = np.abs(constants).max(initial=0.0)
    return largest > 0 and largest >= FAR * min(np.abs(part).min(initial=1.0) for part in coefficients)


def _primal_centre(program: Program) -> Array:
    """Return the point to which the origin of the free and non-negative entries should move, or an empty array.

    It is fitted to the constraints, the bounds and any quadratic term, if those have large constants.
    """
    layout, Q = program.layout, program.Q
    if not layout.free.size + layout.scalars.size:
        return _NO_CENTRE
    movable = np.zeros(program.size, bool)
    movable[layout.free] = movable[layout.scalars] = True
    forcing = [program.b, np.maximum(program.h, 0.0), program.clip(np.zeros(program.size))[movable]]
    pulled = Q is not None and np.abs(program.c[movable]).max() >= FAR * min(Q.norm, 1.0)
    if not pulled and not _has_large_constants(np.concatenate(forcing), program.A.data, program.G.data):
        return _NO_CENTRE
    bounds, sides = program.bound_rows()
    signs = csr.from_entries(np.arange(len(layout.scalars)), layout.scalars, 1.0, (len(layout.scalars), program.size))
    M = csr.stacked(program.A, program.G, bounds, signs)
    d = np.concatenate([program.b, program.h, sides, np.zeros(len(layout.scalars))])
    targets = Targets(csr.take_entries(M, movable[M.indices]), d, np.arange(len(d)) >= len(program.b))
    if Q is None:
        return _centre(targets, -program.c * movable, program.offset, pinned=False)
    targets = replace(targets, Q=Q.congruent(1.0 * movable), pull=-program.c * movable)
    return _centre(targets, 0 * program.c, 0.0, pinned=True)


def _dual_centre(program: Program) -> Array:
    """Return the point to which the origin of y should move, or an empty array.

    It is fitted to c - A*y = 0, or >= 0 in the non-negative entries, if c is large. A program with bounds or
    inequalities is not centred.
    """
    layout, forcing = program.layout, program.c.copy()
    forcing[layout.scalars] = np.minimum(forcing[layout.scalars], 0.0)
    if program.bounded or len(program.h) or not _has_large_constants(forcing, program.A.data):
        return _NO_CENTRE
    linear = np.zeros(program.size, bool)
    linear[layout.scalars] = True
    targets = Targets(-csr.transposed(program.A), -program.c, linear.copy())
    linear[layout.free] = True
    in_curved_cones = Targets(targets.M, targets.d * ~linear, targets.one_sided)
    return _centre(targets, program.b, -program.offset, pinned=in_curved_cones.is_far())


def _centre(targets: Targets, gain: Array, side: float, *, pinned: bool) -> Array:
    """Return a point of large norm to use as the origin, if the solution seems to be near it, or else an empty array.

    The point is fitted to `targets`, which are equations and inequalities M x ≈ d from the constraints. `pinned` says
    that a quadratic objective or a non-polyhedral cone draws the solution to it, which is evidence enough. Otherwise
    the targets must leave so little room that they cannot be met once d is perturbed. If they leave more, the test is
    repeated with the further row <`gain`, x> >= `side`, which says that the objective is no worse than zero.
    """
    if not targets.is_far() or (x := targets.fit()) is None:
        return _NO_CENTRE
    if not pinned and not targets.rigid():
        targets = targets.with_floor(gain, side)
        if (x := targets.fit()) is None or not targets.rigid():
            return _NO_CENTRE
    return (1 - _SHORT) * targets.far_entries(x)
