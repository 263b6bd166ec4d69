"""The flat problem that a modelling layer or a file hands over."""

from dataclasses import dataclass

from ..program import Layout
from ..support.arrays import Array, Sparse


@dataclass(frozen=True)
class ConeProgram:
    """Minimise ½ x'Px + c'x + offset with b - A x in {0}^zero × R+^nonneg × cones.

    At a solution P x + c + A'y = 0, with y in the dual cone.
    """

    P: Sparse | None
    c: Array
    offset: float
    A: Sparse
    b: Array
    zero: int
    nonneg: int
    cones: Layout

    @property
    def linear(self) -> int:
        """The rows before the first cone's."""
        return self.zero + self.nonneg

    def gradient(self, x: Array) -> Array:
        return self.c if self.P is None else self.P @ x + self.c

    def objective(self, x: Array) -> float:
        return float(x.dot(self.gradient(x) + self.c) / 2 + self.offset)
