"""The cone program of a CVXPY model with no factors √2 in it, for a proof."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import cvxpy.settings as keys

from ..certify.conic_program import ExactProgram
from ..certify.native import blocks_of, of_flat
from ..certify.subject import Unproved
from ..conic.cone_program import ConeProgram

COMPILED = "the cone program that CVXPY has compiled in double precision"


class Stated(NamedTuple):
    """A CVXPY model as the user stated it, and whether it is solved as a geometric program."""

    objective: Any
    constraints: list[Any]
    is_geometric: bool


def exact_program(data: dict[str, Any], unscaled: Any, flat: Callable[[dict[str, Any]], ConeProgram]) -> ExactProgram:
    """Return the exact form of the program in CVXPY's `data`, which the function `flat` reads.

    CVXPY has multiplied the entries off a matrix's diagonal by √2, which loses their last digits. So a model with
    matrices is compiled again, for the backend `unscaled`, which asks for no such factors.
    """
    if (model := data[keys.PARAM_PROB].sdpadmm_model) is None:
        raise Unproved("this release of CVXPY does not show the model to its solvers")
    if model.is_geometric:
        raise Unproved("with gp=True, CVXPY hands over the logarithm of the objective")
    if any(name == "psd" for name, _ in blocks_of(flat(data).cones)):
        data = cp.Problem(model.objective, model.constraints).get_problem_data(unscaled, ignore_dpp=True)[0]
    return of_flat(flat(data), data.get(keys.P))
