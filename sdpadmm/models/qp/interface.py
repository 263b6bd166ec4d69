"""A quadratic program as users state it in arrays."""

from collections.abc import Sequence, Set
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...exact.given import GivenMatrix, as_given
from ...linalg import csr
from ...problem import Problem
from ...problem.given import GivenRows
from ...program import HUGE
from ...support import arrays, memory
from ...support.arrays import Array, Sparse
from ...support.errors import InputError
from ...support.given import MatrixLike, VectorLike
from ...support.labels import Matcher, is_labelled
from .forms import Forms
from .given import Given, GivenFunction
from .model import Model
from .relaxation import relaxation
from .rounding import Rounding

QuadraticRows: TypeAlias = Sequence[tuple[MatrixLike, VectorLike | None, float]]  # triples (P, q, r)


def quadratic_program(
    Q: MatrixLike,
    c: VectorLike | None = None,
    A_eq: MatrixLike | None = None,
    b_eq: VectorLike | None = None,
    A_ineq: MatrixLike | None = None,
    b_ineq: VectorLike | None = None,
    *,
    lower: VectorLike | None = None,
    upper: VectorLike | None = None,
    quadratic_eq: QuadraticRows = (),
    quadratic_ineq: QuadraticRows = (),
    binary: bool | VectorLike | Set[int] | None = None,
    offset: float = 0.0,
    maximize: bool = False,
    level: str = "auto",
) -> Problem:
    """Return a semidefinite relaxation of a quadratic program, which may be non-convex or have binary variables.

    The program is min ½x'Qx + c'x + offset with A_eq x = b_eq, A_ineq x >= b_ineq and lower <= x <= upper. Give the
    relaxation to `solve` for a bound and a good point, or to `solve_global` for a proved optimum.

    Args:
        Q: A symmetric matrix of shape (n, n), dense or sparse. It may be indefinite.
        c: The linear cost, of shape (n,). The default is zero.
        A_eq: The matrix of the equalities, of shape (m_eq, n). By default there are none.
        b_eq: Their right-hand sides, of shape (m_eq,).
        A_ineq: The matrix of the inequalities, of shape (m_ineq, n). By default there are none.
        b_ineq: Their right-hand sides, of shape (m_ineq,).
        lower: The lower bounds: a number, or a vector of shape (n,). By default there are none.
        upper: The upper bounds, given likewise.
        quadratic_eq: A list of triples (P, q, r), each of which says that ½x'Px + q'x = r. P is symmetric of shape (n,
            n), q has shape (n,) or is None, and r is a number. By default there are none.
        quadratic_ineq: A list of such triples, each of which says that ½x'Px + q'x >= r.
        binary: The variables that are 0 or 1: True for all, a boolean mask of shape (n,), or a list of indices. By
            default there are none.
        offset: A constant in the objective. The default is 0.
        maximize: Whether to maximise the same expression. The default is False.
        level: "shor", "dnn", "auto" or "rlt", from the smallest relaxation to the tightest. "shor" only lifts the
            constraints, and the others add ever more of their products. The default is "auto".

    Returns:
        The relaxation. The `solution` of a result is a feasible x of shape (n,), if one was found.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        Minimise xy with -1 <= x <= 2 and -1 <= y <= 3. The minimum is at a corner.

        >>> from sdpadmm import models, solve
        >>> result = solve(models.quadratic_program([[0, 1], [1, 0]], lower=-1, upper=[2, 3]))
        >>> round(result.objective, 3), result.solution.round(3).tolist()
        (-3.0, [-1.0, 3.0])
    """
    match = Matcher()
    Q, c = match(Q, "Q", "x", "x"), match(c, "c", "x")
    A_eq, b_eq = match(A_eq, "A_eq", "eq", "x"), match(b_eq, "b_eq", "eq")
    A_ineq, b_ineq = match(A_ineq, "A_ineq", "ineq", "x"), match(b_ineq, "b_ineq", "ineq")
    lower, upper = match(lower, "lower", "x"), match(upper, "upper", "x")
    if is_labelled(binary) and np.asarray(binary).dtype == np.bool_:  # a mask, and not a list of indices
        binary = match(binary, "binary", "x")
    sign, H = -1.0 if arrays.flag(maximize, "maximize") else 1.0, arrays.sparse_symmetric(Q, "Q")
    memory.require_model(n := H.shape[0])
    objective = _function(H, np.zeros(n) if c is None else arrays.vector(c, "c", n), arrays.number(offset, "offset"))
    given = Given(GivenFunction.of(Q, c, offset), sign < 0)
    equal, above = (
        Forms.stacked(_linear(A, b, n, kind, given), *_quadratic(triples, n, kind, match, given))
        for A, b, triples, kind in ((A_eq, b_eq, quadratic_eq, "eq"), (A_ineq, b_ineq, quadratic_ineq, "ineq"))
    )
    low, high = _bound(lower, n, "lower", -np.inf), _bound(upper, n, "upper", np.inf)
    if (low > high).any():
        raise InputError(f"lower is greater than upper at entry {int((low > high).argmax())}")
    model = Model.of(objective.times(sign), equal, above, low, high, _mask(binary, n))
    least, most = (as_given(own if side is None else side).flatten() for side, own in ((lower, low), (upper, high)))
    exact = partial(given.program, model.two_valued, least, most)
    return relaxation(replace(Rounding.of(model, maximize=sign < 0), exact=exact), level)


def _function(H: Sparse, slope: Array, constant: float) -> Forms:
    """Return the single function ½x'Hx + slope'x + constant."""
    n = len(slope)
    return Forms.of(
        1, n, (0, csr.row_of_entry(H), H.indices, H.data / 2), (0, np.arange(n + 1), n, np.append(slope, [constant]))
    )


def _linear(A: Any, b: Any, n: int, kind: str, given: Given) -> Forms:
    """Check a caller's linear constraints on n variables, and return them as the functions A x - b.

    `kind` is "eq" or "ineq". Inequalities with a right-hand side of -`HUGE` or less, which stands for -inf, are left
    out. The constraints are added to `given` too, with their numbers as they are.
    """
    if not arrays.has_rows(A, b, kind):
        return Forms.affine(sp.csr_array((0, n + 1)))
    rows = arrays.sparse(A if sp.issparse(A) else np.atleast_2d(arrays.dense(A, f"A_{kind}")), f"A_{kind}")
    if rows.shape[1] != n:
        raise InputError(f"A_{kind} has {rows.shape[1]} columns, but there are {n} variables")
    sides = arrays.vector(b, f"b_{kind}", rows.shape[0], infinite=kind == "ineq")
    if (sides == np.inf).any():
        raise InputError("b_ineq contains inf, which no value satisfies")
    kept = (sides > -HUGE) | (kind == "eq")
    given.linear[kind] = GivenRows(GivenMatrix.of(A, rows), as_given(b).flatten(), kept)
    return Forms.affine(sp.hstack([rows[np.flatnonzero(kept)], sp.csr_array(-sides[kept, None])], format="csr"))


def _quadratic(constraints: Any, n: int, kind: str, match: Matcher, given: Given) -> list[Forms]:
    """Check a caller's list of triples (P, q, r), and return the function ½x'Px + q'x - r for each.

    `kind` is "eq" or "ineq", and `match` aligns any pandas labels with those of the other data. The constraints are
    added to `given` too, with their numbers as they are.
    """
    name = f"quadratic_{kind}"
    triples = isinstance(constraints, list | tuple) and all(
        isinstance(one, list | tuple) and len(one) == 3 for one in constraints
    )
    if not triples:
        raise InputError(f"{name} must be a list of triples (P, q, r)")
    forms = []
    for k, (P, q, r) in enumerate(constraints):
        P, q = match(P, f"P of {name}[{k}]", "x", "x"), match(q, f"q of {name}[{k}]", "x")
        if (H := arrays.sparse_symmetric(P, f"P of {name}[{k}]")).shape[0] != n:
            raise InputError(f"P of {name}[{k}] has order {H.shape[0]}, but there are {n} variables")
        slope = np.zeros(n) if q is None else arrays.vector(q, f"q of {name}[{k}]", n)
        forms.append(_function(H, slope, -arrays.number(r, f"r of {name}[{k}]")))
        given.quadratic[kind].append(GivenFunction.of(P, q, r))
    return forms


def _bound(value: Any, n: int, name: str, absent: float) -> Array:
    """Return a caller's lower or upper bound as a vector of length n. `absent` is the infinity that means no bound."""
    side = arrays.dense(absent if value is None else value, name, infinite=True)
    side = np.full(n, side) if side.ndim == 0 else arrays.vector(side, name, n, infinite=True)
    if (side == -absent).any():
        raise InputError(f"{name} contains {-absent}, which no value satisfies")
    return side


def _mask(binary: Any, n: int) -> Array:
    """Return the mask of the binary variables, from None, a boolean for all of them, a mask, or a list of indices."""
    if binary is None or isinstance(binary, bool | np.bool_):
        return np.full(n, bool(binary))
    given = np.asarray(sorted(binary) if isinstance(binary, set | frozenset) else binary)
    if given.dtype == bool and given.shape == (n,):
        return given.copy()
    if given.size and (given.dtype.kind not in "iu" or given.ndim > 1 or given.min() < 0 or given.max() >= n):
        raise InputError(f"binary must be True, a mask of {n} booleans, or a list of indices from 0 to {n - 1}")
    if given.size == n > 2 and given.max() <= 1:
        raise InputError(f"binary has {n} zeros and ones, which would count as indices; give a mask as booleans")
    return np.isin(np.arange(n), given)
