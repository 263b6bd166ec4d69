"""What the ADMM phase asks of a method."""

from abc import ABC, abstractmethod

import numpy as np

from ....program import Point, Program
from ....program.projection import Projection
from ....support.arrays import Array

INNER_SHARE = 0.1  # of the step norm, that an inexact linear solve may leave as its residual


class Kernel(ABC):
    """A sweep on one flat `state`, so that the accelerator needs to know nothing about it.

    Dual variables are held times σ, which gives every part of the state the units of X.
    """

    state: Array
    factor = ""  # the kind of solver for its rows, if that is not the one for the equalities alone
    solve_seconds = 0.0  # and its modelled cost

    def __init__(self, program: Program) -> None:
        self.program = program
        self.projection = Projection(program.groups)
        self.sigma = 1.0

    def _allocate(self, *sizes: int) -> list[Array]:
        """Make the state, and return its parts."""
        self.state = np.zeros(sum(sizes))
        return np.split(self.state, np.cumsum(sizes)[:-1])

    @abstractmethod
    def start(self, point: Point, sigma: float) -> None:
        """Set the state from a point."""

    @abstractmethod
    def sweep(self, step_norm: float) -> None:
        """One iteration. `step_norm` is about how far the last one moved: inexact steps keep their errors below it.

        A step norm of 0 asks for exact steps.
        """

    @abstractmethod
    def point(self) -> Point:
        """The point of the last sweep. Its x is the cone-projected iterate."""

    @abstractmethod
    def set_sigma(self, sigma: float) -> None:
        """Change the penalty, directly after a sweep, without moving the point."""

    def exact_point(self) -> Point:
        """The point of one more sweep, with exact steps. The state stays as it is."""
        saved = self.state.copy()
        self.sweep(0.0)
        point = self.point()
        self.state[:] = saved
        return point
