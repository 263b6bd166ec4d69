"""The nearest correlation matrix."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import quadratic
from ..checks.safe_bound import Extent
from ..cones import PSD
from ..linalg.operator import Operator
from ..linalg.packing import pack
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Presentation
from ..program import Layout, blocks, bounds_or_none
from ..support import arrays
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.given import MatrixLike
from ..support.labels import matching
from .common import one_block, symmetric_data, unit_diagonal


@matching(**dict.fromkeys(("G", "weights", "weight_matrix", "lower", "upper", "fixed"), "variable variable"))
def nearest_correlation(
    G: MatrixLike,
    *,
    weights: MatrixLike | None = None,
    weight_matrix: MatrixLike | None = None,
    lower: MatrixLike | None = None,
    upper: MatrixLike | None = None,
    fixed: MatrixLike | None = None,
    min_eigenvalue: float = 0.0,
) -> Problem:
    """Return the problem of minimising ½‖X - G‖² over the correlation matrices X.

    A correlation matrix is positive semidefinite and has a unit diagonal. The norm is that of Frobenius.

    Args:
        G: A symmetric matrix of shape (n, n).
        weights: Non-negative weights H, of shape (n, n), which make the distance ‖H ∘ (X - G)‖. By default all are 1.
        weight_matrix: A positive semidefinite W of shape (n, n), which makes the distance ‖W^½ (X - G) W^½‖. It cannot
            be combined with `weights`. By default there is none.
        lower: A lower bound on the entries off the diagonal: a number, or a matrix of shape (n, n). By default there is
            none.
        upper: An upper bound, given likewise.
        fixed: A mask of shape (n, n), which is true for the entries off the diagonal that keep G's values. By default
            none do.
        min_eigenvalue: A lower bound on the eigenvalues of X, from 0 to 1. The default is 0.

    Returns:
        The problem. The `X` of a result is the correlation matrix.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The eigenvalues of [[1, r], [r, 1]] are 1 ± r, so r can be at most 0.9 here.

        >>> from sdpadmm import models, solve
        >>> solve(models.nearest_correlation([[1, 2], [2, 1]], min_eigenvalue=0.1)).X.round(3).tolist()
        [[1.0, 0.9], [0.9, 1.0]]
    """
    G = symmetric_data(G, "G")
    n, floor = len(G), arrays.number(min_eigenvalue, "min_eigenvalue", least=0)
    if floor > 1:
        raise InputError(f"min_eigenvalue is {floor:g}, but the eigenvalues of a correlation matrix average 1")

    def entrywise(value: Any, name: str, default: float) -> Any:
        """Return an argument that is a number or a matrix as a new array of shape (n, n). None gives the default."""
        return np.array(blocks.checked_block(default if value is None else value, PSD(n), name, entrywise=True))

    low, high = entrywise(lower, "lower", -np.inf), entrywise(upper, "upper", np.inf)
    held = entrywise(fixed, "fixed", 0.0) != 0
    low[held] = high[held] = G[held]
    np.fill_diagonal(low, -np.inf)
    np.fill_diagonal(high, np.inf)
    if (wrong := np.argwhere((low > high) | (low == np.inf) | (high == -np.inf))).size:
        raise InputError(f"lower is greater than upper at entry {tuple(wrong[0].tolist())}")
    if weights is not None and weight_matrix is not None:
        raise InputError("give weights or weight_matrix, not both")
    if (H := entrywise(weights, "weights", 1.0)).min() < 0:
        raise InputError("weights must not be negative")
    if weight_matrix is None:
        operator: quadratic.Quadratic = quadratic.Weights(H * H)
    else:
        factor = quadratic.psd_factor(blocks.checked_block(weight_matrix, PSD(n), "weight_matrix"), "weight_matrix")
        operator = quadratic.Kronecker.from_factors(factor, factor)
    # The variable is X - floor * I, which lies in the plain cone.
    A, b = unit_diagonal(n)
    program = one_block(G, A, b - floor)
    Q, target = quadratic.bind(operator, program.layout).Q, pack(G - floor * np.eye(n))
    image = Q(target)
    program = replace(program, c=-image, Q=Q if Q.norm else None, offset=target.dot(image) / 2)
    program = replace(program, lower=bounds_or_none(pack(low)), upper=bounds_or_none(pack(high)))
    extent, distance = Extent(n * (1 - floor)), partial(_half_distance, Q, target)
    return problem_of(Statement(program, extent=extent, presentation=_Shifted(floor), objective=distance))


def _half_distance(Q: Operator, target: Array, x: Array) -> float:
    """Return ½<x - target, Q (x - target)>. With large weights, the expanded form would lose all of its digits."""
    return float((x - target).dot(Q(x - target))) / 2


@dataclass(frozen=True)
class _Shifted(Presentation):
    """The presentation in which users see X + floor * I, where X is the solver's PSD variable."""

    floor: float

    def shown(self, x: Array, layout: Layout) -> Array:
        """Return the packed correlation matrix X + floor * I, for the solver's packed PSD variable X.

        `floor` is the lower bound that the user has set on the eigenvalues.
        """
        return _plus_identity(x, layout, self.floor)

    def internal(self, x: Array, layout: Layout) -> Array:
        """Return the solver's packed PSD variable X - floor * I, for the packed correlation matrix X that users see.

        `floor` is the lower bound that the user has set on the eigenvalues.
        """
        return _plus_identity(x, layout, -self.floor)

    def internal_sides(self, rows: Sparse, sides: Array, layout: Layout) -> Array:
        """Return the right-hand sides `sides` of constraints on the user's matrix X, restated for X - floor * I.

        That is the solver's variable, where `floor` is the lower bound on X's eigenvalues. So each side loses the value
        of its packed row at floor * I.
        """
        return sides - rows @ self.shown(np.zeros(layout.size), layout)


def _plus_identity(x: Array, layout: Layout, multiple: float) -> Array:
    """Return the packed matrix X + multiple * I, for the packed matrix x."""
    x = x.copy()
    x[layout.unsigned] += multiple
    return x
