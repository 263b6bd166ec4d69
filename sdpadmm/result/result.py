"""What a solve returns, and what a callback sees on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..support.cached import cached_property
from ..support.errors import PathLike
from . import plot, storage
from .record import Record


class Result(Record):
    """The outcome of a solve.

    The duals are those of the minimisation: S + Z + A_eq* y_eq + A_ineq* y_ineq - Q X = C, with -C if it maximises.

    Attributes:
        status: How it ended.
        message: Why, and any notices.
        objective: In the problem's sign, offset included.
        dual_objective: The same of the dual.
        bound: A safe bound on the optimum, at any status. None if no trace bound is known.
        eta: The largest relative residual.
        gap: The relative gap between the two objectives.
        residuals: The terms of `eta`, by name.
        X: An array, or a list with one for each block.
        S: The multiplier of the cones.
        Z: That of the bounds.
        y_eq: That of the equalities.
        y_ineq: That of the inequalities.
        face: A basis of the face to which the constraints confine a block, or None.
        certificate: The proof of `infeasible` or `unbounded`, or None.
        phase: The phase that gave the answer.
        method: The method that was named, or the kernel that serves such a problem.
        restarts: The names of the restarts that fired, in order. It is empty if the solve never started over.
        maximize: Whether the problem maximises.
        iterations: Sweeps, and steps of the other phases.
        seconds: Of the whole solve.
        timings: Seconds by stage.
        history: Arrays that describe the run, for plots.
    """

    def save(self, path: PathLike) -> None:
        """Write the whole result to a `.npz` file, atomically.

        Args:
            path: The file.

        Raises:
            InputError: If it cannot be written. An earlier file of that name then stays.
        """
        storage.write(self, path)

    @staticmethod
    def load(path: PathLike) -> "Result":
        """Read a saved result. No pickle is involved.

        Args:
            path: A file that `save` has written, in this release or an earlier one.

        Returns:
            The result.

        Raises:
            InputError: If the file is missing or damaged, or of a later format.
        """
        return Result(**storage.read(path))

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the run. It needs the `plot` extra.

        Args:
            path: A file for the picture, if one is wanted.

        Returns:
            A Matplotlib figure.
        """
        return plot.plot(self, path)


@dataclass(frozen=True)
class Progress:
    """What a callback sees. The figures are on the user's data.

    Attributes:
        iteration: The count so far.
        seconds: Since the solve began.
        phase: What is running.
        objective: At the iterate.
        dual_objective: The same of the dual.
        eta: The largest relative residual.
        gap: The relative gap.
        sigma: The penalty.
        result: A function that gives the iterate as a `Result`, for saving or study.
    """

    iteration: int
    seconds: float
    phase: str
    objective: float
    dual_objective: float
    eta: float
    gap: float
    sigma: float
    result: Callable[[], Result] = field(repr=False)
    _bound: Callable[[], float | None] = field(default=lambda: None, repr=False, compare=False)

    @cached_property
    def bound(self) -> float | None:
        """The best safe bound so far, or None. It is computed when asked for, by an eigendecomposition."""
        return self._bound()
