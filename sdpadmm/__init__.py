"""A solver for large semidefinite programs: doubly non-negative, with many inequalities, or quadratic."""

from . import cones, io, models, polynomial, quadratic
from .extensions.kernels import ON as _ON
from .parallel.batch import Outcome, solve_many
from .problem import Problem
from .proofs.proof import Proof
from .result import Certificate, Options, Progress, Result
from .sensitivity import Derivative, derivative
from .solver import Solver, solve
from .support.errors import InputError, TooLargeError
from .support.status import Status
from .tree import GlobalProgress, GlobalResult, solve_global

compiled: bool = _ON  # whether the compiled kernels are in use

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
    "Proof",
    "Result",
    "Solver",
    "Status",
    "TooLargeError",
    "compiled",
    "cones",
    "derivative",
    "io",
    "models",
    "polynomial",
    "quadratic",
    "solve",
    "solve_global",
    "solve_many",
]
