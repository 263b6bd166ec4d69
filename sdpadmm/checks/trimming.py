"""From a ray that is good in norm to candidates whose equations may each hold exactly.

An equation of only tiny terms holds just when they are 0, so small entries are cut off. One that nearly holds is closed
by a least-squares step, in which each entry moves beside its own size.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from ..linalg import csr
from ..program import Layout, Point, Program
from ..support.arrays import Array, Sparse

EXACT = 1e-14  # how far a proof may move each coefficient, beside itself

_CUTS = (0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2)  # beside the largest entry; those under a cut may belong at zero
_NEARLY = 1e-8  # of its own terms; an equation that is off by more is not meant to hold
_LONGEST, _STEPS = 1e-4, 30  # relative change that may close equations, and steps of LSQR to find it


def trimmed_multipliers(program: Program, ray: Point) -> Iterator[Point]:
    """The Farkas ray without ever more of its small entries."""
    free, scalars = program.layout.free, program.layout.scalars
    for cut in _cuts(np.abs(np.concatenate([ray.y, ray.y_ineq, ray.z]))):
        y, y_ineq, z = (np.where(np.abs(part) > cut, part, 0.0) for part in (ray.y, ray.y_ineq, ray.z))
        trimmed = _closed_multipliers(program, replace(ray, y=y, y_ineq=y_ineq, z=z))
        # A bound can close a free entry's equation exactly. It may be huge, so it does that only where needed.
        total = program.adjoint(trimmed)
        unclosed = free[np.abs(total[free]) > EXACT / 2 * program.adjoint_terms(trimmed)[free]]
        z[unclosed] = program.signed(z - total)[unclosed]
        # A step may read the user's multipliers from s, so it follows the others, and keeps its signs.
        s = -program.adjoint(trimmed)
        s[scalars] = np.maximum(s[scalars], 0.0)
        yield replace(trimmed, s=s)


def trimmed_directions(program: Program, ray: Point) -> Iterator[Point]:
    """The same for an improving ray. A matrix loses whole rows and columns, so that it stays in its cone."""
    layout = program.layout
    (i, j), by_factor = layout.scale_groups(), layout.scale_sizes(ray.x)
    sizes = np.where(in_matrices(layout), np.minimum(by_factor[i], by_factor[j]), np.abs(ray.x))
    for cut in _cuts(sizes):
        yield replace(ray, x=_closed_direction(program, np.where(sizes > cut, ray.x, 0.0)))


def in_matrices(layout: Layout) -> Array:
    return (layout.matrix_rows > 0).repeat(layout.dims)


def _cuts(sizes: Array) -> Iterator[float]:
    """The cuts, less those that would keep the same entries as the one before."""
    kept_before = -1
    for cut in np.multiply(_CUTS, sizes.max(initial=0.0)):
        if (kept := int(np.count_nonzero(sizes > cut))) != kept_before:
            yield float(cut)
        kept_before = kept


def _closed_multipliers(program: Program, ray: Point) -> Point:
    errors, terms = program.adjoint(ray), program.adjoint_terms(ray)
    if not (equations := _to_close(errors, terms)).size:
        return ray
    y = np.append(ray.y, ray.y_ineq)
    slopes = csr.take_rows(csr.transposed(csr.rescaled(csr.stacked(program.A, program.G), y)), equations)
    y, y_ineq = np.split(y * (1 + _closing_step(slopes, errors[equations], terms[equations])), [len(ray.y)])
    return replace(ray, y=y, y_ineq=y_ineq)


def _closed_direction(program: Program, x: Array) -> Array:
    """By a congruence, which keeps x in its cone."""
    rows = csr.stacked(program.A, program.G)
    errors, terms = rows @ x, csr.terms_by_row(rows, np.abs(x))
    if not (equations := _to_close(errors, terms)).size:
        return x
    slopes = csr.rescaled(csr.take_rows(rows, equations), columns=x) @ program.layout.scale_incidence()
    d = 1 + _closing_step(slopes, errors[equations], terms[equations])
    i, j = program.layout.scale_groups()
    return x * d[i] * d[j]


def _to_close(errors: Array, terms: Array) -> Array:
    """The equations that nearly hold, unless they all hold already."""
    nearly = np.abs(errors) < _NEARLY * terms
    return np.flatnonzero(nearly & (nearly & (np.abs(errors) > EXACT / 2 * terms)).any())


def _closing_step(slopes: Sparse, errors: Array, terms: Array) -> Array:
    step = lsqr(csr.rescaled(slopes, 1 / terms), -errors / terms, atol=0, btol=_NEARLY, iter_lim=_STEPS)[0]
    return step if np.abs(step).max(initial=0.0) <= _LONGEST else 0 * step
