"""The values of CVXPY's constants, and the sizes of the terms in its affine expressions before any of them cancel."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom

from ..support.arrays import Array, as_dense

_FAR = 2.0**100  # with every variable at this value, the constants are negligible relative to the coefficients
_SUMS = AddExpression, NegExpression, Sum, MulExpression, Promote  # constants in which we look for terms that cancel
_TAKE_SPARSE = MulExpression, multiply, NegExpression, transpose, index


def coefficient_terms(constraints: Sequence[Any]) -> Array:
    """Return, for each row of CVXPY constraints, the total magnitude of the terms that add up to its coefficients.

    For example, x + 2y - 2y gives 5. A coefficient that is tiny relative to this sum is what rounding left of terms
    that cancel.
    """
    return _stacked_sizes(constraints, _FAR) / _FAR


def constant_terms(constraints: Sequence[Any]) -> Array:
    """Return, for each row of CVXPY constraints, the total magnitude of the terms that add up to its constant.

    For example, x + 3 - 2 gives 5. An infinite total is returned as 0.
    """
    with np.errstate(invalid="ignore"):  # an absent bound is infinite
        return np.nan_to_num(_stacked_sizes(constraints, 0.0), posinf=0.0)


def _stacked_sizes(constraints: Sequence[Any], at: float) -> Array:
    """Return the total magnitude of the terms in each row of CVXPY constraints, with all variables set to `at`."""
    return np.concatenate([np.zeros(0), *(_sizes_of_rows(one, at) for one in constraints)])


def _sizes_of_rows(constraint: Any, at: float) -> Array:
    """Return the total magnitude of the terms in each row of a CVXPY constraint, with every variable equal to `at`.

    The rows are in CVXPY's order. A constraint with several arguments holds one cone for each entry of its first, and
    its rows go cone by cone.
    """
    parts = [np.broadcast_to(as_dense(sizes_at(argument, at)), argument.shape) for argument in constraint.args]
    return np.vstack([part.reshape(-1, parts[0].size, order="F") for part in parts]).ravel(order="F")


def value_of(constant: Any) -> Any:
    """Return the value of an expression without variables, or None if a parameter has none.

    CVXPY's own `value` fails where an atom such as `hstack` has a sparse argument.
    """
    if not isinstance(constant, Atom) or not constant.size:
        return constant.value
    arguments = list(map(value_of, constant.args))
    return None if any(argument is None for argument in arguments) else _applied(constant, arguments)


def _applied(atom: Any, arguments: list[Any]) -> Any:
    """Return a CVXPY atom's value at these arguments. Sparse ones are made dense, unless it is known to accept them."""
    return atom.numeric(arguments if type(atom) in _TAKE_SPARSE else list(map(as_dense, arguments)))


def sizes_at(expression: Any, at: float) -> Any:
    """Return the sum of the absolute values of the terms in each entry of an affine CVXPY expression.

    Every variable is set to `at`, and the signs of constants and negations are dropped, so that nothing cancels.
    """
    if isinstance(expression, cp.Variable):
        return np.full(expression.shape, at)
    if not expression.variables() and not isinstance(expression, _SUMS):
        value = value_of(expression)
        return abs(value) if sp.issparse(value) else np.abs(value)
    arguments = [sizes_at(argument, at) for argument in expression.args]
    if isinstance(expression, NegExpression):
        return arguments[0]
    sizes = abs(_applied(expression, arguments))
    # Some atoms, such as `upper_tri`, compute a vector where they declare a column.
    if np.size(sizes) == expression.size and not sp.issparse(sizes):
        return np.reshape(sizes, expression.shape, order="F")
    return sizes
