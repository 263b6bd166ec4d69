"""A quadratic program as users state it in arrays."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg import csr
from ...problem import Problem
from ...program import HUGE
from ...support import arrays, memory
from ...support.arrays import Array, Sparse
from ...support.errors import InputError
from ...support.labels import Matcher, is_labelled
from .forms import Forms
from .model import Model
from .relaxation import relaxation
from .rounding import Rounding


def quadratic_program(
    Q: Any,
    c: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    A_ineq: Any = None,
    b_ineq: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    quadratic_eq: Any = (),
    quadratic_ineq: Any = (),
    binary: Any = None,
    offset: float = 0.0,
    maximize: bool = False,
    level: str = "auto",
) -> Problem:
    """The relaxation of min ½x'Qx + c'x + offset with A_eq x = b_eq, A_ineq x >= b_ineq and lower <= x <= upper.

    Args:
        Q: A symmetric matrix, which may be indefinite.
        c: A vector.
        A_eq: A matrix with a row for each equality.
        b_eq: Their sides.
        A_ineq: A matrix with a row for each inequality.
        b_ineq: Their sides.
        lower: A number or a vector.
        upper: As `lower`.
        quadratic_eq: Triples (P, q, r), each of which says that ½x'Px + q'x = r.
        quadratic_ineq: The same, with at least r.
        binary: True, a mask, or a list of indices.
        offset: A constant in the objective.
        maximize: Maximise the same expression.
        level: "shor", "dnn", "auto" or "rlt", from the smallest relaxation to the tightest.

    Returns:
        The relaxation. The `solution` of a result is x.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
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
    equal = Forms.stacked(_linear(A_eq, b_eq, n, "eq"), *_quadratic(quadratic_eq, n, "quadratic_eq", match))
    above = Forms.stacked(_linear(A_ineq, b_ineq, n, "ineq"), *_quadratic(quadratic_ineq, n, "quadratic_ineq", match))
    low, high = _bound(lower, n, "lower", -np.inf), _bound(upper, n, "upper", np.inf)
    if (low > high).any():
        raise InputError(f"lower is greater than upper at entry {int((low > high).argmax())}")
    model = Model.of(objective.times(sign), equal, above, low, high, _mask(binary, n))
    return relaxation(Rounding.of(model, maximize=sign < 0), level)


def _function(H: Sparse, slope: Array, constant: float) -> Forms:
    n = len(slope)
    return Forms.of(
        1, n, (0, csr.row_of_entry(H), H.indices, H.data / 2), (0, np.arange(n + 1), n, np.append(slope, constant))
    )


def _linear(A: Any, b: Any, n: int, kind: str) -> Forms:
    if not arrays.has_rows(A, b, kind):
        return Forms.affine(sp.csr_array((0, n + 1)))
    rows = arrays.sparse(A if sp.issparse(A) else np.atleast_2d(arrays.dense(A, f"A_{kind}")), f"A_{kind}")
    if rows.shape[1] != n:
        raise InputError(f"A_{kind} has {rows.shape[1]} columns, but there are {n} variables")
    sides = arrays.vector(b, f"b_{kind}", rows.shape[0], infinite=kind == "ineq")
    if (sides == np.inf).any():
        raise InputError("b_ineq contains inf, which no value satisfies")
    given = np.flatnonzero(sides > -HUGE) if kind == "ineq" else np.arange(len(sides))
    return Forms.affine(sp.hstack([rows[given], sp.csr_array(-sides[given, None])], format="csr"))


def _quadratic(constraints: Any, n: int, name: str, match: Matcher) -> list[Forms]:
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
    return forms


def _bound(value: Any, n: int, name: str, absent: float) -> Array:
    side = arrays.dense(absent if value is None else value, name, infinite=True)
    side = np.full(n, side) if side.ndim == 0 else arrays.vector(side, name, n, infinite=True)
    if (side == -absent).any():
        raise InputError(f"{name} contains {-absent}, which no value satisfies")
    return side


def _mask(binary: Any, n: int) -> Array:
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
