"""How the solver's variable relates to what the user sees. A model or a reader gives its problem a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..program import Layout
from ..support.arrays import Array, Sparse


class Presentation:
    """The map between the solver's variable and the one that users see. This base class is the identity."""

    floor = 0.0  # a lower bound on the eigenvalues of the shown matrices, which a matrix completion has to keep
    defers_bound = False  # whether to compute the safe bound only when it is read, as its users seldom want it
    in_users_sense = False  # whether `result.maximize` speaks of the user's problem, also if it is solved as its dual
    # For a moment problem, a method that returns the packed moment matrix vv' of a good point, or else None.
    # It is laid out like the variable, also where the moment matrix is the dual slack. Pinning then tries it first.
    moment_guess: Callable[[], Array | None] | None = None

    def shown(self, x: Array, layout: Layout) -> Array:
        """Map the solver's packed variable x to the one that users see. By default they are the same.

        A model may shift it: to impose X >= εI, the solver works on X - εI. `layout` says where the blocks lie in x.
        """
        return x

    def internal(self, x: Array, layout: Layout) -> Array:
        """Map a packed variable x as users see it to the solver's, which a model may have shifted. By default it is x.

        This is the inverse of `shown`. `layout` says where the blocks lie in x.
        """
        return x

    def internal_sides(self, rows: Sparse, sides: Array, layout: Layout) -> Array:
        """Return the right-hand sides `sides` of packed constraints on the user's variable, restated for the solver's.

        They change only if a model has shifted the variable, so by default they stay as they are.
        """
        return sides

    def notices(self) -> list[str]:
        """Return sentences for the result's message, which say what was changed in making the problem."""
        return []

    def after_a_change(self) -> "Presentation":
        """Return the map from the solver's variable to the user's that holds after a change of the cost or constraints.

        By default it is this same one.
        """
        return self


class Restated(Presentation, ABC):
    """The presentation of a problem that is another form of the user's, whose own variables become
    `result.solution`.
    """

    @abstractmethod
    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """Return the user's own variables, from the solution of the reformulated problem that the solver was given.

        `X()` gives that problem's packed variable, and y has the multipliers of its equalities. X is a function because
        the variable may be costly to build, and may not be needed.
        """


class Combinatorial(Presentation, ABC):
    """The presentation of a relaxation, which can round its answer to a solution of the discrete problem."""

    integral: bool  # every solution has a whole value, so that a bound within 1 of it proves it optimal
    notice = ""  # a sentence that says what was left out of the user's data, if anything
    indices: ClassVar[bool] = False  # whether a solution lists indices, which files count from 1

    def notices(self) -> list[str]:
        """Return a list of the sentence that tells users what the model left out of their data, or an empty list."""
        return [self.notice] if self.notice else []

    @property
    def may_fail(self) -> bool:
        """True if rounding the relaxation may find no feasible solution. By default it always finds one.

        Such a rounding runs with the solve, and not on demand, so that the result's message can report a failure.
        """
        return False

    @abstractmethod
    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's matrix X to a solution of the discrete problem, and return that with its value.

        The value is recomputed from the original data, and is infinite if no solution was found. Past the deadline the
        search is cut short.
        """

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's X = R R' to a solution of the discrete problem, and return that with its value.

        A subclass may do so without forming X.
        """
        return self.rounded(R @ R.T, rng)

    def unnamed(self, solution: Array) -> Array:
        """Return a solution in the model's own numbering, if a file has given names to what it lists."""
        return solution

    def as_in_files(self, solution: Array) -> Any:
        """Return a solution as a list for writing to a file. If it lists indices, they then count from 1."""
        return (solution + int(self.indices)).tolist()

    def after_a_change(self) -> Presentation:
        """Return a plain `Presentation`, which shows X as it is and rounds nothing, for a problem with changed data.

        Such a problem no longer relaxes the discrete one.
        """
        return Presentation()
