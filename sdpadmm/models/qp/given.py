"""The data of `quadratic_program` as the caller gave them, which a proof is about."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...certify.quadratic_program import ExactQuadratic
from ...exact.given import GivenMatrix, as_given
from ...exact.rationals import Rationals
from ...problem.given import GivenRows
from ...support.arrays import Array

Exact = Callable[[Any], Rationals]


@dataclass(frozen=True, eq=False)
class GivenFunction:
    """The function ½x'Px + q'x, and a number r that goes with it."""

    P: GivenMatrix
    q: Array
    r: Array

    @classmethod
    def of(cls, P: Any, q: Any, r: Any) -> "GivenFunction":
        """Return a private copy of arguments that have passed their checks. q may be None."""
        return cls(GivenMatrix.of(P), np.zeros(0) if q is None else as_given(q).flatten(), np.array(r))

    def terms(self, exact: Exact, sign: int) -> list[Any]:
        """Return the terms (i, j, values) of the function plus `sign` times r, in w = (1, x)."""
        quadratic = self.P.rows + 1, self.P.columns + 1, exact(self.P.values) * 0.5
        return [quadratic, (0, 1 + np.arange(len(self.q)), exact(self.q)), (0, 0, exact(self.r) * sign)]


@dataclass(frozen=True, eq=False)
class Given:
    """An objective, and the linear and quadratic constraints under "eq" and "ineq", which are added later."""

    objective: GivenFunction
    maximize: bool
    linear: dict[str, GivenRows] = field(default_factory=dict)
    quadratic: dict[str, list[GivenFunction]] = field(default_factory=lambda: {"eq": [], "ineq": []})

    def program(self, is_binary: Array, lower: Array, upper: Array, exact: Exact) -> ExactQuadratic:
        """Return the exact program with these binary variables and bounds. `exact` gives the values of its numbers."""
        rows, counts = list[Any](), [0]
        for kind, functions in self.quadratic.items():
            count = counts[-1]
            if (linear := self.linear.get(kind)) is not None:
                kept, A = np.asarray(linear.kept), linear.matrix
                number, own = count + kept.cumsum() - 1, kept[A.rows]
                rows.append((number[A.rows[own]], 0, A.columns[own] + 1, exact(A.values[own])))
                rows.append((number[kept], 0, 0, -exact(linear.sides[kept])))
                count += int(kept.sum())
            rows += [(row, *term) for row, one in enumerate(functions, count) for term in one.terms(exact, -1)]
            counts.append(count + len(functions))
        kinds, objective = "".join(np.where(is_binary, "b", "r")), self.objective.terms(exact, 1)
        program = ExactQuadratic.of(kinds, objective, rows, counts[2], counts[1], maximize=self.maximize)
        return program.with_bounds(np.broadcast_to(lower, len(kinds)), np.broadcast_to(upper, len(kinds)), exact)
