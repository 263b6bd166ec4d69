"""The relaxation of a model, on the block X = [Z z; z' 1] in place of (z, 1)(z, 1)'."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...checks.safe_bound import Extent
from ...cones import PSD
from ...linalg import csr, packing
from ...presentation import Combinatorial
from ...problem import Problem, Statement, problem_of
from ...program import Layout, Program, side_or_none
from ...settings import one_of
from ...support import memory
from ...support.arrays import Array, Sparse, reciprocal
from ..common import is_integral
from .centre import far_centre
from .forms import Forms, bound_factors
from .model import Model
from .ranges import implied_ranges
from .search import good_points

Objective = Callable[[Array], Array]

LEVELS = ("shor", "dnn", "rlt")
_MOST_PRODUCTS = 1500  # of equalities; beyond that only the row that exposes their face is stated


def relaxation(
    stated: Model, level: str, *, maximize: bool, centre: Array | None = None, objective: Objective | None = None
) -> Problem:
    """With `maximize`, the model's objective is the negative of the user's.

    The model's variables may count from a `centre`, and its `objective` may be known in a form that rounds less.
    """
    one_of(level, "level", LEVELS)
    memory.require_solve(f"the relaxation of a model with {stated.n:,} variables", [stated.n + 1])
    simple = stated.simplified()
    low, high = implied_ranges(simple)
    origin, scale = _coordinates(simple, low, high, far_centre(stated) if centre is None else 0 * centre)
    model, kept = simple.substituted(origin, scale), scale != 0
    low, high = np.sort([(side - origin)[kept] / scale[kept] for side in (low, high)], axis=0)
    extent = Extent(float(1 + np.maximum(low**2, high**2).sum()) * (1 + 1e-12), implied=False)
    integral = bool(model.two_valued.all()) and is_integral(whole := model.objective.value)
    integral = integral and bool(np.abs(whole).sum() < 2**50)
    shift, value = np.zeros(stated.n) if centre is None else centre, objective or stated.objective.exactly
    rounding = _Rounding(stated, simple, model, origin, scale, shift, value, integral, -1.0 if maximize else 1.0)
    return problem_of(Statement(_lifted(model, level, low, high), maximize, extent, rounding))


def _coordinates(model: Model, low: Array, high: Array, centre: Array) -> tuple[Array, Array]:
    """The origin and the scale of x = origin + scale z, given the variables' ranges.

    A two-valued z is 0 or 1. Another begins at the point of its bounds that is nearest to the `centre`, and reaches
    1 in size. But loose bounds say nothing of the size of a convex objective's minimum.
    """
    origin = np.where(model.two_valued, model.lower, np.clip(centre, model.lower, model.upper))
    reach = np.maximum(high - origin, origin - low)
    reach = np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)
    if (reach > 1e2).any() and (values := np.linalg.eigvalsh(model.objective.curvature()))[0] > 1e-12 * values[-1]:
        reach = np.minimum(reach, 1.0)
    scale = np.where(model.two_valued, model.upper - model.lower, np.where(model.upper <= origin, -reach, reach))
    return origin, scale * (model.lower != model.upper)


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
        if level == "rlt":
            factors = csr.stacked(factors, model.above.taken(model.above.linear).matrix())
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
    memory.require(50.0 * count * count, f"the products of {count:,} bounds and inequalities")
    first, second = np.triu_indices(count, 1)
    owner, plain = np.append(variable, -1 - np.arange(count - len(variable))), np.isin(np.arange(count), signs)
    needed = (owner[first] != owner[second]) & ~(plain[first] & plain[second])
    return Forms.products(factors[first[needed]], factors[second[needed]])


@dataclass(frozen=True)
class _Rounding(Combinatorial):
    """Points of the `lifted` model's coordinates, each checked on the model as it was `stated`."""

    stated: Model
    simple: Model
    lifted: Model
    origin: Array
    scale: Array
    centre: Array
    objective: Objective
    integral: bool
    sign: float

    @property
    def may_fail(self) -> bool:
        return self.lifted.constrained

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        simple, kept = self.simple, self.scale != 0
        best, least = self.origin, np.inf
        for z in good_points(self.lifted, X, rng):
            x = self.origin.copy()
            x[kept] += self.scale[kept] * z
            x = np.clip(x, simple.lower, simple.upper)
            x = np.where(
                simple.two_valued, np.where(x > (simple.lower / 2 + simple.upper / 2), simple.upper, simple.lower), x
            )
            feasible = self.lifted.holds_at(z) and self.stated.holds_at(x)
            if feasible and (value := float(self.objective(x)[0])) < least:
                best, least = self.centre + x, value
        whole = simple.two_valued.all() and is_integral(best)
        return best.astype(int) if whole else best, self.sign * least + 0.0
