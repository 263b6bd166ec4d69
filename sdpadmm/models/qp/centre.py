"""The choice of an origin for a model's variables. Squares lose their digits if they are expanded far from it."""

import numpy as np

from ...linalg import csr
from ...linalg.centre import Targets
from ...support.arrays import Array, Sparse
from .forms import Forms, bound_factors
from .model import Model

_FAR = 10.0  # a variable counts as far from 0 if its distance from 0 is more than this times the width of its range


def far_centre(model: Model) -> Array:
    """Return the point to which the origin of a quadratic program's variables should be shifted, to avoid cancellation.

    An entry is nonzero only if its variable lies far from 0: by its bounds, relative to their width, or by the
    stationary points of the quadratic objective and constraints. Variables with only two values get 0, and integers get
    whole numbers.
    """
    simple = model.simplified()
    nearest, width = np.clip(0.0, simple.lower, simple.upper), simple.upper - simple.lower
    by_bounds = nearest * (np.abs(nearest) > _FAR * np.where(np.isfinite(width), width, 1.0))
    rows = Forms.stacked(simple.equal, simple.above)
    by_squares = _where_squares_vanish(simple, Forms.stacked(simple.objective, rows))
    if by_squares is None:  # the objective may pull far away from all that the constraints allow
        by_squares = _where_squares_vanish(simple, rows)
    centre = by_bounds if by_squares is None else np.where(by_squares != 0, by_squares, by_bounds)
    # A variable with a narrow, finite range is best measured from the end of that range.
    centre = np.where(np.isfinite(width) & (by_bounds != 0), by_bounds, centre) * ~model.two_valued
    return np.where(model.integer, np.rint(centre), centre)


def _where_squares_vanish(model: Model, forms: Forms) -> Array | None:
    """Return a point far from 0 at which the quadratic functions `forms` are nearly stationary, near the feasible set.

    It is a least-squares fit, rounded to whole numbers. The fit asks that the functions' derivatives vanish in the
    variables of their quadratic terms, and that the model's linear constraints and bounds hold. The result is None if x
    = 0 nearly meets those conditions, or if no point is found that does. Insignificant entries are set to 0. So are
    variables outside the quadratic terms, unless the conditions pin the point down.
    """
    linear = [rows.taken(rows.linear).matrix() for rows in (model.equal, model.above)]
    bounds = [_bounds(model.lower, 1.0), _bounds(model.upper, -1.0)]
    slopes = _slopes(forms)
    M = csr.stacked(slopes, *linear, *bounds)
    one_sided = np.arange(M.shape[0]) >= slopes.shape[0] + linear[0].shape[0]
    targets = Targets(M[:, :-1], -M[:, [model.n]].toarray().ravel(), one_sided)
    if not targets.is_far(_FAR**2) or (x := targets.fit()) is None:
        return None
    in_squares = np.bincount(slopes.indices, minlength=model.n + 1)[:-1] > 0
    return np.rint(targets.far_entries(x)) * (in_squares | targets.rigid())


def _slopes(forms: Forms) -> Sparse:
    """Return the partial derivatives of the quadratic functions `forms`, each as a row of coefficients of (x, 1).

    There is a row for each function, and each variable that occurs in a quadratic term of that function.
    """
    n = forms.n
    row, value = np.tile(forms.row, 2).astype(np.int64), np.tile(forms.value, 2)
    variable, partner = np.append(forms.i, forms.j), np.append(forms.j, forms.i)
    pair = row * (n + 1) + variable
    curved = np.unique(pair[(variable < n) & (partner < n)])
    own = np.isin(pair, curved)
    return csr.from_entries(curved.searchsorted(pair[own]), partner[own], value[own], (len(curved), n + 1))


def _bounds(sides: Array, sign: float) -> Sparse:
    """Return the coefficients of (x, 1) in sign (x_k - sides[k]), with a row for each finite bound in `sides`."""
    variables = np.flatnonzero(np.isfinite(sides))
    return bound_factors(len(sides), variables, sides, sign)
