"""Moving the origin to the data, where they lie far from zero.

Residuals are measured beside the constants. If those only say where the origin is, they excuse errors as large as all
that the problem is about. The judge asks for `tol` on the prepared program too, and so beside the centred constants.
"""

from dataclasses import replace

import numpy as np

from ..cones import Free
from ..linalg import csr
from ..linalg.centre import FAR, Targets
from ..program import Point, Program, side_or_none
from ..support.arrays import Array
from .moving import moved, with_blocks_renumbered, without_scalars
from .step import Context

_SHORT = 2.0**-26  # of the way to the data. What is left of each constant then stands well clear of its rounding


class DualCentring:
    """For a program whose dual the user stated: y = centre + ỹ."""

    def __init__(self, source: Program, context: Context) -> None:
        self.program, self._centre = source, _dual_centre(source) if source.dualised else None
        if self._centre is not None:
            c = source.c - csr.transposed_times(source.A, self._centre)
            self.program = replace(source, c=c, offset=source.offset + source.b.dot(self._centre))

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        return point if self._centre is None or ray else replace(point, y=point.y + self._centre)

    def apply(self, point: Point) -> Point:
        return point if self._centre is None else replace(point, y=point.y - self._centre)

    def units(self, units: Array) -> Array:
        return units


class Centring:
    """x = centre + x̃ in the free and the non-negative entries. Those that move become free, with a bound."""

    def __init__(self, source: Program, context: Context) -> None:
        self.source = self.program = source
        if source.dualised or (centre := _primal_centre(source)) is None:
            return
        self._centre, scalars = centre, source.layout.scalars
        self._freed = scalars[centre[scalars] != 0]
        lower, upper = source.box()
        self._by_cone = self._freed[lower[self._freed] <= 0]  # whose new bound is that of the cone
        lower[self._by_cone] = 0.0
        gradient = source.gradient(centre)
        program = replace(
            source,
            c=source.c + gradient,
            b=source.b - source.A @ centre,
            h=source.h - source.G @ centre,
            lower=side_or_none(lower - centre),
            upper=side_or_none(upper - centre),
            offset=source.offset + centre.dot(source.c + gradient / 2),
        )
        freed = [Free(len(self._freed))] if self._freed.size else []
        layout, new_number = without_scalars(source.layout, self._freed, freed)
        self._old = np.append(np.delete(np.arange(source.size), self._freed), self._freed)
        self.program = with_blocks_renumbered(moved(program, layout, self._old, np.arange(source.size)), new_number)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        if self.program is self.source:
            return point
        x, s, z = np.empty((3, self.source.size))
        x[self._old], s[self._old], z[self._old] = point.x, point.s, point.z
        if not ray:
            x += self._centre
        x[self._freed] = np.maximum(x[self._freed], 0.0)
        s[self._by_cone] = np.maximum(z[self._by_cone], 0.0)
        z[self._by_cone] -= s[self._by_cone]
        return replace(point, x=x, s=s, z=z)

    def apply(self, point: Point) -> Point:
        if self.program is self.source:
            return point
        s, z = point.s.copy(), point.z.copy()
        z[self._freed] += s[self._freed]
        s[self._freed] = 0.0
        return replace(point, x=(point.x - self._centre)[self._old], s=s[self._old], z=z[self._old])

    def units(self, units: Array) -> Array:
        return units if self.program is self.source else units[self._old.argsort()]


def _has_large_constants(constants: Array, *coefficients: Array) -> bool:
    """A quick test, which most data fail."""
    largest = np.abs(constants).max(initial=0.0)
    return largest > 0 and largest >= FAR * min(np.abs(part).min(initial=1.0) for part in coefficients)


def _primal_centre(program: Program) -> Array | None:
    layout, Q = program.layout, program.Q
    if not layout.free.size + layout.scalars.size:
        return None
    movable = np.zeros(program.size, bool)
    movable[layout.free] = movable[layout.scalars] = True
    forcing = [program.b, np.maximum(program.h, 0.0), program.clip(np.zeros(program.size))[movable]]
    pulled = Q is not None and np.abs(program.c[movable]).max() >= FAR * min(Q.norm, 1.0)
    if not pulled and not _has_large_constants(np.concatenate(forcing), program.A.data, program.G.data):
        return None
    lower, upper = program.box()
    lower[layout.scalars] = np.maximum(lower[layout.scalars], 0.0)
    low, high = (np.flatnonzero(np.isfinite(side) & movable) for side in (lower, upper))
    signs = np.repeat([1.0, -1.0], [len(low), len(high)])
    bounds = csr.from_entries(np.arange(len(signs)), np.append(low, high), signs, (len(signs), program.size))
    M = csr.stacked(program.A, program.G, bounds)
    d = np.concatenate([program.b, program.h, lower[low], -upper[high]])
    targets = Targets(csr.take_entries(M, movable[M.indices]), d, np.arange(len(d)) >= len(program.b))
    if Q is None:
        return _centre(targets, -program.c * movable, program.offset, pinned=False)
    targets = replace(targets, Q=Q.congruent(1.0 * movable), pull=-program.c * movable)
    return _centre(targets, 0 * program.c, 0.0, pinned=True)


def _dual_centre(program: Program) -> Array | None:
    layout, forcing = program.layout, program.c.copy()
    forcing[layout.scalars] = np.minimum(forcing[layout.scalars], 0.0)
    if program.bounded or len(program.h) or not _has_large_constants(forcing, program.A.data):
        return None
    linear = np.zeros(program.size, bool)
    linear[layout.scalars] = True
    targets = Targets(-csr.transposed(program.A), -program.c, linear.copy())
    linear[layout.free] = True
    in_curved_cones = Targets(targets.M, targets.d * ~linear, targets.one_sided)
    return _centre(targets, program.b, -program.offset, pinned=in_curved_cones.is_far())


def _centre(targets: Targets, gain: Array, side: float, *, pinned: bool) -> Array | None:
    """A point that nearly meets the targets, if there is a sign that the solution is near it.

    A square or a curved cone that nearly vanishes there has it `pinned`. Linear rows have to hold each other in place,
    alone or with the row `gain` x >= `side`, which says that the objective's terms cancel.
    """
    if not targets.is_far() or (x := targets.fit()) is None:
        return None
    if not pinned and not targets.rigid():
        targets = targets.with_floor(gain, side)
        if (x := targets.fit()) is None or not targets.rigid():
            return None
    centre = (1 - _SHORT) * targets.far_entries(x)
    return centre if centre.any() else None
