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

    def shown(self, x: Array, layout: Layout) -> Array:
        """Return the packed variable that users see, for the solver's packed x."""
        return x

    def internal(self, x: Array, layout: Layout) -> Array:
        """Return the solver's packed variable for one that users see. This is the inverse of `shown`."""
        return x

    def internal_sides(self, rows: Sparse, sides: Array, layout: Layout) -> Array:
        """Return the right-hand sides on the solver's variable, for rows that were stated on the shown one."""
        return sides

    def notices(self) -> list[str]:
        """Return sentences for the result's message, which say what was changed in making the problem."""
        return []

    def after_a_change(self) -> "Presentation":
        """Return the presentation that still holds once the user has changed the cost or the constraints."""
        return self


class Restated(Presentation, ABC):
    """The presentation of a problem that is another form of the user's, whose own variables become
    `result.solution`.
    """

    @abstractmethod
    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """Return the user's variables, from the packed variable `X()` and the multipliers y of the equalities.

        X is a function because the variable may be costly to build, and may not be needed.
        """


class Combinatorial(Presentation, ABC):
    """The presentation of a relaxation, which can round its answer to a solution of the discrete problem."""

    integral: bool  # every solution has a whole value, so that a bound within 1 of it proves it optimal
    notice = ""  # a sentence that says what was left out of the user's data, if anything
    indices: ClassVar[bool] = False  # whether a solution lists indices, which files count from 1

    def notices(self) -> list[str]:
        return [self.notice] if self.notice else []

    @property
    def may_fail(self) -> bool:
        """True if the search may find no solution. It then runs with the solve, so that the message can say so."""
        return False

    @abstractmethod
    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the matrix X to a solution, and return that with its value, recomputed from the original data.

        The value is infinite if no solution was found. Past the deadline the search is cut short.
        """

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Return what `rounded` gives for X = R R'. A subclass may do so without forming X."""
        return self.rounded(R @ R.T, rng)

    def as_in_files(self, solution: Array) -> Any:
        """Return a solution as a list for writing to a file, where indices count from 1."""
        return (solution + int(self.indices)).tolist()

    def after_a_change(self) -> Presentation:
        """Return the plain presentation, as a changed problem no longer relaxes the discrete one."""
        return Presentation()
