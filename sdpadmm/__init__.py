"""A solver for large semidefinite programs: doubly non-negative, with many inequalities, or quadratic."""

from . import cones, io, models, quadratic
from .batch import Outcome, solve_many
from .compiled.kernels import ON as _ON
from .problem import Problem
from .result import Certificate, Options, Progress, Result
from .sensitivity import Derivative, derivative
from .solver import Solver, solve
from .status import Status
from .support.errors import InputError, TooLargeError
from .tree import GlobalProgress, GlobalResult, solve_global

compiled: bool = _ON  # whether the kernels are in use; it hides their package

__all__ = [
    "Certificate",
    "Derivative",
    "GlobalProgress",
    "GlobalResult",
    "InputError",
    "Options",
    "Outcome",
    "Problem",
    "Progress",
    "Result",
    "Solver",
    "Status",
    "TooLargeError",
    "compiled",
    "cones",
    "derivative",
    "io",
    "models",
    "quadratic",
    "solve",
    "solve_global",
    "solve_many",
]
