"""What a tree returns, and what a callback sees on the way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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
        status: How it ended.
        message: Why, and any notices.
        solution: The best feasible point, or None if none is known.
        solution_value: Its value, recomputed from the data, or None.
        bound: No solution is better than this.
        gap: The distance between the two, beside the value. It is infinite with no solution.
        nodes: Of this run alone, also if it resumed another.
        seconds: Of this run alone.
        maximize: Whether the model maximises.
        history: Arrays of `seconds`, `nodes`, `solution_value`, `bound` and `gap`.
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

    @property
    def proved_optimal(self) -> bool:
        """Whether the gap that was asked for has been reached."""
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
        """Draw the gap closing. It needs the `plot` extra.

        Args:
            path: A file for the picture, if one is wanted.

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
        lines = [("status", f"{self.status} after {self.nodes:,} node{'s' * (self.nodes != 1)}, {self.seconds:.2f} s")]
        if self.solution_value is not None:
            lines.append(("solution", f"value {self.solution_value:.12g}" + ": proved optimal" * self.proved_optimal))
        if math.isfinite(self.bound):
            side = "at most" if self.maximize else "at least"
            gap = f", a gap of {self.gap:.1e}" * (0 < self.gap < np.inf)
            lines.append(("bound", f"the optimum is {side} {self.bound:.12g}{gap}"))
        return "\n".join(f"{label:<10} {text}" for label, text in [*lines, ("note", self.message)])

    def __repr__(self) -> str:
        figures = f"solution_value={self.solution_value}, bound={self.bound}, nodes={self.nodes}"
        return f"GlobalResult(status='{self.status}', {figures})"


@dataclass(frozen=True)
class GlobalProgress:
    """What the callback of `solve_global` sees.

    Attributes:
        nodes: Those solved so far.
        open_nodes: Those that are not closed yet.
        seconds: Since the search began.
        solution_value: The best so far, or None.
        bound: No solution is better than this.
        gap: The distance between the two, beside the value.
        result: A function that gives the tree as it stands, for a checkpoint.
    """

    nodes: int
    open_nodes: int
    seconds: float
    solution_value: float | None
    bound: float
    gap: float
    result: Callable[[], GlobalResult] = field(repr=False)


def snapshot_of(result: GlobalResult) -> Snapshot:
    return result._snapshot
