"""The nearest correlation matrix."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import quadratic
from ..certify.conic import Conic
from ..certify.conic_program import ExactProgram
from ..certify.subject import within_order
from ..checks.safe_bound import Extent
from ..cones import PSD
from ..exact.given import as_given
from ..exact.rationals import Rationals
from ..linalg.operator import Operator
from ..linalg.packing import diagonal_positions, pack, packed_size, position
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Presentation
from ..program import HUGE, Layout, blocks, bounds_or_none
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
    stated, G = G, symmetric_data(G, "G")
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
    parts = (
        stated,
        1 if weights is None else weights,
        -np.inf if lower is None else lower,
        np.inf if upper is None else upper,
    )
    exact = partial(_exact, held, np.array(min_eigenvalue), *(as_given(part).copy() for part in parts))
    given = Conic(exact) if weight_matrix is None else None
    return problem_of(Statement(program, extent=extent, presentation=_Shifted(floor), objective=distance, given=given))


def _exact(held: Array, floor: Array, G: Array, H: Array, lower: Array, upper: Array) -> ExactProgram:
    """Return min ½‖H ∘ (X - G)‖² for a proof, with the caller's numbers. The `held` entries of X are those of G."""
    within_order(n := len(G))
    i, j = (index.ravel() for index in np.indices((n, n)))
    entry, diagonal, k = 1 + position(n, i, j), diagonal_positions(n), np.arange(packed_size(n))
    g, h = Rationals.of(G), Rationals.of(np.broadcast_to(H, (n, n)))
    objective = [(entry, entry, h * h * 0.5), (0, entry, -(h * h * g)), (0, 0, h * h * g * g * 0.5)]
    constraints = [([("psd", n)], [(k, k + 1, 1), (diagonal, 0, -Rationals.of(floor))])]
    limits = [("zero", np.eye(n), np.eye(n, dtype=bool), 1), ("zero", G, np.triu(held, 1), 1)]
    for side, sign in ((np.broadcast_to(lower, (n, n)), 1), (np.broadcast_to(upper, (n, n)), -1)):
        limits.append(("nonneg", side, np.triu(~held & (sign * side.astype(float) > -HUGE), 1), sign))
    for cone, values, mask, sign in limits:
        rows = np.arange(np.count_nonzero(mask))
        constraints.append(
            ([(cone, len(rows))], [(rows, entry[mask.ravel()], sign), (rows, 0, Rationals.of(values[mask]) * -sign)])
        )
    return ExactProgram.of([("free", len(k))], objective, constraints, False)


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
