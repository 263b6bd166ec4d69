"""The CVXPY backend. Importing it makes `prob.solve(solver="SDPADMM")` work."""

from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from .backend import SDPADMM

__all__ = ["SDPADMM"]

# The name stays out of CVXPY's list of installed solvers, so that it is never picked unasked.
SOLVER_MAP_CONIC["SDPADMM"] = SDPADMM()
