"""Global optimisation of polynomials, sums of squares, and bounds on operators, as in a Bell inequality."""

from .algebra import Polynomial
from .interface import maximize, minimize, relaxation
from .makers import from_terms, observables, paulis, projectors, variables
from .result import PolynomialResult
from .squares import SumOfSquares, sos, unknown

__all__ = [
    "Polynomial",
    "PolynomialResult",
    "SumOfSquares",
    "from_terms",
    "maximize",
    "minimize",
    "observables",
    "paulis",
    "projectors",
    "relaxation",
    "sos",
    "unknown",
    "variables",
]
