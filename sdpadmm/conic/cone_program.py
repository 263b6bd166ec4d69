"""The flat problem that a modelling layer or a file hands over."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..cones import Cone
from ..program import Layout
from ..support.arrays import Array, Sparse


@dataclass(frozen=True)
class RankOne:
    """Demands that the packed matrix M x + d has a rank of at most one."""

    cone: Cone
    M: Sparse
    d: Array

    def holds_at(self, x: Array, tol: float) -> bool:
        values = np.linalg.eigvalsh(self.cone.unpack(self.M @ x + self.d))
        return bool(np.abs(values[:-1]).max(initial=0.0) <= tol * (1 + values[-1]))


@dataclass(frozen=True)
class ConeProgram:
    """Minimise ½ x'Px + c'x + offset with b - A x in {0}^zero × R+^nonneg × cones.

    At a solution P x + c + A'y = 0, with y in the dual cone.

    A front end that knows the user's expressions gives `terms`: for each equality, the sum of the sizes of all that
    went into its coefficients. With `maximize`, the objective is the negative of the user's.
    """

    P: Sparse | None
    c: Array
    offset: float
    A: Sparse
    b: Array
    zero: int
    nonneg: int
    cones: Layout
    terms: Callable[[], Array] | None = None
    maximize: bool = False

    @property
    def linear(self) -> int:
        """The rows before the first cone's."""
        return self.zero + self.nonneg

    @property
    def inequalities(self) -> Array:
        """Whether each row is a linear inequality."""
        rows = np.arange(len(self.b))
        return (rows >= self.zero) & (rows < self.linear)

    def gradient(self, x: Array) -> Array:
        return self.c if self.P is None else self.P @ x + self.c

    def objective(self, x: Array) -> float:
        return float(x.dot(self.gradient(x) + self.c) / 2 + self.offset)
