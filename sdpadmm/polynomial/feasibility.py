"""Whether a point in floats satisfies the user's constraints, and moving one there that nearly does.

The constraints are evaluated exactly. One holds if moving the real variables by a few units in their last place would
make up its violation, to first order. No tolerance is absolute, as a large coefficient would turn that into anything.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from ..exact.rationals import Rationals
from ..linalg import csr
from ..result.precise import rounded
from ..support import deadline
from ..support.arrays import Array, reciprocal
from .functions import Functions
from .model import Model

_LAST_PLACES = 16 * float(np.finfo(float).eps)  # the relative move that is allowed
_STEPS, _SHRINKS = 60, 0.9  # at most so many Newton steps, each under this fraction of the last; a double root gives ½
_SOLVED = 1e-14  # the relative accuracy of a step
_CANCELLED = 1e-9  # a coordinate becomes 0 if a step leaves it under this fraction of that step's length


class Feasibility:
    """The constraints of a model, at points in the user's own variables."""

    def __init__(self, model: Model) -> None:
        """Set the constraints apart from the objective."""
        self._terms = model.polynomials.taken(np.arange(model.polynomials.count) > 0)
        self._functions, self._is_equality = Functions(self._terms), model.is_equality[1:]
        # In a term with no real variable to move, a rounded coefficient may move, so that 0.1 a + 0.2 b <= 0.3 holds.
        # Of the constant only a float that was added counts, as a power such as (x - 1000.5)⁴ has a huge exact one.
        alphabet, words = model.alphabet, self._terms.words
        is_discrete = ~alphabet.is_real[words].any(axis=1) & (words[:, 0] != alphabet.pad)
        self._is_loose, self._added = is_discrete & model.is_rounded[1:][self._terms.rows], model.added[1:]

    def repaired(self, x: Array, scales: Array, steps: int = _STEPS) -> Array | None:
        """Return x if it is feasible, or else a point that so many Newton steps lead to, or else None.

        A step has the least norm relative to the variables' `scales`, and meets all constraints that were violated.
        """
        is_active, last = self._is_equality.copy(), 1 / _SHRINKS
        for left in range(steps, -1, -1):
            values = rounded(self._terms.exactly_at(point := Rationals.of(x)))
            violations = np.where(self._is_equality, np.abs(values), -values)
            if not (violations > 0).any():
                return x
            slopes, data = self._functions.rounded_jacobian(point), np.abs(self._functions.values_of_terms(x))
            sizes = (
                csr.terms_by_row(slopes, np.abs(x))
                + self._terms.sums(np.where(self._is_loose, data, 0.0))
                + self._added
            )
            if (violations <= _LAST_PLACES * sizes).all():
                return x
            if not left or (left < steps and deadline.passed()):
                break
            last = last if is_active[violations > 0].all() else 1 / _SHRINKS
            is_active |= violations > 0
            slopes = csr.rescaled(slopes, columns=scales)
            weights = is_active * reciprocal(csr.row_norms(slopes))
            M, right, most = csr.rescaled(slopes, weights), -weights * values, 4 * len(x) + 20
            step = lsqr(M, right, atol=_SOLVED, btol=_SOLVED, conlim=0.0, iter_lim=most)[0]
            if not 0 < (length := np.abs(step).max(initial=0.0)) < _SHRINKS * last:
                break
            moved, last = x + scales * step, length
            x = np.where((moved != x) & (np.abs(moved) < _CANCELLED * length * scales), 0.0, moved)
        return None
