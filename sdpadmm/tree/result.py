"""The result of branch and bound, and the progress that a callback sees on the way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..proofs.proof import Proof, summary_line
from ..result.plot import new_figure, save_figure
from ..support.arrays import Array
from ..support.errors import PathLike
from ..support.status import Status
from . import storage
from .storage import Snapshot


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlobalResult:
    """The outcome of `solve_global`. However it ended, the optimum lies between `solution_value` and `bound`.

    Attributes:
        status: How the search ended.
        message: Why it ended, and any notices.
        solution: The best feasible point, as the model describes it, or None if none is known.
        solution_value: The value of that point, recomputed from the data, or None.
        bound: No solution is better than this.
        gap: |solution_value - bound| relative to the value, as `solve_global` defines it. It is infinite with no
            solution.
        nodes: The number of nodes solved in this run alone, also if it resumed another.
        seconds: The time of this run alone.
        maximize: Whether the model maximises.
        history: The arrays `seconds`, `nodes`, `solution_value`, `bound` and `gap`, of equal length. They have an entry
            for each clear gain, and one for the end.
        proof: With `certify=True`, an exact `Proof`. It is None if nothing could be proved, and `message` says why.

    Example:
        Minimise -x - 2y + 4xy over binary x and y.

        >>> from sdpadmm import models, solve_global
        >>> result = solve_global(models.biq([[-1, 2], [2, -2]]))
        >>> result.proved_optimal, result.solution.tolist(), result.solution_value, result.gap
        (True, [0, 1], -2.0, 0.0)
    """

    status: Status
    message: str
    solution: Array | None
    solution_value: float | None
    bound: float
    gap: float
    nodes: int
    seconds: float
    maximize: bool
    history: Mapping[str, Array]
    _snapshot: Snapshot
    proof: Proof | None = None

    @property
    def proved_optimal(self) -> bool:
        """True if the gap that was asked for has been reached."""
        return self.status == Status.optimal

    def save(self, path: PathLike) -> None:
        """Write the result and its open nodes to a `.npz` file, atomically.

        Args:
            path: The file.

        Raises:
            InputError: If it cannot be written. An earlier file of that name then stays.
        """
        storage.write(vars(self), path)

    @staticmethod
    def load(path: PathLike) -> "GlobalResult":
        """Read a saved tree, which `warm_start` can resume. No pickle is involved.

        Args:
            path: A file that `save` has written, in this release or an earlier one.

        Returns:
            The result.

        Raises:
            InputError: If the file is missing or damaged, or of a later format.
        """
        return GlobalResult(**storage.read(path))

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the best value and the bound against time, and the gap against the nodes. It needs the `plot` extra.

        Args:
            path: A file for the picture. By default none is written.

        Returns:
            A Matplotlib figure.
        """
        figure, history = new_figure((10, 4)), self.history
        values, gaps = figure.subplots(1, 2)
        style = {"drawstyle": "steps-post", "marker": "." if len(history["seconds"]) < 30 else ""}
        # The first bounds are known without any work, and would dwarf the rest.
        shown = slice(min(int((history["nodes"] == 0).sum()) + 1, len(history["nodes"]) - 1), None)
        for name, label in (("solution_value", "best solution"), ("bound", "bound")):
            values.plot(history["seconds"][shown], history[name][shown], label=label, **style)
        values.set(title="Objective", xlabel="seconds")
        values.legend()
        gaps.plot(history["nodes"][shown], 100 * history["gap"][shown], **style)
        gaps.set(title="Gap, in %", xlabel="nodes", ylim=(0, None))
        figure.suptitle(f"{self.status} after {self.nodes:,} nodes")
        return save_figure(figure, path)

    def __str__(self) -> str:
        """Return a short summary: the status, the best value and the bound if they are known, and the message."""
        lines = [("status", f"{self.status} after {self.nodes:,} node{'s' * (self.nodes != 1)}, {self.seconds:.2f} s")]
        if self.solution_value is not None:
            lines.append(("solution", f"value {self.solution_value:.12g}" + ": proved optimal" * self.proved_optimal))
        if math.isfinite(self.bound):
            side = "at most" if self.maximize else "at least"
            gap = f", a gap of {self.gap:.1e}" * (0 < self.gap < np.inf)
            lines.append(("bound", f"the optimum is {side} {self.bound:.12g}{gap}"))
        return "\n".join(
            f"{label:<10} {text}" for label, text in [*lines, *summary_line(self.proof), ("note", self.message)]
        )

    def __repr__(self) -> str:
        figures = f"solution_value={self.solution_value}, bound={self.bound}, nodes={self.nodes}"
        return f"GlobalResult(status='{self.status}', {figures})"


@dataclass(frozen=True)
class GlobalProgress:
    """The state of a search, as the callback of `solve_global` sees it.

    Attributes:
        nodes: The number of nodes solved so far.
        open_nodes: The number of nodes that are not closed yet.
        seconds: The time since the search began.
        solution_value: The best value so far, or None if no feasible point is known.
        bound: No solution is better than this.
        gap: |solution_value - bound| relative to the value, as `solve_global` defines it.
        result: A function with no arguments that returns the search so far as a `GlobalResult`, for a checkpoint.

    Example:
        Record the progress on the largest cut of a triangle, which has two edges.

        >>> from sdpadmm import models, solve_global
        >>> seen = []
        >>> result = solve_global(models.maxcut([[0, 1, 1], [1, 0, 1], [1, 1, 0]]), callback=seen.append)
        >>> seen[0].nodes, seen[-1].solution_value, seen[-1].bound
        (0, 2.0, 2.0)
    """

    nodes: int
    open_nodes: int
    seconds: float
    solution_value: float | None
    bound: float
    gap: float
    result: Callable[[], GlobalResult] = field(repr=False)


def snapshot_of(result: GlobalResult) -> Snapshot:
    """Return the state from which a result's search can be resumed: the model's hash, the incumbents and open nodes."""
    return result._snapshot
