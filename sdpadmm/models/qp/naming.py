"""Ranges for variables that only name an expression, such as t in t = x y, or in "minimise t subject to t >= x y"."""

import numpy as np

from ...support.arrays import Array
from .forms import Forms
from .model import Model


def close_ranges(model: Model, lower: Array, upper: Array, margin: float) -> None:
    """Replace infinite limits, in place, by finite ones within which the model has an optimum, if it has any.

    Interval arithmetic bounds the rest of each row in which a variable has a linear term. The least value of that rest
    limits the variable on one side. Its other side is closed too if nothing draws it there: if it is in no product, and
    its cost does not fall that way, then it need go no further than its rows can ever push it. Each limit is
    loosened by the relative `margin`, for rounding.
    """
    rows = Forms.stacked(model.above, model.equal, model.equal.times(-1.0))
    n, terms = model.n, Forms.stacked(model.objective, rows)
    is_linear, is_product = (rows.i < n) & (rows.j == n), terms.j < n
    is_multiplied = np.isin(np.arange(n), [terms.i[is_product], terms.j[is_product]])
    j, a, cost = rows.i[is_linear], rows.value[is_linear], model.objective.gradient(np.zeros(n), np.ones(1))
    while count := np.isinf([lower, upper]).sum():
        least, most = (side[is_linear] / np.abs(a) for side in _rest_of_rows(rows, lower, upper, margin))
        # For sign x with the sign of a, the row says that sign x >= -rest / |a|.
        for sign, near, far in ((1.0, lower, upper), (-1.0, upper, lower)):
            own, implied, enough = sign * a > 0, np.full(n, -np.inf), np.full(n, -np.inf)
            np.maximum.at(implied, j[own], -most[own])
            np.maximum.at(enough, j[own], -least[own])
            np.copyto(near, sign * implied, where=np.isinf(near))
            enough = np.maximum(enough, sign * near)
            may_stop = np.isinf(far) & np.isfinite(enough) & ~is_multiplied & (sign * cost >= 0)
            np.copyto(far, sign * np.where(model.integer, np.ceil(enough), enough), where=may_stop)
        if np.isinf([lower, upper]).sum() == count:
            return


def _rest_of_rows(rows: Forms, lower: Array, upper: Array, margin: float) -> tuple[Array, Array]:
    """Return, for each stored term, the least and the most that the other terms of its row can add up to."""
    ends = np.append(lower, [1.0]), np.append(upper, [1.0])
    with np.errstate(invalid="ignore", over="ignore"):
        corners = np.array([first[rows.i] * second[rows.j] for first in ends for second in ends])
        corners[np.isnan(corners)] = 0.0  # 0 times an open end
        corners = rows.value * np.where(rows.i == rows.j, np.maximum(corners, 0.0), corners)
    sides = []
    for sign, extreme in ((-1.0, corners.min(axis=0)), (1.0, corners.max(axis=0))):
        finite = np.where(is_open := np.isinf(extreme), 0.0, extreme)
        total = rows.sums(finite) + sign * (margin * rows.sums(np.abs(finite)) + rows.tolerance)
        sides.append(np.where(rows.sums(1.0 * is_open)[rows.row] > is_open, sign * np.inf, total[rows.row] - finite))
    return sides[0], sides[1]
