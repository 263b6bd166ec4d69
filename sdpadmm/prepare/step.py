"""What every preparing step is."""

from dataclasses import dataclass
from typing import Protocol

from ..linalg.gram import FactorCache
from ..program import Point, Program
from ..support.arrays import Array


@dataclass(frozen=True, eq=False)
class Scales:
    """What is known of a solution's size before the data are looked at: the congruence, and floors for x and c."""

    congruence: Array | None = None
    size: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True)
class Context:
    """All that a step may depend on, besides its program."""

    tol: float
    cache: FactorCache
    scales: Scales


class Step(Protocol):
    """A change of the program. It is made as `Step(source, context)`, and gives no verdict."""

    program: Program

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """The source's point. For a `ray`, the right sides count as zero."""

    def apply(self, point: Point) -> Point:
        """The new program's point, for a start."""

    def units(self, units: Array) -> Array:
        """The natural size of each of the source's entries, given those of the new program's."""
