"""The model in spins, and the search for its good points."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...extensions import kernels
from ...linalg import csr
from ...linalg.cancellation import ROUNDING
from ...models.common import gaussian_samples
from ...support.arrays import Array, Sparse, reciprocal
from ..kind import Found, Values, spacing_of
from .frame import Frame

_SAMPLES, _ROOTS_SAMPLES = 20, 100  # the random hyperplanes that round a node's X, and a root's
_PASSES = 100  # the most passes over the variables in a coordinate descent
_SLACK = 1e-12  # each inequality is loosened by this, relative to its terms, to allow for rounding
_NEARLY = 1e-7  # a point is tested on the user's model only if it violates no row of norm 1 by more than this


class Constraints(Protocol):
    """A model's linear rows E s = 0 and G s >= 0, with a test of feasibility on the user's own model."""

    equalities: Sparse
    inequalities: Sparse
    limits: Sparse  # all of them, as inequalities

    def holds_at(self, s: Array) -> bool:
        """Return whether s, in variables that are rescaled to [-1, 1], maps to a feasible point of the user's model."""

    def repaired(self, starts: Array, thorough: bool, rng: np.random.Generator) -> Array:
        """Return the points that a local search finds from the first rows of `starts`. They need not be feasible.

        A `thorough` search takes more starts and more steps.
        """


class SpinModel:
    """The problem of minimising s'Cs + constant with s_0 = 1. Entries are ±1, or in [-1, 1] if they are `continuous`.

    `terms` is the sum of the absolute values of all the coefficients that went into the data, and so measures their
    rounding. The rows of any `constraints` are held with norm 1.
    """

    def __init__(
        self, C: Array, constant: float, continuous: Array, terms: float, constraints: Constraints | None = None
    ) -> None:
        """Set up min s'Cs + constant with s_0 = 1, over entries that are ±1, or in [-1, 1] where `continuous` is true.

        The squares of the ±1 entries move into the constant, and the rows of any linear `constraints` are scaled to
        norm 1. `terms` is the sum of the absolute values of the coefficients that went into the data, which measures
        their rounding.
        """
        self.C, self.continuous, self.constraints, n = C.copy(), continuous, constraints, len(C)
        binary = np.flatnonzero(~continuous)
        self.constant = constant + float(C[binary, binary].sum())
        self.C[binary, binary] = 0.0
        self.values = self._values(terms)
        self.equalities = np.zeros((0, n))
        self.inequalities = self.limits = csr.from_entries([], [], [], (0, n))
        if constraints is not None:
            self.equalities = _unit_rows(constraints.equalities).toarray()
            self.inequalities = _loosened(_unit_rows(constraints.inequalities))
            self.limits = _loosened(_unit_rows(constraints.limits))

    def _values(self, terms: float) -> Values:
        """Return the range of s'Cs + constant over [-1, 1]ⁿ, and the spacing or the rounding error of its values.

        There is a spacing if all variables are ±1 and the data add up exactly. It is the greatest common divisor of the
        coefficients in x = (1 - s) / 2, which are 8 C_ij and -4 times the sums of C's rows. `terms` is the sum of the
        absolute values of the coefficients that went into C, and scales the rounding error.
        """
        C, reach = self.C, float(np.abs(self.C).sum())
        exact = not self.continuous.any() and spacing_of(8 * np.append(C, [self.constant, np.ceil(terms)])) > 0
        rounding = 0.0 if exact else ROUNDING * len(C) * (terms + reach)
        spacing = spacing_of(np.append(8 * C[1:, 1:], 4 * C[1:].sum(axis=1))) if exact else 0.0
        ends = self.constant - reach - rounding / 4, self.constant + reach + rounding / 4
        return Values(*ends, spacing, self.constant + float(C.sum()), rounding)

    def best_of(self, points: Array) -> Iterator[Found]:
        """Yield the best feasible row of `points` with its value, or nothing if none is feasible."""
        values = self.constant + np.vecdot(points @ self.C, points)
        nearly = (self.limits @ points.T >= -_NEARLY).all(axis=0) & np.isfinite(values)
        for k in np.flatnonzero(nearly)[values[nearly].argsort(kind="stable")].tolist():
            if self.constraints is None or self.constraints.holds_at(points[k]):
                yield Found(float(values[k]), points[k].copy())
                return

    def rounded(self, frame: Frame, X: Array, thorough: bool, rng: np.random.Generator) -> Iterator[Found]:
        """Round the matrix X of a node's relaxation, and yield the best feasible point that results, if there is one.

        The candidates come from X's first row and from random hyperplanes. `frame` maps them from the node's variables
        to the model's, and a local search follows. A `thorough` search, as at a root, takes more of them.
        """
        draws = gaussian_samples(X, _ROOTS_SAMPLES if thorough else _SAMPLES, rng)
        draws = np.where((draws >= 0) == (draws[:, :1] >= 0), 1.0, -1.0)
        mean = np.clip(X[0], -1.0, 1.0)
        draws[0] = np.where(frame.continuous, mean, np.where(mean >= 0, 1.0, -1.0))
        draws[0, 0] = 1.0
        points = np.ascontiguousarray(frame.spins(draws))
        if self.constraints is None:
            return self.best_of(self.descended(points))
        return self.best_of(np.vstack([points, self.constraints.repaired(points, thorough, rng)]))

    def descended(self, points: Array) -> Array:
        """Improve each row of `points` in place by coordinate descent, ignoring any constraints, and return them."""
        least_gain = 1e-15 * (self.values.most - self.values.least) / len(self.C)
        (kernels.cuts.descend if kernels.ON else descend)(self.C, points, points @ self.C, _PASSES, least_gain)
        return points


def descend(C: Array, points: Array, fields: Array, passes: int, least_gain: float) -> None:
    """Run coordinate descent on s'Cs for each row s of `points`, in place, for at most so many `passes`.

    Each entry but the first in turn takes its best value in [-1, 1], if that gains more than `least_gain`. `fields` is
    `points` times C, and is kept so.
    """
    for _ in range(passes):
        before = points.copy()
        for i in range(1, len(C)):
            pull = fields[:, i] - C[i, i] * points[:, i]  # in t = s_i, the objective is C_ii t² + 2 pull t + constant
            best = np.where(np.abs(pull) < C[i, i], -pull / (C[i, i] or 1.0), np.where(pull > 0, -1.0, 1.0))
            change = best - points[:, i]
            if (moved := np.flatnonzero(change * (2 * fields[:, i] + change * C[i, i]) < -least_gain)).size:
                points[moved, i] = best[moved]
                fields[moved] += change[moved, None] * C[i]
        if np.array_equal(before, points):
            return


def _unit_rows(A: Sparse) -> Sparse:
    """Return A with each nonzero row scaled to norm 1."""
    return csr.rescaled(A, reciprocal(csr.row_norms(A)))


def _loosened(G: Sparse) -> Sparse:
    """Return the rows G s >= 0 with each constant, in column 0, raised by an allowance for rounding."""
    rows = np.arange(G.shape[0])
    slack = _SLACK * csr.row_sums(G, np.abs(G.data))
    entries = np.append(csr.row_of_entry(G), rows), np.append(G.indices, 0 * rows), np.append(G.data, slack)
    return csr.from_entries(*entries, G.shape)
