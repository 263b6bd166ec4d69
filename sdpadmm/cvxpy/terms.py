"""The sizes of the terms in CVXPY's affine expressions, before any of them cancel."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..support.arrays import Array, as_dense

_FAR = 2.0**100  # with every variable at this value, the constants vanish beside the coefficients


def coefficient_terms(constraints: Sequence[Any]) -> Array:
    """For each entry of the constraints, the sum of the sizes of all that went into its coefficients."""
    parts = [np.broadcast_to(as_dense(_sizes(one.expr)), one.shape).ravel(order="F") for one in constraints]
    return np.concatenate(parts) / _FAR


def _sizes(expression: Any) -> Any:
    if isinstance(expression, cp.Variable):
        return np.full(expression.shape, _FAR)
    if not expression.variables():
        value = expression.value
        return abs(value) if sp.issparse(value) else np.abs(value)
    arguments = [_sizes(argument) for argument in expression.args]
    if isinstance(expression, NegExpression):
        return arguments[0]
    sizes = abs(expression.numeric(arguments))
    # Some atoms, such as `upper_tri`, compute a vector where they declare a column.
    if np.size(sizes) == expression.size and not sp.issparse(sizes):
        return np.reshape(sizes, expression.shape, order="F")
    return sizes
