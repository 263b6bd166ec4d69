"""Checking an answer against the data that were dropped as noise, in case the user meant them."""

import warnings

import numpy as np

from ..linalg import csr
from ..linalg.noise import Dropped
from ..linalg.rows import single_entries
from ..support.arrays import Array
from ..support.status import Status
from .cleaning import Cleaned, bounding_entries
from .cone_program import ConeProgram

_BROKEN = (
    "SDPADMM dropped data as rounding noise, as they are at most about 1e-14 times the data around them, and its "
    "answer does not hold with them: {}. If they are meant, state them in larger units."
)


def on_dropped_bounds(clean: Cleaned, x: Array) -> Array:
    """Return a copy of the solution x, moved onto each bound that it violates because the bound's constant was zeroed.

    `clean` has the cone program before and after such tiny constants were zeroed as rounding noise. So x moves by no
    more than rounding.
    """
    stated = clean.stated
    rows, columns, a = single_entries(stated.A)
    moved = _changed_sides(clean)[rows] & clean.kept[rows] & _misses(stated, x, 0.0)[rows]
    x = x.copy()
    x[columns[moved]] = stated.b[rows[moved]] / a[moved]
    return x


def warn_if_broken(clean: Cleaned, status: Status, x: Array, y: Array, tol: float) -> None:
    """Warn if a solve's answer fails by a relative error over √tol on data that were dropped as rounding noise.

    `clean` records what was dropped from the cone program before the solve. x and y are its variables and multipliers,
    and `status` is how the solve ended.
    """
    if broken := _broken_by(clean, status, x, y, tol**0.5):
        warnings.warn(_BROKEN.format(broken.listed()), stacklevel=3)


def _broken_by(clean: Cleaned, status: Status, x: Array, y: Array, limit: float) -> Dropped:
    """Count the rows, right-hand sides and columns that were dropped as rounding noise, but that the answer violates.

    `clean` records what was dropped from the cone program. A row is tested for primal feasibility at x, and a column
    for dual feasibility at y. It fails if its error exceeds `limit` times the total magnitude of its terms. If `status`
    is infeasible, only the columns are tested, on the Farkas ray y. If it is unbounded, all dropped rows count.
    """
    stated, A = clean.stated, clean.stated.A
    rows = clean.noisy_rows
    if status == Status.unbounded:  # x is then a ray, so there is no point at which to test the rows
        return Dropped(rows=int(rows.sum()))
    gradient = 0 * x if status == Status.infeasible else stated.gradient(x)
    columns = int((clean.noisy_columns & _unbalanced(stated, gradient, y, limit)).sum())
    if status == Status.infeasible:
        return Dropped(columns=columns)
    misses = _misses(stated, x, limit)
    sides = _changed_sides(clean) & clean.kept & misses & (np.abs(stated.b) > limit * csr.terms_by_row(A, np.abs(x)))
    return Dropped(rows=int((rows & misses).sum()), sides=int(sides.sum()), columns=columns)


def _changed_sides(clean: Cleaned) -> Array:
    """Return a mask of the user's rows whose right-hand side changed when rounding noise was removed from the program.

    `clean` has the cone program before and after. A row that was removed counts as having the new right-hand side 0.
    """
    b = np.zeros(len(clean.kept))
    b[clean.kept] = clean.program.b
    return b != clean.stated.b


def _misses(program: ConeProgram, x: Array, limit: float) -> Array:
    """Return whether x violates each row a'x = b or a'x <= b of a cone program by more than `limit` (|a|'|x| + |b|).

    The entries for the rows of non-polyhedral cones have no meaning.
    """
    slack = program.b - program.A @ x
    errors = np.where(program.inequalities, -slack, np.abs(slack))
    return errors > limit * (csr.terms_by_row(program.A, np.abs(x)) + np.abs(program.b))


def _unbalanced(program: ConeProgram, gradient: Array, y: Array, limit: float) -> Array:
    """Return a mask of the variables in which the Lagrangian has a slope, and no bound at zero blocks the descent.

    The slope is `gradient` + B'y, for the objective's gradient and the multipliers y. B is the constraint matrix with
    zeros for its simple bounds a x_j <= b with b >= 0. A slope counts if it exceeds `limit` (|gradient| + |B|'|y|).
    """
    A, bounds = program.A, bounding_entries(program)
    others = csr.take_entries(A, ~bounds)
    slope = gradient + csr.transposed_times(others, y)
    holding = bounds & (program.b[csr.row_of_entry(A)] == 0) & (A.data * slope[A.indices] < 0)
    held = np.bincount(A.indices[holding], minlength=A.shape[1]) > 0
    return ~held & (np.abs(slope) > limit * (np.abs(gradient) + csr.terms_by_column(others, y)))
