"""Turning a ray whose error is small in norm into candidates whose equations may each hold to rounding.

An equation with only tiny terms holds just when they are 0, so small entries are set to zero. An equation that nearly
holds is corrected by a least-squares step, in which each entry moves in proportion to its own size.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from ..linalg import csr
from ..program import Layout, Point, Program
from ..support.arrays import Array, Sparse

EXACT = 1e-14  # a proof must be exact for coefficients that each differ from the given ones by this fraction

# Entries under each of these fractions of the largest entry are set to zero in turn.
_CUTS = (0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2)
_NEARLY = 1e-8  # an equation that is off by more than this fraction of its terms is not meant to hold
_LONGEST = 1e-4  # a correction that needs a larger relative change than this is not made
_STEPS = 30  # the most LSQR iterations for one correction


def trimmed_multipliers(program: Program, ray: Point) -> Iterator[Point]:
    """Yield versions of an approximate Farkas ray with more and more of its small multipliers set to zero.

    The multipliers y, y_ineq and z are those of Ax = b, Gx >= h and the bounds. In each version, the entries of A*y +
    G*y_ineq + z that nearly vanish are corrected towards 0, and the dual slack s is recomputed as minus that sum.
    """
    free, scalars = program.layout.free, program.layout.scalars
    for cut in _cuts(np.abs(np.concatenate([ray.y, ray.y_ineq, ray.z]))):
        y, y_ineq, z = (np.where(np.abs(part) > cut, part, 0.0) for part in (ray.y, ray.y_ineq, ray.z))
        trimmed = _closed_multipliers(program, replace(ray, y=y, y_ineq=y_ineq, z=z))
        # At a free variable the sum must be 0, and the multiplier z of a bound on that variable can make it so. The
        # bound may be huge, so z is changed only where needed.
        total = program.adjoint(trimmed)
        unclosed = free[np.abs(total[free]) > EXACT / 2 * program.adjoint_terms(trimmed)[free]]
        z[unclosed] = program.signed(z - total)[unclosed]
        # Undoing the presolve may read the user's multipliers from s. So s must match the others, with valid signs.
        s = -program.adjoint(trimmed)
        s[scalars] = np.maximum(s[scalars], 0.0)
        yield replace(trimmed, s=s)


def trimmed_directions(program: Program, ray: Point) -> Iterator[Point]:
    """Yield versions of an approximate ray of unboundedness with more and more small entries of its x set to zero.

    A matrix loses whole rows and columns, so that it stays in its cone. For the matrices A and G of the equalities and
    inequalities, the entries of Ax and Gx that nearly vanish are then corrected towards 0.
    """
    layout = program.layout
    (i, j), by_factor = layout.scale_groups(), layout.scale_sizes(ray.x)
    sizes = np.where(in_matrices(layout), np.minimum(by_factor[i], by_factor[j]), np.abs(ray.x))
    for cut in _cuts(sizes):
        yield replace(ray, x=_closed_direction(program, np.where(sizes > cut, ray.x, 0.0)))


def in_matrices(layout: Layout) -> Array:
    """Return a mask of the packed entries that belong to matrix blocks."""
    return (layout.matrix_rows > 0).repeat(layout.dims)


def _cuts(sizes: Array) -> Iterator[float]:
    """Yield rising thresholds, up to which the entries of a vector with the magnitudes `sizes` are to be set to zero.

    They are the fractions `_CUTS` of the largest magnitude. One that keeps the same entries as the last is skipped.
    """
    kept_before = -1
    for cut in np.multiply(_CUTS, sizes.max(initial=0.0)):
        if (kept := int(np.count_nonzero(sizes > cut))) != kept_before:
            yield float(cut)
        kept_before = kept


def _closed_multipliers(program: Program, ray: Point) -> Point:
    """Return a Farkas ray with the nearly zero entries of A*y + G*y_ineq + z cancelled, as far as that is possible.

    y, y_ineq and z are the multipliers of Ax = b, Gx >= h and the bounds. Only y and y_ineq change, each entry by a
    small fraction of itself.
    """
    errors, terms = program.adjoint(ray), program.adjoint_terms(ray)
    if not (equations := _to_close(errors, terms)).size:
        return ray
    y = np.append(ray.y, ray.y_ineq)
    slopes = csr.take_rows(csr.transposed(csr.rescaled(csr.stacked(program.A, program.G), y)), equations)
    y, y_ineq = np.split(y * (1 + _closing_step(slopes, errors[equations], terms[equations])), [len(ray.y)])
    return replace(ray, y=y, y_ineq=y_ineq)


def _closed_direction(program: Program, x: Array) -> Array:
    """Return the ray x after a scaling X → DXD, with a diagonal D near I, that corrects nearly zero constraint values.

    Those are the entries of Ax and Gx that nearly vanish, for the matrices A and G of the equalities and inequalities.
    D is a least-squares step that brings them towards 0. It keeps x in its cone. If D would be far from I, x is
    unchanged.
    """
    rows = csr.stacked(program.A, program.G)
    errors, terms = rows @ x, csr.terms_by_row(rows, np.abs(x))
    if not (equations := _to_close(errors, terms)).size:
        return x
    slopes = csr.rescaled(csr.take_rows(rows, equations), columns=x) @ program.layout.scale_incidence()
    d = 1 + _closing_step(slopes, errors[equations], terms[equations])
    i, j = program.layout.scale_groups()
    return x * d[i] * d[j]


def _to_close(errors: Array, terms: Array) -> Array:
    """Return the indices of the equations that nearly hold, and so are worth correcting.

    Their `errors` are under `_NEARLY` times `terms`, the sums of the absolute values of their terms. The result is
    empty if all of those hold to rounding already.
    """
    nearly = np.abs(errors) < _NEARLY * terms
    return np.flatnonzero(nearly & (nearly & (np.abs(errors) > EXACT / 2 * terms)).any())


def _closing_step(slopes: Sparse, errors: Array, terms: Array) -> Array:
    """Return the least-squares solution of `slopes` @ step = -errors, with each row divided by its size in `terms`.

    The step is a vector of relative changes to a ray, and `slopes` is the Jacobian of the errors with respect to them.
    It is replaced by zero if any change exceeds `_LONGEST`.
    """
    step = lsqr(csr.rescaled(slopes, 1 / terms), -errors / terms, atol=0, btol=_NEARLY, iter_lim=_STEPS)[0]
    return step if np.abs(step).max(initial=0.0) <= _LONGEST else 0 * step
