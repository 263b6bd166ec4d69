"""The data of a model that CVXPY has compiled, at its parameters' present values.

CVXPY keeps a linear map from the parameters to the stored entries of [A b], column by column. Its own way from there
to A and b slices sparse matrices, which takes a third of the time of a small solve in a loop.
"""

from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp


def has_been_applied(compiled: Any) -> bool:
    """Whether it has parameters, and CVXPY has made its maps for an earlier solve."""
    return bool(compiled.total_param_size) and compiled.reduced_A.problem_data_index is not None


def data_of(compiled: Any) -> dict[str, Any]:
    """What `ConicSolver.apply` gives, and the offset."""
    theta = np.ones(compiled.total_param_size + 1)  # the last entry multiplies the constants
    for key, parameter in compiled.id_to_param.items():
        first = compiled.param_id_to_col[key]
        theta[first : first + parameter.size] = np.ravel(parameter.value, order="F")
    rows, starts, (m, columns) = compiled.reduced_A.problem_data_index
    values, costs, end = compiled.reduced_A.reduced_mat @ theta, compiled.q @ theta, starts[-2]
    A, b = sp.csc_array((-values[:end], rows[:end], starts[:-1]), shape=(m, columns - 1)), np.zeros(m)
    b[rows[end:]] = values[end:]
    data = {keys.C: costs[:-1], keys.OFFSET: costs[-1], keys.A: A, keys.B: b}
    if compiled.P is not None:
        data[keys.P] = compiled.reduced_P.get_matrix_from_tensor(theta, with_offset=False)[0]
    return data
