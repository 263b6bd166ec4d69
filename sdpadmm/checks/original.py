"""Confirming a verdict on the caller's own data, where a front end has derived the program that is solved.

A front end substitutes variables, or shifts and multiplies rows, before the judge sees anything. Its program names
the `Original` from which it came, and every verdict and safe bound on that program goes through this module.
"""

import numpy as np

from ..linalg.cancellation import ROUNDING
from ..program import Original, Point, Program, bounds_or_none
from ..program.patterns import restored
from ..support.arrays import Array
from ..support.records import replace

# A residue is removed by loosening inequalities until the ray's value has fallen by this many times itself. Each
# loosening can improve the optimum by its multiplier, so it is kept near the size of the contradiction that was seen.
_OVERSHOOT = 2.0
# The least loosening, as a fraction of a constant's uncertainty. That is about its twelfth digit: any less would leave
# an interior too thin for the solver to find.
_LEAST_LOOSENING = 1e-3


def as_derived(point: Point, source: Program, original: Original) -> Point:
    """Return a point of a pipeline's source in the layout that the front end made.

    Entries that the source does not store become zero. No datum touches them, so no residual changes.
    """
    if source.layout is original.layout or source.layout.same_as(original.layout):
        return point
    x, s, z = (restored(v, source.layout, original.layout) for v in (point.x, point.s, point.z))
    return Point(x, s, z, point.y, point.y_ineq)


def dual_margin(source: Program, point: Point) -> float:
    """Return how much of a point's dual objective may be due to the uncertainty of the program's constants."""
    original = source.original
    return 0.0 if original is None else margin(original, as_derived(point, source, original))


def margin(original: Original, point: Point) -> float:
    """Return how much of a point's or a ray's value may be due to the uncertainty of the constants.

    That is Σ u |w| over its entries w, where u is the uncertainty of the constant that w multiplies.
    """
    radii = original.uncertainty(point)
    return float(sum(_weights(radii, farkas).dot(np.abs(_weights(point, farkas))) for farkas in (True, False)))


def _weights(point: Point, farkas: bool) -> Array:
    """Return the entries of a ray that multiply constants: the multipliers of a Farkas ray, or else its x."""
    return np.concatenate([point.y, point.y_ineq, point.z]) if farkas else point.x


def without_residue(program: Program, original: Original, ray: Point, *, farkas: bool) -> Program:
    """Return the program with its constants moved, within their uncertainty, so that the ray proves nothing."""
    weights, radii = _weights(ray, farkas), _weights(original.uncertainty(ray), farkas)
    if not farkas:
        one_sided = np.isin(np.arange(program.size), program.layout.scalars)
        return replace(program, c=-_moved(-program.c, weights, radii, one_sided))
    lower, upper = program.box()
    bounds = np.where(ray.z > 0, lower, np.where(ray.z < 0, upper, 0.0))
    constants, ends = np.concatenate([program.b, program.h, bounds]), np.cumsum([len(program.b), len(program.h)])
    b, h, bounds = np.split(_moved(constants, weights, radii, np.arange(len(constants)) >= ends[0]), ends)
    lower, upper = np.where(ray.z > 0, bounds, lower), np.where(ray.z < 0, bounds, upper)
    return replace(program, b=b, h=h, lower=bounds_or_none(lower), upper=bounds_or_none(upper))


def _moved(constants: Array, weights: Array, radii: Array, one_sided: Array) -> Array:
    """Return constants near these for which the ray's value, constants · weights, is no longer positive.

    `radii` has the uncertainty of each constant, and `one_sided` marks those of inequalities. Only the constants that
    the ray uses move.
    """
    # 1. The inequalities are loosened, which loses no feasible point, each by the same fraction of its uncertainty.
    fraction = np.clip(_OVERSHOOT * constants.dot(weights) / radii.dot(np.abs(weights)), _LEAST_LOOSENING, 1.0)
    loosened = constants - one_sided * np.sign(weights) * fraction * radii
    # 2. But a constant that is within its uncertainty of zero is nothing but a residue.
    constants = np.where((weights != 0) & (np.abs(constants) <= radii), 0.0, loosened)
    # 3. Any value that is left is spread by least squares, in units of the uncertainties.
    if (value := constants.dot(weights)) > 0:
        direction = np.maximum(radii, ROUNDING * np.abs(constants)) ** 2 * weights
        constants = constants - value / direction.dot(weights) * direction
    return constants
