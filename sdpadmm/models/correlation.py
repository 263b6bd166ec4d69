"""The nearest correlation matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import quadratic
from ..checks.safe_bound import Extent
from ..cones import PSD
from ..linalg.packing import pack
from ..problem import Problem, Statement, problem_of
from ..problem.presentation import Presentation
from ..program import Layout, blocks, side_or_none
from ..support import arrays
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.labels import matching
from .common import one_block, symmetric_data, unit_diagonal


@matching(**dict.fromkeys(("G", "weights", "weight_matrix", "lower", "upper", "fixed"), "variable variable"))
def nearest_correlation(
    G: Any,
    *,
    weights: Any = None,
    weight_matrix: Any = None,
    lower: Any = None,
    upper: Any = None,
    fixed: Any = None,
    min_eigenvalue: float = 0.0,
) -> Problem:
    """Minimise ½‖X - G‖² over correlation matrices X.

    Args:
        G: A symmetric matrix.
        weights: An H, with which the distance is ‖H ∘ (X - G)‖.
        weight_matrix: A PSD W, with which it is ‖W^½ (X - G) W^½‖.
        lower: A bound on the entries off the diagonal, or a matrix of them.
        upper: As `lower`.
        fixed: A mask of the entries that keep G's values.
        min_eigenvalue: The least that X may have.

    Returns:
        The problem. The `X` of a result is the matrix.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """
    G = symmetric_data(G, "G")
    n, floor = len(G), arrays.number(min_eigenvalue, "min_eigenvalue", least=0)
    if floor > 1:
        raise InputError(f"min_eigenvalue is {floor:g}, but the eigenvalues of a correlation matrix average 1")

    def entrywise(value: Any, name: str, default: float) -> Any:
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
    program = replace(program, lower=side_or_none(pack(low)), upper=side_or_none(pack(high)))
    return problem_of(Statement(program, extent=Extent(n * (1 - floor)), presentation=_Shifted(floor)))


@dataclass(frozen=True)
class _Shifted(Presentation):
    """Users see X + floor * I."""

    floor: float

    def shown(self, x: Array, layout: Layout) -> Array:
        return _plus_identity(x, layout, self.floor)

    def internal(self, x: Array, layout: Layout) -> Array:
        return _plus_identity(x, layout, -self.floor)

    def internal_sides(self, rows: Sparse, sides: Array, layout: Layout) -> Array:
        return sides - rows @ self.shown(np.zeros(layout.size), layout)


def _plus_identity(x: Array, layout: Layout, multiple: float) -> Array:
    x = x.copy()
    x[layout.unsigned] += multiple
    return x
