"""The point about which a model is stated. Its squares lose their digits if they are multiplied out far from it."""

import numpy as np

from ...linalg import csr
from ...linalg.centre import Targets
from ...support.arrays import Array, Sparse
from .forms import Forms, bound_factors
from .model import Model

_FAR = 10.0  # times a variable's range


def far_centre(model: Model) -> Array:
    """A value for each continuous variable that lies far from 0 for its range, and 0 for the others."""
    simple = model.simplified()
    nearest, width = np.clip(0.0, simple.lower, simple.upper), simple.upper - simple.lower
    by_bounds = nearest * (np.abs(nearest) > _FAR * np.where(np.isfinite(width), width, 1.0))
    rows = Forms.stacked(simple.equal, simple.above)
    by_squares = _where_squares_vanish(simple, Forms.stacked(simple.objective, rows))
    if by_squares is None:  # the objective may pull far away from all that the constraints allow
        by_squares = _where_squares_vanish(simple, rows)
    centre = by_bounds if by_squares is None else np.where(by_squares != 0, by_squares, by_bounds)
    # A narrow range is best counted from its own end.
    centre = np.where(np.isfinite(width) & (by_bounds != 0), by_bounds, centre) * ~model.two_valued
    return np.where(model.integer, np.rint(centre), centre)


def _where_squares_vanish(model: Model, forms: Forms) -> Array | None:
    """A point far from zero that is near the centres of the curved forms, and near the linear constraints."""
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
    """As affine functions, the derivatives of each form in each variable that it has in a product."""
    n = forms.n
    row, value = np.tile(forms.row, 2).astype(np.int64), np.tile(forms.value, 2)
    variable, partner = np.append(forms.i, forms.j), np.append(forms.j, forms.i)
    pair = row * (n + 1) + variable
    curved = np.unique(pair[(variable < n) & (partner < n)])
    own = np.isin(pair, curved)
    return csr.from_entries(curved.searchsorted(pair[own]), partner[own], value[own], (len(curved), n + 1))


def _bounds(sides: Array, sign: float) -> Sparse:
    variables = np.flatnonzero(np.isfinite(sides))
    return bound_factors(len(sides), variables, sides, sign)
