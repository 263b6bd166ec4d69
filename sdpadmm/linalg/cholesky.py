"""Sparse symmetric factorisations, by the method that should be quickest: our multifrontal one, or QDLDL.

The matrices are quasi-definite, so they have an LDL' factorisation in any order. `signs` gives the sign that each pivot
should have. Without it, a matrix is positive definite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from ..support import costs, deadline
from ..support.arrays import Array, Sparse, ranked
from .cg import Map
from .fill import Fill, count_fill, front_overhead
from .fronts import Multifrontal

_UNCOUNTED = 150  # up to this order, even a full Cholesky factor costs less than counting the fill


class Method(NamedTuple):
    """A sparse factorisation method, with the modelled seconds of one factorisation and of one solve."""

    name: str
    factor: float
    solve: float


def method_for(fill: Fill, solves: float = 0.0) -> Method:
    """Return the quicker of QDLDL and the multifrontal method, for one factorisation and so many `solves` with it.

    `fill` is the symbolic analysis, which gives the size of the factor. The result has the method's name, and its
    modelled seconds to factorise and to solve.
    """
    entries, flops = fill.entries, fill.flops
    methods = [Method("QDLDL", costs.by_columns(entries, flops), costs.sparse_products(2 * entries))]
    if fill.elimination is not None:
        solve, fronts = costs.dense_products(2 * entries), fill.fronts * front_overhead()
        factor = costs.by_fronts(entries, flops, fronts, fill.updates)
        methods.append(Method("fronts", factor, solve + costs.calls(3 * fronts)))
    return min(methods, key=lambda method: method.factor + solves * method.solve)


def affordable(M: Sparse, budget: float = np.inf) -> Fill | None:
    """Return the size of the Cholesky factor of a sparse symmetric M, or None if that is too large.

    It is too large if it has more than `budget` entries, or cannot be computed in the time left. A small M is taken to
    have a dense factor, with no count.
    """
    if M.shape[0] <= _UNCOUNTED and (full := Fill.of_dense(M.shape[0])).entries <= budget:
        return full
    fill = count_fill(M, budget=budget)
    return fill if fill is not None and deadline.fits(method_for(fill).factor) else None


class Refactoring:
    """A factoriser for a sequence of matrices with one sparsity pattern. The symbolic analysis is done once.

    The pattern is a list of entries on and above the diagonal, which add up if they are repeated.
    """

    def __init__(self, rows: Array, columns: Array, fill: Fill, signs: Array, solves: float = 0.0) -> None:
        """Choose the quickest method for LDL' factorisations of matrices with entries in these `rows` and `columns`.

        `fill` is the pattern's symbolic analysis, and `signs` has the sign that each pivot should have. `solves` is the
        number of solves expected with each factor, which guides the choice.
        """
        self.method, self._signs, order = method_for(fill, solves).name, signs, len(signs)
        if self.method == "QDLDL":
            stored, self._places = ranked(columns.astype(np.int64) * order + rows)
            starts = stored.searchsorted(np.arange(order + 1) * order)
            self._upper = sp.csc_matrix((np.zeros(len(stored)), stored % order, starts), shape=(order, order))
            self._analysis: Any = None
        else:
            assert fill.elimination is not None
            self._analysis = Multifrontal(rows, columns, fill.elimination, signs)

    def __call__(self, values: Array) -> Map | None:
        """Factorise the matrix whose entries have these values, and return a solver for it.

        Returns None if a pivot does not have the right sign, as happens when rounding has spoilt the factor.
        """
        if self.method != "QDLDL":
            return self._analysis.factor(values)
        self._upper.data[:] = np.bincount(self._places, values)
        try:
            if self._analysis is None:
                self._analysis = qdldl.Solver(self._upper, upper=True)
            else:
                self._analysis.update(self._upper, upper=True)
        except (ValueError, RuntimeError):
            return None
        _, pivots, order = self._analysis.factors()
        return self._analysis.solve if (pivots * self._signs[order] > 0).all() else None


def solver(M: Sparse, fill: Fill, signs: Array | None = None, solves: float = costs.TYPICAL_SWEEPS) -> Map:
    """Factorise one sparse symmetric quasi-definite matrix M, and return a function that solves with it.

    `fill` is the symbolic analysis of a pattern that includes M's. The expected number of `solves` guides the choice of
    method. Raises `LinAlgError` if a pivot does not have the sign that `signs` gives, by default positive.
    """
    upper, signs = sp.triu(M, format="coo"), np.ones(M.shape[0]) if signs is None else signs
    if (solve := Refactoring(upper.row, upper.col, fill, signs, solves)(upper.data)) is None:
        raise np.linalg.LinAlgError("a pivot of a sparse factor has the wrong sign")
    return solve


def shifted_factors(M: Sparse, fill: Fill, solves: float = 0.0) -> Callable[[float], Map | None]:
    """Return a function of δ that factorises the symmetric M + δI, and returns a solver, or None if that fails.

    All δ share M's symbolic analysis, `fill`. The expected number of `solves` guides the choice of method.
    """
    above, diagonal, k = sp.triu(M, 1, format="coo"), M.diagonal(), np.arange(M.shape[0])
    factor = Refactoring(np.append(above.row, k), np.append(above.col, k), fill, np.ones(len(k)), solves)

    def shifted(shift: float) -> Map | None:
        """Factorise M + shift I, and return a solver for it, or None if that fails or a pivot has the wrong sign."""
        return factor(np.append(above.data, diagonal + shift))

    return shifted


def definiteness_test(M: Sparse, fill: Fill) -> Callable[[float], bool]:
    """Return a function of δ that tells, by a Cholesky factorisation, whether M + δI is positive definite.

    `fill` is M's symbolic analysis. The function says no if the time runs out.
    """
    diagonal, shifted = M.diagonal(), shifted_factors(M, fill)

    def is_definite(shift: float) -> bool:
        """Return whether M + shift I has a Cholesky factor, or False if the time runs out first."""
        try:
            return bool((diagonal + shift > 0).all()) and shifted(shift) is not None
        except deadline.OutOfTime:
            return False

    return is_definite
