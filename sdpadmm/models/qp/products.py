"""How many products of a model's constraints a relaxation can afford."""

from ...support.arrays import Array

MOST_PRODUCTS = 1500  # with more products of equalities and variables, only the row that exposes their face is stated

_FEW_TERMS = 2e5  # this many terms in the products of inequalities are always affordable
_ROWS_RATIO = 2.0  # beyond that, they may have this many times the terms that the products of the bounds have


def affordable(lengths: Array, bounds: int) -> tuple[int, int]:
    """Return (p, q) such that the products of the linear inequalities i < j with i < p and j < q fit a budget of terms.

    `lengths` has the number of terms of each inequality. The first `bounds` of them are bounds on variables, which are
    always multiplied with each other. The rest are general constraints, and may bring only a few times the terms that
    the bounds do, or a fixed number if that is more. They lose their products with each other first, and then those
    with the bounds.
    """
    of_bounds, of_rows = float(lengths[:bounds].sum()), float(lengths[bounds:].sum())
    budget = max(_FEW_TERMS, _ROWS_RATIO * of_bounds**2 / 2)
    leading = len(lengths) if of_rows * (of_bounds + of_rows / 2) <= budget else bounds
    return leading, len(lengths) if of_bounds * of_rows <= budget else bounds
