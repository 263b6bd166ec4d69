"""Relaxing a quadratic model as its author wrote it in CVXPY, though it is not convex."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from ..models.qp.centre import far_centre
from ..models.qp.forms import Forms
from ..models.qp.model import Model
from ..models.qp.relaxation import LEVELS, relaxation
from ..problem import Problem
from ..result import Result
from ..settings import one_of
from ..solver import solve
from ..support.arrays import Array, as_dense
from ..support.errors import InputError
from .polynomials import Polynomial, Reader, refusal

_KNOWN = ("boolean", "nonneg", "nonpos", "pos", "neg", "bounds", "symmetric")


def relax(prob: Any, level: str = "rlt") -> "Relaxation":
    """The semidefinite relaxation of a model with a quadratic objective, quadratic constraints and boolean variables.

    `level` is "shor", "dnn" or "rlt", as for `models.quadratic_program`.
    """
    return Relaxation(prob, level)


class Relaxation:
    """What `relax` returns. It follows the values of the model's parameters."""

    def __init__(self, prob: Any, level: str) -> None:
        if not isinstance(prob, cp.Problem):
            raise InputError(f"relax takes a cvxpy.Problem, not {type(prob).__name__}")
        self._source, self._level = prob, one_of(level, "level", LEVELS)
        self._places, self._n = {}, 0
        for variable in prob.variables():
            self._places[variable.id] = places = self._n + _own_places(variable)
            self._n = int(places.max(initial=self._n - 1)) + 1
        if not self._n:
            raise InputError("relax takes a model with at least one variable")
        self._built: tuple[list[Array], Problem] | None = None
        if all(parameter.value is not None for parameter in prob.parameters()):
            self._build()  # so that what cannot be relaxed is refused at once

    @property
    def problem(self) -> Problem:
        """The relaxation, at the parameters' present values."""
        return self._build()

    def solve(self, **settings: Any) -> Result:
        """Solve the relaxation. The variables get the best feasible point that is found, or None."""
        result = solve(self.problem, **settings)
        x = result.solution
        for variable in self._source.variables():
            value = None if x is None else x[self._places[variable.id]].reshape(variable.shape, order="F") * 1.0
            variable.save_value(value)
        return result

    def _build(self) -> Problem:
        for parameter in self._source.parameters():
            if parameter.value is None:
                raise refusal(parameter, "this parameter has no value")
        values = [as_dense(parameter.value).copy() for parameter in self._source.parameters()]
        if self._built is None or not all(map(np.array_equal, values, self._built[0])):
            self._built = values, self._relaxed()
        return self._built[1]

    def _relaxed(self) -> Problem:
        maximize = isinstance(self._source.objective, cp.Maximize)
        model, objective = self._model(np.zeros(self._n), maximize)
        if (centre := far_centre(model)).any():  # squares that are multiplied out about 0 have lost their digits
            model, objective = self._model(centre, maximize)
        return relaxation(model, self._level, maximize=maximize, centre=centre, objective=objective)

    def _model(self, centre: Array, maximize: bool) -> tuple[Model, Polynomial]:
        read, none = Reader(self._places, centre), Forms.affine(sp.csr_array((0, self._n + 1)))
        equal, above = [none], [none]
        for constraint in self._source.constraints:
            if not isinstance(constraint, Equality | Zero | Inequality | NonNeg | NonPos):
                raise refusal(constraint, "it is neither an equality nor an inequality")
            forms = read(constraint.expr).forms()
            if isinstance(constraint, Equality | Zero):
                equal.append(forms)
            else:
                above.append(forms if isinstance(constraint, NonNeg) else forms.times(-1.0))
        lower, upper, binary = np.full(self._n, -np.inf), np.full(self._n, np.inf), np.zeros(self._n, bool)
        for variable in self._source.variables():
            low, high, boolean = (part.ravel(order="F") for part in _domain(variable))
            np.maximum.at(lower, self._places[variable.id], low)
            np.minimum.at(upper, self._places[variable.id], high)
            binary[self._places[variable.id][boolean]] = True
        objective = read(self._source.objective.expr * (-1.0 if maximize else 1.0))
        rows = Forms.stacked(*equal), Forms.stacked(*above)
        return Model.of(objective.forms(), *rows, lower - centre, upper - centre, binary), objective


def _own_places(variable: Any) -> Array:
    """A number for each entry, column by column. Entries that a symmetry ties share one."""
    for name, value in variable.attributes.items():
        if name not in _KNOWN and value is not None and value is not False:
            raise refusal(variable, f"it has the attribute {name}, and only real and boolean variables can be relaxed")
    numbers = np.arange(variable.size).reshape(variable.shape, order="F")
    if variable.attributes["symmetric"]:
        numbers = np.minimum(numbers, numbers.mT)
    return np.unique(numbers.ravel(order="F"), return_inverse=True)[1]


def _domain(variable: Any) -> tuple[Array, Array, Array]:
    """The bounds of each entry, and whether it is boolean."""
    given, boolean = variable.attributes, np.zeros(variable.shape, bool)
    low, high = np.full(variable.shape, -np.inf), np.full(variable.shape, np.inf)
    for side, bound in zip((low, high), given["bounds"] or (None, None), strict=True):
        if isinstance(bound, cp.Expression) and (bound.variables() or bound.value is None):
            raise refusal(variable, "a bound of it has no value")
        if bound is not None:
            side[...] = as_dense(bound.value if isinstance(bound, cp.Expression) else bound)
    low = np.maximum(low, 0.0) if given["nonneg"] or given["pos"] else low
    high = np.minimum(high, 0.0) if given["nonpos"] or given["neg"] else high
    if isinstance(given["boolean"], bool | np.bool_):
        boolean[...] = given["boolean"]
    else:
        try:
            np.atleast_1d(boolean)[tuple(variable.boolean_idx)] = True
        except (IndexError, TypeError):
            raise refusal(variable, "its boolean entries must be given as a list of indices for each axis") from None
    return low, high, boolean
