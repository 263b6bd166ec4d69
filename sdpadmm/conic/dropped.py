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
    """Return x moved onto each bound that it violates because the bound's tiny constant was taken for zero.

    That moves it by no more than rounding.
    """
    stated = clean.stated
    rows, columns, a = single_entries(stated.A)
    moved = _changed_sides(clean)[rows] & clean.kept[rows] & _misses(stated, x, 0.0)[rows]
    x = x.copy()
    x[columns[moved]] = stated.b[rows[moved]] / a[moved]
    return x


def warn_if_broken(clean: Cleaned, status: Status, x: Array, y: Array, tol: float) -> None:
    """Warn if the answer (x, y) fails by more than √tol on data that were dropped as noise."""
    if broken := _broken_by(clean, status, x, y, tol**0.5):
        warnings.warn(_BROKEN.format(broken.listed()), stacklevel=3)


def _broken_by(clean: Cleaned, status: Status, x: Array, y: Array, limit: float) -> Dropped:
    """Count the dropped rows, right-hand sides and columns on which an answer fails.

    It fails if the error exceeds `limit` relative to that row's or column's own terms. After `infeasible` only the
    columns are tested, on the ray y. After `unbounded` all dropped rows count.
    """
    stated, A = clean.stated, clean.stated.A
    rows = clean.noisy_rows
    if status == Status.unbounded:  # the feasible point is not at hand
        return Dropped(rows=int(rows.sum()))
    gradient = 0 * x if status == Status.infeasible else stated.gradient(x)
    columns = int((clean.noisy_columns & _unbalanced(stated, gradient, y, limit)).sum())
    if status == Status.infeasible:
        return Dropped(columns=columns)
    misses = _misses(stated, x, limit)
    sides = _changed_sides(clean) & clean.kept & misses & (np.abs(stated.b) > limit * csr.terms_by_row(A, np.abs(x)))
    return Dropped(rows=int((rows & misses).sum()), sides=int(sides.sum()), columns=columns)


def _changed_sides(clean: Cleaned) -> Array:
    """Return a mask of the stated rows whose right-hand side was changed by cleaning. A removed row's counts as 0."""
    b = np.zeros(len(clean.kept))
    b[clean.kept] = clean.program.b
    return b != clean.stated.b


def _misses(program: ConeProgram, x: Array, limit: float) -> Array:
    """Return whether x violates each row by more than `limit` times its terms. Only linear rows give a
    useful answer.
    """
    slack = program.b - program.A @ x
    errors = np.where(program.inequalities, -slack, np.abs(slack))
    return errors > limit * (csr.terms_by_row(program.A, np.abs(x)) + np.abs(program.b))


def _unbalanced(program: ConeProgram, gradient: Array, y: Array, limit: float) -> Array:
    """Return a mask of the variables in which the Lagrangian has a slope, and no bound at zero blocks the descent.

    The slope is `gradient` + A'y without the bounds' rows. It counts if it exceeds `limit` times its terms.
    """
    A, bounds = program.A, bounding_entries(program)
    others = csr.take_entries(A, ~bounds)
    slope = gradient + csr.transposed_times(others, y)
    holding = bounds & (program.b[csr.row_of_entry(A)] == 0) & (A.data * slope[A.indices] < 0)
    held = np.bincount(A.indices[holding], minlength=A.shape[1]) > 0
    return ~held & (np.abs(slope) > limit * (np.abs(gradient) + csr.terms_by_column(others, y)))
