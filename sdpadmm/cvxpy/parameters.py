"""A shortcut to the data of a model that CVXPY has compiled, at its parameters' present values.

CVXPY keeps a linear map from the parameters to the stored entries of [A b], column by column. Its own way from there
to A and b slices sparse matrices, which takes a third of the time of a small solve in a loop. The shortcut reads that
private storage, which any release of CVXPY may change. So it is checked against the public way before it is used.
"""

import contextlib
import copy
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp

Applied = tuple[dict[str, Any], dict[str, Any]]  # the data, and the inverse data

_AGREES = "sdpadmm_shortcut_agrees"  # the attribute of a compiled model that keeps the outcome of the check
_ROUNDING = 1e-13  # the relative difference that is allowed between an entry's values by the two ways


def applied(solver: Any, compiled: Any, public_way: Callable[[Any], Applied]) -> Applied:
    """Return the numerical data and inverse data of a `compiled` CVXPY model, at its parameters' present values.

    The inverse data are what CVXPY needs to map a solution back to the model. `public_way` is CVXPY's own function that
    returns both, and `solver` is the backend. On repeated solves a faster way through CVXPY's private attributes is
    used, if it has agreed with `public_way` in one test on random parameters.
    """
    with contextlib.suppress(Exception):  # an internal that is gone or has changed can fail in any way
        if _has_been_applied(compiled):
            if _AGREES not in vars(compiled):
                setattr(compiled, _AGREES, False)  # this stays if the check raises
                probe = _with_random_values(compiled)
                setattr(compiled, _AGREES, _agree(_shortcut(solver, probe), public_way(probe)))
            if getattr(compiled, _AGREES):
                return _shortcut(solver, compiled)
    return public_way(compiled)


def _has_been_applied(compiled: Any) -> bool:
    """Return whether a compiled CVXPY model has parameters, and an earlier solve has cached their map to its data."""
    return bool(compiled.formatted and compiled.total_param_size) and compiled.reduced_A.problem_data_index is not None


def _with_random_values(compiled: Any) -> Any:
    """Return a copy of a compiled CVXPY model with random values for its parameters.

    It serves to compare two ways of mapping parameters to data. At the parameters' own values, such as zero, a wrong
    map could agree with the right one.
    """
    probe, rng = copy.copy(compiled), np.random.default_rng(0)
    probe.id_to_param = {
        key: SimpleNamespace(value=rng.uniform(1, 2, parameter.shape), size=parameter.size)
        for key, parameter in compiled.id_to_param.items()
    }
    return probe


def _agree(ours: Applied, theirs: Applied) -> bool:
    """Return whether two versions of CVXPY's data for a cone program agree up to rounding.

    Each is a pair of dictionaries. The first has the constraints' A and b and the objective's c and P. The second, for
    mapping a solution back, must have the same keys and the same constant of the objective.
    """
    (data, inverse), (their_data, their_inverse) = ours, theirs
    pairs = [(data.get(key), their_data.get(key)) for key in (keys.A, keys.B, keys.C, keys.P)]
    pairs.append((inverse[keys.OFFSET], their_inverse[keys.OFFSET]))
    return inverse.keys() == their_inverse.keys() and all(_are_equal(*pair) for pair in pairs)


def _are_equal(first: Any, second: Any) -> bool:
    """Return whether two arrays, sparse matrices or Nones are equal up to rounding. Infinite entries have to match."""
    if first is None or second is None:
        return first is second
    if sp.issparse(first):
        return first.shape == second.shape and not (abs(first - second) > _ROUNDING * abs(second)).nnz
    return np.size(first) == np.size(second) and np.allclose(first, second, rtol=_ROUNDING, atol=0)


def _shortcut(solver: Any, compiled: Any) -> Applied:
    """Return the cone program's data and CVXPY's inverse data for a `compiled` model, at its parameters' values.

    The inverse data are what CVXPY needs to map a solution back to the model. CVXPY's private linear maps are applied
    to the vector of parameters, which is faster than calling `apply` of the backend `solver`.
    """
    _, data, inverse = solver._prepare_data_and_inv_data(compiled)
    theta = np.ones(compiled.total_param_size + 1)  # the last entry multiplies the constants
    for key, parameter in compiled.id_to_param.items():
        first = compiled.param_id_to_col[key]
        theta[first : first + parameter.size] = np.ravel(parameter.value, order="F")
    rows, starts, (m, columns) = compiled.reduced_A.problem_data_index
    values, costs, end = compiled.reduced_A.reduced_mat @ theta, compiled.q @ theta, starts[-2]
    A, b = sp.csc_array((-values[:end], rows[:end], starts[:-1]), shape=(m, columns - 1)), np.zeros(m)
    b[rows[end:]] = values[end:]
    data |= {keys.C: costs[:-1], keys.A: A, keys.B: b}
    if compiled.P is not None:
        data[keys.P] = compiled.reduced_P.get_matrix_from_tensor(theta, with_offset=False)[0]
    return data, inverse | {keys.OFFSET: costs[-1]}
