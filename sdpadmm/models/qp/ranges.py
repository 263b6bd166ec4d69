"""The ranges that a model's constraints leave to its variables, where its bounds are open or loose."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...cones import Free
from ...linalg import csr
from ...problem import Problem
from ...solver import Solver
from ...support.arrays import Array, Sparse
from ...support.status import Status
from .forms import Forms
from .model import Model, whole_ends
from .naming import close_ranges

_MARGIN = 1e-9  # a derived limit is loosened by this, relative to the terms of its row, to allow for rounding
_PINNED = 100 * _MARGIN  # a range that is narrower than this, relative to its ends, stands for a single value
_NARROW = 1e-3  # the fraction of its old width under which a range may be only a margin
_FINER = 30.0  # such a range shrinks by more than this factor when the margin shrinks by its square
_FINE_MARGIN = _MARGIN / _FINER**2
_MOST_PROGRAMS = 400  # with more infinite limits than this, no linear programs are solved to find finite ones
_ROUNDS = 10  # the most rounds of bound propagation
_WORTHWHILE = 0.9  # a continuous variable's interval is replaced only by one under this fraction of its length


def implied_ranges(model: Model, *, of_names: bool = False) -> tuple[Array, Array]:
    """Return lower and upper limits on the variables that hold at every feasible point. They need not be the tightest.

    They come from the bounds, from rows that describe ellipsoids, and from the linear rows. A lower limit above the
    upper one means that no point is feasible. The limits of a two-valued variable are always its two values. With
    `of_names`, variables that only name an expression get limits too, which may hold only at some optimum.
    """
    lower, upper = model.lower.copy(), model.upper.copy()
    if model.two_valued.all():
        return lower, upper
    rows = Forms.stacked(model.above, model.equal, model.equal.times(-1.0))
    for row in np.flatnonzero(rows.sums(1.0 * ((rows.i == rows.j) & (rows.j < rows.n) & (rows.value < 0)))).tolist():
        _within_ellipsoid(rows, row, lower, upper)
    A = linear_rows(model)
    if np.isinf([lower, upper]).any():
        for _ in range(_ROUNDS):
            _propagate(A, lower, upper)
        _by_linear_programs(A, lower, upper)
        if of_names:
            close_ranges(model, lower, upper, _MARGIN)
    low, high = narrowed_box(A, model.within(lower, upper), np.zeros(model.n, bool)) or (lower, upper)
    return np.where(model.two_valued, model.lower, low), np.where(model.two_valued, model.upper, high)


def narrowed_box(A: Sparse, model: Model, whole: Array) -> tuple[Array, Array] | None:
    """Return the model's bounds after propagating the rows A (x, 1) >= 0, or None if no point is left.

    The variables of the mask `whole` get whole bounds. The result is used to scale the variables. If the rows pin a
    continuous variable to one value, the width that is left to it is only the margin for rounding. To rescale that
    width to 1 would magnify the rounding, so such a variable keeps its old bounds.
    """
    if (box := tightened(A, model.lower, model.upper, whole)) is None:
        return None
    low, high = box
    width, old_width = high - low, model.upper - model.lower
    pinned = (width > 0) & (width < old_width) & ~model.integer
    if not (pinned & (width <= _NARROW * np.maximum(old_width, np.abs(high)))).any():
        return box
    # Propagate again with a smaller margin: a pinned variable's width then shrinks too. This test also works near zero,
    # where the width cannot be compared with the size of the bounds.
    finer = tightened(A, low, high, whole, _FINE_MARGIN) or (low, low)
    pinned &= (width <= _PINNED * np.abs(high)) | (finer[1] - finer[0] < width / _FINER)
    return np.where(pinned, model.lower, low), np.where(pinned, model.upper, high)


def interval_bound(model: Model) -> float:
    """Return a lower bound on the objective by interval arithmetic, after bound propagation on the linear constraints.

    Each term is taken at its least value at the corners of its variables' ranges. The bound is sharp where the
    constraints pin the objective's variables. A relaxation has no interior there, and so its multipliers can be large
    enough for rounding to spoil its bound. The model's bounds must be finite.
    """
    objective, rows, box = model.objective, linear_rows(model), (model.lower, model.upper)
    for margin in (_MARGIN, _FINE_MARGIN):
        box = tightened(rows, *box, model.discrete, margin) or box
    ends = [np.append(side, [1.0]) for side in box]
    corners = [objective.value * first[objective.i] * second[objective.j] for first in ends for second in ends]
    return float(np.min(corners, axis=0).sum())


def _within_ellipsoid(rows: Forms, row: int, lower: Array, upper: Array) -> None:
    """Tighten `lower` and `upper` in place to the bounding box of the ellipsoid on which function `row` is >= 0.

    Nothing changes unless that function is strictly concave in all of its variables, and well enough conditioned.
    """
    own = rows.row == row
    i, j, value = rows.i[own], rows.j[own], rows.value[own]
    variables, places = np.unique([np.append(i, [rows.n]), np.append(j, [rows.n])], return_inverse=True)
    variables, places = variables[:-1], places.reshape(2, -1)[:, :-1]
    if np.count_nonzero(value[(i == j) & (j < rows.n)] < 0) < len(variables):
        return
    M = np.zeros((len(variables) + 1,) * 2)
    M[places[0], places[1]] = value / 2
    M += M.T
    # The function is r + 2 q'x - x'Px. With x₀ = P⁻¹ q, it is >= 0 where (x - x₀)' P (x - x₀) <= r + q'x₀.
    try:
        inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(-M[:-1, :-1]), np.eye(len(variables)))
    except np.linalg.LinAlgError:
        return
    error = _MARGIN + 1e-14 * len(M) * float(np.max(inverse.diagonal() * -M.diagonal()[:-1]))
    if error > 1e-2:
        return
    centre = inverse @ M[:-1, -1]
    height = M[:-1, -1].dot(centre)
    rounding = max(error * (abs(M[-1, -1]) + height), rows.tolerance[row])
    reach = np.sqrt(inverse.diagonal() * max(M[-1, -1] + height + rounding, 0.0))
    reach += error * (reach + np.abs(centre))
    lower[variables] = np.maximum(lower[variables], centre - reach)
    upper[variables] = np.minimum(upper[variables], centre + reach)


class _Rows:
    """The rows A (x, 1) >= 0, ready to give limits. Those are held as one vector of upper limits on (x, 1, -x, -1)."""

    def __init__(self, A: Sparse, margin: float = _MARGIN) -> None:
        """Find for each stored entry the limit that makes its term largest, and the opposite one, which it tightens."""
        self._A = A = csr.take_entries(A, A.data != 0)
        self._row, self._sizes, self._margin = csr.row_of_entry(A), np.abs(A.data), margin
        self._read, self._written = (A.indices + A.shape[1] * is_low for is_low in (A.data < 0, A.data > 0))

    def limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the bounds, each with a last entry for the constant 1, tightened by what single rows imply.

        A term is at least minus the most that the row's other terms can add up to, less the relative margin.
        """
        ends, row = np.concatenate([upper, [1.0], -lower, [-1.0]]), self._row
        most = self._sizes * ends[self._read]
        is_open = np.isinf(most)
        most[is_open] = 0.0
        others = (csr.row_sums(self._A, most) + self._margin * csr.row_sums(self._A, np.abs(most)))[row] - most
        others[np.bincount(row, is_open)[row] > is_open] = np.inf
        np.minimum.at(ends, self._written, others / self._sizes)
        return -ends[len(lower) + 1 :], ends[: len(lower) + 1]


def _propagate(A: Sparse, lower: Array, upper: Array) -> None:
    """Replace infinite limits, in place, by the finite ones that single rows of A (x, 1) >= 0 imply."""
    for side, implied in zip((lower, upper), _Rows(A).limits(lower, upper), strict=True):
        np.copyto(side, implied[:-1], where=np.isinf(side))


def _by_linear_programs(A: Sparse, lower: Array, upper: Array) -> None:
    """Replace infinite limits, in place, by minimising or maximising each such variable subject to A (x, 1) >= 0.

    Each limit gets a wide margin. The work stops at the first linear program that is not solved. It does not begin if
    there are too many, or if one of the variables is in no row.
    """
    n, open_sides = len(lower), np.argwhere(np.isinf([lower, upper]))
    if not 0 < len(open_sides) <= _MOST_PROGRAMS or not np.isin(open_sides[:, 1], A.indices).all():
        return
    rows, sides = sp.csr_array(A[:, :-1]), -A[:, [n]].toarray().ravel()
    solver = Solver(
        Problem(np.zeros(n), A_ineq=rows, b_ineq=sides, lower=lower, upper=np.maximum(lower, upper), cones=Free(n)),
        tol=1e-8,
    )
    for side, k in open_sides.tolist():
        sign = 1 - 2 * side
        solver.update(C=sign * np.eye(1, n, k)[0])
        if (result := solver.solve(warm_start=None, max_iter=2000)).status != Status.optimal:
            return
        (lower, upper)[side][k] = result.X[k] - sign * 1e-3 * (1 + np.abs(result.X).max())


def tightened(
    A: Sparse, lower: Array, upper: Array, whole: Array, margin: float = _MARGIN
) -> tuple[Array, Array] | None:
    """Return tighter lower and upper limits by propagating the rows A (x, 1) >= 0, or None if no point is left.

    The variables of the mask `whole` get whole limits. `margin` is the relative allowance for rounding in each row.
    """
    rows, with_one = _Rows(A, margin), np.append(whole, [False])
    for _ in range(_ROUNDS):
        low, high = whole_ends(*rows.limits(lower, upper), with_one)
        if (low > high).any():
            return None
        low, high = low[:-1], high[:-1]
        gains = (high - low < _WORTHWHILE * (upper - lower)) | (whole & ((low > lower) | (high < upper)))
        with np.errstate(invalid="ignore"):  # an interval with an open end gains if its other end moves clearly
            moved = (low - lower > (1 - _WORTHWHILE) * np.abs(low)) | (upper - high > (1 - _WORTHWHILE) * np.abs(high))
        gains |= moved & np.isinf(high - low)
        if not gains.any():
            break
        lower, upper = np.where(gains, low, lower), np.where(gains, high, upper)
    return lower, upper


def linear_rows(model: Model) -> Sparse:
    """Return the A for which A (x, 1) >= 0 states the model's linear constraints, each loosened by its rounding error.

    The inequalities come first, then the equalities, and then the equalities negated.
    """
    rows = Forms.stacked(model.above, model.equal, model.equal.times(-1.0))
    return rows.taken(rows.linear).loosened()
