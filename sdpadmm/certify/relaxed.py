"""The exact data of a discrete model's relaxation, for a solve with many digits."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from ..exact.rationals import Table
from ..linalg import packing
from .conic_program import ExactProgram

LONG_DECIMALS = "the file's data with a number of over 15 digits, or a sum of its numbers, taken as the nearest double"


class Relaxed(ABC):
    """A model whose relaxation is one matrix X, with small whole numbers or halves in its constraints.

    The solver's packed data still show those. Its cost may have been rounded, so the model states that again.
    """

    @abstractmethod
    def _relaxed_objective(self) -> list[tuple[Any, Any, Any]]:
        """Return the terms (i, j, v) of the objective Σ v X_ij, in the model's sign. A constant has i = j = -1."""

    def relaxation(self, packed: ExactProgram) -> ExactProgram:
        """Return the exact relaxation, given the program that was recovered from its packed data."""
        order = packed.variables[0][1]
        terms = ((0, (1 + packing.position(order, i, j)) * (i >= 0), v) for i, j, v in self._relaxed_objective())
        return replace(packed, objective=Table.of(*terms))
