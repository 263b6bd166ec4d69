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

    The multipliers satisfy S + Z + A_eq* y_eq + A_ineq* y_ineq - Q X = C. If the problem maximises, -C stands for C.

    Attributes:
        status: How the solve ended, as a `Status`.
        message: Why it ended so, and any notices.
        objective: The objective at X, in the problem's own sign and with its offset.
        dual_objective: The dual objective at the multipliers, in the same sign.
        bound: A safe bound on the optimum, which holds at any status. It is None if no bound on the trace is known.
        eta: The largest relative residual of the optimality conditions.
        gap: The relative gap, |objective - dual_objective| / (1 + |objective| + |dual_objective|).
        residuals: The residuals of which `eta` is the largest, by name.
        X: The solution, shaped like the problem's `C`: an array, or a list with one for each block.
        S: The multiplier of the cones, shaped like X.
        Z: The multiplier of the bounds, shaped like X.
        y_eq: The multipliers of the equalities, of shape (m_eq,).
        y_ineq: The multipliers of the inequalities, of shape (m_ineq,). They are non-negative.
        face: A basis, of shape (n, r), of the face to which the constraints confine a block, or a list with one for
            each block. It is None if no face was found.
        certificate: The proof of the status `infeasible` or `unbounded`, or None.
        proof: With `certify=True`, an exact `Proof`. It is None if nothing could be proved, and `message` says why.
        precise: With `digits`, the answer in `Fraction`s: `objective`, `dual_objective`, `X`, `S`, `Z`, `y_eq`,
            `y_ineq` and `solution`. Its `objective_digits` is the optimum as a decimal string. It is None without
            `digits`, and with a `certificate`.
        phase: The phase that gave the answer.
        method: The method that was named, or else the paper's ADMM that serves this kind of problem, or "digits".
        restarts: The names of the restarts that fired, in order. It is empty if the solve never started over.
        maximize: Whether the problem maximises.
        iterations: The number of ADMM sweeps and steps of the other phases together.
        seconds: The time of the whole solve.
        timings: The seconds of each stage, by name.
        history: The residuals, objectives and σ during the run, as arrays of equal length, by name.

    Example:
        The least of <C, X> with trace X = 1 is the least eigenvalue of C.

        >>> import numpy as np
        >>> from sdpadmm import Problem, Result, solve
        >>> result = solve(Problem([[2, 1], [1, 2]], [np.eye(2)], [1]))
        >>> print(result.status, round(result.objective, 4), result.X.round(3).tolist())
        optimal 1.0 [[0.5, -0.5], [-0.5, 0.5]]
        >>> result.save("answer.npz")
        >>> Result.load("answer.npz").objective == result.objective
        True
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
        """Draw the residuals, the objectives, σ and the eigenvalues of X. This needs the `plot` extra.

        Args:
            path: A file for the picture, whose suffix gives the format. By default none is written.

        Returns:
            A Matplotlib figure.
        """
        return plot.plot(self, path)


@dataclass(frozen=True)
class Progress:
    """The state of a running solve, as a callback sees it. The figures are measured on the user's data.

    Attributes:
        iteration: The number of iterations so far.
        seconds: The time since the solve began.
        phase: The name of the phase that is running, or of a stage within it such as "pinning".
        objective: The objective at the iterate.
        dual_objective: The dual objective at the iterate.
        eta: The largest relative residual.
        gap: The relative gap between the two objectives.
        sigma: The penalty σ.
        result: A function with no arguments that returns the iterate as a `Result`, for saving or study.

    Example:
        A callback that returns True stops the solve.

        >>> import numpy as np
        >>> from sdpadmm import models, solve
        >>> def early(progress):
        ...     return progress.iteration >= 1
        >>> print(solve(models.maxcut(np.ones((5, 5)) - np.eye(5)), callback=early, tol=1e-12).status)
        interrupted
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
        """The best rigorous bound on the optimal value so far, or None if there is none.

        It holds although the iterate has not converged. It is computed when first asked for, by an eigendecomposition.
        """
        return self._bound()
