"""What a solve returns, and what a callback sees on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..support.cached import cached_property
from ..support.errors import PathLike
from . import plot, storage
from .record import Record


class Result(Record):
    """The outcome of a solve. docs/interface.md describes each field.

    The duals are those of the minimisation: S + Z + A_eq* y_eq + A_ineq* y_ineq - Q X = C, with -C if it maximises.
    """

    def save(self, path: PathLike) -> None:
        """Write the whole result to a `.npz` file, atomically."""
        storage.write(self, path)

    @staticmethod
    def load(path: PathLike) -> "Result":
        """Read a saved result. No pickle is involved."""
        return Result(**storage.read(path))

    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib figure of the run, also written to `path` if that is given. It needs the `plot` extra."""
        return plot.plot(self, path)


@dataclass(frozen=True)
class Progress:
    """What a callback sees. The figures are on the user's data. `result()` gives the iterate, for saving or study."""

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
