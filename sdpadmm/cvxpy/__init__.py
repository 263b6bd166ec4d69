"""The CVXPY backend. Importing it makes `prob.solve(solver="SDPADMM")` work."""

from functools import partial
from typing import Any

from cvxpy import Problem
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from ..support.settings import METHODS
from .backend import SDPADMM
from .relaxation import relax

__all__ = ["SDPADMM", "relax"]

# The name stays out of CVXPY's list of installed solvers, so that it is never picked unasked.
SOLVER_MAP_CONIC["SDPADMM"] = SDPADMM()


def _solve_with(method: str, problem: Any, *arguments: Any, **options: Any) -> Any:
    """Solve a CVXPY problem with SDPADMM, and pass `method` on as the solver's choice of algorithm.

    CVXPY does not forward the keyword `method` to a solver, but calls the function that is registered under its value.
    This function is registered under the names of SDPADMM's algorithms.
    """
    return problem._solve(*arguments, **({} if arguments else {"solver": "SDPADMM"}) | options, method=method)


# CVXPY keeps the keyword `method` for itself, and looks its value up among registered functions.
for _method in set(METHODS) - set(Problem.REGISTERED_SOLVE_METHODS):
    Problem.register_solve(_method, partial(_solve_with, _method))
