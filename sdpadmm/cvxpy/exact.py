"""The cone program of a CVXPY model with no factors √2 in it, for a proof or for many digits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import cvxpy.settings as keys
import numpy as np

from ..certify.conic_program import ExactProgram
from ..certify.native import blocks_of, of_flat
from ..certify.subject import Unproved
from ..conic.cone_program import ConeProgram
from ..linalg import csr, packing
from ..support.arrays import Array

COMPILED = "the cone program that CVXPY has compiled in double precision"

_ROUNDING = 1e-12  # by which two compilations of one model may differ, relative to their largest entries


class Stated(NamedTuple):
    """A CVXPY model as the user stated it, and whether it is solved as a geometric program."""

    objective: Any
    constraints: list[Any]
    is_geometric: bool


def exact_program(data: dict[str, Any], unscaled: Any, flat: Callable[[dict[str, Any]], ConeProgram]) -> ExactProgram:
    """Return the exact form of the program in CVXPY's `data`, which the function `flat` reads.

    CVXPY has multiplied the entries off a matrix's diagonal by √2, which loses their last digits. So a model with
    matrices is compiled again in the same way, for a backend of the class `unscaled`, which asks for no such factors.
    """
    if (model := data[keys.PARAM_PROB].sdpadmm_model) is None:
        raise Unproved("this release of CVXPY does not show the model to its solvers")
    if model.is_geometric:
        raise Unproved("with gp=True, CVXPY hands over the logarithm of the objective")
    program = flat(data)
    if any(name == "psd" for name, _ in blocks_of(program.cones)):
        backend, is_fixed = unscaled(data.get(keys.P) is not None), not data[keys.PARAM_PROB].parameters
        data = cp.Problem(model.objective, model.constraints).get_problem_data(backend, ignore_dpp=is_fixed)[0]
        scaled, program = program, flat(data)
        if not _agree(scaled, program):
            raise Unproved("the model has changed since CVXPY compiled it")
    return of_flat(program, data.get(keys.P))


def _factors(program: ConeProgram) -> Array:
    """Return the factor by which CVXPY has multiplied each row: √2 off a matrix's diagonal, and otherwise 1."""
    _, i, j, _ = program.cones.entries(np.arange(program.cones.size))
    return np.append(np.ones(program.linear), np.where(i == j, 1.0, packing.ROOT2))


def _agree(scaled: ConeProgram, program: ConeProgram) -> bool:
    """Return whether two programs are the same, but for those factors in the first and for rounding."""
    if program.A.shape != scaled.A.shape:
        return False
    factors = _factors(scaled)
    pairs = [(csr.rescaled(program.A, factors), scaled.A), (factors * program.b, scaled.b), (program.c, scaled.c)]
    return all(not b.size or abs(a - b).max() <= _ROUNDING * abs(b).max() for a, b in pairs)


def scaled_multipliers(program: ConeProgram, y: Array) -> Array:
    """Return the multipliers of the rows of CVXPY's own program, from those of its exact form."""
    scaled = np.zeros(len(program.b))
    scaled[program.present] = y
    return scaled / _factors(program)
