"""The scaling in which the optimality conditions are linearised."""

import numpy as np

from ..prepare import congruence
from ..prepare.scaling import Scaling
from ..prepare.step import Context, Scales
from ..program import Program
from ..support.arrays import Array

_PASSES = 6  # of the iteration that equilibrates the diagonal of Q


def scaling_for(program: Program) -> Scaling:
    """Return the scaling of a program's variables and constraints in which to differentiate its solution.

    It is the one that a solve uses, unless the objective has a quadratic term Q that is given as a matrix. A derivative
    is then a projection in the metric of Q. So the variables that Q involves are scaled to make its diagonal about
    constant.
    """
    if program.Q is None or (Q := program.Q.as_matrix()) is None:
        return Scaling(program, Context())
    count, (i, j) = program.layout.scale_starts[-1], program.layout.scale_groups()

    def by_factor(values: Array) -> Array:
        """Return, for each scaling factor d[k], the sum of the `values` at the entries of the variable that it scales.

        Each entry is scaled by a product d[i] d[j], and counts towards both.
        """
        return np.bincount(i, values, count) + np.bincount(j, values, count)

    d, u, weights = congruence.from_data(program), np.ones(count), Q.diagonal()
    d = np.ones(count) if d is None else d.copy()
    touched = np.flatnonzero(entries := by_factor(weights > 0))
    for _ in range(_PASSES):
        u[touched] *= (entries[touched] / by_factor(weights * (u[i] * u[j]) ** 2)[touched]) ** 0.25
    if touched.size:
        d[touched] = u[touched] * np.exp(np.log(d / u)[touched].mean())
    return Scaling(program, Context(scales=Scales(d)))
