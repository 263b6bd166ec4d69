"""The relaxation of a model, on the block X = [Z z; z' 1] in place of (z, 1)(z, 1)'."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...checks.safe_bound import Extent
from ...cones import PSD
from ...linalg import csr, packing
from ...problem import Problem, Statement, problem_of
from ...program import Layout, Program, bounds_or_none
from ...support import memory
from ...support.arrays import Array, Sparse, reciprocal
from ...support.settings import one_of
from .forms import Forms, bound_factors
from .logic import between_integers, implications
from .model import Model
from .original import LiftedOriginal
from .products import MOST_PRODUCTS, affordable
from .proof import Quadratics
from .rounding import Rounding

LEVELS = ("shor", "dnn", "auto", "rlt")
# Up to this many variables, "auto" multiplies the inequalities of a discrete model too. The products are degenerate,
# but at this size the interior-point phase can take them.
_SMALL = 30


def relaxation(rounding: Rounding, level: str) -> Problem:
    """Return the semidefinite relaxation of the shifted and scaled quadratic program that `rounding` holds.

    `level` is "shor", "dnn", "auto" or "rlt", which add ever more products of the constraints. The problem carries
    `rounding` for the way back to the user's variables, and a bound on the trace of X from the variables' ranges.
    """
    one_of(level, "level", LEVELS)
    low, high = rounding.ranges
    trace = float(1 + np.maximum(low**2, high**2).sum()) * (1 + 1e-12)
    program = _lifted(rounding.lifted, level, low, high)
    if tolerance := rounding.lifted.relative_tolerance:
        # The product of two rows has the error of each times the other's value, and |(z, 1)| is at most √trace.
        error = 2 * tolerance * (math.sqrt(trace) if math.isfinite(trace) else 1.0)
        program = replace(program, original=LiftedOriginal(program, error))
    given = Quadratics(rounding, all_products=level == "rlt")
    return problem_of(Statement(program, rounding.sign < 0, Extent(trace, implied=False), rounding, given=given))


def _lifted(model: Model, level: str, low: Array, high: Array) -> Program:
    """Return the SDP on X = [Z z; z' 1] that relaxes a quadratic program whose variables z lie in [low, high].

    Every `level` has the model's constraints and bounds, z² = z for binary variables, and (z - k)(z - k - 1) >= 0 for
    integer ones and whole k. The levels above "shor" add products of the linear constraints, and the products that
    binary variables force to be zero, as x + y <= 1 does xy.
    """
    n, binary = model.n, np.flatnonzero(model.two_valued)
    layout, floors = Layout([PSD(n + 1)]), np.full((n + 1, n + 1), -np.inf)
    # A binary z has z² = z, and one within a range has (z - low)(high - z) >= 0, which bounds the trace.
    row = np.arange(len(binary))
    equal = [model.equal, Forms.of(len(binary), n, (row, binary, binary, 1.0), (row, binary, n, -1.0))]
    ranged = np.flatnonzero(np.isfinite(low) & np.isfinite(high) & ~model.two_valued)
    above = [model.above, Forms.products(bound_factors(n, ranged, low, 1.0), bound_factors(n, ranged, high, -1.0))]
    above.append(between_integers(model))
    with_lower, with_upper = (np.flatnonzero(np.isfinite(side)) for side in (model.lower, model.upper))
    factors = csr.stacked(
        bound_factors(n, with_lower, model.lower, 1.0), bound_factors(n, with_upper, model.upper, -1.0)
    )
    variable = np.append(with_lower, with_upper)
    one_sided = np.flatnonzero(~np.isin(variable, ranged) & ~model.two_valued[variable])
    above.append(Forms.affine(csr.take_rows(factors, one_sided)))
    if level != "shor":
        equal += _products_of_equalities(model.equal.taken(model.equal.linear).matrix())
        signed = np.append(np.flatnonzero(model.lower == 0), [n])
        floors[np.ix_(signed, signed)] = 0.0
        zero_products, spent = implications(model, low, high)
        equal.append(zero_products)
        rows = model.above.taken(model.above.linear & ~spent).matrix()
        above.append(_products_of_inequalities(model, factors, variable, rows, level))
    (A, b), (G, h), (c, offset) = (Forms.stacked(*parts).lifted() for parts in (equal, above, [model.objective]))
    A, b = csr.stacked(A, packing.entry_rows(n + 1, 1, (0, n, n, 1.0))), np.append(b, [1.0])
    return Program(
        layout,
        c.toarray().ravel(),
        *_with_face(A, b, model, level),
        G,
        h,
        bounds_or_none(packing.pack(floors)),
        offset=-float(offset[0]),
    )


def _products_of_equalities(E: Sparse) -> list[Forms]:
    """Return the products (E w)_r z_k of each linear equality E w = 0 and each variable z_k, where w = (z, 1).

    They come as one entry of a list, which is empty if they would be too many. They are zero at feasible points. For a
    PSD X in place of ww', the single constraint <E'E, X> = 0 implies them. But an interior-point iterate meets that
    constraint only nearly, and the products keep X E' much nearer to zero.
    """
    count, n = E.shape[0], E.shape[1] - 1
    if count * n > MOST_PRODUCTS:
        return []
    rows, variables = np.divmod(np.arange(count * n), max(n, 1))
    return [Forms.products(csr.take_rows(E, rows), bound_factors(n, variables, np.zeros(n), 1.0))]


def _with_face(A: Sparse, b: Array, model: Model, level: str) -> tuple[Sparse, Array]:
    """Return a relaxation's packed equalities A x = b, with the row <E'E, X> = 0 added.

    X relaxes ww' for w = (z, 1), and E w = 0 are the model's linear equalities. E'E is positive semidefinite, so this
    row exposes the face of the cone on which X E' = 0. Nothing is added if there are no such equalities, or if `level`
    is "shor", the weakest relaxation.
    """
    E = model.equal.taken(model.equal.linear).matrix().toarray()
    if level == "shor" or not E.any():
        return A, b
    E *= reciprocal(np.linalg.norm(E, axis=1))[:, None]
    _, values, basis = np.linalg.svd(E, full_matrices=False)
    # E'E squares E's singular values, so small ones could pass for zero. An orthonormal basis of the rows avoids that.
    if values[values > 1e-13 * values[0]][-1] < 1e-2 * values[0]:
        E = basis[values > 1e-7 * values[0]]
    return csr.stacked(A, sp.csr_array(packing.pack(E.T @ E)[None])), np.append(b, [0.0])


def _products_of_inequalities(model: Model, bounds: Sparse, variable: Array, rows: Sparse, level: str) -> Forms:
    """Return the products of pairs of linear inequalities that the relaxation `level` adds, as functions that are >= 0.

    The factors are affine functions of the model's variables z: the `bounds`, with the lower ones first, and the
    general inequalities `rows`. `variable` gives the variable of each bound. "rlt" takes all factors, "dnn" one bound
    of each variable, and "auto" chooses in between.

    Two kinds of pair are left out. The relaxation has the product of one variable's two bounds already. The product of
    z_i >= 0 and z_j >= 0 is stated as a bound on the matrix entry that stands for z_i z_j.
    """
    is_lower = np.arange(len(variable)) < np.isfinite(model.lower).sum()
    kept = is_lower | np.isinf(model.lower[variable])  # one bound of each variable
    if level == "rlt" or (level == "auto" and (model.n <= _SMALL or not model.discrete.any())):
        kept[:] = True
    else:
        kept |= (level == "auto") & _multiplied(model)[variable]
        rows = rows[:0]
    factors = csr.stacked(csr.take_rows(bounds, np.flatnonzero(kept)), rows)
    owner = np.append(variable[kept], -1 - np.arange(rows.shape[0]))
    plain = np.pad((is_lower & (model.lower[variable] == 0))[kept], (0, rows.shape[0]))
    leading, count = affordable(csr.row_lengths(factors), int(kept.sum())) if level == "auto" else (len(owner),) * 2
    memory.require(50.0 * leading * count, f"the products of {count:,} bounds and inequalities")
    first, second = np.triu_indices(leading, 1, count)
    needed = (owner[first] != owner[second]) & ~(plain[first] & plain[second])
    return Forms.products(factors[first[needed]], factors[second[needed]])


def _multiplied(model: Model) -> Array:
    """Return a mask of the variables that occur in a quadratic term of the objective or of a row."""
    forms = Forms.stacked(model.objective, model.equal, model.above)
    return np.isin(np.arange(model.n), [forms.i[forms.j < model.n], forms.j[forms.j < model.n]])
