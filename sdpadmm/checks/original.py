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
    """Convert a point of `source`, which may store only some matrix entries, to the full layout `original.layout`.

    That is the layout of the program that a front end derived from the caller's model. Entries that `source` does not
    store become zero. No datum touches them, so no residual changes.
    """
    if source.layout is original.layout or source.layout.same_as(original.layout):
        return point
    x, s, z = (restored(v, source.layout, original.layout) for v in (point.x, point.s, point.z))
    return Point(x, s, z, point.y, point.y_ineq)


def dual_margin(source: Program, point: Point) -> float:
    """Return how much of a point's objective value may be due to rounding errors in the constants of `source`.

    Those arise where a modelling interface has derived the right-hand sides, bounds and costs of the program `source`
    from the caller's model. For a program that was not derived in that way, the result is 0.
    """
    original = source.original
    return 0.0 if original is None else margin(original, as_derived(point, source, original))


def margin(original: Original, point: Point) -> float:
    """Return how much of a point's or a ray's objective value may be due to rounding errors in the program's constants.

    That is Σ u |w| over the entries w of x and of the multipliers, where u bounds the error of the cost, right-hand
    side or bound that w multiplies. `original`, the caller's model from which the program was derived, gives each u.
    """
    radii = original.uncertainty(point)
    return float(sum(_weights(radii, farkas).dot(np.abs(_weights(point, farkas))) for farkas in (True, False)))


def _weights(point: Point, farkas: bool) -> Array:
    """Return the entries that enter a ray's objective value: (y, y_ineq, z) joined if `farkas`, and otherwise x."""
    return np.concatenate([point.y, point.y_ineq, point.z]) if farkas else point.x


def without_residue(program: Program, original: Original, ray: Point, *, farkas: bool) -> Program:
    """Return the program with its constants moved by about their rounding errors, so that the ray proves nothing.

    If `farkas`, the ray is one of infeasibility, and right-hand sides and bounds move. Otherwise it is one of
    unboundedness, and costs move. `original`, the caller's model from which the program was derived, gives the errors.
    """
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
    """Return right-hand sides or costs near `constants` for which a ray's value, constants · weights, is not positive.

    `weights` are the ray's entries, `radii` bounds the rounding error of each constant, and `one_sided` marks those of
    inequalities. Only the constants that the ray uses move.
    """
    # 1. The inequalities are loosened, which loses no feasible point, each by the same fraction of its uncertainty.
    fraction = np.clip(_OVERSHOOT * constants.dot(weights) / radii.dot(np.abs(weights)), _LEAST_LOOSENING, 1.0)
    loosened = constants - one_sided * np.sign(weights) * fraction * radii
    # 2. But a constant that is within its uncertainty of zero is only a rounding error, and becomes zero.
    constants = np.where((weights != 0) & (np.abs(constants) <= radii), 0.0, loosened)
    # 3. Any value that is left is spread by least squares, in units of the uncertainties.
    if (value := constants.dot(weights)) > 0:
        direction = np.maximum(radii, ROUNDING * np.abs(constants)) ** 2 * weights
        constants = constants - value / direction.dot(weights) * direction
    return constants
