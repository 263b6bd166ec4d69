"""The relaxation of a model, on the block X = [Z z; z' 1] in place of (z, 1)(z, 1)'."""

import numpy as np
import scipy.sparse as sp

from ...checks.safe_bound import Extent
from ...cones import PSD
from ...linalg import csr, packing
from ...problem import Problem, Statement, problem_of
from ...program import Layout, Program, side_or_none
from ...settings import one_of
from ...support import memory
from ...support.arrays import Array, Sparse, reciprocal
from .forms import Forms, bound_factors
from .logic import between_integers, implications
from .model import Model
from .rounding import Rounding

LEVELS = ("shor", "dnn", "rlt")
_FEW_TERMS, _ROWS_SHARE = 2e5, 2.0  # in the products of inequalities: always affordable, and beside those of the bounds
_MOST_PRODUCTS = 1500  # of equalities; beyond that only the row that exposes their face is stated


def relaxation(rounding: Rounding, level: str) -> Problem:
    one_of(level, "level", LEVELS)
    low, high = rounding.ranges
    extent = Extent(float(1 + np.maximum(low**2, high**2).sum()) * (1 + 1e-12), implied=False)
    return problem_of(Statement(_lifted(rounding.lifted, level, low, high), rounding.sign < 0, extent, rounding))


def _lifted(model: Model, level: str, low: Array, high: Array) -> Program:
    n, binary = model.n, np.flatnonzero(model.two_valued)
    layout, floors = Layout([PSD(n + 1)]), np.full((n + 1, n + 1), -np.inf)
    # A binary z has z² = z, and one within a range has (z - low)(high - z) >= 0, which bounds the trace.
    equal = [
        model.equal,
        Forms.of(
            len(binary), n, *((np.arange(len(binary)), binary, j, sign) for j, sign in ((binary, 1.0), (n, -1.0)))
        ),
    ]
    ranged = np.flatnonzero(np.isfinite(low) & np.isfinite(high) & ~model.two_valued)
    above = [model.above, Forms.products(bound_factors(n, ranged, low, 1.0), bound_factors(n, ranged, high, -1.0))]
    above.append(between_integers(model))
    with_lower, with_upper = (np.flatnonzero(np.isfinite(side)) for side in (model.lower, model.upper))
    factors = csr.stacked(
        bound_factors(n, with_lower, model.lower, 1.0), bound_factors(n, with_upper, model.upper, -1.0)
    )
    variable = np.append(with_lower, with_upper)
    above.append(
        Forms.affine(csr.take_rows(factors, np.flatnonzero(~np.isin(variable, ranged) & ~model.two_valued[variable])))
    )
    if level != "shor":
        equal += _products_of_equalities(model.equal.taken(model.equal.linear).matrix())
        signed = np.append(np.flatnonzero(model.lower == 0), n)
        floors[np.ix_(signed, signed)] = 0.0
        zero_products, spent = implications(model, low, high)
        equal.append(zero_products)
        if level == "rlt":
            factors = csr.stacked(factors, model.above.taken(model.above.linear & ~spent).matrix())
        else:  # one bound of each variable
            factors = csr.take_rows(
                factors, np.flatnonzero((np.arange(len(variable)) < len(with_lower)) | np.isinf(model.lower[variable]))
            )
            variable = factors.indices[factors.indptr[:-1]]
        above.append(_products_of_inequalities(factors, variable, np.flatnonzero(model.lower[with_lower] == 0)))
    (A, b), (G, h), (c, offset) = (Forms.stacked(*parts).lifted() for parts in (equal, above, [model.objective]))
    A, b = csr.stacked(A, packing.entry_rows(n + 1, 1, (0, n, n, 1.0))), np.append(b, 1.0)
    return Program(
        layout,
        c.toarray().ravel(),
        *_with_face(A, b, model, level),
        G,
        h,
        side_or_none(packing.pack(floors)),
        offset=-float(offset[0]),
    )


def _products_of_equalities(E: Sparse) -> list[Forms]:
    """(E w) z = 0, if they are few. The face implies them, but only they hold an interior point near it."""
    count, n = E.shape[0], E.shape[1] - 1
    if count * n > _MOST_PRODUCTS:
        return []
    rows, variables = np.divmod(np.arange(count * n), max(n, 1))
    return [Forms.products(csr.take_rows(E, rows), bound_factors(n, variables, np.zeros(n), 1.0))]


def _with_face(A: Sparse, b: Array, model: Model, level: str) -> tuple[Sparse, Array]:
    """With the row |E w|² = 0 of the linear equalities. It is semidefinite, and so exposes their face."""
    E = model.equal.taken(model.equal.linear).matrix().toarray()
    if level == "shor" or not E.any():
        return A, b
    E *= reciprocal(np.linalg.norm(E, axis=1))[:, None]
    _, values, basis = np.linalg.svd(E, full_matrices=False)
    if values[values > 1e-13 * values[0]][-1] < 1e-2 * values[0]:  # squares of nearly dependent rows would hide some
        E = basis[values > 1e-7 * values[0]]
    return csr.stacked(A, sp.csr_array(packing.pack(E.T @ E)[None])), np.append(b, 0.0)


def _products_of_inequalities(factors: Sparse, variable: Array, signs: Array) -> Forms:
    """Of all pairs of affine functions, of which the first are bounds on a `variable`.

    Two bounds of one variable have their product already, and that of two plain `signs` is a bound on an entry.
    """
    count = factors.shape[0]
    first, second = _affordable_pairs(csr.row_lengths(factors), len(variable))
    owner, plain = np.append(variable, -1 - np.arange(count - len(variable))), np.isin(np.arange(count), signs)
    needed = (owner[first] != owner[second]) & ~(plain[first] & plain[second])
    return Forms.products(factors[first[needed]], factors[second[needed]])


def _affordable_pairs(lengths: Array, bounds: int) -> tuple[Array, Array]:
    """Of factors with so many terms: all pairs, or those with a bound, or only those of two bounds.

    The rows may bring only a few times the terms that the bounds do, so that no model gets far slower for them.
    """
    of_bounds, of_rows = float(lengths[:bounds].sum()), float(lengths[bounds:].sum())
    budget = max(_FEW_TERMS, _ROWS_SHARE * of_bounds**2 / 2)
    count = len(lengths) if of_bounds * of_rows <= budget else bounds
    leading = count if of_rows * (of_bounds + of_rows / 2) <= budget else bounds
    memory.require(100.0 * leading * count, f"the products of {count:,} bounds and inequalities")
    first, second = np.triu_indices(leading, 1, count)
    return first, second
