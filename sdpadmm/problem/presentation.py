"""How a problem's answer is shown. Whoever makes a problem gives it a subclass, if the plain one will not do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..program import Layout
from ..support.arrays import Array, Sparse


class Presentation:
    """Shows the point as it is."""

    floor = 0.0  # of the eigenvalues of the shown matrices, which a completion has to keep
    defers_bound = False  # its users hardly ever ask for the bound

    def shown(self, x: Array, layout: Layout) -> Array:
        """The packed variable that users see."""
        return x

    def internal(self, x: Array, layout: Layout) -> Array:
        """The inverse of `shown`."""
        return x

    def internal_sides(self, rows: Sparse, sides: Array, layout: Layout) -> Array:
        """The right sides for the program's variable, of rows that were stated on the shown one."""
        return sides

    def notices(self) -> list[str]:
        """Sentences for the result's message, on what was changed in making the problem."""
        return []

    def after_a_change(self) -> "Presentation":
        """What still holds once the cost or the constraints are different."""
        return self


class Restated(Presentation, ABC):
    """The problem is another form of the user's, whose own variables become the result's `solution`."""

    @abstractmethod
    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """From the packed variable, which may be costly to build, and the multipliers of the equalities."""


class Combinatorial(Presentation, ABC):
    """A relaxation's way back to the problem that it relaxes."""

    integral: bool  # every solution has a whole value, so that a bound within 1 of it proves it optimal
    notice = ""  # what was left out of the user's data
    indices: ClassVar[bool] = False  # a solution lists vertices or places, rather than sides or labels

    def notices(self) -> list[str]:
        return [self.notice] if self.notice else []

    @property
    def may_fail(self) -> bool:
        """Whether the search may find no solution. Then it runs with the solve, so that the message can say so."""
        return False

    @abstractmethod
    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A solution, and its value recomputed from the original data, or an infinite value if none was found.

        Past the deadline it cuts its search short.
        """

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The same for X = RR'."""
        return self.rounded(R @ R.T, rng)

    def as_in_files(self, solution: Array) -> Any:
        """Files count vertices and places from 1."""
        return (solution + int(self.indices)).tolist()

    def after_a_change(self) -> Presentation:
        return Presentation()
