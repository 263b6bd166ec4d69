"""Relaxes a quadratic model that was written in CVXPY, although it is not convex."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any, Unpack

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from ..models.qp.centre import far_centre
from ..models.qp.forms import Forms
from ..models.qp.model import Model
from ..models.qp.relaxation import LEVELS, relaxation
from ..models.qp.rounding import NO_RANGE, OpenRange, Rounding
from ..problem import Problem
from ..result import Options, Result
from ..solver import solve
from ..support import memory
from ..support.arrays import Array, as_dense
from ..support.errors import InputError
from ..support.settings import one_of
from ..tree import GlobalResult
from ..tree.interface import searched
from ..tree.tasks import of_program
from .polynomials import Polynomial, Reader, refusal
from .terms import value_of

_KNOWN = ("boolean", "integer", "nonneg", "nonpos", "pos", "neg", "bounds", "symmetric")  # attributes of variables


def relax(prob: cp.Problem, level: str = "auto") -> "Relaxation":
    """Return the semidefinite relaxation of a model with a quadratic objective and quadratic constraints.

    Args:
        prob: A CVXPY problem, which need not be convex. Its variables may be real, boolean, or integers with a finite
            range.
        level: How strong the relaxation is, as for `models.quadratic_program`. The default is "auto".

    Returns:
        A `Relaxation`, which has the methods `solve` and `solve_global`, and the native `problem`.

    Raises:
        InputError: If the model is not quadratic. The message shows the expression.

    Example:
        >>> import cvxpy as cp
        >>> from sdpadmm.cvxpy import relax
        >>> x = cp.Variable(3, boolean=True)
        >>> prob = cp.Problem(cp.Maximize(x[0] * x[1] + 2 * x[1] * x[2]), [cp.sum(x) <= 2])
        >>> print(relax(prob).solve_global().solution_value, x.value.tolist())
        2.0 [0.0, 1.0, 1.0]
    """
    return Relaxation(prob, level)


class Relaxation:
    """The relaxation of a CVXPY model, as `relax` returns it. It is built again when the model's parameters change."""

    def __init__(self, prob: cp.Problem, level: str) -> None:
        """Number the variables of a quadratic CVXPY model, and read its data at once if all its parameters have values.

        `level` is the strength of the semidefinite relaxation: "shor", "dnn", "auto" or "rlt", from weakest to
        tightest. Raise `InputError` for a model that cannot be relaxed.
        """
        if not isinstance(prob, cp.Problem):
            raise InputError(f"relax takes a cvxpy.Problem, not {type(prob).__name__}")
        self._source, self._level = prob, one_of(level, "level", LEVELS)
        self._places, self._n = {}, 0
        for variable in prob.variables():
            self._places[variable.id] = places = self._n + _own_places(variable)
            self._n = int(places.max(initial=self._n - 1)) + 1
        if not self._n:
            raise InputError("relax takes a model with at least one variable")
        self._built: tuple[list[Array], Rounding] | None = None
        self._problem: Problem | None = None
        if all(parameter.value is not None for parameter in prob.parameters()):
            self._build()  # so that what cannot be relaxed is refused at once

    @property
    def problem(self) -> Problem:
        """The CVXPY model's semidefinite relaxation as a native `Problem`, at the parameters' present values."""
        rounding = self._build()
        self._problem = self._problem or relaxation(rounding, self._level)
        return self._problem

    def solve(self, **settings: Unpack[Options]) -> Result:
        """Solve the relaxation. The model's variables get the best feasible point that rounding finds, or None.

        Args:
            **settings: The settings of `sdpadmm.solve`.

        Returns:
            A `Result`, with values in the model's sign. Its `bound` bounds the model's optimum.

        Raises:
            InputError: If an argument cannot be used. The message names it.
            TooLargeError: If the problem cannot fit in memory.
        """
        result = solve(self.problem, **settings)
        self._hand_out(result.solution)
        return result

    def solve_global(self, **settings: Any) -> GlobalResult:
        """Solve the model itself by branch and bound. The model's variables get the best point.

        Args:
            **settings: The settings of `sdpadmm.solve_global`. The time limit begins once the model has been read.

        Returns:
            A `GlobalResult`, with the best solution and a bound on the optimum.

        Raises:
            InputError: If a variable has no finite range, or an argument is wrong.
        """
        with self._naming():
            result = searched(partial(of_program, self._build()), **settings)
        self._hand_out(result.solution)
        if settings.get("verbose"):
            print(result)
        return result

    def _hand_out(self, x: Array | None) -> None:
        """Set each CVXPY variable's `value` from the vector x of all variables' entries, or to None if x is None."""
        for variable in self._source.variables():
            value = None if x is None else x[self._places[variable.id]].reshape(variable.shape, order="F") * 1.0
            variable.save_value(value)

    @contextlib.contextmanager
    def _naming(self) -> Iterator[None]:
        """Within this context, reword the error that a variable has no finite range, to name the CVXPY variable.

        The original error knows only an index in the vector of all variables. The new one is an `InputError`.
        """
        try:
            yield
        except OpenRange as error:
            variable = next(one for one in self._source.variables() if error.index in self._places[one.id])
            entry = np.unravel_index((self._places[variable.id] == error.index).argmax(), variable.shape, order="F")
            index = str(list(map(int, entry))) if entry else ""
            kind = ", an integer," if _marked(variable, "integer")[entry] else ""
            raise InputError(f"the variable {variable.name()}{index}{kind} {NO_RANGE}") from None

    def _build(self) -> Rounding:
        """Return the CVXPY model as a quadratic program in one vector, with the means to round a relaxed solution.

        The result is cached until a parameter's value changes. Raise `InputError` if a parameter has none.
        """
        for parameter in self._source.parameters():
            if parameter.value is None:
                raise refusal(parameter, "this parameter has no value")
        values = [as_dense(parameter.value).copy() for parameter in self._source.parameters()]
        if self._built is None or not all(map(np.array_equal, values, self._built[0])):
            self._built, self._problem = (values, self._rounding()), None
        return self._built[1]

    def _rounding(self) -> Rounding:
        """Convert the CVXPY model to a quadratic program in one vector, with the means to round a relaxed solution.

        If its bounds or stationary points lie far from 0, it is converted again with the origin moved there. Raise
        `InputError` if an integer variable has no finite range.
        """
        memory.require_model(self._n)
        maximize = isinstance(self._source.objective, cp.Maximize)
        model, objective = self._model(np.zeros(self._n), maximize)
        if (centre := far_centre(model)).any():  # squares that are multiplied out about 0 have lost their digits
            model, objective = self._model(centre, maximize)
        rounding = Rounding.of(model, maximize=maximize, centre=centre, objective=objective)
        with self._naming():
            return rounding.with_ranges(model.integer)

    def _model(self, centre: Array, maximize: bool) -> tuple[Model, Polynomial]:
        """Convert the CVXPY model to a quadratic program in x, the vector of all its variables minus `centre`.

        Also returns the objective as a polynomial whose products are not multiplied out. Both minimise, so the
        objective is negated if `maximize`.
        """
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
        lower, upper = np.full(self._n, -np.inf), np.full(self._n, np.inf)
        binary, integer = np.zeros((2, self._n), bool)
        for variable in self._source.variables():
            places, (low, high) = self._places[variable.id], _bounds(variable)
            np.maximum.at(lower, places, low.ravel(order="F"))
            np.minimum.at(upper, places, high.ravel(order="F"))
            for mask, kind in ((binary, "boolean"), (integer, "integer")):
                mask[places[_marked(variable, kind).ravel(order="F")]] = True
        objective = read(self._source.objective.expr * (-1.0 if maximize else 1.0))
        inexact = (np.array([lower, upper]) != np.rint([lower, upper])).any(axis=0) & ~integer & ~binary
        rows = Forms.stacked(*equal).counted_from(centre, inexact), Forms.stacked(*above).counted_from(centre, inexact)
        return Model.of(objective.forms(), *rows, lower - centre, upper - centre, binary, integer), objective


def _own_places(variable: Any) -> Array:
    """Number the distinct scalar unknowns of a CVXPY variable from 0, and return each entry's number, column by column.

    Mirrored entries of a symmetric variable share their number. Raise `InputError` for an attribute that the
    semidefinite relaxation does not support, such as PSD or complex.
    """
    for name, value in variable.attributes.items():
        if name not in _KNOWN and value is not None and value is not False:
            raise refusal(
                variable, f"it has the attribute {name}, and only real, boolean and integer variables can be relaxed"
            )
    numbers = np.arange(variable.size).reshape(variable.shape, order="F")
    if variable.attributes["symmetric"]:
        numbers = np.minimum(numbers, numbers.mT)
    return np.unique(numbers.ravel(order="F"), return_inverse=True)[1]


def _bounds(variable: Any) -> tuple[Array, Array]:
    """Return the lower and upper bounds that a variable's attributes give it, as arrays of its shape."""
    given = variable.attributes
    low, high = np.full(variable.shape, -np.inf), np.full(variable.shape, np.inf)
    for side, bound in zip((low, high), given["bounds"] or (None, None), strict=True):
        if isinstance(bound, cp.Expression) and (bound.variables() or value_of(bound) is None):
            raise refusal(variable, "a bound of it has no value")
        if bound is not None:
            side[...] = as_dense(value_of(bound) if isinstance(bound, cp.Expression) else bound)
    low = np.maximum(low, 0.0) if given["nonneg"] or given["pos"] else low
    high = np.minimum(high, 0.0) if given["nonpos"] or given["neg"] else high
    return low, high


def _marked(variable: Any, kind: str) -> Array:
    """Return a mask of a variable's entries that are of this kind, which is "boolean" or "integer"."""
    marked = np.zeros(variable.shape, bool)
    if isinstance(given := variable.attributes[kind], bool | np.bool_):
        marked[...] = given
        return marked
    try:
        np.atleast_1d(marked)[tuple(getattr(variable, f"{kind}_idx"))] = True
    except (IndexError, TypeError):
        raise refusal(variable, f"its {kind} entries must be given as a list of indices for each axis") from None
    return marked
