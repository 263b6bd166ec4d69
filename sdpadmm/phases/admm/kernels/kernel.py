"""The interface between the ADMM phase and a variant of ADMM."""

from abc import ABC, abstractmethod

import numpy as np

from ....program import Point, Program
from ....program.projection import Projection
from ....support.arrays import Array
from ..anderson import CYCLE

INNER_SHARE = 0.1  # an inexact linear solve may leave a residual of this fraction of the step norm


class Kernel(ABC):
    """A variant of ADMM. One iteration, or sweep, maps the flat vector `state` to its next value in place.

    So Anderson acceleration needs to know nothing about the variant. Dual variables are stored times the penalty σ,
    which gives every part of the state the units of X.
    """

    state: Array
    cycle = CYCLE  # sweeps between two Anderson steps
    tracks = True  # whether its projections may reuse eigenvectors
    factor = ""  # the name of the linear solver for its constraints; empty if that is just the solver for A A*
    solve_seconds = 0.0  # the modelled cost of one solve with that solver

    def __init__(self, program: Program) -> None:
        """Set up the projection on the program's cone, and start with the penalty σ = 1."""
        self.program = program
        self.projection = Projection(program.groups)
        self.sigma = 1.0

    def _allocate(self, *sizes: int) -> list[Array]:
        """Allocate ADMM's flat vector `state` as zeros, and return views of its consecutive parts of these sizes."""
        self.state = np.zeros(sum(sizes))
        return np.split(self.state, np.cumsum(sizes)[:-1])

    @abstractmethod
    def start(self, point: Point, sigma: float) -> None:
        """Set ADMM's state vector from a primal and dual point, and set the penalty σ."""

    @abstractmethod
    def sweep(self, step_norm: float) -> None:
        """Take one ADMM iteration, which updates the iterate `state` in place.

        `step_norm` is about how far the last iteration moved. It sets the accuracy of inexact projections and linear
        solves, and a step norm of 0 asks for exact ones.
        """

    @abstractmethod
    def point(self) -> Point:
        """Return the primal and dual point of the last ADMM iteration. Its x comes from the cone's projection."""

    @abstractmethod
    def set_sigma(self, sigma: float) -> None:
        """Change ADMM's penalty σ, directly after an iteration, without moving the primal and dual point."""

    def exact_point(self) -> Point:
        """Return the primal and dual point of one more ADMM iteration, taken with exact projections and linear solves.

        The stored iterate `state` stays as it is.
        """
        saved = self.state.copy()
        self.sweep(0.0)
        point = self.point()
        self.state[:] = saved
        return point
